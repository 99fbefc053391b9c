"""Branch and bound over the switches, on one warm linear program."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import floor, inf
from typing import NamedTuple

import numpy as np

from openswem.engine.numerics import Floats, Mask
from openswem.engine.program import Program
from openswem.engine.solving.binaries import BinaryVariables
from openswem.engine.solving.fast.branching import Brancher, Levels, RiskLevels, Split
from openswem.engine.solving.fast.cutting_planes import CutPool
from openswem.engine.solving.highs import GAP, Model
from openswem.engine.solving.matrix import ProgramMatrix, Rows
from openswem.engine.solving.solution import Proof

MAX_CUT_ROUNDS = 30
MAX_REFUSALS = 12
# A tree this large is a packing puzzle, which HiGHS's general cuts and heuristics do better.
MAX_NODES = 1500


class Verdict(NamedTuple):
    """What the whole network makes of a candidate, for a model that only bounds the cost."""

    cost: float | None  # None if it is not yet known exactly
    cut: Rows  # a row that the model lacks


Judge = Callable[[Floats], Verdict]


@dataclass(order=True, frozen=True)
class Node:
    """Bounds on the brancher's counts, and a cost below which no schedule within them lies."""

    bound: float
    number: int
    low: Floats = field(compare=False)
    high: Floats = field(compare=False)
    split: Split | None = field(compare=False, default=None)
    levels: Levels = field(compare=False, default=Levels())


class Search:
    def __init__(
        self, program: Program, matrix: ProgramMatrix, model: Model, judge: Judge | None = None
    ) -> None:
        self.model, self.budget = model, model.budget
        self.binaries = BinaryVariables(program, matrix)
        self.brancher = Brancher(program, model, self.binaries)
        self.risk_levels = RiskLevels(program, matrix, model)
        self.cuts = CutPool(program, matrix)
        self.network_cuts: list[Rows] = []
        self._cut_rows: list[int] = []
        self.restart(judge)

    def restart(self, judge: Judge | None) -> None:
        """Forgets the tree and the best schedule, and keeps the cuts and the pseudo-costs."""
        self._judge = judge
        self.best_cost = inf
        self.best_values = self.model.values
        self.best_settings = np.zeros(len(self.binaries))
        self.queue = [Node(-inf, 0, np.zeros(len(self.brancher.sizes)), self.brancher.sizes)]
        self.nodes = 0
        self._hurried = False
        self._judged: set[bytes] = set()

    @property
    def cutoff(self) -> float:
        return self.best_cost - GAP

    def run(self, first_try: Floats | None) -> Proof:
        """Dives from the most promising node until none is left."""
        if first_try is not None:
            self._try(first_try)
        while self.queue and self.queue[0].bound < self.cutoff:
            if self.queue[0].bound > -inf and self.best_cost < inf:
                if not self.budget.search_seconds:
                    return Proof(self.queue[0].bound, timed_out=True)
                if self.nodes > MAX_NODES:
                    return self._hand_over()
            self._dive(heapq.heappop(self.queue))
        return Proof(self.cutoff, self._hurried)

    def switched_on_if_free(self, switches: list[int]) -> Floats:
        """The best settings, with each of these tried in turn, so that its unit can share a tie."""
        best, refusals = self.best_settings, 0
        for switch in switches:
            if refusals == MAX_REFUSALS:
                break
            settings = best.copy()
            settings[switch] = 1.0
            self._fix(settings)
            if self.model.solve(self.best_cost + GAP):
                best = settings
            else:
                refusals += 1
        return best

    def release(self) -> None:
        """Moves the search's own rows out of reach. Deleting them would spoil the basis."""
        limits = self.model.rows.high[self._cut_rows] + 1
        self.model.bound_rows(self._cut_rows, np.full(len(limits), -inf), limits)
        self._fix(self.best_settings)

    def _fix(self, settings: Floats) -> None:
        self.brancher.fix(settings)
        self.risk_levels.impose(Levels())

    def _hand_over(self) -> Proof:
        sizes, bound = self.brancher.sizes, self.queue[0].bound
        while True:
            self.brancher.impose(np.zeros(len(sizes)), sizes)
            self.risk_levels.impose(Levels())
            judged = len(self.network_cuts)
            values, proved, timed_out = self.model.solve_whole(
                self.binaries.columns, self.best_settings, GAP
            )
            bound = max(bound, proved)
            if values is not None:
                self._try(self.binaries.settings(values))
            if timed_out or bound >= self.cutoff or len(self.network_cuts) == judged:
                return Proof(bound, timed_out)

    def _try(self, settings: Floats) -> None:
        counts = self.brancher.counts(settings)
        self._dive(Node(-inf, 0, counts, counts))

    def _dive(self, node: Node) -> None:
        model = self.model
        while (conflicts := self._relax(node)) is not None:
            if not conflicts.any():
                if self._record():
                    return
                node = replace(node, bound=model.cost, split=None)
            elif self.budget.may_search(has_schedule=self.best_cost < inf):
                node, other = self._children(node, conflicts)
                heapq.heappush(self.queue, other)
            else:
                self._round(node)
                return

    def _round(self, node: Node) -> None:
        """Out of time: keeps the node for its bound, and makes sure that there is a schedule."""
        self._hurried = True
        heapq.heappush(self.queue, replace(node, bound=self.model.cost, split=None))
        nearest = self.binaries.settings(self.model.values)
        for settings in (nearest, 0 * nearest):  # with every switch off, every hard row can be kept
            if self.best_cost == inf:
                self._try(settings)

    def _record(self) -> bool:
        """Takes the model's schedule, which has no conflicts. Whether that settles its node."""
        cost, values = self.model.cost, self.model.values
        settings, is_settled = self.binaries.settings(values), True
        if self._judge:
            if settings.tobytes() in self._judged:
                return True
            verdict = self._judge(settings)
            self.model.add(verdict.cut)
            self.network_cuts.append(verdict.cut)
            if verdict.cost is None:
                return False
            self._judged.add(settings.tobytes())
            cost, is_settled = verdict.cost, verdict.cost - cost < GAP
        if cost < self.best_cost:
            self.best_cost, self.best_values, self.best_settings = cost, values, settings
        return is_settled

    def _relax(self, node: Node) -> Mask | None:
        """The conflicts in the node's relaxation, or None if it cannot beat the best so far."""
        if (node.low > node.high).any():
            return None
        model = self.model
        self.brancher.impose(node.low, node.high)
        self.risk_levels.impose(node.levels)
        undecided = (node.low < node.high)[: len(self.binaries)]  # the rest stray only by rounding
        conflicts = None
        for _ in range(MAX_CUT_ROUNDS):
            if not model.solve(self.cutoff):
                conflicts = None
                break
            conflicts = undecided & self.binaries.conflicts(model.values)
            cuts = self.cuts.broken(np.flatnonzero(conflicts).tolist(), model.values)
            if cuts is None:
                break
            self._cut_rows += model.add(cuts)
        if node.split:
            reached = self.cutoff if conflicts is None else model.cost
            self.brancher.learn(node.split, reached - node.bound)
        return conflicts

    def _children(self, parent: Node, conflicts: Mask) -> list[Node]:
        """The two sides of a branch, the likelier first."""
        values = self.model.values
        if sides := self.risk_levels.split(parent.levels, values[self.binaries.columns], conflicts):
            return [self._child_at(parent, levels) for levels in sides]
        return [self._child(parent, split) for split in self.brancher.splits(values, conflicts)]

    def _child_at(self, parent: Node, levels: Levels) -> Node:
        high = parent.high.copy()
        high[self.risk_levels.barred(levels)] = 0.0
        self.nodes += 1
        return Node(self.model.cost, self.nodes, parent.low, high, None, levels)

    def _child(self, parent: Node, split: Split) -> Node:
        low, high = parent.low.copy(), parent.high.copy()
        if split.up:
            low[split.which] = floor(split.value) + 1
        else:
            high[split.which] = floor(split.value)
        self.nodes += 1
        return Node(self.model.cost, self.nodes, low, high, split, parent.levels)
