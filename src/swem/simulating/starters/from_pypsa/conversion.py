"""Converts a whole PyPSA network, checks the resulting market, and reports the differences.

Each kind of component is converted by `grid`, `generators` or `batteries`. Every part of the export
is used, reported as left out, or refused.
"""

from collections.abc import Iterator
from math import ceil

from openswem.engine.parameters import Parameters
from openswem.faults import BadInput
from openswem.warehouse.settlement.charges.lines import OPERATORS_ACCOUNTS
from swem.readers.folder.layouts import MAX_VALUE
from swem.readers.folder.model import ONE_RETAILER
from swem.readers.pypsa import Asset, Export, open_export
from swem.simulating.checking import check_market
from swem.simulating.starters.from_pypsa import batteries as storage
from swem.simulating.starters.from_pypsa import generators, grid
from swem.simulating.starters.from_pypsa.folder_builder import FolderBuilder

_AT_BUSES = ("generators", "loads", "storage_units", "stores", "links")
_NO_COUNTERPART = {
    "processes": "Conversion between carriers",
    "shunt_impedances": "Shunts, which have no part in a DC optimal power flow",
    "global_constraints": "Limits over the whole run (carbon_price can approximate a cap on CO2)",
}


def convert(source: object, *, losses: bool) -> tuple[dict[str, str], str, bool]:
    """Return the folder's files, a description, and whether that lists differences from the source.

    `source` is a `pypsa.Network`, or the folder of its CSV export.
    """
    with open_export(source) as export:
        builder = FolderBuilder(export, losses=losses)
        _fill(builder)
        omissions, differences = export.omissions(), [*export.differences(), *builder.notes]
        needless = export.irrelevant_attributes()
        export.raise_faults()
        if not builder.rows["units"] or not builder.series["demand"]:
            lacking = "load" if builder.rows["units"] else "generator with any capacity"
            fault = f"{export.folder}: has no {lacking}, so it makes no market"
            raise BadInput([fault, *omissions, *differences])
    if omissions:
        builder.parameters["caveat"] = (
            "Parts of the PyPSA network were not carried over. The folder's README.md lists them."
        )
    files = builder.files()
    if faults := check_market(files).faults:
        raise BadInput(f"the market made from the network is not valid: {each}" for each in faults)
    about = "\n".join(_about(builder, omissions, differences, needless))
    return files, about, bool(omissions or differences)


def _fill(builder: FolderBuilder) -> None:
    """Convert every component of the export into rows of the folder's tables."""
    export = builder.export
    if export.has_file("generators-marginal_cost-pw"):
        raise BadInput(
            f"{export.folder}: piecewise marginal costs are not read, and those generators would"
            " cost nothing; give each step a generator of its own"
        )
    _leave_out_unusable(export)
    # A facility is its own participant by default, so it must not take the name of another account.
    builder.reserve_names("facility", (ONE_RETAILER, *OPERATORS_ACCOUNTS))
    grid.add_nodes(builder)
    batteries = storage.add_linked_stores(builder)
    _leave_out_other_carriers(builder, batteries)
    generators.add_loads(builder)
    for generator in export.assets("generators"):
        generators.add_generator(builder, generator)
    storage.add_storage_units(builder)
    for store in (each for each in export.assets("stores") if each not in batteries):
        storage.add_store(builder, store)
    for line in export.assets("lines"):
        grid.add_line(builder, line)
    for transformer in export.assets("transformers"):
        grid.add_transformer(builder, transformer)
    for link in (each for each in export.assets("links") if each not in batteries):
        grid.add_link(builder, link)
    export.raise_faults()
    generators.add_demand(builder)
    for carrier in export.assets("carriers"):  # only generators emit
        carrier.ignore("co2_emissions")
    _set_parameters(builder)


def _leave_out_unusable(export: Export) -> None:
    for component in (*_AT_BUSES, "lines", "transformers"):
        for asset in export.assets(component):
            if not asset.flag("active"):
                asset.leave_out("Left out as inactive", matters=False)
    for component, why in _NO_COUNTERPART.items():
        for asset in export.assets(component):
            asset.leave_out(why)


def _leave_out_other_carriers(builder: FolderBuilder, batteries: set[Asset]) -> None:
    """Leave out the buses that do not carry electricity, and everything attached to them."""
    others = set()
    for bus in builder.export.assets("buses"):
        if bus not in builder.nodes and bus not in batteries:
            bus.leave_out(f"The carrier {bus.text('carrier')!r}, which is not electricity")
            others.add(bus)
    crossing = []
    for component in _AT_BUSES:
        for asset in builder.export.assets(component):
            ends = [each for each in storage.ports(asset) if each in ("bus", "bus0", "bus1")]
            buses = {builder.bus(asset, end) for end in ends}
            if buses <= others:
                asset.leave_out("What is on a bus of another carrier")
            elif buses & others:
                crossing.append(asset)
            else:
                for port in (each for each in storage.ports(asset) if each not in ends):
                    asset.omit(f"The flow at {port}")
    size_mw = sum(max(link.number("p_nom"), link.number("p_nom_opt")) for link in crossing)
    for link in crossing:
        link.leave_out(
            f"The power that links to other carriers supply or take, {size_mw:,.0f} MW of p_nom"
        )


def _set_parameters(builder: FolderBuilder) -> None:
    usual = Parameters()
    if builder.max_abs_price > usual.price_limits().energy_max:
        voll = min(2 * ceil(builder.max_abs_price), MAX_VALUE)
        builder.parameters |= {"voll": voll, "cdc": -voll}
        builder.notes.append(
            f"Costs reach {builder.max_abs_price:,.0f} a MWh, so the parameter voll is {voll:,},"
            f" and prices are limited to {usual.energy_price_max_voll:.0%} of that."
        )
    if builder.is_planned:
        builder.parameters["headroom_share"] = 0  # PyPSA keeps no capacity spare
    if builder.losses and builder.has_resistance:
        builder.notes.append(
            "Lines have losses by the market's own model, in which resistance also shifts flows."
            " Prices differ from PyPSA's."
        )
    elif builder.losses:
        builder.notes.append("No line has a resistance, so there are no losses.")


def _about(
    builder: FolderBuilder, omissions: list[str], differences: list[str], needless: list[str]
) -> Iterator[str]:
    """Yield the lines of the description. None is blank, as `swem init` prints one paragraph."""
    export, snapshots = builder.export, builder.snapshots
    counts = ", ".join(
        f"{table.replace('dc_', 'DC ')} {len(builder.rows[table]):,}"
        for table in ("nodes", "lines", "dc_lines", "units", "storage")
        if builder.rows[table]
    )
    yield (
        f"A network from PyPSA {export.version}".rstrip() + f": {counts}; snapshots"
        f" {len(snapshots):,}, each of {snapshots.hours:g} h, from"
        f" {snapshots.starts[0]:%Y-%m-%d %H:%M}. Units offer at cost, in cents and tenths of a MW."
    )
    if builder.has_resistance and not builder.losses:
        yield "Losses are off, as in PyPSA by default. `--losses` keeps the lines' resistance."
    yield from (f"- NOT CARRIED OVER. {each}" for each in omissions)
    yield from (f"- {each}" for each in differences)
    if needless:
        yield f"- Not used, and with no bearing on dispatch: {'; '.join(needless)}."
    if export.is_solved:
        yield "- PyPSA's results are not used, except where this list says so."
