"""Charts of a frame's columns.

A `Chart` describes one plot, and `Panels` stacks several so that they zoom together. Each gives
either a Plotly figure or the plain JSON that the report and the console draw.
"""

import textwrap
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

Kind = Literal[
    "line", "step", "area", "bar", "stacked_bar", "scatter", "box", "duration", "intervals"
]
_DURATION_POINTS = 2_000
_MARKER_STYLES = (
    {"symbol": "triangle-down", "color": "#b3001b", "size": 13},
    {"symbol": "triangle-down-open", "color": "#566170", "size": 11},
)
_PLOT_PX, _HEADING_PX, _TICKS_PX = 230, 46, 64


@dataclass(frozen=True)
class Chart:
    """A plot of some columns of a frame.

    Attributes
    ----------
    title
        The chart's title.
    frame
        The data, as a Polars frame.
    x
        The column for the horizontal axis. Dates and times give a time axis. Numbers give a linear
        axis, except under bars and boxes. Anything else gives labels, in row order.
    series
        The columns to draw, each with its name in the legend.
    y_label, x_label
        The titles of the axes.
    kind
        How the series are drawn. A `step` or an `area` holds each value until the next row, and
        areas are stacked. A `bar` chart sets its series side by side. A `box` shows the quartiles,
        mean and range of the rows that share an `x`. A `duration` curve sorts each series from its
        highest value, and ignores `x`. `intervals` gives each series a row, with a bar wherever it
        has a value.
    shade
        A Boolean column. The background is shaded where it is true.
    shade_label
        The shading's name in the legend.
    band
        Two columns, for the low and high ends of a range around the first series.
    band_label
        The range's name in the legend.
    kinds
        The kind of each series that is not drawn as `kind`.
    colours
        The colour of any series, as "#rrggbb".
    dashed
        The series to draw with a dotted line.
    log_y
        Whether the vertical axis is logarithmic.
    y_range
        The ends of a linear vertical axis. By default it fits the data.
    markers
        Columns of text, each with its name in the legend. A marker is drawn on the first series in
        each row that has text, and pointing at the marker shows the text.
    note
        A sentence or two that a report prints under the title.

    Examples
    --------
    >>> prices = pl.DataFrame({"period": [1, 2], "usep": [95.0, 140.0]})
    >>> swem.Chart("Prices", prices, "period", {"usep": "USEP"}).figure().data[0].y
    (95.0, 140.0)
    """

    title: str
    frame: "pl.DataFrame"
    x: str
    series: Mapping[str, str]
    y_label: str = ""
    x_label: str = ""
    kind: Kind = "line"
    shade: str | None = None
    _: KW_ONLY
    band: tuple[str, str] | None = None
    band_label: str = "Range"
    kinds: Mapping[str, Kind] = field(default_factory=dict)
    colours: Mapping[str, str] = field(default_factory=dict)
    dashed: Collection[str] = ()
    log_y: bool = False
    y_range: tuple[float, float] | None = None
    shade_label: str = ""
    markers: Mapping[str, str] = field(default_factory=dict)
    note: str = ""

    def figure(self) -> "go.Figure":
        """Draw the chart.

        Returns
        -------
        plotly.graph_objects.Figure
            The chart, with its title.
        """
        return plotting.as_figure(self.options(), self.title)

    def options(self) -> PlotlyJson:
        """Describe the chart as plotly.js takes it, with no title or theme.

        Returns
        -------
        dict
            The figure's `data` and `layout`, as plain JSON values.
        """
        scale = self._scale()
        traces = [
            self._trace(scale, column, self.colours.get(column, colour))
            for column, colour in zip(self.series, cycle(COLOURS))
        ]
        kinds = {self.kind, *self.kinds.values()}
        x_label = self.x_label or ("Share of the time, %" if self.kind == "duration" else "")
        y_title = {"text": escape_label(self.y_label), "standoff": 12}
        y_axis: PlotlyJson = {"title": y_title, "hoverformat": ",.2~f"}
        y_axis |= {"type": "log", "dtick": "D2", "minorloglabels": "complete"} if self.log_y else {}
        y_axis |= {"range": list(self.y_range)} if self.y_range else {}
        marks = self._marker_traces(scale)
        layout = plotting.layout(
            xaxis={**scale.axis, "title": {"text": escape_label(x_label)}},
            yaxis={**y_axis, "exponentformat": "none"},
            showlegend=len(traces + marks) > 1 or self.band is not None,
            hovermode="closest" if self.kind in ("scatter", "box") else "x unified",
            barmode="relative" if "stacked_bar" in kinds else "group",
            boxmode="group",
        )
        if scale.step and (marks or self.kind == "intervals"):
            # Plotly would pad the axis to make room for the markers.
            layout["xaxis"]["range"] = [scale.begins[0], scale.ends[-1]]
        if self.kind == "intervals":
            layout["yaxis"] |= {"type": "category", "autorange": "reversed", "dtick": 1}
            layout |= {"showlegend": False, "hovermode": "closest"}
            layout["height"] = 120 + 24 * len(traces)
        if self.shade and (path := scale.stretches(self.shade)):
            shape = {"type": "path", "path": path, "xref": "x", "yref": "y domain"}
            layout["shapes"] = [
                shape | {"fillcolor": SHADE, "line": {"width": 0}, "layer": "below"}
            ]
        return {"data": [*self._with_band(scale, traces), *marks], "layout": layout}

    def _marker_traces(self, scale: Scale) -> list[PlotlyJson]:
        """Build the markers, and an empty trace that puts the shading in the legend."""
        traces = []
        for (column, label), style in zip(self.markers.items(), cycle(_MARKER_STYLES)):
            heights = plot_values(scale.frame[next(iter(self.series))])
            rows = [(row, text) for row, text in enumerate(scale.frame[column]) if text]
            if rows:
                traces.append(
                    {
                        "name": escape_label(label),
                        "x": [scale.places[row] for row, _ in rows],
                        "y": [heights[row] for row, _ in rows],
                        "text": [escape_label(textwrap.shorten(text, 120)) for _, text in rows],
                        "hovertemplate": "%{text}",
                        "marker": style,
                        "cliponaxis": False,
                    }
                )
        if self.shade_label and self.shade and scale.frame[self.shade].any():
            swatch = {"symbol": "square", "size": 14, "color": SHADE}
            nowhere = {"x": scale.places[:1], "y": [None]}
            traces.append({"name": escape_label(self.shade_label), "marker": swatch, **nowhere})
        return [{**each, "type": "scatter", "mode": "markers"} for each in traces]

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
        if kind == "intervals":
            return {**trace, **_intervals(scale, column, trace["name"])}
        stepped = kind != "line"
        trace |= (
            _durations(self.frame[column]) if kind == "duration" else scale.line(column, stepped)
        )
        line: PlotlyJson = {"color": colour, "width": 1.5, "shape": "hv" if stepped else "linear"}
        if column in self.dashed:
            line["dash"] = "dot"
        if kind == "area":
            # A series that only takes power from the grid, such as charging, is stacked below the
            # axis.
            below = max((y for y in trace["y"] if y), default=1) < 0
            trace |= {"stackgroup": str(below), "fillcolor": translucent(colour, 0.9)}
            line["width"] = 0
        return {**trace, "type": "scatter", "mode": "lines", "line": line}

    def _with_band(self, scale: Scale, traces: list[PlotlyJson]) -> list[PlotlyJson]:
        """Add the range: as error bars on bars or points, and otherwise as an area behind the
        lines.
        """
        if self.band is None:
            return traces
        if traces and self.kind in ("bar", "scatter"):
            low, middle, high = scale.marks(self.band[0]), traces[0], scale.marks(self.band[1])
            lengths = {"array": _subtract(high, middle), "arrayminus": _subtract(middle, low)}
            return [{**middle, "error_y": {**lengths, "symmetric": False}}, *traces[1:]]
        stepped = self.kind == "step"
        low, high = (scale.line(column, stepped) for column in self.band)
        colour = self.colours.get(next(iter(self.series), ""), COLOURS[0])
        line = {"width": 0, "color": colour}
        edge = {"type": "scatter", "mode": "lines", "line": line, "legendgroup": "band"}
        name = escape_label(self.band_label)
        fill = {"fill": "toself", "fillcolor": translucent(colour, 0.2), "hoverinfo": "skip"}
        return [
            {**edge, **_band_polygons(scale, self.band, stepped), "name": name, **fill},
            {**edge, **high, "name": f"{name}: high", "showlegend": False},
            {**edge, **low, "name": f"{name}: low", "showlegend": False},
            *traces,
        ]


def _intervals(scale: Scale, column: str, label: str) -> PlotlyJson:
    """Build a row of bars. Each has a tick at its ends, so that a short one can still be seen."""
    runs = scale.line(column, stepped=True)
    colour = "#c1121f"
    return {
        "type": "scatter",
        "mode": "lines+markers",
        "x": runs["x"],
        "y": [None if y is None else label for y in runs["y"]],
        "line": {"color": colour, "width": 12},
        "marker": {"symbol": "line-ns", "size": 8.5, "line": {"color": colour, "width": 1}},
        "hovertemplate": "%{y}: %{x}<extra></extra>",
    }


def _band_polygons(scale: Scale, band: tuple[str, str], stepped: bool) -> PlotlyJson:
    """Build a closed shape for each unbroken stretch, as Plotly's own fill would bridge the
    gaps.
    """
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


def _subtract(these: PlotlyJson, those: PlotlyJson) -> list[float | None]:
    pairs = zip(these["y"], those["y"], strict=True)
    return plot_values(None if a is None or b is None else a - b for a, b in pairs)


def _durations(column: "pl.Series") -> PlotlyJson:
    """Plot each value against the share of rows above it. Only a long curve's middle is thinned."""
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


@dataclass(frozen=True)
class Panels:
    """Charts stacked one under another, each with its own legend. Those over time zoom together."""

    title: str
    charts: Sequence[Chart]
    note: str = ""

    def figure(self) -> "go.Figure":
        """Draw the charts as one Plotly figure."""
        return plotting.as_figure(self.options(), self.title)

    def options(self) -> PlotlyJson:
        """Return the figure's data and layout as plain JSON values, with no title or theme."""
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
                # Plotly has one bar mode for the whole figure. Bars are stacked unless their offset
                # groups differ.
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
