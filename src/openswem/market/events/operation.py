"""What the market operator, the clock and the clearing workers say."""

from collections.abc import Iterator
from datetime import date, datetime
from decimal import Decimal
from typing import Annotated

from msgspec import Meta

from openswem.engine.case import Case
from openswem.engine.result import Result
from openswem.market.events.base import Body, Reference, Spanning, amount_errors, references_to
from openswem.market.periods import PERIODS_PER_DAY, Period
from openswem.market.prices import Prices
from openswem.market.records import (
    LAST_DAY,
    Megawatts,
    Name,
    PeriodNumber,
    Record,
    Share,
    SignedMegawatts,
    Text,
    has_places,
)


class ClockTicked(Body, frozen=True, kw_only=True):
    """The market's time. It stamps every event until the next tick, and never runs back."""

    channel = "clock"
    now: Annotated[datetime, Meta(tz=True)]
    wall: bool = False  # the market follows the wall clock, so events are stamped as they arrive
    leaves_wall_clock: bool = False  # a live market goes over to simulated time


class MarketOpened(Body, frozen=True, kw_only=True):
    """The days on which the market trades. Send it again to move the last day, or to reopen."""

    channel = "operator"
    first_day: date
    last_day: date | None = None
    first_period: PeriodNumber = 1  # of the first day
    last_period: PeriodNumber = PERIODS_PER_DAY  # of the last day

    @property
    def first(self) -> Period:
        return Period(self.first_day, self.first_period)

    @property
    def last(self) -> Period:
        return Period(self.last_day or LAST_DAY, self.last_period)

    def covers(self, period: Period) -> bool:
        return self.first <= period <= self.last

    def errors(self) -> Iterator[str]:
        if self.last_day is None:
            if self.last_period != PERIODS_PER_DAY:
                yield "last_period: needs a last_day"
        elif self.last_day < self.first_day:
            yield "last_day: before first_day"
        elif self.last < self.first:
            yield "last_period: before first_period"


class MarketSuspended(Body, frozen=True, kw_only=True):
    """No runs from `first` on; trades settle at the Authority's prices (1.2.5).

    Sent for a period that is already suspended, it corrects the prices from that period on.
    """

    channel = "operator"
    first: Period
    reason: Text
    energy_price: Decimal
    reserve_prices: dict[Name, Decimal] = {}  # by class; one left out is free
    regulation_price: Decimal = Decimal(0)

    def errors(self) -> Iterator[str]:
        prices = (self.energy_price, self.regulation_price, *self.reserve_prices.values())
        if any(abs(price) > 1_000_000 for price in prices):
            yield "a price is beyond 1,000,000"


class MarketResumed(Body, frozen=True, kw_only=True):
    """Runs start again with `first`, on an hour's notice (1.2.4.5). Send it again to move it."""

    channel = "operator"
    first: Period


class PriceCapOrdered(Spanning, frozen=True, kw_only=True):
    """Overrides Appendix 6N: a cap at `price`, or none. Undone by `active` false."""

    channel = "operator"
    price: Decimal | None = None
    active: bool = True

    def errors(self) -> Iterator[str]:
        yield from Spanning.errors(self)
        yield from amount_errors("price", [self.price], Decimal("0.01"), Decimal(1_000_000), 2)


class CommunicationsWarned(Spanning, frozen=True, kw_only=True):
    """Trouble in reaching the market, for an advisory (9.3.2.2)."""

    channel = "operator"
    text: Text


class AdvisoryCancelled(Body, frozen=True, kw_only=True):
    """Withdraws a system status or communications advisory, or some of its periods (9.3.3)."""

    channel = "operator"
    advisory: Name
    first: Period | None = None  # None: from its start
    last: Period | None = None  # None: to its end

    def errors(self) -> Iterator[str]:
        if self.first and self.last and self.last < self.first:
            yield f"last: {self.last} is before the first, {self.first}"


class PricesQuestioned(Body, frozen=True, kw_only=True):
    """Makes a period's prices provisional (9.3.2A)."""

    channel = "operator"
    period: Period
    reason: Text


class PricesConfirmed(Body, frozen=True, kw_only=True):
    """Makes a period's prices final as they stand."""

    channel = "operator"
    period: Period


class Corrections(Record, frozen=True, kw_only=True):
    """The inputs that should have been used (10.2.5). The others apply on top of any `case`."""

    case: Case | None = None
    demand_mw: Megawatts | None = None
    facilities_out: tuple[Name, ...] = ()
    lines_out: tuple[Name, ...] = ()
    line_ratings_mw: dict[Name, Megawatts] = {}
    state_of_charge: dict[Name, Share] = {}  # at the start of the period
    # Builds the case again from the data now on record, and the offers valid when it was due.
    from_records: bool = False


class PriceRevisionOrdered(Body, frozen=True, kw_only=True):
    """Revises a period's prices (9.3.2B). The fold picks the path that 10.2.3 lays down.

    It replaces every earlier order for the period, so it states all the corrections that hold.
    """

    channel = "operator"
    period: Period
    reason: Text
    corrections: Corrections | None = None
    rerun_possible: bool = True  # false: the 30-day average (10.2.6)
    withdrawn: bool = False  # takes back every order for the period

    def references(self) -> list[Reference]:
        corrections = self.corrections or Corrections()
        return [
            *references_to("facility", (*corrections.facilities_out, *corrections.state_of_charge)),
            *references_to("line", (*corrections.lines_out, *corrections.line_ratings_mw)),
        ]

    def errors(self) -> Iterator[str]:
        if self.corrections and not self.rerun_possible:
            yield "corrections: need a re-run"
        if self.withdrawn and (self.corrections or not self.rerun_possible):
            yield "withdrawn: a withdrawal orders nothing else"
        if self.corrections and self.corrections.case and self.corrections.from_records:
            yield "corrections: give either case or from_records"


class PeriodCleared(Body, frozen=True, kw_only=True):
    """A clearing worker's answer to one request. Only the first answer counts."""

    channel = "results"
    request: Name
    result: Result
    solver: Text
    solve_seconds: Annotated[float, Meta(ge=0)]


class ClearingFailed(Body, frozen=True, kw_only=True):
    """A request that gave no usable result."""

    channel = "results"
    request: Name
    reason: Text


# MERGED: The operator's order that what earlier rules decided of a day gives way to today's.


LIMIT = Decimal(1_000_000)


class RestatedPeriod(Record, frozen=True, kw_only=True):
    number: PeriodNumber
    replaces: Annotated[int, Meta(ge=0, le=9_999)]  # the version in force; 0 if there is none
    prices: Prices
    tpc_active: bool = False
    demand_mw: SignedMegawatts | None = None
    solar_mw: SignedMegawatts | None = None


class DayRestated(Body, frozen=True, kw_only=True):
    """New versions of a sealed day's prices, final or not, and of its statements.

    `swem restate` works it out and sends it.
    """

    channel = "operator"
    trading_date: date
    reason: Text
    periods: tuple[RestatedPeriod, ...] = ()

    def references(self) -> list[Reference]:
        return references_to(
            "facility", (name for each in self.periods for name in each.prices.mep)
        )

    def errors(self) -> Iterator[str]:
        if not self.reason.strip():
            yield "reason: say why, as the statements will show it"
        if len({each.number for each in self.periods}) < len(self.periods):
            yield "periods: one is given twice"
        for each in self.periods:
            if any(abs(price) > LIMIT or not has_places(price, 2) for price in _all(each.prices)):
                yield f"period {each.number}: each price is in whole cents, and within {LIMIT:,}"


def _all(prices: Prices) -> Iterator[Decimal]:
    yield from filter(None, (prices.usep, prices.rusep, prices.cusep, prices.lcp))
    yield prices.regulation
    for by_name in (prices.mep, prices.reserve, prices.reserve_groups):
        yield from by_name.values()
