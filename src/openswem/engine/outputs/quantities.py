"""Reads a result's quantities, costs and constraints from a solution.

The first part gives the energy schedules and their costs (D.23, D.25.1.1, D.25.1.2, D.25.1.12). The
second gives reserve and regulation, with their prices (D.24.3, D.24.4, D.24.7, D.25.1.4A to
D.25.1.8). The third gives the violations (D.25.1.11), binding constraints and binary variables.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from openswem.engine.algebra import EQUAL, Variable
from openswem.engine.case import ReserveGroup
from openswem.engine.constraints.reserve_balance import providers_by_group
from openswem.engine.numerics import Floats, round_value, to_cents
from openswem.engine.preparation import TOLERANCE_MW, needs_commitment
from openswem.engine.program import BinaryKind, OfferVariables, Tranche
from openswem.engine.result import (
    BinaryValues,
    Binding,
    RawPrices,
    RegulationResult,
    ReserveResult,
    Violation,
    ViolationGroup,
)
from openswem.engine.solving.solution import Solution, balance_rows

MIN_SHADOW_PRICE = 1e-6


def scheduled_mw(solution: Solution, offers: Mapping[str, OfferVariables]) -> dict[str, float]:
    """D.23.1 to D.23.4: return the cleared MW of each offer or bid, by facility."""
    return {name: round_value(solution.value(offers[name].total)) for name in sorted(offers)}


def by_facility_and_node(
    solution: Solution, variables: Mapping[str, Mapping[str, Variable]]
) -> dict[str, dict[str, float]]:
    return {
        facility: {
            node: round_value(solution.value(variable)) for node, variable in by_node.items()
        }
        for facility, by_node in variables.items()
    }


def node_purchase_mw(solution: Solution) -> Floats:
    """D.25.1.1: return the purchase at each node, leaving out exports."""
    purchase = solution.grid.fixed_load_mw.copy()
    for by_node in solution.program.nodal_purchase.values():
        for node, variable in by_node.items():
            purchase[solution.grid.node_number[node]] += solution.value(variable)
    return purchase


def dc_losses_mw(solution: Solution) -> dict[str, float]:
    flows = solution.program.dc_flow
    return {
        line.id: round_value(
            line.fixed_loss_mw + line.loss_share * solution.value(flows[line.id].total)
        )
        for line in solution.program.case.dc_lines
    }


def state_of_charge(solution: Solution) -> dict[str, float]:
    """D.25.1.14: return each storage facility's state of charge at the end of the period.

    It has nine decimal places, so that a large store carries each kWh into the next period.
    """
    offers = solution.program.generation
    return {
        storage.id: round(storage.state_after(solution.value(offers[storage.id].total)), 9) + 0.0
        for storage in solution.program.case.storage
    }


def offer_cost(solution: Solution) -> float:
    program = solution.program
    energy = (program.generation, program.imports, program.dc_flow)
    products = (*energy, program.regulation, *program.reserve.values())
    cleared = sum(
        block.price * solution.value(variable)
        for offers in products
        for offer in offers.values()
        for block, variable in zip(offer.blocks, offer.cleared, strict=True)
    )
    constant = sum(each.constant_cost for each in program.suppliers)
    constant += sum(line.constant_cost for line in program.case.dc_lines)
    curved = sum(c.quadratic_cost * solution.value(c.output) ** 2 for c in program.quadratic_costs)
    return round_value(cleared + constant + curved)


def penalty_cost(solution: Solution, violations: tuple[Violation, ...]) -> float:
    parameters, schedule = solution.program.parameters, solution.schedule
    imbalance = (
        parameters.deficit_penalty * (schedule.deficit_mw - schedule.last_resort_mw).sum()
        + parameters.last_resort_penalty * schedule.last_resort_mw.sum()
        + parameters.excess_penalty * schedule.excess_mw.sum()
    )
    return round_value(imbalance + sum(violation.cost for violation in violations))


def net_benefit(solution: Solution) -> float:
    """D.14.1: return the value of all load, had it been bought in full, less the MILP's cost."""
    case = solution.program.case
    fixed = float(case.parameters.fixed_load_bid * solution.grid.fixed_load_mw.sum())
    bids = sum(block.price * block.mw for load in case.loads for block in load.bid)
    return round(fixed + bids - solution.cost, 2) + 0.0


def reserve_result(solution: Solution, name: str, raw_prices: RawPrices) -> ReserveResult:
    """Return the price, requirement and schedules of one reserve class."""
    program = solution.program
    case, offers = program.case, program.reserve[name]
    price = min(max(raw_prices.reserve[name], 0.0), case.class_rules(name).price_max)
    raw_mw = {
        group: sum(solution.value(offers[facility].total) for facility in facilities)
        for group, facilities in providers_by_group(program, name).items()
    }
    effective_mw, group_prices = {}, {}
    for group in case.reserve_groups:
        if group.reserve_class == name:
            effective, marginal = _effective_reserve(group, raw_mw.get(group.id, 0.0))
            effective_mw[group.id] = round_value(effective)
            group_prices[group.id] = to_cents(price * marginal)  # D.24.7
    requirement, setters = _requirement_and_setters(solution, name)
    return ReserveResult(
        price=to_cents(price),
        group_prices=group_prices,
        requirement_mw=round_value(requirement),
        shortfall_mw=_shortfall_mw(solution, program.reserve_deficit[name]),
        scheduled_mw=scheduled_mw(solution, offers),
        effective_mw=round_value(sum(effective_mw.values()) + raw_mw.get(None, 0.0)),
        group_effective_mw=effective_mw,
        risk_setters=setters,
    )


def _effective_reserve(group: ReserveGroup, raw_mw: float) -> tuple[float, float]:
    """Return a group's effective reserve, and the effectiveness of the last block in use."""
    effective, marginal = 0.0, group.blocks[0].effectiveness
    for block in group.blocks:
        response = min(raw_mw, block.mw)
        raw_mw -= response
        effective += block.effectiveness * response
        if response > TOLERANCE_MW:
            marginal = block.effectiveness
    return effective, marginal


def _requirement_and_setters(solution: Solution, name: str) -> tuple[float, tuple[str, ...]]:
    """Return a class's reserve requirement, and the units or groups whose risk sets it.

    The requirement is the smallest risk that fits the schedule. The risk variable itself may be
    higher when reserve costs nothing.
    """
    program = solution.program
    rules, variable = program.case.reserve_classes[name], solution.value(program.risk[name])
    risks = [
        (program.rows[row].about, variable + solution.excess(row))
        for row in program.risk_rows[name]
    ]
    minimum = max([rules.minimum_risk_mw, *(mw for _, mw in risks)])
    setters = tuple(about for about, mw in risks if mw > max(minimum - TOLERANCE_MW, TOLERANCE_MW))
    if rules.load_share_max:  # D.17.3.7 can raise the requirement too
        offers = program.reserve[name]
        loads = [offers[load.id] for load in program.case.loads if load.id in offers]
        from_loads = sum(solution.value(offer.total) for offer in loads)
        minimum = max(minimum, from_loads / rules.load_share_max)
    return minimum, setters


def regulation_result(solution: Solution, raw_prices: RawPrices) -> RegulationResult:
    program = solution.program
    case = program.case
    scheduled = {generator.id: 0.0 for generator in program.suppliers if generator.regulation}
    scheduled |= scheduled_mw(solution, program.regulation)
    if case.regulation is None:
        return RegulationResult(scheduled_mw=scheduled)
    limit = case.parameters.price_limits(case.price_cap).regulation_max
    return RegulationResult(
        price=to_cents(min(max(raw_prices.regulation, 0.0), limit)),
        requirement_mw=round_value(case.regulation.requirement_mw),
        shortfall_mw=_shortfall_mw(solution, program.regulation_deficit),
        scheduled_mw=scheduled,
        total_mw=round_value(sum(scheduled.values())),
    )


def _shortfall_mw(solution: Solution, tranches: list[Tranche]) -> float:
    return round_value(sum(solution.value(tranche.variable) for tranche in tranches))


def violations(solution: Solution) -> tuple[Violation, ...]:
    program = solution.program
    found = [*_line_violations(solution), *_row_violations(solution)]
    for name, tranches in program.reserve_deficit.items():
        found.append(_deficit_violation(solution, tranches, "reserve", "D.17.3.4", name))
    found.append(
        _deficit_violation(solution, program.regulation_deficit, "regulation", "D.18.2.1", None)
    )
    return tuple(violation for violation in found if violation.mw > 0)


def _row_violations(solution: Solution) -> Iterator[Violation]:
    program, amounts = solution.program, solution.matrix.violation_mw(solution.schedule.values)
    for number in np.flatnonzero(amounts > TOLERANCE_MW):
        row = program.rows[number]
        if row.violation:
            yield Violation(
                group=row.violation,
                clause=row.clause,
                about=row.about,
                reserve_class=row.reserve_class,
                mw=round_value(amounts[number]),
                cost=round_value(amounts[number] * program.penalties[row.violation]),
            )


def _line_violations(solution: Solution) -> Iterator[Violation]:
    grid, flow = solution.grid, solution.schedule.flow_mw
    overload, overrun = grid.overload_mw(flow), grid.curves.overrun_mw(flow)
    penalty = solution.program.penalties["line"]
    for k in np.flatnonzero(np.maximum(overload, overrun) > TOLERANCE_MW):
        line = solution.program.case.lines[k].id
        limit = "D.16.2.2" if flow[k] > 0 else "D.16.2.1"
        for clause, mw in ((limit, overload[k]), ("D.16.3.1", overrun[k])):
            yield Violation(
                group="line",
                clause=clause,
                about=line,
                mw=round_value(mw),
                cost=round_value(mw * penalty),
            )


def _deficit_violation(
    solution: Solution,
    tranches: list[Tranche],
    group: ViolationGroup,
    clause: str,
    name: str | None,
) -> Violation:
    amounts = [(solution.value(tranche.variable), tranche.penalty) for tranche in tranches]
    return Violation(
        group=group,
        clause=clause,
        about=name or "",
        reserve_class=name,
        mw=round_value(sum(mw for mw, _ in amounts)),
        cost=round_value(sum(mw * penalty for mw, penalty in amounts)),
    )


def binding_constraints(solution: Solution) -> tuple[Binding, ...]:
    return (*_binding_lines(solution), *_binding_rows(solution))


def _binding_rows(solution: Solution) -> Iterator[Binding]:
    """Yield the inequalities with a shadow price, except those whose dual is a market price."""
    balances = balance_rows(solution.program)
    idle = {
        generator.id
        for generator in solution.program.case.generators
        if needs_commitment(generator)
        and generator.min_output_mw >= 0
        and not _is_on(solution, "committed", generator.id)
    }
    for number in np.flatnonzero(np.abs(solution.prices.rows.supporting) > MIN_SHADOW_PRICE):
        row = solution.program.rows[number]
        if row.clause == "D.15.1.3.2" and row.about in idle:
            continue  # for a unit that is off, this row only says that its output is not negative
        if row.constraint.sense != EQUAL and number not in balances:
            yield Binding(
                clause=row.clause,
                about=row.about,
                reserve_class=row.reserve_class,
                shadow_price=round_value(abs(solution.prices.rows.supporting[number])),
            )


def _binding_lines(solution: Solution) -> Iterator[Binding]:
    """Yield the binding line limits. A shadow price is the value of more flow, net of losses."""
    grid, schedule = solution.grid, solution.schedule
    curves, flow = grid.curves, schedule.flow_mw
    if not solution.prices.flow_value.any() and not grid.is_lossy:
        return
    outflow_price = _outflow_price(solution)
    loss_price = (outflow_price[grid.start] + outflow_price[grid.end]) / 2
    above = below = np.zeros(len(flow))
    if grid.is_lossy:
        loss_price *= curves.overrun_mw(flow) <= TOLERANCE_MW
        above, below = curves.slope_above(flow), curves.slope_below(flow)
    sides = (
        (1, "D.16.2.2", grid.forward_limit_mw, curves.flow_mw[:, -1], above),
        (-1, "D.16.2.1", grid.reverse_limit_mw, -curves.flow_mw[:, 0], below),
    )
    for sign, clause, limit, curve_end, slope in sides:
        shadow = sign * (solution.prices.flow_value - slope * loss_price)
        at_limit = sign * flow >= limit - TOLERANCE_MW
        at_curve_end = curves.exists & (sign * flow >= curve_end - TOLERANCE_MW)
        for k in np.flatnonzero((at_limit | at_curve_end) & (shadow > MIN_SHADOW_PRICE)):
            yield Binding(
                clause=clause if at_limit[k] else "D.16.3.1",
                about=solution.program.case.lines[k].id,
                shadow_price=round_value(shadow[k]),
            )


def _outflow_price(solution: Solution) -> Floats:
    """Return the dual of D.16.1.1: the nodal price, less what an injection earns in D.20.1.1."""
    program, price = solution.program, solution.prices.nodes.supporting.copy()
    for limit, row in zip(program.case.security_constraints, program.security_rows, strict=True):
        for node, weight in limit.nodes.items():
            price[solution.grid.node_number[node]] -= weight * solution.prices.rows.supporting[row]
    return price


def binary_values(solution: Solution) -> BinaryValues:
    settings: dict[str, dict[str, bool]] = defaultdict(dict)
    for generator in solution.program.case.generators:
        if generator.min_stable_load_mw > 0:  # a unit with no offer has no binary variable
            settings["committed"][generator.id] = False
    for kind, facility in solution.program.binaries:
        settings[kind][facility] = _is_on(solution, kind, facility)
    return BinaryValues(**settings)


def _is_on(solution: Solution, kind: BinaryKind, facility: str) -> bool:
    return solution.value(solution.program.binaries[kind, facility]) > 0.5
