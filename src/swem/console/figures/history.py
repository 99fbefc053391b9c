"""Charts of any span. Up to five weeks are drawn period by period, and more day by day."""

from dataclasses import replace
from datetime import timedelta

import polars as pl

from openswem.market.periods import PERIOD_LENGTH
from swem.console.figures import market
from swem.console.figures.style import BLUE, ORANGE, TEAL, by_name, drawn
from swem.console.http.figure import Figure
from swem.reports import Chart, period_start
from swem.studies.lookups.history import (
    Every,
    mean_output,
    price_summary,
    shape_of_the_day,
    start_of,
)

LONGEST_BY_PERIOD = timedelta(days=35)
MOST_SERIES = 10


def fineness(rows: pl.DataFrame) -> Every:
    days = rows["trading_date"].sort()
    return "day" if len(days) and days[-1] - days[0] >= LONGEST_BY_PERIOD else "period"


def usep(prices: pl.DataFrame) -> Figure:
    return _with_range(prices, "usep", "USEP", "$/MWh", TEAL)


def demand(prices: pl.DataFrame) -> Figure:
    return _with_range(prices, "demand_mw", "Demand", "MW", BLUE)


def service_prices(prices: pl.DataFrame) -> Figure:
    every = fineness(prices)
    means = prices.group_by(start_of(every), "service").agg(pl.col("price").mean())
    return _marked(market.services(means.sort("service")), every)


def duration(prices: pl.DataFrame) -> Figure:
    """On a logarithmic scale where that can be, or a few spikes would flatten the rest."""
    useps = prices["usep"].drop_nulls().sort()
    spiky = len(useps) > 0 and 0 < 8 * useps[0] < useps[-1]
    chart = Chart("", prices, "", {"usep": "USEP"}, "$/MWh", kind="duration", log_y=spiky)
    return drawn(replace(chart, colours={"usep": TEAL}))


def day_shape(prices: pl.DataFrame) -> Figure:
    shape = shape_of_the_day(prices)
    series, colours = {"median": "Median", "mean": "Mean"}, {"median": TEAL, "mean": ORANGE}
    chart = Chart("", shape, "period", series, "$/MWh", "Period", colours=colours)
    return drawn(replace(chart, band=("low", "high"), band_label="Eight days in ten"))


def generation(energy: pl.DataFrame, periods: pl.DataFrame) -> Figure:
    if energy.is_empty():
        return Figure()
    every, name = fineness(periods), pl.col("name")
    totals = energy.group_by(name).agg(pl.col("mw").sum()).sort(-pl.col("mw"), name)
    if totals.height > MOST_SERIES:
        largest = name.is_in(totals["name"].head(MOST_SERIES - 1).to_list())
        energy = energy.with_columns(pl.when(largest).then(name).otherwise(pl.lit("The rest")))
    charging = pl.when(pl.col("mw") < 0).then(name + ", charging").otherwise(name)
    means = mean_output(energy.with_columns(name=charging), periods, every)
    unit = "MW" if every == "period" else "MW, daily mean"
    chart = by_name(means, "name", "mw", unit, "area")
    return _marked(drawn(replace(chart, frame=chart.frame.fill_null(0)), showlegend=True), every)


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
    figure = drawn(by_name(points, "facility", "full", unit, "line"), showlegend=True)
    figure.layout["yaxis"]["range"] = [-2, 102]
    return _marked(figure, every)


def money_by_day(charges: pl.DataFrame) -> Figure:
    """`charges` has each day's `amount` under each `name`. A long span is drawn by month."""
    if charges.is_empty():
        return Figure()
    start = pl.col("trading_date")
    if charges["trading_date"].n_unique() > 2 * LONGEST_BY_PERIOD.days:
        start = start.dt.truncate("1mo")
    sums = charges.group_by(start.alias("start"), "name").agg(pl.col("amount").sum())
    largest_first = sums.sort(-pl.col("amount").abs().sum().over("name"), "name")
    return drawn(by_name(largest_first, "name", "amount", "$", "stacked_bar"), showlegend=True)


def load(withdrawn: pl.DataFrame) -> Figure:
    every = fineness(withdrawn)
    frame = withdrawn.group_by(start_of(every)).agg(pl.col("mwh").sum())
    unit = "MWh a period" if every == "period" else "MWh a day"
    chart = Chart("", frame, "start", {"mwh": "Load"}, unit, kind="step", colours={"mwh": BLUE})
    return _marked(drawn(chart), every)


def _with_range(prices: pl.DataFrame, column: str, name: str, unit: str, colour: str) -> Figure:
    every = fineness(prices)
    frame = price_summary(prices, every).with_columns(capped=pl.col("capped_periods") > 0)
    shade = "capped" if column == "usep" else None
    chart = Chart("", frame, "start", {column: name}, unit, "", "step", shade)
    if every == "day":
        band = f"lowest_{column}", f"highest_{column}"
        chart = replace(chart, series={column: "Daily mean"}, band=band, band_label="Day's range")
    return _marked(drawn(replace(chart, colours={column: colour})), every)


def _marked(figure: Figure, every: Every) -> Figure:
    """So that the page knows to ask for the periods when the reader zooms in on days."""
    figure.layout["meta"] = {"every": every}
    return figure
