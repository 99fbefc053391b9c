"""Trades one folder's market in a data directory, and settles it. Resumes after an interruption."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import msgspec
from msgspec.structs import replace

from openswem.faults import BadInput
from openswem.market.events import Event
from openswem.market.outputs import Receipt
from openswem.market.periods import PERIOD_LENGTH
from openswem.streams.drivers import open_market
from openswem.streams.embedded import EmbeddedMarket, Solve
from openswem.streams.journal import read_journal
from openswem.streams.market import Market
from openswem.streams.solving.ahead import solving_ahead
from openswem.warehouse.sql import query
from swem.operating.background import settling_meanwhile
from swem.operating.caveats import keep_caveat
from swem.operating.warehouse import settle_due
from swem.readers.folder.model import MarketFolder
from swem.simulating.bidders import is_built_in
from swem.simulating.bidding.users import Bidders, period_of_bid
from swem.simulating.feed import Feed, feed_of
from swem.simulating.loop import Loop
from swem.simulating.rehearsal import Rejection
from swem.simulating.running.directory import (
    Marker,
    fingerprint,
    prepare,
    read_marker,
    write_marker,
)
from swem.simulating.running.trading import Traders

ShareDone = Callable[[float], None]  # told how much of the run is done, from 0 to 1
_HELPED_FROM_DAYS = 5  # fewer do not repay starting a process
_TRADING_SHARE = 0.8  # of the time


@dataclass(frozen=True)
class Ran:
    fingerprint: str
    rejections: list[Rejection]
    moved_to: Path | None  # where the directory's last simulation went
    was_resumed: bool = False


def run_market(
    market: MarketFolder,
    data: Path,
    kafka: str | None = None,
    progress: ShareDone = lambda _: None,
    *,
    solver: str,
    is_kept: bool = False,
    is_temporary: bool = False,
    spare_cores: int = 0,
    solve: Solve | None = None,
    bidders: Bidders | None = None,
) -> Ran:
    """`solve` stands in for the solvers of an embedded market."""
    feed, bidders = feed_of(market), bidders or {}
    marker = Marker(fingerprint(feed, solver, kafka, *bidders), is_kept=is_kept)
    moved_to = prepare(data, marker, has_bidders=bool(bidders))
    keep_caveat(data, market.settings.caveat)
    is_long = len(market.days) > _HELPED_FROM_DAYS and not (market.has_forecasts or kafka)
    is_helped = is_long and spare_cores > 0
    with ExitStack() as stack:
        if is_helped and not (market.costs or bidders):
            helped = solving_ahead(list(feed.events()), market.days, spare_cores, solver)
            solve = stack.enter_context(helped)
        # Forecast runs go side by side, in worker processes. A lone run gains nothing by one.
        workers = None if market.has_forecasts else 0
        opened = stack.enter_context(
            EmbeddedMarket(data, 0, solve)
            if solve
            else open_market(data, kafka, workers=workers, solver=solver)
        )
        if is_helped:
            stack.enter_context(settling_meanwhile(data))
        if kafka:
            _require_no_other(opened, feed)
        with opened.current() as state:
            was_resumed = state.now is not None
        traders = Traders(feed, bidders, works_ahead=spare_cores > 0)
        loop = Loop(traders.clients, lambda _: _reporting(market, feed.moments, progress))
        opened.drive(loop.next_events, traders.history)
        position = opened.position
    settle_due(
        data,
        lambda done, total: progress(1 - (1 - _TRADING_SHARE) * (1 - done / total)),
        database=not is_temporary,
    )
    if read_marker(data) == marker:
        write_marker(data, replace(marker, ended_at=position))
    progress(1)
    return Ran(marker.fingerprint, list(rejections_in(data, feed)), moved_to, was_resumed)


def rejections_in(data: Path, feed: Feed) -> Iterator[Rejection]:
    """From the journal, so that those from before an interruption are named too."""
    rejected = query(data, "SELECT DISTINCT position FROM receipts WHERE NOT accepted ORDER BY 1")
    by_id = {(each.event.sender, each.event.id): each for each in feed.timed}
    with read_journal(data) as journal:
        for position in rejected["position"]:
            for output in journal.outputs(position - 1, [Receipt], until=position):
                if isinstance(receipt := output.body, Receipt) and not receipt.accepted:
                    event_id = receipt.event_id or ""
                    if timed := by_id.get((receipt.sender or "", event_id)):
                        yield Rejection.of(timed.place(receipt.item), receipt)
                    elif is_built_in(event_id):
                        yield Rejection.of("the built-in bidder", receipt)
                    elif period := period_of_bid(event_id):
                        yield Rejection.of(f"{receipt.sender}'s bidder, for {period}", receipt)
                    elif receipt.event_type == "clock_ticked":
                        yield Rejection.of("the clock", receipt)


def _require_no_other(opened: Market, feed: Feed) -> None:
    """A name from the settings may be that of a market that is on the cluster already."""
    opened.refresh()
    own = {event.encode() for event in feed.events()}
    unseen = set(own)
    for entry in opened.entries():
        if not unseen:
            return  # what was sent after its end is the directory's business
        if entry.channel != "results" and not _is_a_bidders(entry.payload):
            if entry.payload not in own:
                raise BadInput(
                    f"the Kafka market {opened.database.meta('market')} holds events that are not "
                    "this folder's: use another --data, and another SWEM_KAFKA_MARKET or none"
                )
            unseen.discard(entry.payload)


def _is_a_bidders(payload: bytes) -> bool:
    try:
        event_id = msgspec.json.decode(payload, type=Event).id
    except msgspec.DecodeError:
        return False
    return is_built_in(event_id) or period_of_bid(event_id) is not None


def _reporting(
    market: MarketFolder, moments: list[datetime], progress: ShareDone
) -> Iterator[datetime]:
    start, end = market.first.start, market.last.start + PERIOD_LENGTH
    for moment in moments:
        progress(_TRADING_SHARE * min(max((moment - start) / (end - start), 0), 1))
        yield moment
