"""D.22A, D.24.8 to D.24.10 and L.4: the prices that follow from curtailment."""

from collections.abc import Iterator

from msgspec.structs import replace

from openswem.engine.case import Block, Case, total_mw
from openswem.engine.checker.tolerance import CENT, MW, mismatch
from openswem.engine.parameters import PERIOD_HOURS
from openswem.engine.result import Result


def counterfactual_case(case: Case) -> Case:
    """D.22A.2: every bid is worth as much as fixed load."""
    price = case.parameters.fixed_load_bid_voll * case.parameters.voll
    bids = [(Block(price=price, mw=total_mw(load.bid)),) for load in case.loads]
    loads = (replace(load, bid=bid) for load, bid in zip(case.loads, bids, strict=True))
    return replace(case, loads=tuple(loads))


def curtailment_faults(case: Case, result: Result) -> Iterator[str]:
    parameters, curtailed = case.parameters, result.total_curtailed_mw
    if result.cusep is None or result.lcp is None:
        if curtailed > MW or result.cusep is not result.lcp or result.counterfactual:
            yield f"D.22A.2: {curtailed:g} MW is curtailed, but CUSEP or LCP is missing"
        return
    if curtailed <= 0:
        yield "D.22A.2: there is a CUSEP, but no curtailment"
    limits = parameters.price_limits()
    if other := result.counterfactual:
        # D.24.9A: curtailment that eases a shortage has a value, though both prices are limited.
        at_limit = min(other.rusep, result.rusep) > limits.energy_max - CENT / 2
        cusep = parameters.voll if at_limit and other.energy_shortfall_mw else other.rusep
        yield from mismatch("D.24.8", "the CUSEP", result.cusep, cusep, CENT / 2)
    quantity = PERIOD_HOURS * sum(case.load_mw.values()) - case.regulated_contracts_mwh
    if (mwh := sum(result.curtailed_mwh.values())) > MW:
        per_dollar = parameters.curtailment_surplus_share * max(quantity, 0.0) / mwh
        lcp = min(max((result.cusep - result.rusep) * per_dollar, 0.0), limits.curtailment_max)
        within = CENT + lcp * 2e-6 * len(result.curtailed_mwh) / mwh
        yield from mismatch("D.24.10", "the LCP", result.lcp, lcp, within)
    elif mwh <= 0:
        yield from mismatch("D.24.10", "the LCP", result.lcp, 0.0)
