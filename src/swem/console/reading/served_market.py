"""The market as the console holds it open, and the work that keeps it current."""

import asyncio
import logging
import threading
from collections.abc import AsyncIterator, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from copy import copy
from datetime import date, datetime
from functools import partial
from hashlib import blake2b
from pathlib import Path
from threading import Lock, Thread
from time import monotonic
from typing import Annotated, Any, NamedTuple

import polars as pl
from fastapi import Depends, Request

from openswem.faults import BadInput, CannotProceed
from openswem.market.clearing import clear_request
from openswem.market.events.envelope import Event
from openswem.market.outputs import Receipt
from openswem.market.periods import SINGAPORE, DaySpan, Period
from openswem.market.records import FIRST_DAY
from openswem.streams.backup import FEED_FILE
from openswem.streams.drivers import as_kafka
from openswem.streams.journal.journal_reader import read_journal
from openswem.streams.market_driver import MarketDriver
from openswem.threads import run_in_background
from openswem.warehouse.settlement.facts import Facts
from openswem.warehouse.settlement.settling import has_work
from openswem.warehouse.sql import ALL_DAYS, query_rows
from swem.console.http.access import Refusal
from swem.console.http.responses import MAYBE_KEPT, Row, Rows, zoned
from swem.console.reading import mirrors
from swem.console.reading.journal_queries import Listings, RunTally, last_decision
from swem.console.reading.market_results import ServedResults
from swem.operating.records_in_force import RecordBook
from swem.operating.warehouse import catch_up_warehouse, settles_locally
from swem.simulating.game.session import Game
from swem.simulating.running.data_directory import MARKER

FOLLOW_EVERY_S = 1.0
STALE_AFTER_S = 120
WAREHOUSE_WAIT_S = 30
BACKLOG_WITHIN_S = 7  # Prometheus waits for 10
_BORROW_EVERY_S = 0.05
_RETRY = {"Retry-After": "3"}
log = logging.getLogger(__name__)


class Backlog(NamedTuple):
    """Trading days that lack a statement."""

    blocked: list[date]  # by a missing or implausible input
    unsettled: list[date]  # as nothing has run their settlement yet


class ServedMarket:
    def __init__(self, market: MarketDriver) -> None:
        settles_locally()  # a mistyped setting is refused now, and not at the first statement
        self.market = market
        self.market_id = market_id_of(market.data)
        self.is_simulation = bool(self.market_id) and not (market.data / FEED_FILE).exists()
        # Its own connection, so that no read delays a send.
        self.journal = read_journal(market.data)
        self.tally = RunTally(self.journal)
        self.listings = Listings(self.journal)
        self.game = Game(market)
        self.results = ServedResults(self.journal)
        self.solving = Lock()  # one solve at a time, so that they cannot starve other requests
        on_kafka = as_kafka(market)
        self.workers = on_kafka.watch() if on_kafka else None
        self.may_start_workers = on_kafka is None or on_kafka.may_start_workers
        self.healthy = True
        self.caught_up_at = monotonic()
        self._settling = Lock()
        self._settled: Facts | None = None
        self._surveying: Future[Backlog] | None = None
        self._mirrors = {each: mirrors.Mirror(each) for each in mirrors.ALL}
        self._stopping = threading.Event()
        self._follower = Thread(target=self._follow, name="follower", daemon=True)
        self._warmer = Thread(target=self._warm, name="warmer", daemon=True)

    @property
    def data(self) -> Path:
        return self.market.data

    @property
    def is_following(self) -> bool:
        return self.healthy and monotonic() - self.caught_up_at < STALE_AFTER_S

    def send(self, events: Sequence[Event], principal: str) -> list[Receipt]:
        """Refuses at once when nothing can take them, and stops waiting if that comes about."""
        if self.workers is None:
            return self.market.send(events, principal=principal)
        if obstacle := self.workers.unavailable_reason():
            raise Refusal(503, f"{obstacle}, so nothing was sent; try again", _RETRY)
        sending = run_in_background(partial(self.market.send, events, principal=principal))
        while not wait([sending], FOLLOW_EVERY_S / 4).done:
            if obstacle := self.workers.unavailable_reason():
                raise Refusal(503, f"{obstacle}{MAYBE_KEPT}", _RETRY)
        return sending.result()

    def today(self) -> date:
        with self.market.current() as state:
            return Period.containing(state.now).trading_date if state.now else FIRST_DAY

    def has_reached(self, moment: datetime) -> bool:
        """By the market's clock, which alone decides what is published."""
        with self.market.current() as state:
            return state.now is not None and state.now >= moment.replace(tzinfo=SINGAPORE)

    def facilities_of(self, participant: str | None, day: date) -> set[str]:
        with self.market.current() as state:
            registered = state.standing.facilities_on(day)
            return {each.facility for each in registered if each.participant == participant}

    def accounts_of(self, participant: str) -> list[str]:
        with self.market.current() as state:
            owners = state.standing.accounts
            return sorted(account for account, owner in owners.items() if owner == participant)

    def record_book(self) -> RecordBook:
        """Return the records that the market has accepted, such as registrations and contracts."""
        return RecordBook(self.listings.accepted_events)

    def warehouse(self) -> Facts:
        """Loaded up to now, and settled too unless that is left to Dagster."""
        if not self._settling.acquire(timeout=WAREHOUSE_WAIT_S):
            raise Refusal(503, "the warehouse is catching up; try again", _RETRY)
        try:
            if self._settled is None or self._settled.loaded.position < last_decision(self.journal):
                self._settled = catch_up_warehouse(self.journal)
            return copy(self._settled)  # as it remembers its last answer, threads cannot share one
        finally:
            self._settling.release()

    def mirror(self, mirrored: mirrors.Mirrored, days: DaySpan) -> pl.DataFrame:
        return self._mirrors[mirrored].read(self.warehouse(), days)

    def backlog(self) -> Backlog | None:
        """For monitoring, which must answer quickly. None if the warehouse is slow or damaged."""
        if self._surveying is None or self._surveying.done():
            self._surveying = run_in_background(self._survey)
        try:
            return self._surveying.result(BACKLOG_WITHIN_S)
        except (CannotProceed, Refusal, OSError):  # a time-out is an OSError
            return None

    def _survey(self) -> Backlog:
        blocked = self.mirror(mirrors.BLOCKERS, ALL_DAYS)["trading_date"].unique().to_list()
        facts = self.warehouse()
        return Backlog(blocked, [day for day in facts.traded_days() if has_work(facts, day)])

    def start(self) -> None:
        self.market.seal_if_needed()  # what an earlier release issued is sealed before more is settled
        self.tally.catch_up()
        self._follower.start()
        self._warmer.start()

    def stop(self) -> None:
        self._stopping.set()
        self.game.close()
        if self.workers:
            self.workers.close()
        self._follower.join()
        self._warmer.join()
        self.journal.close()

    def catch_up(self) -> None:
        self.market.refresh()
        if self.market.trouble:  # a silent broker leaves `refresh` reading the copy
            raise CannotProceed(self.market.trouble)
        self._require_broker()
        self._clear_reruns()
        self.tally.catch_up()
        self.caught_up_at = monotonic()

    def _require_broker(self) -> None:
        """While a local broker is stopped the copy is whole. A remote one may be moving on."""
        if (kafka := self.market.kafka) not in (None, "local"):
            from openswem.streams.kafka.cluster import Cluster  # slow to import

            if not Cluster(str(kafka)).is_reachable():
                raise CannotProceed(f"no Kafka broker answers at {kafka}")

    def _clear_reruns(self) -> None:
        """A revision ordered here needs no `swem run`. If one is up, the first answer counts."""
        for request in self.market.pending():
            if request.run.kind == "rerun":
                with self.solving:
                    cleared = clear_request(request)
                self.market.send([cleared])

    def _warm(self) -> None:
        """So that the first reader need not wait. A fault is left for a request to report."""
        for each in mirrors.ALL:
            with suppress(CannotProceed, Refusal, OSError):
                if not self._stopping.is_set():
                    self.mirror(each, ALL_DAYS)

    def _follow(self) -> None:
        while not self._stopping.wait(FOLLOW_EVERY_S):
            try:
                self.catch_up()
                self.healthy = True
            except Exception:  # a broker or a disk may come back, so this goes on trying
                if self.healthy:
                    log.exception("cannot follow the market")
                self.healthy = False


def market_id_of(data: Path) -> str:
    """Return a text that changes when a simulation or an opened folder takes over a directory."""
    try:
        written_at = (data / MARKER).stat().st_mtime_ns
    except FileNotFoundError:
        return ""
    return blake2b(
        f"{written_at} {(data / FEED_FILE).exists()}".encode(), digest_size=8
    ).hexdigest()


def require_market(served: ServedMarket | None) -> ServedMarket:
    if served is None:
        raise Refusal(404, "this data directory holds no market yet")
    return served


async def _borrow_market(request: Request) -> AsyncIterator[ServedMarket | None]:
    directory = request.app.state.services.directory  # a ServedDirectory
    while not directory.try_borrow():
        await asyncio.sleep(_BORROW_EVERY_S)
    try:
        yield directory.market
    finally:
        directory.give_back()


# The market is given back before the answer is sent, so that a slow client cannot hold it.
MaybeServed = Annotated[ServedMarket | None, Depends(_borrow_market, scope="function")]


async def _require_market(served: MaybeServed) -> ServedMarket:
    return require_market(served)


async def _data(request: Request) -> Path:
    data: Path = request.app.state.data
    return data


DataDirectory = Annotated[Path, Depends(_data)]
Served = Annotated[ServedMarket, Depends(_require_market)]


# MERGED: Rows from the warehouse, where settlement keeps its results.


def fetch_all(
    served: ServedMarket, text: str, values: Sequence[object], days: DaySpan
) -> list[tuple[Any, ...]]:
    """`text` is always ours. A caller's input goes in `values`."""
    try:
        return query_rows(served.warehouse().store.data, text, values, days)[1]
    except BadInput as error:  # no fault of the caller's, and not for the caller to read
        raise CannotProceed(str(error)) from None


def select(
    served: ServedMarket, kind: type[Row], text: str, values: Sequence[object], days: DaySpan
) -> Rows[Row]:
    """The query gives the struct's fields, in order."""
    rows = fetch_all(served, text, values, days)

    def fetch(offset: int, limit: int) -> list[Row]:
        return [kind(*map(zoned, row)) for row in rows[offset : offset + limit]]

    return Rows(len(rows), fetch)
