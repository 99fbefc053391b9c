"""D.24: every published price follows from the raw prices and the schedule."""

from collections.abc import Iterator, Mapping

import numpy as np

from openswem.engine.arrays import Floats
from openswem.engine.case import Case
from openswem.engine.checker.network import Network
from openswem.engine.checker.tolerance import CENT, MW, failing, mismatch
from openswem.engine.parameters import PriceLimits
from openswem.engine.result import Result

ROUNDING = 0.00501


def price_faults(case: Case, result: Result, network: Network) -> Iterator[str]:
    yield from mismatch("D.24.5A", "the price cap", result.price_cap, case.price_cap)
    yield from _nodal(case, result, network)
    yield from _facilities(case, result)
    yield from _ancillary(case, result)


def usep_weights(result: Result) -> dict[str, float]:
    """D.24.6: the load served at each node; if none is, the load asked for; else even weights."""
    served = dict(result.node_purchase_mw)
    for node, mw in result.node_shortfall_mw.items():
        served[node] = served.get(node, 0.0) - mw
    served = {node: mw for node, mw in served.items() if mw > 0}
    if sum(served.values()) > MW / 100:
        return served
    if asked := {node: abs(mw) for node, mw in result.node_purchase_mw.items() if mw}:
        return asked
    return {node: 1.0 for node, price in result.nodal_prices.items() if price is not None}


def _nodal(case: Case, result: Result, network: Network) -> Iterator[str]:
    raw = np.array([result.raw_prices.nodal[node] for node in case.nodes], dtype=float)
    published = np.array([result.nodal_prices[node] for node in case.nodes], dtype=float)
    limits, usual = case.parameters.price_limits(case.price_cap), case.parameters.price_limits()
    limited = raw.clip(limits.energy_min, limits.energy_max)
    right = np.where(
        network.live, np.abs(published - limited) <= ROUNDING, np.isnan(published) & np.isnan(raw)
    )
    for n in failing(right):
        expected = f"{limited[n]:g}" if network.live[n] else "absent: the node is dead"
        yield f"D.24.2: the price at {case.nodes[n]} is {published[n]:g}, but should be {expected}"
    raw[~network.live] = 0.0
    weights = network.by_node(usep_weights(result))
    yield from _uniform("D.24.6", "USEP", result.usep, raw, weights, limits)
    if case.price_cap is not None or result.rusep != result.usep:
        yield from _uniform("D.24.6A", "RUSEP", result.rusep, raw, weights, usual)


def _uniform(
    clause: str, name: str, reported: float, raw: Floats, weights: Floats, limits: PriceLimits
) -> Iterator[str]:
    prices = raw.clip(limits.energy_min, limits.energy_max)
    total = float(weights.sum()) or 1.0
    mean = float(weights @ prices) / total
    # A small total magnifies the rounding of each weight.
    doubt = 2e-6 * float((np.abs(prices - mean) + weights) @ (weights != 0)) / total
    expected = min(max(mean, limits.energy_min), limits.energy_max)
    yield from mismatch(clause, name, reported, expected, ROUNDING + doubt)


def _facilities(case: Case, result: Result) -> Iterator[str]:
    limits = case.parameters.price_limits(case.price_cap)
    for generator in case.generators:
        if generator.node and result.mep[generator.id] == result.nodal_prices[generator.node]:
            continue
        price = _mean(result.raw_prices.nodal, generator.node_shares())
        if price is not None:
            price = min(max(price, limits.energy_min), limits.energy_max)
        yield from mismatch(
            "D.24.1", f"{generator.id}'s MEP", result.mep[generator.id], price, CENT
        )
    placed: dict[str, str | None] = {tie.id: tie.node for tie in case.interties}
    placed |= {each.id: each.node for each in case.settlement_facilities}
    for name, node in placed.items():
        if node is not None:
            price = result.nodal_prices[node]
            yield from mismatch("D.24.1.1", f"{name}'s MEP", result.mep[name], price, CENT)
    generation = result.energy_mw | result.import_mw
    pseudo = [each.id for each in case.settlement_facilities if each.node is None]
    if pseudo and sum(generation.values()) > 1:
        price = _mean(result.mep, generation)
        for name in pseudo:
            yield from mismatch("D.24.1.3", f"{name}'s MEP", result.mep[name], price, 2 * CENT)
    if result.demand_mw > 1:
        paid = sum(mw * (result.mep[name] or 0.0) for name, mw in generation.items())
        heur = paid / result.demand_mw - result.usep
        prices = abs(heur + result.usep) + sum([abs(each or 0.0) for each in result.mep.values()])
        within = CENT + 2e-6 * prices / result.demand_mw  # each quantity is rounded
        yield from mismatch("D.25.1.13", "the estimated HEUR", result.estimated_heur, heur, within)
    elif result.demand_mw <= 0:
        yield from mismatch("D.25.1.13", "the estimated HEUR", result.estimated_heur, 0.0)


def _mean(prices: Mapping[str, float | None], weights: Mapping[str, float]) -> float | None:
    priced = [(price, w) for name, w in weights.items() if (price := prices[name]) is not None]
    total = sum(weight for _, weight in priced)
    return sum(price * weight for price, weight in priced) / total if total else None


def _ancillary(case: Case, result: Result) -> Iterator[str]:
    raw, limits = result.raw_prices, case.parameters.price_limits(case.price_cap)
    price = min(max(raw.regulation, 0.0), limits.regulation_max)
    yield from mismatch("D.24.4", "the regulation price", result.regulation.price, price, ROUNDING)
    for name, reserve in result.reserve.items():
        price = min(max(raw.reserve[name], 0.0), case.class_rules(name).price_max)
        yield from mismatch("D.24.3", f"the {name} reserve price", reserve.price, price, ROUNDING)
    if not case.regulation and (raw.regulation or (result.supporting_prices or raw).regulation):
        yield "D.24.4: regulation has a price, but none is required"
    for group in case.reserve_groups:
        reserve = result.reserve[group.reserve_class]
        effective, reported = reserve.group_effective_mw[group.id], reserve.group_prices[group.id]
        # The last block in use, or the first if none is. Within a hair of an edge, either side.
        candidates, edge = [], 0.0
        for number, block in enumerate(group.blocks):
            start, edge = edge, edge + block.mw * block.effectiveness
            if (number == 0 and effective <= MW) or (
                block.mw and start - MW <= effective <= edge + MW
            ):
                candidates.append(block.effectiveness * reserve.price)
        nearest = min(candidates, key=lambda each: abs(each - reported), default=None)
        within = ROUNDING * (1 + group.blocks[0].effectiveness)
        yield from mismatch("D.24.7", f"{group.id}'s price", reported, nearest, within)
