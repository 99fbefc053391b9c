"""What facilities were scheduled for and at what price; and the runs' times."""

from collections.abc import Sequence

import polars as pl

from openswem.streams.releases import ScheduleRow
from swem.console.api.operator.runs import RunRow
from swem.console.figures.style import ROSE, TEAL, by_name, drawn, over_time
from swem.console.http.figure import Figure
from swem.reports import Chart, period_start


def scheduled_energy(rows: Sequence[ScheduleRow]) -> Figure:
    """Bars, since storage may stand on either side of the axis. Forecasts are pale."""
    energy = _energy(rows, "mw")
    if not (energy["mw"] != 0).any():
        return Figure()
    chart = by_name(energy, "facility", "mw", "MW", "stacked_bar")
    figure = drawn(chart, bargap=0.1, showlegend=True)
    kinds = energy.unique("start").sort("start")["kind"]
    for trace in figure.data:
        trace["marker"]["opacity"] = [1 if kind == "real_time" else 0.4 for kind in kinds]
    return figure


def facility_prices(rows: Sequence[ScheduleRow]) -> Figure:
    energy = _energy(rows, "price")
    if energy.is_empty():
        return Figure()
    return drawn(by_name(energy, "facility", "price", "$/MWh", "step"), showlegend=True)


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
