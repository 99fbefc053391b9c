"""The plain path with another of PuLP's solvers, whose claim of an optimum is put to the test.

A solver can call a dearer schedule optimal, as CBC sometimes does, and the checker cannot see that.
So the fast path solves each MILP too, and the cheaper of the two schedules stands.
"""

from contextlib import suppress
from importlib.metadata import version
from time import monotonic

from msgspec.structs import replace

from openswem.engine.canonical import accepted
from openswem.engine.case import Block, Case, total_mw
from openswem.engine.checker.verification import verify
from openswem.engine.grid import Grid, build_grid
from openswem.engine.loss_correction import solve_with_true_losses
from openswem.engine.outputs.assembly import build_result, notes
from openswem.engine.outputs.pricing import Curtailment
from openswem.engine.result import Result
from openswem.engine.solving import fast_path, plain_path
from openswem.engine.solving.highs import Budget, budget_for, cost_tolerance
from openswem.engine.solving.pulp_interface import (
    HIGHS,
    installed_solver,
    pulp_version,
    takes_a_gap,
)
from openswem.engine.solving.solution import Solution, Solver
from openswem.faults import BadInput, CannotProceed


class CrossChecked:
    """A `Solver` for one clearing."""

    def __init__(self, milp_solver: str) -> None:
        self._name = milp_solver
        self._was_used = False
        self._most_excess = 0.0  # $/h

    def __call__(self, case: Case, grid: Grid, budget: Budget, _: Solution | None) -> Solution:
        own = plain_path.solve(case, grid, budget, milp_solver=self._name)
        self._was_used |= bool(own.program.switches)
        if own.program.switches and not own.proof.timed_out:
            with suppress(CannotProceed):
                rival = fast_path.solve(case, grid, budget)
                if own.cost - rival.cost > cost_tolerance(own.cost):
                    self._most_excess = max(self._most_excess, own.cost - rival.cost)
                    return rival
        return own

    def notes(self) -> tuple[str, ...]:
        if not self._was_used:
            return (f"The case has no binary variables for {self._name}, so HiGHS solved it.",)
        if not self._most_excess:
            return ()
        cause = "" if takes_a_gap(self._name) else " PuLP cannot set that solver's MIP gap to zero."
        return (
            f"{self._name} reported an optimum that costs {self._most_excess:,.2f} $/h more than"
            f" the fast path's schedule, so that one was used.{cause}",
        )


# MERGED: Clears one dispatch period: case in, result out.


ENGINE_VERSION = 3  # raised whenever the same case could give another result
SOLVER_VERSION = f"engine {ENGINE_VERSION}, HiGHS {version('highspy')}"
FAST, PULP = "fast", "pulp"
FALLBACK_NOTE = "The fast path failed, so PuLP cleared this period instead"
DEFAULT_TIME_LIMIT_S = 120.0
SEARCH_SHARE = 0.8  # of the time limit; the rest is for pricing and checking
FIRST_SEARCH_SHARE = 0.5  # leaves some for the counterfactual, if there could be one


def clear(case: Case, *, time_limit_s: float = DEFAULT_TIME_LIMIT_S, solver: str = FAST) -> Result:
    """Clears one period by Appendix 6D, and verifies the result with the checker.

    Args:
        case: The period's offers, bids, load and network.
        time_limit_s: Seconds for the whole call. If they run out, the best schedule so far is
            priced and checked, and the result has the status `time_limit` and states its gap.
        solver: `fast`; `pulp`, which builds the literal program with PuLP and solves it with
            HiGHS; or `pulp:NAME`, such as `pulp:cbc` or `pulp:gurobi`, for another MILP solver.

    Returns:
        The schedule and prices. If the fast path fails, PuLP clears the case instead and the
        result's `notes` say so. The status is `failed_check` if the checker refuses that too.

    Raises:
        BadInput: The case has faults, or the solver is unknown or not installed.
        CannotProceed: No schedule was found within the time limit.
    """
    if (solver := find_solver(solver)) != FAST:
        return _clear_with_pulp(case, solver, time_limit_s)
    started = monotonic()
    try:
        result = clear_with(fast_path.solve, case, time_limit_s, started)
    except CannotProceed as error:
        if monotonic() >= started + SEARCH_SHARE * time_limit_s:
            raise
        return _fallback(case, str(error), time_limit_s, started)
    if result.faults and monotonic() < started + time_limit_s:
        with suppress(CannotProceed):  # rounding error seldom upsets both paths alike
            second = _fallback(case, result.faults[0], time_limit_s, started)
            return result if second.faults else second
    return result


def find_solver(solver: str) -> str:
    """The standard spelling of a choice of solver. Raises `BadInput` if it cannot be used."""
    path, colon, name = (part.strip() for part in solver.partition(":"))
    if path.casefold() in (FAST, PULP) and not colon:
        return path.casefold()
    if path.casefold() != PULP:
        raise BadInput(f"solver must be fast, pulp or pulp:NAME (such as pulp:cbc), got {solver!r}")
    name = installed_solver(name)
    return PULP if name == HIGHS else f"{PULP}:{name}"


def solver_function(solver: str) -> Solver:
    """The function that does one solve for a choice of solver, with no fallback."""
    if name := solver.partition(":")[2]:
        return CrossChecked(name)
    return fast_path.solve if solver == FAST else plain_path.solve


def solver_version(solver: str = FAST, result: Result | None = None) -> str:
    """What the journal records as the solver. It says so if `result` came from the fallback."""
    if result and is_fallback(result):
        return f"{SOLVER_VERSION}, PuLP {pulp_version()} as a fallback"
    if (solver := find_solver(solver)) == FAST:
        return SOLVER_VERSION
    return f"{SOLVER_VERSION}, PuLP {pulp_version()} with {solver.partition(':')[2] or HIGHS}"


def solver_from_version(recorded_version: str) -> str:
    """The choice of solver behind a `solver_version`. It may not be installed here."""
    _, named, name = recorded_version.partition(" with ")
    return FAST if not named else PULP if name == HIGHS else f"{PULP}:{name}"


def is_fallback(result: Result) -> bool:
    """Whether the fast path failed, and PuLP cleared the period instead."""
    return any(note.startswith(FALLBACK_NOTE) for note in result.notes)


def _fallback(case: Case, cause: str, time_limit_s: float, started: float) -> Result:
    result = clear_with(plain_path.solve, case, time_limit_s, started)
    return replace(result, notes=(*result.notes, f"{FALLBACK_NOTE} ({cause})."))


def _clear_with_pulp(case: Case, solver: str, time_limit_s: float) -> Result:
    result = clear_with(path := solver_function(solver), case, time_limit_s)
    more = path.notes() if isinstance(path, CrossChecked) else ()
    return replace(result, notes=(*result.notes, *more))


def clear_on_plain_path(case: Case, *, time_limit_s: float = DEFAULT_TIME_LIMIT_S) -> Result:
    """The same, from the literal program and the stock solver: slow, and easy to trust."""
    return clear_with(plain_path.solve, case, time_limit_s)


def clear_with(
    solver: Solver,
    case: Case,
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    started: float | None = None,
) -> Result:
    if not time_limit_s >= 0:
        raise BadInput(f"the time limit is {time_limit_s} seconds, but must be 0 or more")
    started = monotonic() if started is None else started
    given, case = case, accepted(case)
    grid = build_grid(case)
    budget = budget_for(time_limit_s, started, SEARCH_SHARE)
    has_bids = any(load.bid for load in case.loads)
    first = budget_for(time_limit_s, started, FIRST_SEARCH_SHARE) if has_bids else budget
    solution, correction = solve_with_true_losses(solver, case, grid, first)
    counterfactual = None
    if Curtailment(solution).total_mw > 0:  # D.22A.2
        unpriced = solve_with_true_losses(solver, _without_bid_prices(case), grid, budget)
        counterfactual = build_result(*unpriced, None)
    result = build_result(solution, correction, counterfactual)
    result = replace(result, notes=notes(given, case, result))
    faults, unchecked = verify(case, result)
    status = "failed_check" if faults else result.status
    return replace(result, status=status, faults=tuple(faults), unchecked=tuple(unchecked))


def _without_bid_prices(case: Case) -> Case:
    """D.22A.2: every restricted energy bid is priced like fixed load."""
    price = case.parameters.fixed_load_bid
    loads = tuple(
        replace(load, bid=(Block(price=price, mw=total_mw(load.bid)),)) if load.bid else load
        for load in case.loads
    )
    return replace(case, loads=loads)
