"""Checks standing data as it arrives: registrations, capability, the network and the rules.

A record is rejected if it would make the case of any day from its effective date invalid, or leave
a facility without an owner. This module also follows capability data from a participant's
submission to the PSO's answer (4.1 to 4.3).
"""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal

from msgspec.structs import replace

from openswem.engine.validation import MAX_ITEMS, case_errors
from openswem.market.cases.building import with_facilities
from openswem.market.cases.case_facilities import FacilityInPeriod, as_case_facility
from openswem.market.events.base import Dated
from openswem.market.events.envelope import Fact
from openswem.market.events.fleet import CostsDeclared
from openswem.market.events.offers import Offer, Pair, Product
from openswem.market.events.registration import (
    CapabilityApproved,
    CapabilityRejected,
    CapabilitySubmitted,
    FacilityRegistered,
    ParticipantRegistered,
)
from openswem.market.events.standing import (
    NetworkDefined,
    ParametersSet,
    ParticipationFactorsSet,
    RegionsDefined,
    RequirementsSet,
)
from openswem.market.outputs import CapabilityDecided, Reason
from openswem.market.periods import ALL_PERIODS
from openswem.market.records import WEEKDAYS
from openswem.market.state.market_state import MarketState, Step
from openswem.market.state.standing_data import StandingData, days_from, in_force

_MAX_OF_KIND = {
    "generator": MAX_ITEMS["generators"],
    "storage": MAX_ITEMS["storage"],
    "load": MAX_ITEMS["loads"],
    "import": MAX_ITEMS["interties"],
    "settlement_only": MAX_ITEMS["settlement_facilities"]
    // 2,  # these two share one list in a case
    "pseudo": MAX_ITEMS["settlement_facilities"] // 2,
}


def participant_errors(standing: StandingData, record: ParticipantRegistered) -> Iterator[str]:
    """Yield why a participant cannot have these accounts, or cannot be de-registered."""
    name = record.participant
    for account in (name, *record.accounts):
        if standing.accounts.get(account, name) != name:
            yield f"account {account} belongs to another participant"
    if record.registered:
        return
    if name not in standing.participants:
        yield f"there is no participant {name} to de-register"
    trial = standing.with_record(record)
    for facility in sorted(standing.facilities):
        if day := _first_day_without_owner(trial, facility, record.effective_from):
            yield f"{name} still has {facility} on {day}; de-register or transfer it first"


def facility_errors(standing: StandingData, record: FacilityRegistered) -> Iterator[str]:
    """Yield why a facility cannot be registered as the record says."""
    name, kind = record.facility, record.kind
    if standing.accounts.get(record.settlement_account) != record.participant:
        yield f"account: {record.participant} has no account {record.settlement_account}"
    if earlier := standing.facilities.get(name):
        if earlier[0].kind != kind:
            yield f"kind: {name} is registered as {earlier[0].kind}, and its kind cannot change"
    elif not record.registered:
        yield f"there is no facility {name} to de-register"
    elif sum(each[0].kind == kind for each in standing.facilities.values()) >= _MAX_OF_KIND[kind]:
        yield f"kind: the market takes at most {_MAX_OF_KIND[kind]:,} such facilities"
    trial = standing.with_record(record)
    if day := _first_day_without_owner(trial, name, record.effective_from):
        yield f"participant: {record.participant} is de-registered on {day}"
    node = record.market_node
    if node and (day := _first_day_shared(trial, node, record.effective_from)):
        yield f"market_node: {node} is another participant's on {day} (3.1.1.2)"


def _first_day_without_owner(standing: StandingData, name: str, first: date) -> date | None:
    """Return the first day on which the facility is registered but its owner is not."""
    history = standing.facilities[name]
    owners = [record for each in history for record in standing.participants[each.participant]]
    for day in days_from(first, [*history, *owners]):
        facility = standing.facility(name, day)
        owner = facility and in_force(standing.participants[facility.participant], day)
        if owner and not owner.registered:
            return day
    return None


def _first_day_shared(standing: StandingData, market_node: str, first: date) -> date | None:
    """Return the first day on which two participants have facilities at the market node."""
    histories = {
        name: history
        for name, history in standing.facilities.items()
        if any(each.market_node == market_node for each in history)
    }
    for day in days_from(first, [each for history in histories.values() for each in history]):
        there = (standing.facility(name, day) for name in histories)
        owners = {each.participant for each in there if each and each.market_node == market_node}
        if len(owners) > 1:
            return day
    return None


def standing_errors(standing: StandingData, dated: Dated) -> Iterator[str]:
    """Yield the errors that a record would cause on its effective date, or on any later day."""
    if isinstance(dated, ParticipantRegistered):
        yield from participant_errors(standing, dated)
        return
    if isinstance(dated, CostsDeclared):
        yield from _cost_errors(standing, dated)
    if isinstance(dated, FacilityRegistered):
        yield from facility_errors(standing, dated)
    if isinstance(dated, FacilityRegistered | CapabilityApproved):
        names = [dated.facility]
    elif isinstance(dated, NetworkDefined | RequirementsSet | ParametersSet):
        names = sorted(standing.facilities)
    elif isinstance(dated, ParticipationFactorsSet | RegionsDefined):
        names = []
    else:
        return
    trial = standing.with_record(dated)
    whole = not isinstance(dated, FacilityRegistered | CapabilityApproved)
    days = _days_of_change(trial, names, dated.effective_from, whole)
    yield from dict.fromkeys(
        error for day in days for error in _case_errors_on(trial, names, day, whole)
    )


def _cost_errors(standing: StandingData, costs: CostsDeclared) -> Iterator[str]:
    name, day = costs.facility, costs.effective_from
    kind = standing.facilities[name][0].kind
    if kind not in ("generator", "import", "storage"):
        yield f"{name} is registered as {kind}; only a generator, an import or storage has costs"
    elif kind != "generator" and costs.needs_commitment:
        yield f"{name}: only a generator has start costs, no-load costs or minimum times"
    if costs.fuel and not in_force(standing.fuels.get(costs.fuel, ()), day):
        yield f"fuel: {costs.fuel} has no price on {day}; send fuel_price_set first"


def _days_of_change(
    standing: StandingData, names: list[str], first: date, whole: bool
) -> list[date]:
    """Return `first`, and each later day on which a relevant record takes effect."""
    records: list[Dated] = [*standing.networks, *standing.requirements, *standing.parameter_sets]
    records += (*standing.factors, *standing.regions) if whole else ()
    for name in names:
        records += standing.facilities.get(name, ())
        records += standing.capabilities.get(name, ())
    return days_from(first, records)


def _case_errors_on(
    standing: StandingData, names: list[str], day: date, whole: bool
) -> Iterator[str]:
    """Yield the engine's errors for a case in which each named facility offers all that it can.

    With `whole`, the case also has the network and the nodes that have load.
    """
    network = in_force(standing.networks, day)
    facilities = [each for name in names if (each := standing.facility(name, day))]
    used = {node for facility in facilities for node in facility.nodes}
    if whole:
        used |= _nodes_with_load(standing, day)
        used.update(*standing.regions_on(day).values())
    if network:
        for node in sorted(used - set(network.nodes)):
            yield f"node {node} is in use, but not in the network of {day}"
    rules = standing.rules_case(day)
    classes = sorted(rules.reserve_classes)
    positions = [
        _fully_offered(each, standing.capability(each.facility, day), classes)
        for each in facilities
    ]
    for position in positions:
        yield from _product_errors(position)
    nodes = network.nodes if network and whole else ()
    case = replace(
        with_facilities(rules, map(as_case_facility, positions)),
        nodes=(*nodes, *sorted(used - set(nodes))) or ("any",),
        lines=network.lines if network and whole else (),
        dc_lines=network.dc_lines if network and whole else (),
    )
    yield from case_errors(case)


def _nodes_with_load(standing: StandingData, day: date) -> set[str]:
    """Return the nodes that have load at some time in the week, by the factors in force on
    `day`.
    """
    current = [each for each in standing.factors if each.effective_from <= day]
    uncovered = {(weekday, number) for weekday in WEEKDAYS for number in ALL_PERIODS}
    nodes: set[str] = set()
    for each in reversed(current):
        slots = {
            (weekday, number)
            for weekday, number in uncovered
            if weekday in (each.weekdays or WEEKDAYS) and number in (each.periods or (number,))
        }
        if slots:
            nodes |= {node for node, share in each.factors.items() if share}
            uncovered -= slots
        if not uncovered:
            break
    return nodes


def _product_errors(position: FacilityInPeriod) -> Iterator[str]:
    facility, capability = position.facility, position.capability
    if capability and capability.reserve and facility.kind not in ("generator", "storage", "load"):
        yield f"{facility.facility}: only a generator, storage or a load can give reserve (5.3.1.1)"
    if capability and capability.regulation and facility.kind not in ("generator", "storage"):
        yield f"{facility.facility}: only a generator or storage can give regulation (5.4.1)"
    if capability and capability.storage is None and facility.kind == "storage":
        yield f"{facility.facility}: storage: missing from a storage facility's capability (E.1A)"
    if capability and capability.storage and facility.kind != "storage":
        yield f"{facility.facility}: storage: not allowed for the kind {facility.kind}"


def _fully_offered(
    facility: FacilityRegistered, capability: CapabilityApproved | None, classes: list[str]
) -> FacilityInPeriod:
    if capability is None:
        return FacilityInPeriod(facility, None, {}, classes)

    def offer(product: Product, mw: Decimal, reserve_class: str | None = None) -> Offer:
        return Offer(
            facility=facility.facility,
            product=product,
            kind="standing",
            pairs=(Pair(Decimal(0), mw),),
            reserve_class=reserve_class,
        )

    offers = [offer("energy", capability.max_mw)]
    offers += [offer("reserve", each.max_mw, name) for name, each in capability.reserve.items()]
    if capability.regulation:
        offers.append(offer("regulation", capability.regulation.max_mw))
    return FacilityInPeriod(facility, capability, {each.service: each for each in offers}, classes)


def approval_errors(state: MarketState, fact: Fact, sender: str | None) -> Iterator[Reason]:
    """Yield why a submission of capability, or the PSO's rejection of one, is not acceptable."""
    if isinstance(fact, CapabilityRejected) and fact.facility not in state.awaiting_approval:
        yield Reason(f"no capability of {fact.facility} awaits approval", "4.2.1")
    if not isinstance(fact, CapabilitySubmitted):
        return
    capability, sender = fact.capability, sender or fact.participant
    name, day = capability.facility, capability.effective_from
    facility = state.standing.facility(name, day)
    if sender != fact.participant:
        yield Reason(f"{sender} cannot submit for {fact.participant}", "4.1.2")
    elif facility is None or facility.participant != sender:
        yield Reason(f"{sender} has no facility {name} registered on {day}", "4.1.2")
    else:
        errors = list(capability.errors()) or standing_errors(state.standing, capability)
        yield from (Reason(f"capability: {error}", "4.1.3") for error in errors)


def record_capability_decision(state: MarketState, fact: Fact) -> None:
    """Keep a submission of capability in the state until the PSO approves or rejects it."""
    if isinstance(fact, CapabilitySubmitted):
        state.awaiting_approval[fact.capability.facility] = fact
    elif submitted := _submission_answered_by(state, fact):
        del state.awaiting_approval[submitted.capability.facility]


def announce_capability_decision(step: Step, fact: Fact) -> None:
    """Tell the participant of the PSO's answer. Call this before the fact is recorded."""
    submitted = _submission_answered_by(step.state, fact)
    if submitted is None:
        return
    if isinstance(fact, CapabilityRejected):
        reason = fact.reason
    else:
        reason = "" if fact == submitted.capability else "the PSO changed what was submitted"
    step.emit(
        CapabilityDecided(
            participant=submitted.participant,
            facility=submitted.capability.facility,
            effective_from=submitted.capability.effective_from,
            approved=isinstance(fact, CapabilityApproved),
            reason=reason,
        )
    )


def _submission_answered_by(state: MarketState, fact: Fact) -> CapabilitySubmitted | None:
    """Return the submission that the fact answers. An approval must have the same effective
    date.
    """
    if isinstance(fact, CapabilityRejected):
        return state.awaiting_approval.get(fact.facility)
    if isinstance(fact, CapabilityApproved):
        submitted = state.awaiting_approval.get(fact.facility)
        if submitted and submitted.capability.effective_from == fact.effective_from:
            return submitted
    return None
