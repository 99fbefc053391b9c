"""Converts PyPSA's buses to nodes, its lines and transformers to lines, and its links to DC lines.

Impedances are converted to per unit on 100 MVA. A limit that varies by snapshot becomes rows of the
`outages` table.
"""

from math import isfinite, radians, sqrt

import numpy as np

from openswem.engine.numerics import Floats
from swem.readers.folder.layouts import MAX_VALUE
from swem.readers.pypsa import Asset
from swem.simulating.starters.from_pypsa.folder_builder import (
    FolderBuilder,
    Row,
    nominal_size,
    per_unit_to_mw,
    power_range_mw,
    varies,
)

BASE_MVA = 100  # the base of a market folder's per-unit values; PyPSA's is 1 MVA
ELECTRIC = ("", "ac", "dc", "electricity", "electric", "elec", "el", "power", "low voltage")


def add_nodes(builder: FolderBuilder) -> None:
    """Add a node for each electric bus.

    A bus is electric if its carrier says so, if it has a line or a transformer, or if all buses
    have the same carrier.
    """
    export = builder.export
    branches = (*export.assets("lines"), *export.assets("transformers"))
    wired = {builder.bus(branch, end) for branch in branches for end in ("bus0", "bus1")}
    carriers = {bus: bus.text("carrier").strip().lower() for bus in export.assets("buses")}
    is_one_kind = len(set(carriers.values())) == 1
    for bus, carrier in carriers.items():
        if carrier in ELECTRIC or bus in wired or is_one_kind:
            builder.nodes[bus] = builder.name("node", bus)
            # Without a second column, a node called `bus` would be read as another header row.
            region = bus.text("country").strip() or "all"
            builder.rows["nodes"].append({"node": builder.nodes[bus], "region": region})
            bus.ignore("v_nom")  # only needed to convert its lines' ohms
            if carrier not in ELECTRIC:
                bus.note(f"The carrier {carrier!r} is taken as electricity")


def add_line(builder: FolderBuilder, line: Asset) -> None:
    if (bus := builder.bus(line, "bus0")) is None:
        return
    line.ignore("v_nom", "carrier")  # PyPSA copies them from the bus
    r_ohm, x_ohm = line.finite("r"), line.finite("x")
    if line.text("type") and (kind := builder.export.resolve(line, "type", "line_types")):
        km = line.finite("length", 0) / _circuits(line)
        r_ohm, x_ohm = kind.finite("r_per_length") * km, kind.finite("x_per_length") * km
    if (kv := bus.finite("v_nom", 0)) == 0:
        bus.refuse("v_nom is 0, so its lines' ohms cannot be put in per unit")
        return
    if (carrier := bus.text("carrier").strip()) not in ("", "AC", "DC"):
        line.note("Flows divide by x. PyPSA uses r, as the carrier of the buses is not AC")
    if carrier == "DC":  # in a DC grid, flows divide by resistance
        line.ignore("v_ang_max")
        if builder.losses:
            line.omit("Losses in a DC grid")
        _add_ac(builder, line, nominal_size(line, "s_nom"), 0.0, r_ohm / kv**2, has_angles=False)
    else:
        _add_ac(builder, line, nominal_size(line, "s_nom"), r_ohm / kv**2, x_ohm / kv**2)


def add_transformer(builder: FolderBuilder, transformer: Asset) -> None:
    """Add a transformer as a line. PyPSA gives its impedance in per unit on its own `s_nom`."""
    rating_mva = nominal_size(transformer, "s_nom")
    r, x, tap = (transformer.finite(each) for each in ("r", "x", "tap_ratio"))
    own_mva = transformer.number("s_nom")
    if not transformer.text("type"):
        shift_deg = transformer.constant("phase_shift")
    elif kind := builder.export.resolve(transformer, "type", "transformer_types"):
        transformer.ignore("phase_shift")
        r, z = (kind.finite(each, 0) / 100 / _circuits(transformer) for each in ("vscr", "vsc"))
        x, own_mva = sqrt(max(z**2 - r**2, 0)), kind.finite("s_nom")
        steps = transformer.finite("tap_position") - kind.finite("tap_neutral")
        tap, shift_deg = 1 + steps * kind.finite("tap_step") / 100, kind.finite("phase_shift")
        rating_mva = rating_mva if transformer.flag("s_nom_extendable") else own_mva
    else:
        return
    if own_mva <= 0:
        transformer.refuse("s_nom must be above 0, as its impedance is per unit on it")
        return
    _add_ac(builder, transformer, rating_mva, r * tap / own_mva, x * tap / own_mva, shift_deg)


def _circuits(branch: Asset) -> float:
    if (count := branch.finite("num_parallel", 0)) == 0:
        branch.refuse("num_parallel is 0; make it inactive instead")
    return count or 1.0


def _add_ac(
    builder: FolderBuilder,
    branch: Asset,
    s_nom: float,
    r_pu: float,
    x_pu: float,
    shift_deg: float = 0.0,
    *,
    has_angles: bool = True,
) -> None:
    """Add a row of `lines`. `r_pu` and `x_pu` are on PyPSA's base of 1 MVA."""
    forward_mw = reverse_mw = per_unit_to_mw(s_nom, branch.series("s_max_pu"))
    is_bounded = has_angles and x_pu > 0 and not builder.export.is_before_version_1
    if is_bounded and isfinite(most_deg := branch.number("v_ang_max")):
        forward_mw = np.minimum(forward_mw, radians(most_deg - shift_deg) / x_pu)
        reverse_mw = np.minimum(reverse_mw, radians(most_deg + shift_deg) / x_pu)
    if min(forward_mw.min(), reverse_mw.min()) < 0:
        branch.refuse("s_max_pu or v_ang_max gives it a negative limit")
    if not forward_mw.any() and not reverse_mw.any():
        branch.note("A rating of 0 MW ties the angles at both ends together, as in PyPSA")
    builder.has_resistance |= bool(r_pu)
    row = _branch_row(builder, branch, forward_mw, reverse_mw)
    row["reactance_pu"] = BASE_MVA * x_pu
    row["resistance_pu"] = BASE_MVA * r_pu if builder.losses and r_pu else None
    row["phase_shift_deg"] = shift_deg or None
    builder.rows["lines"].append(row)


def add_link(builder: FolderBuilder, link: Asset) -> None:
    """Add a link as a DC line. Any flow that it is forced to carry becomes demand and supply."""
    start, end = builder.node(link, "bus0"), builder.node(link, "bus1")
    if start == end:
        link.leave_out("A link from a bus to itself")
        return
    low_mw, high_mw = power_range_mw(link, nominal_size(link, "p_nom"))
    if link.flag("committable"):
        link.omit("Commitment of a link, and its minimum flow")
        low_mw = np.minimum(low_mw, 0)
    efficiency, price = link.constant("efficiency"), link.constant("marginal_cost")
    if not 0 < efficiency < 2:
        link.leave_out("A link whose efficiency is not between 0 and 2")
        return
    if (fixed_mw := np.clip(0, low_mw, high_mw)).any():
        link.note("A flow that is forced became demand at one end and supply at the other")
        builder.load_mw[start] += fixed_mw
        builder.load_mw[end] -= efficiency * fixed_mw
    forward_mw, reverse_mw = high_mw - fixed_mw, fixed_mw - low_mw
    if not forward_mw.any() and not reverse_mw.any():
        if not fixed_mw.any():
            link.leave_out("Left out, having no capacity", matters=False)
        return
    ends: Row = {}
    if not forward_mw.any() and efficiency > 0.5:  # so that it stays one-way when it is derated
        link.note("The ends are exchanged, as the flow is only ever backward")
        forward_mw, reverse_mw = efficiency * reverse_mw, forward_mw
        efficiency, price, ends = 1 / efficiency, -price / efficiency, {"from": end, "to": start}
    row = _branch_row(builder, link, forward_mw, reverse_mw, is_dc=True) | ends
    builder.rows["dc_lines"].append(
        row | {"loss_share": 1 - efficiency or None, "price": price or None}
    )


def _branch_row(
    builder: FolderBuilder,
    branch: Asset,
    forward_mw: Floats,
    reverse_mw: Floats,
    *,
    is_dc: bool = False,
) -> Row:
    """Return a branch's name, ends and highest ratings.

    Each lower limit is added as a row of `outages`, which applies in both directions.
    """
    name = builder.name("line", branch)
    forward_mw, reverse_mw = np.minimum(forward_mw, MAX_VALUE), np.minimum(reverse_mw, MAX_VALUE)
    most_mw, most_back_mw = float(forward_mw.max()), float(reverse_mw.max())
    if varies(forward_mw) or varies(reverse_mw):
        is_one_way = is_dc and not most_back_mw
        is_lowered = (forward_mw < most_mw) | (reverse_mw < most_back_mw)
        if not is_one_way and (forward_mw != reverse_mw)[is_lowered].any():
            branch.note("While a limit is lowered, the smaller one applies in both directions")
        lower_mw = (forward_mw if is_one_way else np.minimum(forward_mw, reverse_mw)).round(6)
        ratings = [
            mw if low else None for mw, low in zip(lower_mw.tolist(), is_lowered, strict=True)
        ]
        builder.rows["outages"] += [
            {"line": name, "date": day, "periods": periods, "rating_mw": mw}
            for day, mw, periods in builder.by_day(ratings)
            if mw is not None
        ]
    is_unlimited = not is_dc and min(most_mw, most_back_mw) == MAX_VALUE
    return {
        "id": name,
        "from": builder.node(branch, "bus0"),
        "to": builder.node(branch, "bus1"),
        "rating_mw": None if is_unlimited else most_mw,
        "reverse_rating_mw": None if most_back_mw == most_mw else most_back_mw,
    }
