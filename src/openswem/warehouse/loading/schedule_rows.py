"""One period of a run, as rows."""

from collections.abc import Iterator
from typing import Any

from openswem.engine.case import Block, Case, Generator, Load, Storage, total_mw
from openswem.engine.result import Result
from openswem.market.events.offers import service_name
from openswem.market.outputs import Scheduled
from openswem.warehouse import tables
from openswem.warehouse.tables import Table

Cells = tuple[Any, ...]


def schedule_rows(scheduled: Scheduled) -> Iterator[tuple[Table, list[Cells]]]:
    """Each row starts after the period, run id and kind, which all share."""
    result, case = scheduled.result, scheduled.case
    yield tables.RESULTS, [_totals(scheduled)]
    yield tables.SCHEDULE_NOTES, _notes(result)
    yield tables.RESERVE_RESULTS, list(_reserve_totals(result))
    yield tables.DISPATCH if case else tables.FORECAST_DISPATCH, _dispatch(result, case)
    yield tables.STORAGE, list(_storage(result, case))
    if case:
        yield tables.LOADS, _loads(result, case)
        yield tables.AVAILABILITY, list(scheduled.available_mw.items())
        yield from _network(result, case)
        yield tables.OFFERS, _offers(case)


def _notes(result: Result) -> list[Cells]:
    """D.22.5.1: a halt counts in the counterfactual too, as the LCP rests on that."""
    solves = (each.loss_correction for each in (result, result.counterfactual) if each)
    errors_mw = [each.error_mw for each in solves if each.outcome == "halted"]
    if not (errors_mw or result.notes):
        return []
    return [(bool(errors_mw), max(errors_mw, default=None), " ".join(result.notes) or None)]


def _reserve_totals(result: Result) -> Iterator[Cells]:
    for name, reserve in result.reserve.items():
        totals = reserve.requirement_mw, reserve.shortfall_mw, reserve.effective_mw
        yield name, None, reserve.price, *totals
        for group, price in reserve.group_prices.items():
            yield name, group, price, None, None, reserve.group_effective_mw.get(group)


def _providers(case: Case) -> tuple[Generator | Storage | Load, ...]:
    return *case.generators, *case.storage, *case.loads


def _dispatch(result: Result, case: Case | None) -> list[Cells]:
    least_mw = {each.id: each.min_stable_load_mw for each in case.generators} if case else {}
    energy_mw = result.energy_mw | result.import_mw
    rows: list[Cells] = [
        (name, "energy", None, energy_mw.get(name), None, mep, least_mw.get(name))
        for name, mep in (dict.fromkeys(energy_mw) | result.mep).items()
    ]
    providers = {each.id: each for each in _providers(case)} if case and result.reserve else {}
    for reserve_class, reserve in result.reserve.items():
        service = service_name("reserve", reserve_class)
        for name, mw in reserve.scheduled_mw.items():
            if mw:
                group = providers[name].reserve[reserve_class].group if case else None
                rows.append((name, service, group, mw, None, None, None))
    others = {"regulation": result.regulation.scheduled_mw, "export": result.export_mw}
    for service, scheduled_mw in others.items():
        rows += [(n, service, None, mw, None, None, None) for n, mw in scheduled_mw.items() if mw]
    for name, mw in result.curtailed_mw.items():
        rows.append((name, "curtailment", None, mw, result.curtailed_mwh.get(name), None, None))
    return rows


def _loads(result: Result, case: Case) -> list[Cells]:
    """A load with no valid bid takes its declared total."""
    unbid = {each.id: each.total_load_mw for each in case.loads if each.total_load_mw}
    return list((unbid | result.reference_withdrawal_mw).items())


def _storage(result: Result, case: Case | None) -> Iterator[Cells]:
    """A forecast is stored without its case, so its start and size are not known."""
    storage = case.storage if case else ()
    given = {each.id: (each.state_of_charge, each.energy_mwh) for each in storage}
    for name, state in result.state_of_charge.items():
        start, energy_mwh = given.get(name, (None, None))
        yield name, result.energy_mw.get(name), start, state, energy_mwh


def _offers(case: Case) -> list[Cells]:
    first_effectiveness = {
        group.id: group.blocks[0].effectiveness for group in case.reserve_groups if group.blocks
    }
    offers: list[tuple[str, str, tuple[Block, ...], float]] = []
    for generator in case.generators:
        offers.append((generator.id, "energy", generator.energy, 1.0))
        if generator.regulation:
            offers.append((generator.id, "regulation", generator.regulation.blocks, 1.0))
    for storage in case.storage:
        offers.append((storage.id, "energy", storage.discharge, 1.0))
        offers.append((storage.id, "charge", storage.charge, 1.0))
        if storage.regulation:
            offers.append((storage.id, "regulation", storage.regulation.blocks, 1.0))
    offers += [(each.id, "energy", each.import_offer, 1.0) for each in case.interties]
    offers += [(each.id, "bid", each.bid, 1.0) for each in case.loads]
    for provider in _providers(case):
        for name, offer in provider.reserve.items():
            effectiveness = first_effectiveness.get(offer.group or "", 1.0)
            offers.append((provider.id, service_name("reserve", name), offer.blocks, effectiveness))
    return [
        (facility, service, number, block.price, block.mw, effectiveness)
        for facility, service, blocks, effectiveness in offers
        for number, block in enumerate(blocks, 1)
    ]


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


def _network(result: Result, case: Case) -> Iterator[tuple[Table, list[Cells]]]:
    load_mw, short_mw = result.node_purchase_mw.get, result.node_shortfall_mw.get
    flow_mw, loss_mw = result.flows_mw.get, result.line_losses_mw.get
    nodes: list[Cells] = [
        (node, price, load_mw(node, 0.0), short_mw(node, 0.0))
        for node, price in result.nodal_prices.items()
    ]
    flows: list[Cells] = [
        (on.id, on.from_node, on.to_node, flow_mw(on.id), loss_mw(on.id, 0.0), on.rating_mw)
        for on in case.lines
    ]
    for link in case.dc_lines:
        # The engine gives a DC line's flow as it leaves. Here every flow is that at the middle.
        sent_mw, lost_mw = flow_mw(link.id), loss_mw(link.id, 0.0)
        middle_mw = None if sent_mw is None else round(sent_mw - lost_mw / 2, 6)
        rating_mw = link.min_mw + total_mw(link.blocks)
        flows.append((link.id, link.from_node, link.to_node, middle_mw, lost_mw, rating_mw))
    limits: list[Cells] = [
        (each.clause, each.about, each.reserve_class, each.shadow_price, None)
        for each in result.binding
    ]
    limits += [
        (each.clause, each.about, each.reserve_class, None, each.mw) for each in result.violations
    ]
    yield from ((tables.NODES, nodes), (tables.FLOWS, flows), (tables.CONSTRAINTS, limits))
