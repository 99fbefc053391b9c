"""Branch and cut over the binary variables, on one warm-started LP.

The search takes the open node with the best bound and dives from it. At each node it adds violated
cutting planes, and branches only if a binary variable cannot be rounded either way. If the LP is a
Benders master problem, each integer solution is costed by the subproblem (branch-and-Benders-cut).
"""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import floor, inf
from typing import NamedTuple

import numpy as np

from openswem.engine.numerics import Floats, Mask
from openswem.engine.program import Program
from openswem.engine.solving.binaries import BinaryVariables
from openswem.engine.solving.fast.branching import Branch, Brancher, Levels, RiskLevels
from openswem.engine.solving.fast.cutting_planes import CutPool
from openswem.engine.solving.highs import MIP_GAP, HighsLP
from openswem.engine.solving.matrix import ProgramMatrix, Rows
from openswem.engine.solving.solution import SearchOutcome

MAX_CUT_ROUNDS = 30
MAX_FAILED_FLIPS = 12
# A larger tree suggests a knapsack-like problem, where HiGHS's cuts and heuristics do better.
MAX_NODES = 1500


class SubproblemResult(NamedTuple):
    """The Benders subproblem's answer for one assignment of the binary variables."""

    cost: float | None  # None if only a lower bound is known so far
    cut: Rows  # the optimality cut to add to the master


Subproblem = Callable[[Floats], SubproblemResult]


@dataclass(order=True, frozen=True)
class Node:
    """A node of the tree: its parent's lower bound, and its bounds on the brancher's counts."""

    bound: float
    number: int
    low: Floats = field(compare=False)
    high: Floats = field(compare=False)
    split: Branch | None = field(compare=False, default=None)
    levels: Levels = field(compare=False, default=Levels())


class BranchAndBound:
    """The search tree, the incumbent, and the cuts and pseudo-costs gathered so far."""

    def __init__(
        self,
        program: Program,
        matrix: ProgramMatrix,
        model: HighsLP,
        subproblem: Subproblem | None = None,
    ) -> None:
        self.model, self.budget = model, model.budget
        self.binaries = BinaryVariables(program, matrix)
        self.brancher = Brancher(program, model, self.binaries)
        self.risk_levels = RiskLevels(program, matrix, model)
        self.cuts = CutPool(program, matrix)
        self.benders_cuts: list[Rows] = []
        self._cut_rows: list[int] = []
        self.restart(subproblem)

    def restart(self, subproblem: Subproblem | None) -> None:
        """Discard the tree and the incumbent, but keep the cuts and the pseudo-costs."""
        self._subproblem = subproblem
        self.incumbent_cost = inf
        self.incumbent_values = self.model.values
        self.incumbent_assignment = np.zeros(len(self.binaries))
        self.queue = [Node(-inf, 0, np.zeros(len(self.brancher.sizes)), self.brancher.sizes)]
        self.nodes = 0
        self._timed_out = False
        self._evaluated: set[bytes] = set()

    @property
    def cutoff(self) -> float:
        return self.incumbent_cost - MIP_GAP

    def run(self, first_try: Floats | None) -> SearchOutcome:
        """Search until the gap is closed or time runs out, trying `first_try` as an incumbent."""
        if first_try is not None:
            self._try_assignment(first_try)
        while self.queue and self.queue[0].bound < self.cutoff:
            if self.queue[0].bound > -inf and self.incumbent_cost < inf:
                if not self.budget.search_seconds:
                    return SearchOutcome(self.queue[0].bound, timed_out=True)
                if self.nodes > MAX_NODES:
                    return self._hand_over_to_highs()
            self._dive(heapq.heappop(self.queue))
        return SearchOutcome(self.cutoff, self._timed_out)

    def turn_on_if_free(self, binaries: list[int]) -> Floats:
        """Return the incumbent, with each of these binary variables set to 1 if that costs nothing.

        This lets a unit take its pro rata share of a tie (D.20A). It gives up once
        `MAX_FAILED_FLIPS` of them have turned out to cost more.
        """
        best, failures = self.incumbent_assignment, 0
        for binary in binaries:
            if failures == MAX_FAILED_FLIPS:
                break
            assignment = best.copy()
            assignment[binary] = 1.0
            self._fix(assignment)
            if self.model.solve(self.incumbent_cost + MIP_GAP):
                best = assignment
            else:
                failures += 1
        return best

    def release(self) -> None:
        """Fix the binary variables at the incumbent's values, and loosen the cuts so none binds.

        Deleting the cuts instead would invalidate the basis.
        """
        limits = self.model.rows.high[self._cut_rows] + 1
        self.model.bound_rows(self._cut_rows, np.full(len(limits), -inf), limits)
        self._fix(self.incumbent_assignment)

    def _fix(self, assignment: Floats) -> None:
        self.brancher.fix(assignment)
        self.risk_levels.impose(Levels())

    def _hand_over_to_highs(self) -> SearchOutcome:
        """Finish with HiGHS's MILP solver, repeating for as long as new Benders cuts appear."""
        sizes, bound = self.brancher.sizes, self.queue[0].bound
        while True:
            self.brancher.impose(np.zeros(len(sizes)), sizes)
            self.risk_levels.impose(Levels())
            cut_count = len(self.benders_cuts)
            values, proved, timed_out = self.model.solve_milp(
                self.binaries.columns, self.incumbent_assignment, MIP_GAP
            )
            bound = max(bound, proved)
            if values is not None:
                self._try_assignment(self.binaries.round_to_fit(values))
            if timed_out or bound >= self.cutoff or len(self.benders_cuts) == cut_count:
                return SearchOutcome(bound, timed_out)

    def _try_assignment(self, assignment: Floats) -> None:
        counts = self.brancher.counts(assignment)
        self._dive(Node(-inf, 0, counts, counts))

    def _dive(self, node: Node) -> None:
        """Follow the likelier child until a node is fathomed, and queue the other children."""
        model = self.model
        while (conflicts := self._solve_relaxation(node)) is not None:
            if not conflicts.any():
                if self._update_incumbent():
                    return
                node = replace(node, bound=model.cost, split=None)
            elif self.budget.may_search(has_schedule=self.incumbent_cost < inf):
                node, other = self._children(node, conflicts)
                heapq.heappush(self.queue, other)
            else:
                self._round_at_time_limit(node)
                return

    def _round_at_time_limit(self, node: Node) -> None:
        """Keep the node open for its bound, and round its solution if there is no incumbent yet."""
        self._timed_out = True
        heapq.heappush(self.queue, replace(node, bound=self.model.cost, split=None))
        nearest = self.binaries.round_to_fit(self.model.values)
        # Setting every binary variable to 0 always satisfies the hard constraints.
        for assignment in (nearest, 0 * nearest):
            if self.incumbent_cost == inf:
                self._try_assignment(assignment)

    def _update_incumbent(self) -> bool:
        """Keep an integer solution if it is the best. Return whether its node is fathomed."""
        cost, values = self.model.cost, self.model.values
        assignment, is_fathomed = self.binaries.round_to_fit(values), True
        if self._subproblem:
            if assignment.tobytes() in self._evaluated:
                return True
            answer = self._subproblem(assignment)
            self.model.add(answer.cut)
            self.benders_cuts.append(answer.cut)
            if answer.cost is None:
                return False
            self._evaluated.add(assignment.tobytes())
            cost, is_fathomed = answer.cost, answer.cost - cost < MIP_GAP
        if cost < self.incumbent_cost:
            self.incumbent_cost, self.incumbent_values = cost, values
            self.incumbent_assignment = assignment
        return is_fathomed

    def _solve_relaxation(self, node: Node) -> Mask | None:
        """Solve a node's LP relaxation with cutting planes.

        Returns which binary variables cannot be rounded, or None if the node is pruned.
        """
        if (node.low > node.high).any():
            return None
        model = self.model
        self.brancher.impose(node.low, node.high)
        self.risk_levels.impose(node.levels)
        # A fixed binary variable can look fractional only through rounding error.
        undecided = (node.low < node.high)[: len(self.binaries)]
        conflicts = None
        for _ in range(MAX_CUT_ROUNDS):
            if not model.solve(self.cutoff):
                conflicts = None
                break
            conflicts = undecided & self.binaries.find_conflicts(model.values)
            cuts = self.cuts.separate(np.flatnonzero(conflicts).tolist(), model.values)
            if cuts is None:
                break
            self._cut_rows += model.add(cuts)
        if node.split:
            reached = self.cutoff if conflicts is None else model.cost
            self.brancher.update_pseudo_cost(node.split, reached - node.bound)
        return conflicts

    def _children(self, parent: Node, conflicts: Mask) -> list[Node]:
        """Return the two children of a node, the likelier first."""
        values = self.model.values
        if sides := self.risk_levels.split(parent.levels, values[self.binaries.columns], conflicts):
            return [self._child_at(parent, levels) for levels in sides]
        return [
            self._child(parent, split) for split in self.brancher.choose_branches(values, conflicts)
        ]

    def _child_at(self, parent: Node, levels: Levels) -> Node:
        high = parent.high.copy()
        high[self.risk_levels.excluded(levels)] = 0.0
        self.nodes += 1
        return Node(self.model.cost, self.nodes, parent.low, high, None, levels)

    def _child(self, parent: Node, split: Branch) -> Node:
        low, high = parent.low.copy(), parent.high.copy()
        if split.up:
            low[split.which] = floor(split.value) + 1
        else:
            high[split.which] = floor(split.value)
        self.nodes += 1
        return Node(self.model.cost, self.nodes, low, high, split, parent.levels)
