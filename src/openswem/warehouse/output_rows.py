"""Converts each of the market's outputs into rows of the stored tables.

`rows_of` is the entry point, which `loading` calls for every output in the journal. The order of
the cells in each row must match the table's schema in `tables`.
"""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, timedelta
from itertools import groupby
from operator import itemgetter
from typing import Any

import msgspec

from openswem.engine.case import Block, Case, Generator, Load, Storage, total_mw
from openswem.engine.result import Result
from openswem.market import outputs as out
from openswem.market.events import fleet, pso, settlement
from openswem.market.events.envelope import Fact
from openswem.market.events.offers import service_name
from openswem.market.outputs import Scheduled
from openswem.market.periods import SINGAPORE, Period
from openswem.market.records import FIRST_DAY
from openswem.warehouse import tables
from openswem.warehouse.tables import Table

Cells = tuple[Any, ...]

Row = tuple[Table, date, Cells]  # the cells that follow the date and the position
Rows = tuple[Table, date, Cells, Sequence[Cells]]  # shared cells, then each row's own
# A measurement within this window counts as the output at the end of the period.
MEASURED_BEFORE_END, MEASURED_AFTER_END = timedelta(minutes=10), timedelta(minutes=1)


def local_time(moment: datetime | None) -> datetime | None:
    """Return the moment in Singapore time, without a time zone, as the tables store it."""
    return moment and moment.astimezone(SINGAPORE).replace(tzinfo=None)


def rows_of(output: out.Output) -> Iterator[Rows]:
    """Yield the output's rows, grouped by the table and day under which they are filed."""
    body, at = output.body, local_time(output.at)
    match body:
        case out.Scheduled():
            yield from scheduled_rows(body)
        case out.PricesSet():
            yield from price_rows(body, at)
        case out.FactAccepted(fact=pso.OutputMeasured() as measured) if output.at:
            yield from _end_output_rows(measured, output.at)
        case out.FactAccepted(fact=fleet.CommitmentPlanned() as plan):
            yield from _plan_rows(plan, at)
        case _:
            today = at.date() if at else FIRST_DAY
            single = _single_rows(body, today, local_time(output.stamp))
            for (table, day), rows in groupby(single, itemgetter(0, 1)):
                yield table, day, (), [cells for _, _, cells in rows]


def scheduled_rows(body: out.Scheduled) -> Iterator[Rows]:
    day, run = body.period.trading_date, (body.period.number, body.run.id, body.run.kind)
    return ((table, day, run, rows) for table, rows in schedule_rows(body))


def price_rows(body: out.PricesSet, at: datetime | None) -> Iterator[Rows]:
    day, prices, key = body.period.trading_date, body.prices, (body.period.number, body.version)
    uniform = prices.usep, prices.rusep, prices.cusep, prices.lcp, prices.regulation
    load = body.demand_mw, body.solar_mw
    yield tables.PRICES, day, key, [(body.basis, body.run_id, *uniform, *load, body.tpc_active, at)]
    yield tables.FACILITY_PRICES, day, key, list(prices.mep.items())
    classes = [(name, None, price) for name, price in prices.reserve.items()]
    groups = [(None, group, price) for group, price in prices.reserve_groups.items()]
    yield tables.RESERVE_PRICES, day, key, [*classes, *groups]


def _end_output_rows(measured: pso.OutputMeasured, at: datetime) -> Iterator[Rows]:
    period = Period.containing(at - MEASURED_AFTER_END)
    if (left := (period + 1).start - at) <= MEASURED_BEFORE_END:
        minutes = max(left.total_seconds() / 60, 0.0)
        rows = [(name, mw, minutes) for name, mw in measured.mw.items()]
        yield tables.END_OUTPUTS, period.trading_date, (period.number,), rows


def _plan_rows(plan: fleet.CommitmentPlanned, at: datetime | None) -> Iterator[Rows]:
    search = plan.cause, plan.cost, plan.gap, plan.reached_limit, at
    day = plan.first.trading_date
    yield tables.COMMITMENT_PLANS, day, (), [(*_span(plan.first, plan.last), *search)]
    for place, index in enumerate(range(plan.first.index, plan.last.index + 1)):
        period = Period.at(index)
        rows = [(name, each.output_mw[place]) for name, each in plan.facilities.items()]
        yield tables.COMMITMENT, period.trading_date, (period.number,), rows


def _single_rows(body: out.OutputBody, today: date, at: datetime | None) -> Iterator[Row]:
    match body:
        case out.FactAccepted():
            yield from _fact_rows(body.fact, today, at)
        case out.RunStarted() | out.RunEnded():
            yield _run_row(body, at)
        case out.Receipt():
            about = body.event_id, body.sender, body.event_type, body.item, body.facility
            verdict = body.accepted, _join_reasons(body.reasons), _join_reasons(body.notes)
            yield tables.RECEIPTS, today, (at, *about, body.service, *verdict)
        case out.PeriodBegan():
            yield tables.CLOCK, today, (at,)
        case _:
            yield from _notice_rows(body, today, at)


def _run_row(body: out.RunStarted | out.RunEnded, at: datetime | None) -> Row:
    run = body.run
    outcome: Cells = ("running", None, None)
    if isinstance(body, out.RunEnded):
        outcome = body.status, body.reason or None, body.late
    cells = run.id, run.kind, run.scenario, run.basis, *_span(run.first, run.last), *outcome, at
    return tables.RUNS, run.first.trading_date, cells


def _notice_rows(body: out.OutputBody, today: date, at: datetime | None) -> Iterator[Row]:
    match body:
        case out.PriceStatusSet():
            yield _period_row(tables.PRICE_STATUSES, body.period, body.status, body.reason)
        case out.PriceCapAssessed():
            levels = body.moving_average, body.threshold
            yield _period_row(tables.PRICE_CAP, body.period, *levels, body.tpc_active)
        case out.Advisory():
            cells = body.id, body.kind, *_span(body.first, body.last), body.reserve_class
            yield tables.ADVISORIES, body.first.trading_date, (*cells, body.text, at)
        case out.AdvisoryWithdrawn():
            yield tables.WITHDRAWALS, today, (body.id, at)
        case out.GateClosureReported():
            yield _period_row(
                tables.GATE_CLOSURE,
                body.period,
                *(body.participant, body.facility, body.service, body.event_id, at),
                *(body.minutes_before, float(body.previous_mw), float(body.offered_mw)),
                *(body.prices_kept, _join_reasons(body.exceptions)),
            )
        case out.BidInvalidated() | out.BidReinstated():
            is_back = isinstance(body, out.BidReinstated)
            table = tables.REINSTATED_BIDS if is_back else tables.INVALIDATED_BIDS
            cells = body.participant, body.facility, body.day, " ".join(map(str, body.periods))
            yield table, today, (*cells, body.floor)
        case out.CapabilityDecided():
            cells = at, body.participant, body.facility, body.effective_from, body.approved
            yield tables.CAPABILITY_DECISIONS, today, (*cells, body.reason or None)
        case out.LineFlowsRequested():
            for line in body.lines:
                yield _period_row(tables.LINE_FLOW_REQUESTS, body.period, line, at)


def _fact_rows(fact: Fact, today: date, at: datetime | None) -> Iterator[Row]:
    match fact:
        case settlement.MetersRead():
            for series in fact.series:
                for number, mwh in enumerate(series.mwh, series.first_period):
                    if mwh is not None:
                        cells = number, series.quantity, series.subject, mwh, series.verified
                        yield tables.METERS, fact.trading_date, cells
        case settlement.BilateralContractSet():
            yield from _contract_rows(fact, "bilateral", fact.seller, fact.buyer, None)
        case settlement.VestingContractSet():
            yield from _contract_rows(fact, "vesting", fact.holder, fact.counterparty, fact.price)
        case pso.DispatchInstructed():
            yield from _instruction_rows(fact)
        case pso.NonProvisionReported():
            table = tables.NON_PROVISION_WITHDRAWN if fact.withdrawn else tables.NON_PROVISION
            yield _period_row(table, fact.period, fact.facility, fact.service)
        case pso.OutputMeasured() | pso.LoadForecastIssued() | pso.AvailabilityDeclared():
            pass  # these are frequent, and each schedule already records the values that it used
        case _:
            yield tables.FACTS, today, (at, fact.type_name(), msgspec.json.encode(fact).decode())


def _contract_rows(
    fact: settlement.BilateralContractSet | settlement.VestingContractSet,
    kind: str,
    seller: str,
    buyer: str,
    price: object,
) -> Iterator[Row]:
    for number, mwh in enumerate(fact.mwh, 1):
        cells = number, kind, fact.contract, seller, buyer, mwh, price
        yield tables.CONTRACTS, fact.trading_date, cells


def _instruction_rows(fact: pso.DispatchInstructed) -> Iterator[Row]:
    if fact.withdrawn:
        yield _period_row(tables.INSTRUCTIONS, fact.period, fact.facility, None, None)
    instructed = {
        "energy": fact.energy_mw,
        "regulation": fact.regulation_mw,
        "curtailment": fact.curtailed_mw,
        **{service_name("reserve", name): mw for name, mw in fact.reserve_mw.items()},
    }
    for service, mw in instructed.items():
        if mw is not None:
            yield _period_row(tables.INSTRUCTIONS, fact.period, fact.facility, service, mw)


def _period_row(table: Table, period: Period, *cells: Any) -> Row:
    return table, period.trading_date, (period.number, *cells)


def _span(first: Period, last: Period | None) -> Cells:
    return (first.number, last.trading_date, last.number) if last else (first.number, None, None)


def _join_reasons(reasons: Iterable[out.Reason]) -> str:
    return "; ".join(map(str, reasons))


def schedule_rows(scheduled: Scheduled) -> Iterator[tuple[Table, list[Cells]]]:
    """Yield each table's rows for one period of a run, without the period, run id and kind."""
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
    """Return a row if the solve has notes, or if its loss correction halted.

    D.22.5.1: a halt in the counterfactual solve counts too, because the LCP depends on that solve.
    """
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
    """Return each load's withdrawal in MW, which is its declared total if it has no valid bid."""
    unbid = {each.id: each.total_load_mw for each in case.loads if each.total_load_mw}
    return list((unbid | result.reference_withdrawal_mw).items())


def _storage(result: Result, case: Case | None) -> Iterator[Cells]:
    """Yield each storage facility's schedule and state of charge.

    A forecast is stored without its case, so its starting state and capacity are null.
    """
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
        # The engine gives a DC line's flow at its sending end, but this table has mid-line flows.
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
