"""Converts PyPSA's storage units and stores into batteries.

A battery can be a storage unit, a store on an electric bus, or a store with a link in and a link
out. Each becomes a row of the `storage` table, which the commitment plan schedules.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

from openswem.market.prices import floor_to_tenth
from swem.readers.folder.layouts import MAX_VALUE
from swem.readers.pypsa import Asset
from swem.simulating.starters.from_pypsa.folder_builder import FolderBuilder, nominal_size, varies
from swem.simulating.starters.from_pypsa.generators import (
    MAX_CAPACITY_MW,
    NOTABLE_ROUNDING,
    plant_row,
)


@dataclass(frozen=True)
class _Battery:
    node: str
    discharge_mw: float
    charge_mw: float
    energy_mwh: float
    initial_mwh: float
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    cost: float = 0.0  # dollars per MWh discharged
    low_share: float = 0.0  # this and `high_share` limit the state of charge
    high_share: float = 1.0


def add_storage_units(builder: FolderBuilder) -> None:
    units = builder.export.assets("storage_units")
    inflow_mwh = builder.snapshots.hours * sum(unit.series("inflow").sum() for unit in units)
    for unit in units:
        if unit.series("inflow").any():
            unit.omit(
                f"The inflow of {inflow_mwh:,.0f} MWh in all, which other plant must now supply (a"
                " generator with the inflow as its p_max_pu can approximate it)"
            )
        _add_storage_unit(builder, unit)


def _add_storage_unit(builder: FolderBuilder, unit: Asset) -> None:
    p_nom = nominal_size(unit, "p_nom")
    battery = _Battery(
        builder.node(unit),
        discharge_mw=_limit_mw(unit, p_nom, "p_max_pu"),
        charge_mw=_limit_mw(unit, p_nom, "p_min_pu", -1),
        energy_mwh=p_nom and p_nom * unit.number("max_hours"),
        initial_mwh=_initial_mwh(
            unit, "state_of_charge_initial", "cyclic_state_of_charge", "state_of_charge"
        ),
        charge_efficiency=unit.constant("efficiency_store"),
        discharge_efficiency=unit.constant("efficiency_dispatch"),
        cost=unit.constant("marginal_cost"),
    )
    _add_battery(builder, unit, battery)


def add_store(builder: FolderBuilder, store: Asset) -> None:
    """Add a store on an electric bus. It has no power limit, so it can fill in one snapshot."""
    e_nom = nominal_size(store, "e_nom")
    mw = e_nom / builder.snapshots.hours
    _add_battery(builder, store, _store_as_battery(store, e_nom, builder.node(store), mw, mw))


def add_linked_stores(builder: FolderBuilder) -> set[Asset]:
    """Add a battery for each store that has a bus of its own, with one link in and one link out.

    That is PyPSA's usual model of a battery. Return the buses, stores and links that were used.
    """
    attached: dict[Asset | None, list[Asset]] = defaultdict(list)
    for component in ("stores", "links", "generators", "loads", "storage_units"):
        for asset in builder.export.assets(component):
            for port in ports(asset):
                attached[builder.bus(asset, port)].append(asset)
    used: set[Asset] = set()
    for bus, assets in attached.items():
        kinds = [each.component for each in assets]
        if bus is None or bus in builder.nodes or kinds != ["stores", "links", "links"]:
            continue
        store, *links = assets
        charger, discharger = sorted(links, key=lambda link: builder.bus(link, "bus0") is bus)
        node = builder.node(charger, "bus0")
        is_simple = all(len(ports(e)) == 2 and not e.series("p_min_pu").any() for e in links)
        if not (node and node == builder.node(discharger, "bus1") and is_simple):
            continue
        gain_in, gain_out = charger.constant("efficiency"), discharger.constant("efficiency")
        in_mw, out_mw = (
            _limit_mw(link, nominal_size(link, "p_nom"), "p_max_pu")
            for link in (charger, discharger)
        )
        battery = replace(
            _store_as_battery(store, nominal_size(store, "e_nom"), node, out_mw * gain_out, in_mw),
            charge_efficiency=gain_in,
            discharge_efficiency=gain_out,
            cost=gain_out and discharger.constant("marginal_cost") / gain_out,
        )
        store.note("A store, its bus and its two links became one battery")
        _add_battery(builder, store, battery)
        used |= {bus, *assets}
    return used


def ports(asset: Asset) -> list[str]:
    """Return the attributes that name an asset's buses. A link may have more than two."""
    named = (each for each in asset.cells if each.rstrip("0123456789") == "bus")
    return [each for each in named if each in ("bus", "bus0", "bus1") or asset.text(each)]


def _store_as_battery(
    store: Asset, e_nom: float, node: str, discharge_mw: float, charge_mw: float
) -> _Battery:
    low, high = (_widest_limit(store, *each) for each in (("e_min_pu", -1), ("e_max_pu", 1)))
    if low > 0 or high > 1:
        store.note("Energy is kept between 0 and e_nom, whatever e_min_pu and e_max_pu allow")
    return _Battery(
        node,
        discharge_mw,
        charge_mw,
        energy_mwh=e_nom,
        initial_mwh=_initial_mwh(store, "e_initial", "e_cyclic", "e"),
        low_share=max(-low, 0.0),
        high_share=min(high, 1.0),
    )


def _widest_limit(asset: Asset, attribute: str, sign: int) -> float:
    """Return the largest value of a limit's series, after multiplying it by `sign`."""
    values = sign * asset.series(attribute)
    if varies(values):
        asset.note(f"The widest limit in the series {attribute} is used throughout")
    return float(values.max())


def _limit_mw(asset: Asset, p_nom: float, attribute: str, sign: int = 1) -> float:
    if (per_unit := _widest_limit(asset, attribute, sign)) < 0:
        asset.refuse(f"{attribute} has the wrong sign for storage")
    return per_unit and per_unit * p_nom


def _initial_mwh(asset: Asset, initial: str, cyclic: str, result: str) -> float:
    """Return the initial energy. Cyclic storage starts as PyPSA's solution ends, or else empty."""
    stated_mwh = asset.finite(initial)
    if not asset.flag(cyclic):
        return stated_mwh
    is_known = asset.has_series(result)
    start = "as in PyPSA's solution" if is_known else "empty"
    asset.note(f"Cyclic storage starts {start}, and need not end as it began")
    return float(asset.export.series(asset.component, result)[asset.name][-1]) if is_known else 0.0


def _add_battery(builder: FolderBuilder, asset: Asset, battery: _Battery) -> None:
    gains = battery.charge_efficiency, battery.discharge_efficiency
    if not all(0 <= each <= 1 for each in gains):
        asset.refuse("an efficiency of storage must be from 0 to 1")
    can_give = battery.discharge_mw * battery.discharge_efficiency > 1e-6
    if not can_give or battery.energy_mwh * (battery.high_share - battery.low_share) < 1e-6:
        what = "Storage that cannot hold or supply any energy"
        asset.leave_out(what, matters=bool(battery.discharge_mw or battery.charge_mw))
        return
    if (energy_mwh := min(battery.energy_mwh, float(MAX_VALUE))) < battery.energy_mwh:
        asset.note(f"Limited to {MAX_VALUE:,} MWh")
    if max(battery.discharge_mw, battery.charge_mw) > MAX_CAPACITY_MW:
        asset.note(f"Limited to {MAX_CAPACITY_MW:,.0f} MW")
    if (
        float(floor_to_tenth(discharge_mw := min(battery.discharge_mw, MAX_CAPACITY_MW)))
        < (1 - NOTABLE_ROUNDING) * discharge_mw
    ):
        asset.note("Offers in tenths of a MW leave out over 1% of the capacity")
    share = min(max(battery.initial_mwh / energy_mwh, battery.low_share), battery.high_share)
    if battery.initial_mwh and abs(share * energy_mwh - battery.initial_mwh) > 1e-3:
        asset.note("An initial energy outside its limits is moved to the nearer one")
    asset.note("Storage is planned a day at a time, where PyPSA foresees every snapshot")
    builder.is_planned = True
    builder.max_abs_price = max(builder.max_abs_price, abs(battery.cost))
    builder.rows["storage"].append(
        plant_row(builder, asset, battery.node)
        | {
            "capacity_mw": discharge_mw,
            "charge_mw": min(battery.charge_mw, MAX_CAPACITY_MW)
            if battery.charge_efficiency
            else 0.0,
            "energy_mwh": energy_mwh,
            "charge_efficiency": battery.charge_efficiency or 1.0,
            "discharge_efficiency": battery.discharge_efficiency,
            "state_of_charge": share,
            "min_state_of_charge": battery.low_share or None,
            "max_state_of_charge": None if battery.high_share == 1 else battery.high_share,
            "variable_cost": battery.cost or None,
        }
    )
