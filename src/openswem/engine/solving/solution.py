"""One solve of the program, before any post-processing."""

from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic

from openswem.engine.algebra import Variable
from openswem.engine.case import Case
from openswem.engine.grid import Floats, Grid
from openswem.engine.program import Program
from openswem.engine.solving.next_mw import Duals

GAP = 1e-3  # $/h


@dataclass(frozen=True)
class Budget:
    """When the search for the best switch settings may stop."""

    deadline: float

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - monotonic(), 0.0)


@dataclass(frozen=True)
class Proof:
    """How the search ended."""

    lower_bound: float
    timed_out: bool = False


@dataclass(frozen=True)
class NetworkSolution:
    flow_mw: Floats
    loss_mw: Floats
    flow_value: Floats  # the saving from one more MW of forward flow, were it free of loss
    deficit_mw: Floats
    last_resort_mw: Floats  # the part of the deficit that is beyond what the node buys
    excess_mw: Floats
    nodes: Duals


@dataclass(frozen=True)
class Solution:
    """The arrays follow the program's variables and rows, leaving out those of D.16."""

    program: Program
    grid: Grid
    cost: float
    proof: Proof
    values: list[float]
    row_violation_mw: Floats
    rows: Duals
    network: NetworkSolution

    def value(self, variable: Variable) -> float:
        return self.values[variable.column]

    def excess(self, row: int) -> float:
        """A row's left side less its right."""
        constraint = self.program.rows[row].constraint
        terms = (weight * self.values[column] for column, weight in constraint.terms.items())
        return sum(terms) - constraint.bound


Solver = Callable[[Case, Grid, Budget], Solution]


def balance_rows(program: Program) -> list[int]:
    """The rows that price reserve and regulation."""
    regulation = [] if program.regulation_balance is None else [program.regulation_balance]
    return [*program.reserve_balance.values(), *regulation]
