"""What the market operator, the clock and the clearing workers say."""

from collections.abc import Iterator
from datetime import date, datetime
from decimal import Decimal
from typing import Annotated

from msgspec import Meta

from openswem.engine.case import Case
from openswem.engine.result import Result
from openswem.market.events.base import Body, Reference, Spanning, naming
from openswem.market.periods import Period
from openswem.market.records import Megawatts, Name, Record, Text


class ClockTicked(Body, frozen=True, kw_only=True):
    """The market's time. It stamps every event until the next tick, and never runs back."""

    channel = "clock"
    now: Annotated[datetime, Meta(tz=True)]


class MarketOpened(Body, frozen=True, kw_only=True):
    """The days on which the market trades. Send it again to move the last day, or to reopen."""

    channel = "operator"
    first_day: date
    last_day: date | None = None

    def faults(self) -> Iterator[str]:
        if self.last_day is not None and self.last_day < self.first_day:
            yield "last_day: before first_day"


class MarketSuspended(Body, frozen=True, kw_only=True):
    """No runs from `first` on; trades settle at the Authority's prices (1.2.5)."""

    channel = "operator"
    first: Period
    reason: Text
    energy_price: Decimal
    reserve_prices: dict[Name, Decimal] = {}  # by class; one left out is free
    regulation_price: Decimal = Decimal(0)

    def faults(self) -> Iterator[str]:
        prices = (self.energy_price, self.regulation_price, *self.reserve_prices.values())
        if any(abs(price) > 1_000_000 for price in prices):
            yield "a price is beyond 1,000,000"


class MarketResumed(Body, frozen=True, kw_only=True):
    """Runs start again with `first`, on at least an hour's notice (1.2.4.5)."""

    channel = "operator"
    first: Period


class CommunicationsWarned(Spanning, frozen=True, kw_only=True):
    """Trouble in reaching the market, for an advisory (9.3.2.2)."""

    channel = "operator"
    text: Text


class AdvisoryCancelled(Body, frozen=True, kw_only=True):
    """Withdraws a system status or communications advisory (9.3.3)."""

    channel = "operator"
    advisory: Name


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


class PriceRevisionOrdered(Body, frozen=True, kw_only=True):
    """Revises a period's prices (9.3.2B). The fold picks the path that 10.2.3 lays down."""

    channel = "operator"
    period: Period
    reason: Text
    corrections: Corrections | None = None
    rerun_possible: bool = True  # false: the 30-day average (10.2.6)

    def references(self) -> list[Reference]:
        corrections = self.corrections or Corrections()
        return [
            *naming("facility", corrections.facilities_out),
            *naming("line", (*corrections.lines_out, *corrections.line_ratings_mw)),
        ]

    def faults(self) -> Iterator[str]:
        if self.corrections and not self.rerun_possible:
            yield "corrections: need a re-run"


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
