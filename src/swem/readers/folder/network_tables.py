"""Reads the `nodes`, `lines` and `dc_lines` tables.

They become the network's definition, and the participation factors that place the load on its
nodes. Without them the market has a single bus.
"""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from msgspec.structs import replace

from openswem.engine.case import Block, DcLine, Line
from openswem.market.events.envelope import Fact
from openswem.market.events.standing import NetworkDefined, ParticipationFactorsSet, RegionsDefined
from swem.readers.folder.demand import Demand
from swem.readers.folder.model import ONE_BUS, Placed
from swem.readers.folder.scanning import Row, Scanner, all_rows, is_unread, names, rows
from swem.readers.tables import Table

SHARE_TOLERANCE = Decimal("0.001")  # allows for rounding in a spreadsheet


@dataclass(frozen=True)
class Network:
    """The network's standing data, and the names that other tables may refer to."""

    standing: tuple[Placed[Fact], ...]
    nodes: list[str] | None  # None if the table of nodes is absent or cannot be read
    lines: list[str] | None  # None if a table of lines cannot be read


def read_network(scanner: Scanner, standing_date: date, demand: Demand) -> Network:
    """Read the network's tables, and check the regions and nodes that `demand` names."""
    nodes = scanner.table("nodes")
    known = names(nodes, "node")
    scanner.known["node"] = known or None
    lines, dc_lines = scanner.table("lines"), scanner.table("dc_lines")
    for table in (lines, dc_lines):
        if table and table.lines and not known and not is_unread(nodes):
            table.refuse(
                0, "lines need a table of nodes (node, load_share), to say where the load is"
            )
    for row in all_rows(dc_lines):
        if row["id"] in names(lines, "id"):
            row.refuse("is in the table of lines too: give each line its own name", "id")
        if row["from"] == row["to"]:
            row.refuse("is its other end too: a line must join two different nodes", "to")
        if row.get("loss_share") in (1, -1):
            row.refuse("must be above -1 and below 1", "loss_share")
    network = NetworkDefined(
        effective_from=standing_date,
        nodes=tuple(known or [ONE_BUS]),
        lines=tuple(map(_line, rows(lines))) if known else (),
        dc_lines=tuple(map(_dc_line, rows(dc_lines))) if known else (),
    )
    place = lines.source if lines else nodes.source if nodes else "the network"
    loaded = _place_load(scanner, standing_date, nodes, demand)
    return Network(
        (Placed(network, place), *(Placed(e, nodes.source if nodes else place) for e in loaded)),
        known or None,
        None if is_unread(lines) or is_unread(dc_lines) else _ids(lines, dc_lines),
    )


def _ids(*tables: Table | None) -> list[str]:
    return [name for table in tables for name in names(table, "id")]


def _place_load(
    scanner: Scanner, standing_date: date, nodes: Table | None, demand: Demand
) -> list[Fact]:
    """Return the participation factors, and the regions if demand is given by region.

    The factors share the total demand among the nodes. Demand by region or node overrides them, so
    they then apply only if a later forecast gives just the total.
    """
    known = names(nodes, "node")
    if not demand.tables:
        if nodes and nodes.lines and "load_share" not in nodes.columns:
            nodes.refuse(
                nodes.header.line, "the header lacks load_share, and demand is not by node"
            )
        shares = {row["node"]: row.get("load_share", Decimal(0)) for row in rows(nodes)}
        factors = scale_shares(scanner, nodes, shares) or {(known or [ONE_BUS])[0]: 1.0}
        return [ParticipationFactorsSet(effective_from=standing_date, factors=factors)]
    if not known:
        return _place_load_on_one_bus(scanner, standing_date, demand)
    for table in demand.tables:
        table.check_names("node", known, "a node")
        if "node" not in table.columns:
            table.check_names("region", names(nodes, "region"), "a region in the table of nodes")
    regions = _regions(scanner, nodes, demand)
    total_mw = dict.fromkeys(known, 0.0)
    for forecast in demand.forecasts.values():
        for node, mw in forecast.nodal_demand_mw(regions).items():
            total_mw[node] = total_mw.get(node, 0.0) + mw
    whole_mw = sum(total_mw[node] for node in known)
    factors = {node: total_mw[node] / whole_mw for node in known if total_mw[node]}
    return [
        ParticipationFactorsSet(effective_from=standing_date, factors=factors or {known[0]: 1.0}),
        *([RegionsDefined(effective_from=standing_date, regions=regions)] if regions else []),
    ]


def _place_load_on_one_bus(scanner: Scanner, standing_date: date, demand: Demand) -> list[Fact]:
    """Put all the demand on one bus, because there is no table of nodes."""
    for period, forecast in demand.forecasts.items():
        demand.forecasts[period] = replace(forecast, region_mw={}, node_mw={})
    if "nodes" not in scanner.tables:
        scanner.findings.notes.append(
            f"{demand.tables[0].source}: with no table of nodes, all the demand is on one bus"
        )
    return [ParticipationFactorsSet(effective_from=standing_date, factors={ONE_BUS: 1.0})]


def _regions(scanner: Scanner, nodes: Table | None, demand: Demand) -> dict[str, dict[str, float]]:
    """Return each region that has demand, with its nodes' shares of that demand."""
    loaded = {region for each in demand.forecasts.values() for region in each.region_mw}
    members: dict[str, list[Row]] = {}
    for row in rows(nodes) if loaded else ():
        if row.get("region") in loaded:
            members.setdefault(row["region"], []).append(row)
        elif row.get("load_share"):
            why = (
                f"demand has no rows for {row['region']}" if "region" in row else "it has no region"
            )
            row.refuse(f"is a share of no demand, because {why}", "load_share")
    return {
        region: shares
        for region, each in members.items()
        if (
            shares := scale_shares(
                scanner,
                nodes,
                {row["node"]: row.get("load_share", Decimal(len(each) == 1)) for row in each},
                f" in {region}",
            )
        )
    }


def scale_shares(
    scanner: Scanner, table: Table | None, shares: dict[str, Decimal], among: str = ""
) -> dict[str, float]:
    """Scale shares of the load so that they sum to 1, with a warning if they did not."""
    total = sum(shares.values())
    if table and table.lines and not table.faults:
        if not total:
            table.refuse(
                0,
                f"every load_share{among} is 0 or empty, so the load is nowhere: give at least one"
                " a share above 0",
            )
        elif abs(total - 1) > SHARE_TOLERANCE:
            warning = f"load_share{among} sums to {total:,f}, not 1; each is divided by that sum"
            scanner.findings.warnings.append(f"{table.source}: {warning}")
    return {name: float(share / total) for name, share in shares.items() if share}


def _line(row: Row) -> Line:
    return Line(
        id=row["id"],
        from_node=row["from"],
        to_node=row["to"],
        reactance_pu=row.real("reactance_pu"),
        resistance_pu=row.real("resistance_pu", 0.0),
        rating_mw=row.real("rating_mw"),
        reverse_rating_mw=row.real("reverse_rating_mw"),
        fixed_loss_mw=row.real("fixed_loss_mw", 0.0),
        phase_shift_deg=row.real("phase_shift_deg", 0.0),
    )


def _dc_line(row: Row) -> DcLine:
    forward_mw = row.real("rating_mw")
    reverse_mw = row.real("reverse_rating_mw", forward_mw)
    return DcLine(
        id=row["id"],
        from_node=row["from"],
        to_node=row["to"],
        min_mw=0.0 - reverse_mw,
        blocks=(Block(price=row.real("price", 0.0), mw=forward_mw + reverse_mw),),
        loss_share=row.real("loss_share", 0.0),
    )
