"""One period: its offer stack, each facility's schedule and price, and the runway."""

from collections.abc import Container, Sequence
from itertools import accumulate
from math import asinh

import polars as pl

from openswem.streams.releases import ScheduleRow
from swem.console.api.participants.statements import RunwayRow
from swem.console.api.period.summary import EnergyPriceRow
from swem.console.figures.style import ORANGE, SLATE, TEAL, by_service, drawn, over_time
from swem.console.http.figure import Figure
from swem.reports import Chart
from swem.reports.plotting import Spec, layout, text
from swem.studies.lookups.offer_stack import StackRow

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
        told = f"{text(offer.facility or 'Offered')}<br>{offer.mw:,.1f} MW at ${offer.price:,.2f}"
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
    return drawn(by_service(energy_first, "facility", "mw", "MW", "stacked_bar"))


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
    return drawn(chart, hovermode="x unified")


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
        told = f"{text(name)}<br>{size:,.2f} MWh<br>{chance:.4g}% chance of failing"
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


def _blocks(name: str, colour: str, blocks: Sequence[Block], base: float = 0.0) -> Spec:
    wide = [block for block in blocks if block[1] > 1e-9]
    lefts, widths, heights, tooltips = ([block[part] for block in wide] for part in range(4))
    placed = {"x": lefts, "width": widths, "y": heights, "offset": 0, "base": base}
    told = {"hovertext": tooltips, "hoverinfo": "text"}
    return {"type": "bar", "name": name, "marker": {"color": colour}, **placed, **told}
