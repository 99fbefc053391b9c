"""What facilities were scheduled for and at what price; and the runs' times."""

from collections.abc import Sequence

import polars as pl

from swem.console.api.operations import RunRow
from swem.console.api.schedules import ScheduleRow
from swem.console.figures.style import ROSE, TEAL, Figure, drawn, over_time, palette, side_by_side
from swem.reports import Chart, period_start


def scheduled_energy(rows: Sequence[ScheduleRow]) -> Figure:
    """Bars, since storage may stand on either side of the axis. Forecasts are shaded."""
    energy = _energy(rows, "mw")
    if not (energy["mw"] != 0).any():
        return Figure()
    frame, series = side_by_side(energy, "start", "facility", "mw")
    ahead = energy.group_by("start").agg(ahead=(pl.col("kind") != "real_time").any())
    frame = frame.join(ahead, "start")
    chart = Chart(
        "", frame, "start", series, "MW", "", "stacked_bar", "ahead", colours=palette(series)
    )
    return drawn(chart, bargap=0.1, showlegend=True)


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
