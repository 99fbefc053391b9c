"""The dispatch network as arrays, in the order of the case's nodes and lines.

A `Grid` holds the islands, impedances and ratings for the DC power flow of D.16. Its `LossCurves`
hold each line's piecewise-linear loss (D.16.3, D.16.4.4), which loss correction narrows (D.22.6).
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import compress
from typing import NamedTuple, Self

import numpy as np

from openswem.engine.case import Case, Line
from openswem.engine.numerics import Floats, Indices, Mask, indices
from openswem.engine.preparation import TOLERANCE_MW, fixed_load_mw

BASE_MVA = 100.0


class LossPointRules(NamedTuple):
    default: int
    additional: int | None  # None unless the lines' limits are relaxed


@dataclass(frozen=True, eq=False)
class LossCurves:
    """The piecewise-linear loss curves of all lines, with one line in each row.

    A line with fewer breakpoints than the widest row repeats its last point.
    """

    exists: Mask  # a line without a curve has only its fixed loss
    flow_mw: Floats
    slope: Floats  # MW lost per MW of flow, from each point to the next
    first_loss_mw: Floats

    @cached_property
    def width_mw(self) -> Floats:
        return np.diff(self.flow_mw, axis=1)

    @cached_property
    def have_slopes(self) -> bool:
        return bool(self.slope.any())

    def loss_at(self, flow_mw: Floats) -> Floats:
        """D.22.4: return each line's ActualLoss, the loss on its curve at the given flow."""
        covered = np.clip(flow_mw[:, None] - self.flow_mw[:, :-1], 0.0, self.width_mw)
        loss: Floats = self.first_loss_mw + (covered * self.slope).sum(axis=1)
        return loss

    def slope_above(self, flow_mw: Floats) -> Floats:
        """Return the marginal loss just above each flow, or just below it at the curve's end."""
        inner = self.flow_mw[:, 1:-1]
        passed = (inner <= flow_mw[:, None] + TOLERANCE_MW) & (inner < self.flow_mw[:, -1:])
        return self._slope_after(passed)

    def slope_below(self, flow_mw: Floats) -> Floats:
        """Return the marginal loss just below each flow, or just above it at the curve's start."""
        inner = self.flow_mw[:, 1:-1]
        reached = np.minimum(flow_mw[:, None], self.flow_mw[:, -1:]) - TOLERANCE_MW
        passed = (inner < reached) | (inner <= self.flow_mw[:, :1])
        return self._slope_after(passed)

    def _slope_after(self, passed: Mask) -> Floats:
        slope: Floats = self.slope[np.arange(len(passed)), passed.sum(axis=1)]
        return slope

    def overrun_mw(self, flow_mw: Floats) -> Floats:
        """D.16.3.1: return how far each flow lies outside the range of its curve."""
        excess_mw = np.maximum(flow_mw - self.flow_mw[:, -1], self.flow_mw[:, 0] - flow_mw)
        return np.where(self.exists, np.maximum(excess_mw, 0.0), 0.0)

    def narrow(self, flow_mw: Floats, error_mw: float) -> Self:
        """D.22.6: return the part of each curve that lies within SysError of the line's flow."""
        points = np.clip(self.flow_mw, (flow_mw - error_mw)[:, None], (flow_mw + error_mw)[:, None])
        return replace(self, flow_mw=points, first_loss_mw=self.loss_at(points[:, 0]))

    def chords(self) -> "LossCurves":
        """Return the chord between each curve's ends, which is the most loss that D.16.3 allows."""
        width = self.width_mw
        slope = (width * self.slope).sum(axis=1) / np.maximum(width.sum(axis=1), 1e-300)
        return LossCurves(self.exists, self.flow_mw[:, [0, -1]], slope[:, None], self.first_loss_mw)

    def select(self, lines: Indices) -> "LossCurves":
        return LossCurves(
            self.exists[lines], self.flow_mw[lines], self.slope[lines], self.first_loss_mw[lines]
        )


def build_loss_curves(
    lines: tuple[Line, ...], rules: LossPointRules, rating: Floats, resistance: Floats, live: Mask
) -> LossCurves:
    """D.16.3: spread each line's loss points evenly over its rating, unless it gives its own."""
    exists = np.isfinite(rating)
    reach = np.where(exists, rating, 0.0)
    steps = np.array([line.loss_points or rules.default for line in lines]) - 1
    if rules.additional is not None:  # D.16.4.4
        reach = reach + rules.additional * reach / steps
        steps = steps + rules.additional
    # A flat curve needs only its two ends. A notional line (one with no reactance) also gets a
    # point at zero, so that zero flow is a vertex of the LP.
    flat_steps = [1 if line.reactance_pu else 2 for line in lines]
    steps = np.where(exists & (resistance > 0), steps, flat_steps)
    own = {
        k: _own_points(rules, line, float(rating[k]))
        for k, line in enumerate(lines)
        if line.loss_curve and live[k]
    }
    count = max([steps.max(initial=1) + 1, *(len(flows) for flows, _ in own.values())])
    along = np.minimum(np.arange(count) / steps[:, None], 1.0)
    flow = reach[:, None] * (2 * along - 1)
    resistance = np.where(live, np.maximum(resistance, 0.0), 0.0)
    slope = resistance[:, None] * (flow[:, 1:] + flow[:, :-1]) / BASE_MVA
    first_loss = resistance * reach**2 / BASE_MVA
    for k, (flows, losses) in own.items():
        exists[k], first_loss[k] = True, losses[0]
        flow[k] = np.pad(flows, (0, count - len(flows)), mode="edge")
        slope[k] = np.pad(np.diff(losses) / np.diff(flows), (0, count - len(flows)), mode="edge")
    fixed = np.array([line.fixed_loss_mw for line in lines], dtype=float)
    return LossCurves(exists, flow, slope, np.where(live, fixed, 0.0) + first_loss)


def _own_points(rules: LossPointRules, line: Line, rating: float) -> tuple[Floats, Floats]:
    """Return a line's own curve, extended to its larger rating and then for D.16.4.4."""
    flows, losses = np.array(line.own_loss_points()).T
    reach = rating if np.isfinite(rating) else 0.0
    ends = np.array([min(flows[0], -reach), max(flows[-1], reach)])
    if rules.additional is not None:
        ends *= 1 + rules.additional / (rules.default - 1)
    slopes = np.diff(losses) / np.diff(flows)
    losses[[0, -1]] += slopes[[0, -1]] * (ends - flows[[0, -1]])
    flows[[0, -1]] = ends
    return flows, losses


@dataclass(frozen=True)
class Grid:
    """The AC network, with each array indexed by node number or by line number."""

    node_number: dict[str, int]
    line_number: dict[str, int]
    fixed_load_mw: Floats
    island: Indices  # for each node, its island's reference node
    live: Mask  # nodes whose island has some supply or load
    start: Indices
    end: Indices
    impedance_pu: Floats  # 1 / admittance; zero for a notional line, which has no reactance
    shift_rad: Floats
    forward_limit_mw: Floats  # infinite if there is none
    reverse_limit_mw: Floats
    curves: LossCurves

    @property
    def is_lossy(self) -> bool:
        """Whether any line's loss depends on its flow."""
        return self.curves.have_slopes

    def nodes(self, names: Iterable[str]) -> Indices:
        return indices(self.node_number[name] for name in names)

    def lines(self, names: Iterable[str]) -> Indices:
        return indices(self.line_number[name] for name in names)

    def at_ends(self, by_line: Floats) -> Floats:
        """Return, for each node, the sum of the values of the lines that start or end there."""
        nodes = len(self.island)
        at_start = np.bincount(self.start, by_line, nodes)
        return (at_start + np.bincount(self.end, by_line, nodes)).astype(float)

    def mean_of_ends(self, by_node: Floats) -> Floats:
        """Return each line's mean of its two nodes' values. For prices, this is its loss price."""
        return (by_node[self.start] + by_node[self.end]) / 2

    def overload_mw(self, flow_mw: Floats) -> Floats:
        """D.16.2.1, D.16.2.2: return how far each flow exceeds its line's rating."""
        excess_mw = np.maximum(flow_mw - self.forward_limit_mw, -self.reverse_limit_mw - flow_mw)
        return np.maximum(excess_mw, 0.0)

    def flow_range_mw(self) -> tuple[Floats, Floats]:
        """Return the minimum and maximum flow of each line without a violation."""
        curves = self.curves
        minimum = np.where(curves.exists, curves.flow_mw[:, 0], -np.inf)
        maximum = np.where(curves.exists, curves.flow_mw[:, -1], np.inf)
        return np.maximum(minimum, -self.reverse_limit_mw), np.minimum(
            maximum, self.forward_limit_mw
        )

    def has_notional_loop(self) -> bool:
        """Return whether lines of zero impedance form a loop, where the flow is undetermined."""
        notional = self.impedance_pu == 0
        if not notional.any():
            return False
        bus = find_islands(len(self.island), self.start[notional], self.end[notional])
        return bool(notional.sum() > len(bus) - len(np.unique(bus)))

    def subgrid(self, nodes: Mask, lines: Mask, fixed_load_mw: Floats) -> "Grid":
        """Return the grid of the selected nodes and lines, with new loads."""
        renumbered = nodes.cumsum() - 1
        start, end = renumbered[self.start[lines]], renumbered[self.end[lines]]
        return Grid(
            node_number=_number_by_name(compress(self.node_number, nodes.tolist())),
            line_number=_number_by_name(compress(self.line_number, lines.tolist())),
            fixed_load_mw=fixed_load_mw[nodes],
            island=find_islands(int(nodes.sum()), start, end),
            live=self.live[nodes],
            start=start,
            end=end,
            impedance_pu=self.impedance_pu[lines],
            shift_rad=self.shift_rad[lines],
            forward_limit_mw=self.forward_limit_mw[lines],
            reverse_limit_mw=self.reverse_limit_mw[lines],
            curves=self.curves.select(np.flatnonzero(lines)),
        )


def _number_by_name(names: Iterable[str]) -> dict[str, int]:
    return {name: number for number, name in enumerate(names)}


def build_grid(case: Case) -> Grid:
    loss_points = LossPointRules(
        case.parameters.loss_points,
        case.parameters.additional_loss_points if case.relax_line_limits else None,
    )
    unloaded = _unloaded_grid(case.nodes, case.lines, frozenset(_active_nodes(case)), loss_points)
    fixed_mw = fixed_load_mw(case)
    return replace(
        unloaded,
        fixed_load_mw=np.array([fixed_mw.get(node, 0.0) for node in case.nodes], dtype=float),
    )


@lru_cache(maxsize=4)
def _unloaded_grid(
    nodes: tuple[str, ...], lines: tuple[Line, ...], active: frozenset[str], rules: LossPointRules
) -> Grid:
    """Build the grid without its loads. It is cached, so its arrays must never be changed."""
    number, relaxed = _number_by_name(nodes), rules.additional is not None
    start, end = line_ends(number, lines)
    island = find_islands(len(number), start, end)
    live = np.isin(island, island[[number[node] for node in active]])

    resistance = np.array([line.resistance_pu for line in lines], dtype=float)
    reactance = np.array([line.reactance_pu for line in lines], dtype=float)
    notional = reactance == 0
    impedance = (resistance**2 + reactance**2) / np.where(notional, np.inf, reactance)
    looped = start == end
    impedance[looped] = 1.0  # a line from a node to itself then carries no flow
    carrying = live[start] & ~looped  # a line in a dead island loses nothing
    shift = np.radians(np.array([line.phase_shift_deg for line in lines], dtype=float))

    forward = np.array([line.rating_mw for line in lines], dtype=float)  # None becomes NaN
    forward[np.isnan(forward)] = np.inf
    reverse = np.array([line.reverse_rating_mw for line in lines], dtype=float)
    reverse = np.where(np.isnan(reverse), forward, reverse)
    unlimited = np.full(len(lines), np.inf)
    return Grid(
        node_number=number,
        line_number=_number_by_name(line.id for line in lines),
        fixed_load_mw=np.zeros(len(nodes)),
        island=island,
        live=live,
        start=start,
        end=end,
        impedance_pu=impedance,
        shift_rad=np.where(notional | ~carrying, 0.0, shift),
        forward_limit_mw=unlimited if relaxed else forward,  # D.16.4.1, D.16.4.2
        reverse_limit_mw=unlimited if relaxed else reverse,
        curves=build_loss_curves(lines, rules, np.maximum(forward, reverse), resistance, carrying),
    )


def _active_nodes(case: Case) -> set[str]:
    nodes = {node for node, mw in case.load_mw.items() if mw}
    for generator in case.suppliers():
        if generator.energy or generator.min_output_mw:
            nodes.update(generator.node_shares())
    for load in case.loads:
        if load.bid:
            nodes.update(load.node_shares())
    nodes.update(tie.node for tie in case.interties if tie.import_offer or tie.export_bid)
    nodes.update(node for line in case.dc_lines for node in (line.from_node, line.to_node))
    return nodes


def line_ends(node_number: dict[str, int], lines: tuple[Line, ...]) -> tuple[Indices, Indices]:
    start = indices(node_number[line.from_node] for line in lines)
    return start, indices(node_number[line.to_node] for line in lines)


def find_islands(node_count: int, start: Indices, end: Indices) -> Indices:
    """Return, for each node, the lowest-numbered node that it is connected to."""
    root = np.arange(node_count)
    while (root[start] != root[end]).any():
        low, high = np.minimum(root[start], root[end]), np.maximum(root[start], root[end])
        np.minimum.at(root, high, low)
        while (root != root[root]).any():
            root = root[root]
    return root
