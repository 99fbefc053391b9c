"""Compares two clearings of one case, and tells an equal optimum from a wrong answer."""

from openswem.engine.case import Case
from openswem.engine.clearing import clear_with
from openswem.engine.grid import Grid
from openswem.engine.result import Result
from openswem.engine.solving import plain_path
from openswem.engine.solving.fast.tie_breaking import Ties
from openswem.engine.solving.highs import Budget, cost_tolerance
from openswem.engine.solving.solution import Solution, Solver
from openswem.faults import CannotProceed

CENT = 0.0101  # two prices that are all but equal can be rounded a cent apart


def published_prices(result: Result) -> dict[str, float | None]:
    """Every price of a result, by a name that can stand in a sentence."""
    prices = {"the USEP": result.usep, "the CUSEP": result.cusep}
    prices["the regulation price"] = result.regulation.price
    prices |= {f"the {name} reserve price": each.price for name, each in result.reserve.items()}
    return prices | {f"the price at {node}": price for node, price in result.nodal_prices.items()}


def price_difference(one: dict[str, float | None], other: dict[str, float | None]) -> str | None:
    """The first of the prices that both hold to differ by more than a cent, if there is one."""
    for name, price in one.items():
        rival = other.get(name, price)
        if (price is None) != (rival is None) or abs((price or 0.0) - (rival or 0.0)) > CENT:
            return f"{name} is {price}, against {rival}"
    return None


def have_equal_costs(one: Result, other: Result) -> bool:
    """Whether both, and the counterfactuals that both hold, cost the same."""
    first, second = one.counterfactual, other.counterfactual
    if first and second and not have_equal_costs(first, second):
        return False
    return abs(one.program_cost - other.program_cost) <= cost_tolerance(other.program_cost)


def clear_in_lockstep(solver: Solver, case: Case, time_limit_s: float) -> tuple[Result, list[str]]:
    """Clears with `solver`, and repeats each of its solves on the plain path with HiGHS.

    D.22 narrows the loss curves round the schedule that it finds, so two clearings that part at an
    equal optimum can end at different costs. Here both paths always get the same curves.

    Returns the result, and a sentence for each solve whose cost is not the optimum. Raises
    `CannotProceed` if the time limit leaves that unknown.
    """
    faults: list[str] = []

    def both(case: Case, grid: Grid, budget: Budget, earlier: Solution | None) -> Solution:
        own, oracle = solver(case, grid, budget, earlier), plain_path.solve(case, grid, budget)
        if own.proof.timed_out or oracle.proof.timed_out:
            raise CannotProceed("the time limit passed before both paths had proven an optimum")
        excess = own.cost - oracle.cost
        tolerance = cost_tolerance(oracle.cost)
        tie_breaking = max(Ties(own.program).cost(own.schedule.values), 0.0)
        if not -tolerance <= excess <= tolerance + tie_breaking:
            faults.append(f"a solve costs {own.cost:,.2f} $/h, against PuLP's {oracle.cost:,.2f}")
        return own

    return clear_with(both, case, time_limit_s), faults
