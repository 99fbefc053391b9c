"""A case's nodes and lines as arrays: all that does not depend on a result."""

import math
from functools import lru_cache

import numpy as np

from openswem.engine.arrays import Floats
from openswem.engine.case import Case, Line

BASE_MVA = 100


def wiring_of(case: Case) -> "Wiring":
    parameters = case.parameters
    extra = parameters.additional_loss_points if case.relax_line_limits else None
    return _wiring(case.nodes, case.lines, parameters.loss_points, extra)


class Wiring:
    """Shared between the periods that have one network, so never changed."""

    def __init__(
        self, nodes: tuple[str, ...], lines: tuple[Line, ...], usual_points: int, extra: int | None
    ) -> None:
        self.node_index = index = {node: n for n, node in enumerate(nodes)}
        self.line_index = {line.id: k for k, line in enumerate(lines)}
        start, end = [index[k.from_node] for k in lines], [index[k.to_node] for k in lines]
        self.start, self.end = np.array(start, dtype=np.intp), np.array(end, dtype=np.intp)
        self.tree = SpanningTree(len(nodes), start, end)
        self.island = np.array(self.tree.root, dtype=np.intp)
        self.joins = self.start != self.end  # a line to itself carries and loses nothing

        r, x = floats([k.resistance_pu for k in lines]), floats([k.reactance_pu for k in lines])
        self.impedance = np.divide(r * r + x * x, x, out=np.zeros(len(x)), where=x != 0)
        self.shift = np.radians([line.phase_shift_deg for line in lines]) * (x != 0)
        self.fixed_loss = floats([line.fixed_loss_mw for line in lines])

        forward = floats([math.inf if k.rating_mw is None else k.rating_mw for k in lines])
        reverse = floats(
            [-1 if k.reverse_rating_mw is None else k.reverse_rating_mw for k in lines]
        )
        reverse = np.where(reverse < 0, forward, reverse)
        self.reach = np.maximum(forward, reverse)  # the last loss point; infinite if there is none
        self.segments = floats([line.loss_points or usual_points for line in lines]) - 1
        self.resistance = np.maximum(r, 0.0) * np.isfinite(self.reach)
        if extra is not None:  # D.16.4
            self.reach = self.reach * (1 + extra / self.segments)
            self.segments += extra
            forward = reverse = np.full(len(lines), math.inf)
        self.forward, self.reverse = forward, reverse

        self.first_mw, self.last_mw = -self.reach, self.reach.copy()  # the ends of each curve
        stretch = 1 + (extra or 0) / (usual_points - 1)
        self.own_curves = {
            k: _points(line, stretch) for k, line in enumerate(lines) if line.loss_curve
        }
        for k, (flows, _) in self.own_curves.items():
            self.first_mw[k], self.last_mw[k] = flows[0], flows[-1]
        self.is_lossless = not (self.own_curves or self.resistance.any() or self.fixed_loss.any())

    def island_of(self, node: str) -> int:
        return self.tree.root[self.node_index[node]]

    def chord(self, flow: Floats) -> tuple[Floats, Floats]:
        """The loss at each flow, and its slope: the chord between the two nearest loss points."""
        if self.is_lossless:
            return np.zeros(len(flow)), np.zeros(len(flow))
        reach = np.where(np.isfinite(self.reach), self.reach, 0.0)
        held, width = np.minimum(np.maximum(flow, -reach), reach), 2 * reach / self.segments
        passed = np.divide(held + reach, width, out=np.zeros(len(flow)), where=width > 0)
        left = np.minimum(np.floor(passed), self.segments - 1) * width - reach
        slope = self.resistance * (2 * left + width) / BASE_MVA
        loss = self.resistance * left**2 / BASE_MVA + slope * (held - left)
        for k, (flows, losses) in self.own_curves.items():
            j = min(max(int(flows.searchsorted(flow[k])), 1), len(flows) - 1)
            slope[k] = (losses[j] - losses[j - 1]) / (flows[j] - flows[j - 1])
            loss[k] = np.interp(flow[k], flows, losses)
        return self.fixed_loss + loss, slope


_wiring = lru_cache(maxsize=4)(Wiring)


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
        return floats(angle), floats(doubt)


def floats(values: object) -> Floats:
    return np.asarray(values, dtype=np.float64)


def _points(line: Line, stretch: float) -> tuple[Floats, Floats]:
    """A line's own flows and losses. The end pieces run on to its rating, and then stretch."""
    points = {point.flow_mw: point.loss_mw for point in line.loss_curve}
    if min(points) >= 0:
        points = {0.0: 0.0} | points | {-flow: loss for flow, loss in points.items()}
    flows, losses = floats(sorted(points.items())).T.copy()
    rating = 0.0 if line.rating_mw is None else max(line.rating_mw, line.reverse_rating_mw or 0.0)
    for end, inner, farthest in (0, 1, min(flows[0], -rating)), (-1, -2, max(flows[-1], rating)):
        slope = (losses[end] - losses[inner]) / (flows[end] - flows[inner])
        losses[end] += slope * (farthest * stretch - flows[end])
        flows[end] = farthest * stretch
    return flows, losses
