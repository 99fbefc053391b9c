"""Verifies a result from its case alone, in time that grows with the size of the case.

This is a second reading of Appendix 6D. It shares no formula with the program or its
pre-processing, so that a slip in one is not repeated in the other. A schedule that keeps every
limit, with prices at which nobody would rather move, is the cheapest for its switches.

It does not prove that other switches would cost more, nor solve the counterfactual of D.22A again.
"""

from itertools import chain

from openswem.engine.case import Case
from openswem.engine.checker.agreement import agreement_faults
from openswem.engine.checker.congestion import congestion_faults
from openswem.engine.checker.costs import cost_faults
from openswem.engine.checker.coverage import coverage_faults
from openswem.engine.checker.feasibility import feasibility_faults
from openswem.engine.checker.ledger import Ledger
from openswem.engine.checker.load_limits import without_empty_bids
from openswem.engine.checker.network import Network, network_faults
from openswem.engine.checker.outputs import output_faults
from openswem.engine.checker.prices import price_faults
from openswem.engine.result import Result

__all__ = ["check"]


def check(case: Case, result: Result) -> list[str]:
    """What is wrong with the result, each fault led by its clause. The case must be valid."""
    case = without_empty_bids(case)
    if missing := list(coverage_faults(case, result)):
        return missing
    ledger, network = Ledger(case, result), Network(case, result)
    return list(
        chain(
            network_faults(network),
            feasibility_faults(ledger),
            agreement_faults(ledger),
            congestion_faults(network, ledger),
            price_faults(case, result, network),
            output_faults(ledger),
            cost_faults(ledger),
        )
    )
