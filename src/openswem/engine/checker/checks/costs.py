"""D.14.1, D.21.8: the costs follow from the schedule, each offer clearing cheapest first."""

from collections import defaultdict
from collections.abc import Iterator

from openswem.engine.case import total_mw
from openswem.engine.checker.ledger import Ledger
from openswem.engine.checker.terms import BIDS, OFFERS
from openswem.engine.checker.tolerance import CENT, mismatch

ROUNDING_MW = 2e-6
_OFFERED = (*OFFERS, "dc flow")


class _Costs:
    """By kind of quantity and reserve class, each with what rounding could have added to it."""

    def __init__(self, ledger: Ledger) -> None:
        self.cost: dict[tuple[str, str | None], float] = defaultdict(float)
        self.doubt: dict[tuple[str, str | None], float] = defaultdict(float)
        self.cleared_mw = 0.0
        for quantity, position in ledger.positions.items():
            mw, stack, key = position.mw, position.stack, (quantity.kind, quantity.reserve_class)
            if stack.steps and (mw != stack.start_mw or stack.quadratic):
                steepest = max(-stack.steps[0][0], stack.steps[-1][0])
                self.cost[key] += stack.cost(mw)
                self.doubt[key] += ROUNDING_MW * (steepest + 2 * stack.quadratic * abs(mw))
                if quantity.kind in OFFERS or quantity.kind in BIDS:
                    self.cleared_mw += mw - stack.start_mw

    def of(self, *kinds: str) -> tuple[float, float]:
        keys = [key for key in self.cost if key[0] in kinds]
        return sum([self.cost[key] for key in keys]), sum([self.doubt[key] for key in keys])


def cost_faults(ledger: Ledger) -> Iterator[str]:
    case, result, parameters = ledger.case, ledger.result, ledger.case.parameters
    costs = _Costs(ledger)
    # The most that tie-breaking can add.
    ties = 4 * parameters.tie_breaking_penalty * (costs.cleared_mw + result.energy_shortfall_mw)
    offered, doubt = costs.of(*_OFFERED)
    offered += sum([generator.constant_cost for generator in case.generators])
    offered += sum(line.constant_cost for line in case.dc_lines)
    within = CENT + doubt + ties / 400
    yield from mismatch("D.14.1", "offer_cost", result.offer_cost, offered, within)
    yield from _penalties(ledger, costs)

    bids = [block for load in case.loads for block in load.bid]
    bid_value = sum(block.price * block.mw for block in bids)
    bought, doubt = costs.of(*BIDS)
    least = result.offer_cost + result.penalty_cost + bought + bid_value
    within = CENT + doubt + ties + ROUNDING_MW * parameters.last_resort_penalty
    yield from mismatch("D.14.1", "program_cost", result.program_cost, least, within)
    fixed_load = sum(case.load_mw.values()) - total_mw(tuple(bids))
    value = parameters.fixed_load_bid_voll * parameters.voll * fixed_load + bid_value
    within = CENT + 1e-12 * (abs(value) + abs(result.program_cost))
    if not abs(result.net_benefit - (benefit := value - result.program_cost)) <= within:
        yield f"D.25.1.12: net_benefit is {result.net_benefit:.2f}, but should be {benefit:.2f}"
    if result.gap is not None and not result.gap >= 0:
        yield f"D.14.1: the gap to the optimum cannot be {result.gap:g}"


def _penalties(ledger: Ledger, costs: _Costs) -> Iterator[str]:
    result, parameters = ledger.result, ledger.case.parameters
    total, doubt = costs.of("shed", "unsupplied loss")
    total += parameters.energy_excess_voll * parameters.voll * result.energy_surplus_mw
    for each in result.violations:
        if (penalty := ledger.penalties.get(each.group)) is None:
            key = f"{each.group} deficit", each.reserve_class
            owed, within = costs.cost[key], 2 * costs.doubt[key]
        else:
            owed, within = penalty * each.mw, ROUNDING_MW * penalty
        total += each.cost
        what = f"the cost of violating {each.clause}"
        yield from mismatch("D.25.1.11", what, each.cost, owed, CENT + within)
    # An imbalance too small to report still has its penalty.
    dearest = max(parameters.energy_deficit_voll, parameters.energy_excess_voll) * parameters.voll
    if result.node_shortfall_mw:
        dearest = parameters.last_resort_penalty
    within = CENT + doubt + ROUNDING_MW * dearest
    yield from mismatch("D.21.8", "penalty_cost", result.penalty_cost, total, within)
