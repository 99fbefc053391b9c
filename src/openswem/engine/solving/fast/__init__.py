"""The fast path: the same rules, a leaner network and a search that knows about switches.

Most of the work is done on small programs that leave the lines out. The whole program is started
from their answer, and has the last word. A result depends on its case alone.
"""

from dataclasses import replace

import numpy as np

from openswem.engine.arrays import Floats
from openswem.engine.case import Case
from openswem.engine.constraints import build_program
from openswem.engine.grid import Grid
from openswem.engine.solving.fast.linear import LinearProgram
from openswem.engine.solving.fast.master import master_model, network_row
from openswem.engine.solving.highs import GAP, Budget
from openswem.engine.solving.matrix import ProgramMatrix, Rows
from openswem.engine.solving.search import Search
from openswem.engine.solving.solution import Proof, Solution
from openswem.engine.solving.switches import Switchboard

MOST_SETTLING_ROUNDS = 3


def solve(case: Case, grid: Grid, budget: Budget, earlier: Solution | None = None) -> Solution:
    program = earlier.program if earlier else build_program(case, lean=True)
    matrix = earlier.matrix if earlier else ProgramMatrix(program)
    flow_mw = earlier.schedule.flow_mw if earlier else np.zeros(len(grid.start))
    linear = LinearProgram(program, matrix, grid, budget, flow_mw)
    settings, proof = _search(linear, earlier) if program.switches else (None, None)
    for _ in range(MOST_SETTLING_ROUNDS):  # sharing a tie can move a unit into its range
        schedule = linear.best_schedule(linear.solve(settings))
        if proof is None or proof.timed_out:
            break
        held, settings = settings, Switchboard(program, matrix).settings(schedule.values)
        if (settings == held).all():
            break
    rest = program.constant_cost + program.cost_at_centres() + linear.ties.cost(schedule.values)
    cost = linear.cost + rest
    proof = replace(proof, lower_bound=proof.lower_bound + rest) if proof else Proof(cost)
    return Solution(program, matrix, grid, cost, proof, schedule, linear.prices)


def _search(linear: LinearProgram, earlier: Solution | None) -> tuple[Floats, Proof]:
    def judge(settings: Floats) -> tuple[float, Rows]:
        solved = linear.solve(settings)
        return solved.model.cost, network_row(solved)

    program, matrix, relaxed = linear.program, linear.matrix, linear.solve(None)
    if linear.is_large:
        search = Search(program, matrix, master_model(program, matrix, relaxed), judge)
    else:
        search = Search(program, matrix, relaxed.model)
    proof = search.run(earlier.schedule.values[linear.switches].round() if earlier else None)
    wanted = linear.ties.switches_in_the_way(search.best_values, search.best_settings)
    settings = search.switched_on_if_free([] if proof.timed_out else wanted)
    if not linear.is_large:
        search.release()
    elif linear.solve(settings).model.cost > search.best_cost + 2 * GAP:
        settings = search.best_settings
    return settings, proof
