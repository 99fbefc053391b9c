"""One solve of the program, before any post-processing."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from openswem.engine.algebra import Variable
from openswem.engine.case import Case
from openswem.engine.grid import Grid
from openswem.engine.numerics import Floats
from openswem.engine.program import Program
from openswem.engine.solving.highs import Budget
from openswem.engine.solving.marginal_costs import Duals
from openswem.engine.solving.matrix import ProgramMatrix


@dataclass(frozen=True)
class Proof:
    """How the search ended."""

    lower_bound: float
    timed_out: bool = False


class Schedule(NamedTuple):
    values: Floats  # of the facilities' columns
    flow_mw: Floats
    loss_mw: Floats
    deficit_mw: Floats
    last_resort_mw: Floats  # the part of the deficit that is beyond what the node buys
    excess_mw: Floats


class Prices(NamedTuple):
    rows: Duals  # the facilities'
    nodes: Duals
    flow_value: Floats  # the saving from one more MW of forward flow, were it free of loss


@dataclass(frozen=True)
class Solution:
    program: Program
    matrix: ProgramMatrix
    grid: Grid
    cost: float
    proof: Proof
    schedule: Schedule
    find_prices: Callable[[], Prices]  # put off, as D.22 prices only its last solve
    memory: object = None  # whatever its solver keeps to speed up the next solve

    @cached_property
    def prices(self) -> Prices:
        return self.find_prices()

    @cached_property
    def values(self) -> list[float]:
        values: list[float] = self.schedule.values.tolist()
        return values

    def value(self, variable: Variable) -> float:
        return self.values[variable.column]

    def excess(self, row: int) -> float:
        """A row's left side less its right."""
        constraint = self.program.rows[row].constraint
        terms = (weight * self.values[column] for column, weight in constraint.terms.items())
        return sum(terms) - constraint.bound


# The last argument is the solve before, if this one differs from it only in its loss curves.
Solver = Callable[[Case, Grid, Budget, Solution | None], Solution]


def balance_rows(program: Program) -> list[int]:
    """The rows that price reserve and regulation."""
    regulation = [] if program.regulation_balance is None else [program.regulation_balance]
    return [*program.reserve_balance.values(), *regulation]
