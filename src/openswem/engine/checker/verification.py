"""Verifies a result against its case: the checker's entry point.

The result is first evaluated as a `Ledger` (quantities, limits and slacks) and as `NetworkFlows`.
The checks then test the Karush-Kuhn-Tucker conditions: primal feasibility in `feasibility`, and
dual feasibility and complementary slackness in `optimality`. Together these prove the schedule
optimal for its binary variables. `published_values` and `marginal_prices` check the prices.
"""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from msgspec.structs import astuple

from openswem.engine.case import Case
from openswem.engine.checker.feasibility import (
    check_completeness,
    check_feasibility,
    check_power_flow,
    check_totals,
)
from openswem.engine.checker.ledger import Ledger
from openswem.engine.checker.marginal_prices import MarginalPriceCheck
from openswem.engine.checker.optimality import check_binaries, check_nodal_prices, check_optimality
from openswem.engine.checker.published_values import (
    check_costs,
    check_curtailment_prices,
    check_published_prices,
    counterfactual_case,
)
from openswem.engine.checker.topology import NetworkFlows, normalise_case
from openswem.engine.result import Result

_COUNTERFACTUAL = "in the counterfactual"


class Verdict(NamedTuple):
    """What the checker found in a result, and what it could not check.

    Attributes
    ----------
    faults
        The errors found. Each message starts with the clause that is broken.
    unchecked
        A sentence for each claim of the result that was taken on trust.

    Examples
    --------
    >>> case = swem.read_case("examples/three-bus.m")
    >>> swem.verify(case, swem.clear(case))
    Verdict(faults=(), unchecked=())
    """

    faults: tuple[str, ...]
    unchecked: tuple[str, ...]


def check(case: Case, result: Result) -> list[str]:
    """Return the errors in a result, found independently of the engine that produced it.

    Parameters
    ----------
    case
        The case that was cleared. It must be valid.
    result
        The result to check.

    Returns
    -------
    list of str
        A message for each error, starting with its clause. It is empty if the result passes.

    Examples
    --------
    >>> from msgspec.structs import replace
    >>> case = swem.read_case("examples/three-bus.m")
    >>> result = swem.clear(case)
    >>> swem.check(case, result)
    []
    >>> swem.check(case, replace(result, usep=75.0))[0]
    'D.24.6: USEP is 75, but should be 80'
    """
    return list(verify(case, result).faults)


def verify(case: Case, result: Result) -> Verdict:
    """Check a result as `check` does, and also report what could not be checked.

    Parameters
    ----------
    case
        The case that was cleared. It must be valid.
    result
        The result to check, with its counterfactual if it has one.

    Returns
    -------
    Verdict
        The errors found, and the claims that were taken on trust.

    Examples
    --------
    >>> case = swem.read_case("examples/three-bus.m")
    >>> swem.verify(case, swem.clear(case)).faults
    ()
    """
    errors, unchecked = _check_clearing(case, result)
    errors += check_curtailment_prices(case, result)
    if result.counterfactual:
        more_errors, more_unchecked = _check_clearing(
            counterfactual_case(case), result.counterfactual
        )
        errors += [f"{error}, {_COUNTERFACTUAL}" for error in more_errors]
        unchecked += [f"{x[:-1]}, {_COUNTERFACTUAL}." for x in more_unchecked if x not in unchecked]
    elif result.cusep is not None:
        unchecked.append("The CUSEP, as the result does not hold the clearing behind it.")
    return Verdict(tuple(errors), tuple(unchecked))


def _check_clearing(case: Case, result: Result) -> tuple[list[str], list[str]]:
    case = normalise_case(case)
    if missing := list(check_completeness(case, result)):
        return missing, []
    ledger, network = Ledger(case, result), NetworkFlows(case, result)
    errors = list(
        chain(
            check_power_flow(network),
            check_feasibility(ledger),
            check_binaries(ledger),
            check_optimality(ledger),
            check_nodal_prices(network, ledger),
            check_published_prices(case, result, network),
            check_totals(ledger),
            check_costs(ledger),
        )
    )
    marginal_prices = MarginalPriceCheck(ledger, network)
    errors += marginal_prices.check_against_offers() if errors else marginal_prices.check()
    return errors, list(_describe_unchecked(network, marginal_prices))


def _describe_unchecked(
    network: NetworkFlows, marginal_prices: MarginalPriceCheck
) -> Iterator[str]:
    if any(astuple(network.result.switches)):
        yield (
            "That no other values of the binary variables cost less: that rests on the solver's"
            " branch and bound."
        )
    if not network.curves_are_known:
        yield "The differences between nodal prices, as the result lacks its corrected loss curves."
    if marginal_prices.unproven:
        count = marginal_prices.unproven
        yield f"That {count:,} of the prices are the cost of their own next or last MW."
