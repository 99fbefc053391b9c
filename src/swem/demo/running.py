"""Plays a demo on a market, from offers to statements. Killed and run again, it carries on."""

import hashlib
from collections.abc import Callable
from datetime import date
from itertools import count
from pathlib import Path

from openswem.engine.result import Result
from openswem.faults import BadInput
from openswem.market.outputs import Scheduled
from openswem.market.periods import periods_of
from openswem.streams.drivers import open_market
from openswem.streams.journal import Journal, has_market, read_journal
from openswem.streams.kafka.broker import running_in
from openswem.warehouse.files import write_atomically
from swem.demo.script import batches
from swem.demo.world import World

MARKER = "demo.txt"
EARLIER = "earlier"
# What belongs to one market. Imported EMC data, tokens and users' own files stay where they are.
_MARKET_FILES = "kafka", "warehouse", "dagster", "statements", "publications", "surveillance"


def prepare(data: Path, world: World, kafka: str | None) -> Path | None:
    """Readies the directory. A different demo in it is moved aside, and its new place returned."""
    setup = repr((world.scenario, world.seed, world.forecasts, kafka))
    label = f"{world.scenario.name} {hashlib.sha256(setup.encode()).hexdigest()}\n"
    marker, moved_to = data / MARKER, None
    if marker.exists() and marker.read_text() == label:
        return None
    if marker.exists():
        moved_to = next(path for n in count(1) if not (path := data / EARLIER / str(n)).exists())
        moved_to.mkdir(parents=True)
        for path in (
            *(data / name for name in _MARKET_FILES),
            *data.glob("journal.sqlite*"),
            marker,
        ):
            if path.exists() and not running_in(path):  # `swem broker` may be using kafka/
                path.rename(moved_to / path.name)
    elif has_market(data):
        with read_journal(data) as journal:
            if journal.position:
                raise BadInput(
                    f"{data} holds a market that is not a demo: name another with --data"
                )
    write_atomically(marker, label.encode())
    return moved_to


def trade(
    data: Path,
    world: World,
    kafka: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> None:
    with open_market(data, kafka) as market:
        for batch in batches(world, lambda day: real_time_results(market, day)):
            market.send(batch.events)
            market.drain()
            if progress:
                progress(batch.periods_done, len(world.periods))


def real_time_results(journal: Journal, day: date) -> list[Result]:
    """A period whose run failed is metered like the one before it."""
    results: list[Result] = []
    for period in periods_of(day):
        found = [each for each in journal.find(Scheduled, period=period) if each.case]
        results += [found[0].result] if found else results[-1:]
    return results
