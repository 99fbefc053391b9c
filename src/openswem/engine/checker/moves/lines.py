"""The small moves of D.16: flows, losses and the angles that tie them together.

A line's own row, named by its number, is D.16.2.3: its flow follows the angles at its ends.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator

import numpy as np

from openswem.engine.checker.ledger import Ledger
from openswem.engine.checker.network import CURVE, FORWARD, REVERSE, Network
from openswem.engine.checker.terms import LimitName, Move, Product, Quantity

Edge = tuple[str, int, float]  # a limit's clause, the way that it faces, and the MW past it


class LineMoves:
    def __init__(self, ledger: Ledger, network: Network, edge_mw: float) -> None:
        self.network, self.edge_mw, self.penalty = network, edge_mw, ledger.penalties["line"]
        self.weights = ledger.weights_in_tight_limits(edge_mw)
        self.curve_slopes = dict(zip((-1, 1), network.slopes(edge_mw), strict=True))
        most_loss, self.secant = network.most_loss
        self.can_lose_less = network.loss > network.equal_optima + edge_mw
        self.can_lose_more = network.loss < most_loss - edge_mw

    def __iter__(self) -> Iterator[Move]:
        wiring = self.network.wiring
        angles: dict[int, dict[Hashable, float]] = defaultdict(dict)
        for k in np.flatnonzero(self.network.energised).tolist():
            angles[wiring.start[k]][k], angles[wiring.end[k]][k] = -1.0, 1.0
            yield from self._of_line(k)
        for n, rows in angles.items():
            if wiring.island[n] != n:
                yield Move(Quantity("flow"), 0, 0.0, 0.0, rows, is_free=True)

    def _of_line(self, k: int) -> Iterator[Move]:
        """Flow and loss lie between the curve and the line that joins its ends."""
        network, flow = self.network, self.network.flow[k]
        ratings: list[Edge] = [
            (FORWARD, 1, flow - network.wiring.forward[k]),
            (REVERSE, -1, -network.wiring.reverse[k] - flow),
        ]
        ends: list[Edge] = [
            (CURVE, 1, flow - network.last_mw[k]),
            (CURVE, -1, network.first_mw[k] - flow),
        ]
        is_off_curve = any(past > self.edge_mw for *_, past in ends)
        for _, way, past in ends:
            if past < -self.edge_mw:
                for slope in self._slopes(k, way):
                    yield self._move(k, way, way * slope, ratings)
            if past >= -self.edge_mw or is_off_curve:  # where the curve is flat
                yield self._move(k, way, 0.0, ratings + ends)
        for change, is_possible in (1, self.can_lose_more[k]), (-1, self.can_lose_less[k]):
            if is_possible:
                yield self._move(k, 0, change, ratings)

    def _slopes(self, k: int, way: int) -> list[float]:
        slopes = set() if self.can_lose_less[k] else {self.curve_slopes[way][k]}
        if not self.can_lose_more[k]:
            slopes.add(self.secant[k])
        return sorted(slopes) or [0.0]

    def _move(self, k: int, flow: int, loss: float, edges: list[Edge]) -> Move:
        line = self.network.case.lines[k]
        rows: dict[Hashable, float] = defaultdict(float)
        rows[k] = flow * self.network.wiring.impedance[k]
        changes: dict[Quantity, float] = {Quantity("flow", line.id): flow}
        for node, leaving in (line.from_node, loss / 2 + flow), (line.to_node, loss / 2 - flow):
            rows[Product("energy", node)] -= leaving
            changes[Quantity("net injection", node)] = leaving
        for quantity, change in changes.items():
            for name, weight in self.weights.get(quantity, {}).items():
                rows[name] += weight * change
        passed = [
            (clause, way * flow, past <= self.edge_mw)
            for clause, way, past in edges
            if past > self.edge_mw or (past >= -self.edge_mw and way * flow > 0)
        ]
        beyond = sum(mw for _, mw, _ in passed)
        what = LimitName(passed[0][0], line.id) if beyond else Quantity("flow", line.id)
        cost, is_fresh = self.penalty * beyond, any(fresh for *_, fresh in passed)
        return Move(what, beyond, cost, cost, rows, is_fresh)
