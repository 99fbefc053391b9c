"""Makes a scenario's changes to a market, so that it too is only events for the one fold."""

from collections.abc import Callable, Iterator
from dataclasses import replace as with_fields
from datetime import timedelta
from decimal import Decimal
from math import pi, sin
from typing import TypeVar

from msgspec import UNSET
from msgspec.structs import replace

from openswem.engine.case import Case
from openswem.faults import BadInput
from openswem.market.events import Fact
from openswem.market.events.operation import PriceCapOrdered
from openswem.market.events.pso import (
    LineStatusChanged,
    RiskGroupSet,
    SecurityConstraintSet,
    UnitStatusChanged,
)
from openswem.market.events.standing import (
    NetworkDefined,
    ParametersSet,
    ParticipationFactorsSet,
    PriceCapThresholdSet,
    RegionsDefined,
    RequirementsSet,
)
from openswem.market.periods import ALL_PERIODS, Period
from openswem.market.prices import to_cents
from swem.readers.folder.model import DailyFact, MarketFolder, Placed
from swem.readers.folder.schedules import spans
from swem.readers.tables.text import hint
from swem.simulating.changes import Changes, apply
from swem.simulating.scenarios import ScenarioChanges
from swem.simulating.scenarios.new_facilities import New, with_facility
from swem.simulating.scenarios.offers import with_changed_offers

Rules = TypeVar("Rules", ParametersSet, RequirementsSet, PriceCapThresholdSet)
_DAY = timedelta(days=1)


def changed(market: MarketFolder, placed: Placed[ScenarioChanges]) -> MarketFolder:
    """`market` has its offers whole."""
    changes, place = placed.value, placed.place
    try:
        if not any(changes.applies_to(each.trading_date, each.number) for each in market.demand):
            raise BadInput(f"none of its periods is among {market.first} to {market.last}")
        arrivals: list[New] = [*changes.new_generators, *changes.new_storage, *changes.new_loads]
        for new in arrivals:
            market = with_facility(market, new, changes, place)
        market = with_changed_offers(market, changes, place)
        if faults := list(_unknown_names(market, changes)):
            raise BadInput(faults)
        market = _with_rules(_with_demand(market, changes), changes, place)
    except BadInput as error:
        raise error.within(place) from None
    added = (Placed(fact, place) for fact in _facts(market, changes))
    return with_fields(market, facts=(*market.facts, *added))


def as_scheduled(market: MarketFolder) -> MarketFolder:
    """Without the real readings that another schedule would have changed."""
    moving = {("withdrawal", account) for account in market.load_shares}
    for each in market.facilities.values():
        if each.kind == "load":
            moving.add(("withdrawal", each.registration.settlement_account))
        elif each.capability:
            moving.add(("injection", each.name))
    readings = tuple(
        Placed(replace(each.value, series=series), each.place)
        for each in market.readings
        if (series := tuple(s for s in each.value.series if (s.quantity, s.subject) not in moving))
    )
    return market if readings == market.readings else with_fields(market, readings=readings)


def clear_day(period_number: int) -> float:
    """Solar output, from 0 at night to 1 at 13:00."""
    hour = period_number / 2 - 0.25
    return sin(pi * (hour - 7) / 12) ** 2 if 7 < hour < 19 else 0.0


def _unknown_names(market: MarketFolder, changes: Changes) -> Iterator[str]:
    networks = market.standing_of(NetworkDefined)
    lines = {line for each in networks for line in each.line_ids}
    for field, kind, known in (
        ("facilities_out", "a facility", market.facility_names),
        ("lines_out", "a line", lines),
        ("line_ratings_mw", "a line", lines),
        ("node_change_mw", "a node", {node for each in networks for node in each.nodes}),
    ):
        for name in getattr(changes, field):
            if name not in known:
                yield f"{field}: {name!r} is not {kind}{hint(name, known)}"


def _with_demand(market: MarketFolder, changes: ScenarioChanges) -> MarketFolder:
    demand = dict(market.demand)
    for period, usual in market.demand.items():
        if not changes.applies_to(period.trading_date, period.number):
            continue
        more = changes.solar_change_mw
        more = (
            more[period.number - 1] if isinstance(more, tuple) else more * clear_day(period.number)
        )
        solar_mw = round(usual.solar_mw * changes.solar_factor + more, 6)
        net_mw = usual.load_mw - solar_mw if changes.demand_mw is None else changes.demand_mw
        net_mw = net_mw * changes.demand_factor + changes.demand_change_mw
        if net_mw < 0 or solar_mw < 0:
            what = "solar output" if solar_mw < 0 else "demand, net of solar,"
            raise BadInput(f"it makes {what} negative in {period}")
        if changes.node_change_mw:
            load_mw = _moved(market, period, net_mw, changes.node_change_mw)
            net_mw, usual = sum(load_mw.values()), replace(usual, region_mw={}, node_mw=load_mw)
        demand[period] = replace(usual, load_mw=round(net_mw + solar_mw, 6), solar_mw=solar_mw)
    return with_fields(market, demand=demand)


def _moved(
    market: MarketFolder, period: Period, net_mw: float, change_mw: dict[str, float]
) -> dict[str, float]:
    forecast, regions = market.demand[period], market.in_force(RegionsDefined, period.trading_date)
    weights = forecast.nodal_demand_mw(regions.regions if regions else {})
    usual = [each for each in market.standing_of(ParticipationFactorsSet) if each.covers(period)]
    factors = weights if any(weights.values()) else usual[-1].factors
    load_mw = {node: share * net_mw / sum(factors.values()) for node, share in factors.items()}
    load_mw |= {node: load_mw.get(node, 0) + mw for node, mw in change_mw.items()}
    if negative := [node for node, mw in load_mw.items() if mw < 0]:
        raise BadInput(f"node_change_mw: it makes the load at {negative[0]} negative in {period}")
    return load_mw


def _facts(market: MarketFolder, changes: Changes) -> Iterator[DailyFact]:
    days = [changes.trading_date] if changes.trading_date else market.days
    for first, last in spans(days, tuple(set(changes.periods or ALL_PERIODS))):
        for name in changes.facilities_out:
            yield UnitStatusChanged(facility=name, status="planned_outage", first=first, last=last)
        for line, mw in changes.line_ratings_mw.items():
            yield LineStatusChanged(
                line=line, in_service=True, rating_mw=mw, first=first, last=last
            )
        for line in changes.lines_out:
            yield LineStatusChanged(line=line, in_service=False, first=first, last=last)
        for group in changes.new_risk_groups:
            yield RiskGroupSet(
                group=group.id,
                risk_type=group.type,
                members=group.generators,
                failure_probability=None if (p := group.probability) is None else Decimal(repr(p)),
                first=first,
                last=last,
            )
        for constraint in changes.new_security_constraints:
            yield SecurityConstraintSet(constraint=constraint, first=first, last=last)
        if changes.price_cap is not UNSET:
            price = None if changes.price_cap is None else to_cents(changes.price_cap)
            yield PriceCapOrdered(price=price, first=first, last=last)


def _with_rules(market: MarketFolder, changes: ScenarioChanges, place: str) -> MarketFolder:
    threshold = changes.price_cap_threshold
    of_services = changes.reserve_classes or changes.regulation
    if changes.periods and (changes.parameters or of_services or threshold is not UNSET):
        raise BadInput("the market's parameters and requirements hold for whole days, not periods")
    if changes.parameters:
        market = _restated(market, changes, place, ParametersSet, _parameters)
    if changes.new_risk_groups:
        market = _restated(market, Changes(), place, ParametersSet, _counting_groups)
    if of_services:
        if not market.in_force(RequirementsSet, market.eve):
            none = Placed[Fact](RequirementsSet(effective_from=market.eve), place)
            market = with_fields(market, standing=(*market.standing, none))
        market = _restated(market, changes, place, RequirementsSet, _requirements)
    if threshold is UNSET:
        return market
    if changes.trading_date:
        raise BadInput(
            "price_cap_threshold is for the whole run; price_cap can be for some periods"
        )
    kept = [each for each in market.standing if not isinstance(each.value, PriceCapThresholdSet)]
    if threshold is not None:
        record = PriceCapThresholdSet(effective_from=market.eve, price=to_cents(threshold))
        kept.append(Placed(record, place))
    events = (e for e in market.events if not isinstance(e.event.body, PriceCapThresholdSet))
    return with_fields(market, standing=tuple(kept), events=tuple(events))


def _restated(
    market: MarketFolder,
    changes: Changes,
    place: str,
    kind: type[Rules],
    change: Callable[[Rules, Changes], Rules],
) -> MarketFolder:
    """Changes every record of a kind or, for one day, adds one and then puts the usual one back."""
    day, standing = changes.trading_date, list(market.standing)
    if day is None:
        standing = [
            Placed(change(each.value, changes), place) if isinstance(each.value, kind) else each
            for each in standing
        ]
    else:
        today, tomorrow = market.in_force(kind, day), market.in_force(kind, day + _DAY)
        assert today and tomorrow
        standing.append(Placed(replace(change(today, changes), effective_from=day), place))
        standing.append(Placed(replace(tomorrow, effective_from=day + _DAY), place))
    events = []
    for each in market.events:
        body = each.event.body
        if isinstance(body, kind) and day in (None, body.effective_from):
            each = with_fields(each, event=replace(each.event, body=change(body, changes)))
        events.append(each)
    return with_fields(market, standing=tuple(standing), events=tuple(events))


_NO_SYSTEM = Case(format=1, nodes=(), load_mw={}, generators=())


def _parameters(record: ParametersSet, changes: Changes) -> ParametersSet:
    case = replace(_NO_SYSTEM, parameters=record.parameters.engine)
    engine = apply(case, Changes(parameters=changes.parameters)).parameters
    return replace(record, parameters=replace(record.parameters, engine=engine))


def _counting_groups(record: ParametersSet, _: Changes) -> ParametersSet:
    return replace(record, parameters=replace(record.parameters, multi_unit_risk=True))


def _requirements(record: RequirementsSet, changes: Changes) -> RequirementsSet:
    case = replace(_NO_SYSTEM, reserve_classes=record.reserve_classes)
    classes = apply(case, Changes(reserve_classes=changes.reserve_classes)).reserve_classes
    regulation = changes.regulation or record.regulation
    return replace(record, reserve_classes=classes, regulation=regulation)
