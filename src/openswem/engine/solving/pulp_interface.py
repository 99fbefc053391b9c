"""The interface to PuLP, for the plain path and the export.

`PulpProblem` converts a `Program` to a PuLP problem with readable names. The functions find an
installed solver by name, and ask it for a proven optimum.
"""

import hashlib
import inspect
import re
import warnings
from collections.abc import Iterable
from functools import cache, lru_cache
from importlib.metadata import version
from math import inf, isfinite
from time import monotonic
from typing import Any, NamedTuple

import pulp

from openswem.engine.algebra import columns
from openswem.engine.program import Program
from openswem.engine.solving.highs import MIP_GAP, Status, no_solution_error
from openswem.engine.solving.matrix import slack_signs
from openswem.faults import BadInput, CannotProceed

MAX_NAME_LENGTH = 60

HIGHS = "HiGHS"
MAX_SECONDS = 1e9  # some solvers reject an infinite time limit
_ALIASES = {"cbc": ("PULP_CBC_CMD", "COIN_CMD"), "cplex": ("CPLEX_PY", "CPLEX_CMD")}
# Extra options by solver. CBC's preprocessing often cuts off the optimum.
OPTIONS: dict[str, dict[str, Any]] = {
    name: {"options": ["preprocess off"]} for name in _ALIASES["cbc"]
}


class PulpProblem:
    """A `Program` as a PuLP problem.

    Its variables are the `Program`'s, then the violation variables of D.21, then one fixed at 1.
    """

    def __init__(self, program: Program) -> None:
        self.problem = pulp.LpProblem("clearing", pulp.LpMinimize)
        self.variables: list[Any] = []  # PuLP's operators carry no types
        self._costs: list[float] = []
        for (symbol, *about), *numbers in zip(
            program.names, program.low, program.high, program.costs, strict=True
        ):
            self._add(solver_name(symbol, about), *numbers)
        for column in columns(program.binaries.values()):
            self.variables[column].cat = pulp.LpInteger

        for row in program.rows:
            weights, sense, bound = row.constraint
            about = [part for part in (row.about, row.reserve_class, row.part) if part]
            symbol = row.clause.replace("-", "_")
            terms = [(self.variables[column], weight) for column, weight in weights.items()]
            if row.violation:
                for sign in slack_signs(sense):
                    name = solver_name(f"{'deficit' if sign > 0 else 'excess'}_{symbol}", about)
                    terms.append((self._add(name, 0, inf, program.penalties[row.violation]), sign))
            constraint = pulp.LpConstraint(pulp.LpAffineExpression(terms), sense, rhs=bound)
            self.problem += constraint, solver_name(symbol, about)
        self.slacks = range(len(program.costs), len(self.variables))
        # LP and MPS readers disagree about a constant in the objective, so use a fixed variable.
        self._add("one", 1, 1, program.constant_cost + program.quadratic_offset())
        self.problem.setObjective(
            pulp.LpAffineExpression(zip(self.variables, self._costs, strict=True))
        )

    def _add(self, name: str, low: float, high: float, cost: float) -> Any:
        bounds = (mw if isfinite(mw) else None for mw in (low, high))
        self.variables.append(self.problem.add_variable(name, *bounds))
        self._costs.append(cost)
        return self.variables[-1]


def solver_name(symbol: str, about: Iterable[str]) -> str:
    """Return the name of a variable or row, such as `D.17.2.3(G1,primary)`."""
    return f"{symbol}({','.join(map(_escape, about))})" if about else symbol


@lru_cache(maxsize=1 << 16)
def _escape(name: str) -> str:
    """Encode an id in the characters that LP and MPS files allow, keeping distinct ids distinct.

    For example, G-1 becomes G.2d.1.
    """
    escaped = re.sub(r"[^A-Za-z0-9_]", lambda match: f".{ord(match[0]):x}.", name)
    if len(escaped) <= MAX_NAME_LENGTH:
        return escaped
    digest = hashlib.sha256(escaped.encode()).hexdigest()[:16]
    return f"{escaped[: MAX_NAME_LENGTH - 17]}~{digest}"


class Outcome(NamedTuple):
    """How a solve ended. The variables' values are left in the problem."""

    lower_bound: float | None  # None if the solver does not report one
    timed_out: bool


@cache
def installed_solver(name: str) -> str:
    """Return PuLP's own spelling of a solver's name, which may be given in any letter case.

    Raises `BadInput` if PuLP has no such solver, or if it is not installed.
    """
    known = {each.casefold(): each for each in pulp.listSolvers()}
    wanted = _ALIASES.get(name.casefold(), (name,))
    candidates = [known[each.casefold()] for each in wanted if each.casefold() in known]
    for candidate in candidates:
        if _new_solver(candidate, msg=False).available():
            return str(candidate)
    problem_text = (
        f"{candidates[0]} is not installed" if candidates else f"PuLP has no solver {name!r}"
    )
    raise BadInput(f"{problem_text}; the installed ones are {', '.join(pulp.listSolvers(True))}")


@cache
def pulp_version() -> str:
    return version("pulp")


def accepts_mip_gap(name: str) -> bool:
    """Return whether PuLP can set the solver's relative MIP gap to zero."""
    return "gapRel" in inspect.signature(type(_new_solver(name, msg=False))).parameters


def solve_to_optimality(problem: pulp.LpProblem, name: str, seconds: float) -> Outcome:
    """Solve a MILP, with a relative gap of zero if PuLP can set one for this solver.

    Raises `CannotProceed` if no solution is found.
    """
    accepted = inspect.signature(type(_new_solver(name, msg=False))).parameters
    wanted = {"gapRel": 0, "gapAbs": MIP_GAP, "timeLimit": min(seconds, MAX_SECONDS)}
    options = {key: value for key, value in wanted.items() if key in accepted}
    started = monotonic()
    try:
        problem.solve(_new_solver(name, msg=False, **options, **OPTIONS.get(name, {})))
    except pulp.PulpSolverError as error:
        raise CannotProceed(f"{name} failed: {error}") from None
    if name == HIGHS:
        highs = problem.solverModel
        if not highs.getSolution().value_valid:
            raise no_solution_error(highs)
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
