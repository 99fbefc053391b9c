"""The case that a re-run clears (10.2.5, 10.2.5A)."""

from collections.abc import Iterator

import msgspec
from msgspec.structs import replace

from openswem.engine.case import Case, Line
from openswem.market.cases.building import MissingData, as_scenario, build_case, nodal_load_mw
from openswem.market.cases.scenario import beneath_scenario, demand_in, load_in
from openswem.market.cases.starts import start_of
from openswem.market.changes.outages import with_outages
from openswem.market.events.operation import Corrections, PriceRevisionOrdered
from openswem.market.events.pso import LineFlowsReported
from openswem.market.outputs import PriceBasis
from openswem.market.state import MarketState, TradedPeriod


class Rerun(msgspec.Struct, frozen=True):
    case: Case
    basis: PriceBasis
    demand_mw: float
    solar_mw: float


def rerun_of(state: MarketState, traded: TradedPeriod, order: PriceRevisionOrdered | None) -> Rerun:
    """The period's inputs with the order's corrections and no others. May raise MissingData.

    A period that failed is built afresh on an order, so that whatever was put right counts.
    """
    period, corrections = traded.period, (order and order.corrections) or Corrections()
    restores_load = traded.shortfall_advised and (order is not None or not traded.scheduled)
    demand_mw, solar_mw = traded.demand_mw or 0.0, traded.solar_mw or 0.0
    if corrections.case:
        case = as_scenario(state, period, corrections.case, start_of(state, period))
        demand_mw = round(sum(case.load_mw.values()), 3)
    elif traded.case is None or corrections.from_records or (order and not traded.scheduled):
        forecast = state.system.forecasts.get(period.index)
        if (stated_mw := forecast.demand_mw if forecast else corrections.demand_mw) is None:
            raise MissingData("the period has no load forecast; send one, or give demand_mw")
        if forecast:
            demand_mw, solar_mw = demand_in(state, period, stated_mw)
        load_mw = nodal_load_mw(state, period, stated_mw)
        case = build_case(state, period, load_mw, start_of(state, period), state.run_due(period))
    elif restores_load and traded.unshed_load_mw:  # 10.2.8
        case = replace(traded.case, load_mw=traded.unshed_load_mw)
    else:
        case = traded.case
    if corrections.demand_mw is not None:
        demand_mw, _ = demand_in(state, period, corrections.demand_mw)
        load_mw = nodal_load_mw(state, period, corrections.demand_mw)
        case = replace(case, load_mw=load_in(state, period, load_mw))
    shares = corrections.state_of_charge
    ratings_mw = beneath_scenario(state, period, corrections).line_ratings_mw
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


def correction_faults(case: Case, corrections: Corrections | None) -> Iterator[str]:
    """Corrections that would change nothing, as what they name had no part in the period."""
    if corrections:
        stores, lines = {each.id for each in case.storage}, {each.id for each in case.lines}
        for name in sorted(corrections.state_of_charge.keys() - stores):
            yield f"state_of_charge: the period has no storage facility {name}"
        for name in sorted(corrections.line_ratings_mw.keys() - lines):
            yield f"line_ratings_mw: line {name} is not in service in the re-run"


def on_line_flows(rerun: Rerun, report: LineFlowsReported) -> Rerun:
    """10.2.3A."""
    if report.max_flow_mw:
        case = _with_actual_flows(rerun.case, report.max_flow_mw)
        return replace(rerun, case=case, basis="actual_line_flows")
    return replace(rerun, case=replace(rerun.case, relax_line_limits=True), basis="relaxed_lines")


def _with_actual_flows(case: Case, max_flow_mw: dict[str, float]) -> Case:
    """10.2.5A: a line could carry at least what it did carry."""

    def widened(line: Line) -> Line:
        flow_mw = max_flow_mw.get(line.id, 0.0)
        forward, reverse = line.rating_mw, line.reverse_rating_mw
        return replace(
            line,
            rating_mw=None if forward is None else max(forward, flow_mw),
            reverse_rating_mw=None if reverse is None else max(reverse, flow_mw),
        )

    return replace(case, lines=tuple(widened(line) for line in case.lines))
