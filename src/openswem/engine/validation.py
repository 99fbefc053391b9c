"""Types and bounds. A file's decoder enforces them, but nothing does for a case built in Python."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain, pairwise
from typing import Any

import msgspec
import numpy as np

from openswem.decoding import faults_in_value
from openswem.engine.case import (
    CLASS_DEFINING_FIELDS,
    CONTINGENCY,
    PRIMARY,
    STANDARD_RESERVE_CLASSES,
    Case,
    Generator,
    Line,
    RegulationOffer,
    Storage,
    total_mw,
)
from openswem.engine.parameters import Parameters


def value_faults(case: Case) -> list[str]:
    try:
        plain = msgspec.to_builtins(case, enc_hook=_plain_number)
    except (TypeError, RecursionError) as error:
        return [f"the case holds a value that a case file cannot: {error}"]
    try:
        sound = msgspec.convert(plain, Case)
    except (msgspec.ValidationError, UnicodeError) as error:
        return faults_in_value(plain, Case) or [str(error)]
    return [] if sound == case else list(_lookalikes(case, sound, "case"))


def _plain_number(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(type(value).__name__)


def _lookalikes(given: Any, sound: Any, path: str) -> Iterator[str]:
    """Values that would be right in a file but are not in Python, such as a dict for a Block."""
    if isinstance(sound, msgspec.Struct) and type(given) is type(sound):
        for field in sound.__struct_fields__:
            yield from _lookalikes(getattr(given, field), getattr(sound, field), f"{path}.{field}")
    elif isinstance(sound, tuple) and isinstance(given, tuple | list):
        for index, pair in enumerate(zip(given, sound, strict=True)):
            yield from _lookalikes(*pair, f"{path}[{index}]")
    elif isinstance(sound, dict) and isinstance(given, dict) and given.keys() == sound.keys():
        for key in sound:
            yield from _lookalikes(given[key], sound[key], f"{path}.{key}")
    elif given != sound:
        yield f"{path}: expected a {type(sound).__name__}, not a {type(given).__name__}"


# MERGED: The largest case that the engine takes.


MAX_ITEMS = {
    "nodes": 100_000,
    "lines": 200_000,
    "generators": 20_000,
    "storage": 20_000,
    "dc_lines": 20_000,
    "loads": 20_000,
    "interties": 1_000,
    "settlement_facilities": 100_000,
    "reserve_classes": 20,
    "reserve_groups": 1_000,
    "risk_groups": 1_000,
    "load_zones": 1_000,
    "security_constraints": 10_000,
}
MOST_BLOCKS = 500_000
MOST_LOSS_POINTS = 5_000_000


def size_faults(case: Case) -> Iterator[str]:
    for field, most in MAX_ITEMS.items():
        if (count := len(getattr(case, field))) > most:
            yield f"{field}: there are {count:,}, and the limit is {most:,}"
    if (count := _block_count(case)) > MOST_BLOCKS:
        yield f"the offers and bids have {count:,} blocks, and the limit is {MOST_BLOCKS:,}"
    usual = case.parameters.loss_points
    finest = max(
        (2 * len(line.loss_curve) or line.loss_points or usual for line in case.lines), default=0
    )
    if finest * len(case.lines) > MOST_LOSS_POINTS:
        yield (
            f"lines: {len(case.lines):,} lines times {finest} loss points is above the limit"
            f" of {MOST_LOSS_POINTS:,}"
        )


def _block_count(case: Case) -> int:
    count = sum(len(tie.import_offer) + len(tie.export_bid) for tie in case.interties)
    count += sum(len(line.blocks) for line in case.dc_lines)
    for generator in case.suppliers():
        count += len(generator.energy) + sum(len(o.blocks) for o in generator.reserve.values())
        count += len(generator.regulation.blocks) if generator.regulation else 0
    for load in case.loads:
        count += len(load.bid) + sum(len(offer.blocks) for offer in load.reserve.values())
    return count


# MERGED: Names that are given twice, and references to names that the case does not have.


FACILITY_KINDS = ("generators", "storage", "loads", "interties", "settlement_facilities")
OTHER_KINDS = (
    "lines",
    "dc_lines",
    "reserve_groups",
    "risk_groups",
    "load_zones",
    "security_constraints",
)


def name_errors(case: Case) -> Iterator[str]:
    nodes = set(case.nodes)
    if not nodes:
        yield "nodes: a case needs at least one"
    yield from _repeats("nodes", case.nodes)
    for kind in (*FACILITY_KINDS, *OTHER_KINDS):
        yield from _repeats(kind, [item.id for item in getattr(case, kind)])
    yield from _shared_ids(case)
    yield from _unknown("load_mw", case.load_mw, nodes, "nodes")
    yield from _line_ends(case, nodes)
    yield from _connections(case, nodes)
    yield from _reserve_names(case)
    yield from _members(case, nodes)


def _repeats(path: str, names: Collection[str]) -> Iterator[str]:
    if len(set(names)) < len(names):
        for name, count in Counter(names).items():
            if count > 1:
                yield f"{path}: {name!r} is given {count} times; duplicate names are not allowed"


def _unknown(path: str, names: Iterable[str], known: Collection[str], kind: str) -> list[str]:
    return [f"{path}: {name!r} is not among the {kind}" for name in names if name not in known]


def _shared_ids(case: Case) -> Iterator[str]:
    """Results name facilities, and the risks that they set, by id alone."""
    first_use: dict[str, str] = {}
    for kind in (*FACILITY_KINDS, "risk_groups"):
        for item in getattr(case, kind):
            if (other := first_use.setdefault(item.id, kind)) != kind:
                yield f"{kind}[{item.id!r}].id: one of the {other} has the same id"


def _line_ends(case: Case, nodes: set[str]) -> Iterator[str]:
    for kind, lines in (("lines", case.lines), ("dc_lines", case.dc_lines)):
        for line in lines:
            start, end = line.from_node, line.to_node
            if start not in nodes or end not in nodes:
                yield from _unknown(f"{kind}[{line.id!r}].from", [start], nodes, "nodes")
                yield from _unknown(f"{kind}[{line.id!r}].to", [end], nodes, "nodes")
    if dc_lines := {line.id for line in case.dc_lines}:
        for name in sorted(dc_lines.intersection(line.id for line in case.lines)):
            yield f"dc_lines[{name!r}].id: one of the lines has the same id"


def _connections(case: Case, nodes: set[str]) -> Iterator[str]:
    for kind in FACILITY_KINDS:
        for item in getattr(case, kind):
            if item.node is not None and item.node not in nodes:
                yield from _unknown(f"{kind}[{item.id!r}].node", [item.node], nodes, "nodes")
    for generator in case.generators:
        if generator.units or generator.node is None:
            path, spread = f"generators[{generator.id!r}]", [unit.node for unit in generator.units]
            yield from _placement(path, generator.node, "units", spread, nodes)
    for load in case.loads:
        yield from _placement(f"loads[{load.id!r}]", load.node, "nodes", load.nodes, nodes)


def _placement(
    path: str, node: str | None, field: str, spread: Collection[str], nodes: set[str]
) -> Iterator[str]:
    if (node is None) != bool(spread):
        yield f"{path}.node: give {'only one' if spread else 'one'} of node and {field}"
    yield from _unknown(f"{path}.{field}", spread, nodes, "nodes")


def _reserve_names(case: Case) -> Iterator[str]:
    classes = case.reserve_classes
    class_of = {group.id: group.reserve_class for group in case.reserve_groups}
    for group, name in class_of.items():
        yield from _unknown(f"reserve_groups[{group!r}].class", [name], classes, "reserve_classes")
    for risk in case.risk_groups:
        path = f"risk_groups[{risk.id!r}].reserve_classes"
        yield from _unknown(path, risk.reserve_classes, classes, "reserve_classes")
    kinds = ("generators", "storage", "loads")
    providers = [(kind, each) for kind in kinds for each in getattr(case, kind)]
    for kind, provider in providers:
        for name, offer in provider.reserve.items():
            path = f"{kind}[{provider.id!r}].reserve"
            yield from _unknown(path, [name], classes, "reserve_classes")
            if offer.group is None:
                continue
            yield from _unknown(f"{path}.{name}.group", [offer.group], class_of, "reserve_groups")
            if (other := class_of.get(offer.group, name)) != name:
                yield f"{path}.{name}.group: {offer.group!r} is a group of {other} reserve"


def _members(case: Case, nodes: set[str]) -> Iterator[str]:
    generators = {generator.id for generator in case.generators}
    generators.update(storage.id for storage in case.storage)
    for group in case.risk_groups:
        path = f"risk_groups[{group.id!r}].generators"
        if not group.generators:
            yield f"{path}: a group needs at least one"
        yield from _repeats(path, group.generators)
        yield from _unknown(path, group.generators, generators, "generators")
    lines = {line.id for line in case.lines}
    for limit in case.security_constraints:
        path = f"security_constraints[{limit.id!r}]"
        yield from _unknown(f"{path}.lines", limit.lines, lines, "lines")
        yield from _unknown(f"{path}.nodes", limit.nodes, nodes, "nodes")
        yield from _unknown(f"{path}.generators", limit.generators, generators, "generators")


# MERGED: A storage facility's numbers, where they contradict each other.


STATE_OF_CHARGE_TOLERANCE = 1e-8  # an end state, rounded, starts the next period


def storage_faults(storage: Storage) -> Iterator[str]:
    path = f"storage[{storage.id!r}]"
    least, most = storage.min_state_of_charge, storage.max_state_of_charge
    if least > most:
        yield f"{path}.min_state_of_charge: {least:g} is above max_state_of_charge, {most:g}"
    elif (
        not least - STATE_OF_CHARGE_TOLERANCE
        <= storage.state_of_charge
        <= most + STATE_OF_CHARGE_TOLERANCE
    ):
        yield (
            f"{path}.state_of_charge: {storage.state_of_charge:g} is outside its limits,"
            f" {least:g} to {most:g}"
        )
    charging = [block.price for block in storage.charge if block.mw]
    discharging = [block.price for block in storage.discharge if block.mw]
    if charging and discharging and max(charging) > min(discharging):
        yield (
            f"{path}.charge: a charging price of {max(charging):g} is above a discharging price of"
            f" {min(discharging):g}, so it would buy and sell at once"
        )
    for name, offer in storage.reserve.items():
        if name not in STANDARD_RESERVE_CLASSES:
            yield f"{path}.reserve.{name}: storage gives only {PRIMARY} and {CONTINGENCY} reserve"
        for field in ("proportion", "envelope"):
            if getattr(offer, field) is not None:
                yield f"{path}.reserve.{name}.{field}: a storage facility's offer has none (5.2B)"


# MERGED: Numbers that are sound one at a time but contradict each other.


SLACK_MW = 1e-6  # sums of decimal quantities are not exact in binary
SLACK_SLOPE = 1e-9
MOST_IMPEDANCE_PU = 1e9
MOST_LOSS_MW = 1e12


def range_errors(case: Case) -> Iterator[str]:
    yield from _lines(case)
    for generator in case.generators:
        yield from _generator(generator)
    for storage in case.storage:
        yield from storage_faults(storage)
        yield from _regulation(f"storage[{storage.id!r}]", storage.regulation)
    yield from _quadratic_costs(case)
    for load in case.loads:
        if load.total_load_mw is not None and load.total_load_mw < total_mw(load.bid) - SLACK_MW:
            yield (
                f"loads[{load.id!r}].total_load_mw: {load.total_load_mw:g} is less than the"
                f" {total_mw(load.bid):g} MW bid"
            )
    yield from _reserve(case)
    if case.regulation and case.regulation.minimum_mw > case.regulation.requirement_mw:
        yield (
            f"regulation.minimum_mw: {case.regulation.minimum_mw:g} is above requirement_mw,"
            f" {case.regulation.requirement_mw:g}"
        )
    yield from _parameters(case.parameters)


def _lines(case: Case) -> Iterator[str]:
    for line in case.lines:
        if line.loss_curve:
            yield from _loss_curve(line)
        if not (resistance := line.resistance_pu):
            continue
        if resistance**2 > MOST_IMPEDANCE_PU * abs(line.reactance_pu) > 0:
            yield (
                f"lines[{line.id!r}].reactance_pu: {line.reactance_pu:g} is too small beside the"
                " resistance; write 0 to make the two ends one bus"
            )
        if line.rating_mw is not None and not line.loss_curve:
            rating = max(line.rating_mw, line.reverse_rating_mw or 0.0)
            if (loss := resistance * rating * rating / 100) > MOST_LOSS_MW:
                yield f"lines[{line.id!r}].resistance_pu: it would lose {loss:g} MW at its rating"


def _loss_curve(line: Line) -> Iterator[str]:
    path = f"lines[{line.id!r}].loss_curve"
    if line.loss_points is not None:
        yield f"{path}: give only one of loss_curve and loss_points"
    if any(b.flow_mw < a.flow_mw + SLACK_MW for a, b in pairwise(line.loss_curve)):
        yield f"{path}: flow_mw must rise from each point to the next"
        return
    points = line.own_loss_points()
    slopes = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(points)]
    if not points[0][0] < 0 < points[-1][0]:
        yield f"{path}: it needs a point with a positive flow_mw"
    elif max(map(abs, slopes)) >= 1:
        yield f"{path}: a MW more of flow must lose less than a MW more"
    elif slopes[0] > 0 or slopes[-1] < 0:
        yield f"{path}: the loss must not fall toward either end"
    for (flow, _), (slope, later) in zip(points[1:], pairwise(slopes), strict=False):
        if later < slope - SLACK_SLOPE and (flow >= 0 or line.loss_curve[0].flow_mw < 0):
            yield f"{path}: the curve bends down at {flow:g} MW, and only a convex one can clear"


def _quadratic_costs(case: Case) -> Iterator[str]:
    """The search for switch settings needs straight costs."""
    curved = [f"generators[{g.id!r}]" for g in case.generators if g.quadratic_cost]
    curved += [f"dc_lines[{line.id!r}]" for line in case.dc_lines if line.quadratic_cost]
    if not curved:
        return
    switched = [load.id for load in case.loads if load.bid and load.reserve]
    for each in case.suppliers():
        low_load = any(o.envelope and o.envelope.low_load_mw for o in each.reserve.values())
        if each.min_stable_load_mw or each.regulation or low_load:
            switched.append(each.id)
    if switched:
        yield (
            f"{curved[0]}.quadratic_cost: it cannot be cleared beside {switched[0]!r}, which needs"
            " an on/off decision (a minimum stable load, regulation, a low load for reserve, or"
            " both a bid and reserve); write the cost as blocks"
        )


def _generator(generator: Generator) -> Iterator[str]:
    path = f"generators[{generator.id!r}]"
    if generator.min_output_mw > max(offered := total_mw(generator.energy), 0) + SLACK_MW:
        yield (
            f"{path}.min_output_mw: {generator.min_output_mw:g} is more than the {offered:g} MW"
            " of energy offered"
        )
    if generator.units and not any(unit.proportion for unit in generator.units):
        yield f"{path}.units: at least one proportion must be above 0"
    yield from _regulation(path, generator.regulation)


def _regulation(path: str, offer: RegulationOffer | None) -> Iterator[str]:
    if offer and offer.min_mw > offer.max_mw:
        yield f"{path}.regulation.min_mw: {offer.min_mw:g} is above max_mw, {offer.max_mw:g}"


def _reserve(case: Case) -> Iterator[str]:
    for name, reserve_class in case.reserve_classes.items():
        path = f"reserve_classes.{name}"
        if name not in STANDARD_RESERVE_CLASSES:
            for field in CLASS_DEFINING_FIELDS:
                if getattr(reserve_class, field) is None:
                    yield f"{path}.{field}: needed for any class but {PRIMARY} and {CONTINGENCY}"
        yield from _tranches(f"{path}.deficit_voll", reserve_class.deficit_voll or ())
    for group in case.reserve_groups:
        path = f"reserve_groups[{group.id!r}].blocks"
        if not group.blocks:
            yield f"{path}: a group needs at least one"
        if any(
            later.effectiveness > block.effectiveness for block, later in pairwise(group.blocks)
        ):
            yield f"{path}: effectiveness may not rise from one block to the next (D.24.7)"


def _parameters(parameters: Parameters) -> Iterator[str]:
    if parameters.energy_deficit_voll >= parameters.fixed_load_bid_voll:
        yield (
            f"parameters.energy_deficit_voll: {parameters.energy_deficit_voll:g} must be below"
            f" fixed_load_bid_voll, {parameters.fixed_load_bid_voll:g}"
        )
    if parameters.medium_load_share > parameters.high_load_share:
        yield (
            f"parameters.medium_load_share: {parameters.medium_load_share:g} is above"
            f" high_load_share, {parameters.high_load_share:g}"
        )
    for field in ("primary_deficit_voll", "contingency_deficit_voll", "regulation_deficit_voll"):
        yield from _tranches(f"parameters.{field}", getattr(parameters, field))


def _tranches(path: str, penalties: Sequence[float]) -> Iterator[str]:
    if any(later < penalty for penalty, later in pairwise(penalties)):
        yield f"{path}: a penalty may not fall from one tranche to the next (D.21)"


# MERGED: Why a case cannot be cleared: every fault at once, each led by its facility and field.
# A case is not bound by Chapter 6's limits on offers. Nor is it a fault to ask for what cannot be
# had: the rules clear that with shortfalls and violations.


def case_errors(case: Case) -> list[str]:
    faults = value_faults(case)
    try:
        faults += list(size_faults(case)) or chain(name_errors(case), range_errors(case))
    except (TypeError, AttributeError, ValueError):
        if not faults:  # otherwise a value of the wrong type, already named, ended the search
            raise
    return faults
