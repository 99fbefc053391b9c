"""Prices as the cost of the next MW, whichever of several duals the solver stopped at.

A dual is that cost if the optimal basis stays feasible when its row's demand rises. For the other
rows, the cost comes from the program of small moves away from the optimum: the same matrix and
costs, bounded only where the optimum is on a bound, with a demand of one MW.
"""

from dataclasses import dataclass

import numpy as np

from openswem.engine.grid import Floats, Indices, Mask
from openswem.engine.solving.highs import Highs, run

ON_BOUND_MW = 1e-7
NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Duals:
    supporting: Floats  # one optimal dual for every row
    next_mw: Floats  # for the priced rows; the others repeat the supporting dual


def price_rows(highs: Highs, priced: list[int]) -> Duals:
    """Takes a solved program and rows of the form `supply >= demand` or `=`. Spoils the program."""
    moves, rows = SmallMoves(highs), np.array(priced, dtype=np.intp)
    if not moves.blocked(rows).any():
        return Duals(moves.duals(), moves.duals())

    moves.impose()
    supporting = moves.duals_for(rows)
    prices, pending = supporting.copy(), rows[moves.blocked(rows)]
    alone = 0  # asking for all at once usually settles them; when not, ever more are asked singly
    while len(pending):
        for row in pending[:alone]:
            prices[row] = moves.duals_for(row)[row]
        if len(pending := pending[alone:]):
            prices[pending] = moves.duals_for(pending)[pending]
            blocked = moves.blocked(pending)
            alone = 0 if blocked.mean() < 0.5 else 2 * alone + 1
            pending = pending[blocked]
    return Duals(supporting, prices)


class SmallMoves:
    """Variables are numbered as the columns and then the rows."""

    def __init__(self, highs: Highs) -> None:
        self.highs = highs
        lp, solution = highs.getLp(), highs.getSolution()
        self.column_count, self.row_count = lp.num_col_, lp.num_row_
        value = np.concatenate([solution.col_value, solution.row_value])
        self.on_low = value <= np.concatenate([lp.col_lower_, lp.row_lower_]) + ON_BOUND_MW
        self.on_high = value >= np.concatenate([lp.col_upper_, lp.row_upper_]) - ON_BOUND_MW
        self.low = np.where(self.on_low, 0.0, -np.inf)
        self.high = np.where(self.on_high, 0.0, np.inf)

    def duals(self) -> Floats:
        return np.array(self.highs.getSolution().row_dual)

    def impose(self) -> None:
        count = self.column_count
        self.highs.changeColsBounds(count, np.arange(count), self.low[:count], self.high[:count])

    def duals_for(self, rows: Indices) -> Floats:
        """The duals when each of these rows asks for one more MW."""
        demand = np.zeros(self.row_count)
        demand[rows] = 1.0
        low, high = self.low[self.column_count :], self.high[self.column_count :]
        count = self.row_count
        self.highs.changeRowsBounds(count, np.arange(count), low + demand, high + demand)
        run(self.highs)
        return self.duals()

    def blocked(self, rows: Indices) -> Mask:
        """The rows whose next MW would push a basic variable past a bound that it is on."""
        basic = np.asarray(self.highs.getBasicVariables()[1])
        variable = np.where(basic >= 0, basic, self.column_count - 1 - basic)
        on_low, on_high = self.on_low[variable], self.on_high[variable]
        # Uneven weights, so that one solve finds every variable that any of the rows moves.
        demand = np.zeros(self.row_count)
        demand[rows] = 2 + np.sin(np.arange(len(rows)))
        moved = np.abs(self.highs.getBasisSolve(demand)[1]) > NEGLIGIBLE

        blocked = np.zeros(len(rows), dtype=bool)
        for position in np.flatnonzero(moved & (on_low | on_high)).tolist():
            move = self.highs.getBasisInverseRow(position)[1][rows]
            if basic[position] < 0:  # HiGHS's variable for a row is minus its activity
                move = -move
            blocked |= on_low[position] & (move < -NEGLIGIBLE)
            blocked |= on_high[position] & (move > NEGLIGIBLE)
            if blocked.all():
                break
        return blocked
