"""One period of a run, as rows."""

from collections.abc import Iterator
from typing import Any

from openswem.engine.case import Block, Case, Generator, Load
from openswem.engine.result import Result
from openswem.market.events.offers import service_name
from openswem.market.outputs import Scheduled
from openswem.warehouse import tables
from openswem.warehouse.tables import Table

Cells = tuple[Any, ...]


def schedule_rows(scheduled: Scheduled) -> Iterator[tuple[Table, Cells]]:
    """Each row starts after the period, run id and kind, which all share."""
    result, case = scheduled.result, scheduled.case
    yield tables.RESULTS, _totals(scheduled)
    for name, reserve in result.reserve.items():
        totals = reserve.requirement_mw, reserve.shortfall_mw, reserve.effective_mw
        yield tables.RESERVE_RESULTS, (name, None, reserve.price, *totals)
        for group, price in reserve.group_prices.items():
            effective_mw = reserve.group_effective_mw.get(group)
            yield tables.RESERVE_RESULTS, (name, group, price, None, None, effective_mw)
    for cells in dispatch_cells(result, case):
        yield tables.DISPATCH if case else tables.FORECAST_DISPATCH, cells
    if case:
        yield from _network(result, case)
        yield from ((tables.OFFERS, cells) for cells in offer_cells(case))


def dispatch_cells(result: Result, case: Case | None) -> Iterator[Cells]:
    generators = {each.id: each for each in case.generators} if case else {}
    providers: dict[str, Generator | Load] = {each.id: each for each in case.loads} if case else {}
    providers |= generators
    energy_mw = result.energy_mw | result.import_mw
    for name, mep in (dict.fromkeys(energy_mw) | result.mep).items():
        least_mw = generators[name].min_stable_load_mw if name in generators else None
        yield name, "energy", None, energy_mw.get(name), None, mep, least_mw
    for reserve_class, reserve in result.reserve.items():
        for name, mw in reserve.scheduled_mw.items():
            if mw:
                group = providers[name].reserve[reserve_class].group if case else None
                yield name, service_name("reserve", reserve_class), group, mw, None, None, None
    others = {"regulation": result.regulation.scheduled_mw, "export": result.export_mw}
    for service, scheduled_mw in others.items():
        for name, mw in scheduled_mw.items():
            if mw:
                yield name, service, None, mw, None, None, None
    for name, mw in result.curtailed_mw.items():
        yield name, "curtailment", None, mw, result.curtailed_mwh.get(name), None, None


def offer_cells(case: Case) -> Iterator[Cells]:
    first_effectiveness = {
        group.id: group.blocks[0].effectiveness for group in case.reserve_groups if group.blocks
    }

    def rows(
        facility: str, service: str, blocks: tuple[Block, ...], effectiveness: float = 1.0
    ) -> Iterator[Cells]:
        for number, block in enumerate(blocks, 1):
            yield facility, service, number, block.price, block.mw, effectiveness

    for generator in case.generators:
        yield from rows(generator.id, "energy", generator.energy)
        if generator.regulation:
            yield from rows(generator.id, "regulation", generator.regulation.blocks)
    for intertie in case.interties:
        yield from rows(intertie.id, "energy", intertie.import_offer)
    for load in case.loads:
        yield from rows(load.id, "bid", load.bid)
    providers: tuple[Generator | Load, ...] = (*case.generators, *case.loads)
    for provider in providers:
        for name, offer in provider.reserve.items():
            effectiveness = first_effectiveness.get(offer.group or "", 1.0)
            yield from rows(provider.id, service_name("reserve", name), offer.blocks, effectiveness)


def _totals(scheduled: Scheduled) -> Cells:
    result, regulation = scheduled.result, scheduled.result.regulation
    return (
        scheduled.run.scenario,
        *(scheduled.demand_mw, scheduled.solar_mw, result.demand_mw, result.total_curtailed_mw),
        *(result.losses_mw, result.energy_shortfall_mw, result.energy_surplus_mw),
        *(result.usep, result.rusep, result.cusep, result.lcp, result.estimated_heur),
        result.offer_cost,
        *(regulation.price, regulation.requirement_mw, regulation.shortfall_mw),
        "; ".join(result.security_constraints),
        *(scheduled.solver, scheduled.solve_seconds, scheduled.request_position),
    )


def _network(result: Result, case: Case) -> Iterator[tuple[Table, Cells]]:
    for node, price in result.nodal_prices.items():
        load_mw = result.node_purchase_mw.get(node, 0.0)
        yield tables.NODES, (node, price, load_mw, result.node_shortfall_mw.get(node, 0.0))
    for line in case.lines:
        flow_mw, loss_mw = result.flows_mw.get(line.id), result.line_losses_mw.get(line.id, 0.0)
        yield (
            tables.FLOWS,
            (line.id, line.from_node, line.to_node, flow_mw, loss_mw, line.rating_mw),
        )
    for limit in result.binding:
        yield (
            tables.CONSTRAINTS,
            (limit.clause, limit.about, limit.reserve_class, limit.shadow_price, None),
        )
    for breach in result.violations:
        yield (
            tables.CONSTRAINTS,
            (breach.clause, breach.about, breach.reserve_class, None, breach.mw),
        )
