"""One HiGHS linear program, loaded in bulk and then changed in place."""

from math import inf

import highspy
import numpy as np

from openswem.engine.grid import Floats, Indices, Mask
from openswem.engine.solving.highs import DUAL_TOLERANCE, Highs, Status, run
from openswem.engine.solving.matrix import Columns, Rows

BROKEN_MW = 1e-7
OPTIONS = {
    "output_flag": False,
    "dual_feasibility_tolerance": DUAL_TOLERANCE,
    "simplex_dual_edge_weight_strategy": 1,  # Devex: steepest edge costs a solve a row to start
}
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

    def __init__(self, columns: Columns, rows: Rows, lazy: Rows, constant_cost: float) -> None:
        self.highs: Highs = highspy.Highs()  # type: ignore[no-untyped-call]
        for option, value in OPTIONS.items():
            self.highs.setOptionValue(option, value)
        matrix = rows.matrix
        self.highs.passModel(
            len(columns), len(rows), matrix.nnz,
            int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), constant_cost,
            columns.cost, columns.low, columns.high, rows.low, rows.high,
            matrix.indptr, matrix.indices, matrix.data, np.zeros(len(columns), dtype=np.int32),
        )  # fmt: skip
        self.values: Floats = np.zeros(len(columns))
        self.cost = inf
        self._lazy = lazy
        self._waiting = np.ones(len(lazy), dtype=bool)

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

    def release(self, rows: list[int]) -> None:
        """Makes rows unlimited, which unlike deleting them keeps the numbering and the basis."""
        free = np.full(len(rows), inf)
        self.highs.changeRowsBounds(len(rows), np.array(rows, dtype=np.int32), -free, free)

    def bound(self, columns: Indices, low: Floats, high: Floats) -> None:
        self.highs.changeColsBounds(len(columns), columns, low, high)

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

    def admit_tight_limits(self) -> bool:
        """A limit that is only just met does not alter the optimum, but can alter the next MW."""
        is_limit = self._lazy.low < self._lazy.high
        return self._admit(is_limit & (self._lazy.room(self.values) < BROKEN_MW))

    def admit_all(self) -> None:
        self._admit(self._waiting)

    def _admit(self, wanted: Mask) -> bool:
        rows = np.flatnonzero(wanted & self._waiting)
        if len(rows):
            self.add(self._lazy.take(rows))
            self._waiting[rows] = False
        return len(rows) > 0
