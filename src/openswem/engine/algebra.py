"""Linear sums and constraints, so that a rule can be written as it is printed.

They read like PuLP's and cost a tenth as much to build, which is most of a small case's time.
`solving/plain.py` turns them into PuLP's own.
"""

from collections.abc import Iterable
from typing import NamedTuple

from openswem.engine.numerics import Indices, indices

AT_MOST, EQUAL, AT_LEAST = -1, 0, 1  # PuLP's numbers for the same


class Constraint(NamedTuple):
    terms: dict[int, float]  # weights by column
    sense: int
    bound: float


class Expression:
    """Never changed once made, so that sums and constraints can share its terms."""

    __slots__ = ("constant", "terms")

    def __init__(self, terms: dict[int, float], constant: float = 0.0) -> None:
        self.terms, self.constant = terms, constant

    def _plus(self, other: "Expression | float", factor: float) -> "Expression":
        if not isinstance(other, Expression):
            return Sum(self.terms, self.constant + factor * other)
        terms = self.terms.copy()
        for column, weight in other.terms.items():
            terms[column] = terms.get(column, 0.0) + factor * weight
        return Sum(terms, self.constant + factor * other.constant)

    def _held(self, sense: int, other: "Expression | float") -> Constraint:
        if not isinstance(other, Expression):
            return Constraint(self.terms, sense, other - self.constant)
        difference = self._plus(other, -1.0)
        return Constraint(difference.terms, sense, -difference.constant)

    def __add__(self, other: "Expression | float") -> "Expression":
        return self._plus(other, 1.0)

    def __sub__(self, other: "Expression | float") -> "Expression":
        return self._plus(other, -1.0)

    def __rsub__(self, other: float) -> "Expression":
        return -self + other

    def __mul__(self, factor: float) -> "Expression":
        terms = {column: factor * weight for column, weight in self.terms.items()}
        return Sum(terms, factor * self.constant)

    def __truediv__(self, divisor: float) -> "Expression":
        return self * (1 / divisor)

    def __neg__(self) -> "Expression":
        return self * -1.0

    def __le__(self, other: "Expression | float") -> Constraint:
        return self._held(AT_MOST, other)

    def __ge__(self, other: "Expression | float") -> Constraint:
        return self._held(AT_LEAST, other)

    def __eq__(self, other: "Expression | float") -> Constraint:  # type: ignore[override]
        return self._held(EQUAL, other)

    __radd__, __rmul__ = __add__, __mul__


class Sum(Expression):
    """Beside `Variable`, not above it: Python would turn `sum >= variable` round, and its dual."""

    __slots__ = ()


class Variable(Expression):
    __slots__ = ("column",)

    def __init__(self, column: int) -> None:
        self.column, self.terms, self.constant = column, {column: 1.0}, 0.0


def weighted_sum(terms: Iterable[tuple[Variable, float]]) -> Expression:
    """A sum in which no variable comes twice."""
    return Sum({variable.column: weight for variable, weight in terms})


def total(parts: Iterable[Expression]) -> Expression:
    terms: dict[int, float] = {}
    constant = 0.0
    for part in parts:
        constant += part.constant
        for column, weight in part.terms.items():
            terms[column] = terms.get(column, 0.0) + weight
    return Sum(terms, constant)


def columns(variables: Iterable[Variable]) -> Indices:
    return indices([variable.column for variable in variables])
