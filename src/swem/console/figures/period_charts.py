"""One period: its offer stack, each facility's schedule and price, and the runway."""

from cmath import phase, pi, rect
from collections.abc import Container, Mapping, Sequence
from itertools import accumulate
from math import asinh, sqrt

import polars as pl

from openswem.streams.participant_schedules import ScheduleRow
from swem.console.api.period import EnergyPriceRow, NodeRow
from swem.console.api.statements import RunwayRow
from swem.console.figures.style import BLUE, ORANGE, RED, SLATE, TEAL, by_service, draw, over_time
from swem.console.http.responses import Figure
from swem.console.lookups.period_rows import LineRow, StackRow
from swem.reports import Chart
from swem.reports.plotting import PlotlyJson, escape_label, layout

_TICKS = (-5000, -100, 0, 10, 30, 100, 300, 1000, 5000)
Block = tuple[float, float, float, str]  # its left edge, width, height and tooltip


def offer_stack(offers: Sequence[StackRow], label: str, price: float, cleared_mw: float) -> Figure:
    if not offers:
        return Figure()
    levels = [_level(each) for each in (0, price, *(offer.price for offer in offers))]
    floor, top = min(levels) - 0.15, max(levels) + 0.6
    taken: list[Block] = []
    left_over: list[Block] = []
    for start, offer in zip(accumulate((o.mw for o in offers), initial=0.0), offers, strict=False):
        height, mw = _level(offer.price) - floor, offer.cleared_mw or 0.0
        told = f"{escape_label(offer.facility or 'Offered')}<br>{offer.mw:,.1f} MW at ${offer.price:,.2f}"
        taken.append((start, mw, height, f"{told}<br>{mw:,.1f} MW scheduled"))
        left_over.append((start + mw, offer.mw - mw, height, told))
    named = offers[0].cleared_mw is not None
    bars = [_blocks("Scheduled", TEAL, taken, floor)] * named
    bars.append(_blocks("Not scheduled" if named else "Offered", SLATE, left_over, floor))
    point = {
        "type": "scatter",
        "name": "Clearing point",
        "mode": "lines+markers+text",
        "x": [0, cleared_mw],
        "y": [_level(price)] * 2,
        "text": ["", f"{label} {price:,.2f} at {cleared_mw:,.1f} MW"],
        "textposition": "top left" if 3 * cleared_mw > sum(o.mw for o in offers) else "top right",
        "line": {"color": ORANGE, "width": 1, "dash": "dot"},
        "marker": {"size": [0, 11], "opacity": 1},
        "hoverinfo": "skip",
        "showlegend": False,
        "cliponaxis": False,
    }
    ticks = {"tickvals": list(map(_level, _TICKS)), "ticktext": [f"{each:,}" for each in _TICKS]}
    y_axis = {"title": {"text": "$/MWh"}, "range": [floor, top], "zeroline": False, **ticks}
    x_axis = {
        "title": {"text": "MW"},
        "showgrid": False,
        "tickformat": ",~f",
        "rangemode": "nonnegative",
    }
    return Figure([*bars, point], layout(xaxis=x_axis, yaxis=y_axis, barmode="overlay"))


def dispatch(rows: Sequence[ScheduleRow]) -> Figure:
    scheduled = over_time([row for row in rows if row.mw], "mw", others=["facility", "service"])
    if scheduled.is_empty():
        return Figure()
    energy_first = scheduled.sort(pl.col("service") != "energy", -pl.col("mw"))
    return draw(by_service(energy_first, "facility", "mw", "MW", "stacked_bar"))


def energy_prices(rows: Sequence[EnergyPriceRow], usep: float) -> Figure:
    if not rows:
        return Figure()
    frame = pl.DataFrame([{"facility": row.facility, "mep": float(row.mep)} for row in rows])
    chart = Chart(
        "",
        frame.sort("mep", descending=True).with_columns(usep=pl.lit(usep)),
        "facility",
        {"mep": "MEP", "usep": "USEP"},
        "$/MWh",
        kind="scatter",
        kinds={"usep": "line"},
        colours={"mep": TEAL, "usep": ORANGE},
        dashed=["usep"],
    )
    return draw(chart, hovermode="x unified")


def runway(rows: Sequence[RunwayRow], own_accounts: Container[str]) -> Figure:
    """Each risk is as tall as its size and as wide as its chance. Parties may share one."""
    parties: dict[str, list[RunwayRow]] = {}
    for row in rows:
        if row.size_mwh is not None:
            parties.setdefault(row.block, []).append(row)
    own: list[Block] = []
    others: list[Block] = []
    left = 0.0
    for name, sharing in parties.items():
        size, chance = sharing[0].size_mwh or 0.0, 100 * sharing[0].failure_probability
        told = f"{escape_label(name)}<br>{size:,.2f} MWh<br>{chance:.4g}% chance of failing"
        told += f"<br>{sum(each.share for each in sharing):.2%} of the cost"
        is_own = any(each.account in own_accounts for each in sharing)
        (own if is_own else others).append((left, chance, size, told))
        left += chance
    kinds = ("This participant's risks", TEAL, own), ("Others' risks", SLATE, others)
    x_axis = {"title": {"text": "Chance of failing, %, end to end"}, "showgrid": False}
    return Figure(
        [_blocks(*kind) for kind in kinds if kind[2]],
        layout(xaxis=x_axis, yaxis={"title": {"text": "MWh"}}, barmode="overlay", showlegend=True),
    )


def _level(price: float) -> float:
    """Logarithmic away from zero, and tighter below it, where an offer only says "run me"."""
    return asinh(price / 20) * (0.2 if price < 0 else 1)


def _blocks(name: str, colour: str, blocks: Sequence[Block], base: float = 0.0) -> PlotlyJson:
    wide = [block for block in blocks if block[1] > 1e-9]
    lefts, widths, heights, tooltips = ([block[part] for block in wide] for part in range(4))
    placed = {"x": lefts, "width": widths, "y": heights, "offset": 0, "base": base}
    told = {"hovertext": tooltips, "hoverinfo": "text"}
    return {"type": "bar", "name": name, "marker": {"color": colour}, **placed, **told}


# MERGED: The network, coloured by price, with its congested lines marked.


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


def _nodes(nodes: Sequence[NodeRow], scale: float) -> PlotlyJson:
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
        "text": [escape_label(node.node) for node in nodes],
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
    return f"{escape_label(node.node)}<br>{price}<br>{flows}"


def _wires(lines: Sequence[LineRow], at: Mapping[str, NodeRow], width: float) -> PlotlyJson:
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


def _midpoints(lines: Sequence[LineRow], at: Mapping[str, NodeRow]) -> PlotlyJson:
    """Unseen, for the pointer to find a line by."""

    def told(line: LineRow) -> str:
        rating = f"<br>{line.loading:.0%} of {line.rating_mw:,.1f} MW" if line.loading else ""
        return f"{escape_label(line.line)}<br>{abs(line.flow_mw):,.1f} MW{rating}"

    return {
        "type": "scatter",
        "mode": "markers",
        "x": [(at[line.from_node].x + at[line.to_node].x) / 2 for line in lines],
        "y": [(at[line.from_node].y + at[line.to_node].y) / 2 for line in lines],
        "marker": {"opacity": 0, "color": SLATE},
        "hovertext": [told(line) for line in lines],
        "hoverinfo": "text",
    }


def _arrow(line: LineRow, at: Mapping[str, NodeRow]) -> PlotlyJson:
    start, end = at[line.from_node], at[line.to_node]
    if line.flow_mw < 0:
        start, end = end, start
    ends = {"ax": start.x, "ay": start.y, "x": end.x, "y": end.y, "axref": "x", "ayref": "y"}
    look = {"arrowcolor": RED, "arrowwidth": 3, "arrowhead": 2, "standoff": 9, "startstandoff": 9}
    return {**ends, **look, "text": ""}
