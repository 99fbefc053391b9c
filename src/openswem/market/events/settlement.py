"""Events that mainly settlement reads: meter readings, contracts, uplift and compensation.

The fold checks each of them, and publishes it for the warehouse.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal
from typing import Annotated, Literal

from msgspec import Meta

from openswem.market.events.base import (
    Body,
    Reference,
    Spanning,
    amount_errors,
    references_to,
    shares_errors,
)
from openswem.market.periods import Period
from openswem.market.records import Name, PeriodNumber, Record, Share, Text

DayOfMwh = Annotated[tuple[Decimal, ...], Meta(min_length=48, max_length=48)]
Grounds = Annotated[str, Meta(min_length=1, max_length=2_000)]
MAX_MWH = Decimal(10_000_000)
MAX_DOLLARS = Decimal(10_000_000_000)


class MeterSeries(Record, frozen=True, kw_only=True):
    """The readings of one meter, for consecutive periods."""

    # A facility's injection (IEQ), or an account's withdrawal (WEQ) or associated load (WPQ).
    quantity: Literal["injection", "withdrawal", "associated_load"]
    subject: Name  # The facility or the account.
    # A value for each period. Null is a missing reading, which is never taken as zero.
    mwh: Annotated[tuple[Decimal | None, ...], Meta(min_length=1, max_length=48)]
    first_period: PeriodNumber = 1  # The period of the first value.
    verified: bool = False  # True if the readings have been checked, however implausible they look.


class MetersRead(Body, frozen=True, kw_only=True):
    """Meter readings for one trading day. A later reading replaces an earlier one."""

    channel = "metering"
    trading_date: date
    series: Annotated[tuple[MeterSeries, ...], Meta(min_length=1, max_length=20_000)]

    def references(self) -> list[Reference]:
        return [
            ("facility" if series.quantity == "injection" else "account", series.subject)
            for series in self.series
        ]

    def errors(self) -> Iterator[str]:
        for series in self.series:
            if series.first_period + len(series.mwh) > 49:
                yield f"{series.subject}: the readings run past period 48"
            yield from amount_errors(
                series.subject, series.mwh, -1_000 * MAX_MWH, 1_000 * MAX_MWH, 6
            )
        slots = Counter(
            (series.quantity, series.subject, number)
            for series in self.series
            for number, mwh in enumerate(series.mwh, series.first_period)
            if mwh is not None
        )
        for (quantity, subject, number), count in slots.items():
            if count > 1:
                yield f"{subject}: there are {count} {quantity} readings for period {number}"


class MeteredAsScheduled(Body, frozen=True, kw_only=True):
    """From a day on, each reading that has not been sent is estimated from the schedule."""

    channel = "operator"
    effective_from: date  # The first trading day to which it applies.
    # Each account's share of the load that is served. They sum to 1.
    load_shares: dict[Name, Share] = {}
    active: bool = True  # If false, real readings are required again.

    def references(self) -> list[Reference]:
        return references_to("account", self.load_shares)

    def errors(self) -> Iterator[str]:
        if self.active:
            yield from shares_errors("load_shares", self.load_shares.values())
        elif self.load_shares:
            yield "load_shares: leave them out when active is false"


class NoLoadDeclared(Body, frozen=True, kw_only=True):
    """From a day on, an account needs no withdrawal readings. Any that are sent still count."""

    channel = "metering"
    effective_from: date  # The first trading day to which it applies.
    account: Name
    active: bool = True  # If false, readings are required again.

    def references(self) -> list[Reference]:
        return [("account", self.account)]


class UntradedPeriodsExcluded(Spanning, frozen=True, kw_only=True):
    """Lets a day be settled without those of these periods that were never traded."""

    channel = "operator"
    reason: Grounds
    active: bool = True  # False withdraws the exclusion.


class DeviationExcused(Spanning, frozen=True, kw_only=True):
    """Excuses a facility from the deviation penalty in these periods."""

    channel = "operator"
    facility: Name
    reason: Grounds
    active: bool = True  # False withdraws the excuse.

    def references(self) -> list[Reference]:
        return [("facility", self.facility)]


class DaysReopened(Body, frozen=True, kw_only=True):
    """The operator's permission to change days that have been traded or finally settled.

    The days are settled again at once, by today's rules. The latest order about a day applies.
    """

    channel = "operator"
    first_day: date
    last_day: date | None = None  # Null: only the first day.
    reason: Grounds  # The statements show it.
    # The last day on which changes are accepted. Null: until they are closed.
    until: date | None = None
    active: bool = True  # False closes the days again.

    def covers(self, day: date) -> bool:
        return self.first_day <= day <= (self.last_day or self.first_day)

    def errors(self) -> Iterator[str]:
        if self.last_day and self.last_day < self.first_day:
            yield f"last_day: {self.last_day} is before the first day, {self.first_day}"
        if not self.reason.strip():
            yield "reason: must not be blank, as the statements will show it"


def reopening_order(orders: Sequence[DaysReopened], day: date, today: date) -> DaysReopened | None:
    """Return the order under which `day` may be changed today, or None if there is none."""
    order = next((each for each in reversed(orders) if each.covers(day)), None)
    return order if order and order.active and today <= (order.until or today) else None


class BilateralContractSet(Body, frozen=True, kw_only=True):
    """The energy that one account sold to another on one day.

    A later event for the same contract and day replaces it.
    """

    channel = "operator"
    contract: Name  # The contract's id.
    seller: Name  # An account.
    buyer: Name  # Another account.
    trading_date: date
    mwh: DayOfMwh  # A value for each of the 48 periods.

    def references(self) -> list[Reference]:
        return references_to("account", (self.seller, self.buyer))

    def errors(self) -> Iterator[str]:
        yield from amount_errors("mwh", self.mwh, 0, MAX_MWH, 6)
        if self.seller == self.buyer:
            yield "buyer: must not be the same as the seller"


class VestingContractSet(Body, frozen=True, kw_only=True):
    """A vesting contract's price and quantities for one day.

    A later event for the same contract and day replaces it.
    """

    channel = "operator"
    contract: Name  # The contract's id.
    holder: Name  # The generator's account.
    counterparty: Name  # The market support licensee's account.
    trading_date: date
    price: Decimal  # In $/MWh.
    mwh: DayOfMwh  # A value for each of the 48 periods.

    def references(self) -> list[Reference]:
        return references_to("account", (self.holder, self.counterparty))

    def errors(self) -> Iterator[str]:
        yield from amount_errors("mwh", self.mwh, 0, MAX_MWH, 6)
        yield from amount_errors("price", [self.price], 0, Decimal(1_000_000), 2)
        if self.holder == self.counterparty:
            yield "counterparty: must not be the same as the holder"


class MonthlyUpliftPlanned(Body, frozen=True, kw_only=True):
    """The inputs to a month's energy uplift charge (MEUC). Send it before the month begins
    trading.
    """

    channel = "operator"
    month: date  # The first day of the month.
    forecast_withdrawal_mwh: Decimal  # The month's forecast load, over which the charge is spread.
    other_payments: Decimal = Decimal(0)  # Dollars to recover, in addition to compensation.

    def errors(self) -> Iterator[str]:
        if self.month.day != 1:
            yield "month: must be the first day of a month"
        mwh = [self.forecast_withdrawal_mwh]
        yield from amount_errors("forecast_withdrawal_mwh", mwh, 1, 100 * MAX_MWH, 6)
        yield from amount_errors("other_payments", [self.other_payments], 0, MAX_DOLLARS, 2)


class TripHistoryDeclared(Body, frozen=True, kw_only=True):
    """A facility's trips from before the journal began, for its probability of failure.

    The record counts for a year after `until`.
    """

    channel = "pso"
    facility: Name
    until: date  # The last day that the record covers.
    trips: Annotated[int, Meta(ge=0, le=17_568)]  # The number of forced outages.
    # The number of periods in which it ran, up to a leap year's.
    running_periods: Annotated[int, Meta(ge=1, le=17_568)]

    def references(self) -> list[Reference]:
        return [("facility", self.facility)]


class CompensationClaimed(Body, frozen=True, kw_only=True):
    """A claim for a loss under the price cap (3.11B.1), or from a revised price (10.2.10)."""

    channel = "operator"
    claim: Name  # The claim's id, which can be used only once.
    facility: Name
    first: Period  # The first period of the claim.
    last: Period  # The last period, inclusive.
    cause: Literal["price_cap", "price_revision"]
    # The dollars that a price cap claim proposes. For a revised price, Appendix 6M sets the amount.
    amount: Decimal | None = None
    grounds: Text = ""

    def errors(self) -> Iterator[str]:
        if self.last < self.first:
            yield "last: must not be before first"
        if (self.amount is None) == (self.cause == "price_cap"):
            yield "amount: a price cap claim must propose an amount, and other claims must not"
        yield from amount_errors("amount", [self.amount], 0, MAX_DOLLARS, 2)

    def references(self) -> list[Reference]:
        return [("facility", self.facility)]


class CompensationAwarded(Body, frozen=True, kw_only=True):
    """The Authority's decision on a price cap claim."""

    channel = "operator"
    claim: Name  # The claim's id.
    amount: Decimal  # In dollars.

    def errors(self) -> Iterator[str]:
        return amount_errors("amount", [self.amount], 0, MAX_DOLLARS, 2)


SettlementFact = (
    MetersRead
    | MeteredAsScheduled
    | NoLoadDeclared
    | UntradedPeriodsExcluded
    | DeviationExcused
    | DaysReopened
    | BilateralContractSet
    | VestingContractSet
    | MonthlyUpliftPlanned
    | TripHistoryDeclared
    | CompensationClaimed
    | CompensationAwarded
)
