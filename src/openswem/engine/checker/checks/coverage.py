"""A result speaks of everything in its case, and of nothing else."""

from collections.abc import Collection, Iterable, Iterator

from openswem.engine.case import Case
from openswem.engine.checker.facilities import providers
from openswem.engine.result import Result


def coverage_faults(case: Case, result: Result) -> Iterator[str]:
    nodes, lines = set(case.nodes), {line.id for line in case.lines}
    yield from only("curve_ends_mw", result.loss_correction.curve_ends_mw, lines)
    lines.update(line.id for line in case.dc_lines)
    generators, interties = [g.id for g in case.generators], [tie.id for tie in case.interties]
    bidders = [load.id for load in case.loads if load.bid]
    priced = [*generators, *interties, *(each.id for each in case.settlement_facilities)]
    complete: dict[str, Iterable[str]] = {
        "nodal_prices": nodes,
        "mep": priced,
        "energy_mw": generators,
        "unit_mw": [g.id for g in case.generators if g.node is None],
        "import_mw": interties,
        "export_mw": interties,
        "purchase_mw": bidders,
        "curtailed_mw": bidders,
        "curtailed_mwh": bidders,
        "reference_withdrawal_mw": bidders,
        "spread_purchase_mw": [load.id for load in case.loads if load.bid and load.node is None],
        "flows_mw": lines,
        "state_of_charge": [storage.id for storage in case.storage],
        "reserve": case.reserve_classes,
    }
    for field, names in complete.items():
        yield from exactly(field, getattr(result, field), names)
    for field in ("node_purchase_mw", "node_shortfall_mw", "node_surplus_mw"):
        yield from only(field, getattr(result, field), nodes)
    yield from only("line_losses_mw", result.line_losses_mw, lines)
    for prices in filter(None, (result.raw_prices, result.supporting_prices)):
        yield from exactly("the raw nodal prices", prices.nodal, nodes)
        yield from exactly("the raw reserve prices", prices.reserve, case.reserve_classes)
    yield from _by_facility(case, result)
    applied = [limit.id for limit in case.security_constraints]
    yield from exactly("security_constraints", result.security_constraints, applied)


def _by_facility(case: Case, result: Result) -> Iterator[str]:
    for name in case.reserve_classes.keys() & result.reserve.keys():
        reserve = result.reserve[name]
        offers = [provider.id for provider in providers(case) if name in provider.reserve]
        groups = [group.id for group in case.reserve_groups if group.reserve_class == name]
        yield from exactly(f"reserve.{name}.scheduled_mw", reserve.scheduled_mw, offers)
        yield from exactly(f"reserve.{name}.group_prices", reserve.group_prices, groups)
        yield from exactly(f"reserve.{name}.group_effective_mw", reserve.group_effective_mw, groups)
    offers = [generator.id for generator in case.generators if generator.regulation]
    yield from exactly("regulation.scheduled_mw", result.regulation.scheduled_mw, offers)
    spread = result.unit_mw | result.spread_purchase_mw
    for provider in providers(case) if spread else ():
        if provider.id in spread:
            yield from exactly(provider.id, spread[provider.id], provider.node_shares())


def exactly(field: str, given: Collection[str], names: Iterable[str]) -> Iterator[str]:
    if not (given or names):
        return
    expected = names if isinstance(names, set) else set(names)
    missing = expected.difference(given)
    for name in sorted(missing):
        yield f"D.25.1: {field} leaves out {name}"
    if missing or len(given) != len(expected):
        yield from only(field, given, expected)


def only(field: str, given: Iterable[str], known: set[str]) -> Iterator[str]:
    for name in sorted(set(given) - known):
        yield f"D.25.1: {field} names {name}, which has no place there"
