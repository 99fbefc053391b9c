"""Solves the unit commitment MILP within a limit of work, so that a plan never depends on timing.

The LP relaxation of this formulation is nearly integral, and gives a lower bound on the cost. So
the search first frees only the units that are fractional in the relaxation. It widens that
neighbourhood only if the incumbent is not yet within the target gap of the bound. A small MILP is
searched in full.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf

import highspy
import numpy as np

from openswem.engine.numerics import Floats, Mask
from openswem.engine.solving.highs import Status, new_highs, no_solution_error
from openswem.faults import CannotProceed
from swem.simulating.commitment.milp import CommitmentMilp
from swem.simulating.commitment.problem import CommitmentProblem

# A MILP this small is searched for its optimum, whatever the target gap. The node limit still
# applies.
EXACT_UP_TO_BINARIES = 400
EXACT_GAP = 1e-6
# The most searches of one neighbourhood. Each adds the line limits that the last one violated.
MAX_ROUNDS = 3
WIDEN_BY_UNITS = 8
INTEGRALITY_TOLERANCE = 1e-5
# In a small neighbourhood, HiGHS's own sub-MIP heuristics and restarts only repeat the search.
_LIGHT_SEARCH = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
}


@dataclass(frozen=True)
class CommitmentSolution:
    """The best commitment found, with its dispatch and duals."""

    milp: CommitmentMilp
    solution: Floats
    row_duals: Floats
    cost: float  # dollars over the traded periods, excluding penalties
    gap: float  # the most by which the objective can exceed the optimum, as a share of `cost`
    reached_limit: bool


def solve(problem: CommitmentProblem) -> CommitmentSolution:
    """Return the best commitment found, with its least-cost dispatch."""
    milp = CommitmentMilp(problem)
    relaxed = _solve_lp(milp)
    if any(network.has_losses for network in problem.networks):
        milp = CommitmentMilp(problem, milp.losses_mw(relaxed))
        relaxed = _solve_lp(milp)
    solved = _Search(milp, relaxed).run()
    if problem.finer and milp.is_out_of_balance(solved.solution):
        return solve(problem.finer)  # half-hour steps may avoid the imbalance
    return solved


def _solve_lp(milp: CommitmentMilp) -> Floats:
    """Solve the LP with its current bounds, adding line limits until none is violated."""
    highs = milp.model.highs
    while True:
        highs.run()
        if highs.getModelStatus() != Status.kOptimal:
            highs.clearSolver()  # retry from a cold start after numerical trouble
            highs.run()
        if highs.getModelStatus() != Status.kOptimal:
            raise no_solution_error(highs)
        solution = np.array(highs.getSolution().col_value)
        if not milp.limit_overloaded_lines(solution):
            return solution


class _Search:
    """A neighbourhood search around the LP relaxation."""

    def __init__(self, milp: CommitmentMilp, relaxed: Floats) -> None:
        self._milp, self._highs, units = milp, milp.model.highs, milp.units
        self._parameters = milp.problem.parameters
        self._columns = units.on.columns[..., 0]
        self._relaxed_on = units.on.value(relaxed)
        self._is_fractional = (
            np.abs(self._relaxed_on - self._relaxed_on.round()) > INTEGRALITY_TOLERANCE
        )
        self._reduced_cost = np.abs(np.array(self._highs.getSolution().col_dual))[self._columns]
        self._bound: float = self._highs.getObjectiveValue()
        self._relaxed_penalties = milp.model.penalties(relaxed)
        self._is_small = units.is_binary.sum() <= EXACT_UP_TO_BINARIES
        gap = EXACT_GAP if self._is_small else self._parameters.commitment_gap
        self._target = max(gap * abs(milp.traded_cost(relaxed)), 0.01)  # dollars
        # The objective, solution and row duals of the best commitment so far.
        self._incumbent: tuple[float, Floats, Floats] = inf, relaxed, relaxed

    def run(self) -> CommitmentSolution:
        if not (self._is_fractional & self._milp.units.is_binary).any():
            self._evaluate(self._relaxed_on.round())
        for free in self._neighbourhoods():
            if self._incumbent[0] - self._bound <= self._target:
                break
            for _ in range(MAX_ROUNDS):
                if not self._search(free):
                    break
        objective, solution, row_duals = self._incumbent
        if objective == inf:
            raise CannotProceed("no commitment was found within the limit of work")
        cost, excess = self._milp.traded_cost(solution), max(objective - self._bound, 0.0)
        gap = min(excess / max(abs(cost), 1.0), 1.0)
        return CommitmentSolution(
            self._milp, solution, row_duals, cost, gap, excess > 1.01 * self._target
        )

    def _neighbourhoods(self) -> Iterator[Mask]:
        """Yield the units to free in each search. The others keep the relaxation's commitment."""
        units = self._milp.units
        everything = units.is_committed[:, 0]
        if not self._is_small:
            yield (free := (self._is_fractional & units.is_binary).sum(axis=1) > 0)
            yield free | self._cheapest_to_change(free)
        if self._is_small or self._parameters.commitment_searches_all or self._is_short():
            yield everything

    def _cheapest_to_change(self, free: Mask) -> Mask:
        """Return the units that it would cost least to start or stop, by the LP's reduced costs."""
        units = self._milp.units
        regret = np.where(units.is_binary & units.is_available, self._reduced_cost, inf).min(axis=1)
        nearest = np.argsort(np.where(free, inf, regret), kind="stable")[:WIDEN_BY_UNITS]
        return np.isin(np.arange(len(free)), nearest) & units.is_committed[:, 0]

    def _is_short(self) -> bool:
        """Return whether there is no incumbent, or it violates a limit that the LP relaxation
        meets.
        """
        objective, solution, _ = self._incumbent
        penalties = self._milp.model.penalties(solution)
        return objective == inf or penalties - self._relaxed_penalties > self._target

    def _search(self, free: Mask) -> bool:
        """Run branch and bound over one neighbourhood.

        Return whether to search again, because the result overloads lines that had no limit yet.
        """
        units = self._milp.units
        is_whole = bool((free == units.is_committed[:, 0]).all())
        mip = new_highs(
            mip_abs_gap=self._target if is_whole else self._target / 4,
            mip_rel_gap=0,
            mip_max_nodes=self._parameters.commitment_node_limit,
            **({} if is_whole else _LIGHT_SEARCH),
        )
        mip.passModel(self._highs.getLp())
        held = units.is_committed & ~free[:, None] & ~self._is_fractional
        low, high = (np.where(held, self._relaxed_on.round(), each) for each in units.on_bounds)
        chosen = units.is_committed
        mip.changeColsBounds(chosen.sum(), self._columns[chosen], low[chosen], high[chosen])
        binaries = self._columns[units.is_binary & ~held]
        mip.changeColsIntegrality(len(binaries), binaries, np.ones(len(binaries), np.uint8))
        if self._incumbent[0] < inf:
            best_on = units.on.value(self._incumbent[1]).round()[units.is_binary & ~held]
            mip.setSolution(len(binaries), binaries.astype(np.int32), best_on)
        mip.run()
        info = mip.getInfo()
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return False
        if is_whole:
            self._bound = max(self._bound, info.mip_dual_bound)
        objective = self._evaluate(units.on.value(np.array(mip.getSolution().col_value)).round())
        return bool(objective > info.objective_function_value + self._target / 4)

    def _evaluate(self, on: Floats) -> float:
        """Dispatch a commitment and return its objective. A better one becomes the incumbent."""
        is_binary = self._milp.units.is_binary
        columns, values = self._columns[is_binary], on[is_binary]
        self._highs.changeColsBounds(len(columns), columns, values, values)
        solution = _solve_lp(self._milp)
        objective: float = self._highs.getObjectiveValue()
        if objective < self._incumbent[0]:
            self._incumbent = objective, solution, np.array(self._highs.getSolution().row_dual)
        return objective
