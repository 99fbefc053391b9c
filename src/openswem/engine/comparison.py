"""Compares two clearings of one case, to tell an alternative optimum from a wrong answer.

The audit and the differential test use these functions.
"""

from openswem.engine.case import Case
from openswem.engine.clearing import clear_with
from openswem.engine.grid import Grid
from openswem.engine.result import Result
from openswem.engine.solving import plain_path
from openswem.engine.solving.fast.tie_breaking import TieBreaker
from openswem.engine.solving.highs import TimeBudget, cost_tolerance
from openswem.engine.solving.solution import Solution, Solver
from openswem.faults import CannotProceed

CENT = 0.0101  # two nearly equal prices can be rounded a cent apart


def published_prices(result: Result) -> dict[str, float | None]:
    """Return the USEP, the CUSEP and the regulation, reserve class and nodal prices.

    Each is keyed by a description, such as "the USEP".
    """
    prices = {"the USEP": result.usep, "the CUSEP": result.cusep}
    prices["the regulation price"] = result.regulation.price
    prices |= {f"the {name} reserve price": each.price for name, each in result.reserve.items()}
    return prices | {f"the price at {node}": price for node, price in result.nodal_prices.items()}


def price_difference(one: dict[str, float | None], other: dict[str, float | None]) -> str | None:
    """Describe the first shared price that differs by more than a cent, or return None."""
    for name, price in one.items():
        other_price = other.get(name, price)
        if (price is None) != (other_price is None) or abs(
            (price or 0.0) - (other_price or 0.0)
        ) > CENT:
            return f"{name} is {price}, against {other_price}"
    return None


def have_equal_costs(one: Result, other: Result) -> bool:
    """Return whether two results cost the same, and their counterfactuals too if both have one."""
    first, second = one.counterfactual, other.counterfactual
    if first and second and not have_equal_costs(first, second):
        return False
    return abs(one.program_cost - other.program_cost) <= cost_tolerance(other.program_cost)


def clear_in_lockstep(solver: Solver, case: Case, time_limit_s: float) -> tuple[Result, list[str]]:
    """Clear a case with `solver`, repeating each of its solves on the plain path with HiGHS.

    D.22 narrows the loss curves around the schedule that it finds, so two clearings that take
    different optima can end at different costs. Here both paths always get the same curves.

    Returns the result, and an error message for each solve whose cost is not the optimum. Raises
    `CannotProceed` if the time limit passes before both paths prove an optimum.
    """
    errors: list[str] = []

    def solve_on_both_paths(
        case: Case, grid: Grid, budget: TimeBudget, earlier: Solution | None
    ) -> Solution:
        own, oracle = solver(case, grid, budget, earlier), plain_path.solve(case, grid, budget)
        if own.search_outcome.timed_out or oracle.search_outcome.timed_out:
            raise CannotProceed("the time limit passed before both paths had proven an optimum")
        excess = own.cost - oracle.cost
        tolerance = cost_tolerance(oracle.cost)
        tie_breaking = max(TieBreaker(own.program).cost(own.schedule.values), 0.0)
        if not -tolerance <= excess <= tolerance + tie_breaking:
            errors.append(f"a solve costs {own.cost:,.2f} $/h, against PuLP's {oracle.cost:,.2f}")
        return own

    return clear_with(solve_on_both_paths, case, time_limit_s), errors
