"""Nodal prices differ only by what losses and binding limits account for."""

from collections.abc import Iterator

import numpy as np

from openswem.engine.checker.ledger import Ledger
from openswem.engine.checker.network import CURVE, FORWARD, LINE_CLAUSES, REVERSE, Floats, Network
from openswem.engine.checker.tolerance import MW, PRICE


def congestion_faults(network: Network, ledger: Ledger) -> Iterator[str]:
    prices = network.by_node({node: price or 0.0 for node, price in ledger.prices.nodal.items()})
    yield from _imbalance_prices(network, prices)
    yield from _idle_limits(network, ledger)
    # After D.22.6 the prices belong to shortened curves, which a result does not hold.
    if network.result.loss_correction.solves == 1:
        yield from _differences(network, ledger, prices)


def network_charges(network: Network, ledger: Ledger) -> tuple[Floats, Floats]:
    """What binding limits charge a MW of each line's forward flow, and of each net injection.

    The end of a curve that D.22.6 shortened is no limit of the network's, and is left out.
    """
    on_lines, on_nodes = np.zeros(len(network.flow)), np.zeros(len(network.node_index))
    narrowed = network.result.loss_correction.solves > 1
    for name, shadow_price in ledger.shadow_prices.items():
        if name.clause in LINE_CLAUSES and (k := network.line_index.get(name.about)) is not None:
            backward = name.clause == REVERSE or (name.clause == CURVE and network.flow[k] < 0)
            if not (name.clause == CURVE and narrowed):
                on_lines[k] += -shadow_price if backward else shadow_price
    for quantity in ledger.charges:
        if quantity.kind == "flow":
            on_lines[network.line_index[quantity.of]] += ledger.charge(quantity)
        elif quantity.kind == "net injection":
            on_nodes[network.node_index[quantity.of]] += ledger.charge(quantity)
    return on_lines, on_nodes


def _imbalance_prices(network: Network, prices: Floats) -> Iterator[str]:
    """D.14.1: load is shed, or output dumped, only at its penalty, which so bounds every price."""
    parameters, result = network.case.parameters, network.result
    most = parameters.energy_deficit_voll * parameters.voll
    least = -parameters.energy_excess_voll * parameters.voll
    low = np.where(network.by_node(result.node_shortfall_mw) > MW, most, least)
    high = np.where(network.by_node(result.node_surplus_mw) > MW, least, most)
    within = PRICE + parameters.tie_breaking_penalty
    for n in np.flatnonzero(network.live & ~((low - within <= prices) & (prices <= high + within))):
        yield (
            f"D.14.1: the price at {network.case.nodes[n]} is {prices[n]:g}, and the penalties for"
            f" its balance allow {low[n]:g} to {high[n]:g}"
        )


def _idle_limits(network: Network, ledger: Ledger) -> Iterator[str]:
    narrowed = network.result.loss_correction.solves > 1
    for name, shadow_price in ledger.shadow_prices.items():
        if name.clause not in LINE_CLAUSES or (name.clause == CURVE and narrowed):
            continue
        if (k := network.line_index.get(name.about)) is None:
            yield f"{name}: has a shadow price, but the case has no such line"
            continue
        flow = network.flow[k]
        slack = {
            REVERSE: network.reverse[k] + flow,
            FORWARD: network.forward[k] - flow,
            CURVE: network.reach[k] - abs(flow),
        }[name.clause]
        if not shadow_price >= -PRICE or (shadow_price > PRICE and slack > MW):
            yield f"{name}: has a shadow price of {shadow_price:g} with {slack:g} MW to spare"


def _differences(network: Network, ledger: Ledger, prices: Floats) -> Iterator[str]:
    """Turning one node's angle moves flow on each of its lines, and must gain nothing.

    A flow that sits on a loss point has two slopes, so each line's gain is a range.
    """
    on_lines, on_nodes = network_charges(network, ledger)
    at_start, at_end = (prices + on_nodes)[network.start], (prices + on_nodes)[network.end]
    gain = at_end - at_start - on_lines
    mean = (at_start + at_end) / 2
    beyond = np.abs(network.flow) - network.reach  # past its last point a curve is flat
    ends = [
        gain - mean * network.chord(network.flow + step)[1] * (beyond <= on_curve)
        for step, on_curve in ((-MW, MW), (MW, MW / 100))
    ]
    within = PRICE + 1e-6 * (np.abs(at_start) + np.abs(at_end))
    low, high = np.minimum(*ends) - within, np.maximum(*ends) + within
    # At a negative price the program would rather burn energy, and the curve's slope is no guide.
    unknown = ((mean < 0) & (network.resistance > 0)) | ~network.live[network.start]
    low[unknown], high[unknown] = -np.inf, np.inf

    notional = network.impedance == 0
    for k in np.flatnonzero(notional & ((low > 0) | (high < 0))):
        yield f"D.16.2.3: the prices at the two ends of {network.case.lines[k].id} do not agree"
    low[notional], high[notional] = -np.inf, np.inf
    impedance = np.where(notional, 1.0, network.impedance)
    low, high = (
        np.minimum(low / impedance, high / impedance),
        np.maximum(low / impedance, high / impedance),
    )
    for n in np.flatnonzero((network.at_ends(low, -high) > 0) | (network.at_ends(high, -low) < 0)):
        yield (
            f"D.16.2.3: losses and congestion do not account for the price at"
            f" {network.case.nodes[n]} against its neighbours'"
        )
