"""The real-time run of each period (9.2), and the test of the price cap that follows it (6N)."""

from decimal import Decimal

from openswem.market import advisories, price_cap
from openswem.market.cases.building import MissingData, after_shedding, build_case, nodal_load_mw
from openswem.market.cases.clearing_requests import (
    end_run,
    is_running,
    publish_schedule,
    record_loading,
    request_clearing,
    request_line_flows,
    run_id,
)
from openswem.market.cases.initial_state import initial_conditions
from openswem.market.cases.scenario import scenario_demand, scenario_nodal_load
from openswem.market.events.operation import PeriodCleared
from openswem.market.outputs import ClearingRequest, PriceCapAssessed, Run, RunStarted
from openswem.market.periods import Period
from openswem.market.prices import Prices
from openswem.market.pricing.fallbacks import administered_prices
from openswem.market.pricing.price_status import make_provisional, set_prices
from openswem.market.pricing.revision import revise
from openswem.market.state.market_state import Loading, MarketState, Step, TradedPeriod
from openswem.market.timetable import real_time_start


def start_due_real_time(step: Step) -> None:
    """Start the next real-time run, if it is due.

    Periods run one at a time, as each depends on the previous one's schedule and price cap.
    """
    state = step.state
    while (period := state.waiting_period) and not is_running(state, "real_time"):
        if step.now < real_time_start(step.parameters(period).timetable, period):
            return
        state.first_traded = state.first_traded or period
        state.last_traded, state.next_period = period, period + 1
        start_real_time(step, period)


def real_time_cleared(step: Step, request: ClearingRequest, cleared: PeriodCleared) -> None:
    """Publish the schedule and the prices, make them provisional if need be, and test the cap."""
    state, period, result = step.state, request.period, cleared.result
    traded = state.periods[period.index]
    prices = Prices.of(result)
    publish_schedule(step, request, cleared)
    end_run(step, request.run, "complete")
    record_loading(state, "real_time", period, Loading.after(result))
    set_prices(step, traded, prices, "real_time", request.run.id)
    advisories.advise_on_schedule(step, request.run, period, result)
    traded.shortfall_advised = advisories.shortfall_was_advised(state, period)
    if traded.line_violation:
        make_provisional(step, traded, "a line limit was violated (9.3.2C)")
        request_line_flows(step, period, result)
    elif result.status == "time_limit":
        make_provisional(step, traded, "the solve reached its time limit")
    elif result.loss_correction.outcome == "halted":
        make_provisional(step, traded, "the loss correction did not converge (D.22.5.1)")
    elif traded.unshed_load_mw is not None:
        make_provisional(step, traded, "the load forecast was cut for a shortfall (9.1.2)")
    _assess_price_cap(step, traded, prices.rusep)


def real_time_failed(step: Step, run: Run, reason: str) -> None:
    """End a run that gave no schedule, and start the revision that prices its period (9.2.6)."""
    traded = step.state.periods[run.first.index]
    end_run(step, run, "failed", reason)
    _assess_price_cap(step, traded, None)
    revise(step, traded, "the real-time run gave no schedule (9.2.6)")


def begin_trading(state: MarketState, period: Period) -> TradedPeriod:
    """Add the period to the traded ones, with the price cap and the forecast that now apply."""
    traded = state.periods[period.index] = TradedPeriod(
        period=period,
        price_cap=state.cap_on(period),
        shortfall_advised=advisories.shortfall_was_advised(state, period),
    )
    if forecast := state.system.forecasts.get(period.index):
        traded.demand_mw, traded.solar_mw = scenario_demand(state, period, forecast.demand_mw)
    return traded


def mark_administered(state: MarketState, traded: TradedPeriod) -> None:
    """Mark a suspended period, and drop its forecasts, which no facility will have followed."""
    traded.administered = True
    for loadings in state.loadings.values():
        loadings.pop(traded.period.index, None)


def start_real_time(step: Step, period: Period) -> None:
    """Request the period's clearing or, in a suspension, set its administered prices."""
    state = step.state
    _end_cap_after_closure(step, period)
    traded, forecast = begin_trading(state, period), state.system.forecasts.get(period.index)
    if suspension := state.suspension(period):
        mark_administered(state, traded)
        traded.price_cap = None
        prices = administered_prices(state, period, suspension.order_on(period))
        set_prices(step, traded, prices, "administered")
        _assess_price_cap(step, traded, None)
        return
    run = Run(id=run_id("real_time", period), kind="real_time", first=period, last=period)
    step.emit(RunStarted(run=run))
    try:
        if forecast is None:
            raise MissingData(f"no load forecast covers {period}")
        load_mw = nodal_load_mw(state, period, forecast.demand_mw)
        if shed_mw := state.system.shedding(period, step.now):  # 9.1.2
            traded.unshed_load_mw = scenario_nodal_load(state, period, load_mw)
            load_mw = after_shedding(load_mw, shed_mw)
        start, due = initial_conditions(state, period), state.run_due(period)
        traded.case = build_case(state, period, load_mw, start, due)
    except MissingData as missing:
        real_time_failed(step, run, str(missing))
    else:
        demand_mw, solar_mw = scenario_demand(state, period, forecast.demand_mw)
        request_clearing(step, run, period, traded.case, demand_mw, solar_mw)


def _end_cap_after_closure(step: Step, period: Period) -> None:
    """End the cap if the market was closed for longer than its window and its minimum duration."""
    cap, parameters = step.state.price_cap, step.parameters(period)
    longest = max(parameters.price_cap_window_periods, parameters.price_cap_minimum_periods)
    if cap.active_from is not None and period.index - (cap.latest or 0) > longest:
        step.state.price_cap = price_cap.CapState()
        _announce_end_of_cap(step, period, "The market has been closed")


def _announce_end_of_cap(step: Step, first: Period, cause: str) -> None:
    """Give notice that the cap ceases (N.3.4)."""
    advisories.withdraw_kind(step, "price_cap_starts")
    text = f"{cause}: the temporary price cap ceases from {first}."
    advisories.issue(step, "price_cap_ends", first, first, text)


def _assess_price_cap(step: Step, traded: TradedPeriod, rusep: Decimal | None) -> None:
    state, period = step.state, traded.period
    parameters = step.parameters(period)
    threshold = state.standing.threshold(period.trading_date)
    outcome = price_cap.observe(
        state.price_cap,
        period.index,
        rusep,
        threshold,
        window=parameters.price_cap_window_periods,
        minimum=parameters.price_cap_minimum_periods,
    )
    state.price_cap = outcome.state
    if traded.price_cap is not None:
        state.capped_periods.append(period.index)
    step.emit(
        PriceCapAssessed(
            period=period,
            moving_average=outcome.moving_average,
            threshold=threshold,
            tpc_active=traded.price_cap is not None,
        )
    )
    standing = f"The moving average price is {outcome.moving_average} against {threshold}"
    if outcome.moving_average is None:
        standing = f"The moving average price is at or below {threshold}"
    if outcome.starts:  # N.3.2
        text = f"{standing}: the temporary price cap applies from {period + 1}."
        advisories.issue(step, "price_cap_starts", period + 1, None, text)
    elif outcome.ends:
        _announce_end_of_cap(step, period + 1, standing)
