"""Assembles the engine's case for a period from the latest valid information (7.5.1, 9.2.2).

The case combines the standing data, the valid offers, the PSO's notices and each facility's initial
conditions.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from math import inf
from typing import Any

from msgspec.structs import replace

from openswem.engine.case import (
    Block,
    Case,
    Generator,
    Intertie,
    Load,
    RiskGroup,
    SettlementFacility,
    Storage,
)
from openswem.faults import BadInput
from openswem.market.cases.case_facilities import CaseFacility, FacilityInPeriod, as_case_facility
from openswem.market.cases.initial_state import InitialConditions, with_initial_conditions
from openswem.market.cases.scenario import scenario_changes, with_scenario
from openswem.market.changes.outages import AnyLine, narrow_constraint, rerate_line
from openswem.market.events.offers import Offer
from openswem.market.offers.offer_checks import MAX_PRICE
from openswem.market.periods import Period
from openswem.market.state.market_state import MarketState
from openswem.market.state.offer_book import OfferQuery
from openswem.market.state.standing_data import in_force
from openswem.market.state.system_state import notice_in_force, notices_in_force


class MissingData(Exception):
    """Raised when a case cannot be built, usually because the PSO has not supplied some data."""


def nodal_load_mw(state: MarketState, period: Period, demand_mw: float) -> dict[str, float]:
    """Spread the system's demand over the nodes (7.2.2)."""
    factors = _forecast_shares(state, period) or state.standing.participation_factors(period)
    if factors is None:
        raise MissingData(f"no participation factors cover {period}")
    return {node: round(demand_mw * share, 6) for node, share in sorted(factors.items()) if share}


def _forecast_shares(state: MarketState, period: Period) -> dict[str, float] | None:
    """Return each node's share of the load, if the forecast gives demand by region or by node."""
    forecast = state.system.forecasts.get(period.index)
    if forecast is None or not (forecast.region_mw or forecast.node_mw):
        return None
    regions = state.standing.regions_on(period.trading_date)
    if undefined := sorted(forecast.region_mw.keys() - regions.keys()):
        raise MissingData(f"the region {undefined[0]} is not defined for {period}")
    node_mw = forecast.nodal_demand_mw(regions)
    total_mw = sum(node_mw.values())
    return {node: mw / total_mw for node, mw in node_mw.items()} if total_mw else None


def after_shedding(load_mw: dict[str, float], shed_mw: dict[str, float]) -> dict[str, float]:
    """Return each node's load, less what the PSO expects to shed there (7.2.3)."""
    return {node: round(max(mw - shed_mw.get(node, 0), 0.0), 6) for node, mw in load_mw.items()}


def build_case(
    state: MarketState,
    period: Period,
    load_mw: dict[str, float],
    start: InitialConditions,
    offers_before: datetime | None = None,
    assumed_offers: Mapping[str, Offer] = {},
) -> Case:
    """Build the case of one period, or raise MissingData.

    A forecast uses the latest offers, whereas the period's own run uses those received before
    `offers_before`. `assumed_offers` are energy offers that replace the facilities' own, for use in
    making a commitment plan. A scenario's changes apply last, and also to `load_mw`.
    """
    standing, day = state.standing, period.trading_date
    network = in_force(standing.networks, day)
    if network is None:
        raise MissingData(f"no network is in force on {day}")
    rules = _with_requirements(state, period, standing.rules_case(day, state.cap_on(period)))
    ramp_minutes = rules.parameters.end_ramp_minutes
    slot = OfferQuery.of(period, standing.bid_floor(day), offers_before)
    added = (name for each in scenario_changes(state, period) for name in each.reserve_classes)
    classes = sorted({*rules.reserve_classes, *added})  # a scenario's new class has offers too
    case = with_facilities(
        rules,
        (
            each
            if isinstance(each, SettlementFacility)
            else with_initial_conditions(each, start, ramp_minutes)
            for each in _facilities(state, period, slot, classes, assumed_offers)
        ),
    )
    suppliers = {each.id for each in case.generators} | {each.id for each in case.storage}
    lines = _lines_in_service(state, network.lines, period)
    limits = standing.intertie_limits_on(day)
    vested = state.vested_mwh.get(day, {}).values()
    case = replace(
        case,
        nodes=network.nodes,
        lines=lines,
        dc_lines=_lines_in_service(state, network.dc_lines, period),
        load_mw=load_mw,
        interties=tuple(_with_export(state, each, period) for each in case.interties),
        import_limit_mw=limits.import_limit_mw,
        export_limit_mw=limits.export_limit_mw,
        risk_groups=tuple(_risk_groups(state, period, suppliers)),
        security_constraints=tuple(
            constraint
            for notice in notices_in_force(state.system.constraints, period)
            if notice.active
            and (
                constraint := narrow_constraint(notice.constraint, network.nodes, lines, suppliers)
            )
        ),
        regulated_contracts_mwh=min(float(sum(mwh[period.number - 1] for mwh in vested)), 1e7),
    )
    return apply_scenario_to_case(state, period, case, start)


def apply_scenario_to_case(
    state: MarketState, period: Period, case: Case, start: InitialConditions
) -> Case:
    """Return the case with the changes of the market's scenario, or raise MissingData."""
    try:
        return with_scenario(state, period, case, start)
    except BadInput as error:
        raise MissingData(f"the scenario cannot be applied: {'; '.join(error.faults)}") from None


def _with_requirements(state: MarketState, period: Period, rules: Case) -> Case:
    """Replace the standing requirements with any that the PSO gave for the period (2.1.5)."""
    required_mw = state.system.required_mw.get(period.index)
    if not required_mw:
        return rules
    regulation = rules.regulation
    if regulation and (mw := required_mw.get("regulation")) is not None:
        minimum_mw = min(regulation.minimum_mw, mw)
        regulation = replace(regulation, requirement_mw=mw, minimum_mw=minimum_mw)
    classes = {
        name: replace(each, minimum_risk_mw=required_mw.get(name, each.minimum_risk_mw))
        for name, each in rules.reserve_classes.items()
    }
    return replace(rules, reserve_classes=classes, regulation=regulation)


def with_facilities(case: Case, facilities: Iterable[CaseFacility]) -> Case:
    """Return the case with these facilities, each in the list for its kind."""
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


def _facilities(
    state: MarketState,
    period: Period,
    slot: OfferQuery,
    reserve_classes: list[str],
    assumed_offers: Mapping[str, Offer],
) -> Iterator[CaseFacility]:
    system = state.system
    starts_and_stops = not state.standing.parameters(period.trading_date).literal_ramp_limits
    available, before = (system.available_mw.get(period.index - n, {}) for n in (0, 1))
    for name, listing in state.standing.listings(period.trading_date).items():
        status, offers = system.status(name, period), {}
        if status in ("in_service", "not_synchronised"):
            offers = state.offers[name].valid(listing, slot) if name in state.offers else {}
            if name in assumed_offers:
                offers["energy"] = assumed_offers[name]
        if status == "not_synchronised":
            offers.pop("regulation", None)  # 5.4.2
        declared_mw = None
        if listing.facility.kind == "load" and name in state.offers:
            declared_mw = state.offers[name].declared_load_mw(listing, slot)
        mw = available.get(name)
        has_fallen = mw is not None and mw < before.get(name, inf)
        yield as_case_facility(
            FacilityInPeriod(
                listing.facility,
                listing.capability,
                offers,
                reserve_classes,
                declared_mw,
                starts_and_stops,
                mw,
                has_fallen,
            )
        )


def _with_export(state: MarketState, tie: Intertie, period: Period) -> Intertie:
    export = notice_in_force(state.system.exports.get(tie.id, ()), period)
    if export is None or not export.mw or state.system.status(tie.id, period).endswith("outage"):
        return tie
    parameters = state.standing.parameters(period.trading_date).engine
    price = min(parameters.fixed_load_bid, MAX_PRICE)
    return replace(tie, export_bid=(Block(price=price, mw=export.mw),))


def _lines_in_service(
    state: MarketState, lines: tuple[AnyLine, ...], period: Period
) -> tuple[AnyLine, ...]:
    spans = state.system.lines
    notices = {notice.line: notice for notice in notices_in_force(spans, period)}
    if not notices:
        return lines

    def rated(line: AnyLine) -> AnyLine:
        if (notice := notices.get(line.id)) is None or notice.rating_mw is None:
            return line
        holding = [notice]
        if notice.keeps_outage:  # where such limits overlap, the lowest applies
            holding += [
                each for each in spans[line.id] if each.keeps_outage and each.covers(period)
            ]
        return rerate_line(
            line, min(each.rating_mw for each in holding if each.rating_mw is not None)
        )

    return tuple(
        rated(line) for line in lines if line.id not in notices or notices[line.id].in_service
    )


def _risk_groups(state: MarketState, period: Period, generators: set[str]) -> Iterator[RiskGroup]:
    if not state.standing.parameters(period.trading_date).multi_unit_risk:
        return
    for notice in notices_in_force(state.system.risk_groups, period):
        members = tuple(name for name in notice.members if name in generators)
        if notice.active and members:
            yield RiskGroup(id=notice.group, generators=members)
