"""The horizontal axis of a chart, which shows times, numbers or labels.

A `Scale` knows where each row of a frame lies on that axis, so that a step covers exactly its own
period and a line breaks where rows are missing.
"""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from itertools import groupby, pairwise
from typing import TYPE_CHECKING, Any

from swem.reports.plotting import PlotlyJson, escape_label, plot_values

if TYPE_CHECKING:
    import polars as pl

_DAY = timedelta(days=1)
_DAY_MS = 86_400_000
_TICK_FORMATS = [  # The format depends on the time between ticks. The day comes before the month.
    {"dtickrange": [None, _DAY_MS - 1], "value": "%H:%M\n%-d %b %Y"},
    {"dtickrange": [_DAY_MS, 27 * _DAY_MS], "value": "%-d %b\n%Y"},
    {"dtickrange": [27 * _DAY_MS, "M11"], "value": "%b\n%Y"},
]


def period_start(day: str = "trading_date", period: str = "period") -> "pl.Expr":
    """Return an expression for the start of each row's dispatch period, in Singapore time."""
    import polars as pl

    since_midnight = pl.duration(minutes=(pl.col(period).cast(pl.Int64) - 1) * 30)
    return pl.col(day).cast(pl.Datetime("us")) + since_midnight


@dataclass(frozen=True)
class Scale:
    """An axis, and the position of each row of a frame on it."""

    frame: "pl.DataFrame"  # the rows to draw, in order
    axis: PlotlyJson
    places: list[Any]  # each row's x
    begins: list[Any]  # where each row begins and ends, in the coordinates of a Plotly shape
    ends: list[Any]
    step: timedelta | None = None  # the time between rows, if they come regularly
    gaps_after: Collection[int] = ()  # the rows after which some are missing

    def marks(self, column: str) -> PlotlyJson:
        """Return the coordinates of bars or dots, each in the middle of its period."""
        return {"x": self.places, "y": plot_values(self.frame[column]), **self._periods("middle")}

    def line(self, column: str, stepped: bool) -> PlotlyJson:
        """Return the coordinates of a line that breaks where rows are missing.

        A stepped line runs on to the end of its last period.
        """
        values = plot_values(self.frame[column])
        if self.step is None:
            return {"x": self.places, "y": values}
        points: list[tuple[Any, float | None, str]] = []
        for row, (value, following) in enumerate(pairwise([*values, None])):
            if value is not None:
                points.append((self.places[row], value, "all"))
                if following is None or row in self.gaps_after:
                    points += [(self.ends[row], value, "none")] * stepped
                    points.append((self.ends[row], None, "none"))
        xs, ys, hovers = ([point[part] for point in points[:-1]] for part in range(3))
        return {"x": xs, "y": ys} | (
            {"hoverinfo": hovers, **self._periods("start")} if stepped else {}
        )

    def stretches(self, column: str) -> str:
        """Return one SVG path that covers the column's true rows. Many shapes are slow to draw."""
        boxes = []
        for true, rows in groupby(enumerate(self.frame[column]), key=lambda row: row[1]):
            if true:
                indices = [index for index, _ in rows]
                edges = self.begins[indices[0]], self.ends[indices[-1]]
                left, right = (str(edge).replace(" ", "_") for edge in edges)
                boxes.append(f"M{left},0H{right}V1H{left}Z")
        return "".join(boxes)

    def _periods(self, alignment: str) -> PlotlyJson:
        """Tell Plotly each row's length, so that the pointer finds a row anywhere within it."""
        if self.step is None or not _is_aligned(self.places[0], self.step):
            return {}
        length = "M1" if self.step > _DAY else self.step / timedelta(milliseconds=1)
        return {"xperiod": length, "xperiodalignment": alignment}


def label_scale(frame: "pl.DataFrame", x: str) -> Scale:
    rows = range(frame.height)
    axis: PlotlyJson = {"type": "category", "showgrid": False}
    if frame.height <= 40:  # A missing label could not be inferred, so show them all.
        axis["dtick"] = 1
    else:
        axis["nticks"] = 60 if frame.height <= 120 else 12
    labels = [escape_label(each) for each in frame[x]]
    return Scale(frame, axis, labels, [row - 0.5 for row in rows], [row + 0.5 for row in rows])


def number_scale(frame: "pl.DataFrame", x: str) -> Scale:
    xs = plot_values(frame[x])
    return Scale(frame, {"type": "linear", "hoverformat": ",.2~f"}, xs, xs, xs)


def time_scale(frame: "pl.DataFrame", x: str) -> Scale:
    """Build a time axis. Plotly has no time zones, so it is given Singapore's clock time."""
    import polars as pl

    column = pl.col(x)
    if getattr(frame.schema[x], "time_zone", None):
        column = column.dt.convert_time_zone("Asia/Singapore").dt.replace_time_zone(None)
    frame = frame.with_columns(column.cast(pl.Datetime("us"))).drop_nulls(x)
    frame = frame.sort(x, maintain_order=True)
    times = frame[x]
    daily = (times.dt.time() == time()).all()
    step = _usual_step(times) if len(times) != 1 else _DAY if daily else timedelta(minutes=30)
    monthly = step is not None and 28 <= step.days <= 31
    ends = times.dt.offset_by("1mo") if monthly else times + (step or timedelta())
    begins, finishes = (each.dt.strftime("%Y-%m-%d %H:%M:%S").to_list() for each in (times, ends))
    gaps = set((times.shift(-1) > ends).arg_true())
    shown = "%b %Y" if monthly else "%a %-d %b %Y" if daily else "%a %-d %b %Y %H:%M"
    axis: PlotlyJson = {"type": "date", "hoverformat": shown, "tickformatstops": _TICK_FORMATS}
    if daily and step:
        axis["ticklabelmode"] = "period"
        # Otherwise Plotly would put ticks between the days.
        if len(times) <= 8 and not gaps and (monthly or step == _DAY):
            axis["dtick"] = "M1" if monthly else _DAY_MS
    return Scale(frame, axis, begins, begins, finishes, step, gaps)


def _usual_step(times: "pl.Series") -> timedelta | None:
    """Return the shortest time between rows, if at least half of the rows are about that far
    apart.
    """
    steps = times.diff().drop_nulls()
    least = steps.min()
    if not isinstance(least, timedelta) or not least:
        return None
    return least if 2 * (steps <= 1.2 * least).sum() >= len(steps) else None


def _is_aligned(first: str, step: timedelta) -> bool:
    """Return whether rows begin where Plotly's periods do: on the half hour, day or month."""
    start = datetime.fromisoformat(first)
    into_day = start - datetime.combine(start, time())
    if step > _DAY:
        return 28 <= step.days <= 31 and start.day == 1 and not into_day
    return not (_DAY % step or into_day % step)
