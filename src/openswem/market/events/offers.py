"""Offers and bids as submitted (Chapter 6, section 5). Amounts are decimals, kept as written."""

from datetime import date
from decimal import Decimal
from typing import Annotated, Literal

from msgspec import Meta

from openswem.market.events.base import Body
from openswem.market.periods import ALL_PERIODS, Period, weekday_of
from openswem.market.records import WEEKDAYS, Name, Record, Weekday

Product = Literal["energy", "reserve", "regulation", "bid"]
MAX_OFFERS_PER_EVENT = 20_000


class Pair(Record, frozen=True, kw_only=False):
    price: Decimal
    mw: Decimal  # negative in a storage facility's charging pairs (5.2B)


class Offer(Record, frozen=True, kw_only=True):
    """One offer, or bid, repeated over some periods of one date or of some weekdays.

    The types are loose on purpose: a broken rule of form gets a receipt that names its clause.
    """

    facility: Name
    product: Product
    kind: Literal["standing", "variation"]
    pairs: Annotated[tuple[Pair, ...], Meta(max_length=100)]
    reserve_class: Name | None = None
    trading_date: date | None = None  # a variation's day
    weekdays: Annotated[tuple[Weekday, ...], Meta(max_length=7)] | None = None  # None: all seven
    periods: Annotated[tuple[int, ...], Meta(max_length=48)] | None = None  # None: all 48
    capacity_mw: Decimal | None = None  # 5.2.2.5
    total_load_mw: Decimal | None = None  # 5.2A.2.4
    ramp_up_mw_per_min: Decimal | None = None
    ramp_down_mw_per_min: Decimal | None = None
    proportion: Decimal | None = None  # 5.3.2.6
    effective_from: date | None = None  # a standing offer's first day, if not at once (5.1.7)
    strategy: Name | None = None  # set by a built-in bidder, which replaces only its own offers

    @property
    def service(self) -> str:
        return service_name(self.product, self.reserve_class)

    @property
    def period_numbers(self) -> tuple[int, ...]:
        return ALL_PERIODS if self.periods is None else self.periods

    @property
    def standing_weekdays(self) -> tuple[Weekday, ...]:
        return WEEKDAYS if self.weekdays is None else self.weekdays

    def names(self, period: Period) -> bool:
        day = period.trading_date
        if self.trading_date:
            return day == self.trading_date and period.number in self.period_numbers
        return weekday_of(day) in self.standing_weekdays and period.number in self.period_numbers

    @property
    def total_mw(self) -> Decimal:
        """Charging is left out."""
        return sum((pair.mw for pair in self.pairs if pair.mw > 0), Decimal(0))

    @property
    def charge_mw(self) -> Decimal:
        return sum((-pair.mw for pair in self.pairs if pair.mw < 0), Decimal(0))


def service_name(product: Product, reserve_class: str | None = None) -> str:
    """`energy`, `regulation`, `bid`, or `reserve:` and the class."""
    return f"reserve:{reserve_class}" if product == "reserve" else product


class Submission(Body, frozen=True, kw_only=True):
    offers: Annotated[tuple[Offer, ...], Meta(min_length=1, max_length=MAX_OFFERS_PER_EVENT)]


class OffersSubmitted(Submission, frozen=True, kw_only=True):
    """Energy, reserve and regulation offers. Each gets a receipt of its own."""

    channel = "offers"


class BidsSubmitted(Submission, frozen=True, kw_only=True):
    """Restricted energy bids. Each gets a receipt of its own."""

    channel = "bids"
