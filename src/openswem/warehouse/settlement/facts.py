"""Gives settlement the standing data, orders and market time at any journal position.

Each version of a statement is computed from what was known at its own position. `Facts` reads that
from the warehouse. This module also lists the events that can change a day's settlement, with the
reason that a new version shows for each.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeVar

import msgspec
import polars as pl

from openswem.market.events import pso, registration, settlement, standing
from openswem.market.events.base import Dated, Spanning
from openswem.market.events.envelope import Fact
from openswem.market.events.pso import RiskGroupSet, UnitStatusChanged
from openswem.market.events.settlement import MeteredAsScheduled, NoLoadDeclared
from openswem.market.events.standing import HolidaysDeclared
from openswem.market.state.standing_data import StandingData
from openswem.market.state.system_state import SystemState
from openswem.warehouse import tables
from openswem.warehouse.store import Store
from openswem.warehouse.tables import Table

# These reasons are stored in statements, which the audit compares exactly. Every account reads
# them, so they must not name an account.
DAY_TABLES = {
    tables.PRICE_CAP: "the last period was traded",
    tables.PRICES: "prices were revised",
    tables.METERS: "meter readings came in or were corrected",
    tables.CONTRACTS: "a contract was set",
    tables.INSTRUCTIONS: "the PSO reported or withdrew an instruction",
    tables.END_OUTPUTS: "the PSO measured outputs",
    tables.NON_PROVISION: "the PSO reported non-provision",
    tables.NON_PROVISION_WITHDRAWN: "the PSO withdrew a report of non-provision",
}
RERUN_ENDED = "a re-run ended"
STORED_ENERGY = "an earlier day changed what a battery held"
REOPENED = "the day was reopened"
_FACT_CAUSES: dict[type, str] = {
    registration.ParticipantRegistered: "a participant's registration changed",
    registration.FacilityRegistered: "a facility's registration changed",
    registration.CapabilityApproved: "a facility's capability changed",
    standing.ParametersSet: "parameters changed",
    pso.RiskGroupSet: "a risk group changed",
    pso.UnitStatusChanged: "a unit's status changed",
    settlement.MeteredAsScheduled: "the order to meter as scheduled changed",
    settlement.NoLoadDeclared: "an account's declaration of no load changed",
    settlement.UntradedPeriodsExcluded: "the exclusion of untraded periods changed",
    settlement.DeviationExcused: "the excusing of a deviation changed",
    settlement.CompensationClaimed: "compensation was claimed",
    settlement.CompensationAwarded: "the Authority decided a claim",
    settlement.DaysReopened: REOPENED,
}

F = TypeVar("F")
D = TypeVar("D", MeteredAsScheduled, NoLoadDeclared)
_DECODER: msgspec.json.Decoder[Fact] = msgspec.json.Decoder(Fact)


class Cause(NamedTuple):
    """An event that could change the settlement of some days, and the reason to show for it."""

    position: int
    first_day: date
    last_day: date
    words: str


def causes_of(facts: Iterable[tuple[int, Fact]]) -> Iterator[Cause]:
    """Yield a `Cause` for each (position, event) that could change some day's settlement."""
    claimed: dict[str, date] = {}
    for position, fact in facts:
        if type(fact) not in _FACT_CAUSES:
            continue
        match fact:
            case settlement.CompensationClaimed():
                claimed[fact.claim] = fact.first.trading_date
                days = fact.first.trading_date, fact.last.trading_date
            case settlement.CompensationAwarded():
                days = claimed[fact.claim], claimed[fact.claim]
            case settlement.DaysReopened():
                days = fact.first_day, fact.last_day or fact.first_day
            case Spanning():  # a trip counts in the period before its outage
                last = fact.last.trading_date if fact.last else date.max
                days = (fact.first - 1).trading_date, last
            case _:
                days = getattr(fact, "effective_from", date.min), date.max
        yield Cause(position, *days, _FACT_CAUSES[type(fact)])


@dataclass
class KnownFacts:
    """The standing data and orders that the market had accepted by some journal position."""

    standing: StandingData = field(default_factory=StandingData)
    system: SystemState = field(default_factory=SystemState)  # units' statuses and risk groups only
    events: dict[type, list[Any]] = field(default_factory=dict)  # all but standing data

    def record(self, fact: Fact) -> None:
        if isinstance(fact, Dated):
            self.standing.record(fact)
        elif isinstance(fact, HolidaysDeclared):
            self.standing.calendar.declared[fact.year] = fact.holidays
        else:
            self.events.setdefault(type(fact), []).append(fact)
            if isinstance(fact, UnitStatusChanged | RiskGroupSet):
                self.system.record_span(fact)

    def of(self, kind: type[F]) -> list[F]:
        """Return the events of one type, in order of arrival."""
        return self.events.get(kind, [])

    def in_force(self, kind: type[D], day: date) -> list[D]:
        """Return the events of one type that are effective by `day`, in order of their dates."""
        begun = (each for each in self.of(kind) if each.effective_from <= day)
        return sorted(begun, key=lambda each: each.effective_from)


class Facts:
    """A view of the warehouse as of the load checkpoint at the time it was created.

    Its events, clock and `rows` ignore anything that is loaded later.
    """

    def __init__(self, store: Store) -> None:
        self.store = store
        self.loaded = store.loaded()
        counted = pl.col("position") <= self.loaded.position
        rows = store.read_all(tables.FACTS).filter(counted).sort("position")
        self._positions: list[int] = rows["position"].to_list()
        self._facts = [_DECODER.decode(body) for body in rows["body"]]
        clock = store.read_all(tables.CLOCK).filter(counted).sort("position")
        self._ticks: list[int] = clock["position"].to_list()
        self._times: list[datetime] = clock["now"].to_list()
        self._known = lru_cache(maxsize=16)(self._first_facts)
        self._running: dict[date, dict[str, int]] = {}
        self._left_at: dict[date, int | None] = {}
        self._total_loads: dict[date, dict[str, float]] = {}
        self._read = lru_cache(maxsize=24)(store.read)  # one day's tables

    def rows(self, table: Table, day: date, position: int | None = None) -> pl.DataFrame:
        """Return a loaded table's rows for one day, up to `position` or the checkpoint."""
        frame = self._read(table, day)
        end = self.loaded.position if position is None else position
        if frame.is_empty() or frame["position"][-1] <= end:
            return frame
        return frame.filter(pl.col("position") <= end)

    def traded_days(self) -> list[date]:
        return self._traded_days

    @cached_property
    def _traded_days(self) -> list[date]:
        return [day for day in self.store.days(tables.PRICE_CAP) if day in self.loaded.changed]

    def scheduled_days(self) -> list[date]:
        """Return the days that have been traded or forecast."""
        days = {*self.store.days(tables.RESULTS), *self.traded_days()}
        return sorted(days & self.loaded.changed.keys())

    def running_periods(self, day: date) -> dict[str, int]:
        """Return the number of periods in which each facility ran on the day.

        This is cached, because the failure probabilities of twelve months each need it.
        """
        if day not in self._running:
            columns = ["kind", "facility", "service", "mw"]
            dispatch = self.store.read(tables.DISPATCH, day, columns=columns)
            generating = dispatch.filter(pl.col("mw") > 0, kind="real_time", service="energy")
            self._running[day] = dict(generating["facility"].value_counts().rows())
        return self._running[day]

    def left_schedule_at(self, day: date) -> int | None:
        """Return the first position at which a battery may have deviated from its schedule.

        That is the position of the day's first instruction to any facility, real reading of a
        battery, or period priced without a real-time run. Returns None if the day has none of them.
        """
        if day not in self._left_at:
            prices = self.store.read(tables.PRICES, day, columns=["position", "version", "basis"])
            unscheduled = prices.filter(pl.col("basis") != "real_time", version=1)["position"]
            instructed = self.store.read(tables.INSTRUCTIONS, day, columns=["position"])["position"]
            meters = self.store.read(tables.METERS, day, columns=["position", "subject"])
            read = meters.filter(pl.col("subject").is_in(self.batteries))["position"].unique()
            self._left_at[day] = min([*unscheduled, *instructed, *read], default=None)
        return self._left_at[day]

    @cached_property
    def batteries(self) -> list[str]:
        """Every facility that was ever registered as storage."""
        histories = self.latest.standing.facilities
        return [name for name, history in histories.items() if history[0].kind == "storage"]

    def last_total_load_mw(self, day: date) -> dict[str, float]:
        """Return each load's total MW before curtailment, in its last real-time schedule."""
        if day not in self._total_loads:
            loads = self.store.read(tables.LOADS, day).filter(kind="real_time")
            if loads.height:
                curtailed = self.store.read(tables.DISPATCH, day).filter(service="curtailment")
                loads = loads.join(curtailed, ["run_id", "facility"], "left").sort("period")
                loads = loads.with_columns(pl.col("withdrawal_mw") + pl.col("mw").fill_null(0))
            self._total_loads[day] = dict(loads["facility", "withdrawal_mw"].rows())
        return self._total_loads[day]

    @property
    def latest(self) -> KnownFacts:
        return self.as_of(self.loaded.position)

    def as_of(self, position: int) -> KnownFacts:
        return self._known(bisect_right(self._positions, position))

    def _first_facts(self, count: int) -> KnownFacts:
        known = KnownFacts()
        for fact in self._facts[:count]:
            known.record(fact)
        return known

    def causes_about(self, day: date, after: int) -> list[Cause]:
        """Return the events after position `after` that could change the day's settlement."""
        start = bisect_right(self._causes, after, key=lambda cause: cause.position)
        return [each for each in self._causes[start:] if each.first_day <= day <= each.last_day]

    @cached_property
    def _causes(self) -> list[Cause]:
        return list(causes_of(zip(self._positions, self._facts, strict=True)))

    def time_at(self, position: int) -> datetime:
        """Return the market's time at a position, as of the tick that began its period."""
        count = bisect_right(self._ticks, position)
        return self._times[count - 1] if count else datetime.min

    def falls_due(
        self, due: Callable[[StandingData], datetime], after: int
    ) -> tuple[int, datetime] | None:
        """Return the position at which the clock reached a deadline, and that deadline.

        `due` computes the deadline from the standing data, which may change while it is awaited.
        The position is at least `after`. Returns None if the deadline has not been reached.
        """
        while True:
            deadline = due(self.as_of(after).standing)
            place = bisect_left(self._times, deadline)
            if place == len(self._ticks):
                return None
            if self._ticks[place] <= after:
                return after, deadline
            after = self._ticks[place]
