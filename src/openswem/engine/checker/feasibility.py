"""Checks that a result is complete and that its schedule is primal feasible.

There are four groups of checks, each of which yields error messages that start with a clause.
`check_completeness` compares the result's names with the case's. `check_feasibility` covers offers
and limits, `check_power_flow` the network (D.16), and `check_totals` the reported totals and
curtailment (D.23, D.25).

A `Ledger` holds each scheduled quantity with its offer stack (a `Position`), and each limit with
its slack. A result's `spread_purchase_mw` is each multi-node load's purchase by node.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from openswem.engine.case import Case, Load, total_mw
from openswem.engine.checker.facility_limits import (
    baseline_mw,
    check_state_of_charge,
    non_dispatchable_mw,
)
from openswem.engine.checker.ledger import Ledger, effectiveness_stack
from openswem.engine.checker.system_limits import RISK_CLAUSES
from openswem.engine.checker.terms import (
    MW_TOLERANCE,
    RELATIVE_TOLERANCE,
    LimitName,
    check_equal,
    failed_indices,
    is_close,
)
from openswem.engine.checker.topology import (
    BASE_MVA,
    CURVE,
    FORWARD,
    LINE_CLAUSES,
    REVERSE,
    NetworkFlows,
    floats,
    node_purchases,
    reserve_providers,
)
from openswem.engine.numerics import Floats
from openswem.engine.parameters import PERIOD_HOURS, PERIOD_MINUTES
from openswem.engine.result import Result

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


def check_completeness(case: Case, result: Result) -> Iterator[str]:
    """Check that the result reports on everything in its case, and on nothing else."""
    nodes, lines = set(case.nodes), {line.id for line in case.lines}
    yield from check_known_names("curve_ends_mw", result.loss_correction.curve_ends_mw, lines)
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
        yield from check_same_names(field, getattr(result, field), names)
    for field in ("node_purchase_mw", "node_shortfall_mw", "node_surplus_mw"):
        yield from check_known_names(field, getattr(result, field), nodes)
    yield from check_known_names("line_losses_mw", result.line_losses_mw, lines)
    for prices in filter(None, (result.raw_prices, result.supporting_prices)):
        yield from check_same_names("the raw nodal prices", prices.nodal, nodes)
        yield from check_same_names("the raw reserve prices", prices.reserve, case.reserve_classes)
    yield from _check_facility_names(case, result)
    applied = [limit.id for limit in case.security_constraints]
    yield from check_same_names("security_constraints", result.security_constraints, applied)


def _check_facility_names(case: Case, result: Result) -> Iterator[str]:
    for name in case.reserve_classes.keys() & result.reserve.keys():
        reserve = result.reserve[name]
        offers = [provider.id for provider in reserve_providers(case) if name in provider.reserve]
        groups = [group.id for group in case.reserve_groups if group.reserve_class == name]
        yield from check_same_names(f"reserve.{name}.scheduled_mw", reserve.scheduled_mw, offers)
        yield from check_same_names(f"reserve.{name}.group_prices", reserve.group_prices, groups)
        yield from check_same_names(
            f"reserve.{name}.group_effective_mw", reserve.group_effective_mw, groups
        )
    offers = [generator.id for generator in case.generators if generator.regulation]
    yield from check_same_names("regulation.scheduled_mw", result.regulation.scheduled_mw, offers)
    spread = result.unit_mw | result.spread_purchase_mw
    for provider in reserve_providers(case) if spread else ():
        if provider.id in spread:
            yield from check_same_names(provider.id, spread[provider.id], provider.node_shares())


def check_same_names(field: str, given: Collection[str], names: Iterable[str]) -> Iterator[str]:
    """Check that a field of the result has exactly the expected names."""
    if not (given or names):
        return
    expected = names if isinstance(names, set) else set(names)
    missing = expected.difference(given)
    for name in sorted(missing):
        yield f"D.25.1: {field} leaves out {name}"
    if missing or len(given) != len(expected):
        yield from check_known_names(field, given, expected)


def check_known_names(field: str, given: Iterable[str], known: set[str]) -> Iterator[str]:
    """Check that a field of the result has no name outside the known ones."""
    for name in sorted(set(given) - known):
        yield f"D.25.1: {field} names {name}, which does not belong there"


def check_feasibility(ledger: Ledger) -> Iterator[str]:
    """Check that each quantity is within its offer, and each limit is met or reported violated."""
    for quantity, position in ledger.positions.items():
        mw, stack = position.mw, position.stack
        if not stack.start_mw - MW_TOLERANCE <= mw <= stack.end_mw + MW_TOLERANCE:
            yield (
                f"{BLOCK_CLAUSES.get(quantity.kind, 'D.21')}: {quantity} is {mw:g} MW, outside the"
                f" {stack.start_mw:g} to {stack.end_mw:g} MW available"
            )
    yield from _check_limits(ledger)
    yield from _check_proportions(ledger)
    for name in ledger.case.reserve_classes:
        yield from _check_effective_reserve(ledger, name)
        yield from _check_reserve_balance(ledger, name)
    yield from _check_regulation_balance(ledger)


def raw_reserve_by_group(ledger: Ledger, name: str) -> dict[str | None, float]:
    raw: dict[str | None, float] = defaultdict(float)
    for provider in reserve_providers(ledger.case):
        if offer := provider.reserve.get(name):
            raw[offer.group] += ledger.result.reserve[name].scheduled_mw[provider.id]
    return raw


def _check_limits(ledger: Ledger) -> Iterator[str]:
    for limit in ledger.limits:
        slack, reported = ledger.slack_mw[limit.name], ledger.violated_mw.get(limit.name, 0.0)
        if slack >= 0 and not reported:
            continue
        allowed = reported if limit.violation else 0.0
        if not is_close(max(-slack, 0.0), allowed, ledger.tolerance_mw(limit)):
            yield (
                f"{limit.name}: the limit is exceeded by {max(-slack, 0.0):g} MW, and"
                f" {f'{reported:g} MW is reported' if limit.violation else 'may not be violated'}"
            )
    checked_elsewhere = {*LINE_CLAUSES, "D.17.3.4", "D.18.2.1", "D.20.2.1"}
    for name in ledger.violated_mw:
        if name not in ledger.slack_mw and name.clause not in checked_elsewhere:
            yield f"{name}: reported as violated, but the case has no such limit"


def _check_proportions(ledger: Ledger) -> Iterator[str]:
    result = ledger.result
    for generator in ledger.case.generators:
        if generator.node is None:
            name, mw = generator.id, result.energy_mw[generator.id]
            parts, shares = result.unit_mw[name], generator.node_shares()
            yield from check_equal(
                "D.16.1.1", f"the sum of {name}'s units", sum(parts.values()), mw
            )
            deviation_mw = sum(abs(parts[node] - share * mw) for node, share in shares.items())
            reported = ledger.violated_mw.get(LimitName("D.20.2.1", name), 0.0)
            yield from check_equal("D.20.2.1", f"{name}'s violation", reported, deviation_mw)
    for load in ledger.case.loads:
        if load.bid and load.node is None:
            parts, mw = result.spread_purchase_mw[load.id], result.purchase_mw[load.id]
            yield from check_equal(
                "D.15.3.2", f"the sum of {load.id}'s parts", sum(parts.values()), mw
            )
            for node, share in load.node_shares().items():
                if not -MW_TOLERANCE <= parts[node] <= share * total_mw(load.bid) + MW_TOLERANCE:
                    yield f"D.15.3.1: {load.id} buys {parts[node]:g} MW at {node}, beyond its share"


def _check_effective_reserve(ledger: Ledger, name: str) -> Iterator[str]:
    reserve, raw = ledger.result.reserve[name], raw_reserve_by_group(ledger, name)
    for group in ledger.case.reserve_groups:
        if group.reserve_class == name:
            effective = -effectiveness_stack(group).cost(raw[group.id])
            reported = reserve.group_effective_mw[group.id]
            tolerance = MW_TOLERANCE * (1 + group.blocks[0].effectiveness)
            yield from check_equal(
                "D.17.3.3", f"{group.id}'s reserve", reported, effective, tolerance
            )
    total = raw[None] + sum(reserve.group_effective_mw.values())
    yield from check_equal("D.25.1.5", f"effective {name} reserve", reserve.effective_mw, total)


def _check_reserve_balance(ledger: Ledger, name: str) -> Iterator[str]:
    reserve = ledger.result.reserve[name]
    short = max(reserve.requirement_mw - reserve.effective_mw, 0.0)
    yield from check_equal("D.17.3.4", f"the {name} shortfall", reserve.shortfall_mw, short)
    reported = ledger.violated_mw.get(LimitName("D.17.3.4", name, name), 0.0)
    yield from check_equal("D.21.3", f"the {name} violation", reported, short)
    yield from _check_requirement(ledger, name)


def _check_requirement(ledger: Ledger, name: str) -> Iterator[str]:
    reserve = ledger.result.reserve[name]
    # D.17.3.7 can make it optimal to raise the requirement above every risk.
    clauses = (*RISK_CLAUSES, "D.17.1.2", "D.17.3.7")
    floors = [x for x in ledger.limits if x.name.reserve_class == name and x.name.clause in clauses]
    if not any(map(ledger.is_tight, floors)):
        yield f"D.17.1.1: {reserve.requirement_mw:g} MW of {name} reserve is above every risk"
    risks = [limit for limit in floors if limit.name.clause in RISK_CLAUSES]
    minimum = min((ledger.slack_mw[limit.name] for limit in risks), default=0.0)
    largest = [
        x.name.about for x in risks if ledger.slack_mw[x.name] <= minimum + ledger.tolerance_mw(x)
    ]
    for setter in sorted(set(reserve.risk_setters).difference(largest)):
        yield f"D.17.1.1: {setter} is said to set the {name} risk, but is not the largest"
    for limit in risks if reserve.requirement_mw > MW_TOLERANCE else ():
        if ledger.slack_mw[limit.name] <= 1e-9 and limit.name.about not in reserve.risk_setters:
            yield f"D.17.1.1: {limit.name.about} sets the {name} risk, but is not said to"


def _check_regulation_balance(ledger: Ledger) -> Iterator[str]:
    regulation, needed = ledger.result.regulation, ledger.case.regulation
    requirement = needed.requirement_mw if needed else 0.0
    total = sum(regulation.scheduled_mw.values())
    short = max(requirement - total, 0.0)
    reported = ledger.violated_mw.get(LimitName("D.18.2.1"), 0)
    yield from check_equal(
        "D.25.1.6A", "regulation required", regulation.requirement_mw, requirement
    )
    yield from check_equal("D.25.1.7", "regulation scheduled", regulation.total_mw, total)
    yield from check_equal("D.18.2.1", "the regulation shortfall", regulation.shortfall_mw, short)
    yield from check_equal("D.21.4", "the regulation violation", reported, short)


def check_power_flow(network: NetworkFlows) -> Iterator[str]:
    """D.16: check the node balances, Kirchhoff's voltage law, the ratings and the losses."""
    yield from _check_node_balance(network)
    yield from _check_angles(network)
    yield from _check_ratings(network)
    yield from _check_curve_ends(network)
    yield from _check_losses(network)
    yield from _check_dc_losses(network)


def _injections(network: NetworkFlows) -> Floats:
    case, result, index = network.case, network.result, network.topology.node_index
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


def _check_node_balance(network: NetworkFlows) -> Iterator[str]:
    case, result = network.case, network.result
    purchases = node_purchases(case, result)
    bought = network.by_node(purchases)
    injected = _injections(network) - bought
    for imbalances, sign in (result.node_shortfall_mw, 1), (result.node_surplus_mw, -1):
        for node, mw in imbalances.items():
            injected[network.topology.node_index[node]] += sign * mw
            if mw < 0:
                yield f"D.16.1.3: node {node} has a negative shortfall or surplus"
    flow, half_loss = network.flow, network.loss / 2
    gap = injected - network.at_ends(half_loss + flow, half_loss - flow)
    size = MW_TOLERANCE / 10 + RELATIVE_TOLERANCE * np.abs(flow)
    for n in failed_indices(np.abs(gap) <= 2 * MW_TOLERANCE + network.at_ends(size, size)):
        yield f"D.16.1.2: node {case.nodes[n]} is out of balance by {gap[n]:g} MW"
    reported = network.by_node(result.node_purchase_mw)
    for n in failed_indices(np.abs(reported - bought) <= MW_TOLERANCE):
        yield from check_equal("D.25.1.1", f"the load at {case.nodes[n]}", reported[n], bought[n])


def _check_angles(network: NetworkFlows) -> Iterator[str]:
    """D.16.2.3: check Kirchhoff's voltage law, by which angle drops sum to zero around a loop."""
    topology, lines = network.topology, network.case.lines
    drop = topology.impedance * network.flow + BASE_MVA * topology.shift * network.energised
    error = MW_TOLERANCE * np.abs(topology.impedance) + RELATIVE_TOLERANCE * np.abs(drop) + 1e-6
    angle, error_bound = topology.tree.angles(drop, error)
    gap = angle[topology.start] - angle[topology.end] - drop
    for k in failed_indices(
        np.abs(gap) <= error_bound[topology.start] + error_bound[topology.end] + error
    ):
        yield f"D.16.2.3: no angles give the flows in the loop through {lines[k].id}"
    for k in failed_indices(network.energised | (np.abs(network.flow) <= MW_TOLERANCE)):
        yield f"D.16.2.3: {lines[k].id} carries {network.flow[k]:g} MW, but can carry nothing"


def _check_ratings(network: NetworkFlows) -> Iterator[str]:
    flow, topology = network.flow, network.topology
    excesses = {
        REVERSE: -flow - topology.reverse,
        FORWARD: flow - topology.forward,
        CURVE: np.maximum(flow - network.last_mw, network.first_mw - flow),
    }
    for clause, excess in excesses.items():
        violated = {
            each.about: each.mw for each in network.result.violations if each.clause == clause
        }
        if not violated and (excess <= MW_TOLERANCE).all():
            continue
        yield from (
            f"{clause} ({name}): reported as violated, but the case has no such line"
            for name in violated
            if name not in topology.line_index
        )
        excess_mw, reported = np.maximum(excess, 0.0), network.by_line(violated)
        # If the result was stored without D.22.6's narrowed loss curves, a violation of one cannot
        # be recomputed, so only under-reporting is an error.
        unseen = clause == CURVE and not network.curves_are_known
        gap = excess_mw - reported if unseen else np.abs(excess_mw - reported)
        for k in failed_indices(gap <= MW_TOLERANCE + RELATIVE_TOLERANCE * excess_mw):
            yield (
                f"{clause} ({network.case.lines[k].id}): the limit is exceeded by"
                f" {excess_mw[k]:g} MW, and {reported[k]:g} MW is reported"
            )


def _check_curve_ends(network: NetworkFlows) -> Iterator[str]:
    correction, topology = network.result.loss_correction, network.topology
    max_solves = network.case.parameters.max_loss_solves
    if not (2 if correction.curve_ends_mw else 1) <= correction.solves <= max_solves:
        yield f"D.22.5: loss correction cannot have taken {correction.solves} solves"
    for name, (first, last) in correction.curve_ends_mw.items():
        k = topology.line_index[name]
        if (
            not topology.first_mw[k] - MW_TOLERANCE
            <= first
            <= last
            <= topology.last_mw[k] + MW_TOLERANCE
        ):
            yield f"D.22.6: {first:g} to {last:g} MW is outside {name}'s loss curve"


def _check_losses(network: NetworkFlows) -> Iterator[str]:
    """Check that each loss lies between its curve and the curve's chord, and check SysError.

    The clauses are D.16.3.2 and D.22.4. SysError is the total loss above the curves.
    """
    result, parameters = network.result, network.case.parameters
    if network.topology.is_lossless:
        minimum = maximum = actual = np.zeros(len(network.flow))
        tolerance = minimum + MW_TOLERANCE
    else:
        actual, slope = network.loss_and_slope(network.flow)
        minimum, maximum = network.min_loss, network.max_loss[0]
        tolerance = MW_TOLERANCE * (1 + np.abs(slope)) + RELATIVE_TOLERANCE * maximum
    if not network.curves_are_known:  # past a shortened curve, the loss is its last point's
        past = network.by_line({x.about: x.mw for x in result.violations if x.clause == CURVE}) > 0
        minimum, actual = np.where(past, 0.0, minimum), np.where(past, network.loss, actual)
    for k in failed_indices(
        (minimum - tolerance <= network.loss) & (network.loss <= maximum + tolerance)
    ):
        name = network.case.lines[k].id
        yield f"D.16.3.2: {name} loses {network.loss[k]:g} MW, and its curve gives {minimum[k]:g}"
    correction, error = result.loss_correction, float((network.loss - minimum).sum())
    if not network.curves_are_known:
        error = float((network.loss - actual).sum())
    # A fiftieth of a line's tolerance is at least 2e-6 MW, which covers the rounding of its loss.
    total_tolerance = MW_TOLERANCE + float(tolerance.sum()) / 50
    if correction.outcome == "skipped" and not result.has_line_violation:
        yield "D.22.2: loss correction was skipped, with no line violation"
    if correction.outcome != "skipped" or network.curves_are_known:
        yield from check_equal("D.22.4", "SysError", correction.error_mw, error, total_tolerance)
    if correction.outcome == "converged" and error > parameters.loss_tolerance_mw + total_tolerance:
        yield f"D.22.4: {error:g} MW of losses are non-physical, which is above the tolerance"
    if correction.outcome != "converged" and error < parameters.loss_tolerance_mw - total_tolerance:
        yield f"D.22.4: loss correction is said to be {correction.outcome}, but it converged"


def _check_dc_losses(network: NetworkFlows) -> Iterator[str]:
    result = network.result
    for line in network.case.dc_lines:
        loss = line.fixed_loss_mw + line.loss_share * result.flows_mw[line.id]
        reported = result.line_losses_mw.get(line.id, 0.0)
        yield from check_equal("D.16.3.2", f"the loss on {line.id}", reported, loss)


def check_totals(ledger: Ledger) -> Iterator[str]:
    """D.23, D.25: check that totals, states of charge and curtailment follow from the schedule."""
    result = ledger.result
    for clause, field, parts in (
        ("D.25.1.1", "demand_mw", result.node_purchase_mw),
        ("D.25.1.2", "generation_mw", result.energy_mw),
        ("D.25.1.2B", "total_curtailed_mw", result.curtailed_mw),
        ("D.25.1.2C", "losses_mw", result.line_losses_mw),
        ("D.25.1.3", "energy_shortfall_mw", result.node_shortfall_mw),
        ("D.25.1.4", "energy_surplus_mw", result.node_surplus_mw),
    ):
        tolerance = MW_TOLERANCE + 1e-6 * len(parts)
        yield from check_equal(
            clause, field, getattr(result, field), sum(parts.values()), tolerance
        )
    for storage in ledger.case.storage:
        yield from check_state_of_charge(storage, result)
    for load in ledger.case.loads:
        if load.bid:
            yield from _check_curtailed_quantities(ledger, load)


def _check_curtailed_quantities(ledger: Ledger, load: Load) -> Iterator[str]:
    result, name = ledger.result, load.id
    bought, unbid = result.purchase_mw[name], non_dispatchable_mw(load)
    baseline, reference = baseline_mw(ledger.case, load), result.reference_withdrawal_mw[name]
    curtailed = max(baseline - bought, 0.0)  # negative only if the up ramp is violated
    yield from check_equal(
        "D.15.3.3", f"{name}'s curtailment", result.curtailed_mw[name], curtailed
    )
    yield from check_equal("D.23.5", f"{name}'s reference withdrawal", reference, bought + unbid)
    before, after = _withdrawn_mwh(load, reference + curtailed), _withdrawn_mwh(load, reference)
    if before is not None and after is not None:
        mwh = result.curtailed_mwh[name]
        yield from check_equal("D.24.10", f"{name}'s curtailed MWh", mwh, before - after)


def _withdrawn_mwh(load: Load, level_mw: float) -> float | None:
    """Return the energy used by a load that ramps to `level_mw`, or None if it cannot in time.

    This is equation 26 of the demand response paper, which docs/engine.md cites.
    """
    step = 0.0 if load.start_mw is None else load.start_mw - level_mw
    rate = load.ramp_down_mw_per_min if step > 0 else load.ramp_up_mw_per_min
    if rate is None or not step:
        return level_mw * PERIOD_HOURS
    if abs(step) > rate * PERIOD_MINUTES:
        return None
    return level_mw * PERIOD_HOURS + step / 2 * abs(step) / rate / 60
