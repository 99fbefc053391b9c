"""Facts that only settlement reads. The fold checks them and passes them on."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from typing import Annotated, Literal

from msgspec import Meta

from openswem.market.events.base import Body, Reference, naming
from openswem.market.periods import Period
from openswem.market.records import Name, PeriodNumber, Record, Text

DayOfMwh = Annotated[tuple[Decimal, ...], Meta(min_length=48, max_length=48)]


class MeterSeries(Record, frozen=True, kw_only=True):
    """MWh for consecutive periods. Null is no reading, which is never taken as zero."""

    # Injection (IEQ) is a facility's; withdrawal (WEQ) and associated load (WPQ) an account's.
    quantity: Literal["injection", "withdrawal", "associated_load"]
    subject: Name
    mwh: Annotated[tuple[Decimal | None, ...], Meta(min_length=1, max_length=48)]
    first_period: PeriodNumber = 1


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

    def faults(self) -> Iterator[str]:
        for series in self.series:
            if series.first_period + len(series.mwh) > 49:
                yield f"{series.subject}: the readings run past period 48"


class BilateralContractSet(Body, frozen=True, kw_only=True):
    """Energy that one account sold another on one day. The same contract and day replaces it."""

    channel = "operator"
    contract: Name
    seller: Name
    buyer: Name
    trading_date: date
    mwh: DayOfMwh

    def references(self) -> list[Reference]:
        return naming("account", (self.seller, self.buyer))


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
        return naming("account", (self.holder, self.counterparty))


class MonthlyUpliftPlanned(Body, frozen=True, kw_only=True):
    """What MEUC for a month is set from, sent before the month."""

    channel = "operator"
    month: date  # its first day
    forecast_withdrawal_mwh: Decimal
    other_payments: Decimal = Decimal(0)


class CompensationClaimed(Body, frozen=True, kw_only=True):
    """A claim for costs not recovered under the temporary price cap (3.11B.1)."""

    channel = "operator"
    claim: Name
    facility: Name
    first: Period
    last: Period
    amount: Decimal
    grounds: Text = ""

    def references(self) -> list[Reference]:
        return [("facility", self.facility)]


class CompensationAwarded(Body, frozen=True, kw_only=True):
    """The amount that the Authority decided on a claim."""

    channel = "operator"
    claim: Name
    amount: Decimal


SettlementFact = (
    MetersRead
    | BilateralContractSet
    | VestingContractSet
    | MonthlyUpliftPlanned
    | CompensationClaimed
    | CompensationAwarded
)
