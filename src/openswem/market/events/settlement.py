"""Facts that only settlement reads. The fold checks them and passes them on."""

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
    """MWh for consecutive periods. Null is no reading, which is never taken as zero."""

    # Injection (IEQ) is a facility's; withdrawal (WEQ) and associated load (WPQ) an account's.
    quantity: Literal["injection", "withdrawal", "associated_load"]
    subject: Name
    mwh: Annotated[tuple[Decimal | None, ...], Meta(min_length=1, max_length=48)]
    first_period: PeriodNumber = 1
    verified: bool = False  # checked and true, however implausible it looks


class MetersRead(Body, frozen=True, kw_only=True):
    """Meter readings of one trading day. A later reading replaces an earlier one."""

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
                yield f"{subject}: {count} {quantity} readings for period {number}"


class MeteredAsScheduled(Body, frozen=True, kw_only=True):
    """From this day on, the schedule stands in for each reading that has not been sent."""

    channel = "operator"
    effective_from: date
    load_shares: dict[Name, Share] = {}  # by account: its share of the load served
    active: bool = True  # false: real readings are due again

    def references(self) -> list[Reference]:
        return references_to("account", self.load_shares)

    def errors(self) -> Iterator[str]:
        if self.active:
            yield from shares_errors("load_shares", self.load_shares.values())
        elif self.load_shares:
            yield "load_shares: leave them out when active is false"


class NoLoadDeclared(Body, frozen=True, kw_only=True):
    """From this day on, an account owes no withdrawal readings. Any that come still count."""

    channel = "metering"
    effective_from: date
    account: Name
    active: bool = True  # false: readings are due again

    def references(self) -> list[Reference]:
        return [("account", self.account)]


class UntradedPeriodsExcluded(Spanning, frozen=True, kw_only=True):
    """Periods that were never traded, and that their days' statements are to go without."""

    channel = "operator"
    reason: Grounds
    active: bool = True


class DeviationExcused(Spanning, frozen=True, kw_only=True):
    """A facility pays no deviation penalty for these periods."""

    channel = "operator"
    facility: Name
    reason: Grounds
    active: bool = True

    def references(self) -> list[Reference]:
        return [("facility", self.facility)]


class DaysReopened(Body, frozen=True, kw_only=True):
    """The operator's order that days may change after their final statements, and why.

    They are settled again at once, by today's rules. The latest order about a day holds.
    """

    channel = "operator"
    first_day: date
    last_day: date | None = None  # None: the first day alone
    reason: Grounds
    until: date | None = None  # the last day on which changes are taken; None: until closed
    active: bool = True  # false: closes them again

    def covers(self, day: date) -> bool:
        return self.first_day <= day <= (self.last_day or self.first_day)

    def errors(self) -> Iterator[str]:
        if self.last_day and self.last_day < self.first_day:
            yield f"last_day: {self.last_day} is before the first, {self.first_day}"
        if not self.reason.strip():
            yield "reason: say why, as the statements will show it"


def reopening_order(orders: Sequence[DaysReopened], day: date, today: date) -> DaysReopened | None:
    """The order that holds the day open, if any does."""
    order = next((each for each in reversed(orders) if each.covers(day)), None)
    return order if order and order.active and today <= (order.until or today) else None


class BilateralContractSet(Body, frozen=True, kw_only=True):
    """Energy that one account sold another on one day. The same contract and day replaces it."""

    channel = "operator"
    contract: Name
    seller: Name
    buyer: Name
    trading_date: date
    mwh: DayOfMwh

    def references(self) -> list[Reference]:
        return references_to("account", (self.seller, self.buyer))

    def errors(self) -> Iterator[str]:
        yield from amount_errors("mwh", self.mwh, 0, MAX_MWH, 6)
        if self.seller == self.buyer:
            yield "buyer: the same as the seller"


class VestingContractSet(Body, frozen=True, kw_only=True):
    """A vesting contract's price and quantities for one day."""

    channel = "operator"
    contract: Name
    holder: Name
    counterparty: Name  # the market support licensee's account
    trading_date: date
    price: Decimal
    mwh: DayOfMwh

    def references(self) -> list[Reference]:
        return references_to("account", (self.holder, self.counterparty))

    def errors(self) -> Iterator[str]:
        yield from amount_errors("mwh", self.mwh, 0, MAX_MWH, 6)
        yield from amount_errors("price", [self.price], 0, Decimal(1_000_000), 2)
        if self.holder == self.counterparty:
            yield "counterparty: the same as the holder"


class MonthlyUpliftPlanned(Body, frozen=True, kw_only=True):
    """What MEUC for a month is set from, sent before the month."""

    channel = "operator"
    month: date  # its first day
    forecast_withdrawal_mwh: Decimal
    other_payments: Decimal = Decimal(0)

    def errors(self) -> Iterator[str]:
        if self.month.day != 1:
            yield "month: give its first day"
        mwh = [self.forecast_withdrawal_mwh]
        yield from amount_errors("forecast_withdrawal_mwh", mwh, 1, 100 * MAX_MWH, 6)
        yield from amount_errors("other_payments", [self.other_payments], 0, MAX_DOLLARS, 2)


class TripHistoryDeclared(Body, frozen=True, kw_only=True):
    """A facility's record from before the journal began. It counts for a year after `until`."""

    channel = "pso"
    facility: Name
    until: date
    trips: Annotated[int, Meta(ge=0, le=17_568)]
    running_periods: Annotated[int, Meta(ge=1, le=17_568)]  # a leap year's half hours

    def references(self) -> list[Reference]:
        return [("facility", self.facility)]


class CompensationClaimed(Body, frozen=True, kw_only=True):
    """A claim for a loss under the price cap (3.11B.1), or from a revised price (10.2.10)."""

    channel = "operator"
    claim: Name
    facility: Name
    first: Period
    last: Period
    cause: Literal["price_cap", "price_revision"]
    amount: Decimal | None = None  # proposed, under the price cap; Appendix 6M fixes the other
    grounds: Text = ""

    def errors(self) -> Iterator[str]:
        if self.last < self.first:
            yield "last: before first"
        if (self.amount is None) == (self.cause == "price_cap"):
            yield "amount: a price cap claim proposes one, and no other claim does"
        yield from amount_errors("amount", [self.amount], 0, MAX_DOLLARS, 2)

    def references(self) -> list[Reference]:
        return [("facility", self.facility)]


class CompensationAwarded(Body, frozen=True, kw_only=True):
    """The amount that the Authority decided on a price cap claim."""

    channel = "operator"
    claim: Name
    amount: Decimal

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
