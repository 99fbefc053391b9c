"""Trades and settles one market in a data directory, and resumes after an interruption.

The base case of a simulation and each scenario, sensitivity and Monte Carlo sample is one such run.
An `Outcome` holds the part of a run's results that a comparison needs, so that the run's data
directory need not be kept.
"""

import io
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import msgspec
import polars as pl
from msgspec.structs import replace

from openswem.faults import BadInput
from openswem.market.events.envelope import Event
from openswem.market.outputs import Receipt
from openswem.market.periods import PERIOD_LENGTH
from openswem.streams.drivers import open_market
from openswem.streams.embedded import EmbeddedMarket, Solve
from openswem.streams.journal.journal_reader import read_journal
from openswem.streams.lookahead import solving_ahead
from openswem.streams.market_driver import MarketDriver
from openswem.warehouse.sql import query
from openswem.warehouse.store import write_atomically
from swem.operating.background import settle_in_background
from swem.operating.data_directory import write_caveat
from swem.operating.warehouse import settle_due
from swem.readers.folder.model import MarketFolder
from swem.simulating.bidding.cost_bidder import is_built_in
from swem.simulating.bidding.user_bidder import Bidders, period_of_bid
from swem.simulating.checking import Rejection
from swem.simulating.feed import Feed, build_feed
from swem.simulating.loop import Loop
from swem.simulating.running.data_directory import (
    Marker,
    fingerprint,
    prepare_directory,
    read_marker,
    write_marker,
)
from swem.simulating.running.problems import Problem, find_problems
from swem.simulating.running.traders import Traders

# called with the share of the run that is done, from 0 to 1
ShareProgress = Callable[[float], None]
# a shorter run does not repay the cost of starting background processes
_MAX_DAYS_WITHOUT_HELPERS = 5
_TRADING_SHARE = 0.8  # the share of a run's time spent on trading, the rest being settlement


@dataclass(frozen=True)
class MarketRun:
    """What `run_market` reports about a finished run."""

    fingerprint: str
    rejections: list[Rejection]
    moved_to: Path | None  # where the directory's previous simulation was moved to
    was_resumed: bool = False


def run_market(
    market: MarketFolder,
    data: Path,
    kafka: str | None = None,
    progress: ShareProgress = lambda _: None,
    *,
    solver: str,
    is_kept: bool = False,
    is_temporary: bool = False,
    spare_cores: int = 0,
    solve: Solve | None = None,
    bidders: Bidders | None = None,
) -> MarketRun:
    """Trade every period of a market in a data directory, and settle its days.

    With `is_kept`, a later simulation never deletes this one. With `is_temporary`, no DuckDB file
    is written. Any `spare_cores` solve ahead and settle in the background. If `solve` is given, it
    replaces the solvers of an embedded market.
    """
    feed, bidders = build_feed(market), bidders or {}
    marker = Marker(fingerprint(feed, solver, kafka, *bidders), is_kept=is_kept)
    moved_to = prepare_directory(data, marker, has_bidders=bool(bidders))
    write_caveat(data, market.settings.caveat)
    is_long = len(market.days) > _MAX_DAYS_WITHOUT_HELPERS and not (market.has_forecasts or kafka)
    uses_helpers = is_long and spare_cores > 0
    with ExitStack() as stack:
        if uses_helpers and not (market.costs or bidders):
            helpers = solving_ahead(list(feed.events()), market.days, spare_cores, solver)
            solve = stack.enter_context(helpers)
        # Forecast runs are solved in parallel by worker processes, which do not help a single run.
        workers = None if market.has_forecasts else 0
        opened = stack.enter_context(
            EmbeddedMarket(data, 0, solve)
            if solve
            else open_market(data, kafka, workers=workers, solver=solver)
        )
        if uses_helpers:
            stack.enter_context(settle_in_background(data))
        if kafka:
            _require_same_market(opened, feed)
        with opened.current() as state:
            was_resumed = state.now is not None
        traders = Traders(feed, bidders, works_ahead=spare_cores > 0)
        loop = Loop(traders.clients, lambda _: _report_progress(market, feed.moments, progress))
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
    return MarketRun(marker.fingerprint, list(read_rejections(data, feed)), moved_to, was_resumed)


def read_rejections(data: Path, feed: Feed) -> Iterator[Rejection]:
    """Yield the rejections of the folder's and the bidders' events, each with its source.

    They are read from the journal, so they include those from before an interruption.
    """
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


def _require_same_market(opened: MarketDriver, feed: Feed) -> None:
    """Refuse a Kafka market that holds another folder's events.

    The market's name comes from the settings, so it may be in use on the cluster already.
    """
    opened.refresh()
    own = {event.encode() for event in feed.events()}
    unseen = set(own)
    for entry in opened.entries():
        if not unseen:
            return  # events after the folder's last are checked by `prepare_directory`
        if entry.channel != "results" and not _is_from_bidder(entry.payload):
            if entry.payload not in own:
                raise BadInput(
                    f"the Kafka market {opened.database.meta('market')} holds events that are not "
                    "this folder's: use another --data, and another SWEM_KAFKA_MARKET or none"
                )
            unseen.discard(entry.payload)


def _is_from_bidder(payload: bytes) -> bool:
    try:
        event_id = msgspec.json.decode(payload, type=Event).id
    except msgspec.DecodeError:
        return False
    return is_built_in(event_id) or period_of_bid(event_id) is not None


def _report_progress(
    market: MarketFolder, moments: list[datetime], progress: ShareProgress
) -> Iterator[datetime]:
    start, end = market.first.start, market.last.start + PERIOD_LENGTH
    for moment in moments:
        progress(_TRADING_SHARE * min(max((moment - start) / (end - start), 0), 1))
        yield moment


_PERIODS = """
    SELECT trading_date, period, prices.usep::DOUBLE AS usep, prices.rusep::DOUBLE AS rusep,
           prices.demand_mw, tpc_active, coalesce(energy_shortfall_mw, 0) AS shortfall_mw,
           round(wep * withdrawal_mwh, 2)::DECIMAL(18, 2) AS paid_by_load,
           coalesce(rent, 0)::DECIMAL(18, 2) AS congestion_rent
    FROM prices
    LEFT JOIN (FROM schedules WHERE kind = 'real_time') AS ran USING (trading_date, period)
    LEFT JOIN settlement_rates USING (trading_date, period)
    LEFT JOIN (SELECT trading_date, period, sum(rent) AS rent FROM congestion_rent GROUP BY ALL)
        USING (trading_date, period)
    ORDER BY ALL
"""
_MONEY = """
    SELECT account, sum(amount)::DECIMAL(18, 2) AS amount FROM settlement_lines
    GROUP BY ALL ORDER BY ALL
"""


class _StoredOutcome(msgspec.Struct):
    periods: bytes
    money: bytes
    fleet: bytes
    problems: list[Problem]


@dataclass(frozen=True)
class Outcome:
    """The results of one run that a comparison needs."""

    periods: pl.DataFrame
    money: pl.DataFrame
    fleet: pl.DataFrame
    problems: list[Problem]

    @classmethod
    def of(cls, data: Path, rejections: list[Rejection]) -> "Outcome":
        """Query a finished run's outcome from its data directory."""
        periods, money, fleet = (query(data, e) for e in (_PERIODS, _MONEY, "FROM fleet_results"))
        return cls(periods, money, fleet, find_problems(data, rejections))

    @classmethod
    def load(cls, path: Path) -> "Outcome":
        stored = msgspec.msgpack.decode(path.read_bytes(), type=_StoredOutcome)
        periods, money, fleet = map(pl.read_parquet, (stored.periods, stored.money, stored.fleet))
        return cls(periods, money, fleet, stored.problems)

    def save(self, path: Path) -> None:
        stored = _StoredOutcome(
            parquet_bytes(self.periods),
            parquet_bytes(self.money),
            parquet_bytes(self.fleet),
            self.problems,
        )
        write_atomically(path, msgspec.msgpack.encode(stored))


def parquet_bytes(frame: pl.DataFrame) -> bytes:
    frame.write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()
