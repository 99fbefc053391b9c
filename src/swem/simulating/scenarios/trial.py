"""Tries a scenario's changes on the folder's cases before the run, without clearing anything.

This finds changes that cannot be applied, and those that make no difference to any case.
"""

from collections.abc import Collection, Iterator, Sequence

from openswem.engine.case import Case, Load
from openswem.engine.validation import case_errors
from openswem.faults import BadInput
from openswem.market import compose
from openswem.market.cases.building import MissingData, build_case, nodal_load_mw
from openswem.market.cases.initial_state import InitialConditions
from openswem.market.cases.scenario import conditions_in
from openswem.market.changes import apply
from openswem.market.changes.applying import dispatched_facilities
from openswem.market.changes.offer_changes import energy_of
from openswem.market.events.changes import Changes
from openswem.market.events.offers import Submission
from openswem.market.events.operation import MarketOpened
from openswem.market.fold import Savepoint, fold
from openswem.market.periods import Period
from openswem.market.state.market_state import Loading, MarketState
from openswem.streams.journal.entries import Message
from swem.readers.folder.model import MarketFolder, Placed
from swem.simulating.change_effects import InputCheck
from swem.simulating.change_parts import Part
from swem.simulating.changes import ScenarioChanges
from swem.simulating.costs import cost_curves, written_offer
from swem.simulating.feed import build_feed

Listed = Sequence[Placed[ScenarioChanges]]


def try_changes(
    market: MarketFolder, listed: Listed, unchanged_records: Collection[Part]
) -> list[str]:
    """Return a warning for each part of the changes that has no effect, or raise BadInput.

    Each change is tried in its first period, and then until each of its parts has had an effect. A
    change that could take an offer beyond the price limits is tried in all of its periods.
    `unchanged_records` is as for `InputCheck`.
    """
    changes = [each.value for each in listed]
    check = InputCheck(changes, unchanged_records)
    untried = {at for at, each in enumerate(changes) if not each.of_cases.is_empty}
    risky = set(_changes_near_price_limits(market, changes))
    waiting = untried | check.waiting
    for period, state in _states_by_period(market) if waiting else ():
        due = {at for at in waiting if changes[at].applies_to(period.trading_date, period.number)}
        if not due or (case := _case(state, period)) is None:
            continue
        conditions = conditions_in(state, period)
        try:
            changed = apply(case, changes, conditions)
            errors = case_errors(changed) if due & untried else []
            if errors := errors or list(_price_errors(case, changed)):
                raise BadInput(errors)
        except BadInput as error:
            place = _first_invalid_change(listed, state, period, case)
            raise error.within(f"{place}: in {period}") from None
        untried -= due
        check.examine(case, changed, conditions)
        if not (waiting := untried | risky | check.waiting):
            break
    return [f"{listed[part.number].place}: {text}" for part, text in check.warnings().items()]


def _changes_near_price_limits(market: MarketFolder, changes: Sequence[Changes]) -> Iterator[int]:
    """Yield the index of each change that could take an energy offer's price beyond the limits."""
    sent = (each.event.body for each in market.events)
    offers = [offer for body in sent if isinstance(body, Submission) for offer in body.offers]
    prices: dict[str, set[float]] = {}
    for offer in (*offers, *(each.value for each in market.offers)):
        if offer.product in ("energy", "bid"):
            prices.setdefault(offer.facility, set()).update(float(e.price) for e in offer.pairs)
    every = set[float]().union(*prices.values())
    limits = market.parameters(market.days[0]).engine.price_limits()
    for place, each in enumerate(changes):
        if not all(
            limits.energy_min <= price * e.price_factor + e.price_change <= limits.energy_max
            for name, e in each.offers.items()
            for price in prices.get(name, every)
        ):
            yield place


def _price_errors(case: Case, changed: Case) -> Iterator[str]:
    """Yield an error for each changed energy price that is outside the limits of J.1.7."""
    usual, limits = dispatched_facilities(case), changed.parameters.price_limits()
    for name, each in dispatched_facilities(changed).items():
        if isinstance(each, Load) or each is usual.get(name):
            continue
        known = {block.price for block in energy_of(usual[name])} if name in usual else set()
        for price in sorted({block.price for block in energy_of(each) if block.mw} - known):
            if price > limits.energy_max:
                yield f"{name}'s price of {price:,.2f} is above the limit of {limits.energy_max:,g}"
            elif price < limits.energy_min:
                yield f"{name}'s price of {price:,.2f} is below the limit of {limits.energy_min:,g}"


def _first_invalid_change(listed: Listed, state: MarketState, period: Period, case: Case) -> str:
    """Return the place of the first change with which the case becomes invalid."""
    conditions = conditions_in(state, period)
    for count, each in enumerate(listed, 1):
        try:
            changed = apply(case, [e.value for e in listed[:count]], conditions)
            if case_errors(changed) or any(_price_errors(case, changed)):
                return each.place
        except BadInput:
            return each.place
    return listed[-1].place


def _states_by_period(market: MarketFolder) -> Iterator[tuple[Period, MarketState]]:
    """Yield the state before each period, from the folder's events alone. No period is cleared."""
    state, savepoint = MarketState(), Savepoint()
    unsent = build_feed(market).timed[::-1]
    for period in market.demand:
        while unsent and unsent[-1].at <= state.run_due(period):
            each = unsent.pop()
            if not isinstance(each.event.body, MarketOpened):
                ticks = [compose.tick(each.at)] if each.at != state.now else []
                for event in (*ticks, each.event):
                    fold(state, Message.of(event).entry(state.position + 1), savepoint)
        yield period, state


def _case(state: MarketState, period: Period) -> Case | None:
    """Return the period's case, with each facility that has cost data fully offered at cost.

    Return None if the period's run will fail anyway.
    """
    curves = cost_curves(state.standing, period.trading_date)
    assumed = {name: written_offer(state, name, period) or e.offer for name, e in curves.items()}
    if (forecast := state.system.forecasts.get(period.index)) is None:
        return None
    try:
        load_mw = nodal_load_mw(state, period, forecast.demand_mw)
        return build_case(
            state, period, load_mw, InitialConditions(Loading()), assumed_offers=assumed
        )
    except MissingData:
        return None
