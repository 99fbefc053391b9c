"""Charts of a frame's columns, as Plotly figures."""

from collections.abc import Collection, Mapping
from dataclasses import KW_ONLY, dataclass, field
from itertools import cycle
from typing import TYPE_CHECKING, Literal

from swem.reports import plotting
from swem.reports.plotting import COLOURS, SHADE, Spec, numbers, text, translucent
from swem.reports.scales import Scale, label_scale, number_scale, time_scale

if TYPE_CHECKING:
    import plotly.graph_objects as go
    import polars as pl

Kind = Literal["line", "step", "area", "bar", "stacked_bar", "scatter", "box", "duration"]
_DURATION_POINTS = 2_000


@dataclass(frozen=True)
class Chart:
    """Dates and times in `x` give a time axis that zooms, and numbers a scale, except under bars
    and boxes. Anything else gives labels, in row order.

    A `step` or an `area` holds each value until the next row, and areas are stacked. A `bar` chart
    sets its series side by side. A `box` shows the quartiles, mean and range of the rows that share
    an `x`. A `duration` curve sorts each series from its highest value, and reads no `x`.
    """

    title: str
    frame: "pl.DataFrame"
    x: str
    series: Mapping[str, str]  # column: its name in the legend
    y_label: str = ""
    x_label: str = ""
    kind: Kind = "line"
    shade: str | None = None  # a Boolean column; its true stretches are shaded
    _: KW_ONLY
    band: tuple[str, str] | None = None  # the columns of an interval's low and high
    band_label: str = "Range"
    kinds: Mapping[str, Kind] = field(default_factory=dict)  # of series unlike the rest
    colours: Mapping[str, str] = field(default_factory=dict)  # column: "#rrggbb"
    dashed: Collection[str] = ()
    log_y: bool = False

    def figure(self) -> "go.Figure":
        return plotting.as_figure(self.options(), self.title)

    def options(self) -> Spec:
        """The figure's data and layout as plain JSON values, with no title or theme."""
        scale = self._scale()
        traces = [
            self._trace(scale, column, self.colours.get(column, colour))
            for column, colour in zip(self.series, cycle(COLOURS))
        ]
        kinds = {self.kind, *self.kinds.values()}
        x_label = self.x_label or ("Share of the time, %" if self.kind == "duration" else "")
        y_axis: Spec = {"title": {"text": text(self.y_label)}, "hoverformat": ",.2~f"}
        y_axis |= {"type": "log", "dtick": "D2", "minorloglabels": "complete"} if self.log_y else {}
        layout = plotting.layout(
            xaxis={**scale.axis, "title": {"text": text(x_label)}},
            yaxis={**y_axis, "exponentformat": "none"},
            showlegend=len(traces) > 1 or self.band is not None,
            hovermode="closest" if self.kind in ("scatter", "box") else "x unified",
            barmode="relative" if "stacked_bar" in kinds else "group",
            boxmode="group",
        )
        if self.shade and (path := scale.stretches(self.shade)):
            shape = {"type": "path", "path": path, "xref": "x", "yref": "y domain"}
            layout["shapes"] = [
                shape | {"fillcolor": SHADE, "line": {"width": 0}, "layer": "below"}
            ]
        return {"data": self._with_band(scale, traces), "layout": layout}

    def _scale(self) -> Scale:
        import polars as pl

        if self.kind == "duration":
            return Scale(self.frame, {"type": "linear", "hoverformat": ".2f"}, [], [], [])
        kind = self.frame.schema[self.x]
        if self.kind == "box":
            return label_scale(self.frame.select(self.x).unique(maintain_order=True), self.x)
        if kind in (pl.Date, pl.Datetime):
            return time_scale(self.frame, self.x)
        if kind.is_numeric() and self.kind not in ("bar", "stacked_bar"):
            return number_scale(self.frame, self.x)
        return label_scale(self.frame, self.x)

    def _trace(self, scale: Scale, column: str, colour: str) -> Spec:
        kind = self.kinds.get(column, self.kind)
        trace: Spec = {"name": text(self.series[column])}
        marked = {**trace, "marker": {"color": colour}}
        if kind == "box":
            return {**marked, "x": scale.places, **_quartiles(self.frame, self.x, column)}
        if kind in ("bar", "stacked_bar"):
            return {**marked, **scale.marks(column), "type": "bar"}
        if kind == "scatter" or (kind == "line" and self.frame.height == 1):
            return {**marked, **scale.marks(column), "type": "scatter", "mode": "markers"}
        stepped = kind != "line"
        trace |= (
            _durations(self.frame[column]) if kind == "duration" else scale.line(column, stepped)
        )
        line: Spec = {"color": colour, "width": 1.5, "shape": "hv" if stepped else "linear"}
        if column in self.dashed:
            line["dash"] = "dot"
        if kind == "area":
            # What is drawn from the grid, such as charging, hangs below the axis.
            below = max((y for y in trace["y"] if y), default=1) < 0
            trace |= {"stackgroup": str(below), "fillcolor": translucent(colour, 0.8)}
            line["width"] = 0
        return {**trace, "type": "scatter", "mode": "lines", "line": line}

    def _with_band(self, scale: Scale, traces: list[Spec]) -> list[Spec]:
        """Whiskers on the first series' bars or points; else an area behind the lines."""
        if self.band is None:
            return traces
        if traces and self.kind in ("bar", "scatter"):
            low, middle, high = scale.marks(self.band[0]), traces[0], scale.marks(self.band[1])
            lengths = {"array": _less(high, middle), "arrayminus": _less(middle, low)}
            return [{**middle, "error_y": {**lengths, "symmetric": False}}, *traces[1:]]
        stepped = self.kind == "step"
        low, high = (scale.line(column, stepped) for column in self.band)
        colour = self.colours.get(next(iter(self.series), ""), COLOURS[0])
        line = {"width": 0, "color": colour}
        edge = {"type": "scatter", "mode": "lines", "line": line, "legendgroup": "band"}
        name = text(self.band_label)
        fill = {"fill": "toself", "fillcolor": translucent(colour, 0.2), "hoverinfo": "skip"}
        return [
            {**edge, **_outline(scale, self.band, stepped), "name": name, **fill},
            {**edge, **high, "name": f"{name}: high", "showlegend": False},
            {**edge, **low, "name": f"{name}: low", "showlegend": False},
            *traces,
        ]


def _outline(scale: Scale, band: tuple[str, str], stepped: bool) -> Spec:
    """A closed shape for each unbroken stretch. Plotly's own filling would bridge the gaps."""
    stretches: list[list[tuple[object, float, float]]] = [[]]
    lows, highs = (numbers(scale.frame[column]) for column in band)
    for row, (low, high) in enumerate(zip(lows, highs, strict=True)):
        if low is not None and high is not None:
            ends = [scale.ends[row]] if stepped and scale.step else []
            stretches[-1] += [(x, low, high) for x in (scale.places[row], *ends)]
        if low is None or high is None or row in scale.gaps_after:
            stretches.append([])
    points: list[tuple[object, float | None]] = []
    for stretch in filter(None, stretches):
        points += [(x, high) for x, _, high in stretch] + [(x, low) for x, low, _ in stretch[::-1]]
        points.append((None, None))
    return {"x": [x for x, _ in points], "y": [y for _, y in points]}


def _less(these: Spec, those: Spec) -> list[float | None]:
    pairs = zip(these["y"], those["y"], strict=True)
    return numbers(None if a is None or b is None else a - b for a, b in pairs)


def _durations(column: "pl.Series") -> Spec:
    """Each value against the share of rows above it. A long curve keeps its steep ends whole."""
    values = sorted((each for each in numbers(column) if each is not None), reverse=True)
    count, ends = len(values), _DURATION_POINTS // 4
    stride = max(1, count // _DURATION_POINTS)
    kept = [i for i in range(count) if i < ends or i >= count - ends or i % stride == 0]
    shares = numbers(100 * i / count for i in kept)
    return {"x": [*shares, 100][: count and None], "y": [values[i] for i in kept] + values[-1:]}


def _quartiles(frame: "pl.DataFrame", x: str, column: str) -> Spec:
    import polars as pl

    values = pl.col(column).cast(pl.Float64).fill_nan(None)
    shares = {"lowerfence": 0, "q1": 0.25, "median": 0.5, "q3": 0.75, "upperfence": 1}
    found = frame.group_by(pl.col(x).alias("x"), maintain_order=True).agg(
        mean=values.mean(), **{name: values.quantile(q, "linear") for name, q in shares.items()}
    )
    return {"type": "box", **{name: numbers(found[name]) for name in (*shares, "mean")}}
