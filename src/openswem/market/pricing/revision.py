"""Revises a period's prices (10.2): chooses the method, builds the re-run, and uses its result.

Each revision starts again from the period's real-time inputs, or from the records if the case is
rebuilt, and applies only the operator's latest order and the PSO's latest report. So an order or a
report can be replaced or withdrawn, in any sequence.
"""

from collections.abc import Iterator

import msgspec
from msgspec.structs import replace

from openswem.engine.case import Case, Line
from openswem.engine.validation import case_errors
from openswem.market import advisories
from openswem.market.cases.building import (
    MissingData,
    apply_scenario_to_case,
    build_case,
    nodal_load_mw,
)
from openswem.market.cases.clearing_requests import (
    end_run,
    is_running,
    publish_schedule,
    request_clearing,
    request_line_flows,
    run_id,
)
from openswem.market.cases.initial_state import initial_conditions
from openswem.market.cases.scenario import (
    scenario_demand,
    scenario_nodal_load,
    without_scenario_lines,
)
from openswem.market.changes.outages import with_outages
from openswem.market.events.operation import Corrections, PeriodCleared, PriceRevisionOrdered
from openswem.market.events.pso import LineFlowsReported
from openswem.market.outputs import ClearingRequest, PriceBasis, Reason, Run, RunStarted
from openswem.market.periods import Period
from openswem.market.prices import Prices
from openswem.market.pricing.fallbacks import average_prices
from openswem.market.pricing.price_status import confirm, make_provisional, set_prices
from openswem.market.state.market_state import MarketState, Step, TradedPeriod

SUPERSEDED = "a later order or report took its place"


class Rerun(msgspec.Struct, frozen=True):
    """The inputs of a re-run, and the method of revision that it belongs to."""

    case: Case
    basis: PriceBasis
    demand_mw: float
    solar_mw: float


def build_rerun(
    state: MarketState, traded: TradedPeriod, order: PriceRevisionOrdered | None
) -> Rerun:
    """Return the period's inputs with only the order's corrections, or raise MissingData (10.2.5).

    If the period's run failed, an order builds its case again, so that corrected data counts.
    """
    period, corrections = traded.period, (order and order.corrections) or Corrections()
    restores_load = traded.shortfall_advised and (order is not None or not traded.scheduled)
    demand_mw, solar_mw = traded.demand_mw or 0.0, traded.solar_mw or 0.0
    if corrections.case:
        case = apply_scenario_to_case(
            state, period, corrections.case, initial_conditions(state, period)
        )
        demand_mw = round(sum(case.load_mw.values()), 3)
    elif traded.case is None or corrections.from_records or (order and not traded.scheduled):
        forecast = state.system.forecasts.get(period.index)
        if (stated_mw := forecast.demand_mw if forecast else corrections.demand_mw) is None:
            raise MissingData("the period has no load forecast; send one, or give demand_mw")
        if forecast:
            demand_mw, solar_mw = scenario_demand(state, period, stated_mw)
        load_mw = nodal_load_mw(state, period, stated_mw)
        case = build_case(
            state, period, load_mw, initial_conditions(state, period), state.run_due(period)
        )
    elif restores_load and traded.unshed_load_mw:  # 10.2.8
        case = replace(traded.case, load_mw=traded.unshed_load_mw)
    else:
        case = traded.case
    if corrections.demand_mw is not None:
        demand_mw, _ = scenario_demand(state, period, corrections.demand_mw)
        load_mw = nodal_load_mw(state, period, corrections.demand_mw)
        case = replace(case, load_mw=scenario_nodal_load(state, period, load_mw))
    shares = corrections.state_of_charge
    ratings_mw = without_scenario_lines(state, period, corrections).line_ratings_mw
    case = with_outages(case, corrections.facilities_out, corrections.lines_out, ratings_mw)
    case = replace(
        case,
        storage=tuple(
            replace(each, state_of_charge=shares.get(each.id, each.state_of_charge))
            for each in case.storage
        ),
        price_cap=None if traded.price_cap is None else float(traded.price_cap),  # N.3.2
    )
    return Rerun(
        case, "load_shedding" if restores_load else "corrected_inputs", demand_mw, solar_mw
    )


def correction_errors(case: Case, corrections: Corrections | None) -> Iterator[str]:
    """Yield the corrections that would change nothing, because the case lacks what they name."""
    if corrections:
        stores = {each.id for each in case.storage}
        lines = {each.id for each in case.lines} | {each.id for each in case.dc_lines}
        for name in sorted(corrections.state_of_charge.keys() - stores):
            yield f"state_of_charge: the period has no storage facility {name}"
        for name in sorted(corrections.line_ratings_mw.keys() - lines):
            yield f"line_ratings_mw: line {name} is not in service in the re-run"


def apply_line_flows(rerun: Rerun, report: LineFlowsReported) -> Rerun:
    """Raise the line ratings to the reported flows or, with no flows, relax the limits
    (10.2.3A).
    """
    if report.max_flow_mw:
        case = _with_actual_flows(rerun.case, report.max_flow_mw)
        return replace(rerun, case=case, basis="actual_line_flows")
    return replace(rerun, case=replace(rerun.case, relax_line_limits=True), basis="relaxed_lines")


def _with_actual_flows(case: Case, max_flow_mw: dict[str, float]) -> Case:
    """Raise each line's rating to at least the flow that it actually carried (10.2.5A)."""

    def widened(line: Line) -> Line:
        flow_mw = max_flow_mw.get(line.id, 0.0)
        forward, reverse = line.rating_mw, line.reverse_rating_mw
        return replace(
            line,
            rating_mw=None if forward is None else max(forward, flow_mw),
            reverse_rating_mw=None if reverse is None else max(reverse, flow_mw),
        )

    return replace(case, lines=tuple(widened(line) for line in case.lines))


def price_action_errors(state: MarketState, period: Period) -> Iterator[Reason]:
    """Yield why the period's prices cannot be questioned, confirmed or revised now."""
    traded = state.periods.get(period.index)
    if traded is None:
        yield Reason(f"{period} has not been traded, or its prices became final long ago")
    elif traded.is_final:
        yield Reason(f"the prices of {period} are final", "9.3.2B")
    elif is_running(state, "real_time", period):
        yield Reason(f"{period} is being cleared; send this again when its run has ended")


def order_errors(state: MarketState, order: PriceRevisionOrdered) -> Iterator[Reason]:
    """Yield why an order to revise prices cannot be carried out."""
    traded = state.periods[order.period.index]
    if traded.administered:
        text = "the Authority set these prices; send market_suspended again to correct them"
        yield Reason(text, "1.2.5")
    elif order.withdrawn:
        if traded.order is None:
            yield Reason(f"there is no order to withdraw for {order.period}")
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
            case = build_rerun(state, traded, order).case
        except MissingData as missing:
            yield Reason(str(missing), "10.2.5")
            return
        corrections = order.corrections and without_scenario_lines(
            state, order.period, order.corrections
        )
        for error in [*correction_errors(case, corrections), *case_errors(case)]:
            yield Reason(f"corrections: {error}", "10.2.5")


def revise(step: Step, traded: TradedPeriod, reason: str) -> None:
    """Announce that the period's prices will be revised, and revise them (10.2.3, 10.2.3A)."""
    make_provisional(step, traded, reason, warn=False)
    text = f"Prices will be revised: {reason}."
    advisories.issue(step, "price_revision", traded.period, traded.period, text)
    reprice(step, traded)


def revise_on_line_flows(step: Step, traded: TradedPeriod) -> None:
    """Revise the prices, if the PSO's report calls for that.

    If no load was shed, a line violation existed only in the model and not in the grid (9.3.2E).
    """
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
        revise(step, traded, "load was shed after all, so the line limits apply (9.3.2E)")


def reprice(step: Step, traded: TradedPeriod) -> None:
    """Set the prices that the period should now have, or start the re-run that will give them."""
    order, flows = traded.order, traded.line_violation and traded.unshed_flows
    traded.awaited = None
    if traded.real_time_prices and not (order or flows):
        name = run_id("real_time", traded.period)
        set_prices(step, traded, traded.real_time_prices, "real_time", name)
    elif order and not order.rerun_possible:
        _use_average(step, traded)
    else:
        try:
            rerun = build_rerun(step.state, traded, order)
        except MissingData:
            _use_average(step, traded)
        else:
            _start(step, traded, apply_line_flows(rerun, flows) if flows else rerun)


def rerun_cleared(step: Step, request: ClearingRequest, cleared: PeriodCleared) -> None:
    """Publish a re-run's prices, or start a further re-run if it still has violations."""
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
        _start(step, traded, apply_line_flows(rerun, flows))
    else:
        set_prices(step, traded, prices, rerun.basis, run.id, (rerun.demand_mw, rerun.solar_mw))
        if violated and not (traded.line_violation or traded.flows):
            request_line_flows(step, traded.period, result)
        confirm(step, traded)


def rerun_failed(step: Step, run: Run, reason: str) -> None:
    """End a failed re-run, and fall back on the 30-day average."""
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
