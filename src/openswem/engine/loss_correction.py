"""D.22: loss correction, which removes non-physical losses by solving again.

The loss curves of D.16.3 are a convex relaxation. At negative prices the MILP gains by scheduling
more loss than the flows cause. D.22 narrows each curve around its line's flow and solves again,
until the total excess loss (SysError) is within the tolerance. The loop also stops if a line limit
is violated, if it makes no progress, or if it runs out of solves or time.
"""

from dataclasses import replace
from itertools import compress
from typing import Literal

import numpy as np

from openswem.engine.case import Case
from openswem.engine.grid import Grid
from openswem.engine.numerics import round_value
from openswem.engine.preparation import TOLERANCE_MW
from openswem.engine.result import LossCorrection
from openswem.engine.solving.equal_optima import nonphysical_losses_mw
from openswem.engine.solving.highs import TimeBudget
from openswem.engine.solving.solution import Solution, Solver

# The loop halts if narrowing would move no loss point by this share of the error.
MIN_PROGRESS = 1e-4


def solve_with_loss_correction(
    solver: Solver, case: Case, grid: Grid, budget: TimeBudget
) -> tuple[Solution, LossCorrection]:
    """Return the last solution of D.22's loop, and a record of how the loop ended."""
    solves, solution = 1, solver(case, grid, budget, None)
    timed_out = solution.search_outcome.timed_out
    while True:
        flow, curves = solution.schedule.flow_mw, solution.grid.curves
        error = nonphysical_losses_mw(solution.grid, flow, solution.schedule.loss_mw)  # D.22.4
        if outcome := _reason_to_stop(solution, error, solves):
            break
        if not budget.search_seconds:
            timed_out = True
            break
        narrowed = replace(grid, curves=curves.narrow(flow, error))  # D.22.6
        solves, solution = solves + 1, solver(case, narrowed, budget, solution)  # D.22.7
        timed_out = timed_out or solution.search_outcome.timed_out
    correction = LossCorrection(
        outcome=outcome or "halted",
        solves=solves,
        error_mw=round_value(error),
        curve_ends_mw=_narrowed_ends_mw(grid, solution.grid) if solves > 1 else {},
    )
    return replace(
        solution, search_outcome=replace(solution.search_outcome, timed_out=timed_out)
    ), correction


def _narrowed_ends_mw(original: Grid, grid: Grid) -> dict[str, tuple[float, float]]:
    ends, before = grid.curves.flow_mw[:, [0, -1]], original.curves.flow_mw[:, [0, -1]]
    narrowed = (grid.curves.exists & (ends != before).any(axis=1)).tolist()
    lines = zip(grid.line_number, (ends.round(9) + 0.0).tolist(), strict=True)
    return {line: (low, high) for line, (low, high) in compress(lines, narrowed)}


def _reason_to_stop(
    solution: Solution, error_mw: float, solves: int
) -> Literal["converged", "skipped", "halted"] | None:
    parameters, grid, flow = solution.program.parameters, solution.grid, solution.schedule.flow_mw
    if error_mw < parameters.loss_tolerance_mw:  # D.22.3, D.22.4
        return "converged"
    if (grid.overload_mw(flow) + grid.curves.overrun_mw(flow) > TOLERANCE_MW).any():  # D.22.2
        return "skipped"
    moved_mw = np.abs(grid.curves.narrow(flow, error_mw).flow_mw - grid.curves.flow_mw)
    is_stuck = moved_mw[grid.curves.exists].max() < MIN_PROGRESS * error_mw
    return "halted" if is_stuck or solves >= parameters.max_loss_solves else None  # D.22.5
