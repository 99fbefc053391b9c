"""Standing data is refused on arrival if it would make every later case unsound."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal

from msgspec.structs import replace

from openswem.engine.validation import case_faults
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
from openswem.market.runs.case_facilities import Position, as_generator, as_load
from openswem.market.standing import Standing, in_force


def standing_faults(standing: Standing, dated: Dated) -> Iterator[str]:
    if isinstance(dated, ParticipantRegistered):
        for account in (dated.participant, *dated.accounts):
            if standing.accounts.get(account, dated.participant) != dated.participant:
                yield f"account {account} belongs to another participant"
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
    days = _days_of_change(trial, names, dated.effective_from)
    whole = not isinstance(dated, FacilityRegistered | CapabilityApproved)
    yield from dict.fromkeys(
        fault for day in days for fault in _faults_on(trial, names, day, whole)
    )


def _ownership_faults(standing: Standing, facility: FacilityRegistered) -> Iterator[str]:
    if standing.accounts.get(facility.settlement_account) != facility.participant:
        yield f"account: {facility.participant} has no account {facility.settlement_account}"
    earlier = standing.facilities.get(facility.facility)
    if earlier and earlier[0].kind != facility.kind:
        yield f"kind: {facility.facility} is registered as {earlier[0].kind}"
    for name in sorted(standing.facilities) if facility.market_node else ():
        other = standing.facility(name, facility.effective_from)
        shared = other and other.market_node == facility.market_node and name != facility.facility
        if other and shared and other.participant != facility.participant:
            yield f"market_node: {facility.market_node} is another participant's (3.1.1.2)"


def _days_of_change(standing: Standing, names: list[str], first: date) -> list[date]:
    records: list[Dated] = [*standing.networks, *standing.requirements, *standing.parameter_sets]
    for name in names:
        records += standing.facilities.get(name, ())
        records += standing.capabilities.get(name, ())
    return sorted(
        {first} | {each.effective_from for each in records if each.effective_from > first}
    )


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
    positions = [
        _fully_offered(each, standing.capability(each.facility, day)) for each in facilities
    ]
    for position in positions:
        yield from _product_faults(position)
    rules = standing.rules_case(day)
    classes = sorted(rules.reserve_classes)
    nodes = network.nodes if network and whole else ()
    case = replace(
        rules,
        nodes=(*nodes, *sorted(used - set(nodes))) or ("any",),
        lines=network.lines if network and whole else (),
        generators=tuple(
            as_generator(each, classes) for each in positions if each.facility.kind == "generator"
        ),
        loads=tuple(as_load(each, classes) for each in positions if each.facility.kind == "load"),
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
    if capability and capability.reserve and facility.kind not in ("generator", "load"):
        yield f"{facility.facility}: only a generator or a load gives reserve (5.3.1.1)"
    if capability and capability.regulation and facility.kind != "generator":
        yield f"{facility.facility}: only a generator gives regulation (5.4.1)"


def _fully_offered(facility: FacilityRegistered, capability: CapabilityApproved | None) -> Position:
    if capability is None:
        return Position(facility, None)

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
    return Position(facility, capability, {each.service: each for each in offers})
