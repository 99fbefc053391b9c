"""The plain path: the MILP exactly as the rules write it, built with PuLP and solved from cold.

The chosen solver finds the values of the binary variables. HiGHS then solves the remaining LP,
because pricing the next MW needs its basis. This path is what `--solver pulp` selects. It is also
the fallback, the reference in the fast path's tests and the baseline for the benchmarks.
"""

from itertools import compress
from math import inf

import numpy as np
import pulp

from openswem.engine.algebra import columns
from openswem.engine.case import Case
from openswem.engine.constraints import ties, transmission
from openswem.engine.constraints.families import build_program
from openswem.engine.grid import Grid
from openswem.engine.numerics import Floats, Indices, indices
from openswem.engine.program import Program
from openswem.engine.solving.binaries import BinaryVariables
from openswem.engine.solving.equal_optima import flow_weights, losses_can_vary, maximise_purchases
from openswem.engine.solving.highs import DUAL_TOLERANCE, HighsLP, TimeBudget
from openswem.engine.solving.marginal_costs import price_rows, unused_penalties
from openswem.engine.solving.matrix import ProgramMatrix
from openswem.engine.solving.pulp_interface import (
    HIGHS,
    MAX_SECONDS,
    PulpProblem,
    solve_to_optimality,
)
from openswem.engine.solving.solution import Prices, Schedule, SearchOutcome, Solution, balance_rows
from openswem.engine.solving.successive_lp import solve_successive_lps

NUDGE_MW = 1e-5


def solve(
    case: Case,
    grid: Grid,
    budget: TimeBudget,
    _: Solution | None = None,
    *,
    milp_solver: str = HIGHS,
) -> Solution:
    """Solve the MILP, fix its binary variables, choose among the LP's optima and price it."""
    program = build_program(case)
    matrix = ProgramMatrix(program)
    offered = np.array(program.costs)
    ties.add_to(program)
    tie_costs = np.array(program.costs)
    tie_costs[: len(offered)] -= offered
    network = transmission.add_to(program, grid)
    pulp_problem = PulpProblem(program)

    bound, timed_out = None, False
    if program.binaries:
        bound, timed_out = solve_to_optimality(
            pulp_problem.problem, milp_solver, budget.search_seconds
        )
        _fix_binaries(program, matrix, pulp_problem)
    solver = pulp.HiGHS(
        mip=False,
        msg=False,
        timeLimit=min(budget.seconds, MAX_SECONDS),
        dual_feasibility_tolerance=DUAL_TOLERANCE,
    )
    pulp_problem.problem.solve(solver)
    model = HighsLP.adopt(pulp_problem.problem.solverModel, budget)
    place = np.array([variable.index for variable in pulp_problem.variables])
    # D.20A's penalty only chooses among optima, and must not move a price even by a cent.
    tied = np.flatnonzero(tie_costs)
    model.cost_columns(place[tied], np.append(offered, 0 * tie_costs)[tied])
    if program.quadratic_costs:
        solve_successive_lps(program, model, model.optimum, place)
    optimum = _optimum_without_idle_penalties(model, place[indices(pulp_problem.slacks)])[place]
    chosen = model
    if len(tied):
        costs = np.zeros(len(place))
        costs[place[tied]] = tie_costs[tied] / program.parameters.tie_breaking_penalty
        chosen = model.minimise_on_optimal_face(costs)
    values = chosen.values[place]
    flows, losses = columns(network.flows), columns(network.losses)
    shed, last_resorts = columns(network.shed), columns(network.last_resorts)
    excesses = columns(network.excesses)
    if losses_can_vary(grid, values[flows], values[losses], values[excesses]):
        costs = np.zeros(len(place))
        costs[place[losses]], costs[place[flows]] = 1.0, flow_weights(grid)
        chosen = chosen.minimise_on_optimal_face(costs)
    values = maximise_purchases(program, chosen, place).values[place]

    others = np.concatenate([indices(pulp_problem.slacks), last_resorts, excesses])
    unused = unused_penalties(program, optimum, others, shed, grid.island)
    balances = balance_rows(program)
    priced = [*balances, *compress(network.balance_rows, grid.live)]
    duals = price_rows(model, priced, place[unused])
    cost = model.cost + program.quadratic_offset() + float(tie_costs[tied] @ values[tied])
    schedule = Schedule(
        values=values[: matrix.variable_count],
        flow_mw=values[flows],
        loss_mw=values[losses],
        deficit_mw=values[shed] + values[last_resorts],
        last_resort_mw=values[last_resorts],
        excess_mw=values[excesses],
    )
    prices = Prices(
        rows=duals.of(np.arange(len(matrix.rows))),
        nodes=duals.of(np.array(network.balance_rows)),
        flow_value=np.array([-duals.supporting[rows].sum() for rows in network.flow_rows]),
    )
    search_outcome = SearchOutcome(
        (-inf if timed_out else cost) if bound is None else bound, timed_out
    )
    return Solution(program, matrix, grid, cost, search_outcome, schedule, lambda: prices)


def _optimum_without_idle_penalties(model: HighsLP, slacks: Indices) -> Floats:
    """Solve the LP, then pivot out of the basis each violation variable that is zero.

    If one stayed basic, its row would get the whole penalty as a shadow price.
    """
    values = model.optimum()
    idle = np.intersect1d(slacks[values[slacks] <= 0], model.basic_variables())
    if len(idle):
        for low_mw in NUDGE_MW, 0.0:  # raising its bound drives it out of the basis
            model.bound_columns(idle, np.full(len(idle), low_mw), np.full(len(idle), inf))
            values = model.optimum()
    return values


def _fix_binaries(program: Program, matrix: ProgramMatrix, pulp_problem: PulpProblem) -> None:
    # The matrix has the facilities' variables, and then their rows' slacks.
    own = [*range(matrix.variable_count), *pulp_problem.slacks][: len(matrix.columns)]
    values: Floats = np.array([pulp_problem.variables[column].varValue for column in own])
    assignment = BinaryVariables(program, matrix).round_to_fit(values)
    for column, setting in zip(
        columns(program.binaries.values()), assignment.tolist(), strict=True
    ):
        pulp_problem.variables[column].lowBound = pulp_problem.variables[column].upBound = setting
