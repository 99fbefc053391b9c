"""Reads reserve and regulation: the `reserve`, `requirements` and `reserve_groups` tables.

`reserve` adds to the facilities' capabilities and offers. The other two say what the system needs,
as standing requirements and as values for particular periods.
"""

from collections.abc import Collection, Container, Iterable
from dataclasses import dataclass
from dataclasses import replace as with_fields
from datetime import date
from itertools import pairwise

from msgspec.structs import replace

from openswem.engine.case import (
    CLASS_DEFINING_FIELDS,
    STANDARD_RESERVE_CLASSES,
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
from swem.readers.folder.model import Placed, TimedEvent
from swem.readers.folder.scanning import Row, Scanner, all_rows, is_unread, names, rows
from swem.readers.folder.series import PeriodValues
from swem.readers.folder.windows import WINDOW, periods_of_row
from swem.readers.tables import Table
from swem.readers.tables.text import did_you_mean

_OTHER_PRODUCTS = (REGULATION, "energy", "bid", "reserve", "curtailment")  # never a class's name
_WHEN = ("trading_date", *WINDOW, "periods")
_ENVELOPE = Envelope.__struct_fields__
_RESERVE_COLUMNS = ("proportion", "group", "generation_max_mw", *_ENVELOPE)
_CLASS_NUMBERS = (
    *("risk_adjustment", "load_response", "gt_damping", "load_share_max"),
    *("response_s", "price_max_voll", "first_tranche_share"),
)
_TRANCHES = ("first_deficit_voll", "second_deficit_voll", "deficit_voll")
_CLASS_COLUMNS = (*_CLASS_NUMBERS, *_TRANCHES, "low_load_switch")
_HOW_TO_DEFINE = f"its row in requirements needs {', '.join(CLASS_DEFINING_FIELDS)}"


@dataclass(frozen=True)
class Services:
    standing: list[Placed[RequirementsSet]]
    by_period: list[Placed[RequirementsForecast]]
    reserve_classes: list[str]  # every class that the folder's tables may name


def read_services(
    scanner: Scanner,
    standing_date: date,
    fleet: Fleet,
    periods: list[Period],
    events: Iterable[TimedEvent],
) -> Services:
    """Add reserve and regulation to the fleet, and return what the system requires."""
    providers, required, groups = map(scanner.table, ("reserve", "requirements", "reserve_groups"))
    tabled = _tabled_classes(required)
    bodies = (each.event.body for each in events)
    sent = (n for body in bodies if isinstance(body, RequirementsSet) for n in body.reserve_classes)
    classes = list(dict.fromkeys([*tabled, *sent]))
    _check_products(required, [*tabled, REGULATION])
    if not is_unread(required):
        _check_products(providers, [*classes, REGULATION])
        _check_products(groups, tabled)
    if providers and not is_unread(groups):
        providers.check_names("group", names(groups, "group"), "in the table of reserve_groups")
    for row in all_rows(providers):
        _check_provider(row, fleet, classes)
    for row in all_rows(required):
        _check_requirement(row, tabled)
    for row in rows(providers):
        _add_provider(row, fleet)
    if not (table := required or groups or providers):
        return Services([], [], classes)
    timed = [row for row in rows(required) if _is_timed(row)]
    standing = {row["product"]: row for row in rows(required) if not _is_timed(row)}
    used = [*names(providers, "product"), *names(groups, "product"), *names(required, "product")]
    regulation = None
    if REGULATION in names(required, "product"):
        regulation = _regulation(standing.get(REGULATION))
    requirements = RequirementsSet(
        effective_from=standing_date,
        reserve_classes={n: _reserve_class(standing.get(n)) for n in tabled if n in used},
        reserve_groups=_groups(groups),
        regulation=regulation,
    )
    by_period = _by_period(scanner, timed, periods, standing.keys())
    return Services([Placed(requirements, table.source)], by_period, classes)


def _tabled_classes(required: Table | None) -> list[str]:
    """Return the standard classes of reserve, and then those that `requirements` defines."""
    defined = (
        row["product"]
        for row in all_rows(required)
        if isinstance(row["product"], str) and row["product"] not in _OTHER_PRODUCTS
        if any(field in row for field in CLASS_DEFINING_FIELDS)
    )
    return list(dict.fromkeys([*STANDARD_RESERVE_CLASSES, *defined]))


def _check_products(table: Table | None, known: list[str]) -> None:
    for row in all_rows(table):
        if isinstance(product := row["product"], str) and product not in known:
            advice = did_you_mean(product, known)
            if product not in _OTHER_PRODUCTS:
                advice += f"; to be another class of reserve, {_HOW_TO_DEFINE}"
            row.refuse(f"is not one of {', '.join(known)}{advice}", "product")


def _is_timed(row: Row) -> bool:
    return any(column in row for column in _WHEN)


def _by_period(
    scanner: Scanner, timed: list[Row], periods: list[Period], have_standing: Container[str]
) -> list[Placed[RequirementsForecast]]:
    """Return the requirements of particular periods.

    A row with a date overrides a row that applies to every day.
    """
    days = list(dict.fromkeys(period.trading_date for period in periods))
    traded, daily, dated = set(days), PeriodValues(), PeriodValues()
    for row in timed:
        collected = dated if any(isinstance(each, date) for each in row.cells.values()) else daily
        if "period" in row:
            covered = [Period(row["trading_date"], row["period"])] * (row["trading_date"] in traded)
        else:
            covered = periods_of_row(row, days)
        for each in covered:
            mw = row.real("requirement_mw")
            if not collected.put(each.trading_date, each.number, row["product"], mw):
                row.refuse(f"another row gives {row['product']} for {each} too; keep only one")
                break
    for day, series in dated.by_day.items():
        for product, values in series.items():
            for number, mw in enumerate(values, 1):
                if mw is not None:
                    daily.put(day, number, product, mw)
    for product in dict.fromkeys(row["product"] for row in timed):
        if product not in have_standing and (gaps := daily.gaps(product, periods)):
            scanner.findings.warnings.append(
                f"{timed[0].table.source}: no row gives {product} in {len(gaps):,} periods, from"
                f" {gaps[0]}, so its requirement_mw is 0 there"
            )
    daily.source = timed[0].table.source if timed else ""
    return list(daily.events(RequirementsForecast))


def _check_provider(row: Row, fleet: Fleet, classes: Collection[str]) -> None:
    product, facility = row["product"], fleet.facilities.get(row["facility"])
    kinds = ("generator", "storage") if product == REGULATION else ("generator", "storage", "load")
    if facility and facility.kind not in kinds and product in (*classes, REGULATION):
        row.refuse(f"is registered as {facility.kind}, which gives no {product}", "facility")
    if product == REGULATION:
        row.refuse_any(_RESERVE_COLUMNS, "is for reserve only")
    elif product in classes:
        if facility and facility.kind == "storage" and product not in STANDARD_RESERVE_CLASSES:
            standard = " and ".join(STANDARD_RESERVE_CLASSES)
            row.refuse(f"is storage, which provides only {standard} reserve (D.19A)", "facility")
        row.refuse_any(("range_min_mw", "range_max_mw"), "is for regulation only")
        if 0 < sum(name in row for name in _ENVELOPE) < len(_ENVELOPE):
            row.refuse(f"an envelope needs all of {', '.join(_ENVELOPE)}")


def _check_requirement(row: Row, classes: Collection[str]) -> None:
    if _is_timed(row):
        row.refuse_any((*_CLASS_COLUMNS, "minimum_mw"), "belongs in a row with no date or periods")
        if "requirement_mw" not in row:
            row.refuse("a row for some periods needs its requirement_mw")
        if row.get("last_date", date.max) < row.get("first_date", date.min):
            row.refuse(f"is before its first day, {row['first_date']}", "last_date")
    elif row["product"] == REGULATION:
        row.refuse_any(_CLASS_COLUMNS, "is for reserve only")
        if "requirement_mw" not in row:
            row.refuse("regulation needs its requirement_mw")
    elif row["product"] in classes:
        row.refuse_any(["minimum_mw"], "is for regulation only")
        missing = [field for field in CLASS_DEFINING_FIELDS if field not in row]
        if missing and row["product"] not in STANDARD_RESERVE_CLASSES:
            row.refuse(f"defines a new class of reserve, so it needs {', '.join(missing)} too")
        elif "deficit_voll" not in row:
            row.refuse_any(_TRANCHES, "needs a deficit_voll in the same row")
        for earlier, later in pairwise(name for name in _TRANCHES if name in row):
            if row[earlier] > row[later]:
                row.refuse(f"is above {later}, but penalties must not fall (D.21)", earlier)


def _add_provider(row: Row, fleet: Fleet) -> None:
    facility, product = fleet.facilities.get(row["facility"]), row["product"]
    if not facility or not (capability := facility.capability):
        return  # the facility's own row has an error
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
    stated = {name: row.real(name) for name in _CLASS_NUMBERS if name in row}
    if (last := row.real("deficit_voll")) is not None:
        second = row.real("second_deficit_voll", last)
        stated["deficit_voll"] = row.real("first_deficit_voll", second), second, last
    return ReserveClass(
        minimum_risk_mw=row.real("requirement_mw", 0.0),
        low_load_switch=row.get("low_load_switch"),
        **stated,
    )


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
