"""The operator's order that what earlier rules decided of a day gives way to today's."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from typing import Annotated

from msgspec import Meta

from openswem.market.events.base import Body, Reference, naming
from openswem.market.prices import Prices
from openswem.market.records import PeriodNumber, Record, SignedMegawatts, Text, has_places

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
        return naming("facility", (name for each in self.periods for name in each.prices.mep))

    def faults(self) -> Iterator[str]:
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
