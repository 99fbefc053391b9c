"""The engine's case for a period, from the most current valid information (7.5.1, 9.2.2)."""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator
from datetime import datetime
from typing import Any

from msgspec.structs import replace

from openswem.engine.case import (
    Block,
    Case,
    Generator,
    Intertie,
    Line,
    Load,
    RiskGroup,
    SecurityConstraint,
    SettlementFacility,
    Storage,
)
from openswem.market.cases.facilities import CaseFacility, Position, as_case_facility
from openswem.market.cases.starts import Start, started
from openswem.market.offers.validation import MOST_PRICE
from openswem.market.periods import Period
from openswem.market.state import MarketState
from openswem.market.state.offer_book import Slot
from openswem.market.state.standing import in_force
from openswem.market.state.system import latest_word, words_on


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


def build_case(
    state: MarketState,
    period: Period,
    load_mw: dict[str, float],
    start: Start,
    offers_before: datetime | None = None,
) -> Case:
    """A forecast takes the latest offers; the period's own run, those `offers_before` it is due."""
    standing, day = state.standing, period.trading_date
    network = in_force(standing.networks, day)
    if network is None:
        raise MissingData(f"no network is in force on {day}")
    rules = standing.rules_case(day, state.cap_on(period))
    ramp_minutes = rules.parameters.end_ramp_minutes
    slot = Slot.of(period, standing.bid_floor(day), offers_before)
    case = with_facilities(
        rules,
        (
            each if isinstance(each, SettlementFacility) else started(each, start, ramp_minutes)
            for each in _facilities(state, period, slot, sorted(rules.reserve_classes))
        ),
    )
    suppliers = {each.id for each in case.generators} | {each.id for each in case.storage}
    lines = _lines_in_service(state, network.lines, period)
    limits = standing.intertie_limits_on(day)
    vested = state.vested_mwh.get(day, {}).values()
    return replace(
        case,
        nodes=network.nodes,
        lines=lines,
        load_mw=load_mw,
        interties=tuple(_with_export(state, each, period) for each in case.interties),
        import_limit_mw=limits.import_limit_mw,
        export_limit_mw=limits.export_limit_mw,
        risk_groups=tuple(_risk_groups(state, period, suppliers)),
        security_constraints=tuple(
            constraint
            for word in words_on(state.system.constraints, period)
            if word.active
            and (constraint := narrowed(word.constraint, network.nodes, lines, suppliers))
        ),
        regulated_contracts_mwh=min(float(sum(mwh[period.number - 1] for mwh in vested)), 1e7),
    )


def with_facilities(case: Case, facilities: Iterable[CaseFacility]) -> Case:
    by_kind: dict[type, list[Any]] = defaultdict(list)
    for facility in facilities:
        by_kind[type(facility)].append(facility)
    return replace(
        case,
        generators=tuple(by_kind[Generator]),
        storage=tuple(by_kind[Storage]),
        loads=tuple(by_kind[Load]),
        interties=tuple(by_kind[Intertie]),
        settlement_facilities=tuple(by_kind[SettlementFacility]),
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


def _facilities(
    state: MarketState, period: Period, slot: Slot, reserve_classes: list[str]
) -> Iterator[CaseFacility]:
    for name, listing in state.standing.listings(period.trading_date).items():
        status, offers = state.system.status(name, period), {}
        if name in state.offers and status in ("in_service", "not_synchronised"):
            offers = state.offers[name].valid(listing, slot)
        if status == "not_synchronised":
            offers.pop("regulation", None)  # 5.4.2
        declared_mw = None
        if listing.facility.kind == "load" and name in state.offers:
            declared_mw = state.offers[name].declared_load_mw(listing, slot)
        yield as_case_facility(
            Position(listing.facility, listing.capability, offers, reserve_classes, declared_mw)
        )


def _with_export(state: MarketState, tie: Intertie, period: Period) -> Intertie:
    export = latest_word(state.system.exports.get(tie.id, ()), period)
    if export is None or not export.mw or state.system.status(tie.id, period).endswith("outage"):
        return tie
    parameters = state.standing.parameters(period.trading_date).engine
    price = min(parameters.fixed_load_bid, MOST_PRICE)
    return replace(tie, export_bid=(Block(price=price, mw=export.mw),))


def _lines_in_service(
    state: MarketState, lines: tuple[Line, ...], period: Period
) -> tuple[Line, ...]:
    words = {word.line: word for word in words_on(state.system.lines, period)}
    if not words:
        return lines
    return tuple(
        line if word is None or word.rating_mw is None else rerated(line, word.rating_mw)
        for line in lines
        if (word := words.get(line.id)) is None or word.in_service
    )


def _risk_groups(state: MarketState, period: Period, generators: set[str]) -> Iterator[RiskGroup]:
    if not state.standing.parameters(period.trading_date).multi_unit_risk:
        return
    for word in words_on(state.system.risk_groups, period):
        members = tuple(name for name in word.members if name in generators)
        if word.active and members:
            yield RiskGroup(id=word.group, generators=members)
