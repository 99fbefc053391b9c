"""Names that are given twice, and references to names that the case does not have."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator

from openswem.engine.case import Case

FACILITY_KINDS = ("generators", "storage", "loads", "interties", "settlement_facilities")
OTHER_KINDS = (
    "lines",
    "dc_lines",
    "reserve_groups",
    "risk_groups",
    "load_zones",
    "security_constraints",
)


def name_faults(case: Case) -> Iterator[str]:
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
