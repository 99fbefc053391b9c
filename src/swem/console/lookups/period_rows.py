"""One period's case and result as rows: the lines' flows, nodal generation and the offer stack.

The console's period routes show these rows, and its charts draw them.
"""

from collections import defaultdict
from collections.abc import Iterator

from msgspec import Struct

from openswem.engine.case import Block, Case, Generator, Line, Load, Storage
from openswem.engine.checker.terms import Stack
from openswem.engine.checker.topology import LINE_CLAUSES
from openswem.engine.result import Result
from openswem.market.events.offers import service_name


class LineRow(Struct):
    line: str
    from_node: str
    to_node: str
    flow_mw: float
    rating_mw: float | None
    loading: float | None
    congested: bool


def line_rows(case: Case, result: Result) -> list[LineRow]:
    """Return a row for each AC line: the congested first, and then the most heavily loaded."""
    congested = {each.about for each in result.binding if each.clause in LINE_CLAUSES}
    congested |= {each.about for each in result.violations if each.group == "line"}
    rows = (_line_row(line, result.flows_mw[line.id], line.id in congested) for line in case.lines)
    return sorted(rows, key=lambda row: (not row.congested, -(row.loading or 0), row.line))


def rating_toward(line: Line, flow_mw: float) -> float | None:
    """Return a line's rating in the direction of a flow."""
    reverse = flow_mw < 0 and line.reverse_rating_mw is not None
    return line.reverse_rating_mw if reverse else line.rating_mw


def _line_row(line: Line, flow_mw: float, congested: bool) -> LineRow:
    rating_mw = rating_toward(line, flow_mw)
    loading = round(abs(flow_mw) / rating_mw, 4) if rating_mw else None
    return LineRow(line.id, line.from_node, line.to_node, flow_mw, rating_mw, loading, congested)


def generation_by_node(case: Case, result: Result) -> dict[str, float]:
    """Return the MW scheduled at each node, with imports and storage."""
    at_node: dict[str, float] = defaultdict(float)
    for generator in case.generators:
        for node, share in generator.node_shares().items():
            at_node[node] += share * result.energy_mw[generator.id]
    for intertie in case.interties:
        at_node[intertie.node] += result.import_mw.get(intertie.id, 0.0)
    for storage in case.storage:
        at_node[storage.node] += result.energy_mw[storage.id]
    return at_node


class StackRow(Struct):
    service: str
    price: float
    mw: float
    facility: str | None = None
    cleared_mw: float | None = None


def clearing_point(result: Result, service: str) -> tuple[str, float, float]:
    """Return the name of a service's price, that price, and the MW that cleared.

    For energy this is the price before any temporary price cap, as the cap changes no offer.
    """
    if service == "energy":
        mw = sum(max(each, 0) for each in (result.energy_mw | result.import_mw).values())
        return "USEP" if result.usep == result.rusep else "RUSEP", result.rusep, mw
    bought = result.reserve.get(service.removeprefix("reserve:")) or result.regulation
    return "Price", bought.price, bought.requirement_mw - bought.shortfall_mw


def stack_by_facility(case: Case, result: Result) -> Iterator[StackRow]:
    """Yield each block offered to supply energy, reserve or regulation, with its scheduled MW.

    Bids are left out: those of loads, of exports and of storage to charge.
    """
    for tie in case.interties:
        yield from _stack_rows("energy", tie.id, tie.import_offer, result.import_mw)
    units: list[Generator | Storage] = [*case.generators, *case.storage]
    for unit in units:
        blocks = unit.discharge if isinstance(unit, Storage) else unit.energy
        yield from _stack_rows("energy", unit.id, blocks, result.energy_mw)
        if unit.regulation:
            scheduled = result.regulation.scheduled_mw
            yield from _stack_rows("regulation", unit.id, unit.regulation.blocks, scheduled)
    providers: list[Generator | Storage | Load] = [*units, *case.loads]
    for facility in providers:
        for name, offer in facility.reserve.items():
            scheduled = result.reserve[name].scheduled_mw
            yield from _stack_rows(
                service_name("reserve", name), facility.id, offer.blocks, scheduled
            )


def _stack_rows(
    service: str, facility: str, blocks: tuple[Block, ...], scheduled_mw: dict[str, float]
) -> Iterator[StackRow]:
    """Yield a facility's blocks, which its schedule fills from the cheapest up."""
    left_mw = scheduled_mw.get(facility, 0.0)
    for price, mw in Stack.offered(blocks).steps:
        yield StackRow(service, price, mw, facility, round(min(max(left_mw, 0.0), mw), 6))
        left_mw -= mw
