"""The solvers that PuLP can call: finding one by name, and asking it for a proven optimum."""

import inspect
import warnings
from functools import cache
from importlib.metadata import version
from time import monotonic
from typing import Any, NamedTuple

import pulp

from openswem.engine.solving.highs import GAP, Status, no_solution
from openswem.faults import BadInput, CannotProceed

HIGHS = "HiGHS"
MAX_SECONDS = 1e9  # some solvers refuse an infinite time limit
_ALIASES = {"cbc": ("PULP_CBC_CMD", "COIN_CMD"), "cplex": ("CPLEX_PY", "CPLEX_CMD")}
# By solver, beyond its gap and time limit. CBC's preprocessing often cuts off the optimum.
OPTIONS: dict[str, dict[str, Any]] = {
    name: {"options": ["preprocess off"]} for name in _ALIASES["cbc"]
}


class Outcome(NamedTuple):
    """How a solve ended. The variables' values are left in the problem."""

    lower_bound: float | None  # None if the solver does not report one
    timed_out: bool


@cache
def installed_solver(name: str) -> str:
    """PuLP's own spelling of a solver's name, which may be given in any letter case.

    Raises `BadInput` if PuLP has no such solver, or if it is not installed.
    """
    known = {each.casefold(): each for each in pulp.listSolvers()}
    wanted = _ALIASES.get(name.casefold(), (name,))
    candidates = [known[each.casefold()] for each in wanted if each.casefold() in known]
    for candidate in candidates:
        if _new_solver(candidate, msg=False).available():
            return str(candidate)
    fault = f"{candidates[0]} is not installed" if candidates else f"PuLP has no solver {name!r}"
    raise BadInput(f"{fault}; the installed ones are {', '.join(pulp.listSolvers(True))}")


@cache
def pulp_version() -> str:
    return version("pulp")


def takes_a_gap(name: str) -> bool:
    """Whether PuLP lets us set the solver's relative MIP gap to zero."""
    return "gapRel" in inspect.signature(type(_new_solver(name, msg=False))).parameters


def solve_to_optimality(problem: pulp.LpProblem, name: str, seconds: float) -> Outcome:
    """Solves a MILP with no relative gap. Raises `CannotProceed` if no solution is found."""
    accepted = inspect.signature(type(_new_solver(name, msg=False))).parameters
    wanted = {"gapRel": 0, "gapAbs": GAP, "timeLimit": min(seconds, MAX_SECONDS)}
    options = {key: value for key, value in wanted.items() if key in accepted}
    started = monotonic()
    try:
        problem.solve(_new_solver(name, msg=False, **options, **OPTIONS.get(name, {})))
    except pulp.PulpSolverError as error:
        raise CannotProceed(f"{name} failed: {error}") from None
    if name == HIGHS:
        highs = problem.solverModel
        if not highs.getSolution().value_valid:
            raise no_solution(highs)
        return Outcome(highs.getInfo().mip_dual_bound, highs.getModelStatus() == Status.kTimeLimit)
    # PuLP reports some solvers' time limits as optimal, so the clock is read too.
    timed_out = monotonic() - started >= seconds
    if problem.sol_status not in (pulp.LpSolutionOptimal, pulp.LpSolutionIntegerFeasible):
        reason = "the time limit passed" if timed_out else pulp.LpStatus[problem.status].lower()
        raise CannotProceed(f"{name} found no schedule ({reason})")
    return Outcome(None, timed_out or problem.sol_status != pulp.LpSolutionOptimal)


def _new_solver(name: str, **options: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # PuLP 4 will drop its bundled CBC
        return pulp.getSolver(name, **options)
