"""D.14.1, D.21.8: the costs follow from the schedule, each offer clearing cheapest first."""

from collections import defaultdict
from collections.abc import Iterator

from openswem.engine.case import total_mw
from openswem.engine.checker.ledger import Ledger
from openswem.engine.checker.terms import OFFERS
from openswem.engine.checker.tolerance import CENT, mismatch

ROUNDING_MW = 2e-6
_TIED = frozenset((*OFFERS, "purchase"))


def cost_faults(ledger: Ledger) -> Iterator[str]:
    case, result, parameters = ledger.case, ledger.result, ledger.case.parameters
    cost: dict[tuple[str, str | None], float] = defaultdict(float)
    doubt, ties = CENT, 0.0  # what rounding and tie-breaking can account for
    for quantity, position in ledger.positions.items():
        mw, stack = position.mw, position.stack
        if mw != stack.start_mw or stack.quadratic:
            cost[quantity.kind, quantity.reserve_class] += stack.cost(mw)
            steepest = max(-stack.steps[0][0], stack.steps[-1][0]) if stack.steps else 0.0
            doubt += ROUNDING_MW * (steepest + 2 * stack.quadratic * abs(mw))
            if quantity.kind in _TIED:
                ties += mw - stack.start_mw
    ties += 2 * sum(total_mw(load.bid) for load in case.loads)
    ties += 2 * sum(total_mw(tie.export_bid) for tie in case.interties)
    ties *= 2 * parameters.tie_breaking_penalty
    offered = sum(amount for (kind, _), amount in cost.items() if kind in (*OFFERS, "dc flow"))
    offered += sum([generator.constant_cost for generator in case.generators])
    offered += sum(line.constant_cost for line in case.dc_lines)
    yield from mismatch("D.14.1", "offer_cost", result.offer_cost, offered, doubt + ties / 100)

    excess_penalty = parameters.energy_excess_voll * parameters.voll
    penalties = cost["shed", None] + cost["unsupplied loss", None]
    penalties += excess_penalty * result.energy_surplus_mw
    doubt += ROUNDING_MW * parameters.voll * parameters.energy_deficit_voll
    doubt += ROUNDING_MW * excess_penalty * (1 + len(result.node_surplus_mw))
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
