"""D.23, D.25.1.1, D.25.1.2, D.25.1.12: scheduled quantities and what they cost."""

from collections.abc import Mapping

from openswem.engine.algebra import Variable
from openswem.engine.arrays import Floats
from openswem.engine.program import Offer
from openswem.engine.result import Violation
from openswem.engine.rounding import tidy
from openswem.engine.solving.solution import Solution


def scheduled_mw(solution: Solution, offers: Mapping[str, Offer]) -> dict[str, float]:
    """D.23.1 to D.23.4."""
    return {name: tidy(solution.value(offers[name].total)) for name in sorted(offers)}


def by_facility_and_node(
    solution: Solution, variables: Mapping[str, Mapping[str, Variable]]
) -> dict[str, dict[str, float]]:
    return {
        facility: {node: tidy(solution.value(variable)) for node, variable in by_node.items()}
        for facility, by_node in variables.items()
    }


def node_purchase_mw(solution: Solution) -> Floats:
    """D.25.1.1, exports left out."""
    purchase = solution.grid.fixed_load_mw.copy()
    for by_node in solution.program.nodal_purchase.values():
        for node, variable in by_node.items():
            purchase[solution.grid.node_number[node]] += solution.value(variable)
    return purchase


def dc_losses_mw(solution: Solution) -> dict[str, float]:
    flows = solution.program.dc_flow
    return {
        line.id: tidy(line.fixed_loss_mw + line.loss_share * solution.value(flows[line.id].total))
        for line in solution.program.case.dc_lines
    }


def state_of_charge(solution: Solution) -> dict[str, float]:
    """D.25.1.14. Nine places, as a share of a large store must carry a kWh to the next period."""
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
    curved = sum(c.quadratic_cost * solution.value(c.output) ** 2 for c in program.curves)
    return tidy(cleared + constant + curved)


def penalty_cost(solution: Solution, violations: tuple[Violation, ...]) -> float:
    parameters, schedule = solution.program.parameters, solution.schedule
    imbalance = (
        parameters.deficit_penalty * (schedule.deficit_mw - schedule.last_resort_mw).sum()
        + parameters.last_resort_penalty * schedule.last_resort_mw.sum()
        + parameters.excess_penalty * schedule.excess_mw.sum()
    )
    return tidy(imbalance + sum(violation.cost for violation in violations))


def net_benefit(solution: Solution) -> float:
    """D.14.1: the value of all load, had it been bought in full, less the program's cost."""
    case = solution.program.case
    fixed = float(case.parameters.fixed_load_bid * solution.grid.fixed_load_mw.sum())
    bids = sum(block.price * block.mw for load in case.loads for block in load.bid)
    return round(fixed + bids - solution.cost, 2) + 0.0
