"""Charts of a frame's columns, as Plotly figures."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from itertools import cycle
from typing import TYPE_CHECKING, Literal

from swem.reports import plotting
from swem.reports.axes import Scale, label_scale, number_scale, time_scale
from swem.reports.plotting import COLOURS, SHADE, PlotlyJson, escape_label, plot_values, translucent

if TYPE_CHECKING:
    import plotly.graph_objects as go
    import polars as pl

if TYPE_CHECKING:
    import plotly.graph_objects as go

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

    def options(self) -> PlotlyJson:
        """The figure's data and layout as plain JSON values, with no title or theme."""
        scale = self._scale()
        traces = [
            self._trace(scale, column, self.colours.get(column, colour))
            for column, colour in zip(self.series, cycle(COLOURS))
        ]
        kinds = {self.kind, *self.kinds.values()}
        x_label = self.x_label or ("Share of the time, %" if self.kind == "duration" else "")
        y_axis: PlotlyJson = {"title": {"text": escape_label(self.y_label)}, "hoverformat": ",.2~f"}
        y_axis |= {"type": "log", "dtick": "D2", "minorloglabels": "complete"} if self.log_y else {}
        layout = plotting.layout(
            xaxis={**scale.axis, "title": {"text": escape_label(x_label)}},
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

    def _trace(self, scale: Scale, column: str, colour: str) -> PlotlyJson:
        kind = self.kinds.get(column, self.kind)
        trace: PlotlyJson = {"name": escape_label(self.series[column])}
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
        line: PlotlyJson = {"color": colour, "width": 1.5, "shape": "hv" if stepped else "linear"}
        if column in self.dashed:
            line["dash"] = "dot"
        if kind == "area":
            # What is drawn from the grid, such as charging, hangs below the axis.
            below = max((y for y in trace["y"] if y), default=1) < 0
            trace |= {"stackgroup": str(below), "fillcolor": translucent(colour, 0.8)}
            line["width"] = 0
        return {**trace, "type": "scatter", "mode": "lines", "line": line}

    def _with_band(self, scale: Scale, traces: list[PlotlyJson]) -> list[PlotlyJson]:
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
        name = escape_label(self.band_label)
        fill = {"fill": "toself", "fillcolor": translucent(colour, 0.2), "hoverinfo": "skip"}
        return [
            {**edge, **_outline(scale, self.band, stepped), "name": name, **fill},
            {**edge, **high, "name": f"{name}: high", "showlegend": False},
            {**edge, **low, "name": f"{name}: low", "showlegend": False},
            *traces,
        ]


def _outline(scale: Scale, band: tuple[str, str], stepped: bool) -> PlotlyJson:
    """A closed shape for each unbroken stretch. Plotly's own filling would bridge the gaps."""
    stretches: list[list[tuple[object, float, float]]] = [[]]
    lows, highs = (plot_values(scale.frame[column]) for column in band)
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


def _less(these: PlotlyJson, those: PlotlyJson) -> list[float | None]:
    pairs = zip(these["y"], those["y"], strict=True)
    return plot_values(None if a is None or b is None else a - b for a, b in pairs)


def _durations(column: "pl.Series") -> PlotlyJson:
    """Each value against the share of rows above it. A long curve keeps its steep ends whole."""
    values = sorted((each for each in plot_values(column) if each is not None), reverse=True)
    count, ends = len(values), _DURATION_POINTS // 4
    stride = max(1, count // _DURATION_POINTS)
    kept = [i for i in range(count) if i < ends or i >= count - ends or i % stride == 0]
    shares = plot_values(100 * i / count for i in kept)
    return {"x": [*shares, 100][: count and None], "y": [values[i] for i in kept] + values[-1:]}


def _quartiles(frame: "pl.DataFrame", x: str, column: str) -> PlotlyJson:
    import polars as pl

    values = pl.col(column).cast(pl.Float64).fill_nan(None)
    shares = {"lowerfence": 0, "q1": 0.25, "median": 0.5, "q3": 0.75, "upperfence": 1}
    found = frame.group_by(pl.col(x).alias("x"), maintain_order=True).agg(
        mean=values.mean(), **{name: values.quantile(q, "linear") for name, q in shares.items()}
    )
    return {"type": "box", **{name: plot_values(found[name]) for name in (*shares, "mean")}}


# MERGED: Several charts as one figure.


_PLOT_PX, _HEADING_PX, _TICKS_PX = 230, 46, 64


@dataclass(frozen=True)
class Panels:
    """One chart under another, each with its own legend. Those over time zoom together."""

    title: str
    charts: Sequence[Chart]

    def figure(self) -> "go.Figure":
        return plotting.as_figure(self.options(), self.title)

    def options(self) -> PlotlyJson:
        pitch = _HEADING_PX + _PLOT_PX + _TICKS_PX
        height = max(len(self.charts), 1) * pitch - _TICKS_PX
        layout = plotting.layout(
            height=height + _TICKS_PX + 30, hovermode="x unified", boxmode="group", showlegend=True
        )
        legend, data, shapes, headings, first_time_axis = layout["legend"], [], [], [], None
        for row, chart in enumerate(self.charts):
            spec, n = chart.options(), str(row + 1) if row else ""
            own, top = spec["layout"], 1 - (row * pitch + _HEADING_PX) / height
            axes = {"xaxis": f"x{n}", "yaxis": f"y{n}", "legend": f"legend{n}"}
            for place, trace in enumerate(spec["data"]):
                shown = own["showlegend"] and trace.get("showlegend", True)
                # One bar mode serves the whole figure: bars stack unless their groups differ.
                apart = trace["type"] in ("bar", "box") and own["barmode"] == "group"
                group = {"offsetgroup": str(place)} if apart else {}
                data.append({**trace, **axes, **group, "showlegend": shown})
            layout[f"xaxis{n}"] = {**own["xaxis"], "anchor": f"y{n}"}
            if own["xaxis"]["type"] == "date":
                if first_time_axis:
                    layout[f"xaxis{n}"]["matches"] = first_time_axis
                first_time_axis = first_time_axis or f"x{n}"
            domain = [max(top - _PLOT_PX / height, 0), top]
            layout[f"yaxis{n}"] = {**own["yaxis"], "anchor": f"x{n}", "domain": domain}
            layout[f"legend{n}"] = {**legend, "y": top}
            placed = {"xref": f"x{n}", "yref": f"y{n} domain"}
            shapes += [shape | placed for shape in own.get("shapes", ())]
            headings.append(_heading(chart.title, top, 24 if own["showlegend"] else 4))
        rest = {"shapes": shapes, "annotations": headings, "barmode": "relative"}
        return {"data": data, "layout": layout | rest}


def _heading(title: str, top: float, raised_px: int) -> PlotlyJson:
    at = {"xref": "paper", "x": 0, "xanchor": "left", "yref": "paper", "y": top}
    words = {"text": f"<b>{escape_label(title)}</b>", "showarrow": False}
    return {**at, **words, "yanchor": "bottom", "yshift": raised_px}
