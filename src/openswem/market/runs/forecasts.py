"""The short-term, pre-dispatch and outlook runs (7.3 to 7.6).

Each is cleared one period at a time: the result for one period leads to the request for the next.
"""

from openswem.market.advisories import advise_on_schedule
from openswem.market.cases.building import MissingData, after_shedding, build_case, nodal_load_mw
from openswem.market.cases.clearing_requests import (
    end_run,
    is_running,
    publish_schedule,
    record_loading,
    request_clearing,
    run_id,
)
from openswem.market.cases.initial_state import (
    InitialConditions,
    initial_conditions,
    initial_conditions_after,
)
from openswem.market.cases.scenario import scenario_demand
from openswem.market.events.operation import PeriodCleared
from openswem.market.outputs import ClearingRequest, Run, RunStarted, Scenario
from openswem.market.periods import Period
from openswem.market.state.market_state import Loading, Step
from openswem.market.timetable import forecasts_due

_SENSITIVITY_SIGNS: dict[Scenario, int] = {"low": -1, "normal": 0, "high": 1}  # 7.2.1


def start_due_forecasts(step: Step) -> None:
    """Start each forecast that is due, unless the previous one of its kind is still running."""
    state = step.state
    if state.trading is None:
        return
    timetable = step.parameters(max(step.current_period, state.trading.first)).timetable
    for kind, (due, last) in forecasts_due(timetable, step.now).items():
        if state.last_forecast.get(kind) == due or is_running(state, kind):
            continue
        first, last = max(due, state.trading.first), min(last, state.trading.last)
        if first > last or state.suspension(first):
            continue
        state.last_forecast[kind] = due
        if kind == "short_term":  # 7.4A.1
            for scenario in _SENSITIVITY_SIGNS:
                name = run_id(kind, due, scenario)
                _start(step, Run(id=name, kind=kind, scenario=scenario, first=first, last=last))
        else:
            _start(step, Run(id=run_id(kind, due), kind=kind, first=first, last=last))


def forecast_cleared(step: Step, request: ClearingRequest, cleared: PeriodCleared) -> None:
    """Publish one period of a forecast, and request the next period or end the run."""
    run, period = request.run, request.period
    loading = Loading.after(cleared.result)
    if period >= run.first:  # the periods that lead up to the horizon are not reported
        publish_schedule(step, request, cleared)
        advise_on_schedule(step, run, period, cleared.result)
        if run.scenario == "normal" and run.kind != "outlook":
            record_loading(step.state, run.kind, period, loading)
    if period < run.last:
        _request(
            step, run, period + 1, initial_conditions_after(step.state, period, loading)
        )  # 7.6.2.1
    else:
        end_run(step, run, "complete")


def forecast_failed(step: Step, run: Run, period: Period, reason: str) -> None:
    end_run(step, run, "partial" if period > run.first else "failed", reason)


def _start(step: Step, run: Run) -> None:
    state, kind = step.state, run.kind
    step.emit(RunStarted(run=run))
    period = run.first if kind == "outlook" else min(step.current_period + 1, run.first)  # 7.6.1B
    if kind == "pre_dispatch" and period.index in state.loadings.get("real_time", {}):
        period = min(period + 1, run.first)  # 7.5.1.5b, 7.6.1A
    while not state.is_trading(period):
        period += 1
    _request(step, run, period, initial_conditions(state, period))


def _request(step: Step, run: Run, period: Period, start: InitialConditions) -> None:
    state = step.state
    forecast = state.system.forecasts.get(period.index)
    try:
        if forecast is None:
            raise MissingData(f"no load forecast covers {period}")
        shift_mw = _SENSITIVITY_SIGNS[run.scenario] * step.parameters(period).load_sensitivity_mw
        demand_mw = round(max(forecast.demand_mw + shift_mw, 0.0), 6)
        load_mw = nodal_load_mw(state, period, demand_mw)
        load_mw = after_shedding(load_mw, state.system.shedding(period, step.now))
        case = build_case(state, period, load_mw, start)
    except MissingData as missing:
        forecast_failed(step, run, period, str(missing))
    else:
        request_clearing(step, run, period, case, *scenario_demand(state, period, demand_mw))
