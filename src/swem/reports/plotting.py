"""What all of our Plotly figures share: their look, and how values and labels enter them.

Figures are built as plain JSON values, so that the report and the console can hand them to
plotly.js without importing Plotly's Python classes.
"""

import html
import math
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path
from statistics import median_low
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import plotly.graph_objects as go

PlotlyJson = dict[str, Any]  # a figure or a part of one, as plotly.js takes it

# These colours can also be told apart by colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f7f7f", "#8c6d31")
SHADE = "rgba(120,130,145,.18)"
# Plotly would otherwise offer a button that uploads the figure's data to its own service.
CONFIG: PlotlyJson = {"responsive": True, "displaylogo": False, "showSendToCloud": False}
_AXIS: PlotlyJson = {"gridcolor": "#e8ebef", "zerolinecolor": "#b8c0cb", "automargin": True}
TEMPLATE: PlotlyJson = {
    "layout": {
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#1c2430"},
        "paper_bgcolor": "#fff",
        "plot_bgcolor": "#fff",
        "xaxis": _AXIS,
        "yaxis": _AXIS,
    }
}


def plotly_js_path() -> Path:
    """Return the path of plotly.js in the installed Plotly package."""
    found = find_spec("plotly")
    if found is None or found.origin is None:
        raise ModuleNotFoundError("charts need Plotly: pip install plotly")
    return Path(found.origin).parent / "package_data" / "plotly.min.js"


def escape_label(words: object) -> str:
    """Escape a label, because Plotly reads HTML tags in it and a notebook reads $...$ as TeX."""
    escaped = html.escape(str(words), quote=False)
    return escaped.replace("$", "&#36;") if escaped.count("$") > 1 else escaped


def plot_values(values: Iterable[Any]) -> list[float | None]:
    """Round values to four decimals for drawing. A missing or infinite value becomes a gap."""
    return [None if v is None or not math.isfinite(v) else round(float(v), 4) for v in values]


def ordinary_range(
    prices: Iterable[Any], extremes: Iterable[Any] | None = None
) -> tuple[float, float] | None:
    """Return an axis range for the ordinary prices if a spike would flatten them, or else None.

    A price is ordinary if it differs from the median by no more than twice the median, or $40. A
    spike is a value so far out that the ordinary prices would fill less than a third of the axis.
    `extremes` is everything that the chart draws, which by default is the prices themselves.
    """
    values = [each for each in plot_values(prices) if each is not None]
    drawn = values if extremes is None else [x for x in plot_values(extremes) if x is not None]
    if not values:
        return None
    middle = median_low(values)
    reach = 2 * max(abs(middle), 20)
    ordinary = [each for each in (middle, *drawn) if abs(each - middle) <= reach]
    low, high = min(ordinary), max(ordinary)
    if max(drawn) - min(drawn) <= max(3 * (high - low), 2 * reach):
        return None
    margin = max(0.1 * (high - low), 0.05 * reach)
    return low - margin, high + margin


def translucent(colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour.removeprefix("#"))
    return f"rgba({red},{green},{blue},{opacity})"


def layout(**settings: Any) -> PlotlyJson:
    return {
        "margin": {"l": 10, "r": 10, "t": 30, "b": 10},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
        "hoverlabel": {"namelength": -1},
        "modebar": {"remove": ["sendChartToCloud", "select2d", "lasso2d", "autoScale2d"]},
        **settings,
    }


def as_figure(spec: PlotlyJson, title: str) -> "go.Figure":
    """Turn a figure's JSON into a Plotly figure with a title and our theme."""
    import plotly.graph_objects as go

    heading = {"text": escape_label(title), "x": 0.01, "y": 1, "yanchor": "top", "pad": {"t": 14}}
    margin = {**spec["layout"]["margin"], "t": 80}
    dressed = {**spec["layout"], "template": TEMPLATE, "title": heading, "margin": margin}
    return go.Figure({"data": spec["data"], "layout": dressed})
