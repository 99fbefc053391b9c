"""Passes each clearing result, failure or time-out to the kind of run that made the request."""

from datetime import datetime, timedelta

from msgspec.structs import replace

from openswem.market.events.operation import ClearingFailed, PeriodCleared
from openswem.market.outputs import ClearingRequest, Run
from openswem.market.periods import PERIOD_LENGTH
from openswem.market.pricing.price_status import time_before_statement
from openswem.market.pricing.revision import reprice, rerun_cleared, rerun_failed
from openswem.market.runs.forecasts import forecast_cleared, forecast_failed, start_due_forecasts
from openswem.market.runs.real_time import (
    real_time_cleared,
    real_time_failed,
    start_due_real_time,
    start_real_time,
)
from openswem.market.state.market_state import MarketState, Step


def start_due_runs(step: Step) -> None:
    start_due_real_time(step)
    start_due_forecasts(step)


def handle_clearing_result(step: Step, answer: PeriodCleared | ClearingFailed) -> None:
    """Act on a worker's answer to a pending request, and start any run that was waiting for it."""
    request = step.state.pending.get(answer.request)
    if request is None:
        return  # the answer is a repeat, or came too late
    if isinstance(answer, ClearingFailed):
        _fail(step, request, answer.reason)
    elif not answer.result.is_dispatchable:
        _fail(step, request, f"the solve ended as {answer.result.status}")
    else:
        handlers = {"real_time": real_time_cleared, "rerun": rerun_cleared}
        handlers.get(request.run.kind, forecast_cleared)(step, request, answer)
        # this comes last, so that an unusable answer leaves the request pending
        del step.state.pending[request.id]
    start_due_runs(step)


def restart_run(step: Step, run: Run) -> None:
    """Make a new request for a real-time run or a re-run that ended without an answer."""
    if run.kind == "real_time":
        start_real_time(step, run.first)
    elif run.kind == "rerun":
        reprice(step, step.state.periods[run.first.index])


def fail_overdue_requests(step: Step, elapsed: timedelta) -> None:
    """Fail the requests whose deadlines have passed.

    A worker cannot use time that the clock jumps over. So after a jump, a real-time run or a re-run
    gets its time again, once.
    """
    pending = step.state.pending
    for name, request in sorted(pending.items()):
        if step.now < _deadline(step.state, request):
            continue
        if elapsed > PERIOD_LENGTH and not (request.run.is_forecast or request.extended):
            pending[name] = replace(request, requested_at=step.now, extended=True)
        else:
            _fail(step, request, "no clearing worker answered in time")


def _deadline(state: MarketState, request: ClearingRequest) -> datetime:
    deadline = request.requested_at + PERIOD_LENGTH
    if request.run.kind == "rerun":  # 10.2.4
        return max(deadline, time_before_statement(state, request.period.trading_date, 1))
    return deadline


def _fail(step: Step, request: ClearingRequest, reason: str) -> None:
    del step.state.pending[request.id]
    if request.run.kind == "real_time":
        real_time_failed(step, request.run, reason)
    elif request.run.kind == "rerun":
        rerun_failed(step, request.run, reason)
    else:
        forecast_failed(step, request.run, request.period, reason)
