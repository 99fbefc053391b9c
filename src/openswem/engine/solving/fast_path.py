"""The fast path: the same MILP as the plain path, solved by methods that use its structure.

Branch and cut finds the values of the binary variables, with Benders decomposition on a large
network. On a large network, or a lossless one with no binary variables, the LP is first solved in
PTDF form. Unless that answer is provably exact, it warm-starts the full LP. Other cases go straight
to the full LP. A result depends only on its case, unless time runs out.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from openswem.engine.case import Case
from openswem.engine.constraints.families import build_program
from openswem.engine.grid import Grid
from openswem.engine.numerics import Floats
from openswem.engine.solving.binaries import BinaryVariables
from openswem.engine.solving.fast.benders import build_master, cuts_remain_valid, optimality_cut
from openswem.engine.solving.fast.branch_and_bound import BranchAndBound, SubproblemResult
from openswem.engine.solving.fast.lp_selection import DispatchLP
from openswem.engine.solving.highs import MIP_GAP, TimeBudget
from openswem.engine.solving.matrix import ProgramMatrix
from openswem.engine.solving.solution import SearchOutcome, Solution

MAX_TIE_ROUNDS = 3


class _WarmStart(NamedTuple):
    """The state that one solve passes to the next solve of the loss correction (D.22)."""

    lp: DispatchLP
    search: BranchAndBound | None


def solve(case: Case, grid: Grid, budget: TimeBudget, earlier: Solution | None = None) -> Solution:
    """Find the values of the binary variables, solve the LP with them fixed, and break its ties.

    `earlier` is the previous solution of the loss correction, from which this solve starts.
    """
    program = earlier.program if earlier else build_program(case, omit_redundant=True)
    matrix = earlier.matrix if earlier else ProgramMatrix(program)
    flow_mw = earlier.schedule.flow_mw if earlier else np.zeros(len(grid.start))
    lp = DispatchLP(program, matrix, grid, budget, flow_mw)
    state = earlier.warm_start_state if earlier else None
    if isinstance(state, _WarmStart):
        lp.continue_from(state.lp)
    search, assignment, outcome = (
        _branch_and_bound(lp, earlier) if program.binaries else (None, None, None)
    )
    for _ in range(MAX_TIE_ROUNDS):  # breaking a tie can move a unit into an eligible range
        schedule = lp.best_schedule(lp.solve(assignment))
        if outcome is None or outcome.timed_out:
            break
        previous = assignment
        assignment = BinaryVariables(program, matrix).round_to_fit(schedule.values)
        if (assignment == previous).all():
            break
    # The costs that the LP's objective leaves out.
    rest = program.constant_cost + program.quadratic_offset() + lp.ties.cost(schedule.values)
    cost = lp.cost + rest
    outcome = (
        replace(outcome, lower_bound=outcome.lower_bound + rest) if outcome else SearchOutcome(cost)
    )
    return Solution(
        program, matrix, grid, cost, outcome, schedule, lp.prices, _WarmStart(lp, search)
    )


def _branch_and_bound(
    lp: DispatchLP, earlier: Solution | None
) -> tuple[BranchAndBound, Floats, SearchOutcome]:
    """Return the finished search, the optimal values of the binary variables and the bound.

    On a small network the search runs on the full LP. On a large one it runs on a Benders master
    problem, and solves the full LP as the subproblem for each candidate.
    """
    estimated: set[bytes] = set()

    def solve_subproblem(assignment: Floats) -> SubproblemResult:
        if assignment.tobytes() in estimated:  # the estimate did not rule it out
            solved, is_exact = lp.solve(assignment), True
        else:
            estimated.add(assignment.tobytes())
            solved, is_exact = lp.estimate(assignment)
        return SubproblemResult(solved.model.cost if is_exact else None, optimality_cut(solved))

    program, matrix = lp.program, lp.matrix
    state = earlier.warm_start_state if earlier else None
    if not lp.is_large:
        search = BranchAndBound(program, matrix, lp.solve(None).model)
    elif isinstance(state, _WarmStart) and state.search and cuts_remain_valid(program, lp.grid):
        search = state.search
        search.restart(solve_subproblem)
    else:
        search = BranchAndBound(
            program, matrix, build_master(program, matrix, lp.solve(None)), solve_subproblem
        )
    outcome = search.run(earlier.schedule.values[lp.binary_columns].round() if earlier else None)
    # Turn on, where that costs nothing, the binary variables that may keep a unit from its pro rata
    # share of a tie (D.20A).
    wanted = lp.ties.blocking_binaries(search.incumbent_values, search.incumbent_assignment)
    assignment = search.turn_on_if_free([] if outcome.timed_out else wanted)
    if not lp.is_large:
        search.release()
    elif lp.solve(assignment).model.cost > search.incumbent_cost + 2 * MIP_GAP:
        assignment = search.incumbent_assignment
    return search, assignment, outcome
