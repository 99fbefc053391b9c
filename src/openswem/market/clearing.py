"""The clearing worker's side of a request: it solves the case, and returns the answer as an
event.
"""

from time import perf_counter

from msgspec.structs import replace

from openswem.engine.clearing import FAST, clear, solver_version
from openswem.engine.result import BinaryValues, LastMw, RawPrices, Result
from openswem.market.events.envelope import Event
from openswem.market.events.operation import ClearingFailed, PeriodCleared
from openswem.market.outputs import ClearingRequest

TIME_LIMIT_S = 240  # a real-time run has five minutes


def clear_request(request: ClearingRequest, solver: str = FAST) -> Event:
    """Clear the request's case, and return the event that answers the request.

    A failure is an answer too, so that the market can go on (9.2.6).
    """
    started = perf_counter()
    try:
        result = clear(request.case, time_limit_s=TIME_LIMIT_S, solver=solver)
    except Exception as error:
        return failure_event(request, f"{type(error).__name__}: {error}")
    if not result.is_dispatchable:
        return failure_event(
            request, "; ".join((f"the solve ended as {result.status}", *result.faults))
        )
    body = PeriodCleared(
        request=request.id,
        result=result_to_store(result, request),
        solver=solver_version(solver, result),
        solve_seconds=round(perf_counter() - started, 4),
    )
    return Event(id=request.id, sender="engine", body=body)


def failure_event(request: ClearingRequest, reason: str) -> Event:
    """Return the event that reports that a request could not be cleared."""
    body = ClearingFailed(request=request.id, reason=reason[:2_000])
    return Event(id=request.id, sender="engine", body=body)


def result_to_store(result: Result, request: ClearingRequest) -> Result:
    """Return the result as it is journalled.

    Forecasts outnumber real-time results by fifty to one, so they keep only what 7.7 releases.
    """
    if not request.run.is_forecast:
        return result
    return replace(
        result,
        nodal_prices={},
        node_purchase_mw={},
        spread_purchase_mw={},
        flows_mw={},
        line_losses_mw={},
        binding=(),
        switches=BinaryValues(),
        raw_prices=RawPrices(),
        supporting_prices=None,
        last_mw=LastMw(),
        counterfactual=None,
        loss_correction=replace(result.loss_correction, curve_ends_mw={}),
    )
