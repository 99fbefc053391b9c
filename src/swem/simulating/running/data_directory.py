"""Prepares the data directory of a simulation.

If the directory holds the same simulation, that simulation is resumed. If it holds another, that
one is moved to `earlier/`. The only thing ever deleted is a finished simulation that has not been
touched since, and only once a later one has replaced it in `earlier/`.
"""

import hashlib
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec

from openswem.engine.clearing import solver_version
from openswem.faults import BadInput
from openswem.market.state.market_state import STATE_VERSION
from openswem.market.upgrading.seals import RULES
from openswem.streams.backup import FEED_FILE
from openswem.streams.journal.journal_reader import has_market, read_journal
from openswem.streams.kafka.broker.local_broker import running_address
from openswem.warehouse.store import write_atomically
from swem.operating.data_directory import CAVEAT_FILE, lock_clock
from swem.simulating.feed import Feed
from swem.simulating.players import GAME_FILE

MARKER, EARLIER, SCENARIOS, REPORT = "simulation.json", "earlier", "scenarios", "report.html"
_DEMO_MARKER = "demo.txt"  # marks a demo from the first release
# The files that belong to one market. Imported EMC data, tokens and users' own files are never
# moved.
_RESULT_FILES = (
    *("statements", "publications", "surveillance", "run.json"),
    *(SCENARIOS, REPORT, CAVEAT_FILE, FEED_FILE, GAME_FILE, _DEMO_MARKER, MARKER),
)
_MARKET_FILES = ("kafka", "warehouse", "warehouse.duckdb", "dagster", *_RESULT_FILES)


class Marker(msgspec.Struct, frozen=True):
    """The content of `simulation.json`, which identifies the simulation in a data directory."""

    fingerprint: str
    ended_at: int | None = None  # the journal's last position, once the run is over
    is_kept: bool = False  # true for a demo or an opened market, which is never deleted
    format: int = 1


def fingerprint(feed: Feed, solver: str, *more: object) -> str:
    """Return a hash of a run's events, its solver, the rules' and state's versions, and `more`.

    It does not cover the code of a user's bidder.
    """
    digest = hashlib.sha256(repr((solver_version(solver), STATE_VERSION, RULES, *more)).encode())
    for event in feed.events():
        digest.update(event.encode())
    return digest.hexdigest()


def read_marker(data: Path) -> Marker | None:
    try:
        return msgspec.json.decode((data / MARKER).read_bytes(), type=Marker)
    except (OSError, msgspec.DecodeError):
        return None


def write_marker(data: Path, marker: Marker) -> None:
    write_atomically(data / MARKER, msgspec.json.encode(marker))


@contextmanager
def claim_directory(data: Path) -> Iterator[None]:
    """Take the directory's clock lock, so that no other process trades its market."""
    require_not_market_folder(data)
    with lock_clock(data):
        yield


def require_not_market_folder(data: Path) -> None:
    """Refuse to write results into a market folder, which is recognised by its table of units."""
    if any(path.stem.casefold() == "units" for path in data.glob("*.*")):
        raise BadInput(
            f"{data} is a market folder: name another directory for the results with --data"
        )


def prepare_directory(data: Path, marker: Marker, *, has_bidders: bool = False) -> Path | None:
    """Prepare the directory for a run, and return where any other simulation was moved to.

    Users' bidders may have changed without the fingerprint showing it. So an unfinished run with
    bidders is resumed, but a finished one is never reused.
    """
    earlier = read_marker(data)
    if earlier and earlier.fingerprint == marker.fingerprint and _is_resumable(data, earlier):
        if not has_bidders or earlier.ended_at is None:
            return None
    elif _is_live(data):
        raise BadInput(f"{data} holds a live market: name another directory with --data")
    moved_to = None
    if earlier or (data / _DEMO_MARKER).exists():
        moved_to = _move_aside(data)
    elif _position(data):
        raise BadInput(
            f"{data} holds a market that is not a demo or a simulation: name another with --data"
        )
    elif taken := [name for name in _RESULT_FILES if (data / name).exists()]:
        raise BadInput(
            f"{data} has {taken[0]}, which a simulation writes: name another with --data"
        )
    write_marker(data, marker)
    return moved_to


def _is_resumable(data: Path, marker: Marker) -> bool:
    """Return whether the run can resume. It cannot if others sent it events after it finished."""
    return marker.is_kept or marker.ended_at in (None, _position(data))


def _is_live(data: Path) -> bool:
    if not (has_market(data) and (data / FEED_FILE).exists()):
        return False
    with read_journal(data) as journal, journal.current() as state:
        return state.wall_clock


def _position(data: Path) -> int:
    if not has_market(data):
        return 0
    with read_journal(data) as journal:
        return journal.position


def _move_aside(data: Path) -> Path:
    """Move the directory's market into `earlier/`, and return its new path.

    The marker is invalidated before anything moves, so a half-moved market is never resumed.
    """
    earlier, marker = data / EARLIER, read_marker(data)
    untouched = [each for each in earlier.glob("*") if is_untouched(each)]
    numbers = [int(each.name) for each in earlier.glob("*") if each.name.isdecimal()]
    place = earlier / str(max(numbers, default=0) + 1)
    place.mkdir(parents=True)
    if marker:
        write_marker(place, marker)
        write_marker(data, Marker(""))
    for path in (
        *sorted(data.glob("journal.sqlite*"), reverse=True),
        *map(data.joinpath, _MARKET_FILES),
    ):
        if (
            path.name != MARKER and path.exists() and not running_address(path)
        ):  # `swem broker` may be using kafka/
            path.rename(place / path.name)
    for path in untouched:
        shutil.rmtree(path)
    return place


def is_untouched(data: Path) -> bool:
    """Return whether the directory holds only a finished, unchanged, deletable simulation."""
    marker = read_marker(data)
    if marker is None or marker.is_kept or marker.ended_at != _position(data):
        return False
    names = {path.name for path in data.iterdir() if not path.name.startswith("journal.sqlite")}
    scenarios = [
        each
        for each in (*data.glob(f"{SCENARIOS}/[!.]*"), *data.glob(f"{EARLIER}/*"))
        if each.suffix != ".parquet"
    ]
    return names <= {*_MARKET_FILES, "clock.lock", EARLIER} and all(map(is_untouched, scenarios))
