"""A period's network. Chapter 6 publishes none of it, and a flow can reveal a schedule."""

from msgspec import Struct

from openswem.market.state.standing import in_force
from swem.console.api.period.cleared import PERIOD, ThePeriod
from swem.console.http.callers import OPERATOR, PSO
from swem.console.http.paging import Rows
from swem.console.http.routes import Routes
from swem.reports.network_layout import lay_out
from swem.studies.lookups.network import LineRow, generation_by_node, line_rows

routes = Routes("A period")


class NodeRow(Struct):
    node: str
    price: float | None
    generation_mw: float
    load_mw: float
    x: float
    y: float


@routes.get(f"{PERIOD}/nodes", OPERATOR | PSO)
def nodes(cleared: ThePeriod) -> Rows[NodeRow]:
    """Each node's price, generation and load, and its place in the diagram"""
    case, result = cleared.solved()
    with cleared.served.market.current() as state:
        network = in_force(state.standing.networks, cleared.period.trading_date)
    # Lines on outage count too, so that the picture holds still from one period to the next.
    lines = [*case.lines, *(network.lines if network else ())]
    names = frozenset(case.nodes)
    links = frozenset((line.from_node, line.to_node) for line in lines)
    places = lay_out(names, frozenset(link for link in links if names.issuperset(link)))
    generation = generation_by_node(case, result)
    return Rows.of(
        NodeRow(
            node,
            result.nodal_prices.get(node),
            round(generation[node], 3),
            result.node_purchase_mw.get(node, 0.0),
            *places[node],
        )
        for node in sorted(names)
    )


@routes.get(f"{PERIOD}/lines", OPERATOR | PSO)
def lines(cleared: ThePeriod) -> Rows[LineRow]:
    """The flow on each line in service, the most heavily loaded first

    A line is congested if its limit has a shadow price or was violated.
    """
    return Rows.of(line_rows(*cleared.solved()))
