"""D.16: the flows obey the network's physics, the losses their curves, and each node balances."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from openswem.engine.case import Case, total_mw
from openswem.engine.checker.tolerance import MW, RELATIVE, mismatch
from openswem.engine.result import Result

Floats = NDArray[np.float64]

BASE_MVA = 100
REVERSE, FORWARD, CURVE = LINE_CLAUSES = ("D.16.2.1", "D.16.2.2", "D.16.3.1")


class Network:
    """The case's lines and the result's flows, as arrays in the case's order."""

    def __init__(self, case: Case, result: Result) -> None:
        self.case, self.result = case, result
        lines, usual_points = case.lines, case.parameters.loss_points
        self.node_index = index = {node: n for n, node in enumerate(case.nodes)}
        self.line_index = {line.id: k for k, line in enumerate(lines)}
        self.start = np.array([index[line.from_node] for line in lines], dtype=np.intp)
        self.end = np.array([index[line.to_node] for line in lines], dtype=np.intp)
        self.flow = _floats([result.flows_mw[line.id] for line in lines])
        self.loss = self.by_line(result.line_losses_mw)

        r, x = _floats([k.resistance_pu for k in lines]), _floats([k.reactance_pu for k in lines])
        self.impedance = np.divide(r * r + x * x, x, out=np.zeros(len(x)), where=x != 0)
        self.tree = SpanningTree(len(index), self.start.tolist(), self.end.tolist())
        island = np.array(self.tree.root)
        self.live = np.isin(island, island[[index[node] for node in _nodes_in_use(case)]])
        energised = self.live[self.start]
        self.resistance = r * energised
        self.fixed_loss = _floats([line.fixed_loss_mw for line in lines]) * energised
        self.shift = np.radians([line.phase_shift_deg for line in lines]) * energised * (x != 0)

        forward = _floats([math.inf if k.rating_mw is None else k.rating_mw for k in lines])
        reverse = _floats(
            [-1 if k.reverse_rating_mw is None else k.reverse_rating_mw for k in lines]
        )
        reverse = np.where(reverse < 0, forward, reverse)
        self.reach = np.maximum(forward, reverse)  # the loss curve's last point; infinite if none
        self.segments = _floats([line.loss_points or usual_points for line in lines]) - 1
        if case.relax_line_limits:  # D.16.4
            extra = case.parameters.additional_loss_points
            self.reach = self.reach * (1 + extra / self.segments)
            self.segments += extra
            forward = reverse = np.full(len(lines), math.inf)
        self.forward, self.reverse = forward, reverse

    def by_line(self, values: Mapping[str, float]) -> Floats:
        return _scatter(values, self.line_index)

    def by_node(self, values: Mapping[str, float]) -> Floats:
        return _scatter(values, self.node_index)

    def at_ends(self, at_start: Floats, at_end: Floats) -> Floats:
        """For each node, the sum over the lines that start or end there."""
        count = len(self.node_index)
        return _floats(
            np.bincount(self.start, at_start, count) + np.bincount(self.end, at_end, count)
        )

    def chord(self, flow: Floats) -> tuple[Floats, Floats]:
        """The loss at each flow, and its slope: the chord between the two nearest loss points."""
        reach = np.where(np.isfinite(self.reach), self.reach, 0.0)
        flow, width = np.clip(flow, -reach, reach), 2 * reach / self.segments
        passed = np.divide(flow + reach, width, out=np.zeros(len(flow)), where=width > 0)
        left = np.minimum(np.floor(passed), self.segments - 1) * width - reach
        slope = self.resistance * (2 * left + width) / BASE_MVA
        return self.fixed_loss + self.resistance * left**2 / BASE_MVA + slope * (flow - left), slope

    def violations(self, clause: str) -> Floats:
        found = np.zeros(len(self.flow))
        for each in self.result.violations:
            if each.clause == clause and each.about in self.line_index:
                found[self.line_index[each.about]] += each.mw
        return found


class SpanningTree:
    """A breadth-first walk of each island."""

    def __init__(self, node_count: int, start: list[int], end: list[int]) -> None:
        neighbours: list[list[tuple[int, int, int]]] = [[] for _ in range(node_count)]
        for line, (one, other) in enumerate(zip(start, end, strict=True)):
            neighbours[one].append((other, line, 1))
            neighbours[other].append((one, line, -1))
        self.root = root = [-1] * node_count
        self.steps: list[tuple[int, int, int, int]] = []  # from, to, line, direction
        for first in range(node_count):
            if root[first] < 0:
                root[first], queue = first, [first]
                for node in queue:
                    for other, line, direction in neighbours[node]:
                        if root[other] < 0:
                            root[other] = first
                            queue.append(other)
                            self.steps.append((node, other, line, direction))

    def angles(self, drop: Floats, error: Floats) -> tuple[Floats, Floats]:
        """Each node's angle, from the drop along each line, and how wrong it may be."""
        drops, errors = drop.tolist(), error.tolist()
        angle, doubt = [0.0] * len(self.root), [0.0] * len(self.root)
        for node, other, line, direction in self.steps:
            angle[other] = angle[node] - direction * drops[line]
            doubt[other] = doubt[node] + errors[line]
        return _floats(angle), _floats(doubt)


def network_faults(network: Network) -> Iterator[str]:
    yield from _node_balance(network)
    yield from _angles(network)
    yield from _ratings(network)
    yield from _losses(network)


def node_purchases(case: Case, result: Result) -> dict[str, float]:
    """The forecast at each node, less what the bids there did not buy."""
    bought = dict(case.load_mw)
    for load in case.loads:
        if load.bid:
            parts = result.spread_purchase_mw.get(load.id)
            for node, share in load.node_shares().items():
                mw = parts[node] if parts else result.purchase_mw[load.id]
                bought[node] = bought.get(node, 0.0) - share * total_mw(load.bid) + mw
    return bought


def _floats(values: object) -> Floats:
    return np.asarray(values, dtype=np.float64)


def _scatter(values: Mapping[str, float], index: Mapping[str, int]) -> Floats:
    scattered = np.zeros(len(index))
    scattered[[index[name] for name in values]] = list(values.values())
    return scattered


def _nodes_in_use(case: Case) -> Iterator[str]:
    yield from (node for node, mw in case.load_mw.items() if mw)
    for generator in case.generators:
        if generator.min_output_mw or total_mw(generator.energy):
            yield from generator.node_shares()
    for load in case.loads:
        if total_mw(load.bid):
            yield from load.node_shares()
    yield from (tie.node for tie in case.interties if total_mw(tie.import_offer + tie.export_bid))


def _node_balance(network: Network) -> Iterator[str]:
    case, result, index = network.case, network.result, network.node_index
    shortfall, surplus = map(network.by_node, (result.node_shortfall_mw, result.node_surplus_mw))
    bought = network.by_node(node_purchases(case, result))
    injected = shortfall - surplus - bought
    for generator in case.generators:
        if generator.node is not None:
            injected[index[generator.node]] += result.energy_mw[generator.id]
        for node, mw in result.unit_mw.get(generator.id, {}).items():
            injected[index[node]] += mw
    for tie in case.interties:
        injected[index[tie.node]] += result.import_mw[tie.id] - result.export_mw[tie.id]
    flow, half_loss = network.flow, network.loss / 2
    gap = injected - network.at_ends(half_loss + flow, half_loss - flow)
    size = MW / 10 + RELATIVE * np.abs(flow)
    for n in np.flatnonzero(~(np.abs(gap) <= 2 * MW + network.at_ends(size, size))):
        yield f"D.16.1.2: node {case.nodes[n]} is out of balance by {gap[n]:g} MW"
    for n in np.flatnonzero(np.minimum(shortfall, surplus) < 0):
        yield f"D.16.1.3: node {case.nodes[n]} has a negative shortfall or surplus"
    reported = network.by_node(result.node_purchase_mw)
    for n in np.flatnonzero(~(np.abs(reported - bought) <= MW)):
        yield from mismatch("D.25.1.1", f"the load at {case.nodes[n]}", reported[n], bought[n])


def _angles(network: Network) -> Iterator[str]:
    """D.16.2.3: angles exist that give these flows, so the drops round every loop sum to zero."""
    drop = network.impedance * network.flow + BASE_MVA * network.shift
    error = MW * np.abs(network.impedance) + RELATIVE * np.abs(drop) + 1e-6
    angle, doubt = network.tree.angles(drop, error)
    gap = angle[network.start] - angle[network.end] - drop
    for k in np.flatnonzero(~(np.abs(gap) <= doubt[network.start] + doubt[network.end] + error)):
        yield f"D.16.2.3: no angles give the flows in the loop through {network.case.lines[k].id}"


def _ratings(network: Network) -> Iterator[str]:
    flow, narrowed = network.flow, network.result.loss_correction.solves > 1
    for clause, excess in (
        (REVERSE, -flow - network.reverse),
        (FORWARD, flow - network.forward),
        (CURVE, np.abs(flow) - network.reach),
    ):
        beyond, reported = np.maximum(excess, 0.0), network.violations(clause)
        # D.22.6 shortens the curves, so that a flow can pass their ends within its rating.
        gap = beyond - reported if clause == CURVE and narrowed else np.abs(beyond - reported)
        for k in np.flatnonzero(gap > MW + RELATIVE * beyond):
            yield (
                f"{clause} ({network.case.lines[k].id}): the limit is exceeded by {beyond[k]:g} MW,"
                f" and {reported[k]:g} MW is reported"
            )


def _losses(network: Network) -> Iterator[str]:
    """D.16.3.2 puts each loss on its curve or above it, and D.22 bounds the sum of the errors."""
    result, parameters = network.result, network.case.parameters
    actual, slope = network.chord(network.flow)
    most, error = network.chord(network.reach)[0], network.loss - actual
    within = MW * (1 + np.abs(slope)) + RELATIVE * most
    if result.loss_correction.solves > 1:  # past a shortened curve, the loss is its last point's
        error[network.violations(CURVE) > 0] = 0.0
    too_low = error < -within
    for k in np.flatnonzero(too_low | ~(network.loss <= most + within)):
        name = network.case.lines[k].id
        yield f"D.16.3.2: {name} loses {network.loss[k]:g} MW, and its curve gives {actual[k]:g}"
    correction, total_error = result.loss_correction, float(error.sum())
    within_all = MW + float(within.sum()) / 50
    if correction.outcome == "skipped":
        if not result.has_line_violation:
            yield "D.22.2: loss correction was skipped, with no line violation"
        return
    yield from mismatch("D.22.4", "SysError", correction.error_mw, total_error, within_all)
    if (
        correction.outcome == "converged"
        and total_error > parameters.loss_tolerance_mw + within_all
    ):
        yield f"D.22.4: {total_error:g} MW of the losses is not real, which is above the tolerance"
    if correction.outcome == "halted" and correction.solves < parameters.max_loss_solves:
        yield f"D.22.5: loss correction was halted after only {correction.solves} solves"
