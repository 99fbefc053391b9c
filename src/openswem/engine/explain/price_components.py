"""Splits a nodal price into its energy, loss and congestion components.

The reference is a distributed slack bus: the nodes of the island, weighted by their load.
"""

from collections.abc import Mapping

import numpy as np

from openswem.engine.checker.optimality import network_charges
from openswem.engine.checker.terms import MW_TOLERANCE
from openswem.engine.checker.topology import NetworkFlows
from openswem.engine.explain import words
from openswem.engine.explain.explanation import PriceParts
from openswem.engine.explain.period_view import PeriodView
from openswem.engine.numerics import Floats, Indices

NOTIONAL_IMPEDANCE_PU = 1e-9


def price_parts(
    view: PeriodView, node: str | None, by_node: Mapping[str, float]
) -> PriceParts | None:
    """Return the components of a node's price or, for None, of the USEP with these weights."""
    result, network = view.result, view.network
    price = result.usep if node is None else result.nodal_prices[node]
    if price is None or not by_node:
        return None
    weights = network.by_node(by_node)
    raw, reference = network.by_node(result.raw_prices.nodal), _Reference(view)
    energy, losses = reference.mean(raw), _loss_parts(view, raw, reference)
    congestion = raw - energy - losses
    limits = view.case.parameters.price_limits(view.case.price_cap)
    unlimited = float(weights @ raw)
    limited = (raw < limits.energy_min) | (raw > limits.energy_max)
    at_limit = (
        limited[weights != 0].any() or not limits.energy_min <= unlimited <= limits.energy_max
    )
    parts = {
        "energy": round(float(weights @ energy), 2) + 0.0,
        "losses": round(float(weights @ losses), 2) + 0.0,
        "congestion": round(float(weights @ congestion), 2) + 0.0,
        "price_limit": round(price - unlimited, 2) + 0.0 if at_limit else 0.0,
    }
    # The largest component other than energy absorbs the rounding, so that the sum is exact.
    odd = max(("losses", "congestion", "price_limit"), key=lambda name: abs(parts[name]))
    odd = odd if parts[odd] else "energy"
    parts[odd] = round(parts[odd] + price - sum(parts.values()), 2) + 0.0
    islands = np.unique(reference.island[weights != 0])
    drawn_on = np.isin(reference.island, islands) & (reference.shares > 0)
    nodes = tuple(sorted(view.case.nodes[n] for n in np.flatnonzero(drawn_on)))
    return PriceParts(
        node=node, price=price, reference_nodes=nodes, text=_describe_parts(parts), **parts
    )


def _describe_parts(parts: dict[str, float]) -> str:
    amounts = [
        f"{words.dollars(parts['energy'])} of energy (the load-weighted mean price)",
        f"{words.dollars(parts['losses'])} of losses",
        f"{words.dollars(parts['congestion'])} of congestion",
    ]
    if parts["price_limit"]:
        amounts.append(f"{words.dollars(parts['price_limit'])} from the price limit")
    return f"Its components are {words.join_names(amounts)}."


class _Reference:
    """The distributed slack: each island's nodes, weighted by load or, with none, equally."""

    def __init__(self, view: PeriodView) -> None:
        self.island: Indices = np.array(view.network.topology.tree.root, dtype=np.intp)
        load = np.maximum(view.network.by_node(view.price_weights(None)), 0.0)
        load = np.where(self._island_sums(load) > 0, load, 1.0)
        self.shares: Floats = load / self._island_sums(load)

    def mean(self, by_node: Floats) -> Floats:
        """Return, for each node, the weighted mean over its island."""
        return self._island_sums(self.shares * by_node)

    def _island_sums(self, by_node: Floats) -> Floats:
        return np.bincount(self.island, by_node)[self.island].astype(float)


def _loss_parts(view: PeriodView, raw: Floats, reference: _Reference) -> Floats:
    """Return each price's loss component: its difference from the reference, less congestion."""
    network, topology = view.network, view.network.topology
    on_lines, on_nodes = network_charges(network, view.ledger)
    full = (
        np.minimum(topology.forward - network.flow, topology.reverse + network.flow) <= MW_TOLERANCE
    )
    if not (topology.resistance.any() or topology.own_curves):
        return np.zeros(len(raw))
    if not (full.any() or on_lines.any() or on_nodes.any()):
        return raw - reference.mean(raw)
    duals = network.by_node(view.ledger.prices.nodal)
    congestion, loss_factor = _congestion_and_loss_factors(
        network, on_lines, on_nodes, reference.island
    )
    # Move the slack bus from one node to the load-weighted reference.
    congestion -= loss_factor * reference.mean(congestion) / reference.mean(loss_factor)
    return duals - reference.mean(duals) - congestion


def _congestion_and_loss_factors(
    network: NetworkFlows, on_lines: Floats, on_nodes: Floats, reference: Indices
) -> tuple[Floats, Floats]:
    """Return each node's congestion price and loss factor, relative to its reference node.

    The reference node has a congestion price of 0 and a loss factor of 1. The unknowns of the
    linear system are a price for each node and the dual of D.16.2.3 for each line.
    """
    from scipy import sparse  # slow to import, and only congested networks need it
    from scipy.sparse.linalg import spsolve

    nodes, lines = len(reference), len(network.flow)
    each_line, ones = np.arange(lines), np.ones(lines)
    starts = sparse.csr_array((ones, (each_line, network.topology.start)), shape=(lines, nodes))
    ends = sparse.csr_array((ones, (each_line, network.topology.end)), shape=(lines, nodes))
    slope = np.mean(network.slopes(), axis=0)
    slope *= (network.first_mw - MW_TOLERANCE <= network.flow) & (
        network.flow <= network.last_mw + MW_TOLERANCE
    )
    impedance = np.where(
        network.topology.impedance == 0, NOTIONAL_IMPEDANCE_PU, network.topology.impedance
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
    known = [np.append(on_lines, is_reference * on_nodes), np.append(0 * ones, is_reference)]
    congestion, loss_factor = spsolve(system, np.transpose(known))[:nodes].T
    return np.nan_to_num(congestion) - on_nodes, np.nan_to_num(loss_factor, nan=1.0)
