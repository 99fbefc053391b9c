"""Converts one period's case, such as a MATPOWER network, into the tables of a market folder.

The nodes and AC lines are kept, and each generator becomes a unit with a fixed offer. Whatever is
in `_LEFT_OUT`, such as storage, DC lines and reserve, is dropped and reported. The case's load
becomes the peak of a synthetic day, which has the shape of the starter market's first day.
"""

import io
from collections.abc import Iterator
from decimal import Decimal
from itertools import accumulate
from pathlib import Path
from typing import Any

import polars as pl

from openswem.engine.case import Block, Case, Generator, Line
from openswem.engine.parameters import Parameters
from openswem.faults import BadInput
from openswem.market.events.offers import Pair
from openswem.market.prices import to_cents
from swem.readers.case_files import read_case_file
from swem.readers.folder.layouts import MAX_PAIRS
from swem.simulating.offer_building import blocks_to_pairs, round_to_tenths

_MIN_LOAD_SHARE = 0.75  # the day's lowest demand, as a share of the case's load
_LEFT_OUT = (
    *("loads", "storage", "interties", "dc_lines", "security_constraints", "risk_groups"),
    *("reserve_classes", "regulation", "settlement_facilities"),
)


def case_to_tables(path: Path, usual_demand: str) -> tuple[dict[str, pl.DataFrame], str]:
    """Return the tables, and a paragraph that says how they differ from the case.

    `usual_demand` is the text of a demand table, whose first day gives the load shape.
    """
    read = read_case_file(path, blocks=MAX_PAIRS - 1)
    case, notes = read.case, (each.replace(str(path), path.name) for each in read.notes)
    load_mw = {node: mw for node, mw in case.load_mw.items() if mw > 0}
    if not (peak_mw := sum(load_mw.values())) or not case.generators:
        raise BadInput(
            f"{path}: has no {'generator' if peak_mw else 'load'}, so it makes no market"
        )
    limits = Parameters().price_limits()
    units = [_unit_row(each, limits.energy_min) for each in (*case.generators, *_injections(case))]
    dearest = max(abs(v) for unit in units for k, v in unit.items() if k.startswith("price_"))
    shares = [round(load_mw.get(node, 0) / peak_mw, 12) for node in case.nodes]
    tables = {
        "units": _frame(units),
        "demand": _scaled_demand(usual_demand, peak_mw),
        "nodes": _frame(
            [{"node": n, "load_share": s} for n, s in zip(case.nodes, shares, strict=True)]
        ),
    }
    if case.lines:
        tables["lines"] = _frame([_line_row(line) for line in case.lines])
    if dearest > limits.energy_max:
        voll = min(10 * int(dearest + 1), 1_000_000)
        tables["parameters"] = _frame(
            [{"name": "voll", "value": voll}, {"name": "cdc", "value": -voll}]
        )
    return tables, " ".join([*_differences(path, case), *(f"{each}." for each in notes)])


def _frame(rows: list[dict[str, Any]]) -> pl.DataFrame:
    columns = dict.fromkeys(name for row in rows for name, cell in row.items() if cell is not None)
    cells = [
        [None if row.get(name) is None else str(row[name]) for name in columns] for row in rows
    ]
    return pl.DataFrame(cells, schema=dict.fromkeys(columns, pl.String), orient="row")


def _injections(case: Case) -> Iterator[Generator]:
    """Yield a must-run generator for each node that has a negative load."""
    for node, mw in case.load_mw.items():
        if round_to_tenths(mw) < 0:
            block = Block(price=0.0, mw=-mw)
            yield Generator(id=f"INJECTION-{node}", node=node, energy=(block,), min_output_mw=-mw)


def _unit_row(generator: Generator, floor: float) -> dict[str, Any]:
    """Build a generator's row of `units`. Its must-run output is offered at the price `floor`."""
    must_run_mw = max(generator.min_output_mw, 0.0)
    blocks, start_mw = [Block(price=floor, mw=must_run_mw)], min(generator.min_output_mw, 0.0)
    ordered = sorted(generator.energy, key=lambda block: block.price)
    ends = accumulate((block.mw for block in ordered), initial=start_mw)
    next(ends)
    offered_mw = float(round_to_tenths(must_run_mw))
    for block, end_mw in zip(ordered, ends, strict=True):
        if (mw := float(round_to_tenths(end_mw)) - offered_mw) > 0:
            blocks.append(Block(price=block.price, mw=mw))
            offered_mw += mw
    pairs = list(blocks_to_pairs(blocks))
    while len(pairs) > MAX_PAIRS:  # merge the two pairs that are closest in price
        at = min(range(len(pairs) - 1), key=lambda n: pairs[n + 1].price - pairs[n].price)
        low, high = pairs[at : at + 2]
        price = to_cents(float((low.price * low.mw + high.price * high.mw) / (low.mw + high.mw)))
        pairs[at : at + 2] = [Pair(price, low.mw + high.mw)]
    row: dict[str, Any] = {
        "facility": generator.id,
        "participant": generator.id,
        "node": generator.node or max(generator.units, key=lambda unit: unit.proportion).node,
        "capacity_mw": sum((pair.mw for pair in pairs), Decimal(0)),
        "min_stable_load_mw": generator.min_stable_load_mw or None,
    }
    for way in ("up", "down"):
        rate = getattr(generator, f"ramp_{way}_mw_per_min")
        row[f"ramp_{way}_mw_per_min"] = None if rate is None else round_to_tenths(rate)
    for number, pair in enumerate(pairs, 1):
        row |= {f"price_{number}": pair.price, f"mw_{number}": pair.mw}
    return row


def _line_row(line: Line) -> dict[str, Any]:
    def limit(mw: float | None) -> float | None:
        return None if mw is None else min(round(mw, 6), 1e6)

    return {
        "id": line.id,
        "from": line.from_node,
        "to": line.to_node,
        "reactance_pu": line.reactance_pu,
        "resistance_pu": line.resistance_pu or None,
        "rating_mw": limit(line.rating_mw),
        "reverse_rating_mw": limit(line.reverse_rating_mw),
        "fixed_loss_mw": line.fixed_loss_mw or None,
        "phase_shift_deg": line.phase_shift_deg or None,
    }


def _scaled_demand(usual: str, peak_mw: float) -> pl.DataFrame:
    day, mw = pl.read_csv(io.StringIO(usual)).head(48), pl.col("demand_mw")
    height = (mw - mw.min()) / (mw.max() - mw.min())
    scaled = peak_mw * (_MIN_LOAD_SHARE + (1 - _MIN_LOAD_SHARE) * height)
    return day.select("date", "period", demand_mw=scaled.round(3))


def _differences(path: Path, case: Case) -> Iterator[str]:
    yield (
        f"The network and units of {path.name}, for one synthetic day whose peak is the case's"
        " load. Each unit is its own participant. Costs became offers under Singapore's rules: at"
        " most ten steps, in cents and tenths of a MW."
    )
    if any(each.min_output_mw > 0 for each in case.generators):
        yield "Output that must run is offered at the lowest price allowed."
    if any(each.min_output_mw < 0 for each in case.generators):
        yield "The units' ability to withdraw power, below 0 MW, is left out."
    if any(_injections(case)):
        yield "Each negative load became a unit, INJECTION-, that offers it at the lowest price."
    left_out = [name.replace("_", " ") for name in _LEFT_OUT if getattr(case, name)]
    left_out += ["offers of reserve"] * any(each.reserve for each in case.generators)
    if left_out:
        yield f"Prices will differ from the case's, as these are left out: {', '.join(left_out)}."
