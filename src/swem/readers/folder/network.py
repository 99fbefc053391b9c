"""The `nodes` and `lines` tables. Without them the market is one bus."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from openswem.engine.case import Line
from openswem.market.events import Fact
from openswem.market.events.standing import NetworkDefined, ParticipationFactorsSet
from swem.readers.folder import layouts
from swem.readers.folder.model import ONE_BUS, Placed
from swem.readers.folder.scanning import Row, Scanner, is_unread, names, rows
from swem.readers.tables import Table

SHARES_MAY_MISS_BY = Decimal("0.001")  # rounding in a spreadsheet


@dataclass(frozen=True)
class Network:
    standing: tuple[Placed[Fact], ...]
    nodes: list[str] | None  # None: there is no table of nodes, or it cannot be read
    lines: list[str] | None  # None: the table cannot be read


def read_network(scanner: Scanner, eve: date) -> Network:
    nodes, lines = scanner.table("nodes", layouts.NODES), scanner.table("lines", layouts.LINES)
    known = names(nodes, "node")
    if lines and known:
        lines.check_names("from", known, "a node")
        lines.check_names("to", known, "a node")
    elif lines and lines.lines and not is_unread(nodes):
        lines.refuse(0, "lines need a table of nodes (node, load_share), to say where the load is")
    shares = {row["node"]: row.get("load_share", Decimal(0)) for row in rows(nodes)}
    factors = scaled(scanner, nodes, shares) or {(known or [ONE_BUS])[0]: 1.0}
    place = lines.source if lines else nodes.source if nodes else "the network"
    network = NetworkDefined(
        effective_from=eve,
        nodes=tuple(known or [ONE_BUS]),
        lines=tuple(map(_line, rows(lines))) if known else (),
    )
    loaded = ParticipationFactorsSet(effective_from=eve, factors=factors)
    return Network(
        (Placed(network, place), Placed(loaded, nodes.source if nodes else place)),
        known or None,
        None if is_unread(lines) else names(lines, "id"),
    )


def scaled(scanner: Scanner, table: Table | None, shares: dict[str, Decimal]) -> dict[str, float]:
    """Shares of the load, made to sum to 1."""
    total = sum(shares.values())
    if table and table.lines and not table.faults:
        if not total:
            table.refuse(0, "every load_share is 0 or empty, so the load is nowhere")
        elif abs(total - 1) > SHARES_MAY_MISS_BY:
            doubt = f"load_share sums to {total:,f}, not 1; each is divided by that sum"
            scanner.findings.warnings.append(f"{table.source}: {doubt}")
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
