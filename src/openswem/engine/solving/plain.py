"""The plain path: the literal program, solved cold by stock `pulp.HiGHS`.

It is the baseline for the benchmarks and the oracle for the fast path's tests.
"""

from itertools import compress

import numpy as np
import pulp

from openswem.engine.case import Case
from openswem.engine.constraints import build_program, transmission
from openswem.engine.grid import Floats, Grid
from openswem.engine.program import (
    Constraint,
    Expression,
    Program,
    Variable,
    solver_name,
    weighted_sum,
)
from openswem.engine.solving.highs import DUAL_TOLERANCE, Status, no_solution
from openswem.engine.solving.least_loss import flow_weights, has_false_losses
from openswem.engine.solving.matrix import ProgramMatrix, slack_signs
from openswem.engine.solving.model import Model
from openswem.engine.solving.next_mw import price_rows
from openswem.engine.solving.solution import (
    GAP,
    Budget,
    NetworkSolution,
    Proof,
    Solution,
    balance_rows,
)
from openswem.engine.solving.switches import Switchboard


def solve(case: Case, grid: Grid, budget: Budget) -> Solution:
    program = build_program(case)
    matrix = ProgramMatrix(program)
    network = transmission.add_to(program, grid)
    first_slack = len(program.variables)
    problem = complete_problem(program)
    columns = program.variables[: matrix.variable_count] + program.variables[first_slack:]

    proof = _fix_switches(program, matrix, columns, budget) if program.switches else None
    problem.solve(pulp.HiGHS(mip=False, msg=False, dual_feasibility_tolerance=DUAL_TOLERANCE))
    highs = problem.solverModel
    if highs.getModelStatus() != Status.kOptimal:
        raise no_solution(highs)
    cost = highs.getObjectiveValue()
    if has_false_losses(grid, _values(network.flows), _values(network.losses)):
        _lose_least(problem, network, grid)

    balances = balance_rows(program)
    duals = price_rows(highs, [*balances, *compress(network.balance_rows, grid.live)])
    values = _values(program.variables[: matrix.variable_count])
    return Solution(
        program=program,
        grid=grid,
        cost=cost,
        proof=proof or Proof(cost),
        values=values.tolist(),
        row_violation_mw=matrix.violation_mw(values),
        row_dual=duals.supporting[: len(matrix.rows)],
        row_price={row: float(duals.next_mw[row]) for row in balances},
        network=NetworkSolution(
            flow_mw=_values(network.flows),
            loss_mw=_values(network.losses),
            flow_value=np.array([-duals.supporting[rows].sum() for rows in network.flow_rows]),
            deficit_mw=_values(network.deficits),
            excess_mw=_values(network.excesses),
            dual=duals.supporting[network.balance_rows],
            price=duals.next_mw[network.balance_rows],
        ),
    )


def complete_problem(program: Program) -> pulp.LpProblem:
    """Adds the rows, their violation variables (D.21) and the objective to the PuLP problem."""
    problem = program.problem
    for row in program.rows:
        about = [part for part in (row.about, row.reserve_class, row.part) if part]
        symbol = row.clause.replace("-", "_")
        constraint: Constraint = row.constraint.copy()
        if row.violation:
            for sign in slack_signs(constraint.sense):
                slack = f"{'deficit' if sign > 0 else 'excess'}_{symbol}"
                penalty = program.penalties[row.violation]
                constraint += sign * program.variable(slack, *about, cost=penalty)
        problem += constraint, solver_name(symbol, about)
    # LP and MPS readers disagree about constants in the objective, but not about this.
    program.variable("one", low=1, high=1, cost=program.constant_cost)
    costs = zip(program.variables, program.costs, strict=True)
    problem.setObjective(weighted_sum(term for term in costs if term[1]))
    return problem


def _fix_switches(
    program: Program, matrix: ProgramMatrix, columns: list[Variable], budget: Budget
) -> Proof:
    solver = pulp.HiGHS(msg=False, gapRel=0, gapAbs=GAP, timeLimit=min(budget.seconds_left, 1e9))
    program.problem.solve(solver)
    highs = program.problem.solverModel
    timed_out = highs.getModelStatus() == Status.kTimeLimit  # PuLP would call that optimal
    if not highs.getSolution().value_valid:
        raise no_solution(highs)

    settings = Switchboard(program, matrix).settings(_values(columns[: len(matrix.columns)]))
    for switch, setting in zip(program.switches.values(), settings.tolist(), strict=True):
        switch.lowBound = switch.upBound = setting
    return Proof(highs.getInfo().mip_dual_bound, timed_out)


def _lose_least(problem: pulp.LpProblem, network: transmission.Transmission, grid: Grid) -> None:
    highs = problem.solverModel
    costs = np.zeros(highs.getNumCol())
    costs[[loss.index for loss in network.losses]] = 1.0
    costs[[flow.index for flow in network.flows]] = flow_weights(grid)
    values = Model(highs).best_of_optima(costs).values.tolist()
    for variable in problem.variables():
        variable.varValue = values[variable.index]


def _values(expressions: list[Expression]) -> Floats:
    return np.array([pulp.value(expression) or 0.0 for expression in expressions], dtype=float)
