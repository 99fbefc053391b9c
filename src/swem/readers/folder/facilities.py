"""Reads the `units` and `storage` tables.

Each row becomes a facility's registration and capability, with a standing offer if the row has
prices, and its costs if it has any.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from math import sqrt
from typing import Any

from msgspec import structs

from openswem.market.events.fleet import CostsDeclared
from openswem.market.events.offers import Offer, Pair, Product
from openswem.market.events.registration import (
    CapabilityApproved,
    FacilityRegistered,
    StorageCapability,
)
from openswem.market.prices import TENTH, floor_to_tenth
from swem.readers.folder import costs
from swem.readers.folder.facility_columns import STEPS
from swem.readers.folder.model import ONE_BUS, Facility, Placed
from swem.readers.folder.scanning import Row, Scanner, all_rows, is_unread, names, rows
from swem.readers.tables import REFUSED, Table
from swem.readers.tables.text import list_names, normalise

MAX_NAMED = 8
_UNDISPATCHED = ("settlement_only", "pseudo")
_RAMPS = ("ramp_mw_per_min", "ramp_up_mw_per_min", "ramp_down_mw_per_min")
_PRICES = ("price", *(column for price, _, mw in STEPS for column in (price, mw)))
_GENERATOR_COLUMNS = ("min_stable_load_mw", "damping", "risk", *costs.COMMITMENT)
_IN_SERVICE = {
    *("active", "in service", "operating", "operational", "online", "on", "existing", "available"),
    *("running", "commissioned", "op", "yes", "true", "1"),
}
_OUT_OF_SERVICE = {
    *("retired", "inactive", "mothballed", "decommissioned", "closed", "out of service", "off"),
    *("offline", "cancelled", "canceled", "shut down", "shutdown", "no", "false", "0"),
}


@dataclass
class Fleet:
    """The facilities read so far, with the standing offers that their own rows make."""

    facilities: dict[str, Facility] = field(default_factory=dict)
    offers: list[Placed[Offer]] = field(default_factory=list)
    names: list[str] | None = None  # includes rows with errors; None if a table cannot be read
    accounts: list[str] = field(default_factory=list)
    left_out: set[str] = field(default_factory=set)  # retired or inactive
    priced_only: set[str] = field(default_factory=set)  # no variable cost or heat rate is given


def read_fleet(
    scanner: Scanner, standing_date: date, nodes: list[str] | None, fuels: costs.Fuels
) -> Fleet:
    """Read and check both tables.

    `nodes` is None if the market has no readable table of nodes.
    """
    units, storage = scanner.table("units"), scanner.table("storage")
    tables = [table for table in (units, storage) if table]
    fleet = Fleet()
    if units and not is_unread(units) and not is_unread(storage):
        fleet.names = [name for table in tables for name in names(table, "facility")]
    if units and not units.lines and not units.faults:
        units.refuse(0, "there are no rows under the header")
    for table in tables:
        fleet.left_out |= _leave_out_retired(scanner, table)
        _check_nodes(scanner, table, nodes)
        fleet.accounts += [_owner(row) for row in all_rows(table)] + names(table, "account")
    fleet.accounts = [name for name in fleet.accounts if name is not REFUSED]
    for row in all_rows(units):
        _check_unit(row)
        costs.check_costs(scanner, row, fuels)
    for row in all_rows(storage):
        _check_storage(row, names(units, "facility"))
    for row in rows(units):
        _add(fleet, row, _facility(row, standing_date, nodes), tuple(_pairs(row)))
    for row in rows(storage):
        _add(
            fleet,
            row,
            _facility(row, standing_date, nodes, _storage(row)),
            tuple(_storage_pairs(row)),
        )
    return fleet


def use_prices_as_costs(scanner: Scanner, fleet: Fleet, named: Collection[str]) -> None:
    """Treat a unit's single `price` as its variable cost, if the commitment plan must schedule it.

    This applies to units with start costs, no-load costs or minimum times, and to those `named` in
    the `commitment` table. A standing offer would let such a unit run whatever the plan says.
    """
    planned = []
    for own in list(fleet.offers):
        facility = fleet.facilities[own.value.facility]
        declared = facility.costs
        if own.value.product != "energy" or facility.kind != "generator":
            continue
        if facility.name not in named and not (declared and declared.needs_commitment):
            continue
        if facility.name in fleet.priced_only and len(own.value.pairs) == 1:
            cost = float(own.value.pairs[0].price)
            declared = declared or CostsDeclared(
                effective_from=facility.registration.effective_from, facility=facility.name
            )
            fleet.facilities[facility.name] = replace(
                facility,
                costs=structs.replace(declared, variable_cost=cost),
                capability=facility.capability and _offerable(facility.capability),
            )
            fleet.offers.remove(own)
            planned.append(facility.name)
        else:
            scanner.findings.warnings.append(
                f"{facility.place}: {facility.name} offers at its own prices in every period, so"
                " no plan starts or stops it, or keeps its minimum times; to have it planned,"
                " give it costs and no prices"
            )
    if planned:
        scanner.findings.notes.append(
            f"the price of {list_names(planned, MAX_NAMED)} is taken as a variable cost, and a"
            " commitment plan decides when each is offered"
        )


def _add(fleet: Fleet, row: Row, facility: Facility, pairs: tuple[Pair, ...]) -> None:
    if not costs.has_running_cost(row):
        fleet.priced_only.add(facility.name)
    if pairs:
        product: Product = "bid" if facility.kind == "load" else "energy"
        offer = Offer(facility=facility.name, product=product, kind="standing", pairs=pairs)
        fleet.offers.append(Placed(offer, row.place))
    elif facility.costs and facility.capability:
        facility = replace(facility, capability=_offerable(facility.capability))
    fleet.facilities[facility.name] = facility


def _offerable(capability: CapabilityApproved) -> CapabilityApproved:
    """Adjust a capability for offers made from costs, which are in tenths of a MW.

    Rounding must not make a ramp rate zero, or put the minimum stable load above the offered
    capacity.
    """
    up, down = (
        rate and max(rate, TENTH)
        for rate in (capability.ramp_up_mw_per_min, capability.ramp_down_mw_per_min)
    )
    minimum_mw = min(capability.min_stable_load_mw, float(floor_to_tenth(capability.max_mw)))
    return structs.replace(
        capability, ramp_up_mw_per_min=up, ramp_down_mw_per_min=down, min_stable_load_mw=minimum_mw
    )


def _owner(row: Row) -> str:
    owner: str = row.get("participant", row["facility"])
    return owner


def _leave_out_retired(scanner: Scanner, table: Table) -> set[str]:
    """Drop the rows that are marked as retired or inactive, and return their names."""
    dropped = {}
    for row in all_rows(table):
        status = (
            normalise(word).replace("_", " ") if isinstance(word := row.get("status"), str) else ""
        )
        if row.get("active") is False or row.get("retired") is True or status in _OUT_OF_SERVICE:
            dropped[row.line] = row["facility"]
        elif status and status not in _IN_SERVICE:
            scanner.findings.warnings.append(
                f"{row.place}: the status {word!r} is not known, so {row['facility']} is kept in"
                " the market; write retired or inactive to leave it out"
            )
    table.keep([at for at, line in enumerate(table.lines) if line not in dropped])
    if left_out := [name for name in dropped.values() if name is not REFUSED]:
        table.notes.append(f"left out as retired or inactive: {list_names(left_out, MAX_NAMED)}")
    return set(left_out)


def _check_nodes(scanner: Scanner, table: Table, nodes: list[str] | None) -> None:
    if nodes is None:
        if len(names(table, "node")) > 1 and "nodes" not in scanner.tables:
            scanner.findings.warnings.append(
                f"{table.source} names several nodes, but with no table of nodes the market is one"
                " bus"
            )
        return
    table.check_names("node", nodes, "a node")
    if len(nodes) > 1 and "node" not in table.columns and table.lines:
        table.refuse(0, "has no column node, but the market has several nodes: add one")
        table.keep([])
    for row in all_rows(table):
        if len(nodes) > 1 and "node" not in row and row.get("kind", "") != "pseudo":
            row.refuse("node is empty, but the market has several nodes: name one")


def _check_unit(row: Row) -> None:
    """Report the cells of a row of `units` that are missing or do not suit its kind."""
    kind = row.get("kind", "generator")
    if kind in _UNDISPATCHED:
        unused: tuple[str, ...] = (*_PRICES, *_RAMPS, *_GENERATOR_COLUMNS, *costs.COSTS)
        unused = tuple(dict.fromkeys((*unused, "start_mw", "total_load_mw")))
        row.refuse_any(unused, f"has no use: a {kind} facility is metered, not dispatched")
        return
    if kind is not REFUSED:
        if "capacity_mw" not in row:
            row.refuse("capacity_mw is empty: give the facility's capacity")
        if kind != "generator":
            row.refuse_any(
                [each for each in _GENERATOR_COLUMNS if row.get(each)], "is for generators only"
            )
        unused = (
            ("start_mw", "variable_cost", *costs.HEAT_RATES)
            if kind == "load"
            else ("total_load_mw", "zone")
        )
        row.refuse_any(unused, f"has no use for a {kind}")
    if row.get("start_mw", 0) < 0:
        row.refuse("is negative", "start_mw")
    for column in ("min_stable_load_mw", "start_mw"):
        if row.get(column, 0) > row.get("capacity_mw", row.get(column, 0)):
            row.refuse(f"is above the capacity of {row['capacity_mw']} MW", column)
    _check_prices(row)


def _check_prices(row: Row) -> None:
    if any(price in row or (mw in row and rate not in row) for price, rate, mw in STEPS):
        row.refuse_any(
            ["price"], "and price_1, mw_1... cannot both make the offer: keep one or the other"
        )
    for price, rate, mw in STEPS:
        if mw not in row:
            row.refuse_any((price, rate), f"has no {mw} beside it")
        elif price not in row and rate not in row:
            row.refuse(f"has no {price} or {rate} beside it", mw)


def _check_storage(row: Row, units: list[str]) -> None:
    if row["facility"] in units:
        row.refuse("is in the table of units too: give each facility its own name", "facility")
    if "charge_efficiency" in row or "discharge_efficiency" in row:
        row.refuse_any(
            ["efficiency"],
            "is the round trip: give either it or charge_efficiency and discharge_efficiency, not"
            " both",
        )
    low, high = row.get("min_state_of_charge", 0), row.get("max_state_of_charge", 1)
    initial = row.get("state_of_charge", low)
    if low >= high:
        row.refuse(f"min_state_of_charge of {low} must be below max_state_of_charge of {high}")
    elif low < high and not low <= initial <= high and initial is not REFUSED:
        row.refuse(f"is outside the battery's limits of {low} to {high}", "state_of_charge")
    if ("charge_price" in row) != ("discharge_price" in row):
        row.refuse("charge_price and discharge_price go together, and one is missing")
    elif "charge_price" in row and row["charge_price"] >= row["discharge_price"]:
        row.refuse(f"must be below the discharge_price of {row['discharge_price']}", "charge_price")


def _pairs(row: Row) -> Iterator[Pair]:
    if "price" in row:
        mw = row["capacity_mw"]
        # a zero quantity has a zero price (5.2.6)
        yield Pair(row["price"] if mw else Decimal(0), mw)
    yield from (Pair(row[price], row[mw]) for price, _, mw in STEPS if price in row)


def _storage_pairs(row: Row) -> Iterator[Pair]:
    if "charge_price" in row:
        charging = Pair(row["charge_price"], -row.get("charge_mw", row["capacity_mw"]))
        pairs = charging, Pair(row["discharge_price"], row["capacity_mw"])
        yield from [pair for pair in pairs if pair.mw] or [Pair(Decimal(0), Decimal(0))]


def _facility(
    row: Row, standing_date: date, nodes: list[str] | None, storage: StorageCapability | None = None
) -> Facility:
    """Build the facility that a valid row of `units` or `storage` describes."""
    kind: Any = "storage" if storage else row.get("kind", "generator")
    node = row.get("node", nodes[0]) if nodes else ONE_BUS
    registration = FacilityRegistered(
        effective_from=standing_date,
        facility=row["facility"],
        participant=_owner(row),
        account=row.get("account"),
        kind=kind,
        node=None if kind == "pseudo" else node,
        generation_type=row.get("technology", row.get("fuel", "BATTERY" if storage else None)),
        fuel=row.get("fuel"),
        embedded=row.get("embedded", False),
        zone=row.get("zone"),
    )
    return Facility(
        registration,
        None if kind in _UNDISPATCHED else _capability(row, standing_date, storage),
        row.place,
        total_load_mw=row.get("total_load_mw"),
        start_mw=row.real("start_mw"),
        state_of_charge=row.real("state_of_charge"),
        costs=costs.declared_costs(row, standing_date) if costs.has_costs(row) else None,
        fuel=row.get("fuel"),
        forced_outage_rate=row.real("forced_outage_rate"),
        mean_outage_hours=row.real("mean_outage_hours"),
    )


def _capability(
    row: Row, standing_date: date, storage: StorageCapability | None
) -> CapabilityApproved:
    return CapabilityApproved(
        effective_from=standing_date,
        facility=row["facility"],
        max_mw=row["capacity_mw"],
        ramp_up_mw_per_min=row.get("ramp_up_mw_per_min", row.get("ramp_mw_per_min")),
        ramp_down_mw_per_min=row.get("ramp_down_mw_per_min", row.get("ramp_mw_per_min")),
        min_stable_load_mw=row.real("min_stable_load_mw", 0.0),
        risk=row.get("risk", "primary"),
        damping=row.get("damping", False),
        storage=storage,
        total_load_mw=(
            row.real("total_load_mw", row.real("capacity_mw"))
            if row.get("kind") == "load"
            else None
        ),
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
