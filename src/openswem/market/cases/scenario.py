"""Applies a scenario's changes inside the fold, as the last step in building each case.

If the market is not a scenario, each function returns what the market's own events give.
"""

from contextlib import suppress
from typing import TypeVar

from msgspec.structs import replace

from openswem.engine.case import Case, Generator, Intertie, Load, Storage
from openswem.engine.validation import case_errors
from openswem.faults import BadInput
from openswem.market.cases.initial_state import InitialConditions
from openswem.market.changes import Conditions, apply, changed_load
from openswem.market.changes.applying import dispatched_facilities
from openswem.market.changes.offer_changes import has_offer
from openswem.market.events.changes import Changes, OfferChange
from openswem.market.events.operation import Corrections
from openswem.market.periods import Period
from openswem.market.state.market_state import MarketState

Supplier = TypeVar("Supplier", Generator, Storage, Intertie)
Offering = TypeVar("Offering", OfferChange, Generator, Storage, Load)


def scenario_changes(state: MarketState, period: Period) -> list[Changes]:
    """Return those of the scenario's changes that apply to the period."""
    day = period.trading_date
    return [each for each in state.standing.scenario(day) if each.applies_to(day, period.number)]


def conditions_in(state: MarketState, period: Period) -> Conditions:
    """Return what the market's own events say about the period, before any change."""
    system, forecast = state.system, state.system.forecasts.get(period.index)
    statuses = {name: system.status(name, period) for name in system.units}
    return Conditions.of(
        state.standing,
        period,
        forecast.solar_mw if forecast else 0.0,
        system.available_mw.get(period.index, {}),
        statuses,
    )


def limited_availability(state: MarketState, period: Period) -> dict[str, float | None]:
    """Return the available MW of each facility that is limited, or None if it is on outage."""
    conditions = conditions_in(state, period)
    limits = dict(conditions.available_mw)
    if not (scenario := state.standing.scenario(period.trading_date)):
        return limits
    listings, due = state.standing.listings(period.trading_date), scenario_changes(state, period)
    for changes in due:
        for _, name, change in conditions.offer_changes(changes):
            is_supplier = name in listings and listings[name].facility.kind in (
                "generator",
                "import",
            )
            declared_mw = conditions.available_mw.get(name, change.capacity_mw)
            if is_supplier and change.capacity_mw is not None and declared_mw is not None:
                limits[name] = min(declared_mw, change.capacity_mw)
    absent = {new.id for each in scenario for new in each.new_facilities} - _new_ids(due)
    # A facility that has offers of its own also exists outside the change's periods.
    absent -= state.offers.keys()
    return limits | dict.fromkeys(sorted(absent | conditions.facilities_out(due)))


def scenario_demand(state: MarketState, period: Period, demand_mw: float) -> tuple[float, float]:
    """Return the demand and the period's solar forecast, in MW, after the scenario's changes."""
    forecast = state.system.forecasts.get(period.index)
    if changes := scenario_changes(state, period):
        with suppress(BadInput):  # building the case then fails the run, with the reason
            load_mw, solar_mw = changed_load({"": demand_mw}, changes, conditions_in(state, period))
            return round(sum(load_mw.values()), 5), solar_mw
    return demand_mw, forecast.solar_mw if forecast else 0.0


def scenario_nodal_load(
    state: MarketState, period: Period, load_mw: dict[str, float]
) -> dict[str, float]:
    """Return each node's demand after the scenario's changes."""
    if changes := scenario_changes(state, period):
        with suppress(BadInput):  # building the case then fails the run, with the reason
            return changed_load(load_mw, changes, conditions_in(state, period))[0]
    return load_mw


def facilities_with_replaced_offers(state: MarketState, period: Period) -> set[str]:
    """Return the facilities whose energy blocks the scenario replaces.

    The commitment plan works through offers, so it cannot start or stop these facilities.
    """
    conditions = Conditions.of(state.standing, period)
    return {
        name
        for each in scenario_changes(state, period)
        for _, name, change in conditions.offer_changes(each)
        if change.energy is not None or change.charge is not None
    }


def without_scenario_lines(
    state: MarketState, period: Period, corrections: Corrections
) -> Corrections:
    """Return the corrections without ratings for lines that the scenario takes out or re-rates."""
    due = scenario_changes(state, period)
    named = {name for each in due for name in (*each.lines_out, *each.line_ratings_mw)}
    kept = {name: mw for name, mw in corrections.line_ratings_mw.items() if name not in named}
    return replace(corrections, line_ratings_mw=kept)


def with_scenario(state: MarketState, period: Period, case: Case, start: InitialConditions) -> Case:
    """Return the case with the scenario's changes, or raise BadInput if one cannot be made.

    `start` is needed for the facilities that offer only because of a change. The others have their
    initial outputs already.
    """
    if not (due := scenario_changes(state, period)):
        return case
    _require_nodes(due, case)
    changed = apply(case, _for_required_classes(due, case), conditions_in(state, period))
    if any(each.parameters or each.reserve_classes for each in due):
        _require_valid_rules(changed)
    if not any(each.offers or each.new_facilities for each in due):
        return changed
    usual, earlier = dispatched_facilities(case), scenario_changes(state, period - 1)
    arriving = _new_ids(due) - _new_ids(earlier)  # these start as their definitions say
    known_mw = start.prior.energy_mw | start.measured_mw
    resized = {
        name
        for each in earlier
        for _, name, change in Conditions.of(state.standing, period - 1).offer_changes(each)
        if change.capacity_mw is not None
    }

    def is_brought_in(facility: Supplier | Load) -> bool:
        had_offer = facility.id in usual and has_offer(usual[facility.id])
        is_known = facility.id not in arriving and facility.id not in start.age_min
        return not had_offer and has_offer(facility) and is_known

    def continued(facility: Supplier) -> Supplier:
        if not (is_brought_in(facility) and facility.id in known_mw):
            return facility
        mw = known_mw[facility.id]
        mw = mw if isinstance(facility, Storage) else max(mw, 0.0)
        return replace(facility, start_mw=mw, prior_schedule_mw=None)

    def continued_load(load: Load) -> Load:
        """Start a new or resized load at its previous withdrawal, which allows for the change."""
        withdrawal_mw = start.prior.withdrawal_mw.get(load.id)
        if withdrawal_mw is not None and (is_brought_in(load) or load.id in resized):
            return replace(load, start_mw=withdrawal_mw)
        return load

    return replace(
        changed,
        generators=tuple(map(continued, changed.generators)),
        storage=tuple(map(continued, changed.storage)),
        interties=tuple(map(continued, changed.interties)),
        loads=tuple(map(continued_load, changed.loads)),
    )


def _require_nodes(changes: list[Changes], case: Case) -> None:
    """Raise BadInput if a change puts load or plant at a node that the day's network lacks."""
    named = {node for each in changes for node in each.node_change_mw}
    if len(case.nodes) > 1:  # otherwise every new facility is put at the only node
        for new in (new for each in changes for new in each.new_facilities):
            sited = new.as_generator() if isinstance(new, Storage) else new
            named.update(sited.node_shares())
    if unknown := sorted(named.difference(case.nodes) if named else ()):
        raise BadInput(f"node {node} is not in the network" for node in unknown)


def _require_valid_rules(case: Case) -> None:
    """Raise BadInput if the changed parameters or classes of reserve are invalid for the day."""
    bare = Case(format=1, nodes=("any",), load_mw={}, generators=())
    rules = replace(bare, parameters=case.parameters, reserve_classes=case.reserve_classes)
    if errors := case_errors(rules):
        raise BadInput(errors)


def _for_required_classes(changes: list[Changes], case: Case) -> list[Changes]:
    """Leave out offers of reserve that the period does not require, as is done with any offer."""
    required = {*case.reserve_classes, *(name for each in changes for name in each.reserve_classes)}

    def trimmed(offer: Offering) -> Offering:
        if offer.reserve.keys() <= required:
            return offer
        return replace(offer, reserve={n: e for n, e in offer.reserve.items() if n in required})

    return [
        replace(
            each,
            offers={name: trimmed(change) for name, change in each.offers.items()},
            new_generators=tuple(map(trimmed, each.new_generators)),
            new_storage=tuple(map(trimmed, each.new_storage)),
            new_loads=tuple(map(trimmed, each.new_loads)),
        )
        for each in changes
    ]


def _new_ids(changes: list[Changes]) -> set[str]:
    return {new.id for each in changes for new in each.new_facilities}
