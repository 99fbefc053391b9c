"""A period's network. Chapter 6 publishes none of it, and a flow can reveal a schedule."""

from collections import defaultdict

from msgspec import Struct

from openswem.engine.case import Case, Line
from openswem.engine.checker.network import LINE_CLAUSES
from openswem.engine.result import Result
from openswem.market.state.standing import in_force
from swem.console.api.period.cleared import PERIOD, ThePeriod
from swem.console.api.period.layout import lay_out
from swem.console.http.callers import OPERATOR, PSO
from swem.console.http.paging import Rows
from swem.console.http.routes import Routes

routes = Routes("A period")


class NodeRow(Struct):
    node: str
    price: float | None
    generation_mw: float
    load_mw: float
    x: float
    y: float


class LineRow(Struct):
    line: str
    from_node: str
    to_node: str
    flow_mw: float
    rating_mw: float | None
    loading: float | None
    congested: bool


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
    generation = _generation_mw(case, result)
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
    case, result = cleared.solved()
    congested = {each.about for each in result.binding if each.clause in LINE_CLAUSES}
    congested |= {each.about for each in result.violations if each.group == "line"}
    rows = (_line_row(line, result.flows_mw[line.id], line.id in congested) for line in case.lines)
    return Rows.of(sorted(rows, key=lambda row: (not row.congested, -(row.loading or 0), row.line)))


def _line_row(line: Line, flow_mw: float, congested: bool) -> LineRow:
    rating_mw = line.rating_mw
    if flow_mw < 0 and line.reverse_rating_mw is not None:
        rating_mw = line.reverse_rating_mw
    loading = round(abs(flow_mw) / rating_mw, 4) if rating_mw else None
    return LineRow(line.id, line.from_node, line.to_node, flow_mw, rating_mw, loading, congested)


def _generation_mw(case: Case, result: Result) -> dict[str, float]:
    at_node: dict[str, float] = defaultdict(float)
    for generator in case.generators:
        for node, share in generator.node_shares().items():
            at_node[node] += share * result.energy_mw[generator.id]
    for intertie in case.interties:
        at_node[intertie.node] += result.import_mw.get(intertie.id, 0.0)
    for storage in case.storage:
        at_node[storage.node] += result.energy_mw[storage.id]
    return at_node
