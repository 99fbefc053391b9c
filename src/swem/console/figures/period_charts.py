"""The console's charts of one period: offer stack, dispatch, prices, reserve runway and network.

The offer stack, the runway and the network have no counterpart in `swem.reports`, so they are built
here as Plotly traces.
"""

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
_HEAT = [[0, BLUE], [0.5, "#e8cf7a"], [1, "#d9480f"]]
_HEAVY_MW = 400  # a line with this flow or more is drawn thicker
_SIDES = (
    *("middle right", "top right", "top center", "top left"),
    *("middle left", "bottom left", "bottom center", "bottom right"),
)
Block = tuple[float, float, float, str]  # a bar's left edge, width, height and tooltip


def offer_stack(offers: Sequence[StackRow], label: str, price: float, cleared_mw: float) -> Figure:
    """Draw offers, which are in order of price, and the point at which the market cleared."""
    if not offers:
        return Figure()
    levels = [_price_height(each) for each in (0, price, *(offer.price for offer in offers))]
    floor, top = min(levels) - 0.15, max(levels) + 1.0
    taken: list[Block] = []
    left_over: list[Block] = []
    for start, offer in zip(accumulate((o.mw for o in offers), initial=0.0), offers, strict=False):
        height, mw = _price_height(offer.price) - floor, offer.cleared_mw or 0.0
        name = escape_label(offer.facility or "Offered")
        tooltip = f"{name}<br>{offer.mw:,.1f} MW at ${offer.price:,.2f}"
        taken.append((start, mw, height, f"{tooltip}<br>{mw:,.1f} MW scheduled"))
        left_over.append((start + mw, offer.mw - mw, height, tooltip))
    named = offers[0].cleared_mw is not None
    bars = [_bar_trace("Scheduled", TEAL, taken, floor)] * named
    bars.append(_bar_trace("Not scheduled" if named else "Offered", SLATE, left_over, floor))
    point = {
        "type": "scatter",
        "name": "Clearing point",
        "mode": "lines+markers+text",
        "x": [0, cleared_mw],
        "y": [_price_height(price)] * 2,
        "text": ["", f"{label} {price:,.2f}<br>at {cleared_mw:,.1f} MW"],  # two lines fit a phone
        "textposition": "top left" if 2 * cleared_mw > sum(o.mw for o in offers) else "top right",
        "line": {"color": ORANGE, "width": 1, "dash": "dot"},
        "marker": {"size": [0, 11], "opacity": 1},
        "hoverinfo": "skip",
        "showlegend": False,
        "cliponaxis": False,
    }
    ticks = {
        "tickvals": list(map(_price_height, _TICKS)),
        "ticktext": [f"{each:,}" for each in _TICKS],
    }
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
    """Draw each risk as a block that is as tall as its size and as wide as its chance of failing.

    Several parties may share one block.
    """
    parties: dict[str, list[RunwayRow]] = {}
    for row in rows:
        if row.size_mwh is not None:
            parties.setdefault(row.block, []).append(row)
    own: list[Block] = []
    others: list[Block] = []
    left = 0.0
    for name, sharing in parties.items():
        size, chance = sharing[0].size_mwh or 0.0, 100 * sharing[0].failure_probability
        tooltip = f"{escape_label(name)}<br>{size:,.2f} MWh<br>{chance:.4g}% chance of failing"
        tooltip += f"<br>{sum(each.share for each in sharing):.2%} of the cost"
        is_own = any(each.account in own_accounts for each in sharing)
        (own if is_own else others).append((left, chance, size, tooltip))
        left += chance
    kinds = ("This participant's risks", TEAL, own), ("Others' risks", SLATE, others)
    x_axis = {"title": {"text": "Chance of failing, %, end to end"}, "showgrid": False}
    return Figure(
        [_bar_trace(*kind) for kind in kinds if kind[2]],
        layout(xaxis=x_axis, yaxis={"title": {"text": "MWh"}}, barmode="overlay", showlegend=True),
    )


def _price_height(price: float) -> float:
    """Return a price's height on a scale that is logarithmic away from zero.

    Negative prices are compressed further, as such an offer only means that the unit must run.
    """
    return asinh(price / 20) * (0.2 if price < 0 else 1)


def _bar_trace(name: str, colour: str, blocks: Sequence[Block], base: float = 0.0) -> PlotlyJson:
    wide = [block for block in blocks if block[1] > 1e-9]
    lefts, widths, heights, tooltips = ([block[part] for block in wide] for part in range(4))
    placed = {"x": lefts, "width": widths, "y": heights, "offset": 0, "base": base}
    hover = {"hovertext": tooltips, "hoverinfo": "text"}
    return {"type": "bar", "name": name, "marker": {"color": colour}, **placed, **hover}


def network(nodes: Sequence[NodeRow], lines: Sequence[LineRow]) -> Figure:
    """Draw the network, with its nodes coloured by price and an arrow on each congested line."""
    scale = min(1, max(0.5, sqrt(90 / max(len(nodes), 1))))
    at = {node.node: node for node in nodes}
    light = [line for line in lines if abs(line.flow_mw) < _HEAVY_MW]
    heavy = [line for line in lines if abs(line.flow_mw) >= _HEAVY_MW]
    data = [
        _line_trace(light, at, scale),
        _line_trace(heavy, at, 2.5 * scale),
        _line_hover_trace(lines, at),
    ]
    hidden = {"visible": False}
    return Figure(
        [*data, {**_node_trace(nodes, scale), "textposition": _label_positions(lines, at)}],
        layout(
            xaxis=hidden,
            yaxis=hidden,
            showlegend=False,
            hovermode="closest",
            dragmode="pan",
            annotations=[_congestion_arrow(line, at) for line in lines if line.congested],
        ),
    )


def _node_trace(nodes: Sequence[NodeRow], scale: float) -> PlotlyJson:
    prices = [node.price for node in nodes if node.price is not None] or [0.0]
    low, high = min(prices), max(prices)
    # Nodal prices that differ by a few cents must not look like congestion.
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
        "hovertext": [_node_tooltip(node) for node in nodes],
        "hoverinfo": "text",
        "marker": marker,
    }


def _label_positions(lines: Sequence[LineRow], at: Mapping[str, NodeRow]) -> list[str]:
    """Place each node's name on the side that faces away from its lines."""
    away = dict.fromkeys(at, 0j)
    for line in lines:
        start, end = at[line.from_node], at[line.to_node]
        along = rect(1, phase(complex(end.x - start.x, end.y - start.y)))
        away[line.from_node] -= along
        away[line.to_node] += along
    return [_SIDES[round(4 * phase(each) / pi) % 8] for each in away.values()]


def _node_tooltip(node: NodeRow) -> str:
    price = "No price" if node.price is None else f"{node.price:,.2f} $/MWh"
    flows = f"Generation {node.generation_mw:,.1f} MW<br>Load {node.load_mw:,.1f} MW"
    return f"{escape_label(node.node)}<br>{price}<br>{flows}"


def _line_trace(lines: Sequence[LineRow], at: Mapping[str, NodeRow], width: float) -> PlotlyJson:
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


def _line_hover_trace(lines: Sequence[LineRow], at: Mapping[str, NodeRow]) -> PlotlyJson:
    """Build an invisible marker at the middle of each line, which shows that line's tooltip."""

    def tooltip(line: LineRow) -> str:
        rating = f"<br>{line.loading:.0%} of {line.rating_mw:,.1f} MW" if line.loading else ""
        return f"{escape_label(line.line)}<br>{abs(line.flow_mw):,.1f} MW{rating}"

    return {
        "type": "scatter",
        "mode": "markers",
        "x": [(at[line.from_node].x + at[line.to_node].x) / 2 for line in lines],
        "y": [(at[line.from_node].y + at[line.to_node].y) / 2 for line in lines],
        "marker": {"opacity": 0, "color": SLATE},
        "hovertext": [tooltip(line) for line in lines],
        "hoverinfo": "text",
    }


def _congestion_arrow(line: LineRow, at: Mapping[str, NodeRow]) -> PlotlyJson:
    start, end = at[line.from_node], at[line.to_node]
    if line.flow_mw < 0:
        start, end = end, start
    ends = {"ax": start.x, "ay": start.y, "x": end.x, "y": end.y, "axref": "x", "ayref": "y"}
    look = {"arrowcolor": RED, "arrowwidth": 3, "arrowhead": 2, "standoff": 9, "startstandoff": 9}
    return {**ends, **look, "text": ""}
