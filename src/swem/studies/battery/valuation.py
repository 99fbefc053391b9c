"""Runs a battery valuation, and reports its revenue by way of trading, product and month.

`value_battery` reads the prices, and trades each size of battery on them in the three ways.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from openswem.faults import BadInput
from openswem.warehouse.emc_store import MFP, MRP, OFFER_STACKS, USEP, WEP
from swem.operating.dates import DayLike, as_day
from swem.readers.emc.merging import Sources
from swem.readers.tables import ReadOptions
from swem.readers.tables.text import count_of
from swem.reports import Chart, Panels, Report, Table, period_start
from swem.studies.battery.asset import REQUIREMENTS_MW, SERVICES, Battery, Prices, Schedule
from swem.studies.battery.forecast_trading import Outlook, outlooks, trade_on_forecasts
from swem.studies.battery.foresight import trade_with_foresight
from swem.studies.battery.in_market import Market
from swem.studies.calibration.supply import Supply
from swem.studies.price_cap_replay import cap_inputs
from swem.studies.price_curves import History
from swem.studies.price_grids import WHEN, Days, read_published

if TYPE_CHECKING:
    import plotly.graph_objects as go

WAYS = {
    "foresight": "knowing every price",
    "forecast": "offering from what was known at gate closure",
    "in_market": "knowing every supply curve, but moving the prices",
}
_WAY_LABELS = {
    "foresight": "With foresight",
    "forecast": "From forecasts",
    "in_market": "In the market",
}
BEST_DAYS = 10
CAVEAT = (
    "`in_market` uses a calibrated market, whose slope is an estimate: real trips moved the USEP "
    "about four times as far as that slope predicts, and planned outages hardly moved it. "
    "The storage rules are as reported, not checked. Revenue is before fees, reserve and "
    "regulation charges, and capital."
)
PRICE_TAKING = (
    "`foresight` and `forecast` are price-taking. The markets for reserve and regulation are "
    "small, so for a battery of more than about 10 MW, `in_market` is the better guide to them."
)
_MONEY = ["energy", *SERVICES, "wear", "revenue"]
_KEY = ["mw", "mwh", "way"]

MAX_SIZES = 25
MAX_DAYS = 3_660
_GROUPS = "ABCDE"
_USUAL_DEMAND_MW = 6_500
_NOTED_GAP = 1e-4
Sizes = float | Iterable[float]


def period_results(
    days: Days, battery: Battery, way: str, schedule: Schedule, prices: Prices
) -> pl.DataFrame:
    """Return each period's schedule and revenue. Charging pays the price that discharging earns."""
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
    """The revenue that `value_battery` found for each size of battery and way of trading.

    The ways are `foresight`, `forecast` and `in_market`. All money is in dollars.

    Attributes
    ----------
    periods
        One row for each size (`mw`, `mwh`), `way` and period. It has the prices, the schedule in
        MW, the `stored_mwh` at the period's end, the `cycles`, the money from each product, the
        `wear` cost and the net `revenue`.
    sells_services
        Whether the files had prices for reserve or regulation.
    notes
        Warnings about the inputs and the results.
    read
        A description of how each file was interpreted.

    Examples
    --------
    A lossless 1 MWh battery buys at $100 in the morning and sells at $300 in the afternoon.

    >>> prices = pl.DataFrame({"period": range(1, 49), "usep": [100] * 24 + [300] * 24})
    >>> prices = prices.with_columns(trading_date=pl.date(2024, 6, 3), demand_mw=6000)
    >>> value = swem.value_battery(prices, mw=1, mwh=1, efficiency=1)
    >>> value.sizes.select("mw", "mwh", "foresight").rows()
    [(1.0, 1.0, 200.0)]
    """

    periods: pl.DataFrame
    sells_services: bool
    notes: tuple[str, ...]
    read: tuple[str, ...]

    @property
    def revenue(self) -> dict[str, float]:
        """The first size's revenue for each way of trading, in dollars after wear."""
        return dict(self._first(self.totals).select("way", "revenue").iter_rows())

    @property
    def caveats(self) -> list[str]:
        """The study's general caveats, followed by this valuation's notes."""
        return [CAVEAT, *[PRICE_TAKING] * self.sells_services, *self.notes]

    @cached_property
    def totals(self) -> pl.DataFrame:
        """The money by product, the cycles and the ten best days' share, by size and way."""
        days, revenue = self._summed("trading_date"), pl.col("revenue")
        share = pl.when(revenue.sum() > 0.005).then(revenue.top_k(BEST_DAYS).sum() / revenue.sum())
        return days.group_by(_KEY, maintain_order=True).agg(
            pl.col(*_MONEY, "cycles").sum().round(2), share_of_ten_best_days=share.round(4)
        )

    @cached_property
    def months(self) -> pl.DataFrame:
        """The money by product and the cycles, by size, way and month."""
        month = pl.col("trading_date").dt.strftime("%Y-%m").alias("month")
        return self._summed(month).with_columns(pl.col(*_MONEY, "cycles").round(2))

    @property
    def sizes(self) -> pl.DataFrame:
        """The revenue in dollars, with one row for each size and one column for each way."""
        return self.totals.pivot("way", index=["mw", "mwh"], values="revenue")

    @property
    def per_mw(self) -> pl.DataFrame:
        """The revenue in dollars per MW, with one row for each size and one column for each way."""
        return self.sizes.with_columns((pl.col(list(WAYS)) / pl.col("mw")).round(2))

    def report(self, week: DayLike | None = None) -> Report:
        """Build the valuation's report.

        Parameters
        ----------
        week
            The first of the seven days to plot. The default is the best week with foresight.

        Returns
        -------
        Report
            A summary, charts, and the tables `sizes`, `per_mw`, `totals`, `months` and `periods`.

        Raises
        ------
        BadInput
            If none of that week's days is in the files.
        """
        by_month = self._first(self.months).pivot("way", index="month", values="revenue")
        charts: list[Chart | Panels] = [
            Chart("Revenue", by_month, "month", dict(_WAY_LABELS), "$", kind="bar"),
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
        """Plot the monthly revenue, and one week's prices and schedules.

        Parameters
        ----------
        week
            The first of the seven days to plot. The default is the best week with foresight.

        Returns
        -------
        plotly.graph_objects.Figure
            The report's charts.
        """
        return self.report(week).figure()

    def _summary(self) -> Iterator[str]:
        days, first = self.periods["trading_date"], self._first(self.totals)
        yield (
            f"A battery of {first['mw'][0]:,g} MW and {first['mwh'][0]:,g} MWh, in "
            f"{count_of(days.n_unique(), 'day')} from {days[0]} to {days[-1]}, earns:"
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
        labelled, ways = rows.with_columns(size=pl.Series(sizes)), dict(_WAY_LABELS)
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

        ways = dict(_WAY_LABELS)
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


def value_battery(
    sources: Sources | None = None,
    *,
    mw: Sizes,
    mwh: Sizes | None = None,
    efficiency: float,
    hours: Sizes | None = None,
    cycles_per_day: float | None = None,
    wear_cost: float = 0.0,
    reserve_group: str = "A",
    regulation_requirement_mw: float = REQUIREMENTS_MW[0],
    primary_requirement_mw: float = REQUIREMENTS_MW[1],
    contingency_requirement_mw: float = REQUIREMENTS_MW[2],
    slope: float = 1.0,
    service_slope: float | None = None,
    data: str | Path | None = None,
    spelling: ReadOptions | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> BatteryValuation:
    """Value a battery at EMC's prices: with foresight, from forecasts, and moving the prices.

    Parameters
    ----------
    sources
        USEP or WEP files, as paths, folders, zips or frames. With MRP and MFP files, the battery
        also sells reserve and regulation.
    mw
        The power at the grid in either direction, in MW, or a list of sizes.
    mwh
        The storage capacity in MWh, or a list. Each `mw` is valued with each `mwh`.
    efficiency
        The round-trip efficiency, from 0.01 to 1.
    hours
        The storage capacity in hours at full power, or a list, in place of `mwh`.
    cycles_per_day
        The most energy that a trading day may draw from storage, in multiples of `mwh`.
    wear_cost
        The cost of each MWh discharged, in dollars.
    reserve_group
        The reserve provider group, A to E, whose price the battery is paid.
    regulation_requirement_mw
        The MW of regulation that the market buys, which is the most that the battery can sell.
    primary_requirement_mw
        The MW of primary reserve that the market buys.
    contingency_requirement_mw
        The MW of contingency reserve that the market buys.
    slope
        A multiplier on how far the battery moves prices in `in_market`. At 0 it is a price taker.
    service_slope
        That multiplier for reserve and regulation prices alone. The default is `slope`.
    data
        A data directory whose imported files are used if no `sources` are given.
    spelling
        How to read a file whose dates, decimal marks or encoding are ambiguous.
    progress
        A function that is called with the number of sizes done and their total.

    Returns
    -------
    BatteryValuation
        The revenue of each size and way of trading, by product, month and period.

    Raises
    ------
    BadInput
        If an argument is out of range, or the files cannot be read or have no USEP.

    Examples
    --------
    A lossless 20 MWh battery buys at $100 in the morning and sells at $300 in the afternoon.

    >>> prices = pl.DataFrame({"period": range(1, 49), "usep": [100] * 24 + [300] * 24})
    >>> prices = prices.with_columns(trading_date=pl.date(2024, 6, 3), demand_mw=6000)
    >>> swem.value_battery(prices, mw=10, mwh=20, efficiency=1).revenue["foresight"]
    4000.0
    """
    service_slope = slope if service_slope is None else service_slope
    bought_mw = regulation_requirement_mw, primary_requirement_mw, contingency_requirement_mw
    batteries = [
        Battery(*size, efficiency, cycles_per_day, wear_cost, bought_mw)
        for size in _sizes(mw, mwh, hours)
    ]
    if faults := list(
        dict.fromkeys(_argument_errors(batteries, reserve_group, slope, service_slope))
    ):
        raise BadInput(faults)
    kinds = [USEP, OFFER_STACKS, MRP, MFP, WEP]
    (published, stacks, mrp, mfp, _), notes = read_published(sources, data, kinds, spelling)
    if (count := published["trading_date"].n_unique()) > MAX_DAYS:
        raise BadInput(f"the files hold {count:,} days; at most {MAX_DAYS:,} are valued at once")
    if not published["demand_mw"].count():
        published = published.with_columns(demand_mw=_USUAL_DEMAND_MW)
        notes.append(
            f"The files have no demand, so it is taken as {_USUAL_DEMAND_MW:,} MW throughout. "
            "`foresight` is still exact, but the other two ways are only rough."
        )
    supply = Supply.calibrate(published, stacks)
    days = supply.days
    prices = _prices(days, published, mrp, mfp, reserve_group.upper())
    ahead = outlooks(History(days.ordinals, prices.energy, supply.demand_mw), prices)
    market = Market(supply, slope, prices, cap_inputs(published), service_slope)
    notes += _service_notes(batteries[0], market) if prices.has_services else ()
    notes += _notes(prices, supply, ahead, mrp, mfp)
    frames = []
    for done, battery in enumerate(batteries):
        if progress:
            progress(done, len(batteries))
        frame, size_notes = _value(battery, market, ahead)
        frames.append(frame)
        notes += size_notes
    if progress:
        progress(len(batteries), len(batteries))
    return BatteryValuation(pl.concat(frames), prices.has_services, tuple(notes), notes.read)


def _value(
    battery: Battery, market: Market, ahead: list[Outlook | None]
) -> tuple[pl.DataFrame, list[str]]:
    """Trade one size of battery in all three ways, and return its periods and any notes."""
    prices, notes = market.prices, []
    searched, bound = trade_with_foresight(battery, prices)
    traded, offered = trade_on_forecasts(battery, prices, ahead), market.schedule(battery)
    moved, changed = market.outcome(offered)
    # The MILP may stop short of its optimum, and either of the other schedules is feasible for it.
    best = max(searched, traded, offered, key=lambda each: each.money(battery, prices).sum())
    size = f"{battery.mw:,g} MW and {battery.mwh:,g} MWh"
    if (gap := bound - best.money(battery, prices).sum()) > max(1.0, _NOTED_GAP * bound):
        notes.append(
            f"At {size}, `foresight` is not proved best: it may be up to ${gap:,.0f} more."
        )
    if changed:
        notes.append(
            f"At {size}, the battery changes a cap episode, so `in_market` can exceed "
            f"`foresight`. Periods in which the temporary price cap differs: {changed:,}."
        )
    ways = {
        "foresight": (best, prices),
        "forecast": (traded, prices),
        "in_market": (offered, moved),
    }
    days = market.supply.days
    return pl.concat(
        period_results(days, battery, way, *found) for way, found in ways.items()
    ), notes


def _sizes(mw: Sizes, mwh: Sizes | None, hours: Sizes | None) -> list[tuple[float, float]]:
    """Return each distinct pair of MW and MWh."""
    powers = _numbers("mw", mw)
    if mwh is not None and hours is None:
        return list(dict.fromkeys(product(powers, _numbers("mwh", mwh))))
    if hours is not None and mwh is None:
        pairs = product(powers, _numbers("hours", hours))
        return list(dict.fromkeys((power, power * duration) for power, duration in pairs))
    raise BadInput("give the battery's storage as either mwh or hours")


def _numbers(name: str, sizes: Sizes) -> list[float]:
    listed = sizes if isinstance(sizes, Iterable) and not isinstance(sizes, str) else [sizes]
    try:
        return [float(each) for each in listed]
    except (TypeError, ValueError):
        raise BadInput(f"{name} must be a number or a list of numbers, got {sizes!r}") from None


def _argument_errors(batteries: list[Battery], reserve_group: str, *slopes: float) -> Iterator[str]:
    if not 1 <= len(batteries) <= MAX_SIZES:
        yield f"give 1 to {MAX_SIZES} sizes, counting each MW with each MWh, got {len(batteries):,}"
    for battery in batteries[:MAX_SIZES]:
        yield from battery.find_errors()
    if reserve_group.upper() not in list(_GROUPS):
        yield f"the reserve group must be one of {', '.join(_GROUPS)}, got {reserve_group!r}"
    for slope in slopes:
        if not 0 <= slope <= 100:
            yield f"the slope must be 0 to 100 times the estimated one, got {slope:g}"


def _prices(
    days: Days, published: pl.DataFrame, mrp: pl.DataFrame, mfp: pl.DataFrame, group: str
) -> Prices:
    energy = days.grid(published, "usep")
    if np.isnan(energy).all():
        raise BadInput("the files have no USEP, the price that a battery would be paid")
    names = [f"PRIRES{group}", f"CONRES{group}"]
    frames = [mfp, *(mrp.filter(reserve_group=name) for name in names)]
    services = np.stack([days.grid(frame, "price") for frame in frames], axis=-1)
    services[np.isnan(energy)] = np.nan
    span = f"on the days of the USEP files, {days.dates[0]} to {days.dates[-1]}"
    faults = []
    if mfp.height and np.isnan(services[..., 0]).all():
        faults.append(f"the MFP files have no price {span}")
    if mrp.height and np.isnan(services[..., 1:]).all():
        faults.append(f"the MRP files have no price of {' or '.join(names)} {span}")
    if faults:
        raise BadInput(faults)
    return Prices(energy, services)


def _service_notes(battery: Battery, market: Market) -> Iterator[str]:
    regulation, primary, contingency = battery.requirements_mw
    yield (
        f"The battery sells at most what the market buys: {regulation:,g} MW of regulation, "
        f"{primary:,g} MW of primary reserve and {contingency:,g} MW of contingency reserve. The "
        "price files do not give these requirements, so the defaults are the means of 2015 to 2019."
    )
    if not any(battery.requirements_mw):
        return
    regulation, primary, contingency = market.service_slopes
    yield (
        f"In `in_market`, each MW sold lowers the price of regulation by about "
        f"{regulation:z.1%}, of "
        f"primary reserve by {primary:z.1%} and of contingency reserve by {contingency:z.2%}. Data "
        "of 2015 to 2017 support about 2.3% for regulation. They do not settle the two reserve "
        "slopes, whose defaults are the lower of two estimates."
    )


def _notes(
    prices: Prices,
    supply: Supply,
    ahead: list[Outlook | None],
    mrp: pl.DataFrame,
    mfp: pl.DataFrame,
) -> Iterator[str]:
    priced = ~np.isnan(prices.energy)
    if idle := np.count_nonzero(~priced):
        yield f"Periods without a USEP, in which the battery is idle: {idle:,}."
    if breaks := np.count_nonzero(np.diff(supply.days.ordinals) > 1):
        yield f"Gaps between the days given, over which the battery may stay charged: {breaks:,}."
    if lacking := np.count_nonzero(priced & np.isnan(supply.rusep)):
        yield f"Periods without a demand, in which `in_market` trades no energy: {lacking:,}."
    if blind := sum(outlook is None for outlook in ahead):
        yield f"Days with no earlier prices to forecast from, on which `forecast` waits: {blind:,}."
    for index, (service, given) in enumerate(zip(SERVICES, (mfp, mrp, mrp), strict=True)):
        unsold = np.count_nonzero(priced & np.isnan(prices.services[..., index]))
        if given.height and unsold:
            yield f"Periods without a price for {service.replace('_', ' ')}, so unsold: {unsold:,}."
    if mrp["reserve_group"].str.starts_with("SECRES").any():
        yield "Secondary reserve, a class that has since been abolished, is not sold."
    yield from supply.notes()
