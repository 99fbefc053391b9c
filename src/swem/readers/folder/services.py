"""Reserve and regulation: the `reserve`, `requirements` and `reserve_groups` tables."""

from collections.abc import Container
from dataclasses import dataclass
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
from openswem.market.events.pso import RequirementsForecast
from openswem.market.events.registration import (
    CapabilityApproved,
    RegulationCapability,
    ReserveCapability,
)
from openswem.market.events.standing import RequirementsSet
from openswem.market.periods import Period
from swem.readers.folder.facilities import Fleet
from swem.readers.folder.layouts import REGULATION
from swem.readers.folder.model import Placed
from swem.readers.folder.scanning import Row, Scanner, all_rows, is_unread, names, rows
from swem.readers.folder.series import Reading
from swem.readers.folder.windows import WINDOW, periods_of_row
from swem.readers.tables import Table

_PRODUCTS = (PRIMARY, CONTINGENCY, REGULATION)
_WHEN = ("trading_date", *WINDOW, "periods")
_ENVELOPE = Envelope.__struct_fields__
_OF_RESERVE = ("proportion", "group", "generation_max_mw", *_ENVELOPE)
_OF_CLASSES = ("risk_adjustment", "load_response", "gt_damping", "load_share_max")


@dataclass(frozen=True)
class Services:
    standing: list[Placed[RequirementsSet]]
    by_period: list[Placed[RequirementsForecast]]


def read_services(scanner: Scanner, eve: date, fleet: Fleet, periods: list[Period]) -> Services:
    """Adds to the fleet's capability and offers, and returns what the system requires."""
    providers, required, groups = map(scanner.table, ("reserve", "requirements", "reserve_groups"))
    for table, products in (providers, _PRODUCTS), (required, _PRODUCTS), (groups, _PRODUCTS[:2]):
        if table:
            table.check_names("product", products, f"one of {', '.join(products)}")
    if providers and not is_unread(groups):
        providers.check_names("group", names(groups, "group"), "in the table of reserve_groups")
    for row in all_rows(providers):
        _check_provider(row, fleet)
    for row in all_rows(required):
        _check_requirement(row)
    for row in rows(providers):
        _add_provider(row, fleet)
    if not (table := required or groups or providers):
        return Services([], [])
    timed = [row for row in rows(required) if _is_timed(row)]
    standing = {row["product"]: row for row in rows(required) if not _is_timed(row)}
    used = [*names(providers, "product"), *names(groups, "product"), *names(required, "product")]
    regulation = None
    if REGULATION in names(required, "product"):
        regulation = _regulation(standing.get(REGULATION))
    requirements = RequirementsSet(
        effective_from=eve,
        reserve_classes={n: _reserve_class(standing.get(n)) for n in _PRODUCTS[:2] if n in used},
        reserve_groups=_groups(groups),
        regulation=regulation,
    )
    by_period = _by_period(scanner, timed, periods, standing.keys())
    return Services([Placed(requirements, table.source)], by_period)


def _is_timed(row: Row) -> bool:
    return any(column in row for column in _WHEN)


def _by_period(
    scanner: Scanner, timed: list[Row], periods: list[Period], have_standing: Container[str]
) -> list[Placed[RequirementsForecast]]:
    """A row with a date takes the place of one that is for every day."""
    days = list(dict.fromkeys(period.trading_date for period in periods))
    traded, daily, dated = set(days), Reading(), Reading()
    for row in timed:
        reading = dated if any(isinstance(each, date) for each in row.cells.values()) else daily
        if "period" in row:
            held = [Period(row["trading_date"], row["period"])] * (row["trading_date"] in traded)
        else:
            held = periods_of_row(row, days)
        for each in held:
            mw = row.real("requirement_mw")
            if not reading.put(each.trading_date, each.number, row["product"], mw):
                row.refuse(f"another row gives {row['product']} for {each} too")
                break
    for day, series in dated.by_day.items():
        for product, values in series.items():
            for number, mw in enumerate(values, 1):
                if mw is not None:
                    daily.put(day, number, product, mw)
    for product in dict.fromkeys(row["product"] for row in timed):
        if product not in have_standing and (bare := daily.gaps(product, periods)):
            scanner.findings.warnings.append(
                f"{timed[0].table.source}: no row gives {product} in {len(bare):,} periods, from"
                f" {bare[0]}, so its requirement_mw is 0 there"
            )
    daily.source = timed[0].table.source if timed else ""
    return list(daily.events(RequirementsForecast))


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
    if _is_timed(row):
        row.refuse_any((*_OF_CLASSES, "minimum_mw"), "belongs in a row with no date or periods")
        if "requirement_mw" not in row:
            row.refuse("a row for some periods needs its requirement_mw")
        if row.get("last_date", date.max) < row.get("first_date", date.min):
            row.refuse(f"is before its first day, {row['first_date']}", "last_date")
    elif row["product"] == REGULATION:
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


def _regulation(row: Row | None) -> RegulationRequirement:
    if row is None:
        return RegulationRequirement(requirement_mw=0.0)
    return RegulationRequirement(
        requirement_mw=row.real("requirement_mw"), minimum_mw=row.real("minimum_mw", 0.0)
    )


def _reserve_class(row: Row | None) -> ReserveClass:
    if row is None:
        return ReserveClass()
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
