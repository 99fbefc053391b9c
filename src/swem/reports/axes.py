"""A chart's horizontal axis: times, numbers or labels, and where each row lies on it."""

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
_TICK_FORMATS = [  # by the time between ticks; the day comes before the month
    {"dtickrange": [None, _DAY_MS - 1], "value": "%H:%M\n%-d %b %Y"},
    {"dtickrange": [_DAY_MS, 27 * _DAY_MS], "value": "%-d %b\n%Y"},
    {"dtickrange": [27 * _DAY_MS, "M11"], "value": "%b\n%Y"},
]


def period_start(day: str = "trading_date", period: str = "period") -> "pl.Expr":
    """When each row's dispatch period begins, in Singapore's time: a chart's `x`."""
    import polars as pl

    since_midnight = pl.duration(minutes=(pl.col(period).cast(pl.Int64) - 1) * 30)
    return pl.col(day).cast(pl.Datetime("us")) + since_midnight


@dataclass(frozen=True)
class Scale:
    frame: "pl.DataFrame"  # the rows to draw, in order
    axis: PlotlyJson
    places: list[Any]  # each row's x
    begins: list[Any]  # where each row begins and ends, as a shape names it
    ends: list[Any]
    step: timedelta | None = None  # of a time axis whose rows come regularly
    gaps_after: Collection[int] = ()  # the rows after which some are missing

    def marks(self, column: str) -> PlotlyJson:
        """For bars and dots, which stand in the middle of the time that they are about."""
        return {"x": self.places, "y": plot_values(self.frame[column]), **self._periods("middle")}

    def line(self, column: str, stepped: bool) -> PlotlyJson:
        """A line breaks where rows are missing. A step runs to the end of its last row."""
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
        """One SVG path over the column's true rows, since a shape for each is slow to draw."""
        boxes = []
        for true, rows in groupby(enumerate(self.frame[column]), key=lambda row: row[1]):
            if true:
                indices = [index for index, _ in rows]
                edges = self.begins[indices[0]], self.ends[indices[-1]]
                left, right = (str(edge).replace(" ", "_") for edge in edges)
                boxes.append(f"M{left},0H{right}V1H{left}Z")
        return "".join(boxes)

    def _periods(self, alignment: str) -> PlotlyJson:
        """So that the pointer finds a row anywhere within its time, and not the nearest start."""
        if self.step is None or not _is_aligned(self.places[0], self.step):
            return {}
        length = "M1" if self.step > _DAY else self.step / timedelta(milliseconds=1)
        return {"xperiod": length, "xperiodalignment": alignment}


def label_scale(frame: "pl.DataFrame", x: str) -> Scale:
    rows = range(frame.height)
    axis: PlotlyJson = {"type": "category", "showgrid": False}
    if frame.height <= 40:  # names cannot be told from their neighbours', so none may be dropped
        axis["dtick"] = 1
    else:
        axis["nticks"] = 60 if frame.height <= 120 else 12
    labels = [escape_label(each) for each in frame[x]]
    return Scale(frame, axis, labels, [row - 0.5 for row in rows], [row + 0.5 for row in rows])


def number_scale(frame: "pl.DataFrame", x: str) -> Scale:
    xs = plot_values(frame[x])
    return Scale(frame, {"type": "linear", "hoverformat": ",.2~f"}, xs, xs, xs)


def time_scale(frame: "pl.DataFrame", x: str) -> Scale:
    """Plotly knows no time zones, so it is given Singapore's clock time."""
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
        if len(times) <= 8 and not gaps and (monthly or step == _DAY):  # else it would tick hours
            axis["dtick"] = "M1" if monthly else _DAY_MS
    return Scale(frame, axis, begins, begins, finishes, step, gaps)


def _usual_step(times: "pl.Series") -> timedelta | None:
    """The least time between rows, if about half of them or more are that far apart."""
    steps = times.diff().drop_nulls()
    least = steps.min()
    if not isinstance(least, timedelta) or not least:
        return None
    return least if 2 * (steps <= 1.2 * least).sum() >= len(steps) else None


def _is_aligned(first: str, step: timedelta) -> bool:
    """Whether rows begin where Plotly's periods do: on the half hour, the day or the month."""
    start = datetime.fromisoformat(first)
    into_day = start - datetime.combine(start, time())
    if step > _DAY:
        return 28 <= step.days <= 31 and start.day == 1 and not into_day
    return not (_DAY % step or into_day % step)
