"""Charts of a frame's columns, as options for Apache ECharts."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from itertools import groupby
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    import polars as pl

_ZOOM_FROM_POINTS = 100
_SLANTED_LABELS = range(7, 41)
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # colour-blind safe
_SHAPES: dict[str, dict[str, Any]] = {
    "line": {"type": "line", "showSymbol": False, "lineStyle": {"width": 1.5}},
    "step": {"type": "line", "showSymbol": False, "step": "end"},
    "bar": {"type": "bar", "barMaxWidth": 48},
    "scatter": {"type": "scatter", "symbolSize": 7},
}


@dataclass(frozen=True)
class Chart:
    """A numeric `x` gives a scale, except under bars; anything else gives labels, in row order."""

    title: str
    frame: "pl.DataFrame"
    x: str
    series: Mapping[str, str]  # column: its name in the legend
    y_label: str = ""
    x_label: str = ""
    kind: Literal["line", "step", "bar", "scatter"] = "line"
    shade: str | None = None  # a Boolean column; its true stretches are shaded

    def options(self) -> dict[str, Any]:
        scaled = self.frame[self.x].dtype.is_numeric() and self.kind != "bar"
        xs = [_plotted(x) if scaled else str(x) for x in self.frame[self.x]]
        series = []
        for column, name in self.series.items():
            ys = [_plotted(y) for y in self.frame[column]]
            data = list(zip(xs, ys, strict=True)) if scaled else ys
            series.append({"name": name, "data": data, **_SHAPES[self.kind]})
        if self.shade:
            series[0]["markArea"] = self._shading(self.shade, xs if scaled else range(len(xs)))
        axis: dict[str, Any] = (
            {"type": "value", "scale": True} if scaled else {"type": "category", "data": xs}
        )
        zoom = len(xs) > _ZOOM_FROM_POINTS
        slanted = self.kind == "bar" and len(xs) in _SLANTED_LABELS
        if slanted:  # names cannot be told from their neighbours', so none may be dropped
            axis["axisLabel"] = {"interval": 0, "rotate": 35}
        return {
            "animation": False,
            "color": _COLOURS,
            "aria": {"enabled": True, "label": {"description": self.title}},
            # Drawn as text and not as HTML, since the names may be a user's.
            "tooltip": {"trigger": "axis", "renderMode": "richText"},
            "legend": {"top": 0, "show": len(series) > 1},
            "grid": {"left": 70, "right": 30, "top": 50, "bottom": 95 if zoom or slanted else 50},
            "xAxis": {
                **axis,
                "name": self.x_label,
                "nameLocation": "middle",
                "nameGap": 75 if slanted else 28,
            },
            "yAxis": {"type": "value", "name": self.y_label},
            "dataZoom": [{"type": "slider", "bottom": 12}] if zoom else [],
            "series": series,
        }

    def _shading(self, column: str, places: Any) -> dict[str, Any]:
        stretches = []
        for shaded, rows in groupby(enumerate(self.frame[column]), key=lambda row: row[1]):
            if shaded:
                indices = [index for index, _ in rows]
                stretches.append([{"xAxis": places[indices[0]]}, {"xAxis": places[indices[-1]]}])
        return {"silent": True, "itemStyle": {"color": "rgba(90,100,115,.16)"}, "data": stretches}


def _plotted(value: float | Decimal | None) -> float | None:
    return None if value is None else round(float(value), 4)
