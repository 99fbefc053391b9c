"""The limits on the system as a whole: risk, deficits, interties and security."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from openswem.engine.case import Case, Generator, Intertie, total_mw
from openswem.engine.checker.limits.units import expected_start
from openswem.engine.checker.terms import Limit, LimitName, Quantity

RISK_CLAUSES = ("D.17.1.1", "D.17.1.1A")  # the second is for storage


def system_limits(case: Case) -> Iterator[Limit]:
    for name in case.reserve_classes:
        yield from _risk(case, name)
        yield from _reserve_tranches(case, name)
    if needed := case.regulation:
        first = {Quantity("regulation deficit", "1"): 1.0}
        yield Limit(LimitName("D.21.4.1"), first, needed.requirement_mw - needed.minimum_mw)
    for tie in case.interties:
        yield from _net_trade([tie], tie, tie.id)
        yield from _import_ramps(case, tie)
    yield from _net_trade(case.interties, case, "")
    for limit in case.security_constraints:
        terms = (
            {Quantity("flow", line): -weight for line, weight in limit.lines.items()}
            | {Quantity("net injection", node): -weight for node, weight in limit.nodes.items()}
            | {Quantity("energy", unit): -weight for unit, weight in limit.generators.items()}
        )
        yield Limit(LimitName("D.20.1.1", limit.id), terms, -limit.at_least_mw, "security")


def shared_risk(case: Case, name: str) -> tuple[dict[Quantity, float], float]:
    """D.17.1.1: secondary units less the system's response, as terms and a constant."""
    rules, first_block = case.reserve_classes[name], _estimated_effectiveness(case)
    terms: dict[Quantity, float] = defaultdict(float)
    for generator in case.generators:
        if generator.risk == "secondary":
            terms.update(_lost(generator, name, first_block))
        if generator.damping:
            terms[Quantity("energy", generator.id)] += rules.gt_damping
    fixed_load = sum(case.load_mw.values())
    for load in case.loads:
        if load.bid:
            terms[Quantity("purchase", load.id)] = -rules.load_response
            fixed_load -= total_mw(load.bid)
    return terms, -rules.load_response * fixed_load


def _estimated_effectiveness(case: Case) -> dict[str, float]:
    return {group.id: group.blocks[0].effectiveness for group in case.reserve_groups}


def _lost(generator: Generator, name: str, first_block: dict[str, float]) -> dict[Quantity, float]:
    terms = {Quantity("energy", generator.id): 1.0}
    if offer := generator.reserve.get(name):
        effectiveness = 1.0 if offer.group is None else first_block[offer.group]
        terms[Quantity("reserve", generator.id, name)] = effectiveness
    return terms


def _risk(case: Case, name: str) -> Iterator[Limit]:
    rules, first_block = case.reserve_classes[name], _estimated_effectiveness(case)
    risk, shared = Quantity("risk", "", name), Quantity("shared risk", "", name)
    yield Limit(LimitName("D.17.1.2", "", name), {risk: -1}, -rules.minimum_risk_mw)
    by_id = {generator.id: generator for generator in case.generators}
    trips = {each.id: [each] for each in case.generators if each.risk == "primary"}
    groups = (group for group in case.risk_groups if group.is_covered_by(name))
    trips |= {group.id: [by_id[each] for each in group.generators] for group in groups}
    storage = {each.id for each in case.storage}
    for about, tripped in trips.items():
        raw: dict[Quantity, float] = defaultdict(float, {shared: 1.0})
        for generator in tripped:
            if generator.risk != "secondary":
                raw.update(_lost(generator, name, first_block))
            if generator.damping:
                raw[Quantity("energy", generator.id)] -= rules.gt_damping
        terms = {quantity: rules.risk_adjustment * weight for quantity, weight in raw.items()}
        clause = RISK_CLAUSES[about in storage]
        yield Limit(LimitName(clause, about, name), terms | {risk: -1}, 0.0)


def _reserve_tranches(case: Case, name: str) -> Iterator[Limit]:
    first, second = (Quantity("reserve deficit", number, name) for number in "12")
    risk, share = Quantity("risk", "", name), case.class_rules(name).first_tranche_share
    minimum = case.reserve_classes[name].minimum_risk_mw
    yield Limit(LimitName("D.21.3.1", "", name), {first: 1, risk: -share}, 0.0)
    yield Limit(LimitName("D.21.3.2", "", name), {first: 1, second: 1, risk: -1}, -minimum)


def _import_ramps(case: Case, tie: Intertie) -> Iterator[Limit]:
    start, minutes = expected_start(tie, case.parameters), case.parameters.end_ramp_minutes
    for clause, rate, sign in (
        ("D.19.1.1", tie.ramp_up_mw_per_min, 1),
        ("D.19.1.2", tie.ramp_down_mw_per_min, -1),
    ):
        if start is not None and rate is not None and total_mw(tie.import_offer):
            terms = {Quantity("import", tie.id): float(sign)}
            yield Limit(LimitName(clause, tie.id), terms, sign * start + minutes * rate, "facility")


def _net_trade(ties: Sequence[Intertie], limits: Intertie | Case, about: str) -> Iterator[Limit]:
    for clause, most_mw, sign in (
        ("D.15.import-limit", limits.import_limit_mw, 1.0),
        ("D.15.export-limit", limits.export_limit_mw, -1.0),
    ):
        if most_mw is not None:
            terms = {Quantity("import", tie.id): sign for tie in ties}
            terms |= {Quantity("export", tie.id): -sign for tie in ties}
            yield Limit(LimitName(clause, about), terms, most_mw)
