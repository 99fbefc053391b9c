"""One HiGHS linear program, loaded in bulk and then changed in place."""

from collections.abc import Sequence
from math import inf

import highspy
import numpy as np

from openswem.engine.grid import Floats, Indices, Mask
from openswem.engine.solving.highs import DUAL_TOLERANCE, Highs, Status, new_highs, no_solution, run
from openswem.engine.solving.matrix import Columns, Rows
from openswem.engine.solving.solution import GAP, Budget, Proof

BROKEN_MW = 1e-7
INDIFFERENT = 1e-7  # $/MWh
DEVEX = 1  # steepest-edge pricing would cost a solve for every row of the first basis
_STATUSES = np.array(
    [
        highspy.HighsBasisStatus.kLower,
        highspy.HighsBasisStatus.kBasic,
        highspy.HighsBasisStatus.kUpper,
    ],
    dtype=object,
)


class Model:
    """`lazy` rows are part of the program, but join the solver's copy only once they are broken."""

    def __init__(self, highs: Highs, lazy: Rows | None = None) -> None:
        self.highs = highs
        self.values: Floats = np.zeros(highs.getNumCol())
        self.cost = inf
        self._cut_rows: list[int] = []
        self._cut_limits: list[float] = []
        self._lazy = Rows.none() if lazy is None else lazy
        self._waiting = np.ones(len(self._lazy), dtype=bool)

    @classmethod
    def load(cls, columns: Columns, rows: Rows, lazy: Rows, constant_cost: float) -> "Model":
        highs, matrix = _simplex(len(columns) + len(rows) + len(lazy)), rows.matrix
        highs.passModel(
            len(columns), len(rows), matrix.nnz,
            int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), constant_cost,
            columns.cost, columns.low, columns.high, rows.low, rows.high,
            matrix.indptr, matrix.indices, matrix.data, np.zeros(len(columns), dtype=np.int32),
        )  # fmt: skip
        return cls(highs, lazy)

    def undecided_columns(self) -> Mask:
        return np.abs(self.highs.getSolution().col_dual) <= INDIFFERENT

    def best_of_optima(
        self, costs: Floats, more: Columns | None = None, more_lazy: Rows | None = None
    ) -> "Model":
        """A solved copy of this solved program: whatever its costs decided is held, and the rest
        is decided by these."""
        lp, solution = self.highs.getLp(), self.highs.getSolution()
        decided, values = np.abs(solution.col_dual) > INDIFFERENT, solution.col_value
        lp.col_lower_ = np.where(decided, values, lp.col_lower_)
        lp.col_upper_ = np.where(decided, values, lp.col_upper_)
        decided, values = np.abs(solution.row_dual) > INDIFFERENT, solution.row_value
        lp.row_lower_ = np.where(decided, values, lp.row_lower_)
        lp.row_upper_ = np.where(decided, values, lp.row_upper_)
        lp.col_cost_, lp.offset_ = np.pad(costs, (0, lp.num_col_ - len(costs))), 0.0
        waiting = self._lazy.take(np.flatnonzero(self._waiting))
        lazy = Rows.stack(lp.num_col_ + len(more or ()), waiting, more_lazy or Rows.none())
        copy = Model(_simplex(lp.num_col_ + lp.num_row_ + len(lazy)), lazy)
        copy.highs.passModel(lp)
        copy.highs.setBasis(self.highs.getBasis())
        if more:
            copy.highs.addCols(len(more), more.cost, more.low, more.high, 0, [], [], [])
        copy.optimum()
        return copy

    def start_from(self, basic_columns: Mask, full_columns: Mask, basic_rows: Mask) -> None:
        """Suggests a first basis. It sways only the time taken."""
        basis = highspy.HighsBasis()
        basis.col_status = _STATUSES[np.where(basic_columns, 1, 2 * full_columns)].tolist()
        basis.row_status = _STATUSES[basic_rows.astype(int)].tolist()
        self.highs.setBasis(basis)

    def add(self, rows: Rows) -> range:
        first, matrix = self.highs.getNumRow(), rows.matrix
        self.highs.addRows(
            len(rows), rows.low, rows.high, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )
        return range(first, first + len(rows))

    def add_cuts(self, cuts: Rows) -> None:
        """Adds rows of the form `sum <= limit` that hold whenever the switches are whole."""
        self._cut_rows += self.add(cuts)
        self._cut_limits += cuts.high.tolist()

    def slacken_cuts(self) -> None:
        """Moves the cuts out of reach. Deleting or freeing them would spoil the basis."""
        limits = np.array(self._cut_limits) + 1
        self.bound_rows(self._cut_rows, np.full(len(limits), -inf), limits)

    def bound_columns(self, columns: Indices, low: Floats, high: Floats) -> None:
        self.highs.changeColsBounds(len(columns), columns, low, high)

    def bound_rows(self, rows: Sequence[int], low: Floats, high: Floats) -> None:
        self.highs.changeRowsBounds(len(rows), np.array(rows, dtype=np.int32), low, high)

    def solve(self, cutoff: float = inf) -> bool:
        """Whether there is a solution that costs less than the cutoff."""
        self.highs.setOptionValue("objective_bound", cutoff)
        while run(self.highs, Status.kInfeasible, Status.kObjectiveBound):
            self.cost = self.highs.getObjectiveValue()
            if self.cost >= cutoff:
                break
            self.values = np.array(self.highs.getSolution().col_value)
            if not self._admit(self._lazy.room(self.values) < -BROKEN_MW):
                return True
        return False

    def optimum(self) -> Floats:
        if not self.solve():
            raise no_solution(self.highs)
        return self.values

    def solve_whole(
        self, integers: Indices, start: Floats, budget: Budget
    ) -> tuple[Floats | None, Proof]:
        """Gives a copy to HiGHS's own branch and cut, with these values of the integers to beat."""
        self._admit(self._waiting)
        copy = new_highs(mip_rel_gap=0.0, mip_abs_gap=GAP, time_limit=budget.seconds_left)
        copy.passModel(self.highs.getLp())
        kinds = np.full(len(integers), highspy.HighsVarType.kInteger)
        copy.changeColsIntegrality(len(integers), integers, kinds)
        copy.setSolution(len(integers), integers.astype(np.int32), start)
        timed_out = not run(copy, Status.kTimeLimit)
        solution = copy.getSolution()
        values = np.array(solution.col_value) if solution.value_valid else None
        return values, Proof(copy.getInfo().mip_dual_bound, timed_out)

    def admit_tight_limits(self) -> bool:
        """A limit that is only just met does not alter the optimum, but can alter the next MW."""
        return self._admit(self._lazy.room(self.values) < BROKEN_MW)

    def _admit(self, wanted: Mask) -> bool:
        rows = np.flatnonzero(wanted & self._waiting)
        if len(rows):
            self.add(self._lazy.take(rows))
            self._waiting[rows] = False
        return len(rows) > 0


def _simplex(size: int) -> Highs:
    return new_highs(
        dual_feasibility_tolerance=DUAL_TOLERANCE,
        simplex_dual_edge_weight_strategy=DEVEX,
        simplex_iteration_limit=10_000 + 5 * size,  # a stall ends in a cold start, not a hang
    )
