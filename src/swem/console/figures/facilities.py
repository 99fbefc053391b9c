"""What facilities were scheduled for and at what price; and the runs' times."""

from collections.abc import Sequence

import polars as pl

from swem.console.api.operator.runs import RunRow
from swem.console.api.participants.schedules import ScheduleRow
from swem.console.figures.style import ROSE, TEAL, drawn, over_time, palette, side_by_side
from swem.console.http.figure import Figure
from swem.reports import Chart, period_start


def scheduled_energy(rows: Sequence[ScheduleRow]) -> Figure:
    """Bars, since storage may stand on either side of the axis. Forecasts are pale."""
    energy = _energy(rows, "mw")
    if not (energy["mw"] != 0).any():
        return Figure()
    frame, series = side_by_side(energy, "start", "facility", "mw")
    chart = Chart("", frame, "start", series, "MW", kind="stacked_bar", colours=palette(series))
    figure = drawn(chart, bargap=0.1, showlegend=True)
    kinds = energy.unique("start").sort("start")["kind"]
    for trace in figure.data:
        trace["marker"]["opacity"] = [1 if kind == "real_time" else 0.4 for kind in kinds]
    return figure


def facility_prices(rows: Sequence[ScheduleRow]) -> Figure:
    energy = _energy(rows, "price")
    if energy.is_empty():
        return Figure()
    frame, series = side_by_side(energy, "start", "facility", "price")
    chart = Chart("", frame, "start", series, "$/MWh", kind="step", colours=palette(series))
    return drawn(chart, showlegend=True)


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
    return drawn(Chart("", frame, "start", series, "Seconds", kind="stacked_bar", colours=colours))


def _energy(rows: Sequence[ScheduleRow], value: str) -> pl.DataFrame:
    energy = [row for row in rows if row.service == "energy"]
    return over_time(energy, value, others=["facility", "kind"])
