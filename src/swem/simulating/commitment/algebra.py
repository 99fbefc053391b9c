"""Arrays of linear expressions, and the HiGHS model that they are added to.

A day's unit commitment has tens of thousands of terms. Building them as NumPy arrays takes
milliseconds, whereas creating an object for each term would take longer than the solve.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from openswem.engine.numerics import Floats, Indices
from openswem.engine.solving.highs import Highs, new_highs


@dataclass(frozen=True)
class Linear:
    """An array of linear expressions, which broadcasts like a NumPy array.

    The last axis of `columns` and `weights` holds the terms of each expression.
    """

    columns: Indices
    weights: Floats
    constant: Floats

    __array_ufunc__ = None  # so that NumPy leaves `array * expression` to this class

    @classmethod
    def of(cls, value: "Linear | ArrayLike") -> "Linear":
        if isinstance(value, Linear):
            return value
        constant = np.asarray(value, dtype=float)
        none = (*constant.shape, 0)
        return cls(np.zeros(none, dtype=np.intp), np.zeros(none), constant)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    def broadcast_to(self, shape: tuple[int, ...]) -> "Linear":
        terms = (*shape, self.columns.shape[-1])
        return Linear(
            np.broadcast_to(self.columns, terms),
            np.broadcast_to(self.weights, terms),
            np.broadcast_to(self.constant, shape),
        )

    def __getitem__(self, key: Any) -> "Linear":
        return Linear(self.columns[key], self.weights[key], self.constant[key])

    def __add__(self, other: "Linear | ArrayLike") -> "Linear":
        other = Linear.of(other)
        shape = np.broadcast_shapes(self.shape, other.shape)
        left, right = self.broadcast_to(shape), other.broadcast_to(shape)
        return Linear(
            np.concatenate([left.columns, right.columns], axis=-1),
            np.concatenate([left.weights, right.weights], axis=-1),
            left.constant + right.constant,
        )

    def __mul__(self, factor: ArrayLike) -> "Linear":
        by = np.asarray(factor, dtype=float)
        whole = self.broadcast_to(np.broadcast_shapes(self.shape, by.shape))
        return Linear(whole.columns, whole.weights * by[..., None], whole.constant * by)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: "Linear | ArrayLike") -> "Linear":
        return self + Linear.of(other) * -1

    def __rsub__(self, other: ArrayLike) -> "Linear":
        return self * -1 + other

    def sum(self, axis: int) -> "Linear":
        constant = self.constant.sum(axis)
        terms = (*constant.shape, self.shape[axis] * self.columns.shape[-1])
        columns, weights = (np.moveaxis(each, axis, -2) for each in (self.columns, self.weights))
        return Linear(columns.reshape(terms), weights.reshape(terms), constant)

    def previous_step(self, first: ArrayLike) -> "Linear":
        """Return each facility's value in the previous step, using `first` for the first step."""
        steps = self.shape[1]
        is_first = np.arange(steps) == 0
        shifted: Linear = self[:, np.maximum(np.arange(steps) - 1, 0)] * ~is_first
        first_values: Floats = np.asarray(first, dtype=float)[:, None] * is_first
        return shifted + first_values

    def value(self, solution: Floats) -> Floats:
        """Evaluate the expressions at a solution."""
        found: Floats = (solution[self.columns] * self.weights).sum(axis=-1) + self.constant
        return found


def stack(parts: list[Linear]) -> Linear:
    """Concatenate arrays of expressions along their first axis."""
    terms = max(part.columns.shape[-1] for part in parts)

    def padded(values: Any) -> Any:
        return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, terms - values.shape[-1])])

    return Linear(
        np.concatenate([padded(part.columns) for part in parts]),
        np.concatenate([padded(part.weights) for part in parts]),
        np.concatenate([part.constant for part in parts]),
    )


class Model:
    """A minimisation LP in HiGHS, to which rows and columns can be added after a solve."""

    def __init__(self) -> None:
        self.highs: Highs = new_highs()
        self.highs.setOptionValue("presolve", "off")  # on this LP it costs more than it saves
        self._costs: list[tuple[Linear, Floats]] = []
        self._penalties: list[tuple[Linear, Floats]] = []
        self.variables((), high=0)  # absent variables point at this column, with a weight of 0

    def variables(
        self,
        shape: tuple[int, ...],
        *,
        low: ArrayLike = 0.0,
        high: ArrayLike = np.inf,
        cost: ArrayLike = 0.0,
        where: ArrayLike = True,
        is_slack: bool = False,
    ) -> Linear:
        """Add an array of variables, with the constant 0 wherever `where` is false."""
        exists = np.broadcast_to(np.asarray(where, dtype=bool), shape)
        lows, highs, costs = (
            np.broadcast_to(np.asarray(each, dtype=float), shape)[exists]
            for each in (low, high, cost)
        )
        first, count = self.highs.getNumCol(), len(costs)
        none = np.zeros(0, dtype=np.int32)
        self.highs.addCols(count, costs, lows, highs, 0, np.zeros(count, np.int32), none, none)
        columns = np.zeros(shape, dtype=np.intp)
        columns[exists] = np.arange(first, first + count)
        added = Linear(columns[..., None], exists[..., None].astype(float), np.zeros(shape))
        if costs.any():
            (self._penalties if is_slack else self._costs).append((added, np.asarray(cost)))
        return added

    def slack(self, shape: tuple[int, ...], penalty: ArrayLike, where: ArrayLike = True) -> Linear:
        """Add slack variables, whose penalty is not counted as a cost."""
        return self.variables(shape, cost=penalty, where=where, is_slack=True)

    def penalties(self, solution: Floats) -> float:
        """Return the total penalty that a solution pays for its slack variables."""
        return float(sum((each.value(solution) * cost).sum() for each, cost in self._penalties))

    def costs_by_step(self, solution: Floats) -> Floats:
        """Return a solution's cost in each step, excluding penalties.

        Every array of variables that has a cost must have the steps as its second axis.
        """
        paid = [np.moveaxis(each.value(solution) * cost, 1, 0) for each, cost in self._costs]
        total: Floats = np.sum([each.reshape(len(each), -1).sum(axis=1) for each in paid], axis=0)
        return total

    def require(
        self,
        expression: Linear,
        *,
        low: ArrayLike = -np.inf,
        high: ArrayLike = np.inf,
        where: ArrayLike = True,
    ) -> Indices:
        """Add a constraint for each expression where `where` is true.

        Return the row number of each, or -1 where no row was added.
        """
        from scipy.sparse import coo_array  # slow to import, and most markets have no plan

        shape = expression.shape
        wanted = np.broadcast_to(np.asarray(where, dtype=bool), shape)
        chosen = expression[wanted]
        lows, highs = (
            np.broadcast_to(np.asarray(each, dtype=float), shape)[wanted] - chosen.constant
            for each in (low, high)
        )
        first, count = self.highs.getNumRow(), len(lows)
        rows, terms = np.nonzero(np.abs(chosen.weights) > 1e-9)
        entries = chosen.weights[rows, terms], (rows, chosen.columns[rows, terms])
        matrix = coo_array(entries, shape=(count, self.highs.getNumCol())).tocsr()
        matrix.eliminate_zeros()
        self.highs.addRows(
            count, lows, highs, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )
        numbers = np.full(shape, -1, dtype=np.intp)
        numbers[wanted] = np.arange(first, first + count)
        return numbers
