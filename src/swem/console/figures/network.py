"""The network, coloured by price, with its congested lines marked."""

from cmath import phase, pi, rect
from collections.abc import Mapping, Sequence
from math import sqrt

from swem.console.api.period.network import NodeRow
from swem.console.figures.style import BLUE, RED, SLATE
from swem.console.http.figure import Figure
from swem.reports.plotting import Spec, layout, text
from swem.studies.lookups.network import LineRow

_HEAT = [[0, BLUE], [0.5, "#e8cf7a"], [1, "#d9480f"]]
_HEAVY_MW = 400
_SIDES = (
    *("middle right", "top right", "top center", "top left"),
    *("middle left", "bottom left", "bottom center", "bottom right"),
)


def network(nodes: Sequence[NodeRow], lines: Sequence[LineRow]) -> Figure:
    scale = min(1, max(0.5, sqrt(90 / max(len(nodes), 1))))
    at = {node.node: node for node in nodes}
    light = [line for line in lines if abs(line.flow_mw) < _HEAVY_MW]
    heavy = [line for line in lines if abs(line.flow_mw) >= _HEAVY_MW]
    data = [_wires(light, at, scale), _wires(heavy, at, 2.5 * scale), _midpoints(lines, at)]
    hidden = {"visible": False}
    return Figure(
        [*data, {**_nodes(nodes, scale), "textposition": _sides(lines, at)}],
        layout(
            xaxis=hidden,
            yaxis=hidden,
            showlegend=False,
            hovermode="closest",
            dragmode="pan",
            annotations=[_arrow(line, at) for line in lines if line.congested],
        ),
    )


def _nodes(nodes: Sequence[NodeRow], scale: float) -> Spec:
    prices = [node.price for node in nodes if node.price is not None] or [0.0]
    low, high = min(prices), max(prices)
    # A spread of a few cents must not look like congestion.
    margin = max(0, max(1, abs(high) * 0.02) - (high - low)) / 2
    bar = {"orientation": "h", "thickness": 8, "len": 0.4, "x": 0, "xanchor": "left", "y": 0}
    marker = {
        "color": [SLATE if node.price is None else node.price for node in nodes],
        "colorscale": _HEAT,
        "cmin": low - margin,
        "cmax": high + margin,
        "colorbar": {**bar, "yanchor": "top", "outlinewidth": 0, "nticks": 4, "tickprefix": "$"},
        "symbol": ["square" if node.generation_mw > 0 else "circle" for node in nodes],
        "size": [
            scale * (9 + min(13, sqrt(max(n.generation_mw, n.load_mw, 0)) / 3)) for n in nodes
        ],
        "opacity": 1,
    }
    return {
        "type": "scatter",
        "name": "Nodes",
        "mode": "markers",
        "x": [node.x for node in nodes],
        "y": [node.y for node in nodes],
        "ids": [node.node for node in nodes],
        "text": [text(node.node) for node in nodes],
        "textfont": {"size": 10},
        "hovertext": [_of_node(node) for node in nodes],
        "hoverinfo": "text",
        "marker": marker,
    }


def _sides(lines: Sequence[LineRow], at: Mapping[str, NodeRow]) -> list[str]:
    """Each name stands on the side away from its node's lines."""
    away = dict.fromkeys(at, 0j)
    for line in lines:
        start, end = at[line.from_node], at[line.to_node]
        along = rect(1, phase(complex(end.x - start.x, end.y - start.y)))
        away[line.from_node] -= along
        away[line.to_node] += along
    return [_SIDES[round(4 * phase(each) / pi) % 8] for each in away.values()]


def _of_node(node: NodeRow) -> str:
    price = "No price" if node.price is None else f"{node.price:,.2f} $/MWh"
    flows = f"Generation {node.generation_mw:,.1f} MW<br>Load {node.load_mw:,.1f} MW"
    return f"{text(node.node)}<br>{price}<br>{flows}"


def _wires(lines: Sequence[LineRow], at: Mapping[str, NodeRow], width: float) -> Spec:
    ends = [(at[line.from_node], at[line.to_node]) for line in lines]
    return {
        "type": "scatter",
        "mode": "lines",
        "x": [x for start, end in ends for x in (start.x, end.x, None)],
        "y": [y for start, end in ends for y in (start.y, end.y, None)],
        "line": {"color": SLATE, "width": width},
        "opacity": 0.6,
        "hoverinfo": "skip",
    }


def _midpoints(lines: Sequence[LineRow], at: Mapping[str, NodeRow]) -> Spec:
    """Unseen, for the pointer to find a line by."""

    def told(line: LineRow) -> str:
        rating = f"<br>{line.loading:.0%} of {line.rating_mw:,.1f} MW" if line.loading else ""
        return f"{text(line.line)}<br>{abs(line.flow_mw):,.1f} MW{rating}"

    return {
        "type": "scatter",
        "mode": "markers",
        "x": [(at[line.from_node].x + at[line.to_node].x) / 2 for line in lines],
        "y": [(at[line.from_node].y + at[line.to_node].y) / 2 for line in lines],
        "marker": {"opacity": 0, "color": SLATE},
        "hovertext": [told(line) for line in lines],
        "hoverinfo": "text",
    }


def _arrow(line: LineRow, at: Mapping[str, NodeRow]) -> Spec:
    start, end = at[line.from_node], at[line.to_node]
    if line.flow_mw < 0:
        start, end = end, start
    ends = {"ax": start.x, "ay": start.y, "x": end.x, "y": end.y, "axref": "x", "ayref": "y"}
    look = {"arrowcolor": RED, "arrowwidth": 3, "arrowhead": 2, "standoff": 9, "startstandoff": 9}
    return {**ends, **look, "text": ""}
