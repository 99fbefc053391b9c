"""Plays one market's script into a data directory, and settles it. Killed, it can go on."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import replace

from openswem.faults import BadInput
from openswem.market.events import Event
from openswem.market.events.operation import ClockTicked
from openswem.market.periods import PERIOD_LENGTH
from openswem.streams.drivers import open_market
from openswem.streams.embedded import EmbeddedMarket, Solve
from openswem.streams.market import Market
from openswem.streams.solving.ahead import solving_ahead
from swem.operating.background import settling_meanwhile
from swem.operating.caveats import keep_caveat
from swem.operating.warehouse import settle_due
from swem.readers.folder.model import MarketFolder
from swem.simulating.running.directory import (
    Marker,
    fingerprint,
    prepare,
    read_marker,
    write_marker,
)
from swem.simulating.script import Line, script
from swem.simulating.script.rehearsal import Rejection

ShareDone = Callable[[float], None]  # told how much of the run is done, from 0 to 1
_HELPED_FROM_DAYS = 5  # fewer do not repay starting a process
_TRADING_SHARE = 0.8  # of the time


@dataclass(frozen=True)
class Ran:
    fingerprint: str
    rejections: list[Rejection]
    moved_to: Path | None  # where the directory's last simulation went


def run_market(
    market: MarketFolder,
    data: Path,
    kafka: str | None = None,
    progress: ShareDone = lambda _: None,
    *,
    is_kept: bool = False,
    spare_cores: int = 0,
    solve: Solve | None = None,
) -> Ran:
    """`solve` stands in for the solvers of an embedded market."""
    lines = script(market)
    marker = Marker(fingerprint(lines, kafka), is_kept=is_kept)
    moved_to = prepare(data, marker)
    keep_caveat(data, market.settings.caveat)
    is_long = len(market.days) > _HELPED_FROM_DAYS and not (market.has_forecasts or kafka)
    with ExitStack() as stack:
        if is_helped := is_long and spare_cores:
            events = [line.event for line in lines]
            solve = stack.enter_context(solving_ahead(events, market.days, spare_cores))
        # Forecast runs go side by side, in worker processes. A lone run gains nothing by one.
        opened = stack.enter_context(
            EmbeddedMarket(data, 0, solve)
            if solve
            else open_market(data, kafka, workers=None if market.has_forecasts else 0)
        )
        if is_helped:
            stack.enter_context(settling_meanwhile(data))
        if kafka:
            _require_no_other(opened, lines)
        receipts = opened.play(_reporting(market, lines, progress))
        position = opened.position
    settle_due(data, lambda done, total: progress(1 - (1 - _TRADING_SHARE) * (1 - done / total)))
    if read_marker(data) == marker:
        write_marker(data, replace(marker, ended_at=position))
    progress(1)
    by_id = {(line.event.sender, line.event.id): line for line in lines}
    rejections = [
        Rejection.of(by_id[receipt.sender or "", receipt.event_id or ""], receipt)
        for receipt in receipts
        if not receipt.accepted
    ]
    return Ran(marker.fingerprint, rejections, moved_to)


def _require_no_other(opened: Market, lines: list[Line]) -> None:
    """A name from the settings may be that of a market that is on the cluster already."""
    opened.refresh()
    own = {line.event.encode() for line in lines}
    unseen = set(own)
    for entry in opened.entries():
        if not unseen:
            return  # what was sent after its end is the directory's business
        if entry.channel != "results":
            if entry.payload not in own:
                raise BadInput(
                    f"the Kafka market {opened.database.meta('market')} holds events that are not "
                    "this folder's: use another --data, and another SWEM_KAFKA_MARKET or none"
                )
            unseen.discard(entry.payload)


def _reporting(market: MarketFolder, lines: list[Line], progress: ShareDone) -> Iterator[Event]:
    start, end = market.first.start, market.last.start + PERIOD_LENGTH
    for line in lines:
        if isinstance(body := line.event.body, ClockTicked):
            progress(_TRADING_SHARE * min(max((body.now - start) / (end - start), 0), 1))
        yield line.event
