"""Every small move away from a schedule, as a linear program whose optimum is a price.

One more MW is met by the cheapest mix of moves that keeps each tight limit. The checker uses the
cost of that mix, and the explanations use the mix itself.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import highspy
import numpy as np

from openswem.engine.checker.ledger import Ledger
from openswem.engine.checker.moves.facilities import FacilityMoves
from openswem.engine.checker.moves.lines import LineMoves
from openswem.engine.checker.network import Network
from openswem.engine.checker.terms import Move, Product
from openswem.engine.checker.tolerance import MW

# Every move costs this much more, so that rounding cannot make a round trip pay.
FRICTION = 2e-5
NEGLIGIBLE_MW = 1e-7


class Response(NamedTuple):
    cost: float
    doubt: float  # how far friction and rounding may have moved the cost
    moves: list[tuple[Move, float]]  # each with its size


def _new_highs() -> Any:
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    return highs


class Moves:
    def __init__(self, ledger: Ledger, network: Network, edge_mw: float = MW) -> None:
        """A quantity within `edge_mw` of a limit is taken to be on it."""
        self.moves = [
            *FacilityMoves(ledger, network, edge_mw),
            *LineMoves(ledger, network, edge_mw),
        ]
        rows: dict[Hashable, int] = defaultdict(lambda: len(rows))
        entries = [[(rows[row], w) for row, w in move.rows.items() if w] for move in self.moves]
        self._rows = dict(rows)
        self._costs = np.array([move.cost for move in self.moves])
        self._fresh = np.flatnonzero([move.is_fresh_penalty for move in self.moves])
        self._asked: list[int] = []
        self._highs = _new_highs()
        count, none = len(self.moves), np.zeros(0)
        self._highs.addRows(
            len(rows), np.zeros(len(rows)), np.zeros(len(rows)), 0, none, none, none
        )
        flat = [entry for column in entries for entry in column]
        self._highs.addCols(
            count,
            self._costs + FRICTION * np.array([not move.is_free for move in self.moves]),
            np.array([-np.inf if move.is_free else 0.0 for move in self.moves]),
            np.full(count, np.inf),
            len(flat),
            np.cumsum([0, *map(len, entries[:-1])]),
            np.array([row for row, _ in flat]),
            np.array([weight for _, weight in flat], dtype=float),
        )

    def respond(
        self, demand: Mapping[Product, float], *, penalties: bool = True
    ) -> Response | None:
        """None if it cannot be met. Without `penalties`, nothing that holds now may give way."""
        if not all(product in self._rows for product in demand):
            return None
        highs, asked = self._highs, {self._rows[product]: mw for product, mw in demand.items()}
        for row, mw in (dict.fromkeys(self._asked, 0.0) | asked).items():
            highs.changeRowBounds(row, mw, mw)
        self._asked, count = list(asked), len(self._fresh)
        highs.changeColsBounds(
            count, self._fresh, np.zeros(count), np.full(count, np.inf if penalties else 0.0)
        )
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        sizes = np.array(highs.getSolution().col_value)
        moves = [
            (self.moves[j], float(sizes[j]))
            for j in np.flatnonzero(sizes > NEGLIGIBLE_MW)
            if not self.moves[j].is_free
        ]
        doubt = 2 * FRICTION * sum(size for _, size in moves)
        return Response(float(self._costs @ sizes), doubt, moves)

    def duals(self) -> Iterator[tuple[Product, float]]:
        """A whole set of prices that fits the schedule, from the last response."""
        duals = self._highs.getSolution().row_dual
        return ((row, duals[n]) for row, n in self._rows.items() if isinstance(row, Product))
