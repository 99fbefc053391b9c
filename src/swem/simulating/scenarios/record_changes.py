"""Applies the changes that edit a market's records rather than its cases.

Fuel and carbon prices, strategies and owners affect prices only through what the bidders then
offer. Each change is made to every record of its kind, from tables and events alike, so that no
later record undoes it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace as with_fields
from datetime import date, timedelta
from decimal import Decimal
from functools import partial
from hashlib import blake2b
from typing import Any, TypeVar

from msgspec.structs import replace

from openswem.faults import BadInput
from openswem.market.changes.conditions import selected
from openswem.market.events.changes import Changes
from openswem.market.events.envelope import Event, EventBody, Fact
from openswem.market.events.fleet import CarbonPriceSet, FuelPriceSet, StrategyChosen
from openswem.market.events.offers import Submission
from openswem.market.events.registration import (
    CapabilityApproved,
    CapabilitySubmitted,
    FacilityRegistered,
    ParticipantRegistered,
)
from openswem.market.events.settlement import BilateralContractSet, VestingContractSet
from openswem.market.state.standing_data import StandingData, in_force
from swem.readers.folder.model import MarketFolder, Placed, TimedEvent
from swem.readers.tables.text import did_you_mean
from swem.simulating.changes import FuelChange, Markup, ScenarioChanges
from swem.simulating.scenarios.new_facilities import with_participant

D = TypeVar("D", FuelPriceSet, CarbonPriceSet, StrategyChosen)
_DAY = timedelta(days=1)


def with_costs(market: MarketFolder, changes: ScenarioChanges, place: str) -> MarketFolder:
    """Return the market with the changes to the prices of fuel and carbon."""
    day = changes.trading_date
    known = {each.fuel for each in market.standing_of(FuelPriceSet)}
    for fuel, change in changes.fuels.items():
        if fuel not in known:
            raise BadInput(f"fuels: the table of fuels has no {fuel!r}{did_you_mean(fuel, known)}")
        market = _change_records(
            market, FuelPriceSet, {"fuel": fuel}, partial(_fuel_price, change), day, place
        )
    if (price := changes.carbon_price) is not None:
        market = _with_default_record(
            market, CarbonPriceSet(effective_from=market.standing_date, price=0), place
        )
        market = _change_records(
            market, CarbonPriceSet, {}, partial(replace, price=price), day, place
        )
    return market


def with_strategies(market: MarketFolder, changes: ScenarioChanges, place: str) -> MarketFolder:
    """Return the market with the changes to participants' strategies."""
    known = {each.participant for each in market.standing_of(ParticipantRegistered)}
    for name, chosen in changes.strategies.items():
        if name not in known:
            raise BadInput(
                f"strategies: there is no participant {name!r}{did_you_mean(name, known)}"
            )
        terms = chosen if isinstance(chosen, Markup) else Markup(strategy=chosen)
        change = partial(replace, strategy=terms.strategy, markup=terms.markup)
        usual = StrategyChosen(effective_from=market.standing_date, participant=name)
        market = _change_records(
            _with_default_record(market, usual, place),
            StrategyChosen,
            {"participant": name},
            change,
            changes.trading_date,
            place,
        )
    return market


def fixed_price_warnings(market: MarketFolder, changes: ScenarioChanges) -> Iterator[str]:
    """Yield a warning for each fuel whose price changes costs, but no offer."""
    fixed = {each.value.facility for each in market.own_offers if each.value.product == "energy"}
    for fuel in changes.fuels:
        burners = {each.facility for each in market.costs if each.fuel == fuel}
        if burners and burners <= fixed:
            yield f"fuels.{fuel} changes costs but no offer: all that burn it have fixed prices"


def _is_about(record: object, about: Mapping[str, str]) -> bool:
    return all(getattr(record, field) == value for field, value in about.items())


def _fuel_price(change: FuelChange, record: FuelPriceSet) -> FuelPriceSet:
    price = record.price if change.price is None else change.price
    if (price := round(price * change.price_factor + change.price_change, 9)) < 0:
        raise BadInput(f"fuels.{record.fuel}: it makes the price negative")
    return replace(record, price=price)


def _with_default_record(market: MarketFolder, record: Fact, place: str) -> MarketFolder:
    """Add a record that applies only until the market's own first record of its kind."""
    own = [each for each in market.standing if type(each.value) is type(record)]
    others = [each for each in market.standing if type(each.value) is not type(record)]
    return with_fields(market, standing=(*others, Placed(record, place), *own))


def _change_records(
    market: MarketFolder,
    kind: type[D],
    about: Mapping[str, str],
    change: Callable[[D], D],
    day: date | None,
    place: str,
) -> MarketFolder:
    """Change the records of a kind whose fields match `about`, on every day or only on `day`."""
    sent: list[D] = []

    def in_its_place(body: Any) -> list[Any]:
        if not isinstance(body, kind) or not _is_about(body, about):
            return [body]
        if day is None:
            return [change(body)]
        sent.append(body)
        sent.sort(key=lambda each: each.effective_from)
        today, tomorrow = in_force(sent, day), in_force(sent, day + _DAY)
        if today is not body or tomorrow is None:
            return [body]
        return [
            *([body] if body.effective_from < day else []),
            replace(change(body), effective_from=day),
            replace(tomorrow, effective_from=day + _DAY),
        ]

    standing = tuple(
        each if body is each.value else Placed(body, place)
        for each in market.standing
        for body in in_its_place(each.value)
    )
    events = tuple(
        _replacement_event(each, number, body=body)
        for each in market.events
        for number, body in enumerate(in_its_place(each.event.body))
    )
    return with_fields(market, standing=standing, events=events)


def _replacement_event(timed: TimedEvent, number: int, **fields: Any) -> TimedEvent:
    """Return one of the events that replace an event. All but number 0 get an id of their own."""
    event: Event = replace(timed.event, **fields)
    if number:
        digest = blake2b(f"{timed.event.sender}/{timed.event.id}/{number}".encode(), digest_size=16)
        event = replace(event, id=digest.hexdigest())
    return with_fields(timed, event=event)


def with_owners(market: MarketFolder, owners: Mapping[str, str], place: str) -> MarketFolder:
    """Give each facility in `owners` to its new owner, who then offers it and is paid for it.

    An owner that sells all of its facilities to one acquirer also hands over the vesting and
    bilateral contracts under which it sells.
    """
    buyers_by_account = _buyers_by_account(market, owners)
    for owner in dict.fromkeys(owners.values()):
        market = with_participant(market, owner, "generator", place)

    def sold(record: FacilityRegistered) -> FacilityRegistered:
        if (owner := owners.get(record.facility, record.participant)) == record.participant:
            return record
        return replace(record, participant=owner, account=None)

    def events(timed: TimedEvent) -> Iterator[TimedEvent]:
        body: EventBody = timed.event.body
        if isinstance(body, FacilityRegistered):
            yield _replacement_event(timed, 0, body=sold(body))
        elif isinstance(body, CapabilitySubmitted) and body.capability.facility in owners:
            owner = owners[body.capability.facility]
            yield _replacement_event(timed, 0, sender=owner, body=replace(body, participant=owner))
        elif isinstance(body, Submission):
            senders = [owners.get(each.facility, timed.event.sender) for each in body.offers]
            for number, sender in enumerate(dict.fromkeys(senders)):
                own = tuple(o for o, by in zip(body.offers, senders, strict=True) if by == sender)
                moved = number + (sender != timed.event.sender) * len(senders)
                yield _replacement_event(
                    timed, moved, sender=sender, body=replace(body, offers=own)
                )
        else:
            yield from (
                _replacement_event(timed, 0, body=each)
                for each in _transfer_contract(body, buyers_by_account)
            )

    return with_fields(
        market,
        facilities={
            name: with_fields(each, registration=sold(each.registration))
            for name, each in market.facilities.items()
        },
        facts=tuple(
            Placed(fact, each.place)
            for each in market.facts
            for fact in _transfer_contract(each.value, buyers_by_account)
        ),
        events=tuple(each for timed in market.events for each in events(timed)),
    )


def _buyers_by_account(market: MarketFolder, owners: Mapping[str, str]) -> dict[str, str]:
    """Return the acquirer for each account of an owner whose facilities all go to that acquirer."""
    own = [each.registration for each in market.facilities.values()]
    every = [*own, *market.standing_of(FacilityRegistered)]
    buyers: dict[str, set[str]] = {}
    for each in every:
        buyers.setdefault(each.participant, set()).add(owners.get(each.facility, each.participant))
    return {
        account: buyer
        for each in every
        if len(buyers[each.participant]) == 1
        for buyer in buyers[each.participant] - {each.participant}
        for account in (each.participant, each.settlement_account)
    }


def _transfer_contract(body: Any, buyers_by_account: Mapping[str, str]) -> list[Any]:
    """Return a contract with its seller replaced by the company that acquired the seller.

    The contract is dropped if the acquirer is its other party. Any other body is returned
    unchanged.
    """
    if isinstance(body, VestingContractSet) and (heir := buyers_by_account.get(body.holder)):
        return [] if heir == body.counterparty else [replace(body, holder=heir)]
    if isinstance(body, BilateralContractSet) and (heir := buyers_by_account.get(body.seller)):
        return [] if heir == body.buyer else [replace(body, seller=heir)]
    return [body]


def with_capacities(
    market: MarketFolder, listed: Sequence[Placed[Changes]], standing: StandingData
) -> MarketFolder:
    """Raise the capability of each unit that is given more capacity for the whole run.

    A bidder cannot offer beyond its unit's capability. Without this, a commitment plan would count
    on output that is never offered.
    """
    raised_mw: dict[str, float] = {}
    for_some_periods = []
    for each in listed:
        for key, change in each.value.offers.items():
            names = {name for day in market.days for name in selected(standing, day, key)}
            for name in sorted(names & standing.capabilities.keys()):
                is_generator = standing.facilities[name][0].kind == "generator"
                if change.capacity_mw is None or standing.capabilities[name][0].storage:
                    continue
                if each.value.trading_date or each.value.periods:
                    for_some_periods.append((each.place, name, change.capacity_mw))
                elif is_generator or name in standing.costs:
                    raised_mw[name] = max(raised_mw.get(name, 0.0), change.capacity_mw)
    if errors := [
        f"{place}: offers.{name}.capacity_mw: a unit with costs can be given more capacity only for"
        " the whole run; do that, and lower it in the other periods with a second change"
        for place, name, mw in for_some_periods
        if name in standing.costs
        and mw
        > max(raised_mw.get(name, 0), *(float(e.max_mw) for e in standing.capabilities[name]))
    ]:
        raise BadInput(errors)

    def able(body: Any) -> Any:
        if isinstance(body, CapabilityApproved) and body.facility in raised_mw:
            return _with_higher_capacity(body, raised_mw[body.facility])
        return body

    return with_fields(
        market,
        facilities={
            name: with_fields(each, capability=able(each.capability))
            for name, each in market.facilities.items()
        },
        events=tuple(
            _replacement_event(each, 0, body=able(each.event.body)) for each in market.events
        ),
    )


def _with_higher_capacity(capability: CapabilityApproved, mw: float) -> CapabilityApproved:
    """Raise the capacity, and any limit on reserve or regulation that covered the whole of it."""
    old_mw, regulation = float(capability.max_mw), capability.regulation
    if mw <= old_mw:
        return capability
    if regulation and old_mw <= regulation.range_max_mw < mw:
        regulation = replace(regulation, range_max_mw=mw)
    reserve = {
        name: replace(each, generation_max_mw=mw)
        if old_mw <= (each.generation_max_mw or -1) < mw
        else each
        for name, each in capability.reserve.items()
    }
    return replace(capability, max_mw=Decimal(repr(mw)), reserve=reserve, regulation=regulation)
