"""The dispatch network as arrays, in the order of the case's nodes and lines."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import compress

import numpy as np

from openswem.engine.arrays import Floats, Indices, Mask, indices
from openswem.engine.case import Case, Line
from openswem.engine.islands import find_islands, line_ends
from openswem.engine.loss_curves import LossCurves, LossPointRules, loss_curves
from openswem.engine.preparation import fixed_load_mw


@dataclass(frozen=True)
class Grid:
    node_number: dict[str, int]
    line_number: dict[str, int]
    fixed_load_mw: Floats
    island: Indices  # for each node, its island's reference node
    live: Mask  # nodes whose island has some supply or load
    start: Indices
    end: Indices
    impedance_pu: Floats  # the inverse of the admittance; zero for a notional line
    shift_rad: Floats
    forward_limit_mw: Floats  # infinite if there is none
    reverse_limit_mw: Floats
    curves: LossCurves

    @property
    def is_lossy(self) -> bool:
        """Fixed losses aside."""
        return self.curves.have_slopes

    def nodes(self, names: Iterable[str]) -> Indices:
        return indices(self.node_number[name] for name in names)

    def lines(self, names: Iterable[str]) -> Indices:
        return indices(self.line_number[name] for name in names)

    def at_ends(self, by_line: Floats) -> Floats:
        nodes = len(self.island)
        at_start = np.bincount(self.start, by_line, nodes)
        return (at_start + np.bincount(self.end, by_line, nodes)).astype(float)

    def mean_of_ends(self, by_node: Floats) -> Floats:
        """For each line, the mean of its two nodes' values. Of prices, it is the cost of losses."""
        return (by_node[self.start] + by_node[self.end]) / 2

    def overload_mw(self, flow_mw: Floats) -> Floats:
        """D.16.2.1, D.16.2.2: how far each flow lies beyond its limit."""
        beyond = np.maximum(flow_mw - self.forward_limit_mw, -self.reverse_limit_mw - flow_mw)
        return np.maximum(beyond, 0.0)

    def flow_range_mw(self) -> tuple[Floats, Floats]:
        """The least and the most that each line carries without a violation."""
        curves = self.curves
        least = np.where(curves.exists, curves.flow_mw[:, 0], -np.inf)
        most = np.where(curves.exists, curves.flow_mw[:, -1], np.inf)
        return np.maximum(least, -self.reverse_limit_mw), np.minimum(most, self.forward_limit_mw)

    def has_notional_loop(self) -> bool:
        notional = self.impedance_pu == 0
        if not notional.any():
            return False
        bus = find_islands(len(self.island), self.start[notional], self.end[notional])
        return bool(notional.sum() > len(bus) - len(np.unique(bus)))

    def part(self, nodes: Mask, lines: Mask, fixed_load_mw: Floats) -> "Grid":
        """Some of the nodes, with new loads, and some of the lines between them."""
        renumbered = nodes.cumsum() - 1
        start, end = renumbered[self.start[lines]], renumbered[self.end[lines]]
        return Grid(
            node_number=_numbered(compress(self.node_number, nodes.tolist())),
            line_number=_numbered(compress(self.line_number, lines.tolist())),
            fixed_load_mw=fixed_load_mw[nodes],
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
    """Shared by the periods that have one network, so its arrays are never changed."""
    number, relaxed = _numbered(nodes), rules.additional is not None
    start, end = line_ends(number, lines)
    island = find_islands(len(number), start, end)
    live = np.isin(island, island[[number[node] for node in active]])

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
        fixed_load_mw=np.zeros(len(nodes)),
        island=island,
        live=live,
        start=start,
        end=end,
        impedance_pu=impedance,
        shift_rad=np.where(notional | ~carrying, 0.0, shift),
        forward_limit_mw=unlimited if relaxed else forward,  # D.16.4.1, D.16.4.2
        reverse_limit_mw=unlimited if relaxed else reverse,
        curves=loss_curves(lines, rules, np.maximum(forward, reverse), resistance, carrying),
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
