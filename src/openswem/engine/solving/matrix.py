"""The columns and sparse rows of an LP as arrays, which HiGHS can load in one call.

`ProgramMatrix` converts a `Program` to this form, and adds the violation variables of D.21.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from openswem.engine.algebra import AT_LEAST, AT_MOST, EQUAL
from openswem.engine.grid import Grid
from openswem.engine.numerics import Floats, Indices
from openswem.engine.program import Program


@dataclass(frozen=True)
class Columns:
    """The costs, lower bounds and upper bounds of an LP's variables."""

    cost: Floats
    low: Floats
    high: Floats

    def __len__(self) -> int:
        return len(self.cost)

    @staticmethod
    def of(
        count: int,
        cost: Floats | float = 0.0,
        low: Floats | float = 0.0,
        high: Floats | float = np.inf,
    ) -> "Columns":
        return Columns(*(np.full(count, value, dtype=float) for value in (cost, low, high)))

    def first(self, count: int) -> "Columns":
        return Columns(self.cost[:count], self.low[:count], self.high[:count])

    @staticmethod
    def join(*parts: "Columns") -> "Columns":
        return Columns(
            np.concatenate([part.cost for part in parts]),
            np.concatenate([part.low for part in parts]),
            np.concatenate([part.high for part in parts]),
        )


@dataclass(frozen=True)
class Rows:
    """An LP's constraints and their bounds, in compressed sparse row (CSR) form.

    SciPy's sparse arrays are not used, because they take longer to construct than a small case
    takes to solve.
    """

    starts: Indices  # where each row's entries begin, and then where the last ends
    columns: Indices  # each entry's column
    weights: Floats  # each entry's coefficient
    low: Floats
    high: Floats

    def __len__(self) -> int:
        return len(self.low)

    @staticmethod
    def of(rows: Indices, columns: Indices, weights: Floats, low: Floats, high: Floats) -> "Rows":
        """Build rows from (row, column, coefficient) entries in any order, with no duplicates."""
        kept = np.flatnonzero(weights)
        order = kept[np.argsort(rows[kept], kind="stable")]
        starts = np.searchsorted(rows[order], np.arange(len(low) + 1))
        return Rows(starts, columns[order], weights[order], low, high)

    @staticmethod
    def dense(weights: Floats, columns: Indices, low: Floats, high: Floats) -> "Rows":
        rows, places = np.nonzero(weights)
        starts = np.searchsorted(rows, np.arange(len(low) + 1))
        return Rows(starts, columns[places], weights[rows, places], low, high)

    @staticmethod
    def stack(*parts: "Rows") -> "Rows":
        before = accumulate((len(part.columns) for part in parts), initial=0)
        ends = (part.starts[1:] + count for part, count in zip(parts, before, strict=False))
        return Rows(
            np.concatenate([[0], *ends]),
            np.concatenate([part.columns for part in parts]),
            np.concatenate([part.weights for part in parts]),
            np.concatenate([part.low for part in parts]),
            np.concatenate([part.high for part in parts]),
        )

    @cached_property
    def entry_rows(self) -> Indices:
        return np.arange(len(self)).repeat(self.starts[1:] - self.starts[:-1])

    def first(self, count: int) -> "Rows":
        return self.take(np.arange(count))

    def take(self, rows: Indices) -> "Rows":
        lengths = self.starts[rows + 1] - self.starts[rows]
        starts = np.concatenate([[0], lengths.cumsum()])
        kept = np.arange(starts[-1]) + (self.starts[rows] - starts[:-1]).repeat(lengths)
        return Rows(starts, self.columns[kept], self.weights[kept], self.low[rows], self.high[rows])

    def activity(self, values: Floats) -> Floats:
        """Return each row's left-hand side at these values of the columns."""
        return _sums(self.entry_rows, self.weights * values[self.columns], len(self))

    def transpose_times(self, duals: Floats, width: int) -> Floats:
        """Return, for each of `width` columns, the sum of its coefficients times these duals."""
        return _sums(self.columns, self.weights * duals[self.entry_rows], width)

    def slack_mw(self, values: Floats) -> Floats:
        """Return each row's distance from its nearer bound, which is negative if it is violated."""
        activity = self.activity(values)
        return np.minimum(activity - self.low, self.high - activity)


def _sums(places: Indices, amounts: Floats, count: int) -> Floats:
    return np.bincount(places, amounts, count).astype(float, copy=False)


class ProgramMatrix:
    """A `Program` as arrays: its variables, then a violation variable per side of a soft row."""

    def __init__(self, program: Program) -> None:
        self.variable_count = len(program.costs)
        # For each soft row, the column of its violation variable. An equation has two, and this is
        # the second.
        self.slack: dict[int, int] = {}
        indices: list[int] = []
        coefficients: list[float] = []
        penalties: list[float] = []
        starts = [0]
        for number, row in enumerate(program.rows):
            terms = row.constraint.terms
            indices += terms
            coefficients += terms.values()
            if row.violation:
                for sign in slack_signs(row.constraint.sense):
                    self.slack[number] = self.variable_count + len(penalties)
                    indices.append(self.slack[number])
                    coefficients.append(sign)
                    penalties.append(program.penalties[row.violation])
            starts.append(len(indices))

        self.columns = Columns(
            np.array(program.costs + penalties, dtype=float),
            np.array(program.low + [0.0] * len(penalties), dtype=float),
            np.array(program.high + [np.inf] * len(penalties), dtype=float),
        )
        bound = np.array([row.constraint.bound for row in program.rows], dtype=float)
        sense = np.array([row.constraint.sense for row in program.rows])
        self.rows = Rows(
            np.array(starts, dtype=np.intp),
            np.array(indices, dtype=np.intp),
            np.array(coefficients, dtype=float),
            np.where(sense == AT_MOST, -np.inf, bound),
            np.where(sense == AT_LEAST, np.inf, bound),
        )

    def violation_mw(self, values: Floats) -> Floats:
        """Return how far each row is violated when the violation variables are left out."""
        without_slack = np.zeros(len(self.columns))
        without_slack[: self.variable_count] = values[: self.variable_count]
        return np.maximum(-self.rows.slack_mw(without_slack), 0.0)


def slack_signs(sense: int) -> tuple[int, ...]:
    """Return the coefficients of the slack variables that make a constraint soft."""
    return (1, -1) if sense == EQUAL else (sense,)


def injections(program: Program, grid: Grid) -> tuple[Indices, Indices, Floats]:
    """Return the node, column and sign of each variable that injects power into the network."""
    entries = [
        (grid.node_number[node], variable.column, sign)
        for node, terms in program.injections.items()
        for variable, sign in terms
    ]
    nodes, columns, signs = np.array(entries, dtype=np.intp).reshape(-1, 3).T
    return nodes, columns, signs.astype(float)
