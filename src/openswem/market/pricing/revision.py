"""Price revision (10.2): which path a period takes, and what follows each re-run."""

from collections.abc import Iterator

from msgspec.structs import replace

from openswem.engine.case import Case
from openswem.engine.validation import case_faults
from openswem.market import advisories
from openswem.market.events.operation import Corrections, PeriodCleared, PriceRevisionOrdered
from openswem.market.events.pso import LineFlowsReported
from openswem.market.outputs import ClearingRequest, PriceBasis, Reason, Run, RunStarted
from openswem.market.periods import Period
from openswem.market.prices import Prices
from openswem.market.pricing.corrections import corrected_case, with_actual_flows
from openswem.market.pricing.fallbacks import average_prices
from openswem.market.pricing.status import make_provisional, set_prices
from openswem.market.runs.cases import MissingData
from openswem.market.runs.requests import (
    end_run,
    is_running,
    publish_schedule,
    request_clearing,
    run_id,
)
from openswem.market.state import MarketState, Step, TradedPeriod


def unsettled_faults(state: MarketState, period: Period) -> Iterator[Reason]:
    """Why the period's prices cannot be acted on now."""
    traded = state.periods.get(period.index)
    if traded is None:
        yield Reason(f"{period} has not been traded, or is long final")
    elif traded.status == "final":
        yield Reason(f"the prices of {period} are final", "9.3.2B")
    elif is_running(state, "real_time", period) or is_running(state, "rerun", period):
        yield Reason(f"{period} is being cleared; send this again once it has been")


def order_faults(state: MarketState, order: PriceRevisionOrdered) -> Iterator[Reason]:
    traded = state.periods[order.period.index]
    if traded.administered:
        yield Reason("the Authority set these prices", "1.2.5")
    elif not order.rerun_possible:
        if average_prices(state, traded) is None:
            yield Reason("no earlier day has prices to average", "10.2.6")
    elif order.corrections and traded.shortfall_advised and traded.scheduled:
        text = "an energy shortfall advisory was in effect, so the re-run takes no corrections"
        yield Reason(text, "10.2.8")
    else:
        try:
            case = corrected_case(state, traded, order.corrections or Corrections())
        except MissingData as missing:
            yield Reason(str(missing), "10.2.5")
            return
        if case is None:
            yield Reason("the period has no load forecast; give demand_mw or a case", "10.2.5")
        else:
            yield from (Reason(f"corrections: {fault}", "10.2.5") for fault in case_faults(case))


def revise_on_order(step: Step, order: PriceRevisionOrdered) -> None:
    """10.2.3."""
    traded = step.state.periods[order.period.index]
    _give_notice(step, traded, order.reason)
    if not order.rerun_possible:
        _use_average(step, traded)
        return
    corrections = order.corrections or Corrections()
    traded.case = corrected_case(step.state, traded, corrections)  # later orders build on it
    if corrections.case or corrections.demand_mw is not None:
        traded.unshed_load_mw = None
    if traded.case and (corrections.case or traded.demand_mw is None):
        traded.demand_mw = round(sum(traded.case.load_mw.values()), 3)
    if corrections.demand_mw is not None:
        traded.demand_mw = corrections.demand_mw
    _rerun_or_average(step, traded)


def revise_after_failure(step: Step, traded: TradedPeriod) -> None:
    """9.2.6."""
    _give_notice(step, traded, "the real-time run gave no schedule (9.2.6)")
    _rerun_or_average(step, traded)


def revise_on_line_flows(step: Step, report: LineFlowsReported) -> None:
    """9.3.2E, 10.2.3A: if no load was shed, the violation was the model's and not the grid's."""
    traded = step.state.periods[report.period.index]
    traded.load_shed = report.load_shed
    if report.load_shed or not traded.line_violation or traded.case is None:
        return
    _give_notice(step, traded, "a line limit was violated, but no load was shed (9.3.2E)")
    if report.max_flow_mw:
        _rerun(
            step, traded, with_actual_flows(traded.case, report.max_flow_mw), "actual_line_flows"
        )
    else:
        _rerun(step, traded, replace(traded.case, relax_line_limits=True), "relaxed_lines")


def rerun_cleared(step: Step, request: ClearingRequest, cleared: PeriodCleared) -> None:
    run, result = request.run, cleared.result
    traded = step.state.periods[request.period.index]
    prices = Prices.of(result)
    publish_schedule(step, request, cleared)
    end_run(step, run, "complete")
    if run.basis == "actual_line_flows" and result.violations:  # 10.2.5B
        _rerun(step, traded, replace(request.case, relax_line_limits=True), "relaxed_lines")
        return
    set_prices(step, traded, prices, run.basis or "corrected_inputs", run.id)
    traded.line_violation = traded.line_violation or result.has_line_violation


def rerun_failed(step: Step, run: Run, reason: str) -> None:
    end_run(step, run, "failed", reason)
    _use_average(step, step.state.periods[run.first.index])


def _give_notice(step: Step, traded: TradedPeriod, reason: str) -> None:
    make_provisional(step, traded, reason, warn=False)
    text = f"Prices will be revised: {reason}."
    advisories.issue(step, "price_revision", traded.period, traded.period, text)


def _rerun_or_average(step: Step, traded: TradedPeriod) -> None:
    if traded.case is None:
        _use_average(step, traded)
    elif traded.shortfall_advised:  # 10.2.8
        load_mw = traded.unshed_load_mw or traded.case.load_mw
        _rerun(step, traded, replace(traded.case, load_mw=load_mw), "load_shedding")
    else:
        _rerun(step, traded, traded.case, "corrected_inputs")


def _rerun(step: Step, traded: TradedPeriod, case: Case, basis: PriceBasis) -> None:
    traded.reruns += 1
    period = traded.period
    name = run_id("rerun", period, traded.reruns)
    run = Run(id=name, kind="rerun", first=period, last=period, basis=basis)
    step.emit(RunStarted(run=run))
    request_clearing(step, run, period, case, traded.demand_mw or 0.0, traded.solar_mw or 0.0)


def _use_average(step: Step, traded: TradedPeriod) -> None:
    if prices := average_prices(step.state, traded):
        set_prices(step, traded, prices, "average")
    else:
        text = "No re-run succeeded and no earlier day has prices to average (10.2.6)."
        advisories.issue(step, "price_warning", traded.period, traded.period, text)
