"""Appendix 6D, D.23 to D.25: from a solution to a result."""

from math import inf

from openswem.engine.outputs import constraints, curtailment, prices, quantities, reserves
from openswem.engine.outputs.raw_prices import MarginalPrices
from openswem.engine.result import LossCorrection, Result
from openswem.engine.rounding import by_name, nonzero_by_name, tidy
from openswem.engine.solving.highs import GAP
from openswem.engine.solving.solution import Solution


def build_result(
    solution: Solution, correction: LossCorrection, counterfactual: Result | None
) -> Result:
    program, schedule = solution.program, solution.schedule
    case, lines = program.case, solution.grid.line_number
    marginal = MarginalPrices(solution)
    raw_prices, dc_losses = marginal.raw(), quantities.dc_losses_mw(solution)
    energy = prices.EnergyPrices(solution, marginal.nodal)
    loads = curtailment.Curtailment(solution)
    cusep = prices.cusep(counterfactual, energy.rusep, case.parameters) if counterfactual else None
    violations = constraints.violations(solution)
    generation = quantities.scheduled_mw(solution, program.generation)
    gap = solution.cost - solution.proof.lower_bound
    timed_out = solution.proof.timed_out or (counterfactual and counterfactual.status != "optimal")
    return Result(
        status="time_limit" if timed_out else "optimal",
        gap=None if gap == inf else 0.0 if gap <= 4 * GAP else tidy(gap),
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
        program_cost=tidy(solution.cost),
        net_benefit=quantities.net_benefit(solution),
        energy_mw=generation,
        unit_mw=quantities.by_facility_and_node(solution, program.unit_flow),
        generation_mw=tidy(sum(generation.values())),
        import_mw=quantities.scheduled_mw(solution, program.imports),
        export_mw=quantities.scheduled_mw(solution, program.exports),
        demand_mw=tidy(energy.purchase_mw.sum()),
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
        flows_mw=by_name(lines, schedule.flow_mw)
        | quantities.scheduled_mw(solution, program.dc_flow),
        losses_mw=tidy(schedule.loss_mw.sum() + sum(dc_losses.values())),
        line_losses_mw=nonzero_by_name(lines, schedule.loss_mw)
        | {line: mw for line, mw in dc_losses.items() if mw},
        node_shortfall_mw=nonzero_by_name(case.nodes, schedule.deficit_mw),
        node_surplus_mw=nonzero_by_name(case.nodes, schedule.excess_mw),
        energy_shortfall_mw=tidy(schedule.deficit_mw.sum()),
        energy_surplus_mw=tidy(schedule.excess_mw.sum()),
        loss_correction=correction,
        reserve={
            name: reserves.reserve_result(solution, name, raw_prices)
            for name in case.reserve_classes
        },
        regulation=reserves.regulation_result(solution, raw_prices),
        security_constraints=tuple(limit.id for limit in case.security_constraints),
        violations=violations,
        binding=constraints.binding(solution),
        switches=constraints.switches(solution),
        raw_prices=raw_prices,
        supporting_prices=marginal.supporting(),
        last_mw=marginal.last_mw(),
        state_of_charge=quantities.state_of_charge(solution),
        counterfactual=counterfactual,
    )
