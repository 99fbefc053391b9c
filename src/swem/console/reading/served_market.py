"""Holds one market open for the server, and keeps it current.

A background thread follows the journal and clears any re-runs. The warehouse is brought up to date
when a request needs it. Routes get the market through the dependencies `Served` and `MaybeServed`,
which keep it from being replaced during a request.
"""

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
from swem.console.http.responses import MAYBE_JOURNALLED, Row, Rows, add_time_zone
from swem.console.reading import mirrors
from swem.console.reading.journal_queries import Listings, RunTally, last_decision
from swem.console.reading.market_results import ServedResults
from swem.console.tokens import TokenStore
from swem.operating.records_in_force import RecordBook
from swem.operating.warehouse import catch_up_warehouse, settles_locally
from swem.simulating.game.session import Game
from swem.simulating.running.data_directory import MARKER

FOLLOW_EVERY_S = 1.0
STALE_AFTER_S = 120
WAREHOUSE_WAIT_S = 30
BACKLOG_TIMEOUT_S = 7  # Prometheus waits for 10 s.
_BORROW_EVERY_S = 0.05
_RETRY = {"Retry-After": "3"}
log = logging.getLogger(__name__)


class Backlog(NamedTuple):
    """Trading days that lack a statement."""

    blocked: list[date]  # An input is missing or implausible.
    unsettled: list[date]  # Nothing has run their settlement yet.


class ServedMarket:
    """An open market, with everything that the server caches about it."""

    def __init__(self, market: MarketDriver) -> None:
        settles_locally()  # This refuses a mistyped setting now, and not at the first statement.
        self.market = market
        self.market_id = market_id_of(market.data)
        self.is_simulation = bool(self.market_id) and not (market.data / FEED_FILE).exists()
        # Reads have a connection of their own, so that none delays a send.
        self.journal = read_journal(market.data)
        self.tally = RunTally(self.journal)
        self.listings = Listings(self.journal)
        self.game = Game(market)
        self.results = ServedResults(self.journal, self.warehouse)
        # Solves run one at a time, so that they cannot starve other requests.
        self.solving = Lock()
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
        """Send events and return their receipts.

        On Kafka it refuses at once if no worker can take them, and stops waiting if that happens
        later.
        """
        if self.workers is None:
            return self.market.send(events, principal=principal)
        if obstacle := self.workers.unavailable_reason():
            raise Refusal(503, f"{obstacle}, so nothing was sent; try again", _RETRY)
        sending = run_in_background(partial(self.market.send, events, principal=principal))
        while not wait([sending], FOLLOW_EVERY_S / 4).done:
            if obstacle := self.workers.unavailable_reason():
                raise Refusal(503, f"{obstacle}{MAYBE_JOURNALLED}", _RETRY)
        return sending.result()

    def today(self) -> date:
        """Return the trading date that the market's clock shows."""
        with self.market.current() as state:
            return Period.containing(state.now).trading_date if state.now else FIRST_DAY

    def has_reached(self, moment: datetime) -> bool:
        """Return whether the market's clock, which decides what is published, is at or past a
        time.
        """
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
        """Return the warehouse, loaded up to now, and settled too unless Dagster does that."""
        if not self._settling.acquire(timeout=WAREHOUSE_WAIT_S):
            raise Refusal(503, "the warehouse is catching up; try again", _RETRY)
        try:
            if self._settled is None or self._settled.loaded.position < last_decision(self.journal):
                self._settled = catch_up_warehouse(self.journal)
            return copy(self._settled)  # It caches its last answer, so threads cannot share one.
        finally:
            self._settling.release()

    def mirror(self, mirrored: mirrors.Mirrored, days: DaySpan) -> pl.DataFrame:
        """Return some days' rows of a query that is kept in memory."""
        return self._mirrors[mirrored].read(self.warehouse(), days)

    def backlog(self) -> Backlog | None:
        """Return the days that lack a statement, or None if the warehouse is slow or damaged."""
        if self._surveying is None or self._surveying.done():
            self._surveying = run_in_background(self._survey)
        try:
            return self._surveying.result(BACKLOG_TIMEOUT_S)
        except (CannotProceed, Refusal, OSError):  # A timeout is an OSError.
            return None

    def _survey(self) -> Backlog:
        blocked = self.mirror(mirrors.BLOCKERS, ALL_DAYS)["trading_date"].unique().to_list()
        facts = self.warehouse()
        return Backlog(blocked, [day for day in facts.traded_days() if has_work(facts, day)])

    def start(self) -> None:
        # What an earlier release issued must be sealed before anything more is settled.
        self.market.seal_if_needed()
        self.tally.catch_up()
        if self.game.stage == "ready" and TokenStore(self.data).join_links():
            self.game.start()  # the market was opened afresh or restored, and its players remain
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
        """Read new entries of the journal, and clear any re-runs that they ask for."""
        self.market.refresh()
        # If the broker does not answer, `refresh` reads only the local copy.
        if self.market.trouble:
            raise CannotProceed(self.market.trouble)
        self._require_broker()
        self._clear_reruns()
        self.tally.catch_up()
        self.caught_up_at = monotonic()

    def _require_broker(self) -> None:
        """Raise CannotProceed if a remote broker is unreachable, as its market may be moving on.

        A local broker may be stopped, since the copy of the journal is then complete.
        """
        if (kafka := self.market.kafka) not in (None, "local"):
            from openswem.streams.kafka.cluster import Cluster  # slow to import

            if not Cluster(str(kafka)).is_reachable():
                raise CannotProceed(f"no Kafka broker answers at {kafka}")

    def _clear_reruns(self) -> None:
        """Clear re-runs, so that a price revision needs no `swem run`.

        If another process clears one too, the market uses the first result that arrives.
        """
        for request in self.market.pending():
            if request.run.kind == "rerun":
                with self.solving:
                    cleared = clear_request(request)
                self.market.send([cleared])

    def _warm(self) -> None:
        """Fill the mirrors, so that no reader waits. Any error is left for a request to report."""
        for each in mirrors.ALL:
            with suppress(CannotProceed, Refusal, OSError):
                if not self._stopping.is_set():
                    self.mirror(each, ALL_DAYS)

    def _follow(self) -> None:
        while not self._stopping.wait(FOLLOW_EVERY_S):
            try:
                self.catch_up()
                self.healthy = True
            except Exception:  # A broker or a disk may come back, so this keeps trying.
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


def fetch_all(
    served: ServedMarket, text: str, values: Sequence[object], days: DaySpan
) -> list[tuple[Any, ...]]:
    """Run a warehouse query. A caller's input must go in `values`, and never in `text`."""
    try:
        return query_rows(served.warehouse().store.data, text, values, days)[1]
    except BadInput as error:  # The caller is not at fault, and must not see the message.
        raise CannotProceed(str(error)) from None


def select(
    served: ServedMarket, kind: type[Row], text: str, values: Sequence[object], days: DaySpan
) -> Rows[Row]:
    """Run a warehouse query whose columns are the fields of `kind`, in order."""
    rows = fetch_all(served, text, values, days)

    def fetch(offset: int, limit: int) -> list[Row]:
        return [kind(*map(add_time_zone, row)) for row in rows[offset : offset + limit]]

    return Rows(len(rows), fetch)
