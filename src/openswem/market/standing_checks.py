"""Standing data is refused on arrival if it would make every later case unsound."""

from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal

from msgspec.structs import replace

from openswem.engine.validation import case_faults
from openswem.engine.validation.sizes import MOST
from openswem.market.events.base import Dated
from openswem.market.events.offers import Offer, Pair, Product
from openswem.market.events.registration import (
    CapabilityApproved,
    FacilityRegistered,
    ParticipantRegistered,
)
from openswem.market.events.standing import (
    NetworkDefined,
    ParametersSet,
    ParticipationFactorsSet,
    RequirementsSet,
)
from openswem.market.records import WEEKDAYS
from openswem.market.runs.case_facilities import Position, as_case_facility
from openswem.market.runs.cases import with_facilities
from openswem.market.standing import Standing, in_force

_CASE_FIELDS = {
    "generator": "generators",
    "storage": "generators",
    "load": "loads",
    "import": "interties",
}


def standing_faults(standing: Standing, dated: Dated) -> Iterator[str]:
    if isinstance(dated, ParticipantRegistered):
        yield from _participant_faults(standing, dated)
        return
    if isinstance(dated, FacilityRegistered):
        yield from _ownership_faults(standing, dated)
    if isinstance(dated, FacilityRegistered | CapabilityApproved):
        names = [dated.facility]
    elif isinstance(dated, NetworkDefined | RequirementsSet | ParametersSet):
        names = sorted(standing.facilities)
    elif isinstance(dated, ParticipationFactorsSet):
        names = []
    else:
        return
    trial = standing.including(dated)
    whole = not isinstance(dated, FacilityRegistered | CapabilityApproved)
    days = _days_of_change(trial, names, dated.effective_from, whole)
    yield from dict.fromkeys(
        fault for day in days for fault in _faults_on(trial, names, day, whole)
    )


def _participant_faults(standing: Standing, record: ParticipantRegistered) -> Iterator[str]:
    name, first = record.participant, record.effective_from
    for account in (name, *record.accounts):
        if standing.accounts.get(account, name) != name:
            yield f"account {account} belongs to another participant"
    if record.registered:
        return
    if name not in standing.participants:
        yield f"there is no participant {name} to de-register"
    trial = standing.including(record)
    for facility in sorted(standing.facilities):
        if day := _first_day_without_owner(trial, facility, first):
            yield f"{name} has {facility} on {day}; de-register or transfer it first"


def _first_day_without_owner(standing: Standing, name: str, first: date) -> date | None:
    history = standing.facilities[name]
    owners = [record for each in history for record in standing.participants[each.participant]]
    for day in _days_from(first, [*history, *owners]):
        facility = standing.facility(name, day)
        owner = facility and in_force(standing.participants[facility.participant], day)
        if owner and not owner.registered:
            return day
    return None


def _ownership_faults(standing: Standing, facility: FacilityRegistered) -> Iterator[str]:
    if standing.accounts.get(facility.settlement_account) != facility.participant:
        yield f"account: {facility.participant} has no account {facility.settlement_account}"
    earlier = standing.facilities.get(facility.facility)
    if earlier and earlier[0].kind != facility.kind:
        yield f"kind: {facility.facility} is registered as {earlier[0].kind}"
    if not (earlier or facility.registered):
        yield f"there is no facility {facility.facility} to de-register"
    most = MOST[_CASE_FIELDS.get(facility.kind, "settlement_facilities")]
    if (
        not earlier
        and sum(each[0].kind == facility.kind for each in standing.facilities.values()) >= most
    ):
        yield f"kind: the market takes at most {most:,} such facilities"
    trial = standing.including(facility)
    if day := _first_day_without_owner(trial, facility.facility, facility.effective_from):
        yield f"participant: {facility.participant} is de-registered on {day}"
    sharing = [
        each
        for history in trial.facilities.values()
        if facility.market_node
        and any(each.market_node == facility.market_node for each in history)
        for each in history
    ]
    for day in _days_from(facility.effective_from, sharing):
        there = (trial.facility(each.facility, day) for each in sharing)
        owners = {
            each.participant for each in there if each and each.market_node == facility.market_node
        }
        if len(owners) > 1:
            yield f"market_node: {facility.market_node} is another participant's on {day} (3.1.1.2)"
            return


def _days_of_change(standing: Standing, names: list[str], first: date, whole: bool) -> list[date]:
    records: list[Dated] = [*standing.networks, *standing.requirements, *standing.parameter_sets]
    records += standing.factors if whole else ()
    for name in names:
        records += standing.facilities.get(name, ())
        records += standing.capabilities.get(name, ())
    return _days_from(first, records)


def _days_from(first: date, records: Iterable[Dated]) -> list[date]:
    return sorted({first} | {max(each.effective_from, first) for each in records})


def _faults_on(standing: Standing, names: list[str], day: date, whole: bool) -> Iterator[str]:
    """Has the engine check a case in which each facility offers all that it is able to."""
    network = in_force(standing.networks, day)
    facilities = [each for name in names if (each := standing.facility(name, day))]
    used = {node for facility in facilities for node in facility.nodes}
    if whole:
        used |= _nodes_with_load(standing, day)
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
        yield from _product_faults(position)
    nodes = network.nodes if network and whole else ()
    case = replace(
        with_facilities(rules, map(as_case_facility, positions)),
        nodes=(*nodes, *sorted(used - set(nodes))) or ("any",),
        lines=network.lines if network and whole else (),
    )
    yield from case_faults(case)


def _nodes_with_load(standing: Standing, day: date) -> set[str]:
    """Of the factors that hold at some time in the week as things stand on `day`."""
    current = [each for each in standing.factors if each.effective_from <= day]
    uncovered = {(weekday, number) for weekday in WEEKDAYS for number in range(1, 49)}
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
    return nodes


def _product_faults(position: Position) -> Iterator[str]:
    facility, capability = position.facility, position.capability
    if capability and capability.reserve and facility.kind not in ("generator", "storage", "load"):
        yield f"{facility.facility}: only a generator, storage or a load gives reserve (5.3.1.1)"
    if capability and capability.regulation and facility.kind not in ("generator", "storage"):
        yield f"{facility.facility}: only a generator or storage gives regulation (5.4.1)"
    if capability and capability.storage is None and facility.kind == "storage":
        yield f"{facility.facility}: storage: missing from a storage facility's capability (E.1A)"
    if capability and capability.storage and facility.kind != "storage":
        yield f"{facility.facility}: storage: it is registered as {facility.kind}"


def _fully_offered(
    facility: FacilityRegistered, capability: CapabilityApproved | None, classes: list[str]
) -> Position:
    if capability is None:
        return Position(facility, None, {}, classes)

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
    return Position(facility, capability, {each.service: each for each in offers}, classes)
