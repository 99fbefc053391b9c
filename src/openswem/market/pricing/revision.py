"""Price revision (10.2): which path a period takes, and what follows each re-run.

Revised prices depend only on the period's real-time inputs, its latest order and the PSO's latest
report. So each of those can be replaced or taken back, in any order.
"""

from collections.abc import Iterator

from msgspec.structs import replace

from openswem.engine.validation import case_faults
from openswem.market import advisories
from openswem.market.cases.building import MissingData
from openswem.market.cases.requests import (
    end_run,
    is_running,
    publish_schedule,
    request_clearing,
    request_line_flows,
    run_id,
)
from openswem.market.cases.scenario import beneath_scenario
from openswem.market.events.operation import PeriodCleared, PriceRevisionOrdered
from openswem.market.outputs import ClearingRequest, Reason, Run, RunStarted
from openswem.market.periods import Period
from openswem.market.prices import Prices
from openswem.market.pricing.corrections import Rerun, correction_faults, on_line_flows, rerun_of
from openswem.market.pricing.fallbacks import average_prices
from openswem.market.pricing.status import confirm, make_provisional, set_prices
from openswem.market.state import MarketState, Step, TradedPeriod

SUPERSEDED = "a later order or report took its place"


def unsettled_faults(state: MarketState, period: Period) -> Iterator[Reason]:
    """Why the period's prices cannot be acted on now."""
    traded = state.periods.get(period.index)
    if traded is None:
        yield Reason(f"{period} has not been traded, or is long final")
    elif traded.is_final:
        yield Reason(f"the prices of {period} are final", "9.3.2B")
    elif is_running(state, "real_time", period):
        yield Reason(f"{period} is being cleared; send this again once it has been")


def order_faults(state: MarketState, order: PriceRevisionOrdered) -> Iterator[Reason]:
    traded = state.periods[order.period.index]
    if traded.administered:
        text = "the Authority set these prices; send market_suspended again to correct them"
        yield Reason(text, "1.2.5")
    elif order.withdrawn:
        if traded.order is None:
            yield Reason(f"no order stands for {order.period}")
        elif not (traded.scheduled or traded.case or average_prices(state, traded)):
            yield Reason("the period would be left without prices; replace the order instead")
    elif not order.rerun_possible:
        if average_prices(state, traded) is None:
            yield Reason("no earlier day has prices to average", "10.2.6")
    elif order.corrections and traded.shortfall_advised and traded.scheduled:
        text = "an energy shortfall advisory was in effect, so the re-run takes no corrections"
        yield Reason(text, "10.2.8")
    else:
        try:
            case = rerun_of(state, traded, order).case
        except MissingData as missing:
            yield Reason(str(missing), "10.2.5")
            return
        corrections = order.corrections and beneath_scenario(state, order.period, order.corrections)
        for fault in [*correction_faults(case, corrections), *case_faults(case)]:
            yield Reason(f"corrections: {fault}", "10.2.5")


def revise(step: Step, traded: TradedPeriod, reason: str) -> None:
    """10.2.3, 10.2.3A."""
    make_provisional(step, traded, reason, warn=False)
    text = f"Prices will be revised: {reason}."
    advisories.issue(step, "price_revision", traded.period, traded.period, text)
    reprice(step, traded)


def revise_on_line_flows(step: Step, traded: TradedPeriod) -> None:
    """9.3.2E: if no load was shed, a violation was the model's and not the grid's."""
    violated = traded.line_violation or traded.rerun_line_violation
    if traded.administered:
        return
    if traded.awaited is None and traded.basis in ("average", None):
        if average_prices(step.state, traded) != traded.prices:  # 10.2.6.1
            shed = "shed" if traded.load_shed else "not shed"
            text = f"Prices will be revised: load was {shed} (10.2.6.1)."
            advisories.issue(step, "price_revision", traded.period, traded.period, text)
            _use_average(step, traded)
    elif violated and not traded.load_shed:
        revise(step, traded, "a line limit was violated, but no load was shed (9.3.2E)")
    elif violated and (traded.awaited or traded.basis in ("actual_line_flows", "relaxed_lines")):
        revise(step, traded, "load was shed after all, so the line limits stand (9.3.2E)")


def reprice(step: Step, traded: TradedPeriod) -> None:
    """Sets the prices that the period should have now, or starts the re-run that gives them."""
    order, flows = traded.order, traded.line_violation and traded.unshed_flows
    traded.awaited = None
    if traded.real_time_prices and not (order or flows):
        name = run_id("real_time", traded.period)
        set_prices(step, traded, traded.real_time_prices, "real_time", name)
    elif order and not order.rerun_possible:
        _use_average(step, traded)
    else:
        try:
            rerun = rerun_of(step.state, traded, order)
        except MissingData:
            _use_average(step, traded)
        else:
            _start(step, traded, on_line_flows(rerun, flows) if flows else rerun)


def rerun_cleared(step: Step, request: ClearingRequest, cleared: PeriodCleared) -> None:
    run, result = request.run, cleared.result
    traded = step.state.periods[request.period.index]
    if run.id != traded.awaited:
        end_run(step, run, "complete", SUPERSEDED)
        return
    prices = Prices.of(result)
    publish_schedule(step, request, cleared)
    end_run(step, run, "complete")
    basis = run.basis or "corrected_inputs"
    rerun = Rerun(request.case, basis, request.demand_mw, request.solar_mw)
    violated = result.has_line_violation and rerun.basis in ("corrected_inputs", "load_shedding")
    if rerun.basis == "actual_line_flows" and result.violations:  # 10.2.5B
        relaxed = replace(rerun.case, relax_line_limits=True)
        _start(step, traded, replace(rerun, case=relaxed, basis="relaxed_lines"))
    elif violated and (flows := traded.unshed_flows):
        _start(step, traded, on_line_flows(rerun, flows))
    else:
        set_prices(step, traded, prices, rerun.basis, run.id, (rerun.demand_mw, rerun.solar_mw))
        if violated and not (traded.line_violation or traded.flows):
            request_line_flows(step, traded.period, result)
        confirm(step, traded)


def rerun_failed(step: Step, run: Run, reason: str) -> None:
    end_run(step, run, "failed", reason)
    traded = step.state.periods[run.first.index]
    if run.id == traded.awaited:
        traded.awaited = None
        _use_average(step, traded)
        confirm(step, traded)


def _start(step: Step, traded: TradedPeriod, rerun: Rerun) -> None:
    traded.reruns += 1
    period = traded.period
    traded.awaited = run_id("rerun", period, traded.reruns)
    run = Run(id=traded.awaited, kind="rerun", first=period, last=period, basis=rerun.basis)
    step.emit(RunStarted(run=run))
    request_clearing(step, run, period, rerun.case, rerun.demand_mw, rerun.solar_mw)


def _use_average(step: Step, traded: TradedPeriod) -> None:
    if prices := average_prices(step.state, traded):
        set_prices(step, traded, prices, "average")
    else:
        text = "No re-run succeeded and no earlier day has prices to average (10.2.6)."
        advisories.issue(step, "price_warning", traded.period, traded.period, text)
