"""The shape in which a chart is answered."""

from typing import Any

from msgspec import Struct


class Figure(Struct):
    """A chart, as Plotly takes it. With nothing to draw, `data` is empty."""

    data: list[dict[str, Any]] = []
    layout: dict[str, Any] = {}
