"""Each of the fold's outputs, as rows of the stored tables."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, timedelta
from itertools import groupby
from operator import itemgetter
from typing import Any

import msgspec

from openswem.market import outputs as out
from openswem.market.events import Fact, fleet, pso, settlement
from openswem.market.events.offers import service_name
from openswem.market.periods import SINGAPORE, Period
from openswem.market.records import FIRST_DAY
from openswem.warehouse import tables
from openswem.warehouse.loading.schedule_rows import Cells, schedule_rows
from openswem.warehouse.tables import Table

Row = tuple[Table, date, Cells]  # the cells that follow the date and the position
Rows = tuple[Table, date, Cells, Sequence[Cells]]  # the cells that all share, then each one's rest
# A measurement tells how a period ended if it is this near to that end.
MEASURED_BEFORE_END, MEASURED_AFTER_END = timedelta(minutes=10), timedelta(minutes=1)


def local_time(moment: datetime | None) -> datetime | None:
    return moment and moment.astimezone(SINGAPORE).replace(tzinfo=None)


def rows_of(output: out.Output) -> Iterator[Rows]:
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
            verdict = body.accepted, _joined(body.reasons), _joined(body.notes)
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
            yield _about(tables.PRICE_STATUSES, body.period, body.status, body.reason)
        case out.PriceCapAssessed():
            levels = body.moving_average, body.threshold
            yield _about(tables.PRICE_CAP, body.period, *levels, body.tpc_active)
        case out.Advisory():
            cells = body.id, body.kind, *_span(body.first, body.last), body.reserve_class
            yield tables.ADVISORIES, body.first.trading_date, (*cells, body.text, at)
        case out.AdvisoryWithdrawn():
            yield tables.WITHDRAWALS, today, (body.id, at)
        case out.GateClosureReported():
            yield _about(
                tables.GATE_CLOSURE,
                body.period,
                *(body.participant, body.facility, body.service, body.event_id, at),
                *(body.minutes_before, float(body.previous_mw), float(body.offered_mw)),
                *(body.prices_kept, _joined(body.exceptions)),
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
                yield _about(tables.LINE_FLOW_REQUESTS, body.period, line, at)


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
            yield _about(table, fact.period, fact.facility, fact.service)
        case pso.OutputMeasured() | pso.LoadForecastIssued() | pso.AvailabilityDeclared():
            pass  # frequent, and each schedule shows what it used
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
        yield _about(tables.INSTRUCTIONS, fact.period, fact.facility, None, None)
    instructed = {
        "energy": fact.energy_mw,
        "regulation": fact.regulation_mw,
        "curtailment": fact.curtailed_mw,
        **{service_name("reserve", name): mw for name, mw in fact.reserve_mw.items()},
    }
    for service, mw in instructed.items():
        if mw is not None:
            yield _about(tables.INSTRUCTIONS, fact.period, fact.facility, service, mw)


def _about(table: Table, period: Period, *cells: Any) -> Row:
    return table, period.trading_date, (period.number, *cells)


def _span(first: Period, last: Period | None) -> Cells:
    return (first.number, last.trading_date, last.number) if last else (first.number, None, None)


def _joined(reasons: Iterable[out.Reason]) -> str:
    return "; ".join(map(str, reasons))
