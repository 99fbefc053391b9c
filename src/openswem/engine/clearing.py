"""Clears one dispatch period: case in, result out."""

from contextlib import suppress
from importlib.metadata import version
from time import monotonic

from msgspec.structs import replace

from openswem.engine.case import Block, Case, total_mw
from openswem.engine.checker import verify
from openswem.engine.grid import build_grid
from openswem.engine.intake import accepted
from openswem.engine.loss_correction import solve_with_true_losses
from openswem.engine.outputs import build_result
from openswem.engine.outputs.curtailment import Curtailment
from openswem.engine.outputs.notes import notes
from openswem.engine.result import Result
from openswem.engine.solving import fast, plain
from openswem.engine.solving.highs import budget_for
from openswem.engine.solving.solution import Solver
from openswem.faults import BadInput, CannotProceed

ENGINE_VERSION = 2  # raised whenever the same case could give another result
SOLVER_VERSION = f"engine {ENGINE_VERSION}, HiGHS {version('highspy')}"
DEFAULT_TIME_LIMIT_S = 120.0
SEARCH_SHARE = 0.8  # of the time limit; the rest is for pricing and checking
FIRST_SEARCH_SHARE = 0.5  # leaves some for the counterfactual, if there could be one


def clear(case: Case, *, time_limit_s: float = DEFAULT_TIME_LIMIT_S) -> Result:
    """Clears the case and checks the result. Raises `BadInput` for a case with faults.

    If time runs short, the best schedule so far is priced and checked, and the result has the
    status `time_limit` and states its gap; with no schedule, `CannotProceed` is raised. A result
    that fails the check is solved again by the plain path, and has the status `failed_check` if
    that fails too.
    """
    started = monotonic()
    result = clear_with(fast.solve, case, time_limit_s, started)
    if result.faults and monotonic() < started + time_limit_s:
        with suppress(CannotProceed):  # rounding error seldom upsets both paths alike
            second = clear_with(plain.solve, case, time_limit_s, started)
            return result if second.faults else second
    return result


def clear_plainly(case: Case, *, time_limit_s: float = DEFAULT_TIME_LIMIT_S) -> Result:
    """The same, from the literal program and the stock solver: slow, and easy to trust."""
    return clear_with(plain.solve, case, time_limit_s)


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
