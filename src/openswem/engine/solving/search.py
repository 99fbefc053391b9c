"""Branch and bound over the switches, on one warm linear program."""

import heapq
from dataclasses import dataclass, field, replace
from math import floor, inf

import numpy as np

from openswem.engine.grid import Floats, Mask
from openswem.engine.program import Program
from openswem.engine.solving.branching import Brancher, Split
from openswem.engine.solving.cuts import CutPool
from openswem.engine.solving.matrix import ProgramMatrix
from openswem.engine.solving.model import Model
from openswem.engine.solving.solution import GAP, Budget, Proof
from openswem.engine.solving.switches import Switchboard

MOST_CUT_ROUNDS = 30
MOST_REFUSALS = 12
# A tree this large is a packing puzzle, which HiGHS's general cuts and heuristics do better.
MOST_NODES = 1500


@dataclass(order=True, frozen=True)
class Node:
    """Bounds on the brancher's counts, and a cost below which no schedule within them lies."""

    bound: float
    number: int
    low: Floats = field(compare=False)
    high: Floats = field(compare=False)
    split: Split | None = field(compare=False, default=None)


class Search:
    def __init__(
        self, program: Program, matrix: ProgramMatrix, model: Model, budget: Budget
    ) -> None:
        self.model, self.budget = model, budget
        self.board = Switchboard(program, matrix)
        self.brancher = Brancher(program, model, self.board)
        self.cuts = CutPool(program, matrix)
        self.best_cost = inf
        self.best_values = model.values
        self.best_settings = np.zeros(len(self.board))
        self.queue = [Node(-inf, 0, np.zeros(len(self.brancher.sizes)), self.brancher.sizes)]
        self.nodes = 0

    @property
    def cutoff(self) -> float:
        return self.best_cost - GAP

    def run(self) -> Proof:
        """Dives from the most promising node until none is left; the first dive is untimed."""
        while self.queue and self.queue[0].bound < self.cutoff:
            if self.best_cost < inf and not self.budget.seconds_left:
                return Proof(self.queue[0].bound, timed_out=True)
            if self.best_cost < inf and self.nodes > MOST_NODES:
                return self._hand_over()
            self._dive(heapq.heappop(self.queue))
        return Proof(self.cutoff)

    def switch_on_if_free(self, switches: list[int]) -> None:
        """Tries each in turn, so that the unit can take its share of a tie."""
        refusals = 0
        for switch in switches:
            settings = self.best_settings.copy()
            settings[switch] = 1.0
            self.brancher.fix(settings)
            if self.model.solve(self.best_cost + GAP):
                self.best_settings = settings
            elif (refusals := refusals + 1) == MOST_REFUSALS:
                return

    def _hand_over(self) -> Proof:
        sizes = self.brancher.sizes
        self.brancher.impose(np.zeros(len(sizes)), sizes)
        values, proof = self.model.solve_whole(self.board.columns, self.best_settings, self.budget)
        if values is not None:
            counts = self.brancher.counts(self.board.settings(values))
            self._dive(Node(-inf, 0, counts, counts))
        return replace(proof, lower_bound=max(proof.lower_bound, self.queue[0].bound))

    def _dive(self, node: Node) -> None:
        model = self.model
        while (conflicts := self._relax(node)) is not None:
            if not conflicts.any():
                self.best_cost, self.best_values = model.cost, model.values
                self.best_settings = self.board.settings(model.values)
                return
            likelier, other = (
                self._child(node, split) for split in self.brancher.splits(model.values, conflicts)
            )
            heapq.heappush(self.queue, other)
            node = likelier

    def _relax(self, node: Node) -> Mask | None:
        """The conflicts in the node's relaxation, or None if it cannot beat the best so far."""
        model = self.model
        self.brancher.impose(node.low, node.high)
        undecided = (node.low < node.high)[: len(self.board)]  # the rest stray only by rounding
        conflicts = None
        for _ in range(MOST_CUT_ROUNDS):
            if not model.solve(self.cutoff):
                conflicts = None
                break
            conflicts = undecided & self.board.conflicts(model.values)
            cuts = self.cuts.broken(np.flatnonzero(conflicts).tolist(), model.values)
            if cuts is None:
                break
            model.add_cuts(cuts)
        if node.split:
            reached = self.cutoff if conflicts is None else model.cost
            self.brancher.learn(node.split, reached - node.bound)
        return conflicts

    def _child(self, parent: Node, split: Split) -> Node:
        low, high = parent.low.copy(), parent.high.copy()
        if split.up:
            low[split.which] = floor(split.value) + 1
        else:
            high[split.which] = floor(split.value)
        self.nodes += 1
        return Node(self.model.cost, self.nodes, low, high, split)
