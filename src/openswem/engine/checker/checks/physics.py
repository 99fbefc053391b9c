"""D.16: the flows obey the network's physics, the losses their curves, and each node balances."""

from collections.abc import Iterator

import numpy as np

from openswem.engine.arrays import Floats
from openswem.engine.checker.network import CURVE, FORWARD, REVERSE, Network, node_purchases
from openswem.engine.checker.tolerance import MW, RELATIVE, failing, mismatch
from openswem.engine.checker.wiring import BASE_MVA, floats


def network_faults(network: Network) -> Iterator[str]:
    yield from _node_balance(network)
    yield from _angles(network)
    yield from _ratings(network)
    yield from _curve_ends(network)
    yield from _losses(network)
    yield from _dc_losses(network)


def _injections(network: Network) -> Floats:
    case, result, index = network.case, network.result, network.wiring.node_index
    injected = [0.0] * len(index)
    for generator in case.generators:
        if generator.node is not None:
            injected[index[generator.node]] += result.energy_mw[generator.id]
    for parts in result.unit_mw.values():
        for node, mw in parts.items():
            injected[index[node]] += mw
    for tie in case.interties:
        injected[index[tie.node]] += result.import_mw[tie.id] - result.export_mw[tie.id]
    for line in case.dc_lines:
        sent = result.flows_mw[line.id]
        injected[index[line.from_node]] -= sent
        injected[index[line.to_node]] += sent - result.line_losses_mw.get(line.id, 0.0)
    return floats(injected)


def _node_balance(network: Network) -> Iterator[str]:
    case, result = network.case, network.result
    purchases = node_purchases(case, result)
    bought = network.by_node(purchases)
    injected = _injections(network) - bought
    for imbalances, sign in (result.node_shortfall_mw, 1), (result.node_surplus_mw, -1):
        for node, mw in imbalances.items():
            injected[network.wiring.node_index[node]] += sign * mw
            if mw < 0:
                yield f"D.16.1.3: node {node} has a negative shortfall or surplus"
    flow, half_loss = network.flow, network.loss / 2
    gap = injected - network.at_ends(half_loss + flow, half_loss - flow)
    size = MW / 10 + RELATIVE * np.abs(flow)
    for n in failing(np.abs(gap) <= 2 * MW + network.at_ends(size, size)):
        yield f"D.16.1.2: node {case.nodes[n]} is out of balance by {gap[n]:g} MW"
    reported = network.by_node(result.node_purchase_mw)
    for n in failing(np.abs(reported - bought) <= MW):
        yield from mismatch("D.25.1.1", f"the load at {case.nodes[n]}", reported[n], bought[n])


def _angles(network: Network) -> Iterator[str]:
    """D.16.2.3: angles exist that give these flows, so the drops round every loop sum to zero."""
    wiring, lines = network.wiring, network.case.lines
    drop = wiring.impedance * network.flow + BASE_MVA * wiring.shift * network.energised
    error = MW * np.abs(wiring.impedance) + RELATIVE * np.abs(drop) + 1e-6
    angle, doubt = wiring.tree.angles(drop, error)
    gap = angle[wiring.start] - angle[wiring.end] - drop
    for k in failing(np.abs(gap) <= doubt[wiring.start] + doubt[wiring.end] + error):
        yield f"D.16.2.3: no angles give the flows in the loop through {lines[k].id}"
    for k in failing(network.energised | (np.abs(network.flow) <= MW)):
        yield f"D.16.2.3: {lines[k].id} carries {network.flow[k]:g} MW, but can carry nothing"


def _ratings(network: Network) -> Iterator[str]:
    flow, wiring = network.flow, network.wiring
    excesses = {
        REVERSE: -flow - wiring.reverse,
        FORWARD: flow - wiring.forward,
        CURVE: np.maximum(flow - network.last_mw, network.first_mw - flow),
    }
    for clause, excess in excesses.items():
        violated = {
            each.about: each.mw for each in network.result.violations if each.clause == clause
        }
        if not violated and (excess <= MW).all():
            continue
        yield from (
            f"{clause} ({name}): reported as violated, but the case has no such line"
            for name in violated
            if name not in wiring.line_index
        )
        beyond, reported = np.maximum(excess, 0.0), network.by_line(violated)
        # Without the curves' ends, a flow may have passed them unseen.
        unseen = clause == CURVE and not network.curves_are_known
        gap = beyond - reported if unseen else np.abs(beyond - reported)
        for k in failing(gap <= MW + RELATIVE * beyond):
            yield (
                f"{clause} ({network.case.lines[k].id}): the limit is exceeded by {beyond[k]:g} MW,"
                f" and {reported[k]:g} MW is reported"
            )


def _curve_ends(network: Network) -> Iterator[str]:
    correction, wiring = network.result.loss_correction, network.wiring
    most_solves = network.case.parameters.max_loss_solves
    if not (2 if correction.curve_ends_mw else 1) <= correction.solves <= most_solves:
        yield f"D.22.5: loss correction cannot have taken {correction.solves} solves"
    for name, (first, last) in correction.curve_ends_mw.items():
        k = wiring.line_index[name]
        if not wiring.first_mw[k] - MW <= first <= last <= wiring.last_mw[k] + MW:
            yield f"D.22.6: {first:g} to {last:g} MW is no part of {name}'s loss curve"


def _losses(network: Network) -> Iterator[str]:
    """D.16.3.2 puts each loss on its curve or above it, and D.22 bounds the sum of the errors."""
    result, parameters = network.result, network.case.parameters
    if network.wiring.is_lossless:
        least = most = actual = np.zeros(len(network.flow))
        within = least + MW
    else:
        actual, slope = network.chord(network.flow)
        least, most = network.equal_optima, network.most_loss[0]
        within = MW * (1 + np.abs(slope)) + RELATIVE * most
    if not network.curves_are_known:  # past a shortened curve, the loss is its last point's
        past = network.by_line({x.about: x.mw for x in result.violations if x.clause == CURVE}) > 0
        least, actual = np.where(past, 0.0, least), np.where(past, network.loss, actual)
    for k in failing((least - within <= network.loss) & (network.loss <= most + within)):
        name = network.case.lines[k].id
        yield f"D.16.3.2: {name} loses {network.loss[k]:g} MW, and its curve gives {least[k]:g}"
    correction, error = result.loss_correction, float((network.loss - least).sum())
    if not network.curves_are_known:
        error = float((network.loss - actual).sum())
    within_all = MW + float(within.sum()) / 50
    if correction.outcome == "skipped" and not result.has_line_violation:
        yield "D.22.2: loss correction was skipped, with no line violation"
    if correction.outcome != "skipped" or network.curves_are_known:
        yield from mismatch("D.22.4", "SysError", correction.error_mw, error, within_all)
    if correction.outcome == "converged" and error > parameters.loss_tolerance_mw + within_all:
        yield f"D.22.4: {error:g} MW of the losses is not real, which is above the tolerance"
    if correction.outcome != "converged" and error < parameters.loss_tolerance_mw - within_all:
        yield f"D.22.4: loss correction is said to be {correction.outcome}, but it converged"


def _dc_losses(network: Network) -> Iterator[str]:
    result = network.result
    for line in network.case.dc_lines:
        loss = line.fixed_loss_mw + line.loss_share * result.flows_mw[line.id]
        reported = result.line_losses_mw.get(line.id, 0.0)
        yield from mismatch("D.16.3.2", f"the loss on {line.id}", reported, loss)
