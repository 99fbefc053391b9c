"""D.24.3, D.24.4, D.24.7, D.25.1.4A to D.25.1.8: reserve and regulation."""

from openswem.engine.case import ReserveGroup
from openswem.engine.constraints.reserve_balance import providers_by_group
from openswem.engine.outputs.quantities import scheduled_mw
from openswem.engine.preparation import TOLERANCE_MW
from openswem.engine.program import Tranche
from openswem.engine.result import RawPrices, RegulationResult, ReserveResult
from openswem.engine.rounding import tidy, to_cents
from openswem.engine.solving.solution import Solution


def reserve_result(solution: Solution, name: str, raw_prices: RawPrices) -> ReserveResult:
    program = solution.program
    case, offers = program.case, program.reserve[name]
    price = min(max(raw_prices.reserve[name], 0.0), case.class_rules(name).price_max)
    raw_mw = {
        group: sum(solution.value(offers[facility].total) for facility in facilities)
        for group, facilities in providers_by_group(program, name).items()
    }
    effective_mw, group_prices = {}, {}
    for group in case.reserve_groups:
        if group.reserve_class == name:
            effective, marginal = _fill(group, raw_mw.get(group.id, 0.0))
            effective_mw[group.id] = tidy(effective)
            group_prices[group.id] = to_cents(price * marginal)  # D.24.7
    requirement, setters = _risk(solution, name)
    return ReserveResult(
        price=to_cents(price),
        group_prices=group_prices,
        requirement_mw=tidy(requirement),
        shortfall_mw=_shortfall_mw(solution, program.reserve_deficit[name]),
        scheduled_mw=scheduled_mw(solution, offers),
        effective_mw=tidy(sum(effective_mw.values()) + raw_mw.get(None, 0.0)),
        group_effective_mw=effective_mw,
        risk_setters=setters,
    )


def _fill(group: ReserveGroup, raw_mw: float) -> tuple[float, float]:
    """A group's effective reserve, and the effectiveness of the last block that it reaches."""
    effective, marginal = 0.0, group.blocks[0].effectiveness
    for block in group.blocks:
        response = min(raw_mw, block.mw)
        raw_mw -= response
        effective += block.effectiveness * response
        if response > TOLERANCE_MW:
            marginal = block.effectiveness
    return effective, marginal


def _risk(solution: Solution, name: str) -> tuple[float, tuple[str, ...]]:
    """The least risk that fits the schedule: while reserve is free, the variable may lie higher."""
    program = solution.program
    rules, variable = program.case.reserve_classes[name], solution.value(program.risk[name])
    risks = [
        (program.rows[row].about, variable + solution.excess(row))
        for row in program.risk_rows[name]
    ]
    least = max([rules.minimum_risk_mw, *(mw for _, mw in risks)])
    setters = tuple(about for about, mw in risks if mw > max(least - TOLERANCE_MW, TOLERANCE_MW))
    if rules.load_share_max:  # D.17.3.7 can hold it up too
        offers = program.reserve[name]
        loads = [offers[load.id] for load in program.case.loads if load.id in offers]
        from_loads = sum(solution.value(offer.total) for offer in loads)
        least = max(least, from_loads / rules.load_share_max)
    return least, setters


def regulation_result(solution: Solution, raw_prices: RawPrices) -> RegulationResult:
    program = solution.program
    case = program.case
    scheduled = {generator.id: 0.0 for generator in program.suppliers if generator.regulation}
    scheduled |= scheduled_mw(solution, program.regulation)
    if case.regulation is None:
        return RegulationResult(scheduled_mw=scheduled)
    limit = case.parameters.price_limits(case.price_cap).regulation_max
    return RegulationResult(
        price=to_cents(min(max(raw_prices.regulation, 0.0), limit)),
        requirement_mw=tidy(case.regulation.requirement_mw),
        shortfall_mw=_shortfall_mw(solution, program.regulation_deficit),
        scheduled_mw=scheduled,
        total_mw=tidy(sum(scheduled.values())),
    )


def _shortfall_mw(solution: Solution, tranches: list[Tranche]) -> float:
    return tidy(sum(solution.value(tranche.variable) for tranche in tranches))
