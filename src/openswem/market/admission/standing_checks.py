"""Standing data is refused on arrival if it would make the case of any later day unsound."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal

from msgspec.structs import replace

from openswem.engine.validation import case_faults
from openswem.market.admission.registration_checks import facility_faults, participant_faults
from openswem.market.cases.building import with_facilities
from openswem.market.cases.facilities import Position, as_case_facility
from openswem.market.events.base import Dated
from openswem.market.events.fleet import CostsDeclared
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
    RegionsDefined,
    RequirementsSet,
)
from openswem.market.periods import ALL_PERIODS
from openswem.market.records import WEEKDAYS
from openswem.market.state.standing import Standing, days_from, in_force


def standing_faults(standing: Standing, dated: Dated) -> Iterator[str]:
    if isinstance(dated, ParticipantRegistered):
        yield from participant_faults(standing, dated)
        return
    if isinstance(dated, CostsDeclared):
        yield from _cost_faults(standing, dated)
    if isinstance(dated, FacilityRegistered):
        yield from facility_faults(standing, dated)
    if isinstance(dated, FacilityRegistered | CapabilityApproved):
        names = [dated.facility]
    elif isinstance(dated, NetworkDefined | RequirementsSet | ParametersSet):
        names = sorted(standing.facilities)
    elif isinstance(dated, ParticipationFactorsSet | RegionsDefined):
        names = []
    else:
        return
    trial = standing.including(dated)
    whole = not isinstance(dated, FacilityRegistered | CapabilityApproved)
    days = _days_of_change(trial, names, dated.effective_from, whole)
    yield from dict.fromkeys(
        fault for day in days for fault in _faults_on(trial, names, day, whole)
    )


def _cost_faults(standing: Standing, costs: CostsDeclared) -> Iterator[str]:
    name, day = costs.facility, costs.effective_from
    kind = standing.facilities[name][0].kind
    if kind not in ("generator", "import", "storage"):
        yield f"{name} is registered as {kind}; only a generator, an import or storage has costs"
    elif kind != "generator" and costs.needs_commitment:
        yield f"{name}: only a generator has start costs, no-load costs or minimum times"
    if costs.fuel and not in_force(standing.fuels.get(costs.fuel, ()), day):
        yield f"fuel: {costs.fuel} has no price on {day}; send fuel_price_set first"


def _days_of_change(standing: Standing, names: list[str], first: date, whole: bool) -> list[date]:
    records: list[Dated] = [*standing.networks, *standing.requirements, *standing.parameter_sets]
    records += (*standing.factors, *standing.regions) if whole else ()
    for name in names:
        records += standing.facilities.get(name, ())
        records += standing.capabilities.get(name, ())
    return days_from(first, records)


def _faults_on(standing: Standing, names: list[str], day: date, whole: bool) -> Iterator[str]:
    """Has the engine check a case in which each facility offers all that it is able to."""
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
        yield from _product_faults(position)
    nodes = network.nodes if network and whole else ()
    case = replace(
        with_facilities(rules, map(as_case_facility, positions)),
        nodes=(*nodes, *sorted(used - set(nodes))) or ("any",),
        lines=network.lines if network and whole else (),
        dc_lines=network.dc_lines if network and whole else (),
    )
    yield from case_faults(case)


def _nodes_with_load(standing: Standing, day: date) -> set[str]:
    """Of the factors that hold at some time in the week as things stand on `day`."""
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
