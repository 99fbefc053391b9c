"""Prices as the cost of the next MW, whichever of several duals the solver stopped at.

A dual is that cost if the optimal basis stays feasible when its row's demand rises. For the other
rows, the cost comes from the program of small moves away from the optimum: the same matrix and
costs, bounded only where the optimum is on a bound, with a demand of one MW. Where only a penalty
that is not yet paid could supply it, the saving on the last MW is found in the same way.
"""

from typing import NamedTuple

import numpy as np

from openswem.engine.algebra import columns
from openswem.engine.numerics import Floats, Indices, Mask
from openswem.engine.preparation import TOLERANCE_MW
from openswem.engine.program import Program
from openswem.engine.solving.highs import Model, run_highs, uneven

ON_BOUND_MW = 1e-7
NEGLIGIBLE = 1e-9


class Duals(NamedTuple):
    """By row. One that was not priced repeats its supporting dual."""

    supporting: Floats  # one optimal dual for every row
    next_mw: Floats
    last_mw: Floats  # worked out only where there is no next MW
    no_next: Mask  # one MW more cannot be had without a new penalty
    no_last: Mask  # nor one MW less

    @staticmethod
    def unique(duals: Floats) -> "Duals":
        nowhere = np.zeros(len(duals), dtype=bool)
        return Duals(duals, duals, duals, nowhere, nowhere)

    def of(self, rows: Indices) -> "Duals":
        return Duals._make(part[rows] for part in self)


def unused_penalties(
    program: Program, values: Floats, others: Indices, shed: Indices, island: Indices
) -> Indices:
    """The penalised columns at zero, but for more of a shortage that there is already."""
    short_islands = island[values[shed] > TOLERANCE_MW]
    unused = [others[values[others] <= TOLERANCE_MW]]
    unused.append(shed[~np.isin(island, short_islands)] if len(short_islands) else shed)
    for tranches in (*program.reserve_deficit.values(), program.regulation_deficit):
        deficits = columns(tranche.variable for tranche in tranches)
        if values[deficits].sum() <= TOLERANCE_MW:
            unused.append(deficits)
    return np.concatenate(unused)


def price_rows(model: Model, priced: list[int], unused: Indices) -> Duals:
    """Takes a solved program and rows of the form `supply >= demand` or `=`. Spoils the program."""
    moves, rows = SmallMoves(model, unused), np.array(priced, dtype=np.intp)
    if not np.logical_or(*moves.obstacles(rows, +1)).any():
        return Duals.unique(model.row_duals())

    moves.impose()
    supporting = moves.duals_for(rows, +1)
    no_next, no_last = np.zeros((2, len(supporting)), dtype=bool)
    next_mw, last_mw = supporting.copy(), supporting.copy()
    next_mw[rows], no_next[rows] = moves.margins(rows, +1)
    if len(stuck := np.flatnonzero(no_next)):
        last_mw[stuck], no_last[stuck] = moves.margins(stuck, -1)
        supporting = moves.duals_for(stuck, -1)
    return Duals(supporting, next_mw, last_mw, no_next, no_last)


class SmallMoves:
    """Variables are numbered as the columns and then the rows. A direction is +1 or -1 MW."""

    def __init__(self, model: Model, unused: Indices) -> None:
        self.model, self.highs = model, model.highs
        self.column_count, self.row_count = len(model.columns), len(model.rows)
        value, low, high = model.levels()
        # A nonbasic row is on its bound, even if rounding error in its sum says otherwise.
        nearer = np.where(high - value < value - low, high, low)
        is_held = np.isfinite(nearer)
        is_held[model.basic_variables()] = False
        value = np.where(is_held, nearer, value)
        self.on_low, self.on_high = value <= low + ON_BOUND_MW, value >= high - ON_BOUND_MW
        if len(model.curve_pieces):  # a piece's end is no obstacle: the next costs all but the same
            pieces = np.intersect1d(model.curve_pieces, model.basic_variables())
            self.on_low[pieces] = self.on_high[pieces] = False
        self._asked: tuple[bytes, int] | None = None
        self.unused = np.zeros(len(value), dtype=bool)
        self.unused[unused] = self.on_low[unused] = True

    def impose(self) -> None:
        count = self.column_count
        self.highs.changeColsBounds(count, np.arange(count), *self._bounds(slice(count)))

    def _bounds(self, part: slice) -> tuple[Floats, Floats]:
        return np.where(self.on_low[part], 0.0, -np.inf), np.where(self.on_high[part], 0.0, np.inf)

    def duals_for(self, rows: Indices, direction: int) -> Floats:
        """The duals when each of these rows asks for one MW more, or less."""
        if self._asked != (asked := (rows.tobytes(), direction)):
            count, self._asked = self.row_count, asked
            demand = np.zeros(count)
            demand[rows] = direction
            low, high = self._bounds(slice(self.column_count, None))
            self.highs.changeRowsBounds(count, np.arange(count), low + demand, high + demand)
            run_highs(self.highs, self.model.budget.seconds)
        return np.array(self.highs.getSolution().row_dual)

    def margins(self, rows: Indices, direction: int) -> tuple[Floats, Mask]:
        """Each row's cost per MW when it moves alone, and whether that needs a new penalty."""
        margins, penalised = self._each_alone(rows, direction)
        if penalised.any():  # the cheapest move pays one; is there any that does not?
            self._cost(self.unused[: self.column_count].astype(float))
            least_mw, _ = self._each_alone(rows[penalised], direction)
            penalised[penalised] = direction * least_mw > ON_BOUND_MW
            self._cost(self.model.columns.cost)
        return margins, penalised

    def _cost(self, costs: Floats) -> None:
        self.highs.changeColsCost(len(costs), np.arange(len(costs)), costs)
        self._asked = None

    def _each_alone(self, rows: Indices, direction: int) -> tuple[Floats, Mask]:
        margins, penalised = np.zeros(len(rows)), np.zeros(len(rows), dtype=bool)
        pending = np.arange(len(rows))
        alone = 0  # asking for all at once usually settles them; when not, ever more go singly
        while len(pending):
            for one in pending[:alone]:
                margins[one] = self.duals_for(rows[[one]], direction)[rows[one]]
                penalised[one] = self.obstacles(rows[[one]], direction)[1][0]
            if len(pending := pending[alone:]):
                margins[pending] = self.duals_for(rows[pending], direction)[rows[pending]]
                blocked, penalised[pending] = self.obstacles(rows[pending], direction)
                alone = 0 if blocked.mean() < 0.5 else 2 * alone + 1
                pending = pending[blocked]
        return margins, penalised

    def moved_off_bounds(self, demand: Floats) -> Indices:
        """The places in the basis of the variables that are on a bound, and that this moves."""
        on_bound = (self.on_low | self.on_high)[self.model.basic_variables()]
        return np.flatnonzero(on_bound & (np.abs(self.highs.getBasisSolve(demand)[1]) > NEGLIGIBLE))

    def obstacles(self, rows: Indices, direction: int) -> tuple[Mask, Mask]:
        """The rows whose move pushes a basic variable past a bound; those that start a penalty."""
        variable = self.model.basic_variables()
        on_low, on_high = self.on_low[variable], self.on_high[variable]
        demand = np.zeros(self.row_count)
        demand[rows] = uneven(len(rows))
        blocked, penalised = np.zeros((2, len(rows)), dtype=bool)
        for position in self.moved_off_bounds(demand).tolist():
            move = direction * self.highs.getBasisInverseRow(position)[1][rows]
            if variable[position] >= self.column_count:  # HiGHS holds minus a row's activity
                move = -move
            if on_low[position]:
                blocked |= move < -NEGLIGIBLE
            if on_high[position]:
                blocked |= move > NEGLIGIBLE
            if self.unused[variable[position]]:
                penalised |= move > NEGLIGIBLE
            if blocked.all():
                break
        return blocked, penalised
