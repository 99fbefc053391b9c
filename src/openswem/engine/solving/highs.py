"""The interface to the HiGHS solver: time limits, tolerances and a warm-started LP.

`HighsLP` loads an LP in one call and then modifies it in place, so that each solve starts from the
last basis. It also supports lazy constraints, and optimisation over the optimal face, which is how
the engine chooses among equal optima.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf
from time import monotonic
from typing import Any, NamedTuple, TypeAlias

import highspy
import numpy as np

from openswem.engine.numerics import Floats, Indices, Mask
from openswem.engine.program import Program
from openswem.engine.solving.matrix import Columns, ProgramMatrix, Rows
from openswem.faults import CannotProceed

Highs: TypeAlias = Any  # highspy's type stubs leave out much of the class
Status = highspy.HighsModelStatus
# Under a shorter time limit, the fast path may still take this long to find and price a first
# schedule.
MIN_TIME_S = 5.0
MIP_GAP = 1e-3  # the absolute optimality gap, in $/h
DUAL_TOLERANCE = 1e-8  # $/MWh; at a price near zero, the cost of a loss is very small

FEASIBILITY_TOLERANCE_MW = 1e-7
ZERO_DUAL = 1e-7  # $/MWh
DEVEX = 1  # steepest-edge pricing would cost a solve for each row of the first basis
AT_LOW, BASIC, AT_HIGH = range(3)
_STATUSES = np.array([highspy.HighsBasisStatus(n) for n in (AT_LOW, BASIC, AT_HIGH)], dtype=object)


@dataclass(frozen=True)
class TimeBudget:
    """The deadlines of one clearing, on the `monotonic` clock."""

    search_deadline: float = inf  # stop looking for a better schedule
    first_schedule_deadline: float = inf  # stop looking even for a first schedule
    deadline: float = inf  # give up on pricing the schedule

    @property
    def search_seconds(self) -> float:
        return max(self.search_deadline - monotonic(), 0.0)

    def may_search(self, *, has_schedule: bool) -> bool:
        return monotonic() < (
            self.search_deadline if has_schedule else self.first_schedule_deadline
        )

    @property
    def seconds(self) -> float:
        return max(self.deadline - monotonic(), 0.0)


def cost_tolerance(cost: float) -> float:
    """Return how far apart, in $/h, two solvers' optima of about this cost may be."""
    return 10 * MIP_GAP + 1e-8 * abs(cost)


def make_budget(time_limit_s: float, started: float, search_share: float) -> TimeBudget:
    allowed_s = max(time_limit_s, MIN_TIME_S)
    return TimeBudget(
        search_deadline=started + search_share * time_limit_s,
        first_schedule_deadline=started + search_share * allowed_s,
        deadline=started + allowed_s,
    )


def new_highs(**options: float) -> Highs:
    highs: Highs = highspy.Highs()  # type: ignore[no-untyped-call]
    for option, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(option, value)
    return highs


def run_highs(highs: Highs, seconds: float, *also_accepted: Status) -> bool:
    """Solve, and return whether the optimum was found. After numerical trouble, retry from cold.

    Raises `CannotProceed` if the status is neither optimal nor among `also_accepted`.
    """
    accepted = (Status.kOptimal, *also_accepted)
    highs.setOptionValue("time_limit", highs.getRunTime() + seconds)  # HiGHS's clock never restarts
    highs.run()
    if highs.getModelStatus() not in (*accepted, Status.kTimeLimit):
        highs.clearSolver()
        highs.run()
    status = highs.getModelStatus()
    if status not in accepted:
        raise no_solution_error(highs)
    return bool(status == Status.kOptimal)


def no_solution_error(highs: Highs) -> CannotProceed:
    if highs.getModelStatus() == Status.kTimeLimit:
        return CannotProceed("no schedule was found and priced within the time limit")
    reason = highs.modelStatusToString(highs.getModelStatus())
    return CannotProceed(
        f"the solver found no schedule ({reason}); "
        "look for quantities, prices or reactances of very different sizes"
    )


class Basis(NamedTuple):
    """A simplex basis: `AT_LOW`, `BASIC` or `AT_HIGH` for each column and each row."""

    columns: Indices
    rows: Indices


class HighsLP:
    """An LP held in HiGHS, which is modified in place and solved from its last basis.

    The `lazy` rows are part of the LP, but the solver gets them only once they are needed.
    `columns` and `rows` mirror the solver's copy, because reading that back is slow.
    """

    def __init__(
        self,
        highs: Highs,
        columns: Columns,
        rows: Rows,
        budget: TimeBudget,
        lazy: Rows | None = None,
    ) -> None:
        self.highs, self.budget = highs, budget
        self.columns = Columns(columns.cost.copy(), columns.low.copy(), columns.high.copy())
        self.rows = replace(rows, low=rows.low.copy(), high=rows.high.copy())
        self.values: Floats = np.zeros(len(columns))
        self.cost = inf
        self.quadratic_pieces: Indices = np.zeros(0, dtype=np.intp)
        self._solution: Any = None
        self._lazy = lazy
        self.lazy_row_numbers: Indices = np.full(len(lazy or ()), -1)  # -1 until the row is added

    @property
    def _is_pending(self) -> Mask:
        return self.lazy_row_numbers < 0

    @classmethod
    def load(
        cls, columns: Columns, rows: Rows, budget: TimeBudget, lazy: Rows | None = None
    ) -> "HighsLP":
        highs = new_highs(
            dual_feasibility_tolerance=DUAL_TOLERANCE,
            simplex_dual_edge_weight_strategy=DEVEX,
            # If the simplex method stalls, this limit triggers a cold start instead of a hang.
            simplex_iteration_limit=10_000 + 5 * (len(columns) + len(rows) + len(lazy or ())),
            small_matrix_value=1e-12,
        )
        sizes = len(columns), len(rows), len(rows.columns)
        form = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0
        bounds = columns.low, columns.high, rows.low, rows.high
        matrix = rows.starts, rows.columns, rows.weights
        continuous = np.zeros(len(columns), dtype=np.int32)
        highs.passModel(*sizes, *form, columns.cost, *bounds, *matrix, continuous)
        return cls(highs, columns, rows, budget, lazy)

    @classmethod
    def adopt(cls, highs: Highs, budget: TimeBudget) -> "HighsLP":
        """Wrap an LP that is already loaded in HiGHS, such as one that PuLP built."""
        lp = highs.getLp()
        matrix = lp.a_matrix_
        columns = Columns(*map(np.array, (lp.col_cost_, lp.col_lower_, lp.col_upper_)))
        major = np.arange(len(matrix.start_) - 1).repeat(np.diff(matrix.start_))
        minor = np.array(matrix.index_, dtype=np.intp)
        places = (
            (major, minor) if matrix.format_ == highspy.MatrixFormat.kRowwise else (minor, major)
        )
        rows = Rows.of(*places, *map(np.array, (matrix.value_, lp.row_lower_, lp.row_upper_)))
        return cls(highs, columns, rows, budget)

    def skip_scaling(self) -> None:
        """Turn off scaling. For an LP that is solved many times, this about halves the pivots."""
        self.highs.setOptionValue("simplex_scale_strategy", 0)

    def row_duals(self) -> Floats:
        return _floats(self._solution.row_dual)

    def basic_variables(self) -> Indices:
        """Return the basic variables in basis order, numbering the columns and then the rows."""
        basic = np.asarray(self.highs.getBasicVariables()[1], dtype=np.intp)
        return np.where(basic >= 0, basic, len(self.columns) - 1 - basic)

    def levels(self) -> tuple[Floats, Floats, Floats]:
        """Return the value, lower bound and upper bound of each column and then of each row."""
        return (
            np.concatenate([self.values, self.rows.activity(self.values)]),
            np.concatenate([self.columns.low, self.rows.low]),
            np.concatenate([self.columns.high, self.rows.high]),
        )

    def basis(self) -> Basis:
        values, low, high = self.levels()
        status = np.where(high - values < values - low, AT_HIGH, AT_LOW)
        status[self.basic_variables()] = BASIC
        return Basis(status[: len(self.columns)], status[len(self.columns) :])

    def warm_start(self, start: Basis) -> None:
        """Set the starting basis. Extra columns start at their lower bounds; extra rows, basic."""
        columns, rows = np.full(len(self.columns), AT_LOW), np.full(len(self.rows), BASIC)
        columns[: len(start.columns)], rows[: len(start.rows)] = start
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status = _STATUSES[columns].tolist(), _STATUSES[rows].tolist()
        # If the number of basic variables is wrong, ask HiGHS to repair the basis.
        basis.alien = (columns == BASIC).sum() != (rows != BASIC).sum()
        self.highs.setBasis(basis)

    def nonunique_columns(self) -> Mask:
        """Return which columns may take different values at other optima of this solved LP."""
        duals = np.concatenate([_floats(self._solution.col_dual), self.row_duals()])
        has_range = np.append(self.columns.low < self.columns.high, self.rows.low < self.rows.high)
        can_vary, basic = has_range & (np.abs(duals) <= ZERO_DUAL), self.basic_variables()
        can_vary[basic] = False
        by_column, by_row = np.split(can_vary * generic_weights(len(can_vary)), [len(self.columns)])
        moves = self.highs.getBasisSolve(self.rows.activity(by_column) + by_row)[1]
        can_vary[basic] = np.abs(moves) > 1e-9
        columns: Mask = can_vary[: len(self.columns)]
        return columns

    def optimal_face(self) -> tuple[Columns, Rows]:
        """Return the set of optima of this solved LP, as an LP with no costs.

        By complementary slackness, that fixes each column and row whose dual is not zero.
        """
        is_fixed, values = np.abs(_floats(self._solution.col_dual)) > ZERO_DUAL, self.values
        low, high = (
            np.where(is_fixed, values, end) for end in (self.columns.low, self.columns.high)
        )
        columns = Columns(np.zeros(len(values)), low, high)
        is_fixed, values = np.abs(self.row_duals()) > ZERO_DUAL, self.rows.activity(values)
        low, high = (np.where(is_fixed, values, end) for end in (self.rows.low, self.rows.high))
        return columns, replace(self.rows, low=low, high=high)

    def solve_on_face(self, columns: Columns, rows: Rows) -> "HighsLP":
        """Solve a new LP that was derived from `optimal_face`, starting from this LP's basis."""
        pending = self._lazy and self._lazy.take(np.flatnonzero(self._is_pending))
        copy = HighsLP.load(columns, rows, self.budget, pending)
        copy.warm_start(self.basis())
        copy.optimum()
        return copy

    def minimise_on_optimal_face(self, costs: Floats) -> "HighsLP":
        """Return a solved LP that minimises a secondary objective over this LP's optima."""
        columns, rows = self.optimal_face()
        columns.cost[: len(costs)] = costs
        return self.solve_on_face(columns, rows)

    def add(self, rows: Rows) -> range:
        first, self.rows = len(self.rows), Rows.stack(self.rows, rows)
        matrix = rows.starts, rows.columns, rows.weights
        self.highs.addRows(len(rows), rows.low, rows.high, len(rows.columns), *matrix)
        return range(first, len(self.rows))

    def bound_columns(self, columns: Indices, low: Floats, high: Floats) -> None:
        self.columns.low[columns], self.columns.high[columns] = low, high
        self.highs.changeColsBounds(len(columns), columns, low, high)

    def cost_columns(self, columns: Indices, cost: Floats) -> None:
        self.columns.cost[columns] = cost
        self.highs.changeColsCost(len(columns), columns, cost)

    def bound_rows(self, rows: Sequence[int] | Indices, low: Floats, high: Floats) -> None:
        numbers = np.asarray(rows, dtype=np.int32)
        self.rows.low[numbers], self.rows.high[numbers] = low, high
        self.highs.changeRowsBounds(len(numbers), numbers, low, high)

    def solve(self, cutoff: float = inf) -> bool:
        """Solve, adding violated lazy rows. Return False if infeasible or not below the cutoff."""
        self.highs.setOptionValue("objective_bound", cutoff)
        while run_highs(
            self.highs, self.budget.seconds, Status.kInfeasible, Status.kObjectiveBound
        ):
            self.cost = self.highs.getObjectiveValue()
            if self.cost >= cutoff:
                break
            self._solution = self.highs.getSolution()
            self.values = _floats(self._solution.col_value)
            if not self._add_lazy_rows_below(-FEASIBILITY_TOLERANCE_MW):
                return True
        return False

    def optimum(self) -> Floats:
        """Solve and return the optimal values, or raise `CannotProceed` if there are none."""
        if not self.solve():
            raise no_solution_error(self.highs)
        return self.values

    def solve_milp(
        self, integers: Indices, start: Floats, gap: float
    ) -> tuple[Floats | None, float, bool]:
        """Solve a copy with HiGHS's own branch and cut, using `start` as the incumbent.

        Returns the best values found, a lower bound on the cost, and whether time ran out.
        """
        self._add_lazy_rows_below(inf)
        copy = new_highs(mip_rel_gap=0.0, mip_abs_gap=gap)
        copy.passModel(self.highs.getLp())
        kinds = np.full(len(integers), highspy.HighsVarType.kInteger)
        copy.changeColsIntegrality(len(integers), integers, kinds)
        copy.setSolution(len(integers), integers.astype(np.int32), start)
        timed_out = not run_highs(copy, self.budget.search_seconds, Status.kTimeLimit)
        solution = copy.getSolution()
        values = _floats(solution.col_value) if solution.value_valid else None
        return values, copy.getInfo().mip_dual_bound, timed_out

    def add_tight_lazy_rows(self) -> bool:
        """Add the lazy rows that have no slack, and return whether there were any.

        Such a row does not change the optimum, but it can change the marginal price.
        """
        return self._add_lazy_rows_below(FEASIBILITY_TOLERANCE_MW)

    def _add_lazy_rows_below(self, min_slack: float) -> bool:
        if not self._lazy:
            return False
        wanted: Mask = self._is_pending & (self._lazy.slack_mw(self.values) < min_slack)
        self.add_lazy_rows(np.flatnonzero(wanted))
        return bool(wanted.any())

    def add_lazy_rows(self, lazy_rows: Indices) -> None:
        if self._lazy and len(lazy_rows):
            self.lazy_row_numbers[lazy_rows] = self.add(self._lazy.take(lazy_rows))


def crash_basis(program: Program, matrix: ProgramMatrix) -> Basis:
    """Return a starting basis in which no block is cleared and no limit binds."""
    defined = {number: row.defines.column for number, row in enumerate(program.rows) if row.defines}
    columns, rows = np.full(len(matrix.columns), AT_LOW), np.full(len(matrix.rows), BASIC)
    columns[list(defined.values())], rows[list(defined)] = BASIC, AT_LOW
    return Basis(columns, rows)


def generic_weights(count: int) -> Floats:
    """Return fixed, unequal weights that are very unlikely to cancel in a sum.

    One basis solve with such a combination of directions finds every variable that any of them
    moves.
    """
    return 2 + np.sin(np.arange(count))


def _floats(values: list[float]) -> Floats:
    return np.fromiter(values, float, len(values))
