"""Reserve and regulation: the `reserve`, `requirements` and `reserve_groups` tables."""

from dataclasses import replace as with_fields
from datetime import date

from msgspec.structs import replace

from openswem.engine.case import (
    CONTINGENCY,
    PRIMARY,
    EffectivenessBlock,
    Envelope,
    RegulationRequirement,
    ReserveClass,
    ReserveGroup,
)
from openswem.market.events.offers import Offer, Pair
from openswem.market.events.registration import (
    CapabilityApproved,
    RegulationCapability,
    ReserveCapability,
)
from openswem.market.events.standing import RequirementsSet
from swem.readers.folder import layouts
from swem.readers.folder.facilities import Fleet
from swem.readers.folder.layouts import REGULATION
from swem.readers.folder.model import Placed
from swem.readers.folder.scanning import Row, Scanner, all_rows, is_unread, names, rows
from swem.readers.tables import Table

_PRODUCTS = (PRIMARY, CONTINGENCY, REGULATION)
_ENVELOPE = Envelope.__struct_fields__
_OF_RESERVE = ("proportion", "group", "generation_max_mw", *_ENVELOPE)
_OF_CLASSES = ("risk_adjustment", "load_response", "gt_damping", "load_share_max")


def read_services(scanner: Scanner, eve: date, fleet: Fleet) -> Placed[RequirementsSet] | None:
    """Adds to the fleet's capability and offers, and returns what the system requires."""
    providers = scanner.table("reserve", layouts.RESERVE)
    required = scanner.table("requirements", layouts.REQUIREMENTS)
    groups = scanner.table("reserve_groups", layouts.RESERVE_GROUPS)
    for table, products in (providers, _PRODUCTS), (required, _PRODUCTS), (groups, _PRODUCTS[:2]):
        if table:
            table.check_names("product", products, f"one of {', '.join(products)}")
    if providers and fleet.names is not None:
        providers.check_names("facility", fleet.names, "a facility")
    if providers and not is_unread(groups):
        providers.check_names("group", names(groups, "group"), "in the table of reserve_groups")
    for row in all_rows(providers):
        _check_provider(row, fleet)
    for row in all_rows(required):
        _check_requirement(row)
    for row in rows(providers):
        _add_provider(row, fleet)
    used = [*names(providers, "product"), *names(groups, "product")]
    classes = {name: ReserveClass() for name in _PRODUCTS[:2] if name in used}
    regulation = None
    for row in rows(required):
        if row["product"] == REGULATION:
            regulation = _regulation(row)
        else:
            classes[row["product"]] = _reserve_class(row)
    if not (table := required or groups or providers):
        return None
    requirements = RequirementsSet(
        effective_from=eve,
        reserve_classes=classes,
        reserve_groups=_groups(groups),
        regulation=regulation,
    )
    return Placed(requirements, table.source)


def _check_provider(row: Row, fleet: Fleet) -> None:
    product, facility = row["product"], fleet.facilities.get(row["facility"])
    kinds = ("generator", "storage") if product == REGULATION else ("generator", "storage", "load")
    if facility and facility.kind not in kinds and product in _PRODUCTS:
        row.refuse(f"is registered as {facility.kind}, which gives no {product}", "facility")
    if product == REGULATION:
        row.refuse_any(_OF_RESERVE, "is for reserve")
    elif product in _PRODUCTS:
        row.refuse_any(("range_min_mw", "range_max_mw"), "is for regulation")
        if 0 < sum(name in row for name in _ENVELOPE) < len(_ENVELOPE):
            row.refuse(f"an envelope needs all of {', '.join(_ENVELOPE)}")


def _check_requirement(row: Row) -> None:
    if row["product"] == REGULATION:
        row.refuse_any(_OF_CLASSES, "is for reserve")
        if "requirement_mw" not in row:
            row.refuse("regulation needs its requirement_mw")
    elif row["product"] in _PRODUCTS:
        row.refuse_any(["minimum_mw"], "is for regulation")


def _add_provider(row: Row, fleet: Fleet) -> None:
    facility, product = fleet.facilities.get(row["facility"]), row["product"]
    if not facility or not (capability := facility.capability):
        return  # its own row is at fault
    if product == REGULATION:
        capability = replace(capability, regulation=_regulation_capability(row, capability))
    else:
        capability = replace(capability, reserve=capability.reserve | {product: _reserve(row)})
    fleet.facilities[facility.name] = with_fields(facility, capability=capability)
    if "price" in row and row["max_mw"]:
        offer = Offer(
            facility=facility.name,
            product="regulation" if product == REGULATION else "reserve",
            reserve_class=None if product == REGULATION else product,
            kind="standing",
            pairs=(Pair(row["price"], row["max_mw"]),),
        )
        fleet.offers.append(Placed(offer, row.place))


def _regulation_capability(row: Row, capability: CapabilityApproved) -> RegulationCapability:
    lowest_mw = -float(capability.storage.max_charge_mw) if capability.storage else 0.0
    return RegulationCapability(
        max_mw=row["max_mw"],
        range_min_mw=row.real("range_min_mw", capability.min_stable_load_mw or lowest_mw),
        range_max_mw=row.real("range_max_mw", float(capability.max_mw)),
    )


def _reserve(row: Row) -> ReserveCapability:
    points = {name: row.real(name) for name in _ENVELOPE if name in row}
    return ReserveCapability(
        max_mw=row["max_mw"],
        group=row.get("group"),
        proportion=row.get("proportion"),
        generation_max_mw=row.real("generation_max_mw"),
        envelope=Envelope(**points) if points else None,
    )


def _regulation(row: Row) -> RegulationRequirement:
    return RegulationRequirement(
        requirement_mw=row.real("requirement_mw"), minimum_mw=row.real("minimum_mw", 0.0)
    )


def _reserve_class(row: Row) -> ReserveClass:
    stated = {name: row.real(name) for name in _OF_CLASSES if name in row}
    return ReserveClass(minimum_risk_mw=row.real("requirement_mw", 0.0), **stated)


def _groups(table: Table | None) -> tuple[ReserveGroup, ...]:
    groups: dict[str, ReserveGroup] = {}
    for row in rows(table):
        name = row["group"]
        group = groups.get(name) or ReserveGroup(id=name, reserve_class=row["product"], blocks=())
        if group.reserve_class != row["product"]:
            row.refuse(f"differs from the {group.reserve_class} of its group above", "product")
        block = EffectivenessBlock(effectiveness=row.real("effectiveness"), mw=row.real("mw"))
        groups[name] = replace(group, blocks=(*group.blocks, block))
    return tuple(groups.values())
