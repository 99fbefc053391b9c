"""A battery's revenue: by way of trading, product and month."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from openswem.faults import BadInput
from swem.operating.dates import DayLike, as_day
from swem.readers.tables.text import counted
from swem.reports import Chart, Panels, Report, Table, period_start
from swem.studies.battery.asset import SERVICES, Battery, Prices, Schedule
from swem.studies.published import WHEN, Days

if TYPE_CHECKING:
    import plotly.graph_objects as go

WAYS = {
    "foresight": "knowing every price",
    "forecast": "offering from what was known at gate closure",
    "in_market": "knowing every supply curve, but moving the prices",
}
BEST_DAYS = 10
CAVEAT = (
    "`in_market` rests on a calibrated market, whose slope is an estimate: real trips "
    "moved USEP as a curve four times as steep would, and planned outages hardly moved it. "
    "The storage rules are as reported, not checked. Revenue is before fees, reserve and "
    "regulation charges, and capital."
)
PRICE_TAKING = (
    "`foresight` and `forecast` are price-taking. The markets for reserve and regulation are "
    "small, so for a battery of more than about 10 MW, `in_market` is the better guide to them."
)
_MONEY = ["energy", *SERVICES, "wear", "revenue"]
_KEY = ["mw", "mwh", "way"]


def accounts(
    days: Days, battery: Battery, way: str, schedule: Schedule, prices: Prices
) -> pl.DataFrame:
    """Each period's schedule and money. Charging pays the same price that discharging earns."""
    mw, services_mw = schedule.energy_mw, np.moveaxis(schedule.services_mw, -1, 0)
    drawn_mwh = battery.drawn_mwh(mw)
    money = schedule.money(battery, prices)
    periods = days.frame(
        usep=prices.energy,
        energy_mw=mw,
        **{f"{name}_mw": sold for name, sold in zip(SERVICES, services_mw, strict=True)},
        stored_mwh=(-drawn_mwh.cumsum()).round(6) + 0.0,
        cycles=np.maximum(drawn_mwh, 0) / battery.mwh,
        **dict(zip(_MONEY, [*money, money.sum(axis=0)], strict=True)),
        **{f"{name}_price": prices.services[..., at] for at, name in enumerate(SERVICES)},
    )
    size = pl.lit(battery.mw).alias("mw"), pl.lit(battery.mwh).alias("mwh")
    return periods.select(*size, pl.lit(way).alias("way"), pl.all())


@dataclass(frozen=True)
class BatteryValuation:
    periods: pl.DataFrame  # for each size and way; `stored_mwh` is at the end, and money in $
    sells_services: bool
    notes: tuple[str, ...]
    read: tuple[str, ...]  # what was understood of the files

    @property
    def revenue(self) -> dict[str, float]:
        """Of the first size, by way, in $ after wear."""
        return dict(self._first(self.totals).select("way", "revenue").iter_rows())

    @property
    def caveats(self) -> list[str]:
        """What every valuation must say, and then this one's notes."""
        return [CAVEAT, *[PRICE_TAKING] * self.sells_services, *self.notes]

    @cached_property
    def totals(self) -> pl.DataFrame:
        """A row for each size and way."""
        days, revenue = self._summed("trading_date"), pl.col("revenue")
        share = pl.when(revenue.sum() > 0.005).then(revenue.top_k(BEST_DAYS).sum() / revenue.sum())
        return days.group_by(_KEY, maintain_order=True).agg(
            pl.col(*_MONEY, "cycles").sum().round(2), share_of_ten_best_days=share.round(4)
        )

    @cached_property
    def months(self) -> pl.DataFrame:
        month = pl.col("trading_date").dt.strftime("%Y-%m").alias("month")
        return self._summed(month).with_columns(pl.col(*_MONEY, "cycles").round(2))

    @property
    def sizes(self) -> pl.DataFrame:
        """A row for each size, with the revenue of each way."""
        return self.totals.pivot("way", index=["mw", "mwh"], values="revenue")

    @property
    def per_mw(self) -> pl.DataFrame:
        """A row for each size, with the revenue of each way in $ for each MW of the battery."""
        return self.sizes.with_columns((pl.col(list(WAYS)) / pl.col("mw")).round(2))

    def report(self, week: DayLike | None = None) -> Report:
        """`week` is the first of the seven days plotted: by default, the best with foresight."""
        by_month = self._first(self.months).pivot("way", index="month", values="revenue")
        charts: list[Chart | Panels] = [
            Chart("Revenue", by_month, "month", {way: way for way in WAYS}, "$", kind="bar"),
            self._week(as_day(week, "week") or self._best_week()),
        ]
        if self.per_mw.height > 1:
            charts.append(self._by_size())
        totals = self.totals
        unused = [name for name in (*SERVICES, "wear") if not totals[name].abs().sum()]
        tables = [
            Table("sizes", "Revenue by size, $", self.sizes),
            Table("per_mw", "Revenue per MW, $", self.per_mw),
            Table("totals", "By product, $", totals.drop(unused)),
            Table("months", "By month, $", self.months.drop(unused)),
            Table("periods", "Periods", self.periods),
        ]
        return Report("What a battery would have earned", list(self._summary()), charts, tables)

    def plot(self, week: DayLike | None = None) -> "go.Figure":
        return self.report(week).figure()

    def _summary(self) -> Iterator[str]:
        days, first = self.periods["trading_date"], self._first(self.totals)
        yield (
            f"A battery of {first['mw'][0]:,g} MW and {first['mwh'][0]:,g} MWh, in "
            f"{counted(days.n_unique(), 'day')} from {days[0]} to {days[-1]}, earns:"
        )
        for way, revenue, cycles in first.select("way", "revenue", "cycles").iter_rows():
            yield (
                f"{way}: ${revenue:z,.0f} in {cycles:,.1f} cycles, or "
                f"${revenue / first['mw'][0]:z,.0f} per MW, {WAYS[way]}."
            )
        yield from (*self.caveats, *self.read)

    def _by_size(self) -> Chart:
        rows = self.per_mw.sort("mw", "mwh")
        sizes = [f"{mw:,g} MW, {mwh:,g} MWh" for mw, mwh in rows.select("mw", "mwh").iter_rows()]
        labelled, ways = rows.with_columns(size=pl.Series(sizes)), {way: way for way in WAYS}
        return Chart("Revenue per MW against size", labelled, "size", ways, "$/MW", kind="bar")

    def _summed(self, span: str | pl.Expr) -> pl.DataFrame:
        groups = self.periods.group_by(*_KEY, span, maintain_order=True)
        return groups.agg(pl.sum(*_MONEY, "cycles"))

    def _first(self, frame: pl.DataFrame) -> pl.DataFrame:
        return frame.filter(mw=self.periods["mw"][0], mwh=self.periods["mwh"][0])

    def _best_week(self) -> date:
        days = self._first(self._summed("trading_date")).filter(way="foresight")
        weeks = days.rolling("trading_date", period="7d", offset="0d", closed="left")
        best: date = weeks.agg(pl.sum("revenue")).sort("revenue", maintain_order=True)[-1, 0]
        return best

    def _week(self, first: date) -> Panels:
        days = self.periods["trading_date"]
        week = self._first(self.periods.filter(days.is_between(first, first + timedelta(6))))
        if week.is_empty():
            raise BadInput(f"the week from {first} is not in the files: {days[0]} to {days[-1]}")

        def chart(title: str, column: str, names: dict[str, str], unit: str) -> Chart:
            wide = week.pivot("way", index=WHEN, values=column).with_columns(start=period_start())
            return Chart(title, wide, "start", names, unit, kind="step")

        ways = {way: way for way in WAYS}
        prices = {"foresight": "Published", "in_market": "With the battery in the market"}
        charts = [
            chart("USEP", "usep", prices, "$/MWh"),
            chart("Energy schedule (charging is negative)", "energy_mw", ways, "MW"),
            chart("Stored at the end of the period", "stored_mwh", ways, "MWh"),
        ]
        if self.sells_services:
            charts += [
                chart(name.replace("_", " ").capitalize(), f"{name}_mw", ways, "MW")
                for name in SERVICES
            ]
        return Panels(f"The week from {first}", charts)
