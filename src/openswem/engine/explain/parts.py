"""A price as energy at a reference node, plus the losses and the congestion on the way from it."""

from collections.abc import Mapping

import numpy as np

from openswem.engine.arrays import Floats, Indices
from openswem.engine.checker.checks.congestion import network_charges
from openswem.engine.checker.network import Network
from openswem.engine.checker.tolerance import MW
from openswem.engine.explain import words
from openswem.engine.explain.explanation import PriceParts
from openswem.engine.explain.view import View

NOTIONAL_IMPEDANCE_PU = 1e-9


def price_parts(view: View, node: str | None, by_node: Mapping[str, float]) -> PriceParts | None:
    result, network = view.result, view.network
    price = result.usep if node is None else result.nodal_prices[node]
    if price is None or not by_node:
        return None
    weights = network.by_node(by_node)
    raw, reference = network.by_node(result.raw_prices.nodal), _references(view)
    losses = _loss_parts(view, raw, reference)
    congestion = raw - raw[reference] - losses
    limits = view.case.parameters.price_limits(view.case.price_cap)
    unlimited = float(weights @ raw)
    limited = (raw < limits.energy_min) | (raw > limits.energy_max)
    at_limit = (
        limited[weights != 0].any() or not limits.energy_min <= unlimited <= limits.energy_max
    )
    parts = {
        "energy": round(float(weights @ raw[reference]), 2) + 0.0,
        "losses": round(float(weights @ losses), 2) + 0.0,
        "congestion": round(float(weights @ congestion), 2) + 0.0,
        "price_limit": round(price - unlimited, 2) + 0.0 if at_limit else 0.0,
    }
    # The largest part after energy takes the rounding, so that they add up.
    odd = max(("losses", "congestion", "price_limit"), key=lambda name: abs(parts[name]))
    odd = odd if parts[odd] else "energy"
    parts[odd] = round(parts[odd] + price - sum(parts.values()), 2) + 0.0
    nodes = sorted({view.case.nodes[n] for n in reference[weights != 0]})
    return PriceParts(
        node=node, price=price, reference_nodes=tuple(nodes), text=_text(parts, nodes), **parts
    )


def _text(parts: dict[str, float], nodes: list[str]) -> str:
    where = f"node {nodes[0]}" if len(nodes) == 1 else f"one node an island: {words.listed(nodes)}"
    amounts = [
        f"{words.dollars(parts['energy'])} of energy (the price at {where})",
        f"{words.dollars(parts['losses'])} of losses",
        f"{words.dollars(parts['congestion'])} of congestion",
    ]
    if parts["price_limit"]:
        amounts.append(f"{words.dollars(parts['price_limit'])} from the price limit")
    return f"By place, it is {words.listed(amounts)}."


def _references(view: View) -> Indices:
    """For each node, its island's reference: where the cheapest offer is cleared in part.

    Failing that, or if it would show a viewer who is marginal, it is the cheapest node that has
    a generator.
    """
    prices, network = view.result.raw_prices.nodal, view.network
    in_part = [
        (position.margin()[1], quantity.of)
        for quantity, position in view.ledger.positions.items()
        if view.sees_all and quantity.kind in ("energy", "import") and position.is_within_a_block
        if not view.charges(quantity)
    ]
    setting = [view.facilities[name].node for _, name in sorted(in_part)]
    generating = {node for generator in view.case.generators for node in generator.node_shares()}
    others = sorted(prices, key=lambda node: (node not in generating, prices[node] or 0.0, node))
    chosen: dict[int, int] = {}
    for node in filter(None, (*setting, *others)):
        chosen.setdefault(network.wiring.island_of(node), network.wiring.node_index[node])
    return np.array([chosen[root] for root in network.wiring.tree.root], dtype=np.intp)


def _loss_parts(view: View, raw: Floats, reference: Indices) -> Floats:
    """What is left of each price's difference from its reference, once congestion is taken out."""
    network, wiring = view.network, view.network.wiring
    on_lines, on_nodes = network_charges(network, view.ledger)
    full = np.minimum(wiring.forward - network.flow, wiring.reverse + network.flow) <= MW
    if not (wiring.resistance.any() or wiring.own_curves):
        return np.zeros(len(raw))
    if not (full.any() or on_lines.any() or on_nodes.any()):
        return raw - raw[reference]
    duals = network.by_node(view.ledger.prices.nodal)
    return duals - duals[reference] - _congestion(network, on_lines, on_nodes, reference)


def _congestion(network: Network, on_lines: Floats, on_nodes: Floats, reference: Indices) -> Floats:
    """The prices that the shadow prices alone would give, with each reference node's at zero.

    The unknowns are a price for each node and the dual of D.16.2.3 for each line.
    """
    from scipy import sparse  # slow to import, and only congested networks need it
    from scipy.sparse.linalg import spsolve

    nodes, lines = len(reference), len(network.flow)
    each_line, ones = np.arange(lines), np.ones(lines)
    starts = sparse.csr_array((ones, (each_line, network.wiring.start)), shape=(lines, nodes))
    ends = sparse.csr_array((ones, (each_line, network.wiring.end)), shape=(lines, nodes))
    slope = np.mean(network.slopes(), axis=0)
    slope *= (network.first_mw - MW <= network.flow) & (network.flow <= network.last_mw + MW)
    impedance = np.where(
        network.wiring.impedance == 0, NOTIONAL_IMPEDANCE_PU, network.wiring.impedance
    )
    is_reference = (reference == np.arange(nodes)).astype(float)
    diagonal = sparse.diags_array
    system = sparse.block_array(
        [
            [ends - starts - diagonal(slope / 2) @ (starts + ends), diagonal(impedance)],
            [diagonal(is_reference), diagonal(1 - is_reference) @ (ends - starts).T],
        ],
        format="csc",
    )
    solved = spsolve(system, np.concatenate([on_lines, is_reference * on_nodes]))
    congestion: Floats = np.nan_to_num(solved[:nodes]) - on_nodes
    return congestion
