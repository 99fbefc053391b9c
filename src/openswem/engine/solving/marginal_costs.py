"""Prices each balance row at the cost of its next MW, even where the LP is degenerate.

A row's dual is that cost if the optimal basis stays feasible as the row's demand rises. Otherwise
the cost is a directional derivative of the optimal value, found by solving a directional LP. That
LP has the same matrix and costs, keeps only the bounds that are active at the optimum, and has a
demand of one MW. If only a new violation could supply the next MW, the saving on the last MW is
found in the same way.
"""

from typing import NamedTuple

import numpy as np

from openswem.engine.algebra import columns
from openswem.engine.numerics import Floats, Indices, Mask
from openswem.engine.preparation import TOLERANCE_MW
from openswem.engine.program import Program
from openswem.engine.solving.highs import HighsLP, generic_weights, run_highs

ON_BOUND_MW = 1e-7
NEGLIGIBLE = 1e-9


class Duals(NamedTuple):
    """The prices of an LP's rows. A row that was not priced repeats its supporting dual."""

    supporting: Floats  # one optimal dual solution
    next_mw: Floats
    last_mw: Floats  # computed only where there is no next MW
    no_next: Mask  # one more MW is not available without a new violation
    no_last: Mask  # no next MW, and one MW less would need a new violation too

    @staticmethod
    def unique(duals: Floats) -> "Duals":
        nowhere = np.zeros(len(duals), dtype=bool)
        return Duals(duals, duals, duals, nowhere, nowhere)

    def of(self, rows: Indices) -> "Duals":
        return Duals._make(part[rows] for part in self)


def unused_penalties(
    program: Program, values: Floats, others: Indices, shed: Indices, island: Indices
) -> Indices:
    """Return the penalty columns whose use would start a new shortfall or violation.

    These are the ones at zero, except those that would only deepen an existing shortfall. `shed`
    holds the nodes' load-shedding columns, and `island` the island of each. `others` holds the
    remaining penalty columns, apart from the reserve and regulation deficits.
    """
    short_islands = island[values[shed] > TOLERANCE_MW]
    unused = [others[values[others] <= TOLERANCE_MW]]
    unused.append(shed[~np.isin(island, short_islands)] if len(short_islands) else shed)
    for tranches in (*program.reserve_deficit.values(), program.regulation_deficit):
        deficits = columns(tranche.variable for tranche in tranches)
        if values[deficits].sum() <= TOLERANCE_MW:
            unused.append(deficits)
    return np.concatenate(unused)


def price_rows(model: HighsLP, priced: list[int], unused: Indices) -> Duals:
    """Price the rows `priced`, each of the form `supply >= demand` or `supply == demand`.

    The LP must be solved. This overwrites its bounds in the solver, so it cannot be solved again.
    """
    directional, rows = DirectionalLP(model, unused), np.array(priced, dtype=np.intp)
    if not np.logical_or(*directional.ratio_test(rows, +1)).any():
        return Duals.unique(model.row_duals())

    directional.apply_bounds()
    supporting = directional.duals_for(rows, +1)
    no_next, no_last = np.zeros((2, len(supporting)), dtype=bool)
    next_mw, last_mw = supporting.copy(), supporting.copy()
    next_mw[rows], no_next[rows] = directional.marginal_costs(rows, +1)
    if len(stuck := np.flatnonzero(no_next)):
        last_mw[stuck], no_last[stuck] = directional.marginal_costs(stuck, -1)
        supporting = directional.duals_for(stuck, -1)
    return Duals(supporting, next_mw, last_mw, no_next, no_last)


class DirectionalLP:
    """The LP of feasible directions from an optimum, solved in the optimum's own HiGHS instance.

    Variables are numbered as the columns and then the rows. A direction is +1 or -1 MW.
    """

    def __init__(self, model: HighsLP, unused: Indices) -> None:
        self.model, self.highs = model, model.highs
        self.column_count, self.row_count = len(model.columns), len(model.rows)
        value, low, high = model.levels()
        # A nonbasic row is on its bound, even if rounding error in its sum says otherwise.
        nearer = np.where(high - value < value - low, high, low)
        is_nonbasic = np.isfinite(nearer)
        is_nonbasic[model.basic_variables()] = False
        value = np.where(is_nonbasic, nearer, value)
        self.on_low, self.on_high = value <= low + ON_BOUND_MW, value >= high - ON_BOUND_MW
        # A breakpoint of a linearised quadratic cost is not a real bound, because the next segment
        # costs almost the same.
        if len(model.quadratic_pieces):
            pieces = np.intersect1d(model.quadratic_pieces, model.basic_variables())
            self.on_low[pieces] = self.on_high[pieces] = False
        self._last_demand: tuple[bytes, int] | None = None
        self.unused = np.zeros(len(value), dtype=bool)
        self.unused[unused] = self.on_low[unused] = True

    def apply_bounds(self) -> None:
        count = self.column_count
        self.highs.changeColsBounds(count, np.arange(count), *self._bounds(slice(count)))

    def _bounds(self, part: slice) -> tuple[Floats, Floats]:
        return np.where(self.on_low[part], 0.0, -np.inf), np.where(self.on_high[part], 0.0, np.inf)

    def duals_for(self, rows: Indices, direction: int) -> Floats:
        """Return the duals when the demand on each of these rows changes by `direction`."""
        if self._last_demand != (key := (rows.tobytes(), direction)):
            count, self._last_demand = self.row_count, key
            demand = np.zeros(count)
            demand[rows] = direction
            low, high = self._bounds(slice(self.column_count, None))
            self.highs.changeRowsBounds(count, np.arange(count), low + demand, high + demand)
            run_highs(self.highs, self.model.budget.seconds)
        return np.array(self.highs.getSolution().row_dual)

    def marginal_costs(self, rows: Indices, direction: int) -> tuple[Floats, Mask]:
        """Return each row's cost per MW when it moves alone, and whether that needs a violation."""
        marginal_costs, penalised = self._price_each_row(rows, direction)
        if penalised.any():  # the cheapest direction has a violation, but another may not
            self._set_costs(self.unused[: self.column_count].astype(float))
            # With these costs, each row's price is the least violation, in MW, that it needs.
            min_mw, _ = self._price_each_row(rows[penalised], direction)
            penalised[penalised] = direction * min_mw > ON_BOUND_MW
            self._set_costs(self.model.columns.cost)
        return marginal_costs, penalised

    def _set_costs(self, costs: Floats) -> None:
        self.highs.changeColsCost(len(costs), np.arange(len(costs)), costs)
        self._last_demand = None

    def _price_each_row(self, rows: Indices, direction: int) -> tuple[Floats, Mask]:
        marginal_costs, penalised = np.zeros(len(rows)), np.zeros(len(rows), dtype=bool)
        pending = np.arange(len(rows))
        # One solve for all the rows usually prices most of them. When it does not, a growing number
        # are priced one at a time.
        alone = 0  # how many rows get a solve of their own in the next round
        while len(pending):
            for one in pending[:alone]:
                marginal_costs[one] = self.duals_for(rows[[one]], direction)[rows[one]]
                penalised[one] = self.ratio_test(rows[[one]], direction)[1][0]
            if len(pending := pending[alone:]):
                marginal_costs[pending] = self.duals_for(rows[pending], direction)[rows[pending]]
                blocked, penalised[pending] = self.ratio_test(rows[pending], direction)
                alone = 0 if blocked.mean() < 0.5 else 2 * alone + 1
                pending = pending[blocked]
        return marginal_costs, penalised

    def moved_off_bounds(self, demand: Floats) -> Indices:
        """Return the basis positions of the degenerate basic variables that this demand moves."""
        on_bound = (self.on_low | self.on_high)[self.model.basic_variables()]
        return np.flatnonzero(on_bound & (np.abs(self.highs.getBasisSolve(demand)[1]) > NEGLIGIBLE))

    def ratio_test(self, rows: Indices, direction: int) -> tuple[Mask, Mask]:
        """Test a change of demand on each row against the current basis.

        Returns which rows push a basic variable past a bound, and which start a new violation.
        """
        variable = self.model.basic_variables()
        on_low, on_high = self.on_low[variable], self.on_high[variable]
        demand = np.zeros(self.row_count)
        demand[rows] = generic_weights(len(rows))
        blocked, penalised = np.zeros((2, len(rows)), dtype=bool)
        for position in self.moved_off_bounds(demand).tolist():
            move = direction * self.highs.getBasisInverseRow(position)[1][rows]
            if variable[position] >= self.column_count:  # HiGHS stores a row's activity negated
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
