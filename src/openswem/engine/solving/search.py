"""Branch and bound over the switches, on one warm linear program."""

import heapq
from dataclasses import dataclass, field
from math import inf

import numpy as np

from openswem.engine.grid import Floats, Mask
from openswem.engine.solving.cuts import CutPool
from openswem.engine.solving.model import Model
from openswem.engine.solving.solution import Budget, Proof
from openswem.engine.solving.switches import Switchboard

MOST_CUT_ROUNDS = 30


@dataclass(order=True, frozen=True)
class Node:
    """The switches' bounds, and a cost below which no schedule within them lies."""

    bound: float
    number: int
    low: Floats = field(compare=False)
    high: Floats = field(compare=False)


class Search:
    def __init__(self, model: Model, board: Switchboard, cuts: CutPool, budget: Budget) -> None:
        self.model, self.board, self.cuts, self.budget = model, board, cuts, budget
        self.best_cost = inf
        self.best_settings = np.zeros(len(board))
        self.cut_rows: list[int] = []
        self.queue = [Node(-inf, 0, np.zeros(len(board)), np.ones(len(board)))]
        self.nodes = 0
        self.solves = 0

    @property
    def cutoff(self) -> float:
        return self.best_cost - self.budget.gap

    def run(self) -> Proof:
        while self.queue and self.queue[0].bound < self.cutoff:
            if self.best_cost < inf and not self.budget.seconds_left:
                return Proof(self.queue[0].bound, timed_out=True)
            self.dive(heapq.heappop(self.queue))
        return Proof(self.cutoff)

    def dive(self, node: Node) -> None:
        while (conflicts := self.relax(node)) is not None:
            if not conflicts.any():
                self.best_cost = self.model.cost
                self.best_settings = self.board.settings(self.model.values)
                return
            node = self.branch(node, conflicts)

    def relax(self, node: Node) -> Mask | None:
        """The conflicts in the node's relaxation, or None if it cannot beat the best so far."""
        model = self.model
        model.bound(self.board.columns, node.low, node.high)
        for _ in range(MOST_CUT_ROUNDS):
            self.solves += 1
            if not model.solve(self.cutoff):
                return None
            conflicts = self.board.conflicts(model.values)
            cuts = self.cuts.broken(np.flatnonzero(conflicts).tolist(), model.values)
            if cuts is None:
                break
            self.cut_rows += model.add(cuts)
        return conflicts

    def branch(self, node: Node, conflicts: Mask) -> Node:
        """Queues one setting of the most undecided switch, and returns the likelier one."""
        setting = self.model.values[self.board.columns]
        score = np.minimum(setting, 1 - setting) * -np.maximum(
            *self.board.room_mw(self.model.values)
        )
        switch = int(np.argmax(np.where(conflicts, score, -1)))
        children = []
        for value in (0.0, 1.0):
            low, high = node.low.copy(), node.high.copy()
            low[switch] = high[switch] = value
            self.nodes += 1
            children.append(Node(self.model.cost, self.nodes, low, high))
        likelier = int(setting[switch] > 0.5)
        heapq.heappush(self.queue, children[1 - likelier])
        return children[likelier]
