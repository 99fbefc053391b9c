"""D.22: when prices are negative the program burns energy in lines; this brings it back."""

from dataclasses import replace
from itertools import compress
from typing import Literal

from openswem.engine.case import Case
from openswem.engine.grid import Grid
from openswem.engine.preparation import TOLERANCE_MW
from openswem.engine.result import LossCorrection
from openswem.engine.rounding import tidy
from openswem.engine.solving.solution import Budget, Solution, Solver


def solve_with_true_losses(
    solver: Solver, case: Case, grid: Grid, budget: Budget
) -> tuple[Solution, LossCorrection]:
    solves, timed_out, whole = 0, False, grid
    while True:
        solution = solver(case, grid, budget)
        solves, timed_out = solves + 1, timed_out or solution.proof.timed_out
        flow = solution.network.flow_mw
        error = float((solution.network.loss_mw - grid.curves.loss_at(flow)).sum())  # D.22.4
        if outcome := _reason_to_stop(solution, error, solves):
            proof = replace(solution.proof, timed_out=timed_out)
            correction = LossCorrection(
                outcome=outcome,
                solves=solves,
                error_mw=tidy(error),
                curve_ends_mw=_narrowed_ends_mw(whole, grid) if solves > 1 else {},
            )
            return replace(solution, proof=proof), correction
        grid = replace(grid, curves=grid.curves.narrowed(flow, error))  # D.22.6, D.22.7


def _narrowed_ends_mw(whole: Grid, grid: Grid) -> dict[str, tuple[float, float]]:
    ends, before = grid.curves.flow_mw[:, [0, -1]], whole.curves.flow_mw[:, [0, -1]]
    narrowed = (grid.curves.exists & (ends != before).any(axis=1)).tolist()
    lines = zip(grid.line_number, (ends.round(9) + 0.0).tolist(), strict=True)
    return {line: (low, high) for line, (low, high) in compress(lines, narrowed)}


def _reason_to_stop(
    solution: Solution, error_mw: float, solves: int
) -> Literal["converged", "skipped", "halted"] | None:
    parameters, grid, flow = solution.program.parameters, solution.grid, solution.network.flow_mw
    if error_mw < parameters.loss_tolerance_mw:  # D.22.3, D.22.4
        return "converged"
    if (grid.overload_mw(flow) + grid.curves.beyond_mw(flow) > TOLERANCE_MW).any():  # D.22.2
        return "skipped"
    return "halted" if solves >= parameters.max_loss_solves else None  # D.22.5
