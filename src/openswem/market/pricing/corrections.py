"""The case that a re-run clears (10.2.5, 10.2.5A)."""

from msgspec.structs import replace

from openswem.engine.case import Case, Generator, Line, Load
from openswem.market.events.operation import Corrections
from openswem.market.runs.cases import build_case, narrowed, nodal_load_mw, rerated
from openswem.market.runs.starts import start_of
from openswem.market.state import MarketState, TradedPeriod


def corrected_case(
    state: MarketState, traded: TradedPeriod, corrections: Corrections
) -> Case | None:
    """None when there is no case to correct and too little to make one. May raise MissingData."""
    case = corrections.case or traded.case or _late_case(state, traded, corrections)
    if case is None:
        return None
    if corrections.demand_mw is not None:
        case = replace(case, load_mw=nodal_load_mw(state, traded.period, corrections.demand_mw))
    cap = None if traded.price_cap is None else float(traded.price_cap)  # N.3.2
    return replace(with_outages(case, corrections), price_cap=cap)


def with_outages(case: Case, corrections: Corrections) -> Case:
    """The case with facilities and lines taken out, and lines re-rated."""
    ratings = corrections.line_ratings_mw
    lines = tuple(
        rerated(line, ratings[line.id]) if line.id in ratings else line
        for line in case.lines
        if line.id not in corrections.lines_out
    )
    out = set(corrections.facilities_out)
    generators = {generator.id for generator in case.generators}
    return replace(
        case,
        lines=lines,
        generators=tuple(
            Generator(id=each.id, node=each.node, units=each.units, energy=())
            if each.id in out
            else each
            for each in case.generators
        ),
        loads=tuple(
            Load(id=each.id, node=each.node, nodes=each.nodes) if each.id in out else each
            for each in case.loads
        ),
        interties=tuple(
            replace(each, import_offer=(), export_bid=()) if each.id in out else each
            for each in case.interties
        ),
        security_constraints=tuple(
            kept
            for constraint in case.security_constraints
            if (kept := narrowed(constraint, case.nodes, lines, generators))
        ),
    )


def with_actual_flows(case: Case, max_flow_mw: dict[str, float]) -> Case:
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


def _late_case(state: MarketState, traded: TradedPeriod, corrections: Corrections) -> Case | None:
    """For a period that never had a case, from the data that has arrived since."""
    period = traded.period
    forecast = state.system.forecasts.get(period.index)
    if forecast is None and corrections.demand_mw is None:
        return None
    load_mw = nodal_load_mw(state, period, forecast.demand_mw) if forecast else {}
    return build_case(state, period, load_mw, start_of(state, period))
