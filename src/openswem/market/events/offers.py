"""Offers and bids as participants submit them (Chapter 6, section 5).

Amounts are decimals, and are stored exactly as they were written. `offers.offer_checks` checks them
against the rules.
"""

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
    """One price-quantity pair of an offer or a bid.

    Attributes
    ----------
    price
        The price, in $/MWh.
    mw
        The quantity, in MW. It is negative in a storage facility's charging pairs (5.2B).

    Examples
    --------
    >>> from decimal import Decimal
    >>> pair = swem.Pair(Decimal("95.50"), Decimal(200))
    >>> pair.price * pair.mw
    Decimal('19100.00')
    """

    price: Decimal
    mw: Decimal


class Offer(Record, frozen=True, kw_only=True):
    """An offer or a bid of one facility, for some periods of one date or of some weekdays.

    Making an offer checks little, on purpose. The market checks it when it is submitted, and its
    receipt names the clause of each rule that it breaks.

    Attributes
    ----------
    facility
        The id of the facility.
    product
        `energy`, `reserve` or `regulation`; or `bid`, for a load's bid.
    kind
        `standing`, which repeats every week, or `variation`, which is for one date.
    pairs
        The price-quantity pairs, in rising order of price or, for a bid, in falling order.
    reserve_class
        The class of a reserve offer, such as `primary`.
    trading_date
        The date of an offer variation.
    weekdays
        The days of a standing offer, from `mon` to `sun`. By default, all seven.
    periods
        The numbers of its periods, from 1 to 48. By default, all of them.
    capacity_mw
        In an energy offer, the most MW of energy, reserve and regulation together (5.2.2.5).
    total_load_mw
        In a bid, the facility's whole load in MW, curtailable or not (5.2A.2.4).
    ramp_up_mw_per_min
        In an energy offer or a bid, how fast the facility can ramp up, in MW a minute.
    ramp_down_mw_per_min
        The same for ramping down.
    proportion
        In a generator's reserve offer, the most MW of reserve for each MW of energy (5.3.2.6).
    effective_from
        The first day of a standing offer. By default, the first day that is possible (5.1.7).
    strategy
        The built-in bidder that made the offer, if one did. Such a bidder replaces only its own.

    Examples
    --------
    >>> from decimal import Decimal
    >>> pairs = swem.Pair(Decimal(95), Decimal(200)), swem.Pair(Decimal(140), Decimal(100))
    >>> offer = swem.Offer(facility="TEAK-1", product="energy", kind="standing", pairs=pairs)
    >>> offer.total_mw, len(offer.period_numbers)
    (Decimal('300'), 48)
    """

    facility: Name
    product: Product
    kind: Literal["standing", "variation"]
    pairs: Annotated[tuple[Pair, ...], Meta(max_length=100)]
    reserve_class: Name | None = None
    trading_date: date | None = None
    weekdays: Annotated[tuple[Weekday, ...], Meta(max_length=7)] | None = None
    periods: Annotated[tuple[int, ...], Meta(max_length=48)] | None = None
    capacity_mw: Decimal | None = None
    total_load_mw: Decimal | None = None
    ramp_up_mw_per_min: Decimal | None = None
    ramp_down_mw_per_min: Decimal | None = None
    proportion: Decimal | None = None
    effective_from: date | None = None
    strategy: Name | None = None

    @property
    def service(self) -> str:
        """What is offered: `energy`, `regulation`, `bid`, or `reserve:` followed by the class."""
        return service_name(self.product, self.reserve_class)

    @property
    def period_numbers(self) -> tuple[int, ...]:
        """The numbers of the periods that the offer covers, with the default filled in."""
        return ALL_PERIODS if self.periods is None else self.periods

    @property
    def standing_weekdays(self) -> tuple[Weekday, ...]:
        """The weekdays that a standing offer covers, with the default filled in."""
        return WEEKDAYS if self.weekdays is None else self.weekdays

    def names(self, period: Period) -> bool:
        """Return whether the offer covers a period, by its date or weekday and its number.

        Parameters
        ----------
        period
            The period, with its `trading_date` and its `number`.

        Returns
        -------
        bool
            True if the offer covers it. `effective_from` is not considered.
        """
        day = period.trading_date
        if self.trading_date:
            return day == self.trading_date and period.number in self.period_numbers
        return weekday_of(day) in self.standing_weekdays and period.number in self.period_numbers

    @property
    def total_mw(self) -> Decimal:
        """The sum of the pairs' quantities in MW, leaving out a storage facility's charging."""
        return sum((pair.mw for pair in self.pairs if pair.mw > 0), Decimal(0))

    @property
    def charge_mw(self) -> Decimal:
        """The sum of a storage facility's charging quantities, in MW, as a positive number."""
        return sum((-pair.mw for pair in self.pairs if pair.mw < 0), Decimal(0))


def service_name(product: Product, reserve_class: str | None = None) -> str:
    """Return `energy`, `regulation`, `bid`, or `reserve:` followed by the class."""
    return f"reserve:{reserve_class}" if product == "reserve" else product


class Submission(Body, frozen=True, kw_only=True):
    """A participant's offers or bids, each of which is accepted or rejected separately."""

    offers: Annotated[tuple[Offer, ...], Meta(min_length=1, max_length=MAX_OFFERS_PER_EVENT)]


class OffersSubmitted(Submission, frozen=True, kw_only=True):
    """A participant's energy, reserve and regulation offers. Each gets its own receipt."""

    channel = "offers"


class BidsSubmitted(Submission, frozen=True, kw_only=True):
    """A participant's bids for its loads (restricted energy bids). Each gets its own receipt."""

    channel = "bids"
