"""The engine's case for a period, from the most current valid information (7.5.1, 9.2.2)."""

from collections.abc import Container, Iterator

from msgspec.structs import replace

from openswem.engine.case import (
    Block,
    Case,
    Intertie,
    Line,
    RiskGroup,
    SecurityConstraint,
    SettlementFacility,
)
from openswem.market.events.registration import FacilityRegistered
from openswem.market.events.standing import IntertieLimitsSet
from openswem.market.periods import Period
from openswem.market.runs.case_facilities import Position, as_generator, as_intertie, as_load
from openswem.market.runs.starts import Start
from openswem.market.standing import in_force
from openswem.market.state import MarketState
from openswem.market.system import latest_word, words_on


class MissingData(Exception):
    """The PSO has not supplied something without which no case can be made."""


def nodal_load_mw(state: MarketState, period: Period, demand_mw: float) -> dict[str, float]:
    """7.2.2."""
    factors = state.standing.participation_factors(period)
    if factors is None:
        raise MissingData(f"no participation factors cover {period}")
    return {node: round(demand_mw * share, 6) for node, share in sorted(factors.items()) if share}


def after_shedding(load_mw: dict[str, float], shed_mw: dict[str, float]) -> dict[str, float]:
    """7.2.3."""
    return {node: round(max(mw - shed_mw.get(node, 0), 0.0), 6) for node, mw in load_mw.items()}


def build_case(state: MarketState, period: Period, load_mw: dict[str, float], start: Start) -> Case:
    standing, day = state.standing, period.trading_date
    network = in_force(standing.networks, day)
    if network is None:
        raise MissingData(f"no network is in force on {day}")
    rules = standing.rules_case(day, state.cap_on(period))
    limits = in_force(standing.intertie_limits, day) or IntertieLimitsSet(effective_from=day)
    classes = sorted(rules.reserve_classes)
    positions = [_position(state, each, period, start) for each in standing.facilities_on(day)]

    def of_kind(*kinds: str) -> list[Position]:
        return [position for position in positions if position.facility.kind in kinds]

    generators = tuple(as_generator(each, classes) for each in of_kind("generator"))
    generator_ids = {generator.id for generator in generators}
    lines = tuple(_lines_in_service(state, network.lines, period))
    vested = state.vested_mwh.get(day, {}).values()
    return replace(
        rules,
        nodes=network.nodes,
        lines=lines,
        load_mw=load_mw,
        generators=generators,
        loads=tuple(as_load(each, classes) for each in of_kind("load")),
        interties=tuple(_intertie(state, each, period) for each in of_kind("import")),
        import_limit_mw=limits.import_limit_mw,
        export_limit_mw=limits.export_limit_mw,
        settlement_facilities=tuple(
            SettlementFacility(id=each.facility.facility, node=each.facility.node)
            for each in of_kind("settlement_only", "pseudo")
        ),
        risk_groups=tuple(_risk_groups(state, period, generator_ids)),
        security_constraints=tuple(
            constraint
            for word in words_on(state.system.constraints, period)
            if word.active
            and (constraint := narrowed(word.constraint, network.nodes, lines, generator_ids))
        ),
        regulated_contracts_mwh=min(float(sum(mwh[period.number - 1] for mwh in vested)), 1e7),
    )


def narrowed(
    constraint: SecurityConstraint,
    nodes: Container[str],
    lines: tuple[Line, ...],
    generators: Container[str],
) -> SecurityConstraint | None:
    """Drops the terms of what is not in the case, and the constraint if none is left."""
    line_ids = {line.id for line in lines}
    kept = replace(
        constraint,
        lines={name: w for name, w in constraint.lines.items() if name in line_ids},
        nodes={name: w for name, w in constraint.nodes.items() if name in nodes},
        generators={name: w for name, w in constraint.generators.items() if name in generators},
    )
    return kept if kept.lines or kept.nodes or kept.generators else None


def rerated(line: Line, rating_mw: float) -> Line:
    return replace(line, rating_mw=rating_mw, reverse_rating_mw=None)


def _position(
    state: MarketState, facility: FacilityRegistered, period: Period, start: Start
) -> Position:
    name, day = facility.facility, period.trading_date
    status = state.system.status(name, period)
    offers = {}
    if name in state.offers and status in ("in_service", "not_synchronised"):
        offers = state.offers[name].all_valid(period, state.standing.bid_floor(day))
    if status == "not_synchronised":
        offers.pop("regulation", None)  # 5.4.2
    prior = start.prior.withdrawal_mw if facility.kind == "load" else start.prior.energy_mw
    capability = state.standing.capability(name, day)
    minutes = state.standing.parameters(day).engine.end_ramp_minutes
    room = 1 + start.unseen_min.get(name, 0.0) / minutes
    return Position(
        facility, capability, offers, start.measured_mw.get(name), prior.get(name), room
    )


def _intertie(state: MarketState, position: Position, period: Period) -> Intertie:
    name = position.facility.facility
    export = latest_word(state.system.exports.get(name, ()), period)
    if export is None or not export.mw or state.system.status(name, period).endswith("outage"):
        return as_intertie(position, None)
    parameters = state.standing.parameters(period.trading_date).engine
    price = parameters.fixed_load_bid_voll * parameters.voll
    return as_intertie(position, Block(price=price, mw=export.mw))


def _lines_in_service(
    state: MarketState, lines: tuple[Line, ...], period: Period
) -> Iterator[Line]:
    words = {word.line: word for word in words_on(state.system.lines, period)}
    for line in lines:
        word = words.get(line.id)
        if word is None:
            yield line
        elif word.in_service:
            yield line if word.rating_mw is None else rerated(line, word.rating_mw)


def _risk_groups(state: MarketState, period: Period, generators: set[str]) -> Iterator[RiskGroup]:
    if not state.standing.parameters(period.trading_date).multi_unit_risk:
        return
    for word in words_on(state.system.risk_groups, period):
        members = tuple(name for name in word.members if name in generators)
        if word.active and members:
            yield RiskGroup(id=word.group, generators=members)
