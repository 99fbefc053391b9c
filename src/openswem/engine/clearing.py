"""Clears one dispatch period: the engine's entry point.

`clear` validates the case, solves the MILP with loss correction (D.22), solves the counterfactual
if load was curtailed (D.22A), builds the result and has the checker verify it. This module also
resolves the choice of solver, and falls back to the plain path (PuLP) if the fast path fails.
"""

from contextlib import suppress
from importlib.metadata import version
from time import monotonic

from msgspec.structs import replace

from openswem.engine.canonical import canonical_case
from openswem.engine.case import Block, Case, total_mw
from openswem.engine.checker.verification import verify
from openswem.engine.grid import Grid, build_grid
from openswem.engine.loss_correction import solve_with_loss_correction
from openswem.engine.outputs.assembly import build_notes, build_result
from openswem.engine.outputs.pricing import Curtailment
from openswem.engine.result import Result
from openswem.engine.solving import fast_path, plain_path
from openswem.engine.solving.highs import TimeBudget, cost_tolerance, make_budget
from openswem.engine.solving.pulp_interface import (
    HIGHS,
    accepts_mip_gap,
    installed_solver,
    pulp_version,
)
from openswem.engine.solving.solution import Solution, Solver
from openswem.faults import BadInput, CannotProceed

ENGINE_VERSION = 3  # raised whenever the same case could give another result
SOLVER_VERSION = f"engine {ENGINE_VERSION}, HiGHS {version('highspy')}"
FAST, PULP = "fast", "pulp"
FALLBACK_NOTE = "The fast path failed, so PuLP cleared this period instead"
DEFAULT_TIME_LIMIT_S = 120.0
SEARCH_SHARE = 0.8  # of the time limit; the rest is for pricing and checking
FIRST_SEARCH_SHARE = 0.5  # used instead if a counterfactual solve may follow


def clear(case: Case, *, time_limit_s: float = DEFAULT_TIME_LIMIT_S, solver: str = FAST) -> Result:
    """Clear one dispatch period under Appendix 6D, and verify the result with the checker.

    Parameters
    ----------
    case
        The period's offers, bids, load and network.
    time_limit_s
        The time allowed for the whole call, in seconds. If it runs out, the best schedule so far is
        priced and checked, and the result has the status `time_limit` and states its gap. Under a
        limit of less than 5 seconds, the fast path may still take 5 to find a first schedule.
    solver
        `fast`; `pulp`, which builds the MILP with PuLP exactly as the rules write it and solves it
        with HiGHS; or `pulp:NAME`, such as `pulp:cbc` or `pulp:gurobi`, for another solver.

    Returns
    -------
    Result
        The schedule and prices. If the fast path fails, PuLP clears the case instead and the
        result's `notes` say so. The status is `failed_check` if neither gives, in time, a result
        that the checker accepts.

    Raises
    ------
    BadInput
        If the case has errors, the time limit is negative, or the solver is unknown or not
        installed.
    CannotProceed
        If no schedule was found, because time ran out or the solver failed.

    Examples
    --------
    >>> result = swem.clear(swem.read_case("examples/three-bus.m"))
    >>> result.nodal_prices  # a MW at node 3 takes 2 MW more at $50 and 1 MW less at $20
    {'1': 20.0, '2': 50.0, '3': 80.0}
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
        with suppress(CannotProceed):  # rounding error seldom affects both paths
            second = _fallback(case, result.faults[0], time_limit_s, started)
            return result if second.faults else second
    return result


def find_solver(solver: str) -> str:
    """Return the standard spelling of a solver choice, or raise `BadInput` if it is unusable."""
    path, colon, name = (part.strip() for part in solver.partition(":"))
    if path.casefold() in (FAST, PULP) and not colon:
        return path.casefold()
    if path.casefold() != PULP:
        raise BadInput(f"solver must be fast, pulp or pulp:NAME (such as pulp:cbc), got {solver!r}")
    name = installed_solver(name)
    return PULP if name == HIGHS else f"{PULP}:{name}"


def solver_function(solver: str) -> Solver:
    """Return the function that performs one solve for a solver choice, with no fallback."""
    if name := solver.partition(":")[2]:
        return CrossCheckedSolver(name)
    return fast_path.solve if solver == FAST else plain_path.solve


def solver_version(solver: str = FAST, result: Result | None = None) -> str:
    """Return the solver's description for the journal, noting if `result` is from the fallback."""
    if result and is_fallback(result):
        return f"{SOLVER_VERSION}, PuLP {pulp_version()} as a fallback"
    if (solver := find_solver(solver)) == FAST:
        return SOLVER_VERSION
    return f"{SOLVER_VERSION}, PuLP {pulp_version()} with {solver.partition(':')[2] or HIGHS}"


def solver_from_version(recorded_version: str) -> str:
    """Return the solver choice that a `solver_version` records. It may not be installed here."""
    _, named, name = recorded_version.partition(" with ")
    return FAST if not named else PULP if name == HIGHS else f"{PULP}:{name}"


def is_fallback(result: Result) -> bool:
    """Return whether the fast path failed, so that PuLP cleared the period instead."""
    return any(note.startswith(FALLBACK_NOTE) for note in result.notes)


def _fallback(case: Case, cause: str, time_limit_s: float, started: float) -> Result:
    result = clear_with(plain_path.solve, case, time_limit_s, started)
    return replace(result, notes=(*result.notes, f"{FALLBACK_NOTE} ({cause})."))


def _clear_with_pulp(case: Case, solver: str, time_limit_s: float) -> Result:
    result = clear_with(path := solver_function(solver), case, time_limit_s)
    more = path.notes() if isinstance(path, CrossCheckedSolver) else ()
    return replace(result, notes=(*result.notes, *more))


def clear_on_plain_path(case: Case, *, time_limit_s: float = DEFAULT_TIME_LIMIT_S) -> Result:
    """Clear a case with PuLP and HiGHS alone, which is slow but easy to trust."""
    return clear_with(plain_path.solve, case, time_limit_s)


def clear_with(
    solver: Solver,
    case: Case,
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    started: float | None = None,
) -> Result:
    """Run every step of a clearing with one solver function, and no fallback.

    `started` is the `monotonic` time from which the time limit counts. It defaults to now.
    """
    if not time_limit_s >= 0:
        raise BadInput(f"the time limit must be at least 0 seconds, got {time_limit_s}")
    started = monotonic() if started is None else started
    given, case = case, canonical_case(case)
    grid = build_grid(case)
    budget = make_budget(time_limit_s, started, SEARCH_SHARE)
    has_bids = any(load.bid for load in case.loads)
    first = make_budget(time_limit_s, started, FIRST_SEARCH_SHARE) if has_bids else budget
    solution, correction = solve_with_loss_correction(solver, case, grid, first)
    counterfactual = None
    if Curtailment(solution).total_mw > 0:  # D.22A.2
        # Solve again with every bid priced like fixed load. This clearing gives the CUSEP.
        unpriced = solve_with_loss_correction(solver, _without_bid_prices(case), grid, budget)
        counterfactual = build_result(*unpriced, None)
    result = build_result(solution, correction, counterfactual)
    result = replace(result, notes=build_notes(given, case, result))
    faults, unchecked = verify(case, result)
    status = "failed_check" if faults else result.status
    return replace(result, status=status, faults=tuple(faults), unchecked=tuple(unchecked))


def _without_bid_prices(case: Case) -> Case:
    """D.22A.2: return the counterfactual case, in which every bid is priced like fixed load."""
    price = case.parameters.fixed_load_bid
    loads = tuple(
        replace(load, bid=(Block(price=price, mw=total_mw(load.bid)),)) if load.bid else load
        for load in case.loads
    )
    return replace(case, loads=loads)


class CrossCheckedSolver:
    """The plain path with another of PuLP's solvers, cross-checked against the fast path.

    A solver can report a suboptimal schedule as optimal, as CBC sometimes does, and the checker
    cannot detect that. So the fast path solves each MILP too, and the cheaper schedule is used. An
    instance serves one clearing, because it collects that clearing's notes.
    """

    def __init__(self, milp_solver: str) -> None:
        self._name = milp_solver
        self._was_used = False
        self._max_excess_cost = 0.0  # $/h

    def __call__(self, case: Case, grid: Grid, budget: TimeBudget, _: Solution | None) -> Solution:
        plain = plain_path.solve(case, grid, budget, milp_solver=self._name)
        self._was_used |= bool(plain.program.binaries)
        if plain.program.binaries and not plain.search_outcome.timed_out:
            with suppress(CannotProceed):
                fast = fast_path.solve(case, grid, budget)
                if plain.cost - fast.cost > cost_tolerance(plain.cost):
                    self._max_excess_cost = max(self._max_excess_cost, plain.cost - fast.cost)
                    return fast
        return plain

    def notes(self) -> tuple[str, ...]:
        if not self._was_used:
            return (f"The case has no binary variables for {self._name}, so HiGHS solved it.",)
        if not self._max_excess_cost:
            return ()
        cause = (
            "" if accepts_mip_gap(self._name) else " PuLP cannot set that solver's MIP gap to zero."
        )
        return (
            f"{self._name} reported an optimum that costs {self._max_excess_cost:,.2f} $/h more"
            f" than the fast path's schedule, so the fast path's was used.{cause}",
        )
