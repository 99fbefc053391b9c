"""Prices over any span of days: the market's own, or EMC's as imported."""

from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Literal

import polars as pl
from fastapi import Depends, Query
from msgspec import Struct

from openswem.market.periods import DaySpan
from openswem.warehouse.sql import ALL_DAYS, query
from swem.console.api.parameters import AnyDays
from swem.console.http.callers import EVERYONE
from swem.console.http.paging import Rows
from swem.console.http.routes import Routes
from swem.console.reading import mirrors
from swem.console.reading.market import DataDirectory, MaybeServed, ServedMarket, require_market
from swem.studies.lookups.history import Every, price_summary

Source = Literal["market", "emc"]
routes = Routes("History")

_EMC_PRICES = """
    SELECT trading_date, period, usep::DOUBLE AS usep, demand_mw::DOUBLE AS demand_mw,
        tpc_applied AS tpc_active
    FROM emc_usep WHERE trading_date BETWEEN ? AND ?
"""
_EMC_SERVICES = """
    SELECT trading_date, period, service, price::DOUBLE AS price FROM (
        SELECT trading_date, period, 'regulation' AS service, price FROM emc_mfp
        UNION ALL SELECT trading_date, period, 'reserve:' || reserve_group, price FROM emc_mrp
    ) WHERE trading_date BETWEEN ? AND ?
"""


class SourceRow(Struct):
    """Prices that the data directory holds."""

    source: Source
    first_day: date
    last_day: date
    periods: int


class PriceSpan(Struct):
    """The USEP and the demand over one period, day, month or year. Means are of its periods."""

    start: datetime
    first_day: date
    last_day: date
    periods: int
    usep: float
    load_weighted_usep: float | None
    lowest_usep: float
    highest_usep: float
    demand_mw: float | None
    lowest_demand_mw: float | None
    highest_demand_mw: float | None
    capped_periods: int


class PeakRow(Struct):
    """One period's price and demand."""

    trading_date: date
    period: int
    usep: float
    demand_mw: float | None
    tpc_active: bool | None


@dataclass(frozen=True)
class History:
    served: MaybeServed
    data: DataDirectory
    days: AnyDays
    source: Annotated[
        Source, Query(description="The market's own prices, or EMC's from `swem import`.")
    ] = "market"

    def prices(self) -> pl.DataFrame:
        return _prices(self.source, self.served, self.data, self.days)

    def service_prices(self) -> pl.DataFrame:
        if self.source == "emc":
            return query(self.data, _EMC_SERVICES, self.days)
        return require_market(self.served).mirror(mirrors.SERVICE_PRICES, self.days)


Chosen = Annotated[History, Depends()]


@routes.get("/price-sources", EVERYONE)
def price_sources(served: MaybeServed, data: DataDirectory) -> Rows[SourceRow]:
    """Whose prices the data directory holds, and for which days"""
    sources: list[Source] = ["market", "emc"] if served else ["emc"]
    held = {each: _prices(each, served, data, ALL_DAYS)["trading_date"].sort() for each in sources}
    return Rows.of(
        SourceRow(source, days[0], days[-1], len(days))
        for source, days in held.items()
        if len(days)
    )


@routes.get("/price-history", EVERYONE)
def price_history(
    history: Chosen,
    every: Annotated[Every, Query(description="What each row covers.")] = "day",
) -> Rows[PriceSpan]:
    """The mean, lowest and highest USEP and demand, by period, day, month or year"""
    return Rows.of_frame(PriceSpan, price_summary(history.prices(), every))


@routes.get("/price-peaks", EVERYONE)
def price_peaks(history: Chosen) -> Rows[PeakRow]:
    """The periods of a span, the dearest first"""
    prices = history.prices().drop_nulls("usep")
    return Rows.of_frame(PeakRow, prices.sort(-pl.col("usep"), "trading_date", "period"))


def _prices(source: Source, served: ServedMarket | None, data: Path, days: DaySpan) -> pl.DataFrame:
    if source == "emc":
        return query(data, _EMC_PRICES, days)
    return require_market(served).mirror(mirrors.PRICES, days)
