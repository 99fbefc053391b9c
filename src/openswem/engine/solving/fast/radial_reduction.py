"""Presolve that eliminates radial branches with only fixed load, leaf node by leaf node.

Such a branch has its minimum loss at a positive price and its maximum loss at a negative one, so
its flows are known before the solve. The node that feeds it (its feeder) takes over its load, the
option of the extra loss, and penalties no higher than the branch's own. The smaller LP is thus a
relaxation of the full one. It is exact if each feeder's price lies strictly between those penalties
and, where the branch's loss can vary, is not zero.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from openswem.engine.grid import Grid, LossCurves
from openswem.engine.numerics import Floats, Indices, Mask
from openswem.engine.program import Program
from openswem.engine.solving.fast.compact_network import NodePenalties
from openswem.engine.solving.marginal_costs import Duals
from openswem.engine.solving.solution import Prices, Schedule

MARGIN_MW = 1e-4
MARGIN_PRICE = 1e-6
MAX_ROUNDS = 20
MAX_SLOPE = 0.5


@dataclass(frozen=True)
class Leaves:
    """The leaf nodes eliminated in one round, each with its line and the node that feeds it.

    `price_ratio` is a leaf's price over its feeder's. The last three fields have one row for
    minimum losses and, if extra losses are allowed, a second for maximum losses.
    """

    nodes: Indices
    lines: Indices
    feeders: Indices
    flow_mw: Floats
    loss_mw: Floats
    price_ratio: Floats


class RadialReduction:
    """A grid without its radial load branches, and the postsolve that restores them."""

    def __init__(
        self, program: Program, original: Grid, removable: Mask, *, allow_extra_losses: bool
    ) -> None:
        """Without `allow_extra_losses`, it builds faster but is exact only at positive prices."""
        self.original, self._allow_extra_losses = original, allow_extra_losses
        self._curves = (
            [original.curves, original.curves.chords()] if allow_extra_losses else [original.curves]
        )
        self._load_mw = np.tile(original.fixed_load_mw, (len(self._curves), 1))
        self._sheddable_mw = np.maximum(original.fixed_load_mw, 0.0)
        self._shed_penalty = program.parameters.deficit_penalty
        count = len(original.island)
        self._deficit = np.full(count, program.parameters.last_resort_penalty)
        self._excess = np.full(count, program.parameters.excess_penalty)
        self.kept_nodes = np.ones(count, dtype=bool)
        self.kept_lines = np.ones(len(original.start), dtype=bool)
        self._feeds = np.zeros(count, dtype=bool)
        self._rounds: list[Leaves] = []
        if removable.any():
            self._eliminate(removable & self._passive_nodes(program))
        self.grid = original
        if self._rounds:
            self.grid = original.subgrid(self.kept_nodes, self.kept_lines, self._load_mw[0])
        extra_loss_mw = self._load_mw[-1] - self._load_mw[0]
        by_node = (self._sheddable_mw, self._deficit, self._excess, extra_loss_mw)
        self.penalties = NodePenalties(*(values[self.kept_nodes] for values in by_node))

    def _passive_nodes(self, program: Program) -> Mask:
        """Return the nodes that no facility, security constraint or very lossy line touches."""
        grid = self.original
        passive = grid.live.copy()
        watched = grid.nodes(program.net_injection)
        passive[grid.nodes(program.injections)] = passive[watched] = False
        touched = np.zeros(len(grid.start), dtype=bool)
        touched[grid.lines(program.line_flow)] = True
        touched |= np.isin(grid.start, watched) | np.isin(grid.end, watched)
        touched |= np.abs(grid.curves.slope).max(axis=1) > MAX_SLOPE
        passive[grid.start[touched]] = passive[grid.end[touched]] = False
        return passive

    def _eliminate(self, passive: Mask) -> None:
        grid = self.original
        for _ in range(MAX_ROUNDS):
            ends = np.concatenate([grid.start[self.kept_lines], grid.end[self.kept_lines]])
            is_leaf = passive & (np.bincount(ends, minlength=len(passive)) == 1)
            lines = np.flatnonzero(self.kept_lines & (is_leaf[grid.start] != is_leaf[grid.end]))
            leaves = self._leaves(lines, is_leaf[grid.end[lines]])
            if not len(leaves.nodes):
                return
            self._absorb(leaves)

    def _leaves(self, lines: Indices, forward: Mask) -> Leaves:
        """Return the leaves whose lines can carry their load without reaching a limit."""
        grid = self.original
        nodes = np.where(forward, grid.end[lines], grid.start[lines])
        feeders = np.where(forward, grid.start[lines], grid.end[lines])
        sides = zip(self._curves, self._load_mw[:, nodes], strict=True)
        flow, loss, ratio = np.stack(
            [
                _solve_leaf_flows(curves.select(lines), forward, load_mw)
                for curves, load_mw in sides
            ],
            axis=1,
        )
        minimum, maximum = (ends[lines] for ends in grid.flow_range_mw())
        fits = (minimum + MARGIN_MW < flow) & (flow < maximum - MARGIN_MW)
        fits &= np.abs(np.where(forward, flow, -flow) - self._load_mw[:, nodes] - loss / 2) < 1e-9
        kept = np.flatnonzero(fits.all(axis=0))
        by_side = flow[:, kept], loss[:, kept], ratio[:, kept]
        return Leaves(nodes[kept], lines[kept], feeders[kept], *by_side)

    def _absorb(self, leaves: Leaves) -> None:
        """Move each leaf's load, loss and penalties to its feeder."""
        nodes, feeders = leaves.nodes, leaves.feeders
        for load_mw, loss_mw in zip(self._load_mw, leaves.loss_mw, strict=True):
            np.add.at(load_mw, feeders, load_mw[nodes] + loss_mw)
        deficit = np.minimum(self._deficit[nodes], self._shed_penalty)
        np.minimum.at(self._deficit, feeders, deficit / leaves.price_ratio[0])
        excess = self._excess[nodes] / leaves.price_ratio[-1]
        if not self._allow_extra_losses:
            excess[self.original.curves.slope[leaves.lines].any(axis=1)] = 0.0
        np.minimum.at(self._excess, feeders, excess)
        self.kept_nodes[nodes] = self.kept_lines[leaves.lines] = False
        self._feeds[feeders] = True
        self._rounds.append(leaves)

    def underpriced_feeders(self, lowest: Floats, highest: Floats) -> Mask:
        """Return the feeders whose branches may cost more than the reduction assumes.

        The arguments are the lowest and highest known price of each remaining node.
        """
        tolerance = (lowest > MARGIN_PRICE - self.penalties.excess) & (
            highest < self.penalties.deficit - MARGIN_PRICE
        )
        return self._feeds[self.kept_nodes] & ~tolerance

    def inexact_feeders(self, lowest: Floats, highest: Floats) -> Mask:
        """Return the underpriced feeders, and those at a zero price, where any loss is optimal."""
        is_free = (lowest <= MARGIN_PRICE) & (highest >= -MARGIN_PRICE)
        return self.underpriced_feeders(lowest, highest) | (
            is_free & (self.penalties.extra_loss_mw > 0)
        )

    def with_subtrees(self, feeders: Mask) -> Mask:
        """Extend a mask of the remaining nodes to all the nodes that were eliminated into them."""
        nodes = _expand(feeders, self.kept_nodes)
        for leaves in reversed(self._rounds):
            nodes[leaves.nodes] = nodes[leaves.feeders]
        return nodes

    def _loss_cases(self, prices: Floats) -> Indices:
        """Return, for every node, which row of `Leaves` applies at these prices of its feeder."""
        return self.with_subtrees((prices < 0) & self._allow_extra_losses).astype(np.intp)

    def expand(self, reduced: Schedule, prices: Floats) -> Schedule:
        """Return the schedule on the whole grid, given the reduced grid's schedule and prices."""
        lines, nodes, side = self.kept_lines, self.kept_nodes, self._loss_cases(prices)
        flow_mw, loss_mw = _expand(reduced.flow_mw, lines), _expand(reduced.loss_mw, lines)
        for leaves in self._rounds:
            flow_mw[leaves.lines] = side[leaves.nodes].choose(leaves.flow_mw)
            loss_mw[leaves.lines] = side[leaves.nodes].choose(leaves.loss_mw)
        return Schedule(
            reduced.values, flow_mw, loss_mw, *(_expand(mw, nodes) for mw in reduced[3:])
        )

    def expand_prices(self, reduced: Prices) -> Prices:
        nodes = Duals._make(_expand(part, self.kept_nodes) for part in reduced.nodes)
        side = self._loss_cases(reduced.nodes.supporting)
        for leaves in reversed(self._rounds):
            ratio = side[leaves.nodes].choose(leaves.price_ratio)
            for prices in (nodes.supporting, nodes.next_mw):
                prices[leaves.nodes] = prices[leaves.feeders] * ratio
        return Prices(reduced.rows, nodes, _expand(reduced.flow_value, self.kept_lines))


def _solve_leaf_flows(curves: LossCurves, forward: Mask, load_mw: Floats) -> Floats:
    """Return the flow, loss and price ratio of lines that each serve a load at one end."""
    sign = np.where(forward, 1.0, -1.0)
    flow = sign * load_mw  # Newton's method on: flow toward the leaf = load + half the loss
    for _ in range(curves.flow_mw.shape[1] + 1):
        error = sign * flow - load_mw - curves.loss_at(flow) / 2
        if np.abs(error).max(initial=0.0) < 1e-12:
            break
        flow = flow - error / (sign - curves.slope_above(flow) / 2)
    slope = np.where(forward, curves.slope_above(flow), -curves.slope_below(flow))
    return np.array([flow, curves.loss_at(flow), (1 + slope / 2) / (1 - slope / 2)])


def _expand(values: NDArray[Any], kept: Mask) -> NDArray[Any]:
    spread = np.zeros(len(kept), dtype=values.dtype)
    spread[kept] = values
    return spread
