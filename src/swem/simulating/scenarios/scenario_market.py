"""Applies a scenario to a folder's market, giving another market that runs in the same way.

Changes to cases are sent as one `ScenarioSet` event, and the market applies them to each case as
the last step in building it. The other changes are made by editing the folder's records: new
facilities, prices of fuel and carbon, strategies, owners and vesting contracts.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace as with_fields
from datetime import date
from typing import Any

from msgspec.structs import replace

from openswem.faults import BadInput
from openswem.market import compose
from openswem.market.changes import Conditions, changed_load
from openswem.market.changes.conditions import selected
from openswem.market.events.base import Dated
from openswem.market.events.changes import Changes, ScenarioSet
from openswem.market.events.pso import DispatchInstructed, LoadForecastIssued, OutputMeasured
from openswem.market.events.settlement import MeteredAsScheduled, MetersRead
from openswem.market.periods import Period
from openswem.market.state.standing_data import StandingData
from openswem.market.state.system_state import Forecast, SystemState
from openswem.market.timetable import real_time_start
from swem.readers.folder.model import Findings, MarketFolder, Placed, TimedEvent
from swem.readers.tables.text import did_you_mean
from swem.simulating.change_effects import COST_KEYS, VESTING_KEYS
from swem.simulating.change_parts import Part, keep_parts, split_into_parts
from swem.simulating.changes import Names, ScenarioChanges
from swem.simulating.costs import cost_curves
from swem.simulating.feed import build_feed
from swem.simulating.scenarios import record_changes, vesting
from swem.simulating.scenarios.new_facilities import with_facility
from swem.simulating.scenarios.trial import Listed, try_changes

SCENARIO_ID = "folder-scenario"


def apply_scenario(market: MarketFolder, listed: Listed, findings: Findings) -> MarketFolder:
    """Return the market with one scenario's changes, in the order listed.

    The market's offers must be complete. `findings` is warned of each change that has no effect.
    Raises BadInput with every error of the first stage that has any: names, then records, then
    cases.
    """
    if not listed:
        return market
    if errors := [
        f"{e.place}: {error}" for e in listed for error in _scope_errors(market, e.value)
    ]:
        raise BadInput(errors)
    of_cases = [Placed(each.value.of_cases, each.place) for each in listed]
    market = _with_facilities(market, listed, findings)
    changes, names = [each.value for each in of_cases], _names(market, standing_data_of(market))
    names.facilities -= {new.id for each in changes for new in each.new_facilities}
    sold = " once this scenario's `owners` have been applied" * any(e.value.owners for e in listed)
    if errors := [
        f"{e.place}: {error.replace('has that owner', 'has that owner' + sold)}"
        for e in of_cases
        for error in names.errors(e.value, changes)
    ]:
        raise BadInput(errors)
    demand_mw = dict(_demand_mw(market, standing_data_of(market), of_cases))
    before, market = market, _with_costs_and_vesting(market, listed, demand_mw)
    findings.warnings += [
        f"{each.place}: {text}"
        for each in listed
        for text in record_changes.fixed_price_warnings(market, each.value)
    ]
    unchanged = set(_unchanged_records(before, listed, demand_mw))
    findings.warnings += try_changes(market, listed, unchanged)
    stated = [each for each in of_cases if not each.value.is_empty]
    if not stated:
        return market
    standing = standing_data_of(market)
    market = record_changes.with_capacities(market, stated, standing)
    return _with_scenario(market, stated, standing, findings)


@contextmanager
def _errors_at(place: str) -> Iterator[None]:
    """Prefix the errors of any BadInput with the place of the change that caused them."""
    try:
        yield
    except BadInput as error:
        raise error.within(place) from None


def _scope_errors(market: MarketFolder, changes: ScenarioChanges) -> Iterator[str]:
    """Yield the errors in a change's date and periods."""
    yield from changes.errors()
    if not any(changes.applies_to(each.trading_date, each.number) for each in market.demand):
        yield f"none of its periods is among {market.first} to {market.last}"
    for key in changes.market_keys:
        if changes.periods and key in COST_KEYS:
            yield f"{key}: it applies to whole days, not periods"
    if changes.periods and changes.vesting_price and changes.vested_share is None:
        yield "vesting_price: it applies to whole days, not periods"
    if changes.owners and (changes.periods or changes.trading_date):
        yield "owners: it is for the whole run, so give it no date and no periods"


def standing_data_of(market: MarketFolder) -> StandingData:
    """Return the standing data that the market will have once the whole folder has been sent."""
    standing = StandingData()
    facilities = market.facilities.values()
    own = (record for e in facilities for record in (e.registration, e.capability, e.costs))
    events = (each.event.body for each in market.events)
    for record in (*(each.value for each in market.standing), *own, *events):
        if isinstance(record, Dated):
            standing.record(record)
    return standing


def _names(market: MarketFolder, standing: StandingData) -> Names:
    names = Names()
    for day in market.days:
        names.add_day(standing, day)
    return names


def _with_facilities(market: MarketFolder, listed: Listed, findings: Findings) -> MarketFolder:
    """Register the new facilities, and then give each facility its new owner."""
    known = market.facility_names
    for each in listed:
        with _errors_at(each.place):
            for new in each.value.new_facilities:
                if new.id in known:
                    raise BadInput(f"there is a facility {new.id!r} already")
                market = with_facility(market, new, each.place)
    for each in listed:
        with _errors_at(each.place):
            market = _with_owners(market, each, findings)
    return market


def _with_owners(
    market: MarketFolder, placed: Placed[ScenarioChanges], findings: Findings
) -> MarketFolder:
    if not placed.value.owners:
        return market
    standing = standing_data_of(market)
    names = _names(market, standing)
    owners: dict[str, str] = {}
    errors = (names.facility_error(name, names.facilities) for name in placed.value.owners)
    if found := [f"owners: {error}" for error in errors if error]:
        raise BadInput(found)
    for key in sorted(placed.value.owners, key=lambda key: (key in names.facilities, key)):
        stated, known = placed.value.owners[key], standing.participants
        alike = (name for name in known if name.casefold() == stated.casefold())
        owner = stated if stated in known else next(alike, stated)
        if owner not in known and (near := did_you_mean(owner, known, 0.75)):
            findings.warnings.append(f"{placed.place}: owners: {owner} is a new participant{near}")
        sold = {name for day in market.days for name in selected(standing, day, key)}
        owners |= dict.fromkeys(sorted(sold), owner)
        if all(each.participant == owner for name in sold for each in standing.facilities[name]):
            findings.warnings.append(
                f"{placed.place}: owners.{key} has no effect: {owner} is the owner already"
            )
    return record_changes.with_owners(market, owners, placed.place)


def _with_costs_and_vesting(
    market: MarketFolder, listed: Listed, demand_mw: dict[Period, float]
) -> MarketFolder:
    """Apply the changes to fuel and carbon prices, strategies and vesting contracts.

    Vested shares come before vesting prices, as a table gives the two in separate rows.
    """
    priced = [each for each in listed if each.value.vesting_price]
    for each in listed:
        price = each.value.vesting_price or next((e.value.vesting_price for e in priced), None)
        with _errors_at(each.place):
            market = record_changes.with_costs(market, each.value, each.place)
            market = record_changes.with_strategies(market, each.value, each.place)
            market = vesting.with_vested_share(market, each, demand_mw, price)
    for each in priced:
        market = vesting.with_vesting_price(market, each)
    return market


def _unchanged_records(
    market: MarketFolder, listed: Listed, demand_mw: dict[Period, float]
) -> Iterator[Part]:
    """Yield the parts without which the market's costs and contracts would be the same."""
    changes = [each.value for each in listed]
    by_subject: dict[object, list[Part]] = defaultdict(list)
    for part in split_into_parts(changes):
        if part.key in (*COST_KEYS, *VESTING_KEYS):
            by_subject["vesting" if part.key in VESTING_KEYS else part.path[:2]].append(part)

    def market_with(parts: list[Part]) -> MarketFolder:
        kept = [Placed(each, "") for each in keep_parts(changes, parts)]
        return _with_costs_and_vesting(market, kept, demand_mw)

    for parts in by_subject.values():
        for part in parts[::-1]:
            day = changes[part.number].trading_date
            related = [e for e in parts if not day or changes[e.number].trading_date in (None, day)]
            with suppress(BadInput):  # the other parts are valid only together with this one
                first, second = market_with(related), market_with([e for e in related if e != part])
                days = [day] if day else market.days
                records = zip(_records(first, days), _records(second, days), strict=True)
                if all(one == other for one, other in records):
                    parts.remove(part)
                    yield part


def _records(market: MarketFolder, days: Sequence[date]) -> Iterator[object]:
    """Yield the days' vesting contracts, and then each day's costs and strategies."""
    contracts = vesting.vesting_contracts(market)
    yield {each for each in contracts if each.trading_date in days and any(each.mwh)}
    standing = standing_data_of(market)
    for day in days:
        yield [
            (
                each.marginal_costs,
                each.start_cost,
                each.no_load_cost_per_hour,
                each.strategy,
                each.markup,
            )
            for each in cost_curves(standing, day).values()
        ]


def _demand_mw(
    market: MarketFolder, standing: StandingData, listed: Sequence[Placed[Changes]]
) -> Iterator[tuple[Period, float]]:
    """Yield each period with its demand in the scenario."""
    for period, forecast in _last_forecasts(market).items():
        load_mw, solar_mw = {"": forecast.demand_mw}, forecast.solar_mw
        for each in listed:
            conditions = Conditions(period.trading_date, period.number, standing, solar_mw)
            try:
                load_mw, solar_mw = changed_load(load_mw, [each.value], conditions)
            except BadInput as error:
                raise error.within(f"{each.place}: in {period}") from None
        yield period, max(sum(load_mw.values()), 0.0)


def _last_forecasts(market: MarketFolder) -> dict[Period, Forecast]:
    """Return the load forecasts that the real-time runs will use. Events may replace the
    table's.
    """
    if not market.standing_of(LoadForecastIssued):
        return market.demand
    system = SystemState()
    for each in build_feed(with_fields(market, offers=())).timed:
        if isinstance(issued := each.event.body, LoadForecastIssued):
            timetable = market.parameters(issued.trading_date).timetable
            system.forecasts |= {
                index: forecast
                for index, forecast in system.forecasts_after(issued).items()
                if each.at < real_time_start(timetable, Period.at(index))
            }
    return {at: system.forecasts.get(at.index, usual) for at, usual in market.demand.items()}


def _with_scenario(
    market: MarketFolder, listed: list[Placed[Changes]], standing: StandingData, findings: Findings
) -> MarketFolder:
    """Add the `ScenarioSet` event to the market.

    Instructions to facilities that it takes out are dropped, as the PSO would not have given them.
    """
    changes = tuple(each.value for each in listed)
    events: list[TimedEvent] = []
    for each in market.events:
        match each.event.body:
            case ScenarioSet() as own:  # the folder is a scenario itself, and this one builds on it
                body = replace(own, changes=(*own.changes, *changes))
                each = with_fields(each, event=replace(each.event, body=body))
            case DispatchInstructed(period=period, facility=name):
                if name in Conditions.of(standing, period).facilities_out(changes):
                    continue
        events.append(each)
    if fixed := next(filter(lambda each: _fixes_output(market, each), events), None):
        findings.warnings.append(
            f"{fixed.place}: measured outputs and dispatch instructions apply in every scenario,"
            " whatever it schedules"
        )
    body = ScenarioSet(
        effective_from=market.standing_date,
        changes=standing.scenario(market.standing_date) + changes,
    )
    added = TimedEvent(None, compose.event(body, id=SCENARIO_ID), listed[0].place)
    return with_fields(market, events=(*events, added))


def _fixes_output(market: MarketFolder, timed: TimedEvent) -> bool:
    is_late = timed.at is not None and timed.at > market.first.start
    body = timed.event.body
    return isinstance(body, DispatchInstructed) or (isinstance(body, OutputMeasured) and is_late)


def drop_affected_readings(market: MarketFolder) -> MarketFolder:
    """Drop the real meter readings, from tables and events, that another schedule would change."""
    if not (market.readings or market.standing_of(MetersRead)):
        return market
    standing = standing_data_of(market)
    sharing = [market.load_shares, *(e.load_shares for e in market.standing_of(MeteredAsScheduled))]
    moving = {("withdrawal", account) for shares in sharing for account in shares}
    for name, history in standing.facilities.items():
        if history[0].kind == "load":
            moving |= {("withdrawal", each.settlement_account) for each in history}
        elif name in standing.capabilities:
            moving.add(("injection", name))

    def kept(read: Any) -> list[Any]:
        if not isinstance(read, MetersRead):
            return [read]
        series = tuple(s for s in read.series if (s.quantity, s.subject) not in moving)
        return [replace(read, series=series)] if series else []

    readings = tuple(Placed(read, e.place) for e in market.readings for read in kept(e.value))
    events = tuple(
        with_fields(each, event=replace(each.event, body=body))
        for each in market.events
        for body in kept(each.event.body)
    )
    if (readings, events) == (market.readings, market.events):
        return market
    return with_fields(market, readings=readings, events=events)
