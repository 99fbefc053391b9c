"""Some trading days, period by period: what was cleared, and then what is forecast."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

import polars as pl
from msgspec import Struct

from openswem.market.periods import PERIOD_LENGTH
from openswem.streams.participant_schedules import ScheduleRow
from swem.console.api.operator import RunRow
from swem.console.api.prices import AncillaryPriceRow, ForecastRow, PriceRow
from swem.console.figures.style import (
    BLUE,
    ORANGE,
    ROSE,
    TEAL,
    by_name,
    by_service,
    draw,
    over_time,
)
from swem.console.http.responses import Figure
from swem.console.lookups.span_totals import (
    Every,
    mean_output,
    price_summary,
    shape_of_the_day,
    start_of,
)
from swem.reports import Chart, period_start


def energy_price(prices: Sequence[PriceRow], forecasts: Sequence[ForecastRow]) -> Figure:
    cleared = over_time(prices, "usep", "rusep", others=["tpc_active"])
    differs = (cleared["rusep"] != cleared["usep"]).any()
    series = {"rusep": "RUSEP"} if differs else {}
    series |= {"usep": "USEP", "ahead": "USEP forecast"}
    frame = _with_forecast(cleared, forecasts, "usep")
    colours = {"usep": TEAL, "rusep": ORANGE, "ahead": TEAL}
    return _steps(frame, series, "$/MWh", colours, shade="tpc_active")


def demand(prices: Sequence[PriceRow], forecasts: Sequence[Struct]) -> Figure:
    frame = _with_forecast(over_time(prices, "demand_mw"), forecasts, "demand_mw")
    series = {"demand_mw": "Demand", "ahead": "Forecast"}
    return _steps(frame, series, "MW", dict.fromkeys(series, BLUE))


def price_cap(prices: Sequence[PriceRow]) -> Figure:
    frame = over_time(prices, "map", "mapt", others=["tpc_active"])
    series, colours = {"map": "MAP", "mapt": "Threshold"}, {"map": TEAL, "mapt": ROSE}
    return _steps(frame, series, "$/MWh", colours, shade="tpc_active")


def service_prices(rows: Sequence[AncillaryPriceRow]) -> Figure:
    by_class = over_time([row for row in rows if not row.group], "price", others=["service"])
    return services(by_class)


def services(prices: pl.DataFrame) -> Figure:
    """`prices` has a `start`, a `service` and its `price`."""
    if prices.is_empty():
        return Figure()
    return draw(by_service(prices, "start", "price", "$/MWh", "step"))


def _with_forecast(cleared: pl.DataFrame, forecasts: Sequence[Struct], column: str) -> pl.DataFrame:
    ahead = over_time(forecasts, column).select("start", ahead=column)
    return pl.concat([cleared, ahead.join(cleared, "start", "anti")], how="diagonal")


def _steps(
    frame: pl.DataFrame,
    series: dict[str, str],
    unit: str,
    colours: dict[str, str],
    shade: str | None = None,
) -> Figure:
    dashed = "ahead", "mapt"
    return draw(
        Chart("", frame, "start", series, unit, "", "step", shade, colours=colours, dashed=dashed)
    )


# MERGED: What facilities were scheduled for and at what price; and the runs' times.


def scheduled_energy(rows: Sequence[ScheduleRow]) -> Figure:
    """Bars, since storage may stand on either side of the axis. Forecasts are pale."""
    energy = _energy(rows, "mw")
    if not (energy["mw"] != 0).any():
        return Figure()
    chart = by_name(energy, "facility", "mw", "MW", "stacked_bar")
    figure = draw(chart, bargap=0.1, showlegend=True)
    kinds = energy.unique("start").sort("start")["kind"]
    for trace in figure.data:
        trace["marker"]["opacity"] = [1 if kind == "real_time" else 0.4 for kind in kinds]
    return figure


def facility_prices(rows: Sequence[ScheduleRow]) -> Figure:
    energy = _energy(rows, "price")
    if energy.is_empty():
        return Figure()
    return draw(by_name(energy, "facility", "price", "$/MWh", "step"), showlegend=True)


def solve_times(runs: Sequence[RunRow]) -> Figure:
    if not runs:
        return Figure()
    frame = pl.DataFrame(
        [(run.first_date, run.first_period, run.solve_seconds, run.late) for run in runs],
        ["trading_date", "period", "seconds", "is_late"],
        orient="row",
    )
    frame = frame.select(
        start=period_start(),
        timely=pl.when(~pl.col("is_late")).then("seconds"),
        late=pl.when("is_late").then("seconds"),
    )
    series, colours = {"timely": "In time", "late": "Late"}, {"timely": TEAL, "late": ROSE}
    return draw(Chart("", frame, "start", series, "Seconds", kind="stacked_bar", colours=colours))


def _energy(rows: Sequence[ScheduleRow], value: str) -> pl.DataFrame:
    energy = [row for row in rows if row.service == "energy"]
    return over_time(energy, value, others=["facility", "kind"])


# MERGED: Charts of any span. Up to five weeks are drawn period by period, and more day by day.


MAX_SPAN_BY_PERIOD = timedelta(days=35)
MAX_SERIES = 10


def fineness(rows: pl.DataFrame) -> Every:
    days = rows["trading_date"].sort()
    return "day" if len(days) and days[-1] - days[0] >= MAX_SPAN_BY_PERIOD else "period"


def usep_history(prices: pl.DataFrame) -> Figure:
    return _with_range(prices, "usep", "USEP", "$/MWh", TEAL)


def demand_history(prices: pl.DataFrame) -> Figure:
    return _with_range(prices, "demand_mw", "Demand", "MW", BLUE)


def service_price_history(prices: pl.DataFrame) -> Figure:
    every = fineness(prices)
    means = prices.group_by(start_of(every), "service").agg(pl.col("price").mean())
    return _marked(services(means.sort("service")), every)


def duration(prices: pl.DataFrame) -> Figure:
    """On a logarithmic scale where that can be, or a few spikes would flatten the rest."""
    useps = prices["usep"].drop_nulls().sort()
    spiky = len(useps) > 0 and 0 < 8 * useps[0] < useps[-1]
    chart = Chart("", prices, "", {"usep": "USEP"}, "$/MWh", kind="duration", log_y=spiky)
    return draw(replace(chart, colours={"usep": TEAL}))


def day_shape(prices: pl.DataFrame) -> Figure:
    shape = shape_of_the_day(prices)
    series, colours = {"median": "Median", "mean": "Mean"}, {"median": TEAL, "mean": ORANGE}
    chart = Chart("", shape, "period", series, "$/MWh", "Period", colours=colours)
    return draw(replace(chart, band=("low", "high"), band_label="Eight days in ten"))


def generation(energy: pl.DataFrame, periods: pl.DataFrame) -> Figure:
    if energy.is_empty():
        return Figure()
    every, name = fineness(periods), pl.col("name")
    totals = energy.group_by(name).agg(pl.col("mw").sum()).sort(-pl.col("mw"), name)
    if totals.height > MAX_SERIES:
        largest = name.is_in(totals["name"].head(MAX_SERIES - 1).to_list())
        energy = energy.with_columns(pl.when(largest).then(name).otherwise(pl.lit("The rest")))
    charging = pl.when(pl.col("mw") < 0).then(name + ", charging").otherwise(name)
    means = mean_output(energy.with_columns(name=charging), periods, every)
    unit = "MW" if every == "period" else "MW, daily mean"
    chart = by_name(means, "name", "mw", unit, "area")
    return _marked(draw(replace(chart, frame=chart.frame.fill_null(0)), showlegend=True), every)


def state_of_charge(held: pl.DataFrame) -> Figure:
    """A period's line runs from the state at its start to that at its end."""
    if held.is_empty():
        return Figure()
    every = fineness(held)
    ends = held.select("facility", start=period_start() + PERIOD_LENGTH, full="state_of_charge")
    starts = held.select("facility", start=period_start(), full="start_state_of_charge")
    points = pl.concat([starts, ends.join(starts, ["facility", "start"], "anti")])
    if every == "day":
        points = held.group_by("facility", start_of(every)).agg(full=pl.mean("state_of_charge"))
    points = points.with_columns(pl.col("full") * 100).sort("facility")
    unit = "% full" if every == "period" else "% full, daily mean"
    figure = draw(by_name(points, "facility", "full", unit, "line"), showlegend=True)
    figure.layout["yaxis"]["range"] = [-2, 102]
    return _marked(figure, every)


def money_by_day(charges: pl.DataFrame) -> Figure:
    """`charges` has each day's `amount` under each `name`. A long span is drawn by month."""
    if charges.is_empty():
        return Figure()
    start = pl.col("trading_date")
    if charges["trading_date"].n_unique() > 2 * MAX_SPAN_BY_PERIOD.days:
        start = start.dt.truncate("1mo")
    sums = charges.group_by(start.alias("start"), "name").agg(pl.col("amount").sum())
    largest_first = sums.sort(-pl.col("amount").abs().sum().over("name"), "name")
    return draw(by_name(largest_first, "name", "amount", "$", "stacked_bar"), showlegend=True)


def load(withdrawn: pl.DataFrame) -> Figure:
    every = fineness(withdrawn)
    frame = withdrawn.group_by(start_of(every)).agg(pl.col("mwh").sum())
    unit = "MWh a period" if every == "period" else "MWh a day"
    chart = Chart("", frame, "start", {"mwh": "Load"}, unit, kind="step", colours={"mwh": BLUE})
    return _marked(draw(chart), every)


def _with_range(prices: pl.DataFrame, column: str, name: str, unit: str, colour: str) -> Figure:
    every = fineness(prices)
    frame = price_summary(prices, every).with_columns(capped=pl.col("capped_periods") > 0)
    shade = "capped" if column == "usep" else None
    chart = Chart("", frame, "start", {column: name}, unit, "", "step", shade)
    if every == "day":
        band = f"lowest_{column}", f"highest_{column}"
        chart = replace(chart, series={column: "Daily mean"}, band=band, band_label="Day's range")
    return _marked(draw(replace(chart, colours={column: colour})), every)


def _marked(figure: Figure, every: Every) -> Figure:
    """So that the page knows to ask for the periods when the reader zooms in on days."""
    figure.layout["meta"] = {"every": every}
    return figure
