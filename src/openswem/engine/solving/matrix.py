"""Linear programs as arrays, which HiGHS loads in one call."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from openswem.engine.algebra import AT_LEAST, AT_MOST, EQUAL
from openswem.engine.grid import Floats, Indices
from openswem.engine.program import Program


@dataclass(frozen=True)
class Columns:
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

    @staticmethod
    def join(*parts: "Columns") -> "Columns":
        return Columns(
            np.concatenate([part.cost for part in parts]),
            np.concatenate([part.low for part in parts]),
            np.concatenate([part.high for part in parts]),
        )


@dataclass(frozen=True)
class Rows:
    matrix: csr_array
    low: Floats
    high: Floats

    def __len__(self) -> int:
        return len(self.low)

    @staticmethod
    def none() -> "Rows":
        return Rows(csr_array((0, 0)), np.zeros(0), np.zeros(0))

    @staticmethod
    def stack(width: int, *parts: "Rows") -> "Rows":
        """Narrower parts have no entries in the last columns."""
        lengths = np.concatenate([[0], *(np.diff(part.matrix.indptr) for part in parts)])
        data = np.concatenate([part.matrix.data for part in parts])
        indices = np.concatenate([part.matrix.indices for part in parts])
        return Rows(
            csr_array((data, indices, lengths.cumsum()), shape=(len(lengths) - 1, width)),
            np.concatenate([part.low for part in parts]),
            np.concatenate([part.high for part in parts]),
        )

    def take(self, rows: Indices) -> "Rows":
        return Rows(self.matrix[rows], self.low[rows], self.high[rows])

    def room(self, values: Floats) -> Floats:
        """How far each row is from its nearer bound; negative if it is broken."""
        activity = self.matrix @ values[: self.matrix.shape[1]]
        room: Floats = np.minimum(activity - self.low, self.high - activity)
        return room


class ProgramMatrix:
    """A program's variables, then a penalised slack for each way in which a row may give."""

    def __init__(self, program: Program) -> None:
        self.variable_count = len(program.costs)
        self.slack: dict[int, int] = {}  # a row's last slack column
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
        matrix = csr_array(
            (np.array(coefficients, dtype=float), indices, starts),
            shape=(len(program.rows), len(self.columns)),
        )
        matrix.eliminate_zeros()
        bound = np.array([row.constraint.bound for row in program.rows], dtype=float)
        sense = np.array([row.constraint.sense for row in program.rows])
        self.rows = Rows(
            matrix,
            np.where(sense == AT_MOST, -np.inf, bound),
            np.where(sense == AT_LEAST, np.inf, bound),
        )

    def violation_mw(self, values: Floats) -> Floats:
        """How far each row is broken by the program's own variables."""
        without_slack = np.zeros(len(self.columns))
        without_slack[: self.variable_count] = values[: self.variable_count]
        return np.maximum(-self.rows.room(without_slack), 0.0)


def slack_signs(sense: int) -> tuple[int, ...]:
    """The coefficients of the slacks that let a constraint give way."""
    return (1, -1) if sense == EQUAL else (sense,)
