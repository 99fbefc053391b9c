"""What every Plotly figure of ours shares: its look, and how values and names enter it."""

import html
import math
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import plotly.graph_objects as go

PlotlyJson = dict[str, Any]  # a figure or a part of one, as plotly.js takes it

# Told apart by the colour-blind too.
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
    """plotly.js, in the installed package."""
    found = find_spec("plotly")
    if found is None or found.origin is None:
        raise ModuleNotFoundError("charts need Plotly: pip install plotly")
    return Path(found.origin).parent / "package_data" / "plotly.min.js"


def escape_label(words: object) -> str:
    """Plotly reads tags and entities in any label, and a notebook reads $...$ as TeX."""
    escaped = html.escape(str(words), quote=False)
    return escaped.replace("$", "&#36;") if escaped.count("$") > 1 else escaped


def plot_values(values: Iterable[Any]) -> list[float | None]:
    """For drawing only: four decimals, and a gap for what is missing or not finite."""
    return [None if v is None or not math.isfinite(v) else round(float(v), 4) for v in values]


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
    """The figure on its own, as a notebook shows it."""
    import plotly.graph_objects as go

    heading = {"text": escape_label(title), "x": 0.01, "y": 1, "yanchor": "top", "pad": {"t": 14}}
    margin = {**spec["layout"]["margin"], "t": 80}
    dressed = {**spec["layout"], "template": TEMPLATE, "title": heading, "margin": margin}
    return go.Figure({"data": spec["data"], "layout": dressed})
