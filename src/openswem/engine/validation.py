"""Finds the errors that stop a case from being cleared, each with its facility and field.

The checks cover types and bounds, the size of the case, names and references, and values that
contradict each other. The last two are skipped if the case is too large, and can be skipped if a
value has the wrong type. A case is not bound by Chapter 6's limits on offers. Nor is it an error to
ask for more than can be supplied: the rules clear that with shortfalls and violations.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain, pairwise
from typing import Any

import msgspec
import numpy as np

from openswem.decoding import errors_in_value
from openswem.engine.case import (
    CLASS_DEFINING_FIELDS,
    CONTINGENCY,
    ID_LISTS,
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

MAX_ITEMS = {
    "nodes": 100_000,
    **dict.fromkeys(ID_LISTS, 1_000),  # unless a list has its own limit below
    "lines": 200_000,
    "generators": 20_000,
    "storage": 20_000,
    "dc_lines": 20_000,
    "loads": 20_000,
    "settlement_facilities": 100_000,
    "reserve_classes": 20,
    "security_constraints": 10_000,
}
MAX_BLOCKS = 500_000
MAX_LOSS_POINTS = 5_000_000

FACILITY_KINDS = ("generators", "storage", "loads", "interties", "settlement_facilities")

STATE_OF_CHARGE_TOLERANCE = 1e-8  # one period's rounded end state starts the next

TOLERANCE_MW = 1e-6  # sums of decimal quantities are not exact in binary
SLOPE_TOLERANCE = 1e-9
MAX_IMPEDANCE_PU = 1e9
MAX_LOSS_MW = 1e12


def case_errors(case: Case) -> list[str]:
    """Return a message for each error in the case, or an empty list if it is valid."""
    errors = value_errors(case)
    try:
        errors += list(size_errors(case)) or chain(name_errors(case), range_errors(case))
    except (TypeError, AttributeError, ValueError):
        if not errors:  # otherwise the cause is a value of the wrong type, already reported
            raise
    return errors


def value_errors(case: Case) -> list[str]:
    """Check types and bounds, which a file's decoder enforces but a Python constructor does not."""
    try:
        plain = msgspec.to_builtins(case, enc_hook=_plain_number)
    except (TypeError, RecursionError) as error:
        return [f"the case holds a value that a case file cannot: {error}"]
    try:
        decoded = msgspec.convert(plain, Case)
    except (msgspec.ValidationError, UnicodeError) as error:
        return errors_in_value(plain, Case) or [str(error)]
    return [] if decoded == case else list(_wrong_python_types(case, decoded, "case"))


def _plain_number(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(type(value).__name__)


def _wrong_python_types(given: Any, decoded: Any, path: str) -> Iterator[str]:
    """Report values that are valid as JSON but not in Python, such as a dict for a Block."""
    if isinstance(decoded, msgspec.Struct) and type(given) is type(decoded):
        for field in decoded.__struct_fields__:
            yield from _wrong_python_types(
                getattr(given, field), getattr(decoded, field), f"{path}.{field}"
            )
    elif isinstance(decoded, tuple) and isinstance(given, tuple | list):
        for index, pair in enumerate(zip(given, decoded, strict=True)):
            yield from _wrong_python_types(*pair, f"{path}[{index}]")
    elif isinstance(decoded, dict) and isinstance(given, dict) and given.keys() == decoded.keys():
        for key in decoded:
            yield from _wrong_python_types(given[key], decoded[key], f"{path}.{key}")
    elif given != decoded:
        yield f"{path}: expected a {type(decoded).__name__}, not a {type(given).__name__}"


def size_errors(case: Case) -> Iterator[str]:
    """Report where the case is larger than the engine accepts."""
    for field, maximum in MAX_ITEMS.items():
        if (count := len(getattr(case, field))) > maximum:
            yield f"{field}: there are {count:,}, and the limit is {maximum:,}"
    if (count := _block_count(case)) > MAX_BLOCKS:
        yield f"the offers and bids have {count:,} blocks, and the limit is {MAX_BLOCKS:,}"
    usual = case.parameters.loss_points
    finest = max(
        (2 * len(line.loss_curve) or line.loss_points or usual for line in case.lines), default=0
    )
    if finest * len(case.lines) > MAX_LOSS_POINTS:
        yield (
            f"lines: {len(case.lines):,} lines times {finest} loss points is above the limit"
            f" of {MAX_LOSS_POINTS:,}"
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


def name_errors(case: Case) -> Iterator[str]:
    """Report duplicate names, and references to names that the case does not have."""
    nodes = set(case.nodes)
    if not nodes:
        yield "nodes: a case needs at least one"
    yield from _duplicate_names("nodes", case.nodes)
    for kind in ID_LISTS:
        yield from _duplicate_names(kind, [item.id for item in getattr(case, kind)])
    yield from _shared_ids(case)
    yield from _unknown_names("load_mw", case.load_mw, nodes, "nodes")
    yield from _line_end_errors(case, nodes)
    yield from _connection_errors(case, nodes)
    yield from _reserve_name_errors(case)
    yield from _member_errors(case, nodes)


def _duplicate_names(path: str, names: Collection[str]) -> Iterator[str]:
    if len(set(names)) < len(names):
        for name, count in Counter(names).items():
            if count > 1:
                yield f"{path}: {name!r} is given {count} times; duplicate names are not allowed"


def _unknown_names(path: str, names: Iterable[str], known: Collection[str], kind: str) -> list[str]:
    return [f"{path}: {name!r} is not among the {kind}" for name in names if name not in known]


def _shared_ids(case: Case) -> Iterator[str]:
    """Report ids used by two kinds of item. A result names facilities and risks by id alone."""
    first_use: dict[str, str] = {}
    for kind in (*FACILITY_KINDS, "risk_groups"):
        for item in getattr(case, kind):
            if (other := first_use.setdefault(item.id, kind)) != kind:
                yield f"{kind}[{item.id!r}].id: one of the {other} has the same id"


def _line_end_errors(case: Case, nodes: set[str]) -> Iterator[str]:
    for kind, lines in (("lines", case.lines), ("dc_lines", case.dc_lines)):
        for line in lines:
            start, end = line.from_node, line.to_node
            if start not in nodes or end not in nodes:
                yield from _unknown_names(f"{kind}[{line.id!r}].from", [start], nodes, "nodes")
                yield from _unknown_names(f"{kind}[{line.id!r}].to", [end], nodes, "nodes")
    if dc_lines := {line.id for line in case.dc_lines}:
        for name in sorted(dc_lines.intersection(line.id for line in case.lines)):
            yield f"dc_lines[{name!r}].id: one of the lines has the same id"


def _connection_errors(case: Case, nodes: set[str]) -> Iterator[str]:
    for kind in FACILITY_KINDS:
        for item in getattr(case, kind):
            if item.node is not None and item.node not in nodes:
                yield from _unknown_names(f"{kind}[{item.id!r}].node", [item.node], nodes, "nodes")
    for generator in case.generators:
        if generator.units or generator.node is None:
            path, spread = f"generators[{generator.id!r}]", [unit.node for unit in generator.units]
            yield from _placement_errors(path, generator.node, "units", spread, nodes)
    for load in case.loads:
        yield from _placement_errors(f"loads[{load.id!r}]", load.node, "nodes", load.nodes, nodes)


def _placement_errors(
    path: str, node: str | None, field: str, spread: Collection[str], nodes: set[str]
) -> Iterator[str]:
    if (node is None) != bool(spread):
        yield f"{path}.node: give {'only one' if spread else 'one'} of node and {field}"
    yield from _unknown_names(f"{path}.{field}", spread, nodes, "nodes")


def _reserve_name_errors(case: Case) -> Iterator[str]:
    classes = case.reserve_classes
    class_of = {group.id: group.reserve_class for group in case.reserve_groups}
    for group, name in class_of.items():
        yield from _unknown_names(
            f"reserve_groups[{group!r}].class", [name], classes, "reserve_classes"
        )
    for risk in case.risk_groups:
        path = f"risk_groups[{risk.id!r}].reserve_classes"
        yield from _unknown_names(path, risk.reserve_classes, classes, "reserve_classes")
    kinds = ("generators", "storage", "loads")
    providers = [(kind, each) for kind in kinds for each in getattr(case, kind)]
    for kind, provider in providers:
        for name, offer in provider.reserve.items():
            path = f"{kind}[{provider.id!r}].reserve"
            yield from _unknown_names(path, [name], classes, "reserve_classes")
            if offer.group is None:
                continue
            yield from _unknown_names(
                f"{path}.{name}.group", [offer.group], class_of, "reserve_groups"
            )
            if (other := class_of.get(offer.group, name)) != name:
                yield f"{path}.{name}.group: {offer.group!r} is a group of {other} reserve"


def _member_errors(case: Case, nodes: set[str]) -> Iterator[str]:
    generators = {generator.id for generator in case.generators}
    generators.update(storage.id for storage in case.storage)
    for group in case.risk_groups:
        path = f"risk_groups[{group.id!r}].generators"
        if not group.generators:
            yield f"{path}: a group needs at least one"
        yield from _duplicate_names(path, group.generators)
        yield from _unknown_names(path, group.generators, generators, "generators")
    lines = {line.id for line in case.lines}
    for limit in case.security_constraints:
        path = f"security_constraints[{limit.id!r}]"
        yield from _unknown_names(f"{path}.lines", limit.lines, lines, "lines")
        yield from _unknown_names(f"{path}.nodes", limit.nodes, nodes, "nodes")
        yield from _unknown_names(f"{path}.generators", limit.generators, generators, "generators")


def range_errors(case: Case) -> Iterator[str]:
    """Report values that are valid one at a time but contradict each other."""
    yield from _line_errors(case)
    for generator in case.generators:
        yield from _generator_errors(generator)
    for storage in case.storage:
        yield from _storage_errors(storage)
        yield from _regulation_errors(f"storage[{storage.id!r}]", storage.regulation)
    yield from _quadratic_cost_errors(case)
    for load in case.loads:
        if (
            load.total_load_mw is not None
            and load.total_load_mw < total_mw(load.bid) - TOLERANCE_MW
        ):
            yield (
                f"loads[{load.id!r}].total_load_mw: {load.total_load_mw:g} is less than the"
                f" {total_mw(load.bid):g} MW bid"
            )
    yield from _reserve_errors(case)
    if case.regulation and case.regulation.minimum_mw > case.regulation.requirement_mw:
        yield (
            f"regulation.minimum_mw: {case.regulation.minimum_mw:g} is above requirement_mw,"
            f" {case.regulation.requirement_mw:g}"
        )
    yield from _parameter_errors(case.parameters)


def _line_errors(case: Case) -> Iterator[str]:
    for line in case.lines:
        if line.loss_curve:
            yield from _loss_curve_errors(line)
        if not (resistance := line.resistance_pu):
            continue
        if resistance**2 > MAX_IMPEDANCE_PU * abs(line.reactance_pu) > 0:
            yield (
                f"lines[{line.id!r}].reactance_pu: {line.reactance_pu:g} is too small beside the"
                " resistance; write 0 to make the two ends one bus"
            )
        if line.rating_mw is not None and not line.loss_curve:
            rating = max(line.rating_mw, line.reverse_rating_mw or 0.0)
            if (loss := resistance * rating * rating / 100) > MAX_LOSS_MW:
                yield f"lines[{line.id!r}].resistance_pu: it would lose {loss:g} MW at its rating"


def _loss_curve_errors(line: Line) -> Iterator[str]:
    path = f"lines[{line.id!r}].loss_curve"
    if line.loss_points is not None:
        yield f"{path}: give only one of loss_curve and loss_points"
    if any(b.flow_mw < a.flow_mw + TOLERANCE_MW for a, b in pairwise(line.loss_curve)):
        yield f"{path}: flow_mw must rise from each point to the next"
        return
    points = line.own_loss_points()
    slopes = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(points)]
    if not points[0][0] < 0 < points[-1][0]:
        yield f"{path}: it needs a point with a positive flow_mw"
    elif max(map(abs, slopes)) >= 1:
        yield f"{path}: each extra MW of flow must add less than 1 MW of loss"
    elif slopes[0] > 0 or slopes[-1] < 0:
        yield f"{path}: the loss must not fall toward either end"
    for (flow, _), (slope, later) in zip(points[1:], pairwise(slopes), strict=False):
        if later < slope - SLOPE_TOLERANCE and (flow >= 0 or line.loss_curve[0].flow_mw < 0):
            yield f"{path}: the curve must be convex, but bends down at {flow:g} MW"


def _quadratic_cost_errors(case: Case) -> Iterator[str]:
    """Reject quadratic costs beside binary variables: branch and bound needs linear costs."""
    quadratic = [f"generators[{g.id!r}]" for g in case.generators if g.quadratic_cost]
    quadratic += [f"dc_lines[{line.id!r}]" for line in case.dc_lines if line.quadratic_cost]
    if not quadratic:
        return
    with_binaries = [load.id for load in case.loads if load.bid and load.reserve]
    for each in case.suppliers():
        low_load = any(o.envelope and o.envelope.low_load_mw for o in each.reserve.values())
        if each.min_stable_load_mw or each.regulation or low_load:
            with_binaries.append(each.id)
    if with_binaries:
        yield (
            f"{quadratic[0]}.quadratic_cost: it cannot be cleared beside {with_binaries[0]!r},"
            " which needs a binary variable (for a minimum stable load, regulation, a low load for"
            " reserve, or both a bid and reserve); write the cost as blocks"
        )


def _generator_errors(generator: Generator) -> Iterator[str]:
    path = f"generators[{generator.id!r}]"
    if generator.min_output_mw > max(offered := total_mw(generator.energy), 0) + TOLERANCE_MW:
        yield (
            f"{path}.min_output_mw: {generator.min_output_mw:g} is more than the {offered:g} MW"
            " of energy offered"
        )
    if generator.units and not any(unit.proportion for unit in generator.units):
        yield f"{path}.units: at least one proportion must be above 0"
    yield from _regulation_errors(path, generator.regulation)


def _storage_errors(storage: Storage) -> Iterator[str]:
    path = f"storage[{storage.id!r}]"
    minimum, maximum = storage.min_state_of_charge, storage.max_state_of_charge
    if minimum > maximum:
        yield f"{path}.min_state_of_charge: {minimum:g} is above max_state_of_charge, {maximum:g}"
    elif (
        not minimum - STATE_OF_CHARGE_TOLERANCE
        <= storage.state_of_charge
        <= maximum + STATE_OF_CHARGE_TOLERANCE
    ):
        yield (
            f"{path}.state_of_charge: {storage.state_of_charge:g} is outside its limits,"
            f" {minimum:g} to {maximum:g}"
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


def _regulation_errors(path: str, offer: RegulationOffer | None) -> Iterator[str]:
    if offer and offer.min_mw > offer.max_mw:
        yield f"{path}.regulation.min_mw: {offer.min_mw:g} is above max_mw, {offer.max_mw:g}"


def _reserve_errors(case: Case) -> Iterator[str]:
    for name, reserve_class in case.reserve_classes.items():
        path = f"reserve_classes.{name}"
        if name not in STANDARD_RESERVE_CLASSES:
            for field in CLASS_DEFINING_FIELDS:
                if getattr(reserve_class, field) is None:
                    yield f"{path}.{field}: needed for any class but {PRIMARY} and {CONTINGENCY}"
        yield from _tranche_errors(f"{path}.deficit_voll", reserve_class.deficit_voll or ())
    for group in case.reserve_groups:
        path = f"reserve_groups[{group.id!r}].blocks"
        if not group.blocks:
            yield f"{path}: a group needs at least one"
        if any(
            later.effectiveness > block.effectiveness for block, later in pairwise(group.blocks)
        ):
            yield f"{path}: effectiveness may not rise from one block to the next (D.24.7)"


def _parameter_errors(parameters: Parameters) -> Iterator[str]:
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
        yield from _tranche_errors(f"parameters.{field}", getattr(parameters, field))


def _tranche_errors(path: str, penalties: Sequence[float]) -> Iterator[str]:
    if any(later < penalty for penalty, later in pairwise(penalties)):
        yield f"{path}: a penalty may not fall from one tranche to the next (D.21)"
