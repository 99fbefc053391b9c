"""Computes the revision: a hash that a page polls, to learn whether its data may have changed.

A page is made from the journal, the statements, imported EMC data, scenarios and the game, so the
revision covers each of them. Except for the operator, it leaves out other participants'
submissions, as even their timing is confidential.
"""

from hashlib import blake2b
from pathlib import Path

from openswem.market import outputs
from swem.console.http.access import Caller
from swem.console.reading.journal_queries import last_position
from swem.console.reading.served_market import ServedMarket
from swem.console.tokens import TokenStore
from swem.operating.warehouse import settles_locally
from swem.simulating.running.data_directory import SCENARIOS

# Results and ticks count through what they publish. Offers and bids count only for their sender.
_SHARED_CHANNELS = "pso", "metering", "operator", "seal"
_PUBLISHED = (
    outputs.PricesSet,
    outputs.PriceStatusSet,
    outputs.RunEnded,
    outputs.Advisory,
    outputs.AdvisoryWithdrawn,
)


def revision_for(caller: Caller, served: ServedMarket | None, data: Path) -> str:
    """Return a short hash that changes whenever the caller's pages might."""
    folders = data / SCENARIOS, *sorted(data.glob("emc/*"))
    marks: list[object] = [_modified_at(folder) for folder in folders]
    if served:
        marks += _market_marks(caller, served)
    return blake2b(repr(marks).encode(), digest_size=8).hexdigest()


def warehouse_version(served: ServedMarket) -> object:
    """Bring the warehouse up to date, and return a value that changes whenever its rows do."""
    return served.warehouse().loaded.position, _settled_elsewhere_at(served)


def _market_marks(caller: Caller, served: ServedMarket) -> list[object]:
    journal = served.journal
    with served.market.current() as state:
        minute, awaiting_approval = str(state.now)[:16], list(state.awaiting_approval.values())
    last_entry = "SELECT max(position) FROM entries WHERE channel = ?"
    marks: list[object] = [
        minute,
        _settled_elsewhere_at(served),
        *(last_position(journal, kind) for kind in _PUBLISHED),
        *(journal.database.value(last_entry, channel) for channel in _SHARED_CHANNELS),
    ]
    match caller.role:
        case "operator":
            tokens_changed_at = _modified_at(TokenStore(served.data).path)
            marks += [journal.position, served.healthy, tokens_changed_at]
            marks.append(served.game.revision(None))
        case "participant":
            marks.append(served.tally.last_news.get((caller.role, caller.participant)))
            marks.append(served.game.revision(caller.participant))
        case "pso":
            marks.append(awaiting_approval)
    return marks


def _settled_elsewhere_at(served: ServedMarket) -> int:
    """Return when Dagster last recorded progress in settlement, or 0 if this server settles.

    Dagster issues statements in its own time, whereas those issued here follow from the journal.
    """
    return 0 if settles_locally() else _modified_at(served.data / "warehouse" / "progress")


def _modified_at(path: Path) -> int:
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return 0
