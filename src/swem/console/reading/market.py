"""The market as the console holds it open, and the work that keeps it current."""

import logging
from contextlib import suppress
from copy import copy
from datetime import date, datetime
from pathlib import Path
from threading import Event, Lock, Thread
from time import monotonic
from typing import Annotated

import polars as pl
from fastapi import Depends, Request

from openswem.faults import CannotProceed
from openswem.market.clearing import answer
from openswem.market.periods import SINGAPORE, DaySpan, Period
from openswem.market.records import FIRST_DAY
from openswem.streams.journal import read_journal
from openswem.streams.market import Market
from openswem.warehouse.settlement.facts import Facts
from openswem.warehouse.sql import ALL_DAYS
from swem.console.http.callers import Refusal
from swem.console.reading import mirrors
from swem.console.reading.outputs import Listings, last_decision
from swem.console.reading.tally import RunTally
from swem.operating.warehouse import keep_up, settles_here

FOLLOW_EVERY_S = 1.0
WAREHOUSE_WAIT_S = 30
log = logging.getLogger(__name__)


class ServedMarket:
    def __init__(self, market: Market) -> None:
        settles_here()  # a mistyped setting is refused now, and not at the first statement
        self.market = market
        # Its own connection, so that no read delays a send.
        self.journal = read_journal(market.data)
        self.tally = RunTally(self.journal)
        self.listings = Listings(self.journal)
        self.solving = Lock()  # one solve at a time, so that they cannot starve other requests
        self.healthy = True
        self.caught_up_at = monotonic()
        self._settling = Lock()
        self._settled: Facts | None = None
        self._mirrors = {each: mirrors.Mirror(each) for each in mirrors.ALL}
        self._stopping = Event()
        self._follower = Thread(target=self._follow, name="follower", daemon=True)
        self._warmer = Thread(target=self._warm, name="warmer", daemon=True)

    @property
    def data(self) -> Path:
        return self.market.data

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

    def warehouse(self) -> Facts:
        """Loaded up to now, and settled too unless that is left to Dagster."""
        if not self._settling.acquire(timeout=WAREHOUSE_WAIT_S):
            raise Refusal(503, "the warehouse is catching up; try again", {"Retry-After": "10"})
        try:
            if self._settled is None or self._settled.loaded.position < last_decision(self.journal):
                self._settled = keep_up(self.journal)
            return copy(self._settled)  # as it remembers its last answer, threads cannot share one
        finally:
            self._settling.release()

    def mirror(self, mirrored: mirrors.Mirrored, days: DaySpan) -> pl.DataFrame:
        return self._mirrors[mirrored].read(self.warehouse(), days)

    def start(self) -> None:
        self.market.carry_on()  # what an earlier release issued is sealed before more is settled
        self.tally.catch_up()
        self._follower.start()
        self._warmer.start()

    def stop(self) -> None:
        self._stopping.set()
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
                    cleared = answer(request)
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


def require_market(served: ServedMarket | None) -> ServedMarket:
    if served is None:
        raise Refusal(404, "this data directory holds imported EMC data, but no market")
    return served


async def _maybe_served(request: Request) -> ServedMarket | None:
    served: ServedMarket | None = request.app.state.served
    return served


async def _served(request: Request) -> ServedMarket:
    return require_market(request.app.state.served)


async def _data(request: Request) -> Path:
    data: Path = request.app.state.data
    return data


MaybeServed = Annotated[ServedMarket | None, Depends(_maybe_served)]
DataDirectory = Annotated[Path, Depends(_data)]
Served = Annotated[ServedMarket, Depends(_served)]
