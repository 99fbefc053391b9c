"""Every quantity lies within its offer, and every limit holds or is reported as violated."""

from collections import defaultdict
from collections.abc import Iterator

from openswem.engine.case import total_mw
from openswem.engine.checker.facilities import providers
from openswem.engine.checker.ledger import Ledger
from openswem.engine.checker.limits.system import RISK_CLAUSES
from openswem.engine.checker.network import LINE_CLAUSES
from openswem.engine.checker.positions import effectiveness_stack
from openswem.engine.checker.terms import LimitName
from openswem.engine.checker.tolerance import MW, mismatch, near

BLOCK_CLAUSES = {
    "energy": "D.15.1.1",
    "import": "D.15.1.1",
    "purchase": "D.15.2.1",
    "export": "D.15.2.1",
    "reserve": "D.17.2.1",
    "regulation": "D.18.1.1",
    "dc flow": "D.16.2.2",
    "shed": "D.16.1.3",
}


def feasibility_faults(ledger: Ledger) -> Iterator[str]:
    for quantity, position in ledger.positions.items():
        mw, stack = position.mw, position.stack
        if not stack.start_mw - MW <= mw <= stack.end_mw + MW:
            yield (
                f"{BLOCK_CLAUSES.get(quantity.kind, 'D.21')}: {quantity} is {mw:g} MW, outside the"
                f" {stack.start_mw:g} to {stack.end_mw:g} MW available"
            )
    yield from _limits(ledger)
    yield from _proportions(ledger)
    for name in ledger.case.reserve_classes:
        yield from _effective_reserve(ledger, name)
        yield from _reserve_balance(ledger, name)
    yield from _regulation_balance(ledger)


def raw_reserve_by_group(ledger: Ledger, name: str) -> dict[str | None, float]:
    raw: dict[str | None, float] = defaultdict(float)
    for provider in providers(ledger.case):
        if offer := provider.reserve.get(name):
            raw[offer.group] += ledger.result.reserve[name].scheduled_mw[provider.id]
    return raw


def _limits(ledger: Ledger) -> Iterator[str]:
    for limit in ledger.limits:
        slack, reported = ledger.slack_mw[limit.name], ledger.violated_mw.get(limit.name, 0.0)
        if slack >= 0 and not reported:
            continue
        allowed = reported if limit.violation else 0.0
        if not near(max(-slack, 0.0), allowed, ledger.tolerance_mw(limit)):
            yield (
                f"{limit.name}: the limit is exceeded by {max(-slack, 0.0):g} MW, and"
                f" {f'{reported:g} MW is reported' if limit.violation else 'may not give way'}"
            )
    checked_elsewhere = {*LINE_CLAUSES, "D.17.3.4", "D.18.2.1", "D.20.2.1"}
    for name in ledger.violated_mw:
        if name not in ledger.slack_mw and name.clause not in checked_elsewhere:
            yield f"{name}: reported as violated, but the case has no such limit"


def _proportions(ledger: Ledger) -> Iterator[str]:
    result = ledger.result
    for generator in ledger.case.generators:
        if generator.node is None:
            name, mw = generator.id, result.energy_mw[generator.id]
            parts, shares = result.unit_mw[name], generator.node_shares()
            yield from mismatch("D.16.1.1", f"the sum of {name}'s units", sum(parts.values()), mw)
            astray = sum(abs(parts[node] - share * mw) for node, share in shares.items())
            reported = ledger.violated_mw.get(LimitName("D.20.2.1", name), 0.0)
            yield from mismatch("D.20.2.1", f"{name}'s violation", reported, astray)
    for load in ledger.case.loads:
        if load.bid and load.node is None:
            parts, mw = result.spread_purchase_mw[load.id], result.purchase_mw[load.id]
            yield from mismatch(
                "D.15.3.2", f"the sum of {load.id}'s parts", sum(parts.values()), mw
            )
            for node, share in load.node_shares().items():
                if not -MW <= parts[node] <= share * total_mw(load.bid) + MW:
                    yield f"D.15.3.1: {load.id} buys {parts[node]:g} MW at {node}, beyond its share"


def _effective_reserve(ledger: Ledger, name: str) -> Iterator[str]:
    reserve, raw = ledger.result.reserve[name], raw_reserve_by_group(ledger, name)
    for group in ledger.case.reserve_groups:
        if group.reserve_class == name:
            effective = -effectiveness_stack(group).cost(raw[group.id])
            reported = reserve.group_effective_mw[group.id]
            within = MW * (1 + group.blocks[0].effectiveness)
            yield from mismatch("D.17.3.3", f"{group.id}'s reserve", reported, effective, within)
    total = raw[None] + sum(reserve.group_effective_mw.values())
    yield from mismatch("D.25.1.5", f"effective {name} reserve", reserve.effective_mw, total)


def _reserve_balance(ledger: Ledger, name: str) -> Iterator[str]:
    reserve = ledger.result.reserve[name]
    short = max(reserve.requirement_mw - reserve.effective_mw, 0.0)
    yield from mismatch("D.17.3.4", f"the {name} shortfall", reserve.shortfall_mw, short)
    reported = ledger.violated_mw.get(LimitName("D.17.3.4", name, name), 0.0)
    yield from mismatch("D.21.3", f"the {name} violation", reported, short)
    yield from _requirement(ledger, name)


def _requirement(ledger: Ledger, name: str) -> Iterator[str]:
    reserve = ledger.result.reserve[name]
    # D.17.3.7 can make it worth while to raise the requirement above every risk.
    clauses = (*RISK_CLAUSES, "D.17.1.2", "D.17.3.7")
    floors = [x for x in ledger.limits if x.name.reserve_class == name and x.name.clause in clauses]
    if not any(map(ledger.is_tight, floors)):
        yield f"D.17.1.1: {reserve.requirement_mw:g} MW of {name} reserve is above every risk"
    risks = [limit for limit in floors if limit.name.clause in RISK_CLAUSES]
    least = min((ledger.slack_mw[limit.name] for limit in risks), default=0.0)
    largest = [
        x.name.about for x in risks if ledger.slack_mw[x.name] <= least + ledger.tolerance_mw(x)
    ]
    for setter in sorted(set(reserve.risk_setters).difference(largest)):
        yield f"D.17.1.1: {setter} is said to set the {name} risk, but is not the largest"
    for limit in risks if reserve.requirement_mw > MW else ():
        if ledger.slack_mw[limit.name] <= 1e-9 and limit.name.about not in reserve.risk_setters:
            yield f"D.17.1.1: {limit.name.about} sets the {name} risk, but is not said to"


def _regulation_balance(ledger: Ledger) -> Iterator[str]:
    regulation, needed = ledger.result.regulation, ledger.case.regulation
    requirement = needed.requirement_mw if needed else 0.0
    total = sum(regulation.scheduled_mw.values())
    short = max(requirement - total, 0.0)
    reported = ledger.violated_mw.get(LimitName("D.18.2.1"), 0)
    yield from mismatch("D.25.1.6A", "regulation required", regulation.requirement_mw, requirement)
    yield from mismatch("D.25.1.7", "regulation scheduled", regulation.total_mw, total)
    yield from mismatch("D.18.2.1", "the regulation shortfall", regulation.shortfall_mw, short)
    yield from mismatch("D.21.4", "the regulation violation", reported, short)
