"""The fast path: the same rules, a leaner network and a search that knows about switches.

Most of the work is done on small programs that leave the lines out. The whole program is started
from their answer, and has the last word. A result depends on its case alone.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from openswem.engine.case import Case
from openswem.engine.constraints.families import build_program
from openswem.engine.grid import Grid
from openswem.engine.numerics import Floats
from openswem.engine.solving.binaries import BinaryVariables
from openswem.engine.solving.fast.benders import cuts_outlast_narrowing, master_model, network_row
from openswem.engine.solving.fast.branch_and_bound import Search, Verdict
from openswem.engine.solving.fast.lp_selection import LinearProgram
from openswem.engine.solving.highs import GAP, Budget
from openswem.engine.solving.matrix import ProgramMatrix
from openswem.engine.solving.solution import Proof, Solution

MAX_SETTLING_ROUNDS = 3


class _Memory(NamedTuple):
    """What a solve leaves for D.22's next one."""

    linear: LinearProgram
    search: Search | None


def solve(case: Case, grid: Grid, budget: Budget, earlier: Solution | None = None) -> Solution:
    program = earlier.program if earlier else build_program(case, lean=True)
    matrix = earlier.matrix if earlier else ProgramMatrix(program)
    flow_mw = earlier.schedule.flow_mw if earlier else np.zeros(len(grid.start))
    linear = LinearProgram(program, matrix, grid, budget, flow_mw)
    memory = earlier.memory if earlier else None
    if isinstance(memory, _Memory):
        linear.continue_from(memory.linear)
    search, settings, proof = _search(linear, earlier) if program.switches else (None, None, None)
    for _ in range(MAX_SETTLING_ROUNDS):  # sharing a tie can move a unit into its range
        schedule = linear.best_schedule(linear.solve(settings))
        if proof is None or proof.timed_out:
            break
        held, settings = settings, BinaryVariables(program, matrix).settings(schedule.values)
        if (settings == held).all():
            break
    rest = program.constant_cost + program.cost_at_centres() + linear.ties.cost(schedule.values)
    cost = linear.cost + rest
    proof = replace(proof, lower_bound=proof.lower_bound + rest) if proof else Proof(cost)
    return Solution(
        program, matrix, grid, cost, proof, schedule, linear.prices, _Memory(linear, search)
    )


def _search(linear: LinearProgram, earlier: Solution | None) -> tuple[Search, Floats, Proof]:
    doubted: set[bytes] = set()

    def judge(settings: Floats) -> Verdict:
        if settings.tobytes() in doubted:  # its lower bound did not rule it out
            solved, is_exact = linear.solve(settings), True
        else:
            doubted.add(settings.tobytes())
            solved, is_exact = linear.estimate(settings)
        return Verdict(solved.model.cost if is_exact else None, network_row(solved))

    program, matrix = linear.program, linear.matrix
    memory = earlier.memory if earlier else None
    if not linear.is_large:
        search = Search(program, matrix, linear.solve(None).model)
    elif (
        isinstance(memory, _Memory)
        and memory.search
        and cuts_outlast_narrowing(program, linear.grid)
    ):
        search = memory.search
        search.restart(judge)
    else:
        search = Search(program, matrix, master_model(program, matrix, linear.solve(None)), judge)
    proof = search.run(earlier.schedule.values[linear.switches].round() if earlier else None)
    wanted = linear.ties.switches_in_the_way(search.best_values, search.best_settings)
    settings = search.switched_on_if_free([] if proof.timed_out else wanted)
    if not linear.is_large:
        search.release()
    elif linear.solve(settings).model.cost > search.best_cost + 2 * GAP:
        settings = search.best_settings
    return search, settings, proof
