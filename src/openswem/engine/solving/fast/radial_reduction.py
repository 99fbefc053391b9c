"""Folds radial spurs that carry only fixed load into the nodes that feed them.

At a positive price such a spur loses as little as it can, and at a negative price as much as its
curves allow, so its flows are known before the solve. The node that feeds it takes its load, the
option to burn the difference, and penalties no higher than the cheapest of the spur's own. The
folded LP is thus a relaxation of the whole one, and is exact if its prices lie strictly between
those penalties.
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
MOST_ROUNDS = 20
STEEPEST_SLOPE = 0.5


@dataclass(frozen=True)
class Leaves:
    """Nodes folded in one round, each with its line, its feeder and its price over the feeder's.

    The last three have a row for the least losses and, if spurs may burn, a row for the most.
    """

    nodes: Indices
    lines: Indices
    feeders: Indices
    flow_mw: Floats
    loss_mw: Floats
    price_ratio: Floats


class FoldedGrid:
    def __init__(self, program: Program, whole: Grid, foldable: Mask, *, may_burn: bool) -> None:
        """Without `may_burn` the fold is quicker to make, but holds only at positive prices."""
        self.whole, self._may_burn = whole, may_burn
        self._curves = [whole.curves, whole.curves.chords()] if may_burn else [whole.curves]
        self._load_mw = np.tile(whole.fixed_load_mw, (len(self._curves), 1))
        self._sheddable_mw = np.maximum(whole.fixed_load_mw, 0.0)
        self._shed_penalty = program.parameters.deficit_penalty
        count = len(whole.island)
        self._deficit = np.full(count, program.parameters.last_resort_penalty)
        self._excess = np.full(count, program.parameters.excess_penalty)
        self.kept_nodes = np.ones(count, dtype=bool)
        self.kept_lines = np.ones(len(whole.start), dtype=bool)
        self._feeds = np.zeros(count, dtype=bool)
        self._rounds: list[Leaves] = []
        if foldable.any():
            self._fold(foldable & self._passive_nodes(program))
        self.grid = whole
        if self._rounds:
            self.grid = whole.part(self.kept_nodes, self.kept_lines, self._load_mw[0])
        burnable_mw = self._load_mw[-1] - self._load_mw[0]
        by_node = (self._sheddable_mw, self._deficit, self._excess, burnable_mw)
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
        grid = self.whole
        nodes = np.where(forward, grid.end[lines], grid.start[lines])
        feeders = np.where(forward, grid.start[lines], grid.end[lines])
        sides = zip(self._curves, self._load_mw[:, nodes], strict=True)
        flow, loss, ratio = np.stack(
            [_carry(curves.of(lines), forward, load_mw) for curves, load_mw in sides], axis=1
        )
        least, most = (ends[lines] for ends in grid.flow_range_mw())
        fits = (least + MARGIN_MW < flow) & (flow < most - MARGIN_MW)
        fits &= np.abs(np.where(forward, flow, -flow) - self._load_mw[:, nodes] - loss / 2) < 1e-9
        kept = np.flatnonzero(fits.all(axis=0))
        by_side = flow[:, kept], loss[:, kept], ratio[:, kept]
        return Leaves(nodes[kept], lines[kept], feeders[kept], *by_side)

    def _absorb(self, leaves: Leaves) -> None:
        nodes, feeders = leaves.nodes, leaves.feeders
        for load_mw, loss_mw in zip(self._load_mw, leaves.loss_mw, strict=True):
            np.add.at(load_mw, feeders, load_mw[nodes] + loss_mw)
        deficit = np.minimum(self._deficit[nodes], self._shed_penalty)
        np.minimum.at(self._deficit, feeders, deficit / leaves.price_ratio[0])
        excess = self._excess[nodes] / leaves.price_ratio[-1]
        if not self._may_burn:
            excess[self.whole.curves.slope[leaves.lines].any(axis=1)] = 0.0
        np.minimum.at(self._excess, feeders, excess)
        self.kept_nodes[nodes] = self.kept_lines[leaves.lines] = False
        self._feeds[feeders] = True
        self._rounds.append(leaves)

    def understated(self, lowest: Floats, highest: Floats) -> Mask:
        """The feeders whose spurs may cost more than the fold says.

        Takes, for each kept node, the least and the most that is known of its price.
        """
        within = (lowest > MARGIN_PRICE - self.penalties.excess) & (
            highest < self.penalties.deficit - MARGIN_PRICE
        )
        return self._feeds[self.kept_nodes] & ~within

    def unsettled(self, lowest: Floats, highest: Floats) -> Mask:
        """Those feeders, and the ones priced at zero, whose spurs may lose any amount."""
        is_free = (lowest <= MARGIN_PRICE) & (highest >= -MARGIN_PRICE)
        return self.understated(lowest, highest) | (is_free & (self.penalties.burnable_mw > 0))

    def with_spurs(self, feeders: Mask) -> Mask:
        """From some of the kept nodes, those nodes and all that were folded into them."""
        nodes = _spread(feeders, self.kept_nodes)
        for leaves in reversed(self._rounds):
            nodes[leaves.nodes] = nodes[leaves.feeders]
        return nodes

    def _sides(self, prices: Floats) -> Indices:
        """For every node, the row of `Leaves` that holds at these prices of the kept nodes."""
        return self.with_spurs((prices < 0) & self._may_burn).astype(np.intp)

    def unfold(self, folded: Schedule, prices: Floats) -> Schedule:
        lines, nodes, side = self.kept_lines, self.kept_nodes, self._sides(prices)
        flow_mw, loss_mw = _spread(folded.flow_mw, lines), _spread(folded.loss_mw, lines)
        for leaves in self._rounds:
            flow_mw[leaves.lines] = side[leaves.nodes].choose(leaves.flow_mw)
            loss_mw[leaves.lines] = side[leaves.nodes].choose(leaves.loss_mw)
        return Schedule(folded.values, flow_mw, loss_mw, *(_spread(mw, nodes) for mw in folded[3:]))

    def unfold_prices(self, folded: Prices) -> Prices:
        nodes = Duals._make(_spread(part, self.kept_nodes) for part in folded.nodes)
        side = self._sides(folded.nodes.supporting)
        for leaves in reversed(self._rounds):
            ratio = side[leaves.nodes].choose(leaves.price_ratio)
            for prices in (nodes.supporting, nodes.next_mw):
                prices[leaves.nodes] = prices[leaves.feeders] * ratio
        return Prices(folded.rows, nodes, _spread(folded.flow_value, self.kept_lines))


def _carry(curves: LossCurves, forward: Mask, load_mw: Floats) -> Floats:
    """The flow, loss and price ratio of lines that each serve a load at one end."""
    sign = np.where(forward, 1.0, -1.0)
    flow = sign * load_mw  # Newton's method on: flow toward the leaf = load + half the loss
    for _ in range(curves.flow_mw.shape[1] + 1):
        error = sign * flow - load_mw - curves.loss_at(flow) / 2
        if np.abs(error).max(initial=0.0) < 1e-12:
            break
        flow = flow - error / (sign - curves.slope_above(flow) / 2)
    slope = np.where(forward, curves.slope_above(flow), -curves.slope_below(flow))
    return np.array([flow, curves.loss_at(flow), (1 + slope / 2) / (1 - slope / 2)])


def _spread(values: NDArray[Any], kept: Mask) -> NDArray[Any]:
    spread = np.zeros(len(kept), dtype=values.dtype)
    spread[kept] = values
    return spread
