"""Linear expressions and constraints, so that a rule can be coded as it is printed.

They are written like PuLP's, but cost a tenth as much to build, and building takes most of a small
case's time. `solving/pulp_interface.py` converts them to PuLP's own.
"""

from collections.abc import Iterable
from typing import NamedTuple

from openswem.engine.numerics import Indices, indices

AT_MOST, EQUAL, AT_LEAST = -1, 0, 1  # constraint senses, numbered as in PuLP


class Constraint(NamedTuple):
    """A linear constraint: the weighted sum of `terms` is at most, equal to or at least `bound`."""

    terms: dict[int, float]  # coefficients by column
    sense: int
    bound: float


class Expression:
    """A linear expression. It is immutable, so that sums and constraints can share its terms."""

    __slots__ = ("constant", "terms")

    def __init__(self, terms: dict[int, float], constant: float = 0.0) -> None:
        self.terms, self.constant = terms, constant

    def _add_scaled(self, other: "Expression | float", factor: float) -> "Expression":
        if not isinstance(other, Expression):
            return Sum(self.terms, self.constant + factor * other)
        terms = self.terms.copy()
        for column, weight in other.terms.items():
            terms[column] = terms.get(column, 0.0) + factor * weight
        return Sum(terms, self.constant + factor * other.constant)

    def _compare(self, sense: int, other: "Expression | float") -> Constraint:
        if not isinstance(other, Expression):
            return Constraint(self.terms, sense, other - self.constant)
        difference = self._add_scaled(other, -1.0)
        return Constraint(difference.terms, sense, -difference.constant)

    def __add__(self, other: "Expression | float") -> "Expression":
        return self._add_scaled(other, 1.0)

    def __sub__(self, other: "Expression | float") -> "Expression":
        return self._add_scaled(other, -1.0)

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
        return self._compare(AT_MOST, other)

    def __ge__(self, other: "Expression | float") -> Constraint:
        return self._compare(AT_LEAST, other)

    def __eq__(self, other: "Expression | float") -> Constraint:  # type: ignore[override]
        return self._compare(EQUAL, other)

    __radd__, __rmul__ = __add__, __mul__


class Sum(Expression):
    """The result of arithmetic on expressions.

    `Variable` must not be a subclass of this class. Python would then evaluate `sum >= variable` as
    `variable <= sum`, which flips the sign of the constraint's dual.
    """

    __slots__ = ()


class Variable(Expression):
    __slots__ = ("column",)

    def __init__(self, column: int) -> None:
        self.column, self.terms, self.constant = column, {column: 1.0}, 0.0


def weighted_sum(terms: Iterable[tuple[Variable, float]]) -> Expression:
    """Return the sum of (variable, coefficient) pairs. No variable may appear twice."""
    return Sum({variable.column: weight for variable, weight in terms})


def total(parts: Iterable[Expression]) -> Expression:
    """Return the sum of expressions, in linear time."""
    terms: dict[int, float] = {}
    constant = 0.0
    for part in parts:
        constant += part.constant
        for column, weight in part.terms.items():
            terms[column] = terms.get(column, 0.0) + weight
    return Sum(terms, constant)


def columns(variables: Iterable[Variable]) -> Indices:
    """Return the column number of each variable."""
    return indices([variable.column for variable in variables])
