"""Events from the market operator, the clock and the clearing workers.

They open and suspend the market, move its time, order price revisions and restatements, and return
the result of each clearing request.
"""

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

MAX_RESTATED_PRICE = Decimal(1_000_000)


class ClockTicked(Body, frozen=True, kw_only=True):
    """Sets the market's time, which stamps every event until the next tick.

    A tick to an earlier time is ignored.
    """

    channel = "clock"
    now: Annotated[datetime, Meta(tz=True)]  # With its time zone.
    # Whether the market follows the wall clock, so that events are stamped with their real time of
    # arrival.
    wall: bool = False
    leaves_wall_clock: bool = False  # True switches a live market to simulated time.


class MarketOpened(Body, frozen=True, kw_only=True):
    """Sets the days on which the market trades. Send it again to move the last day, or to
    reopen.
    """

    channel = "operator"
    first_day: date
    last_day: date | None = None  # Null: the market trades indefinitely.
    first_period: PeriodNumber = 1  # The first period of the first day.
    last_period: PeriodNumber = PERIODS_PER_DAY  # The last period of the last day.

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
            yield "last_day: must not be before first_day"
        elif self.last < self.first:
            yield "last_period: must not be before first_period"


class MarketSuspended(Body, frozen=True, kw_only=True):
    """Suspends the market. Nothing is cleared, and trades settle at the Authority's prices (1.2.5).

    If `first` is already suspended, the event corrects the prices from that period on.
    """

    channel = "operator"
    first: Period  # The first suspended period.
    reason: Text
    energy_price: Decimal  # In $/MWh, at every node.
    # In $/MWh, by class. A class that is left out is priced at zero.
    reserve_prices: dict[Name, Decimal] = {}
    regulation_price: Decimal = Decimal(0)  # In $/MWh.

    def errors(self) -> Iterator[str]:
        prices = (self.energy_price, self.regulation_price, *self.reserve_prices.values())
        if any(abs(price) > 1_000_000 for price in prices):
            yield "each price must be from -1,000,000 to 1,000,000"


class MarketResumed(Body, frozen=True, kw_only=True):
    """Ends a suspension, with at least an hour's notice (1.2.4.5). Send it again to move the
    time.
    """

    channel = "operator"
    first: Period  # The first period that is cleared again.


class PriceCapOrdered(Spanning, frozen=True, kw_only=True):
    """Imposes or forbids the temporary price cap in some periods, overriding Appendix 6N."""

    channel = "operator"
    price: Decimal | None = None  # The cap, in $/MWh. Null: no cap may apply.
    active: bool = True  # False returns these periods to Appendix 6N.

    def errors(self) -> Iterator[str]:
        yield from Spanning.errors(self)
        yield from amount_errors("price", [self.price], Decimal("0.01"), Decimal(1_000_000), 2)


class CommunicationsWarned(Spanning, frozen=True, kw_only=True):
    """A problem in communicating with the market, which is published as an advisory (9.3.2.2)."""

    channel = "operator"
    text: Text


class AdvisoryCancelled(Body, frozen=True, kw_only=True):
    """Withdraws a system status or communications advisory, or some of its periods (9.3.3)."""

    channel = "operator"
    advisory: Name  # The advisory's id.
    first: Period | None = None  # Null: from the advisory's first period.
    last: Period | None = None  # Null: to the advisory's last period.

    def errors(self) -> Iterator[str]:
        if self.first and self.last and self.last < self.first:
            yield f"last: {self.last} is before the first period, {self.first}"


class PricesQuestioned(Body, frozen=True, kw_only=True):
    """Makes a period's prices provisional, so that they can still be revised (9.3.2A)."""

    channel = "operator"
    period: Period
    reason: Text


class PricesConfirmed(Body, frozen=True, kw_only=True):
    """Makes a period's current prices final, once any pending re-run has ended."""

    channel = "operator"
    period: Period


class Corrections(Record, frozen=True, kw_only=True):
    """The inputs that a period's run should have used (10.2.5)."""

    case: Case | None = None  # Replaces the whole case. The other corrections apply on top of it.
    demand_mw: Megawatts | None = None  # The system's demand, net of solar.
    facilities_out: tuple[Name, ...] = ()
    lines_out: tuple[Name, ...] = ()
    line_ratings_mw: dict[Name, Megawatts] = {}  # By line, in both directions.
    state_of_charge: dict[Name, Share] = {}  # By storage facility, at the start of the period.
    # Builds the case again from the data that is now on record, and from the offers that were valid
    # when the run was due.
    from_records: bool = False


class PriceRevisionOrdered(Body, frozen=True, kw_only=True):
    """Orders the revision of a period's prices (9.3.2B), by the method that 10.2.3 prescribes.

    It replaces every earlier order for the period, so it must state all of the corrections that
    apply.
    """

    channel = "operator"
    period: Period
    reason: Text
    corrections: Corrections | None = None  # Null: the inputs are not corrected.
    rerun_possible: bool = True  # If false, the 30-day average is used (10.2.6).
    withdrawn: bool = False  # True withdraws every order for the period.

    def references(self) -> list[Reference]:
        corrections = self.corrections or Corrections()
        return [
            *references_to("facility", (*corrections.facilities_out, *corrections.state_of_charge)),
            *references_to("line", (*corrections.lines_out, *corrections.line_ratings_mw)),
        ]

    def errors(self) -> Iterator[str]:
        if self.corrections and not self.rerun_possible:
            yield "corrections: they need a re-run, but rerun_possible is false"
        if self.withdrawn and (self.corrections or not self.rerun_possible):
            yield "withdrawn: a withdrawal cannot have corrections, or set rerun_possible"
        if self.corrections and self.corrections.case and self.corrections.from_records:
            yield "corrections: give either case or from_records, but not both"


class PeriodCleared(Body, frozen=True, kw_only=True):
    """A clearing worker's result for one request. Only the first answer to a request counts."""

    channel = "results"
    request: Name  # The id of the clearing request.
    result: Result
    solver: Text  # The solver and its version.
    solve_seconds: Annotated[float, Meta(ge=0)]


class ClearingFailed(Body, frozen=True, kw_only=True):
    """A clearing worker's report that a request gave no usable result."""

    channel = "results"
    request: Name  # The id of the clearing request.
    reason: Text


class RestatedPeriod(Record, frozen=True, kw_only=True):
    """The new prices of one period of a restated day."""

    number: PeriodNumber
    # The version that is now in force, or 0 if the period has no prices.
    replaces: Annotated[int, Meta(ge=0, le=9_999)]
    prices: Prices
    tpc_active: bool = False  # Whether the temporary price cap applies.
    demand_mw: SignedMegawatts | None = None  # The forecast demand, net of solar.
    solar_mw: SignedMegawatts | None = None


class DayRestated(Body, frozen=True, kw_only=True):
    """Replaces what earlier rules decided for a sealed day with what today's rules give.

    The day gets new versions of its prices, even if they are final, and of its settlement
    statements. `swem restate` computes this event and sends it.
    """

    channel = "operator"
    trading_date: date
    reason: Text  # The statements show it.
    periods: tuple[RestatedPeriod, ...] = ()  # Only those whose prices change.

    def references(self) -> list[Reference]:
        return references_to(
            "facility", (name for each in self.periods for name in each.prices.mep)
        )

    def errors(self) -> Iterator[str]:
        if not self.reason.strip():
            yield "reason: must not be blank, as the statements will show it"
        if len({each.number for each in self.periods}) < len(self.periods):
            yield "periods: a period is given twice"
        for each in self.periods:
            if any(
                abs(price) > MAX_RESTATED_PRICE or not has_places(price, 2)
                for price in _each_price(each.prices)
            ):
                limit = f"at most {MAX_RESTATED_PRICE:,} in size"
                yield f"period {each.number}: each price must be in whole cents, and {limit}"


def _each_price(prices: Prices) -> Iterator[Decimal]:
    yield from filter(None, (prices.usep, prices.rusep, prices.cusep, prices.lcp))
    yield prices.regulation
    for by_name in (prices.mep, prices.reserve, prices.reserve_groups):
        yield from by_name.values()
