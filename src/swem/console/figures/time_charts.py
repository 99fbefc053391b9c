"""The console's charts over time: prices, demand, schedules, generation and money.

The first functions draw a few days period by period, from the rows of other routes. The `_history`
functions and those after them take frames of any span. Most of those draw up to five weeks period
by period, and a longer span day by day (see `time_step`).
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import polars as pl
from msgspec import Struct

from openswem.market.periods import PERIOD_LENGTH
from openswem.streams.participant_schedules import ScheduleRow
from swem.console.api.operator import RunRow
from swem.console.api.prices import AncillaryPriceRow, ForecastRow, PriceRow
from swem.console.figures.style import (
    BLUE,
    CAP_LABEL,
    ORANGE,
    ROSE,
    TEAL,
    by_name,
    by_service,
    by_technology,
    draw,
    over_time,
)
from swem.console.http.responses import Figure
from swem.console.lookups.span_totals import (
    SOLAR,
    Every,
    mean_output,
    price_summary,
    shape_of_the_day,
    start_of,
)
from swem.reports import Chart, period_start

MAX_SPAN_BY_PERIOD = timedelta(days=35)
MAX_SERIES = 10
Trips = Mapping[datetime, Sequence[str]]  # the facilities, by the start of their first period out


def energy_price(
    prices: Sequence[PriceRow], forecasts: Sequence[ForecastRow], trips: Trips
) -> Figure:
    """Draw the USEP and its forecast, with the RUSEP where that differs, trips and cap episodes."""
    cleared = over_time(prices, "usep", "rusep", others=["tpc_active"])
    rusep = pl.col("rusep")
    cleared = cleared.with_columns(pl.when(rusep != pl.col("usep")).then(rusep))
    series = {"usep": "USEP", "ahead": "USEP forecast", "rusep": "RUSEP (without the cap)"}
    frame = _with_forecast(cleared, forecasts, "usep")
    colours = {"usep": TEAL, "rusep": ORANGE, "ahead": TEAL}
    chart = _step_chart(frame, series, "$/MWh", colours, shade="tpc_active")
    return draw(_mark_trips(replace(chart, dashed=["ahead", "rusep"]), trips, "period"))


def demand(prices: Sequence[PriceRow], forecasts: Sequence[Struct]) -> Figure:
    """Draw the demand of the periods that have prices, and then the `demand_mw` of `forecasts`."""
    frame = _with_forecast(over_time(prices, "demand_mw"), forecasts, "demand_mw")
    series = {"demand_mw": "Demand", "ahead": "Forecast"}
    return draw(_step_chart(frame, series, "MW", dict.fromkeys(series, BLUE)))


def price_cap(prices: Sequence[PriceRow]) -> Figure:
    """Draw the moving average price against its threshold."""
    frame = over_time(prices, "map", "mapt", others=["tpc_active"])
    series, colours = {"map": "MAP", "mapt": "Threshold"}, {"map": TEAL, "mapt": ROSE}
    return draw(_step_chart(frame, series, "$/MWh", colours, shade="tpc_active"))


def service_prices(rows: Sequence[AncillaryPriceRow]) -> Figure:
    by_class = over_time([row for row in rows if not row.group], "price", others=["service"])
    return _service_chart(by_class)


def _service_chart(prices: pl.DataFrame) -> Figure:
    """Draw a frame that has a `start`, a `service` and that service's `price`."""
    if prices.is_empty():
        return Figure()
    return draw(by_service(prices, "start", "price", "$/MWh", "step"))


def _with_forecast(cleared: pl.DataFrame, forecasts: Sequence[Struct], column: str) -> pl.DataFrame:
    ahead = over_time(forecasts, column).select("start", ahead=column)
    return pl.concat([cleared, ahead.join(cleared, "start", "anti")], how="diagonal")


def _step_chart(
    frame: pl.DataFrame,
    series: dict[str, str],
    unit: str,
    colours: dict[str, str],
    shade: str | None = None,
) -> Chart:
    if shade:  # a column with no rows has no type yet
        frame = frame.with_columns(pl.col(shade).cast(pl.Boolean))
    chart = Chart("", frame, "start", series, unit, "", "step", shade, colours=colours)
    return replace(chart, dashed=["ahead", "mapt"], shade_label=CAP_LABEL)


def _mark_trips(chart: Chart, trips: Trips, every: Every) -> Chart:
    """Add a marker to a price chart in each period, or on each day, in which facilities tripped."""
    names: dict[datetime, list[str]] = {}
    for start, facilities in trips.items():
        place = start.replace(hour=0, minute=0) if every == "day" else start
        names.setdefault(place.replace(tzinfo=None), []).extend(facilities)
    labels = [
        ", ".join(names.get(start.replace(tzinfo=None), ())) if usep is not None else None
        for start, usep in chart.frame.select("start", "usep").rows()
    ]
    frame = chart.frame.with_columns(trips=pl.Series(labels, dtype=pl.String))
    return replace(chart, frame=frame, markers={"trips": "Trip"})


def scheduled_energy(rows: Sequence[ScheduleRow], technologies: Mapping[str, str]) -> Figure:
    """Draw each facility's scheduled energy, with forecasts pale.

    It uses bars, as storage may be on either side of the axis.
    """
    energy = _energy_frame(rows, "mw")
    if not (energy["mw"] != 0).any():
        return Figure()
    chart = by_technology(energy, "facility", "mw", "MW", "stacked_bar", technologies)
    figure = draw(chart, bargap=0.1, showlegend=True)
    kinds = energy.unique("start").sort("start")["kind"]
    for trace in figure.data:
        trace["marker"]["opacity"] = [1 if kind == "real_time" else 0.4 for kind in kinds]
    return figure


def facility_prices(rows: Sequence[ScheduleRow], technologies: Mapping[str, str]) -> Figure:
    energy = _energy_frame(rows, "price")
    if energy.is_empty():
        return Figure()
    return draw(
        by_technology(energy, "facility", "price", "$/MWh", "step", technologies), showlegend=True
    )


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


def _energy_frame(rows: Sequence[ScheduleRow], value: str) -> pl.DataFrame:
    energy = [row for row in rows if row.service == "energy"]
    return over_time(energy, value, others=["facility", "kind"])


def time_step(rows: pl.DataFrame) -> Every:
    """Return whether rows are drawn by period or, if they span more than five weeks, by day."""
    days = rows["trading_date"].sort()
    return "day" if len(days) and days[-1] - days[0] >= MAX_SPAN_BY_PERIOD else "period"


def usep_history(prices: pl.DataFrame, trips: Trips) -> Figure:
    every = time_step(prices)
    chart = _history_chart(prices, "usep", "USEP", "$/MWh", TEAL)
    chart = replace(chart, shade="capped", shade_label=CAP_LABEL)
    return _note_time_step(draw(_mark_trips(chart, trips, every) if trips else chart), every)


def demand_history(prices: pl.DataFrame) -> Figure:
    return _note_time_step(
        draw(_history_chart(prices, "demand_mw", "Demand", "MW", BLUE)), time_step(prices)
    )


def service_price_history(prices: pl.DataFrame) -> Figure:
    every = time_step(prices)
    means = prices.group_by(start_of(every), "service").agg(pl.col("price").mean())
    return _note_time_step(_service_chart(means.sort("service")), every)


def duration(prices: pl.DataFrame) -> Figure:
    """Draw the USEP's duration curve.

    The scale is logarithmic if spikes would flatten the curve and every price is positive.
    """
    useps = prices["usep"].drop_nulls().sort()
    spiky = len(useps) > 0 and 0 < 8 * useps[0] < useps[-1]
    chart = Chart("", prices, "", {"usep": "USEP"}, "$/MWh", kind="duration", log_y=spiky)
    return draw(replace(chart, colours={"usep": TEAL}))


def day_shape(prices: pl.DataFrame) -> Figure:
    """Draw the USEP's median, mean and usual range at each time of day."""
    shape = shape_of_the_day(prices)
    series, colours = {"median": "Median", "mean": "Mean"}, {"median": TEAL, "mean": ORANGE}
    chart = Chart("", shape, "period", series, "$/MWh", "Period", colours=colours)
    return draw(replace(chart, band=("low", "high"), band_label="Eight days in ten"))


def generation(
    energy: pl.DataFrame, periods: pl.DataFrame, technologies: Mapping[str, str]
) -> Figure:
    """Draw each name's output as a stack, with storage's charging below the axis.

    `technologies` gives the technology of each name that has one. The smallest of many facilities
    or participants are drawn together.
    """
    if energy.is_empty():
        return Figure()
    every, name = time_step(periods), pl.col("name")
    totals = energy.group_by(name).agg(pl.col("mw").sum()).sort(-pl.col("mw"), name)
    # Technologies have colours of their own, so there is room for all of them.
    is_by_technology = all(
        technologies.get(each) == each for each in totals["name"] if each != SOLAR
    )
    if totals.height > MAX_SERIES and not is_by_technology:
        largest = name.is_in(totals["name"].head(MAX_SERIES - 1).to_list())
        energy = energy.with_columns(pl.when(largest).then(name).otherwise(pl.lit("The rest")))
    charging = pl.when(pl.col("mw") < 0).then(name + ", charging").otherwise(name)
    means = mean_output(energy.with_columns(name=charging), periods, every)
    unit = "MW" if every == "period" else "MW, daily mean"
    charged = {f"{each}, charging": "charging" for each in technologies}
    chart = by_technology(means, "name", "mw", unit, "area", {**technologies, **charged})
    return _note_time_step(
        draw(replace(chart, frame=chart.frame.fill_null(0)), showlegend=True), every
    )


def state_of_charge(states: pl.DataFrame) -> Figure:
    """Draw each storage facility's state of charge, from each period's start to its end."""
    if states.is_empty():
        return Figure()
    every = time_step(states)
    ends = states.select("facility", start=period_start() + PERIOD_LENGTH, full="state_of_charge")
    starts = states.select("facility", start=period_start(), full="start_state_of_charge")
    points = pl.concat([starts, ends.join(starts, ["facility", "start"], "anti")])
    if every == "day":
        points = states.group_by("facility", start_of(every)).agg(full=pl.mean("state_of_charge"))
    points = points.with_columns(pl.col("full") * 100).sort("facility")
    unit = "% full" if every == "period" else "% full, daily mean"
    figure = draw(by_name(points, "facility", "full", unit, "line"), showlegend=True)
    figure.layout["yaxis"]["range"] = [-2, 102]
    return _note_time_step(figure, every)


def money_by_day(charges: pl.DataFrame) -> Figure:
    """Draw each day's `amount` under each `name`, or each month's if there are over 70 days."""
    if charges.is_empty():
        return Figure()
    start = pl.col("trading_date")
    if charges["trading_date"].n_unique() > 2 * MAX_SPAN_BY_PERIOD.days:
        start = start.dt.truncate("1mo")
    sums = charges.group_by(start.alias("start"), "name").agg(pl.col("amount").sum())
    largest_first = sums.sort(-pl.col("amount").abs().sum().over("name"), "name")
    return draw(by_name(largest_first, "name", "amount", "$", "stacked_bar"), showlegend=True)


def load(withdrawals: pl.DataFrame) -> Figure:
    every = time_step(withdrawals)
    frame = withdrawals.group_by(start_of(every)).agg(pl.col("mwh").sum())
    unit = "MWh a period" if every == "period" else "MWh a day"
    chart = Chart("", frame, "start", {"mwh": "Load"}, unit, kind="step", colours={"mwh": BLUE})
    return _note_time_step(draw(chart), every)


def _history_chart(prices: pl.DataFrame, column: str, name: str, unit: str, colour: str) -> Chart:
    every = time_step(prices)
    frame = price_summary(prices, every).with_columns(capped=pl.col("capped_periods") > 0)
    chart = Chart("", frame, "start", {column: name}, unit, "", "step")
    if every == "day":
        band = f"lowest_{column}", f"highest_{column}"
        chart = replace(chart, series={column: "Daily mean"}, band=band, band_label="Day's range")
    return replace(chart, colours={column: colour})


def _note_time_step(figure: Figure, every: Every) -> Figure:
    """Tell the page if the figure is by day, so that it can fetch the periods on zooming in."""
    figure.layout["meta"] = {"every": every}
    return figure
