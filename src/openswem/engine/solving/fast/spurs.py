"""Folds radial spurs that carry only fixed load into the nodes that feed them.

Such a spur's flow and loss are known before the solve, unless the price is so high that shedding
its load pays, or so low that burning energy in it does. The node that feeds it is given penalties
no higher than the cheapest of those, so the folded program is a relaxation of the whole one. If
its prices then lie strictly between those penalties, it is exact.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from openswem.engine.arrays import Floats, Indices, Mask
from openswem.engine.grid import Grid
from openswem.engine.program import Program
from openswem.engine.solving.fast.network import NodePenalties
from openswem.engine.solving.next_mw import Duals
from openswem.engine.solving.solution import Prices, Schedule

MARGIN_MW = 1e-4
MARGIN_PRICE = 1e-6
MOST_ROUNDS = 20
STEEPEST_SLOPE = 0.5


@dataclass(frozen=True)
class Leaves:
    """Nodes folded in one round, each with its line, its feeder and its price over the feeder's."""

    nodes: Indices
    lines: Indices
    feeders: Indices
    flow_mw: Floats
    loss_mw: Floats
    price_ratio: Floats


class FoldedGrid:
    def __init__(self, program: Program, whole: Grid, *, fold: bool) -> None:
        self.whole = whole
        self._load_mw = whole.fixed_load_mw.copy()
        self._sheddable_mw = np.maximum(whole.fixed_load_mw, 0.0)
        self._shed_penalty = program.parameters.deficit_penalty
        self._deficit = np.full(len(self._load_mw), program.parameters.last_resort_penalty)
        self._excess = np.full(len(self._load_mw), program.parameters.excess_penalty)
        self.kept_nodes = np.ones(len(self._load_mw), dtype=bool)
        self.kept_lines = np.ones(len(whole.start), dtype=bool)
        self._rounds: list[Leaves] = []
        if fold:
            self._fold(self._passive_nodes(program))
        self.grid = whole
        if self._rounds:
            self.grid = whole.part(self.kept_nodes, self.kept_lines, self._load_mw)
        by_node = (self._sheddable_mw, self._deficit, self._excess)
        self.penalties = NodePenalties(*(values[self.kept_nodes] for values in by_node))

    def _passive_nodes(self, program: Program) -> Mask:
        """Nodes that may be folded: no facility or security constraint touches them."""
        grid = self.whole
        passive = grid.live.copy()
        watched = grid.nodes(program.net_injection)
        passive[grid.nodes(program.injections)] = passive[watched] = False
        touched = np.zeros(len(grid.start), dtype=bool)
        touched[grid.lines(program.line_flow)] = True
        touched |= np.isin(grid.start, watched) | np.isin(grid.end, watched)
        touched |= np.abs(grid.curves.slope).max(axis=1) > STEEPEST_SLOPE
        passive[grid.start[touched]] = passive[grid.end[touched]] = False
        return passive

    def _fold(self, passive: Mask) -> None:
        grid = self.whole
        for _ in range(MOST_ROUNDS):
            ends = np.concatenate([grid.start[self.kept_lines], grid.end[self.kept_lines]])
            is_leaf = passive & (np.bincount(ends, minlength=len(passive)) == 1)
            lines = np.flatnonzero(self.kept_lines & (is_leaf[grid.start] != is_leaf[grid.end]))
            leaves = self._leaves(lines, is_leaf[grid.end[lines]])
            if not len(leaves.nodes):
                return
            self._absorb(leaves)

    def _leaves(self, lines: Indices, forward: Mask) -> Leaves:
        """Those of the lines that can carry their leaf's load with room to spare."""
        grid, curves = self.whole, self.whole.curves.of(lines)
        nodes = np.where(forward, grid.end[lines], grid.start[lines])
        feeders = np.where(forward, grid.start[lines], grid.end[lines])
        sign, load = np.where(forward, 1.0, -1.0), self._load_mw[nodes]

        flow = sign * load  # Newton's method on: flow toward the leaf = load + half the loss
        for _ in range(curves.flow_mw.shape[1] + 1):
            error = sign * flow - load - curves.loss_at(flow) / 2
            if np.abs(error).max(initial=0.0) < 1e-12:
                break
            flow = flow - error / (sign - curves.slope_above(flow) / 2)
        loss = curves.loss_at(flow)
        slope = np.where(forward, curves.slope_above(flow), -curves.slope_below(flow))

        least, most = (ends[lines] for ends in grid.flow_range_mw())
        fits = (least + MARGIN_MW < flow) & (flow < most - MARGIN_MW)
        fits &= np.abs(sign * flow - load - loss / 2) < 1e-9
        ratio = (1 + slope / 2) / (1 - slope / 2)
        return Leaves(nodes[fits], lines[fits], feeders[fits], flow[fits], loss[fits], ratio[fits])

    def _absorb(self, leaves: Leaves) -> None:
        nodes, feeders = leaves.nodes, leaves.feeders
        np.add.at(self._load_mw, feeders, self._load_mw[nodes] + leaves.loss_mw)
        deficit = np.minimum(self._deficit[nodes], self._shed_penalty)
        np.minimum.at(self._deficit, feeders, deficit / leaves.price_ratio)
        lossy = self.whole.curves.slope[leaves.lines].any(axis=1)
        np.minimum.at(self._excess, feeders, np.where(lossy, 0.0, self._excess[nodes]))
        self.kept_nodes[nodes] = self.kept_lines[leaves.lines] = False
        self._rounds.append(leaves)

    def is_exact(self, dual: Floats, price: Floats) -> bool:
        """Takes the least and the most that is known of each remaining node's price."""
        feeds = np.zeros(len(self.kept_nodes), dtype=bool)
        for leaves in self._rounds:
            feeds[leaves.feeders] = True
        within = (dual > MARGIN_PRICE - self.penalties.excess) & (
            price < self.penalties.deficit - MARGIN_PRICE
        )
        return bool(within[feeds[self.kept_nodes]].all())

    def unfold(self, folded: Schedule) -> Schedule:
        lines, nodes = self.kept_lines, self.kept_nodes
        flow_mw, loss_mw = _spread(folded.flow_mw, lines), _spread(folded.loss_mw, lines)
        for leaves in self._rounds:
            flow_mw[leaves.lines], loss_mw[leaves.lines] = leaves.flow_mw, leaves.loss_mw
        return Schedule(folded.values, flow_mw, loss_mw, *(_spread(mw, nodes) for mw in folded[3:]))

    def unfold_prices(self, folded: Prices) -> Prices:
        nodes = Duals._make(_spread(part, self.kept_nodes) for part in folded.nodes)
        for leaves in reversed(self._rounds):
            for prices in (nodes.supporting, nodes.next_mw):
                prices[leaves.nodes] = prices[leaves.feeders] * leaves.price_ratio
        return Prices(folded.rows, nodes, _spread(folded.flow_value, self.kept_lines))


def _spread(values: NDArray[Any], kept: Mask) -> NDArray[Any]:
    spread = np.zeros(len(kept), dtype=values.dtype)
    spread[kept] = values
    return spread
