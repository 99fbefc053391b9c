"""Running HiGHS on a linear program, against the clock."""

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
LEAST_TIME_S = 5.0  # under any time limit, a first schedule may take this long
GAP = 1e-3  # $/h
DUAL_TOLERANCE = 1e-8  # $/MWh; at a price near zero, the cost of a loss is very small


@dataclass(frozen=True)
class Budget:
    """When to stop looking for a better schedule, and when to give up on pricing one."""

    search_deadline: float = inf
    first_schedule_deadline: float = inf  # until then, the search may go on to find one
    deadline: float = inf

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
    """How far apart, in $/h, two solvers' optima of about this cost may lie."""
    return 10 * GAP + 1e-8 * abs(cost)


def budget_for(time_limit_s: float, started: float, search_share: float) -> Budget:
    least_s = max(time_limit_s, LEAST_TIME_S)
    return Budget(
        search_deadline=started + search_share * time_limit_s,
        first_schedule_deadline=started + search_share * least_s,
        deadline=started + least_s,
    )


def new_highs(**options: float) -> Highs:
    highs: Highs = highspy.Highs()  # type: ignore[no-untyped-call]
    for option, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(option, value)
    return highs


def run_highs(highs: Highs, seconds: float, *also_accepted: Status) -> bool:
    """Whether the program was solved to optimality. Numerical trouble earns a cold start."""
    accepted = (Status.kOptimal, *also_accepted)
    highs.setOptionValue("time_limit", highs.getRunTime() + seconds)  # its clock never restarts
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


# MERGED: One HiGHS linear program, loaded in bulk and then changed in place.


BROKEN_MW = 1e-7
INDIFFERENT = 1e-7  # $/MWh
DEVEX = 1  # steepest-edge pricing would cost a solve for every row of the first basis
AT_LOW, BASIC, AT_HIGH = range(3)
_STATUSES = np.array([highspy.HighsBasisStatus(n) for n in (AT_LOW, BASIC, AT_HIGH)], dtype=object)


class Basis(NamedTuple):
    """`AT_LOW`, `BASIC` or `AT_HIGH`, for each. It sways only the time that a solve takes."""

    columns: Indices
    rows: Indices


class Model:
    """`lazy` rows are part of the program, but join the solver's copy only once they are broken.

    `columns` and `rows` mirror that copy, as reading it back is slow.
    """

    def __init__(
        self, highs: Highs, columns: Columns, rows: Rows, budget: Budget, lazy: Rows | None = None
    ) -> None:
        self.highs, self.budget = highs, budget
        self.columns = Columns(columns.cost.copy(), columns.low.copy(), columns.high.copy())
        self.rows = replace(rows, low=rows.low.copy(), high=rows.high.copy())
        self.values: Floats = np.zeros(len(columns))
        self.cost = inf
        self.curve_pieces: Indices = np.zeros(0, dtype=np.intp)
        self._solution: Any = None
        self._lazy = lazy
        self.lazy_places: Indices = np.full(len(lazy or ()), -1)  # each one's row, once admitted

    @property
    def _waiting(self) -> Mask:
        return self.lazy_places < 0

    @classmethod
    def load(
        cls, columns: Columns, rows: Rows, budget: Budget, lazy: Rows | None = None
    ) -> "Model":
        highs = new_highs(
            dual_feasibility_tolerance=DUAL_TOLERANCE,
            simplex_dual_edge_weight_strategy=DEVEX,
            # A stall ends in a cold start, not a hang.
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
    def adopt(cls, highs: Highs, budget: Budget) -> "Model":
        """A program that something else has loaded."""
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
        """For a model that is solved again and again: unscaled, it takes about half the pivots."""
        self.highs.setOptionValue("simplex_scale_strategy", 0)

    def row_duals(self) -> Floats:
        return _floats(self._solution.row_dual)

    def basic_variables(self) -> Indices:
        """In the basis's order, numbered as the columns and then the rows."""
        basic = np.asarray(self.highs.getBasicVariables()[1], dtype=np.intp)
        return np.where(basic >= 0, basic, len(self.columns) - 1 - basic)

    def levels(self) -> tuple[Floats, Floats, Floats]:
        """The value, low bound and high bound of each column, and then of each row."""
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

    def start_from(self, start: Basis) -> None:
        """Columns that it lacks start at their low bounds, and rows that it lacks are basic."""
        columns, rows = np.full(len(self.columns), AT_LOW), np.full(len(self.rows), BASIC)
        columns[: len(start.columns)], rows[: len(start.rows)] = start
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status = _STATUSES[columns].tolist(), _STATUSES[rows].tolist()
        basis.alien = (columns == BASIC).sum() != (rows != BASIC).sum()  # to be mended first
        self.highs.setBasis(basis)

    def movable_columns(self) -> Mask:
        """Those that may differ from one optimum of this solved program to another."""
        duals = np.concatenate([_floats(self._solution.col_dual), self.row_duals()])
        is_loose = np.append(self.columns.low < self.columns.high, self.rows.low < self.rows.high)
        movable, basic = is_loose & (np.abs(duals) <= INDIFFERENT), self.basic_variables()
        movable[basic] = False
        by_column, by_row = np.split(movable * uneven(len(movable)), [len(self.columns)])
        moves = self.highs.getBasisSolve(self.rows.activity(by_column) + by_row)[1]
        movable[basic] = np.abs(moves) > 1e-9
        columns: Mask = movable[: len(self.columns)]
        return columns

    def optima(self) -> tuple[Columns, Rows]:
        """This solved program without its costs, and with whatever they decided held."""
        decided, values = np.abs(_floats(self._solution.col_dual)) > INDIFFERENT, self.values
        low, high = (
            np.where(decided, values, end) for end in (self.columns.low, self.columns.high)
        )
        columns = Columns(np.zeros(len(values)), low, high)
        decided, values = np.abs(self.row_duals()) > INDIFFERENT, self.rows.activity(values)
        low, high = (np.where(decided, values, end) for end in (self.rows.low, self.rows.high))
        return columns, replace(self.rows, low=low, high=high)

    def best_of(self, columns: Columns, rows: Rows) -> "Model":
        """Solves a program made from this one's `optima`, warm from this one's solution."""
        waiting = self._lazy and self._lazy.take(np.flatnonzero(self._waiting))
        copy = Model.load(columns, rows, self.budget, waiting)
        copy.start_from(self.basis())
        copy.optimum()
        return copy

    def best_of_optima(self, costs: Floats) -> "Model":
        columns, rows = self.optima()
        columns.cost[: len(costs)] = costs
        return self.best_of(columns, rows)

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
        """Whether there is a solution that costs less than the cutoff."""
        self.highs.setOptionValue("objective_bound", cutoff)
        while run_highs(
            self.highs, self.budget.seconds, Status.kInfeasible, Status.kObjectiveBound
        ):
            self.cost = self.highs.getObjectiveValue()
            if self.cost >= cutoff:
                break
            self._solution = self.highs.getSolution()
            self.values = _floats(self._solution.col_value)
            if not self._admit(-BROKEN_MW):
                return True
        return False

    def optimum(self) -> Floats:
        if not self.solve():
            raise no_solution_error(self.highs)
        return self.values

    def solve_whole(
        self, integers: Indices, start: Floats, gap: float
    ) -> tuple[Floats | None, float, bool]:
        """Gives a copy to HiGHS's own branch and cut, with these values of the integers to beat.

        Returns the best values found, a lower bound on the cost, and whether time ran out.
        """
        self._admit(inf)
        copy = new_highs(mip_rel_gap=0.0, mip_abs_gap=gap)
        copy.passModel(self.highs.getLp())
        kinds = np.full(len(integers), highspy.HighsVarType.kInteger)
        copy.changeColsIntegrality(len(integers), integers, kinds)
        copy.setSolution(len(integers), integers.astype(np.int32), start)
        timed_out = not run_highs(copy, self.budget.search_seconds, Status.kTimeLimit)
        solution = copy.getSolution()
        values = _floats(solution.col_value) if solution.value_valid else None
        return values, copy.getInfo().mip_dual_bound, timed_out

    def admit_tight_limits(self) -> bool:
        """A limit that is only just met does not alter the optimum, but can alter the next MW."""
        return self._admit(BROKEN_MW)

    def _admit(self, least_room: float) -> bool:
        if not self._lazy:
            return False
        wanted: Mask = self._waiting & (self._lazy.room(self.values) < least_room)
        self.admit(np.flatnonzero(wanted))
        return bool(wanted.any())

    def admit(self, lazy_rows: Indices) -> None:
        if self._lazy and len(lazy_rows):
            self.lazy_places[lazy_rows] = self.add(self._lazy.take(lazy_rows))


def first_basis(program: Program, matrix: ProgramMatrix) -> Basis:
    """No block is cleared, and no limit binds."""
    defined = {number: row.defines.column for number, row in enumerate(program.rows) if row.defines}
    columns, rows = np.full(len(matrix.columns), AT_LOW), np.full(len(matrix.rows), BASIC)
    columns[list(defined.values())], rows[list(defined)] = BASIC, AT_LOW
    return Basis(columns, rows)


def uneven(count: int) -> Floats:
    """Weights that do not cancel, so that one solve finds all that any of the demands moves."""
    return 2 + np.sin(np.arange(count))


def _floats(values: list[float]) -> Floats:
    return np.fromiter(values, float, len(values))
