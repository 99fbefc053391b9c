"""What a period's result puts on each line and at each node."""

from collections import defaultdict

from msgspec import Struct

from openswem.engine.case import Case, Line
from openswem.engine.checker.network import LINE_CLAUSES
from openswem.engine.result import Result


class LineRow(Struct):
    line: str
    from_node: str
    to_node: str
    flow_mw: float
    rating_mw: float | None
    loading: float | None
    congested: bool


def line_rows(case: Case, result: Result) -> list[LineRow]:
    """The congested first, and then the most heavily loaded."""
    congested = {each.about for each in result.binding if each.clause in LINE_CLAUSES}
    congested |= {each.about for each in result.violations if each.group == "line"}
    rows = (_line_row(line, result.flows_mw[line.id], line.id in congested) for line in case.lines)
    return sorted(rows, key=lambda row: (not row.congested, -(row.loading or 0), row.line))


def rating_toward(line: Line, flow_mw: float) -> float | None:
    reverse = flow_mw < 0 and line.reverse_rating_mw is not None
    return line.reverse_rating_mw if reverse else line.rating_mw


def _line_row(line: Line, flow_mw: float, congested: bool) -> LineRow:
    rating_mw = rating_toward(line, flow_mw)
    loading = round(abs(flow_mw) / rating_mw, 4) if rating_mw else None
    return LineRow(line.id, line.from_node, line.to_node, flow_mw, rating_mw, loading, congested)


def generation_by_node(case: Case, result: Result) -> dict[str, float]:
    at_node: dict[str, float] = defaultdict(float)
    for generator in case.generators:
        for node, share in generator.node_shares().items():
            at_node[node] += share * result.energy_mw[generator.id]
    for intertie in case.interties:
        at_node[intertie.node] += result.import_mw.get(intertie.id, 0.0)
    for storage in case.storage:
        at_node[storage.node] += result.energy_mw[storage.id]
    return at_node
