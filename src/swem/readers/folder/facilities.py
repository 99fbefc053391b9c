"""The `units` and `storage` tables: each row is a facility, and may make its own offer."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from math import sqrt
from typing import Any

from openswem.market.events.offers import Offer, Pair, Product
from openswem.market.events.registration import (
    CapabilityApproved,
    FacilityRegistered,
    StorageCapability,
)
from swem.readers.folder import layouts
from swem.readers.folder.model import ONE_BUS, Facility, Placed, Strategy
from swem.readers.folder.scanning import Row, Scanner, all_rows, is_unread, names, rows
from swem.readers.tables import REFUSED, Table

_UNDISPATCHED = ("settlement_only", "pseudo")
_RAMPS = ("ramp_mw_per_min", "ramp_up_mw_per_min", "ramp_down_mw_per_min")
_PRICES = ("price", *(column for pair in layouts.PAIRS for column in pair))
_OF_GENERATORS = ("min_stable_load_mw", "damping", "risk")


@dataclass
class Fleet:
    facilities: dict[str, Facility] = field(default_factory=dict)
    offers: list[Placed[Offer]] = field(default_factory=list)
    names: list[str] | None = None  # those of faulty rows too; None: a table cannot be read
    accounts: list[str] = field(default_factory=list)


def read_fleet(scanner: Scanner, eve: date, nodes: list[str] | None) -> Fleet:
    units = scanner.table("units", layouts.UNITS)
    storage = scanner.table("storage", layouts.STORAGE)
    tables = [table for table in (units, storage) if table]
    fleet = Fleet(
        accounts=[name for t in tables for name in (*names(t, "participant"), *names(t, "account"))]
    )
    if units and not is_unread(units) and not is_unread(storage):
        fleet.names = [name for table in tables for name in names(table, "facility")]
    if units and not units.lines and not units.faults:
        units.refuse(0, "there are no rows under the header")
    for row in all_rows(units):
        _check_unit(row)
    for row in all_rows(storage):
        _check_storage(row, names(units, "facility"))
    for table in tables:
        _check_nodes(scanner, table, nodes)
    for row in rows(units):
        facility = fleet.facilities[row["facility"]] = _facility(row, eve, nodes)
        if pairs := tuple(_pairs(row)):
            product: Product = "bid" if facility.kind == "load" else "energy"
            offer = Offer(facility=facility.name, product=product, kind="standing", pairs=pairs)
            fleet.offers.append(Placed(offer, row.place))
    for row in rows(storage):
        fleet.facilities[row["facility"]] = _facility(row, eve, nodes, _storage(row))
    return fleet


def _check_nodes(scanner: Scanner, table: Table, nodes: list[str] | None) -> None:
    if nodes is None:
        if len(names(table, "node")) > 1 and "nodes" not in scanner.tables:
            scanner.findings.warnings.append(
                f"{table.source} names several nodes, but with no table of nodes the market is"
                " one bus"
            )
        return
    table.check_names("node", nodes, "a node")
    if len(nodes) > 1 and "node" not in table.columns and table.lines:
        table.refuse(0, "has no column node, and the market has several nodes")
        table.keep([])
    for row in all_rows(table):
        if len(nodes) > 1 and "node" not in row and row.get("kind", "") != "pseudo":
            row.refuse("node is empty, and the market has several nodes")


def _check_unit(row: Row) -> None:
    kind = row.get("kind", "generator")
    if kind in _UNDISPATCHED:
        unused: tuple[str, ...] = (*_PRICES, *_RAMPS, *_OF_GENERATORS, "start_mw", "total_load_mw")
        row.refuse_any(unused, f"has no use: a {kind} facility is metered, not dispatched")
        return
    if kind is not REFUSED:
        if "capacity_mw" not in row:
            row.refuse("capacity_mw is empty")
        if kind != "generator":
            row.refuse_any([each for each in _OF_GENERATORS if row.get(each)], "is for generators")
        unused = ("start_mw",) if kind == "load" else ("total_load_mw", "zone")
        row.refuse_any(unused, f"has no use for a {kind}")
    if row.get("start_mw", 0) < 0:
        row.refuse("is negative", "start_mw")
    for column in ("min_stable_load_mw", "start_mw"):
        if row.get(column, 0) > row.get("capacity_mw", row.get(column, 0)):
            row.refuse(f"is above the capacity of {row['capacity_mw']} MW", column)
    if any(price in row or mw in row for price, mw in layouts.PAIRS):
        row.refuse_any(["price"], "and price_1, mw_1... cannot both make the offer")
    for price, mw in layouts.PAIRS:
        if (price in row) != (mw in row):
            given, lacking = (price, mw) if price in row else (mw, price)
            row.refuse(f"has no {lacking} beside it", given)


def _check_storage(row: Row, units: list[str]) -> None:
    if row["facility"] in units:
        row.refuse("is in the table of units too", "facility")
    if "charge_efficiency" in row or "discharge_efficiency" in row:
        row.refuse_any(["efficiency"], "is the round trip: give it or the two ways, not both")
    low, high = row.get("min_state_of_charge", 0), row.get("max_state_of_charge", 1)
    held = row.get("state_of_charge", low)
    if low >= high:
        row.refuse(f"min_state_of_charge of {low} must be below max_state_of_charge of {high}")
    elif low < high and not low <= held <= high and held is not REFUSED:
        row.refuse(f"is outside the battery's limits of {low} to {high}", "state_of_charge")
    if ("charge_price" in row) != ("discharge_price" in row):
        row.refuse("charge_price and discharge_price go together, and one is missing")
    elif "charge_price" in row and row["charge_price"] >= row["discharge_price"]:
        row.refuse(f"must be below the discharge_price of {row['discharge_price']}", "charge_price")


def _pairs(row: Row) -> Iterator[Pair]:
    if "price" in row:
        mw = row["capacity_mw"]
        yield Pair(row["price"] if mw else Decimal(0), mw)  # 5.2.6
    yield from (Pair(row[price], row[mw]) for price, mw in layouts.PAIRS if price in row)


def _facility(
    row: Row, eve: date, nodes: list[str] | None, storage: StorageCapability | None = None
) -> Facility:
    kind: Any = "storage" if storage else row.get("kind", "generator")
    node = row.get("node", nodes[0]) if nodes else ONE_BUS
    registration = FacilityRegistered(
        effective_from=eve,
        facility=row["facility"],
        participant=row["participant"],
        account=row.get("account"),
        kind=kind,
        node=None if kind == "pseudo" else node,
        generation_type=row.get("technology", "BATTERY" if storage else None),
        embedded=row.get("embedded", False),
        zone=row.get("zone"),
    )
    return Facility(
        registration,
        None if kind in _UNDISPATCHED else _capability(row, eve, storage),
        row.place,
        total_load_mw=row.get("total_load_mw"),
        start_mw=row.real("start_mw"),
        state_of_charge=row.real("state_of_charge"),
        strategy=Strategy(row.get("charge_price"), row.get("discharge_price")),
        forced_outage_rate=row.real("forced_outage_rate"),
        mean_outage_hours=row.real("mean_outage_hours"),
    )


def _capability(row: Row, eve: date, storage: StorageCapability | None) -> CapabilityApproved:
    return CapabilityApproved(
        effective_from=eve,
        facility=row["facility"],
        max_mw=row["capacity_mw"],
        ramp_up_mw_per_min=row.get("ramp_up_mw_per_min", row.get("ramp_mw_per_min")),
        ramp_down_mw_per_min=row.get("ramp_down_mw_per_min", row.get("ramp_mw_per_min")),
        min_stable_load_mw=row.real("min_stable_load_mw", 0.0),
        risk=row.get("risk", "primary"),
        damping=row.get("damping", False),
        storage=storage,
    )


def _storage(row: Row) -> StorageCapability:
    one_way = sqrt(row.real("efficiency", 1.0))
    return StorageCapability(
        energy_mwh=row.real("energy_mwh"),
        max_charge_mw=row.get("charge_mw", row["capacity_mw"]),
        min_state_of_charge=row.real("min_state_of_charge", 0.0),
        max_state_of_charge=row.real("max_state_of_charge", 1.0),
        charge_efficiency=row.real("charge_efficiency", one_way),
        discharge_efficiency=row.real("discharge_efficiency", one_way),
    )
