"""Several charts as one figure."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from swem.reports import plotting
from swem.reports.charts import Chart
from swem.reports.plotting import Spec, text

if TYPE_CHECKING:
    import plotly.graph_objects as go

_PLOT_PX, _HEADING_PX, _TICKS_PX = 230, 46, 64


@dataclass(frozen=True)
class Panels:
    """One chart under another, each with its own legend. Those over time zoom together."""

    title: str
    charts: Sequence[Chart]

    def figure(self) -> "go.Figure":
        return plotting.as_figure(self.options(), self.title)

    def options(self) -> Spec:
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


def _heading(title: str, top: float, raised_px: int) -> Spec:
    at = {"xref": "paper", "x": 0, "xanchor": "left", "yref": "paper", "y": top}
    words = {"text": f"<b>{text(title)}</b>", "showarrow": False}
    return {**at, **words, "yanchor": "bottom", "yshift": raised_px}
