"""The plain path with another of PuLP's solvers, whose claim of an optimum is put to the test.

A solver can call a dearer schedule optimal, as CBC sometimes does, and the checker cannot see that.
So the fast path solves each MILP too, and the cheaper of the two schedules stands.
"""

from contextlib import suppress

from openswem.engine.case import Case
from openswem.engine.grid import Grid
from openswem.engine.solving import fast, plain
from openswem.engine.solving.highs import Budget, cost_tolerance
from openswem.engine.solving.pulp_solvers import takes_a_gap
from openswem.engine.solving.solution import Solution
from openswem.faults import CannotProceed


class CrossChecked:
    """A `Solver` for one clearing."""

    def __init__(self, milp_solver: str) -> None:
        self._name = milp_solver
        self._was_used = False
        self._most_excess = 0.0  # $/h

    def __call__(self, case: Case, grid: Grid, budget: Budget, _: Solution | None) -> Solution:
        own = plain.solve(case, grid, budget, milp_solver=self._name)
        self._was_used |= bool(own.program.switches)
        if own.program.switches and not own.proof.timed_out:
            with suppress(CannotProceed):
                rival = fast.solve(case, grid, budget)
                if own.cost - rival.cost > cost_tolerance(own.cost):
                    self._most_excess = max(self._most_excess, own.cost - rival.cost)
                    return rival
        return own

    def notes(self) -> tuple[str, ...]:
        if not self._was_used:
            return (f"The case has no binary variables for {self._name}, so HiGHS solved it.",)
        if not self._most_excess:
            return ()
        cause = "" if takes_a_gap(self._name) else " PuLP cannot set that solver's MIP gap to zero."
        return (
            f"{self._name} reported an optimum that costs {self._most_excess:,.2f} $/h more than"
            f" the fast path's schedule, so that one was used.{cause}",
        )
