"""The outcome of one solve of the MILP, before any post-processing.

Both solution paths return a `Solution`, and `outputs/` turns it into a result.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from openswem.engine.algebra import Variable
from openswem.engine.case import Case
from openswem.engine.grid import Grid
from openswem.engine.numerics import Floats
from openswem.engine.program import Program
from openswem.engine.solving.highs import TimeBudget
from openswem.engine.solving.marginal_costs import Duals
from openswem.engine.solving.matrix import ProgramMatrix


@dataclass(frozen=True)
class SearchOutcome:
    """How branch and bound ended: its lower bound on the cost, and whether time ran out."""

    lower_bound: float
    timed_out: bool = False


class Schedule(NamedTuple):
    """The primal solution: the facilities' variables, then arrays by line and by node."""

    values: Floats  # the values of the facilities' variables, by column
    flow_mw: Floats
    loss_mw: Floats
    deficit_mw: Floats
    last_resort_mw: Floats  # the part of the deficit above the node's purchase
    excess_mw: Floats  # excess generation, which a result calls surplus


class Prices(NamedTuple):
    """The dual solution, for the facilities' rows, the node balances and the line flows."""

    rows: Duals
    nodes: Duals
    flow_value: Floats  # by line, the saving from one more MW of forward flow, ignoring losses


@dataclass(frozen=True)
class Solution:
    """A solved MILP: its model, its cost in $/h, its schedule and, on demand, its prices."""

    program: Program
    matrix: ProgramMatrix
    grid: Grid
    cost: float
    search_outcome: SearchOutcome
    schedule: Schedule
    find_prices: Callable[[], Prices]  # deferred, because D.22 prices only its last solve
    warm_start_state: object = None  # private to the solver, for D.22's next solve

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
        """Return a row's residual: its left-hand side less its right-hand side."""
        constraint = self.program.rows[row].constraint
        terms = (weight * self.values[column] for column, weight in constraint.terms.items())
        return sum(terms) - constraint.bound


# The last argument is the previous solution, if only the loss curves have changed since then.
Solver = Callable[[Case, Grid, TimeBudget, Solution | None], Solution]


def balance_rows(program: Program) -> list[int]:
    """Return the rows whose duals are the reserve and regulation prices."""
    regulation = [] if program.regulation_balance is None else [program.regulation_balance]
    return [*program.reserve_balance.values(), *regulation]
