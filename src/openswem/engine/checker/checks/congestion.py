"""Nodal prices differ only by what losses and binding limits account for."""

from collections.abc import Iterator

import numpy as np

from openswem.engine.arrays import Floats
from openswem.engine.checker.ledger import Ledger
from openswem.engine.checker.network import CURVE, FORWARD, LINE_CLAUSES, REVERSE, Network
from openswem.engine.checker.tolerance import MW, PRICE, failing


def congestion_faults(network: Network, ledger: Ledger) -> Iterator[str]:
    prices = network.by_node(ledger.prices.nodal)
    yield from _imbalance_prices(network, ledger, prices)
    yield from _line_limits(network, ledger)
    if network.curves_are_known:
        yield from _differences(network, ledger, prices)


def network_charges(network: Network, ledger: Ledger) -> tuple[Floats, Floats]:
    """What binding limits charge a MW of each line's forward flow, and of each net injection."""
    wiring = network.wiring
    on_lines, on_nodes = np.zeros(len(network.flow)), np.zeros(len(network.live))
    for name, shadow_price in ledger.shadow_prices.items():
        if name.clause in LINE_CLAUSES and (k := wiring.line_index.get(name.about)) is not None:
            if name.clause != CURVE:
                on_lines[k] += shadow_price if name.clause == FORWARD else -shadow_price
            elif network.curves_are_known:
                flow = network.flow[k]
                nearer_last = flow - network.first_mw[k] > network.last_mw[k] - flow
                on_lines[k] += shadow_price if nearer_last else -shadow_price
    for quantity in ledger.charges:
        if quantity.kind == "flow":
            on_lines[wiring.line_index[quantity.of]] += ledger.charge(quantity)
        elif quantity.kind == "net injection":
            on_nodes[wiring.node_index[quantity.of]] += ledger.charge(quantity)
    return on_lines, on_nodes


def _imbalance_prices(network: Network, ledger: Ledger, prices: Floats) -> Iterator[str]:
    """D.14.1: output is dumped only at its penalty, and no load is served that costs more to serve
    than to shed. The ledger holds the nodes that shed load, or whose purchases can change."""
    case, parameters = network.case, network.case.parameters
    least = -parameters.energy_excess_voll * parameters.voll
    shedding = parameters.energy_deficit_voll * parameters.voll
    if not network.result.node_surplus_mw and least <= prices.min() and prices.max() <= shedding:
        return
    can_shed = {node: mw for node, mw in case.load_mw.items() if node not in ledger.shedding.nodes}
    most = np.where(network.by_node(can_shed) > MW, shedding, parameters.last_resort_penalty)
    most[network.by_node(network.result.node_surplus_mw) > MW] = least
    within = PRICE + parameters.tie_breaking_penalty
    for n in failing(~network.live | ((least - within <= prices) & (prices <= most + within))):
        yield (
            f"D.14.1: the price at {case.nodes[n]} is {prices[n]:g}, and the penalties for its"
            f" balance allow {least:g} to {most[n]:g}"
        )


def _line_limits(network: Network, ledger: Ledger) -> Iterator[str]:
    wiring = network.wiring
    for name, shadow_price in ledger.shadow_prices.items():
        if name.clause not in LINE_CLAUSES or (
            name.clause == CURVE and not network.curves_are_known
        ):
            continue
        if (k := wiring.line_index.get(name.about)) is None:
            yield f"{name}: has a shadow price, but the case has no such line"
            continue
        flow = network.flow[k]
        slack = {
            REVERSE: wiring.reverse[k] + flow,
            FORWARD: wiring.forward[k] - flow,
            CURVE: min(network.last_mw[k] - flow, flow - network.first_mw[k]),
        }[name.clause]
        if not shadow_price >= -PRICE or (shadow_price > PRICE and slack > MW):
            yield f"{name}: has a shadow price of {shadow_price:g} with {slack:g} MW to spare"


def _differences(network: Network, ledger: Ledger, prices: Floats) -> Iterator[str]:
    """Turning one node's angle moves flow on each of its lines, and must gain nothing."""
    wiring, lines = network.wiring, network.case.lines
    on_lines, on_nodes = network_charges(network, ledger)
    at_start, at_end = (prices + on_nodes)[wiring.start], (prices + on_nodes)[wiring.end]
    within = PRICE + 1e-6 * (np.abs(at_start) + np.abs(at_end))
    low = high = at_end - at_start - on_lines
    if not wiring.is_lossless:
        loss_price = (at_start + at_end) / 2
        yield from _false_losses(network, loss_price, within)
        cheapest, dearest = _loss_costs(network, loss_price)
        low, high = low - dearest, high - cheapest
    held = ~network.energised | (network.last_mw - network.first_mw <= 2 * MW)
    low, high = np.where(held, -np.inf, low - within), np.where(held, np.inf, high + within)

    notional = wiring.impedance == 0
    for k in failing(~notional | ((low <= 0) & (high >= 0))):
        yield f"D.16.2.3: the prices at the two ends of {lines[k].id} do not agree"
    low[notional], high[notional] = -np.inf, np.inf
    impedance = np.where(notional, 1.0, wiring.impedance)
    low, high = low / impedance, high / impedance
    low, high = (np.where(wiring.joins, each(low, high), 0.0) for each in (np.minimum, np.maximum))
    for n in failing((network.at_ends(low, -high) <= 0) & (network.at_ends(high, -low) >= 0)):
        yield (
            f"D.16.2.3: losses and congestion do not account for the price at"
            f" {network.case.nodes[n]} against its neighbours'"
        )


def _loss_costs(network: Network, loss_price: Floats) -> tuple[Floats, Floats]:
    """The least and the most that the losses on a MW of forward flow can be said to cost.

    A flow on a loss point has two slopes. At a negative price the program burns all that it can,
    along the line between the curve's ends. At a limit, the shadow price is net of the curve's own.
    """
    flow, wiring = network.flow, network.wiring
    beyond = np.maximum(flow - network.last_mw, network.first_mw - flow)
    slopes = [slope * (beyond <= MW) for slope in network.slopes()]
    at_limit = np.maximum(beyond, np.maximum(flow - wiring.forward, -wiring.reverse - flow)) >= -MW
    burning = loss_price < 0
    if burning.any():
        secant = network.most_loss[1] * (beyond <= MW)
        slopes = [np.where(burning & ~at_limit, secant, slope) for slope in slopes]
        slopes.append(np.where(burning, secant, slopes[0]))
    slopes.append(slopes[0] * (beyond <= MW / 100))
    costs = loss_price * np.array(slopes)
    return costs.min(axis=0), costs.max(axis=0)


def _false_losses(network: Network, loss_price: Floats, within: Floats) -> Iterator[str]:
    """D.16.3: a line loses all that it can at a negative price, and else the least."""
    best = np.where(loss_price > 0, network.equal_optima, network.most_loss[0])
    for k in failing((np.abs(network.loss - best) <= 10 * MW) | (np.abs(loss_price) <= 2 * within)):
        yield (
            f"D.16.3.2: at a price of {loss_price[k]:g}, {network.case.lines[k].id} would lose"
            f" {best[k]:g} MW, not {network.loss[k]:g}"
        )
