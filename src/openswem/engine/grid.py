"""The dispatch network as arrays, in the order of the case's nodes and lines."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import compress
from typing import Self

import numpy as np
from numpy.typing import NDArray

from openswem.engine.case import Case, Line
from openswem.engine.islands import find_islands
from openswem.engine.preparation import TOLERANCE_MW, fixed_load_mw

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

BASE_MVA = 100.0


@dataclass(frozen=True)
class LossCurves:
    """Each line's flow and loss points, one line to a row; a short row repeats its last point."""

    exists: Mask  # a line without a curve has only its fixed loss
    flow_mw: Floats
    slope: Floats  # MW lost per MW of flow, from each point to the next
    first_loss_mw: Floats

    @property
    def width_mw(self) -> Floats:
        return np.diff(self.flow_mw, axis=1)

    def loss_at(self, flow_mw: Floats) -> Floats:
        """D.22.4: ActualLoss."""
        covered = np.clip(flow_mw[:, None] - self.flow_mw[:, :-1], 0.0, self.width_mw)
        loss: Floats = self.first_loss_mw + (covered * self.slope).sum(axis=1)
        return loss

    def slope_above(self, flow_mw: Floats) -> Floats:
        """The loss on the next MW of forward flow, or on the last MW if the curve ends here."""
        inner = self.flow_mw[:, 1:-1]
        passed = (inner <= flow_mw[:, None] + TOLERANCE_MW) & (inner < self.flow_mw[:, -1:])
        return self._slope_after(passed)

    def slope_below(self, flow_mw: Floats) -> Floats:
        """The loss on the last MW of forward flow, or on the next MW if the curve starts here."""
        inner = self.flow_mw[:, 1:-1]
        reached = np.minimum(flow_mw[:, None], self.flow_mw[:, -1:]) - TOLERANCE_MW
        passed = (inner < reached) | (inner <= self.flow_mw[:, :1])
        return self._slope_after(passed)

    def _slope_after(self, passed: Mask) -> Floats:
        slope: Floats = self.slope[np.arange(len(passed)), passed.sum(axis=1)]
        return slope

    def beyond_mw(self, flow_mw: Floats) -> Floats:
        """D.16.3.1: how far each flow lies outside its curve."""
        beyond = np.maximum(flow_mw - self.flow_mw[:, -1], self.flow_mw[:, 0] - flow_mw)
        return np.where(self.exists, np.maximum(beyond, 0.0), 0.0)

    def narrowed(self, flow_mw: Floats, error_mw: float) -> Self:
        """D.22.6: the part of each curve that lies within SysError of the line's flow."""
        points = np.clip(self.flow_mw, (flow_mw - error_mw)[:, None], (flow_mw + error_mw)[:, None])
        return replace(self, flow_mw=points, first_loss_mw=self.loss_at(points[:, 0]))

    def of(self, lines: Indices) -> "LossCurves":
        return LossCurves(
            self.exists[lines], self.flow_mw[lines], self.slope[lines], self.first_loss_mw[lines]
        )


@dataclass(frozen=True)
class Grid:
    node_number: dict[str, int]
    line_number: dict[str, int]
    fixed_load_mw: Floats
    forecast_mw: Floats
    island: Indices  # for each node, its island's reference node
    live: Mask  # nodes whose island has some supply or load
    start: Indices
    end: Indices
    impedance_pu: Floats  # the inverse of the admittance; zero for a notional line
    shift_rad: Floats
    forward_limit_mw: Floats  # infinite if there is none
    reverse_limit_mw: Floats
    curves: LossCurves

    def overload_mw(self, flow_mw: Floats) -> Floats:
        """D.16.2.1, D.16.2.2: how far each flow lies beyond its limit."""
        beyond = np.maximum(flow_mw - self.forward_limit_mw, -self.reverse_limit_mw - flow_mw)
        return np.maximum(beyond, 0.0)

    def part(self, nodes: Mask, lines: Mask, fixed_load_mw: Floats) -> "Grid":
        """Some of the nodes, with new loads, and some of the lines between them."""
        renumbered = nodes.cumsum() - 1
        start, end = renumbered[self.start[lines]], renumbered[self.end[lines]]
        return Grid(
            node_number=_numbered(compress(self.node_number, nodes.tolist())),
            line_number=_numbered(compress(self.line_number, lines.tolist())),
            fixed_load_mw=fixed_load_mw[nodes],
            forecast_mw=self.forecast_mw[nodes],
            island=find_islands(int(nodes.sum()), start, end),
            live=self.live[nodes],
            start=start,
            end=end,
            impedance_pu=self.impedance_pu[lines],
            shift_rad=self.shift_rad[lines],
            forward_limit_mw=self.forward_limit_mw[lines],
            reverse_limit_mw=self.reverse_limit_mw[lines],
            curves=self.curves.of(np.flatnonzero(lines)),
        )


def _numbered(names: Iterable[str]) -> dict[str, int]:
    return {name: number for number, name in enumerate(names)}


def build_grid(case: Case) -> Grid:
    number = _numbered(case.nodes)
    lines = case.lines
    start = np.array([number[line.from_node] for line in lines], dtype=np.intp)
    end = np.array([number[line.to_node] for line in lines], dtype=np.intp)
    island = find_islands(len(number), start, end)
    live = np.isin(island, island[[number[node] for node in _active_nodes(case)]])

    resistance = np.array([line.resistance_pu for line in lines], dtype=float)
    reactance = np.array([line.reactance_pu for line in lines], dtype=float)
    notional = reactance == 0
    impedance = (resistance**2 + reactance**2) / np.where(notional, np.inf, reactance)
    looped = start == end
    impedance[looped] = 1.0  # with no shift, its flow is zero
    carrying = live[start] & ~looped  # a line in a dead island loses nothing
    shift = np.radians(np.array([line.phase_shift_deg for line in lines], dtype=float))

    forward = np.array([line.rating_mw for line in lines], dtype=float)  # None becomes NaN
    forward[np.isnan(forward)] = np.inf
    reverse = np.array([line.reverse_rating_mw for line in lines], dtype=float)
    reverse = np.where(np.isnan(reverse), forward, reverse)
    unlimited = np.full(len(lines), np.inf)
    return Grid(
        node_number=number,
        line_number=_numbered(line.id for line in lines),
        fixed_load_mw=_by_node(fixed_load_mw(case), case),
        forecast_mw=_by_node(case.load_mw, case),
        island=island,
        live=live,
        start=start,
        end=end,
        impedance_pu=impedance,
        shift_rad=np.where(notional | ~carrying, 0.0, shift),
        forward_limit_mw=unlimited if case.relax_line_limits else forward,  # D.16.4.1, D.16.4.2
        reverse_limit_mw=unlimited if case.relax_line_limits else reverse,
        curves=_loss_curves(case, np.maximum(forward, reverse), resistance, carrying),
    )


def _by_node(mw: dict[str, float], case: Case) -> Floats:
    return np.array([mw.get(node, 0.0) for node in case.nodes], dtype=float)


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


def _loss_curves(case: Case, rating: Floats, resistance: Floats, live: Mask) -> LossCurves:
    parameters = case.parameters
    exists = np.isfinite(rating)
    reach = np.where(exists, rating, 0.0)
    steps = np.array([line.loss_points or parameters.loss_points for line in case.lines]) - 1
    if case.relax_line_limits:  # D.16.4.4
        reach = reach + parameters.additional_loss_points * reach / steps
        steps = steps + parameters.additional_loss_points
    # A flat curve needs only its ends. A point at zero lets a notional line's flow rest there.
    flat_steps = [1 if line.reactance_pu else 2 for line in case.lines]
    steps = np.where(exists & (resistance > 0), steps, flat_steps)
    own = {
        k: _own_points(case, line, float(rating[k]))
        for k, line in enumerate(case.lines)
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
    fixed = np.array([line.fixed_loss_mw for line in case.lines], dtype=float)
    return LossCurves(exists, flow, slope, np.where(live, fixed, 0.0) + first_loss)


def _own_points(case: Case, line: Line, rating: float) -> tuple[Floats, Floats]:
    """A line's own curve, with its end segments run on to its larger rating and for D.16.4.4."""
    flows, losses = np.array(line.own_loss_points()).T
    reach = rating if np.isfinite(rating) else 0.0
    ends = np.array([min(flows[0], -reach), max(flows[-1], reach)])
    if case.relax_line_limits:
        ends *= 1 + case.parameters.additional_loss_points / (case.parameters.loss_points - 1)
    slopes = np.diff(losses) / np.diff(flows)
    losses[[0, -1]] += slopes[[0, -1]] * (ends - flows[[0, -1]])
    flows[[0, -1]] = ends
    return flows, losses
