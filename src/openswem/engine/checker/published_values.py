"""Checks that a result's published prices and costs follow from its schedule and raw prices.

`check_published_prices` covers D.24, `check_curtailment_prices` the CUSEP and the LCP, and
`check_costs` the objective and the penalties. Each value is recomputed here and compared.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np
from msgspec.structs import replace

from openswem.engine.case import Block, Case, total_mw
from openswem.engine.checker.ledger import Ledger
from openswem.engine.checker.terms import (
    BIDS,
    CENT_TOLERANCE,
    MW_TOLERANCE,
    OFFERS,
    check_equal,
    failed_indices,
)
from openswem.engine.checker.topology import NetworkFlows
from openswem.engine.numerics import Floats
from openswem.engine.parameters import PERIOD_HOURS, PriceLimits
from openswem.engine.result import Result

ROUNDING_TOLERANCE = 0.00501

ROUNDING_MW = 2e-6
_OFFERED = (*OFFERS, "dc flow")


def check_published_prices(case: Case, result: Result, network: NetworkFlows) -> Iterator[str]:
    """D.24: check the nodal prices, USEP, MEPs, and reserve and regulation prices."""
    yield from check_equal("D.24.5A", "the price cap", result.price_cap, case.price_cap)
    yield from _check_nodal_prices(case, result, network)
    yield from _check_facility_prices(case, result)
    yield from _check_ancillary_prices(case, result)


def usep_weights(result: Result) -> dict[str, float]:
    """D.24.6: return the load served at each node, else the load demanded, else equal weights."""
    served = dict(result.node_purchase_mw)
    for node, mw in result.node_shortfall_mw.items():
        served[node] = served.get(node, 0.0) - mw
    served = {node: mw for node, mw in served.items() if mw > 0}
    if sum(served.values()) > MW_TOLERANCE / 100:
        return served
    if asked := {node: abs(mw) for node, mw in result.node_purchase_mw.items() if mw}:
        return asked
    return {node: 1.0 for node, price in result.nodal_prices.items() if price is not None}


def _check_nodal_prices(case: Case, result: Result, network: NetworkFlows) -> Iterator[str]:
    raw = np.array([result.raw_prices.nodal[node] for node in case.nodes], dtype=float)
    published = np.array([result.nodal_prices[node] for node in case.nodes], dtype=float)
    limits, usual = case.parameters.price_limits(case.price_cap), case.parameters.price_limits()
    limited = raw.clip(limits.energy_min, limits.energy_max)
    right = np.where(
        network.live,
        np.abs(published - limited) <= ROUNDING_TOLERANCE,
        np.isnan(published) & np.isnan(raw),
    )
    for n in failed_indices(right):
        expected = f"{limited[n]:g}" if network.live[n] else "absent: the node is dead"
        yield f"D.24.2: the price at {case.nodes[n]} is {published[n]:g}, but should be {expected}"
    raw[~network.live] = 0.0
    weights = network.by_node(usep_weights(result))
    yield from _check_uniform_price("D.24.6", "USEP", result.usep, raw, weights, limits)
    if case.price_cap is not None or result.rusep != result.usep:
        yield from _check_uniform_price("D.24.6A", "RUSEP", result.rusep, raw, weights, usual)


def _check_uniform_price(
    clause: str, name: str, reported: float, raw: Floats, weights: Floats, limits: PriceLimits
) -> Iterator[str]:
    prices = raw.clip(limits.energy_min, limits.energy_max)
    total = float(weights.sum()) or 1.0
    mean = float(weights @ prices) / total
    # A small total magnifies the rounding of each weight.
    error_bound = 2e-6 * float((np.abs(prices - mean) + weights) @ (weights != 0)) / total
    expected = min(max(mean, limits.energy_min), limits.energy_max)
    yield from check_equal(clause, name, reported, expected, ROUNDING_TOLERANCE + error_bound)


def _check_facility_prices(case: Case, result: Result) -> Iterator[str]:
    limits = case.parameters.price_limits(case.price_cap)
    for generator in case.generators:
        if generator.node and result.mep[generator.id] == result.nodal_prices[generator.node]:
            continue
        price = _weighted_mean(result.raw_prices.nodal, generator.node_shares())
        if price is not None:
            price = min(max(price, limits.energy_min), limits.energy_max)
        yield from check_equal(
            "D.24.1", f"{generator.id}'s MEP", result.mep[generator.id], price, CENT_TOLERANCE
        )
    placed: dict[str, str | None] = {tie.id: tie.node for tie in case.interties}
    placed |= {each.id: each.node for each in case.settlement_facilities}
    for name, node in placed.items():
        if node is not None:
            price = result.nodal_prices[node]
            yield from check_equal(
                "D.24.1.1", f"{name}'s MEP", result.mep[name], price, CENT_TOLERANCE
            )
    generation = result.energy_mw | result.import_mw
    pseudo = [each.id for each in case.settlement_facilities if each.node is None]
    if pseudo and sum(generation.values()) > 1:
        price = _weighted_mean(result.mep, generation)
        for name in pseudo:
            yield from check_equal(
                "D.24.1.3", f"{name}'s MEP", result.mep[name], price, 2 * CENT_TOLERANCE
            )
    if result.demand_mw > 1:
        paid = sum(mw * (result.mep[name] or 0.0) for name, mw in generation.items())
        heur = paid / result.demand_mw - result.usep
        prices = abs(heur + result.usep) + sum([abs(each or 0.0) for each in result.mep.values()])
        tolerance = CENT_TOLERANCE + 2e-6 * prices / result.demand_mw  # each quantity is rounded
        yield from check_equal(
            "D.25.1.13", "the estimated HEUR", result.estimated_heur, heur, tolerance
        )
    elif result.demand_mw <= 0:
        yield from check_equal("D.25.1.13", "the estimated HEUR", result.estimated_heur, 0.0)


def _weighted_mean(
    prices: Mapping[str, float | None], weights: Mapping[str, float]
) -> float | None:
    priced = [(price, w) for name, w in weights.items() if (price := prices[name]) is not None]
    total = sum(weight for _, weight in priced)
    return sum(price * weight for price, weight in priced) / total if total else None


def _check_ancillary_prices(case: Case, result: Result) -> Iterator[str]:
    raw, limits = result.raw_prices, case.parameters.price_limits(case.price_cap)
    price = min(max(raw.regulation, 0.0), limits.regulation_max)
    yield from check_equal(
        "D.24.4", "the regulation price", result.regulation.price, price, ROUNDING_TOLERANCE
    )
    for name, reserve in result.reserve.items():
        price = min(max(raw.reserve[name], 0.0), case.class_rules(name).price_max)
        yield from check_equal(
            "D.24.3", f"the {name} reserve price", reserve.price, price, ROUNDING_TOLERANCE
        )
    if not case.regulation and (raw.regulation or (result.supporting_prices or raw).regulation):
        yield "D.24.4: regulation has a price, but none is required"
    for group in case.reserve_groups:
        reserve = result.reserve[group.reserve_class]
        effective, reported = reserve.group_effective_mw[group.id], reserve.group_prices[group.id]
        # The price is that of the last block in use, or of the first if none is. On the boundary
        # between two blocks, either is accepted.
        candidates, edge = [], 0.0
        for number, block in enumerate(group.blocks):
            start, edge = edge, edge + block.mw * block.effectiveness
            if (number == 0 and effective <= MW_TOLERANCE) or (
                block.mw and start - MW_TOLERANCE <= effective <= edge + MW_TOLERANCE
            ):
                candidates.append(block.effectiveness * reserve.price)
        nearest = min(candidates, key=lambda each: abs(each - reported), default=None)
        tolerance = ROUNDING_TOLERANCE * (1 + group.blocks[0].effectiveness)
        yield from check_equal("D.24.7", f"{group.id}'s price", reported, nearest, tolerance)


def counterfactual_case(case: Case) -> Case:
    """D.22A.2: return the case with every bid priced like fixed load."""
    price = case.parameters.fixed_load_bid_voll * case.parameters.voll
    bids = [(Block(price=price, mw=total_mw(load.bid)),) for load in case.loads]
    loads = (replace(load, bid=bid) for load, bid in zip(case.loads, bids, strict=True))
    return replace(case, loads=tuple(loads))


def check_curtailment_prices(case: Case, result: Result) -> Iterator[str]:
    """D.22A, D.24.8 to D.24.10, L.4: check the CUSEP and the load curtailment price."""
    parameters, curtailed = case.parameters, result.total_curtailed_mw
    if result.cusep is None or result.lcp is None:
        if curtailed > MW_TOLERANCE or result.cusep is not result.lcp or result.counterfactual:
            yield f"D.22A.2: {curtailed:g} MW is curtailed, but CUSEP or LCP is missing"
        return
    if curtailed <= 0:
        yield "D.22A.2: there is a CUSEP, but no curtailment"
    limits = parameters.price_limits()
    if other := result.counterfactual:
        # D.24.9A: curtailment that eases a shortage has a value, though both prices are limited.
        at_limit = min(other.rusep, result.rusep) > limits.energy_max - CENT_TOLERANCE / 2
        cusep = parameters.voll if at_limit and other.energy_shortfall_mw else other.rusep
        yield from check_equal("D.24.8", "the CUSEP", result.cusep, cusep, CENT_TOLERANCE / 2)
    quantity = PERIOD_HOURS * sum(case.load_mw.values()) - case.regulated_contracts_mwh
    if (mwh := sum(result.curtailed_mwh.values())) > MW_TOLERANCE:
        per_dollar = parameters.curtailment_surplus_share * max(quantity, 0.0) / mwh
        lcp = min(max((result.cusep - result.rusep) * per_dollar, 0.0), limits.curtailment_max)
        tolerance = CENT_TOLERANCE + lcp * 2e-6 * len(result.curtailed_mwh) / mwh
        yield from check_equal("D.24.10", "the LCP", result.lcp, lcp, tolerance)
    elif mwh <= 0:
        yield from check_equal("D.24.10", "the LCP", result.lcp, 0.0)


class _Costs:
    """The schedule's costs by kind of quantity and reserve class, with their rounding errors."""

    def __init__(self, ledger: Ledger) -> None:
        self.cost: dict[tuple[str, str | None], float] = defaultdict(float)
        self.error_bound: dict[tuple[str, str | None], float] = defaultdict(float)
        self.cleared_mw = 0.0
        for quantity, position in ledger.positions.items():
            mw, stack, key = position.mw, position.stack, (quantity.kind, quantity.reserve_class)
            if stack.steps and (mw != stack.start_mw or stack.quadratic):
                steepest = max(-stack.steps[0][0], stack.steps[-1][0])
                self.cost[key] += stack.cost(mw)
                self.error_bound[key] += ROUNDING_MW * (steepest + 2 * stack.quadratic * abs(mw))
                if quantity.kind in OFFERS or quantity.kind in BIDS:
                    self.cleared_mw += mw - stack.start_mw

    def of(self, *kinds: str) -> tuple[float, float]:
        """Return the total cost of these kinds of quantity, and its error bound."""
        keys = [key for key in self.cost if key[0] in kinds]
        return sum([self.cost[key] for key in keys]), sum([self.error_bound[key] for key in keys])


def check_costs(ledger: Ledger) -> Iterator[str]:
    """D.14.1, D.21.8: check the reported costs, with each offer cleared cheapest block first."""
    case, result, parameters = ledger.case, ledger.result, ledger.case.parameters
    costs = _Costs(ledger)
    # The most that tie-breaking can add.
    ties = 4 * parameters.tie_breaking_penalty * (costs.cleared_mw + result.energy_shortfall_mw)
    offered, error_bound = costs.of(*_OFFERED)
    offered += sum([generator.constant_cost for generator in case.generators])
    offered += sum(line.constant_cost for line in case.dc_lines)
    tolerance = CENT_TOLERANCE + error_bound + ties / 400
    yield from check_equal("D.14.1", "offer_cost", result.offer_cost, offered, tolerance)
    yield from _check_penalties(ledger, costs)

    bids = [block for load in case.loads for block in load.bid]
    bid_value = sum(block.price * block.mw for block in bids)
    bought, error_bound = costs.of(*BIDS)
    minimum = result.offer_cost + result.penalty_cost + bought + bid_value
    tolerance = CENT_TOLERANCE + error_bound + ties + ROUNDING_MW * parameters.last_resort_penalty
    yield from check_equal("D.14.1", "program_cost", result.program_cost, minimum, tolerance)
    fixed_load = sum(case.load_mw.values()) - total_mw(tuple(bids))
    value = parameters.fixed_load_bid_voll * parameters.voll * fixed_load + bid_value
    tolerance = CENT_TOLERANCE + 1e-12 * (abs(value) + abs(result.program_cost))
    if not abs(result.net_benefit - (benefit := value - result.program_cost)) <= tolerance:
        yield f"D.25.1.12: net_benefit is {result.net_benefit:.2f}, but should be {benefit:.2f}"
    if result.gap is not None and not result.gap >= 0:
        yield f"D.14.1: the gap to the optimum cannot be {result.gap:g}"


def _check_penalties(ledger: Ledger, costs: _Costs) -> Iterator[str]:
    result, parameters = ledger.result, ledger.case.parameters
    total, error_bound = costs.of("shed", "unsupplied loss")
    total += parameters.energy_excess_voll * parameters.voll * result.energy_surplus_mw
    for each in result.violations:
        if (penalty := ledger.penalties.get(each.group)) is None:
            key = f"{each.group} deficit", each.reserve_class
            expected_cost, tolerance = costs.cost[key], 2 * costs.error_bound[key]
        else:
            expected_cost, tolerance = penalty * each.mw, ROUNDING_MW * penalty
        total += each.cost
        what = f"the cost of violating {each.clause}"
        yield from check_equal(
            "D.25.1.11", what, each.cost, expected_cost, CENT_TOLERANCE + tolerance
        )
    # An imbalance too small to report still has its penalty.
    highest = max(parameters.energy_deficit_voll, parameters.energy_excess_voll) * parameters.voll
    if result.node_shortfall_mw:
        highest = parameters.last_resort_penalty
    tolerance = CENT_TOLERANCE + error_bound + ROUNDING_MW * highest
    yield from check_equal("D.21.8", "penalty_cost", result.penalty_cost, total, tolerance)
