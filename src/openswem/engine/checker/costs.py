"""D.14.1, D.21.8: the costs follow from the schedule, each offer clearing cheapest first."""

from collections import defaultdict
from collections.abc import Iterator

from openswem.engine.case import total_mw
from openswem.engine.checker.ledger import Ledger
from openswem.engine.checker.terms import OFFERS
from openswem.engine.checker.tolerance import CENT, mismatch

ROUNDING_MW = 2e-6


def cost_faults(ledger: Ledger) -> Iterator[str]:
    case, result, parameters = ledger.case, ledger.result, ledger.case.parameters
    cost: dict[tuple[str, str | None], float] = defaultdict(float)
    doubt, ties = CENT, 0.0  # what rounding and tie-breaking can account for
    for quantity, mw, stack, _ in ledger.positions.values():
        if stack.steps:
            cost[quantity.kind, quantity.reserve_class] += stack.cost(mw)
            doubt += ROUNDING_MW * max(-stack.steps[0][0], stack.steps[-1][0])
            if quantity.kind in (*OFFERS, "purchase"):
                ties += parameters.tie_breaking_penalty * (stack.end_mw - stack.start_mw)
    offered = sum(amount for (kind, _), amount in cost.items() if kind in OFFERS)
    offered += sum(generator.constant_cost for generator in case.generators)
    yield from mismatch("D.14.1", "offer_cost", result.offer_cost, offered, doubt + ties / 100)

    penalties = parameters.voll * (
        parameters.energy_deficit_voll * result.energy_shortfall_mw
        + parameters.energy_excess_voll * result.energy_surplus_mw
    )
    doubt += (
        ROUNDING_MW
        * parameters.voll
        * max(parameters.energy_deficit_voll, parameters.energy_excess_voll)
    )
    doubt += parameters.tie_breaking_penalty * result.energy_shortfall_mw
    for each in result.violations:
        penalty = ledger.penalties.get(each.group)
        owed = (
            cost[f"{each.group} deficit", each.reserve_class]
            if penalty is None
            else penalty * each.mw
        )
        doubt += ROUNDING_MW * (penalty or 0.0)
        penalties += owed
        yield from mismatch(
            "D.25.1.11", f"the cost of violating {each.clause}", each.cost, owed, doubt
        )
    yield from mismatch("D.21.8", "penalty_cost", result.penalty_cost, penalties, doubt)

    net_cost = offered + penalties + cost["purchase", None] + cost["export", None]
    bids = [block for load in case.loads for block in load.bid]
    program_cost = net_cost + sum(block.price * block.mw for block in bids)
    yield from mismatch("D.14.1", "program_cost", result.program_cost, program_cost, doubt + ties)
    fixed_load = sum(case.load_mw.values()) - total_mw(tuple(bids))
    benefit = parameters.fixed_load_bid_voll * parameters.voll * fixed_load - net_cost
    yield from mismatch("D.25.1.12", "net_benefit", result.net_benefit, benefit, doubt + ties)
