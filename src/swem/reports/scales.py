"""A chart's horizontal axis: times, numbers or labels, and where each row lies on it."""

from dataclasses import dataclass
from datetime import timedelta
from itertools import groupby
from typing import TYPE_CHECKING, Any

from swem.reports.plotting import Spec, clock, numbers, text

if TYPE_CHECKING:
    import polars as pl

_SECOND = timedelta(seconds=1)


def period_start(day: str = "trading_date", period: str = "period") -> "pl.Expr":
    """When each row's dispatch period begins, in Singapore's time: a chart's `x`."""
    import polars as pl

    since_midnight = pl.duration(minutes=(pl.col(period).cast(pl.Int64) - 1) * 30)
    return pl.col(day).cast(pl.Datetime("us")) + since_midnight


@dataclass(frozen=True)
class Scale:
    frame: "pl.DataFrame"  # the rows to draw, in order
    axis: Spec
    places: Spec  # a trace's x
    edges: tuple[list[Any], list[Any]]  # where each row begins and ends, as a path names it

    def stretches(self, column: str) -> str:
        """One SVG path over the column's true rows, since a shape for each is slow to draw."""
        begins, ends = self.edges
        boxes = []
        for true, rows in groupby(enumerate(self.frame[column]), key=lambda row: row[1]):
            if true:
                indices = [index for index, _ in rows]
                left, right = (
                    str(x).replace(" ", "_") for x in (begins[indices[0]], ends[indices[-1]])
                )
                boxes.append(f"M{left},0H{right}V1H{left}Z")
        return "".join(boxes)


def label_scale(frame: "pl.DataFrame", x: str) -> Scale:
    rows = range(frame.height)
    edges = [row - 0.5 for row in rows], [row + 0.5 for row in rows]
    axis: Spec = {"type": "category", "showgrid": False}
    if frame.height <= 40:  # names cannot be told from their neighbours', so none may be dropped
        axis["dtick"] = 1
    else:
        axis["nticks"] = 12
    return Scale(frame, axis, {"x": [text(each) for each in frame[x]]}, edges)


def number_scale(frame: "pl.DataFrame", x: str) -> Scale:
    xs = numbers(frame[x])
    return Scale(frame, {"type": "linear", "hoverformat": ",.2~f"}, {"x": xs}, (xs, xs))


def time_scale(frame: "pl.DataFrame", x: str, stepped: bool) -> Scale:
    """Each row holds from its time for the usual step. Where rows are missing, lines break."""
    import polars as pl

    times = pl.col(x)
    if getattr(frame.schema[x], "time_zone", None):
        times = times.dt.convert_time_zone("Asia/Singapore").dt.replace_time_zone(None)
    frame = frame.with_columns(times.cast(pl.Datetime("us"))).drop_nulls(x)
    frame = frame.sort(x, maintain_order=True)
    step = _usual_step(frame[x])
    if step:
        last = frame.filter((pl.col(x).diff(-1) < -1.5 * step).fill_null(True))
        closing = last.with_columns(pl.col(x) + step - _SECOND) if stepped else last.clear()
        breaks = last.head(-1).select(pl.col(x) + step)
        frame = pl.concat([frame, closing, breaks], how="diagonal").sort(x, maintain_order=True)
    begins = frame[x].dt.strftime("%Y-%m-%d %H:%M:%S").to_list()
    ends = [*begins[1:], clock(frame[x][-1] + (_SECOND if stepped else step))] if step else begins
    daily = frame.is_empty() or frame[x][0].time() == frame[x][0].min.time()
    daily = daily and (not step or step >= timedelta(days=1))
    axis = {"type": "date", "hoverformat": "%a %-d %b %Y" + ("" if daily else " %H:%M")}
    return Scale(frame, axis, {"x": begins}, (begins, ends))


def _usual_step(times: "pl.Series") -> timedelta | None:
    """The least time between rows, if about half of them or more are that far apart."""
    steps = times.diff().drop_nulls()
    least = steps.min()
    if not isinstance(least, timedelta) or least <= _SECOND:
        return None
    return least if 2 * (steps <= 1.5 * least).sum() >= len(steps) else None
