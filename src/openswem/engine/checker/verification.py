"""Verifies a result from its case alone.

This is a second reading of Appendix 6D. It shares no formula with the program or its
pre-processing, so that a slip in one is not repeated in the other. A schedule that keeps every
limit, with prices at which nobody would rather move, is the cheapest for its switches.

A result is laid against its case in a `Ledger` (its `positions` and `limits`) and a `Network`.
The `checks` read those two.
"""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from msgspec.structs import astuple

from openswem.engine.case import Case
from openswem.engine.checker.feasibility import (
    coverage_faults,
    feasibility_faults,
    network_faults,
    output_faults,
)
from openswem.engine.checker.ledger import Ledger
from openswem.engine.checker.marginal_prices import NextMw
from openswem.engine.checker.optimality import agreement_faults, congestion_faults, switch_faults
from openswem.engine.checker.published_values import (
    cost_faults,
    counterfactual_case,
    curtailment_faults,
    price_faults,
)
from openswem.engine.checker.topology import Network, as_scheduled
from openswem.engine.result import Result

_COUNTERFACTUAL = "in the counterfactual"


class Verdict(NamedTuple):
    faults: tuple[str, ...]  # each led by its clause
    unchecked: tuple[str, ...]  # what is taken on trust, as sentences


def check(case: Case, result: Result) -> list[str]:
    """What is wrong with the result, each fault led by its clause. The case must be valid."""
    return list(verify(case, result).faults)


def verify(case: Case, result: Result) -> Verdict:
    """The faults of `check`, and what could not be checked."""
    faults, unchecked = _one_clearing(case, result)
    faults += curtailment_faults(case, result)
    if result.counterfactual:
        more, untested = _one_clearing(counterfactual_case(case), result.counterfactual)
        faults += [f"{fault}, {_COUNTERFACTUAL}" for fault in more]
        unchecked += [f"{x[:-1]}, {_COUNTERFACTUAL}." for x in untested if x not in unchecked]
    elif result.cusep is not None:
        unchecked.append("The CUSEP, as the result does not hold the clearing behind it.")
    return Verdict(tuple(faults), tuple(unchecked))


def _one_clearing(case: Case, result: Result) -> tuple[list[str], list[str]]:
    case = as_scheduled(case)
    if missing := list(coverage_faults(case, result)):
        return missing, []
    ledger, network = Ledger(case, result), Network(case, result)
    faults = list(
        chain(
            network_faults(network),
            feasibility_faults(ledger),
            switch_faults(ledger),
            agreement_faults(ledger),
            congestion_faults(network, ledger),
            price_faults(case, result, network),
            output_faults(ledger),
            cost_faults(ledger),
        )
    )
    next_mw = NextMw(ledger, network)
    faults += next_mw.undercut() if faults else next_mw.faults()
    return faults, list(_unchecked(network, next_mw))


def _unchecked(network: Network, next_mw: NextMw) -> Iterator[str]:
    if any(astuple(network.result.switches)):
        yield "That no other setting of the switches costs less: that rests on the solver's search."
    if not network.curves_are_known:
        yield "The differences between nodal prices, as the result lacks its corrected loss curves."
    if next_mw.unproven:
        yield f"That {next_mw.unproven:,} of the prices are the cost of their own next or last MW."
