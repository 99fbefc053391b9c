"""The routes of the Analysis page: prices, generation and scenarios over any span of days.

Prices are public, and are either the market's own or EMC's as imported. Generation reveals
schedules, so it is never published (9.2.3). Scenarios hold every account's money, so only the
operator sees them.
"""

from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Literal

import polars as pl
from fastapi import Depends, Query
from msgspec import Struct

from openswem.market.periods import DaySpan
from openswem.warehouse.sql import ALL_DAYS, query
from swem.console.api.parameters import AnyDays, Whose
from swem.console.api.reports import TitledFigure, TitledTable
from swem.console.http.access import EVERYONE, OPERATOR, PARTICIPANT, PSO
from swem.console.http.responses import Rows
from swem.console.http.routing import Routes
from swem.console.lookups.span_totals import (
    SOLAR,
    Every,
    as_registered,
    output_totals,
    price_summary,
    registrations,
)
from swem.console.reading import mirrors
from swem.console.reading.served_market import (
    DataDirectory,
    MaybeServed,
    Served,
    ServedMarket,
    require_market,
)
from swem.simulating.results.comparison import load_comparison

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
    """The days for which the data directory holds one source's prices."""

    source: Source
    first_day: date
    last_day: date
    periods: int


class PriceSpan(Struct):
    """The USEP and the demand over one period, day, month or year. Means are over its periods."""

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
    """The prices of the source and the days that a request names."""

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
    """The periods of a span, the highest price first"""
    prices = history.prices().drop_nulls("usep")
    return Rows.of_frame(PeakRow, prices.sort(-pl.col("usep"), "trading_date", "period"))


def _prices(source: Source, served: ServedMarket | None, data: Path, days: DaySpan) -> pl.DataFrame:
    if source == "emc":
        return query(data, _EMC_PRICES, days)
    return require_market(served).mirror(mirrors.PRICES, days)


Grouping = Literal["technology", "participant", "facility"]


class GenerationRow(Struct):
    """The energy that one technology, participant or facility was scheduled for in real time."""

    name: str
    mwh: float
    share: float | None
    peak_mw: float
    charged_mwh: float


class StorageRow(Struct):
    """A storage facility over one period. Its schedule is negative while it charges."""

    trading_date: date
    period: int
    facility: str
    mw: float
    start_state_of_charge: float
    state_of_charge: float
    stored_mwh: float


@dataclass(frozen=True)
class Fleet:
    """The facilities that the caller may see. A participant sees those that it owned on each
    day.
    """

    served: Served
    days: AnyDays
    participant: Whose

    def rows(self, mirrored: mirrors.Mirrored) -> pl.DataFrame:
        with self.served.market.current() as state:
            registered = registrations(state.standing)
        rows = self.served.mirror(mirrored, self.days)
        if self.participant is None:
            return as_registered(rows, registered)
        ever_own = registered.filter(participant=self.participant)["facility"].to_list()
        rows = rows.filter(pl.col("facility").is_in(ever_own))
        return as_registered(rows, registered).filter(participant=self.participant)

    def periods(self) -> pl.DataFrame:
        return self.served.mirror(mirrors.PRICES, self.days)

    def energy(self, by: Grouping) -> pl.DataFrame:
        """Return each period's scheduled MW, with the name of its group.

        Solar that is netted off the load has no schedule. Its forecast is added instead, but only
        when the whole market is grouped by technology.
        """
        energy = self.rows(mirrors.ENERGY).select("trading_date", "period", "mw", name=by)
        if self.participant is not None or by != "technology":
            return energy
        sunny = self.periods().filter(pl.col("solar_mw") > 0)
        solar = sunny.select("trading_date", "period", mw="solar_mw", name=pl.lit(SOLAR))
        return pl.concat([energy, solar])


Visible = Annotated[Fleet, Depends()]
By = Annotated[Grouping, Query(description="What to group the facilities by.")]


@routes.get("/generation", PARTICIPANT | PSO | OPERATOR)
def generation(fleet: Visible, by: By = "technology") -> Rows[GenerationRow]:
    """Scheduled energy over any span of days, the largest first"""
    return Rows.of_frame(GenerationRow, output_totals(fleet.energy(by)))


@routes.get("/state-of-charge", PARTICIPANT | PSO | OPERATOR)
def state_of_charge(fleet: Visible) -> Rows[StorageRow]:
    """Each storage facility's state of charge before and after each real-time schedule"""
    held = fleet.rows(mirrors.STORAGE).sort("trading_date", "period", "facility")
    return Rows.of_frame(StorageRow, held)


class Findings(Struct):
    """The comparison of a simulation's scenarios. It is empty if there are none."""

    summary: list[str]
    charts: list[TitledFigure]
    tables: list[TitledTable]


@routes.get("/scenarios", OPERATOR)
def scenarios(data: DataDirectory) -> Findings:
    """The scenarios of a simulated market, side by side"""
    if (comparison := load_comparison(data)) is None:
        return Findings([], [], [])
    report = comparison.report()
    charts = list(map(TitledFigure.of, report.charts))
    tables = list(map(TitledTable.of, report.tables))
    return Findings(list(report.summary), charts, tables)
