"""A result speaks of everything in its case, and of nothing else."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from openswem.engine.case import Case, Load, total_mw
from openswem.engine.checker.facility_limits import (
    baseline_mw,
    non_dispatchable_mw,
    state_of_charge_faults,
)
from openswem.engine.checker.ledger import Ledger, effectiveness_stack
from openswem.engine.checker.system_limits import RISK_CLAUSES
from openswem.engine.checker.terms import MW, RELATIVE, LimitName, failing, mismatch, near
from openswem.engine.checker.topology import (
    BASE_MVA,
    CURVE,
    FORWARD,
    LINE_CLAUSES,
    REVERSE,
    Network,
    floats,
    node_purchases,
    providers,
)
from openswem.engine.numerics import Floats
from openswem.engine.parameters import PERIOD_HOURS, PERIOD_MINUTES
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


# MERGED: Every quantity lies within its offer, and every limit holds or is reported as violated.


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


# MERGED: D.16: the flows obey the network's physics, the losses their curves, and each node
# balances.


def network_faults(network: Network) -> Iterator[str]:
    yield from _node_balance(network)
    yield from _angles(network)
    yield from _ratings(network)
    yield from _curve_ends(network)
    yield from _losses(network)
    yield from _dc_losses(network)


def _injections(network: Network) -> Floats:
    case, result, index = network.case, network.result, network.wiring.node_index
    injected = [0.0] * len(index)
    for generator in case.generators:
        if generator.node is not None:
            injected[index[generator.node]] += result.energy_mw[generator.id]
    for parts in result.unit_mw.values():
        for node, mw in parts.items():
            injected[index[node]] += mw
    for tie in case.interties:
        injected[index[tie.node]] += result.import_mw[tie.id] - result.export_mw[tie.id]
    for line in case.dc_lines:
        sent = result.flows_mw[line.id]
        injected[index[line.from_node]] -= sent
        injected[index[line.to_node]] += sent - result.line_losses_mw.get(line.id, 0.0)
    return floats(injected)


def _node_balance(network: Network) -> Iterator[str]:
    case, result = network.case, network.result
    purchases = node_purchases(case, result)
    bought = network.by_node(purchases)
    injected = _injections(network) - bought
    for imbalances, sign in (result.node_shortfall_mw, 1), (result.node_surplus_mw, -1):
        for node, mw in imbalances.items():
            injected[network.wiring.node_index[node]] += sign * mw
            if mw < 0:
                yield f"D.16.1.3: node {node} has a negative shortfall or surplus"
    flow, half_loss = network.flow, network.loss / 2
    gap = injected - network.at_ends(half_loss + flow, half_loss - flow)
    size = MW / 10 + RELATIVE * np.abs(flow)
    for n in failing(np.abs(gap) <= 2 * MW + network.at_ends(size, size)):
        yield f"D.16.1.2: node {case.nodes[n]} is out of balance by {gap[n]:g} MW"
    reported = network.by_node(result.node_purchase_mw)
    for n in failing(np.abs(reported - bought) <= MW):
        yield from mismatch("D.25.1.1", f"the load at {case.nodes[n]}", reported[n], bought[n])


def _angles(network: Network) -> Iterator[str]:
    """D.16.2.3: angles exist that give these flows, so the drops round every loop sum to zero."""
    wiring, lines = network.wiring, network.case.lines
    drop = wiring.impedance * network.flow + BASE_MVA * wiring.shift * network.energised
    error = MW * np.abs(wiring.impedance) + RELATIVE * np.abs(drop) + 1e-6
    angle, doubt = wiring.tree.angles(drop, error)
    gap = angle[wiring.start] - angle[wiring.end] - drop
    for k in failing(np.abs(gap) <= doubt[wiring.start] + doubt[wiring.end] + error):
        yield f"D.16.2.3: no angles give the flows in the loop through {lines[k].id}"
    for k in failing(network.energised | (np.abs(network.flow) <= MW)):
        yield f"D.16.2.3: {lines[k].id} carries {network.flow[k]:g} MW, but can carry nothing"


def _ratings(network: Network) -> Iterator[str]:
    flow, wiring = network.flow, network.wiring
    excesses = {
        REVERSE: -flow - wiring.reverse,
        FORWARD: flow - wiring.forward,
        CURVE: np.maximum(flow - network.last_mw, network.first_mw - flow),
    }
    for clause, excess in excesses.items():
        violated = {
            each.about: each.mw for each in network.result.violations if each.clause == clause
        }
        if not violated and (excess <= MW).all():
            continue
        yield from (
            f"{clause} ({name}): reported as violated, but the case has no such line"
            for name in violated
            if name not in wiring.line_index
        )
        beyond, reported = np.maximum(excess, 0.0), network.by_line(violated)
        # Without the curves' ends, a flow may have passed them unseen.
        unseen = clause == CURVE and not network.curves_are_known
        gap = beyond - reported if unseen else np.abs(beyond - reported)
        for k in failing(gap <= MW + RELATIVE * beyond):
            yield (
                f"{clause} ({network.case.lines[k].id}): the limit is exceeded by {beyond[k]:g} MW,"
                f" and {reported[k]:g} MW is reported"
            )


def _curve_ends(network: Network) -> Iterator[str]:
    correction, wiring = network.result.loss_correction, network.wiring
    most_solves = network.case.parameters.max_loss_solves
    if not (2 if correction.curve_ends_mw else 1) <= correction.solves <= most_solves:
        yield f"D.22.5: loss correction cannot have taken {correction.solves} solves"
    for name, (first, last) in correction.curve_ends_mw.items():
        k = wiring.line_index[name]
        if not wiring.first_mw[k] - MW <= first <= last <= wiring.last_mw[k] + MW:
            yield f"D.22.6: {first:g} to {last:g} MW is no part of {name}'s loss curve"


def _losses(network: Network) -> Iterator[str]:
    """D.16.3.2 puts each loss on its curve or above it, and D.22 bounds the sum of the errors."""
    result, parameters = network.result, network.case.parameters
    if network.wiring.is_lossless:
        least = most = actual = np.zeros(len(network.flow))
        within = least + MW
    else:
        actual, slope = network.chord(network.flow)
        least, most = network.equal_optima, network.most_loss[0]
        within = MW * (1 + np.abs(slope)) + RELATIVE * most
    if not network.curves_are_known:  # past a shortened curve, the loss is its last point's
        past = network.by_line({x.about: x.mw for x in result.violations if x.clause == CURVE}) > 0
        least, actual = np.where(past, 0.0, least), np.where(past, network.loss, actual)
    for k in failing((least - within <= network.loss) & (network.loss <= most + within)):
        name = network.case.lines[k].id
        yield f"D.16.3.2: {name} loses {network.loss[k]:g} MW, and its curve gives {least[k]:g}"
    correction, error = result.loss_correction, float((network.loss - least).sum())
    if not network.curves_are_known:
        error = float((network.loss - actual).sum())
    within_all = MW + float(within.sum()) / 50
    if correction.outcome == "skipped" and not result.has_line_violation:
        yield "D.22.2: loss correction was skipped, with no line violation"
    if correction.outcome != "skipped" or network.curves_are_known:
        yield from mismatch("D.22.4", "SysError", correction.error_mw, error, within_all)
    if correction.outcome == "converged" and error > parameters.loss_tolerance_mw + within_all:
        yield f"D.22.4: {error:g} MW of the losses is not real, which is above the tolerance"
    if correction.outcome != "converged" and error < parameters.loss_tolerance_mw - within_all:
        yield f"D.22.4: loss correction is said to be {correction.outcome}, but it converged"


def _dc_losses(network: Network) -> Iterator[str]:
    result = network.result
    for line in network.case.dc_lines:
        loss = line.fixed_loss_mw + line.loss_share * result.flows_mw[line.id]
        reported = result.line_losses_mw.get(line.id, 0.0)
        yield from mismatch("D.16.3.2", f"the loss on {line.id}", reported, loss)


# MERGED: D.23 and D.25: the totals and the curtailment follow from the schedule.


def output_faults(ledger: Ledger) -> Iterator[str]:
    result = ledger.result
    for clause, field, parts in (
        ("D.25.1.1", "demand_mw", result.node_purchase_mw),
        ("D.25.1.2", "generation_mw", result.energy_mw),
        ("D.25.1.2B", "total_curtailed_mw", result.curtailed_mw),
        ("D.25.1.2C", "losses_mw", result.line_losses_mw),
        ("D.25.1.3", "energy_shortfall_mw", result.node_shortfall_mw),
        ("D.25.1.4", "energy_surplus_mw", result.node_surplus_mw),
    ):
        within = MW + 1e-6 * len(parts)
        yield from mismatch(clause, field, getattr(result, field), sum(parts.values()), within)
    for storage in ledger.case.storage:
        yield from state_of_charge_faults(storage, result)
    for load in ledger.case.loads:
        if load.bid:
            yield from _curtailment(ledger, load)


def _curtailment(ledger: Ledger, load: Load) -> Iterator[str]:
    result, name = ledger.result, load.id
    bought, unbid = result.purchase_mw[name], non_dispatchable_mw(load)
    baseline, reference = baseline_mw(ledger.case, load), result.reference_withdrawal_mw[name]
    curtailed = max(baseline - bought, 0.0)  # negative only if the up ramp is violated
    yield from mismatch("D.15.3.3", f"{name}'s curtailment", result.curtailed_mw[name], curtailed)
    yield from mismatch("D.23.5", f"{name}'s reference withdrawal", reference, bought + unbid)
    before, after = _withdrawn_mwh(load, reference + curtailed), _withdrawn_mwh(load, reference)
    if before is not None and after is not None:
        mwh = result.curtailed_mwh[name]
        yield from mismatch("D.24.10", f"{name}'s curtailed MWh", mwh, before - after)


def _withdrawn_mwh(load: Load, level_mw: float) -> float | None:
    """The demand response paper's equation 26; None for a level out of the period's reach."""
    step = 0.0 if load.start_mw is None else load.start_mw - level_mw
    rate = load.ramp_down_mw_per_min if step > 0 else load.ramp_up_mw_per_min
    if rate is None or not step:
        return level_mw * PERIOD_HOURS
    if abs(step) > rate * PERIOD_MINUTES:
        return None
    return level_mw * PERIOD_HOURS + step / 2 * abs(step) / rate / 60
