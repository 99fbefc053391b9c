"""Assembles a `Result` from a solution (D.23 to D.25), and writes the result's notes.

The values come from `pricing` and `quantities`. The notes warn the reader where the result is not
what the case would suggest, as after a time limit or a halted loss correction.
"""

from collections.abc import Iterator, Sequence
from math import inf

from openswem.engine.case import Case
from openswem.engine.grid import BASE_MVA
from openswem.engine.numerics import nonzero_by_name, round_by_name, round_value
from openswem.engine.outputs import pricing, quantities
from openswem.engine.outputs.pricing import MarginalPrices
from openswem.engine.result import LossCorrection, Result
from openswem.engine.solving.highs import MIP_GAP
from openswem.engine.solving.solution import Solution

TIME_LIMIT_NOTE = "The solve stopped at its time limit"
MAX_NAMED = 5
OVERSTATED_RATIO = 2.0  # of one line's scheduled loss to its quadratic loss
LARGE_MW = 1.0  # on one line
NOTICEABLE_SHARE = 0.002  # of the load, over all such lines


def build_result(
    solution: Solution, correction: LossCorrection, counterfactual: Result | None
) -> Result:
    """Build the result of a solution. Its notes and the checker's findings are added later."""
    program, schedule = solution.program, solution.schedule
    case, lines = program.case, solution.grid.line_number
    marginal = MarginalPrices(solution)
    raw_prices, dc_losses = marginal.raw(), quantities.dc_losses_mw(solution)
    energy = pricing.EnergyPrices(solution, marginal.nodal)
    loads = pricing.Curtailment(solution)
    cusep = pricing.cusep(counterfactual, energy.rusep, case.parameters) if counterfactual else None
    violations = quantities.violations(solution)
    generation = quantities.scheduled_mw(solution, program.generation)
    gap = solution.cost - solution.search_outcome.lower_bound
    timed_out = solution.search_outcome.timed_out or (
        counterfactual and counterfactual.status != "optimal"
    )
    return Result(
        status="time_limit" if timed_out else "optimal",
        gap=None if gap == inf else 0.0 if gap <= 4 * MIP_GAP else round_value(gap),
        usep=energy.usep,
        rusep=energy.rusep,
        cusep=cusep,
        lcp=None if cusep is None else loads.price(cusep, energy.rusep),
        estimated_heur=energy.estimated_heur(),
        price_cap=case.price_cap,
        nodal_prices=energy.nodal_prices,
        mep=energy.mep,
        offer_cost=quantities.offer_cost(solution),
        penalty_cost=quantities.penalty_cost(solution, violations),
        program_cost=round_value(solution.cost),
        net_benefit=quantities.net_benefit(solution),
        energy_mw=generation,
        unit_mw=quantities.by_facility_and_node(solution, program.unit_flow),
        generation_mw=round_value(sum(generation.values())),
        import_mw=quantities.scheduled_mw(solution, program.imports),
        export_mw=quantities.scheduled_mw(solution, program.exports),
        demand_mw=round_value(energy.purchase_mw.sum()),
        node_purchase_mw=nonzero_by_name(case.nodes, energy.purchase_mw),
        purchase_mw=loads.purchase_mw,
        curtailed_mw=loads.curtailed_mw,
        curtailed_mwh=loads.curtailed_mwh,
        reference_withdrawal_mw=loads.reference_withdrawal_mw,
        total_curtailed_mw=loads.total_mw,
        spread_purchase_mw=quantities.by_facility_and_node(
            solution,
            {load.id: program.nodal_purchase[load.id] for load in loads.bidders if load.nodes},
        ),
        flows_mw=round_by_name(lines, schedule.flow_mw)
        | quantities.scheduled_mw(solution, program.dc_flow),
        losses_mw=round_value(schedule.loss_mw.sum() + sum(dc_losses.values())),
        line_losses_mw=nonzero_by_name(lines, schedule.loss_mw)
        | {line: mw for line, mw in dc_losses.items() if mw},
        node_shortfall_mw=nonzero_by_name(case.nodes, schedule.deficit_mw),
        node_surplus_mw=nonzero_by_name(case.nodes, schedule.excess_mw),
        energy_shortfall_mw=round_value(schedule.deficit_mw.sum()),
        energy_surplus_mw=round_value(schedule.excess_mw.sum()),
        loss_correction=correction,
        reserve={
            name: quantities.reserve_result(solution, name, raw_prices)
            for name in case.reserve_classes
        },
        regulation=quantities.regulation_result(solution, raw_prices),
        security_constraints=tuple(limit.id for limit in case.security_constraints),
        violations=violations,
        binding=quantities.binding_constraints(solution),
        switches=quantities.binary_values(solution),
        raw_prices=raw_prices,
        supporting_prices=marginal.supporting(),
        last_mw=marginal.last_mw(),
        state_of_charge=quantities.state_of_charge(solution),
        counterfactual=counterfactual,
    )


def build_notes(given: Case, canonical: Case, result: Result) -> tuple[str, ...]:
    """Return the result's notes. `given` is the case as the user wrote it."""
    found = [
        *_time_limit_notes(result),
        *_loss_correction_notes("Loss correction", result.loss_correction),
    ]
    if result.counterfactual:
        correction = result.counterfactual.loss_correction
        found += _loss_correction_notes("Loss correction for the CUSEP", correction)
    found += _overstated_loss_notes(canonical, result)
    found += _unusual_line_notes(canonical)
    found += _excluded_unit_notes(given, canonical)
    return tuple(found)


def _time_limit_notes(result: Result) -> Iterator[str]:
    if result.status == "time_limit":
        gap = _describe_gap(result)
        yield f"{TIME_LIMIT_NOTE}, so the prices may not be those of the optimum. {gap}"


def _describe_gap(result: Result) -> str:
    if result.gap is None:
        return "The gap in cost is not known."
    if result.gap:
        return f"The cost may be up to {result.gap:,.2f} $/h too high."
    return "Its last solve was optimal, but loss correction or the CUSEP's solve was cut short."


def _join_names(names: Sequence[str]) -> str:
    more = f" and {len(names) - MAX_NAMED:,} more" if len(names) > MAX_NAMED else ""
    return ", ".join(names[:MAX_NAMED]) + more


def _loss_correction_notes(subject: str, correction: LossCorrection) -> Iterator[str]:
    off = f"scheduled losses are {correction.error_mw:,.1f} MW above those of the lines' curves"
    if correction.outcome == "halted":
        yield f"{subject} halted at solve {correction.solves} (D.22.5): {off}."
    elif correction.outcome == "skipped":
        yield f"{subject} was skipped, as a line is overloaded (D.22.2): {off}."


def _overstated_loss_notes(case: Case, result: Result) -> Iterator[str]:
    """Warn if loss points are spread so widely, as over a placeholder rating, that losses soar."""
    if not result.line_losses_mw or result.loss_correction.outcome != "converged":
        return
    overstated = []
    for line in case.lines:
        if line.resistance_pu > 0 and not line.loss_curve:
            true_mw = line.resistance_pu * result.flows_mw[line.id] ** 2 / BASE_MVA
            curve_mw = result.line_losses_mw.get(line.id, 0.0) - line.fixed_loss_mw
            if curve_mw > OVERSTATED_RATIO * true_mw:
                overstated.append((curve_mw - true_mw, line.id, curve_mw, true_mw))
    excess_mw = sum(mw for mw, *_ in overstated)
    large_mw = max(case.parameters.loss_tolerance_mw, NOTICEABLE_SHARE * abs(result.demand_mw))
    if excess_mw > large_mw or any(mw > LARGE_MW for mw, *_ in overstated):
        lines = [
            f"{name} ({curve_mw:,.1f} MW for a true {true_mw:,.1f})"
            for _, name, curve_mw, true_mw in sorted(overstated, reverse=True)
        ]
        yield (
            f"Loss curves overstate the losses at these flows by {excess_mw:,.1f} MW:"
            f" {_join_names(lines)}. Give such a line its real rating, more loss_points or a"
            " loss_curve."
        )


def _unusual_line_notes(case: Case) -> Iterator[str]:
    if lines := [line.id for line in case.lines if line.from_node == line.to_node]:
        yield f"A line from a node to itself has no flow and no loss: {_join_names(lines)}."
    if lines := [line.id for line in case.lines if line.resistance_pu < 0 and not line.loss_curve]:
        names = _join_names(lines)
        yield f"A negative resistance counts in the admittance but causes no loss: {names}."


def _excluded_unit_notes(given: Case, canonical: Case) -> Iterator[str]:
    counted = {(g.id, unit.node) for g in canonical.generators for unit in g.units}
    units = sorted((g.id, u.node, u.proportion) for g in given.generators for u in g.units)
    if idle := [f"{name} at {node}" for name, node, share in units if not share]:
        names = _join_names(idle)
        yield f"A unit with a proportion of zero has no output and sets no price: {names}."
    if cut := [f"{n} at {node}" for n, node, share in units if share and (n, node) not in counted]:
        yield (
            "A unit cut off from all load has no output and sets no price, and the facility's other"
            f" units take its share (D.24.1.2): {_join_names(cut)}."
        )
