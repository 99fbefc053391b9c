"""The steps that every kind of run shares: requesting a clearing, publishing it, and ending."""

from typing import Literal

from openswem.engine.case import Case
from openswem.engine.result import Result
from openswem.market.cases.scenario import limited_availability
from openswem.market.events.operation import PeriodCleared
from openswem.market.outputs import (
    ClearingRequest,
    LineFlowsRequested,
    Run,
    RunEnded,
    RunKind,
    Scheduled,
)
from openswem.market.periods import Period
from openswem.market.state.market_state import Loading, MarketState, Step
from openswem.market.timetable import is_late


def run_id(kind: RunKind, first: Period, *more: object) -> str:
    return "-".join(map(str, (kind, first.trading_date, f"{first.number:02}", *more)))


def request_clearing(
    step: Step, run: Run, period: Period, case: Case, demand_mw: float, solar_mw: float
) -> None:
    """Add a request to the pending ones, from which a driver hands it to a clearing worker."""
    request = ClearingRequest(
        id=f"{run.id}/{period.trading_date}-{period.number:02}",
        run=run,
        period=period,
        position=step.state.position,
        requested_at=step.now,
        case=case,
        demand_mw=demand_mw,
        solar_mw=solar_mw,
        available_mw=limited_availability(step.state, period) if run.kind == "real_time" else {},
    )
    step.state.pending[request.id] = request


def is_running(state: MarketState, kind: RunKind, period: Period | None = None) -> bool:
    """Return whether a request of this kind is pending, for `period` or else for any period."""
    return any(
        request.run.kind == kind and period in (None, request.period)
        for request in state.pending.values()
    )


def publish_schedule(step: Step, request: ClearingRequest, cleared: PeriodCleared) -> None:
    scheduled = Scheduled(
        run=request.run,
        period=request.period,
        request_position=request.position,
        demand_mw=request.demand_mw,
        solar_mw=request.solar_mw,
        result=cleared.result,
        case=None if request.run.is_forecast else request.case,
        solver=cleared.solver,
        solve_seconds=cleared.solve_seconds,
        available_mw=request.available_mw,
    )
    step.emit(scheduled)
    if scheduled.case is not None:
        step.state.periods[request.period.index].record_schedule(scheduled)


def request_line_flows(step: Step, period: Period, result: Result) -> None:
    """Ask the PSO to report on the lines whose limits the result violates (9.3.2D)."""
    lines = sorted({each.about for each in result.violations if each.group == "line"})
    step.emit(LineFlowsRequested(period=period, lines=tuple(lines)))


def end_run(
    step: Step, run: Run, status: Literal["complete", "partial", "failed"], reason: str = ""
) -> None:
    step.emit(RunEnded(run=run, status=status, reason=reason, late=is_late(run, step.now)))


def record_loading(state: MarketState, kind: RunKind, period: Period, loading: Loading) -> None:
    """Remember where a schedule leaves each facility, for later periods to start from."""
    state.loadings.setdefault(kind, {})[period.index] = loading
