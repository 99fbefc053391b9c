"""The operator's records: runs with their timings, and the gate-closure report."""

from datetime import date, datetime
from decimal import Decimal
from functools import partial
from typing import Annotated

from fastapi import Query
from msgspec import Struct

from openswem.market.outputs import (
    GateClosureReported,
    Output,
    RunEnded,
    RunKind,
    RunStarted,
    Scheduled,
)
from openswem.streams.journal import Journal
from swem.console.http.callers import OPERATOR
from swem.console.http.paging import Rows
from swem.console.http.routes import Routes
from swem.console.reading.market import Served
from swem.console.reading.outputs import field, of_run, schedule_field
from swem.console.reading.tally import RunTotals

routes = Routes("The operator")


class RunRow(Struct):
    run: str
    kind: str
    scenario: str
    first_date: date
    first_period: int
    periods: int
    started_at: datetime | None
    status: str
    late: bool
    reason: str
    solve_seconds: float
    solver: str | None


class GateClosureRow(Struct):
    trading_date: date
    period: int
    participant: str
    facility: str
    service: str
    received_at: datetime | None
    minutes_before: int
    previous_mw: Decimal
    offered_mw: Decimal
    prices_kept: bool
    exceptions: list[str]
    event_id: str


@routes.get("/runs", OPERATOR)
def runs(
    served: Served,
    kind: Annotated[RunKind | None, Query(description="Only runs of this kind.")] = None,
) -> Rows[RunRow]:
    """Runs and their timings, the latest first

    `periods` counts those cleared so far, and `solve_seconds` is the solver's time for them.
    """

    of_kind = f"coalesce({field('run.kind')} = ?, true)"
    return served.listings.newest_first(
        RunStarted, partial(_run_row, served.journal), of_kind, [kind]
    )


@routes.get("/run-totals", OPERATOR)
def run_totals(served: Served) -> Rows[RunTotals]:
    """How many runs of each kind have ended, and how many were late or failed"""
    return Rows.of(served.tally.totals.values())


@routes.get("/gate-closure", OPERATOR)
def gate_closure(served: Served) -> Rows[GateClosureRow]:
    """Offers and bids changed inside the gate, with the exceptions that may apply (10.4.3)"""
    return served.listings.newest_first(GateClosureReported, _gate_closure_row)


def _run_row(journal: Journal, output: Output, started: RunStarted) -> RunRow:
    run = started.run
    totals = f"count(*), total({schedule_field('solve_seconds')}), max({schedule_field('solver')})"
    ((periods, solve_seconds, solver),) = of_run(journal, Scheduled, run.id, totals)
    ended = next(iter(journal.find(RunEnded, run=run.id)), None)
    return RunRow(
        run=run.id,
        kind=run.kind,
        scenario=run.scenario,
        first_date=run.first.trading_date,
        first_period=run.first.number,
        periods=periods,
        started_at=output.at,
        status=ended.status if ended else "running",
        late=ended.late if ended else False,
        reason=ended.reason if ended else "",
        solve_seconds=round(solve_seconds, 3),
        solver=solver,
    )


def _gate_closure_row(output: Output, report: GateClosureReported) -> GateClosureRow:
    return GateClosureRow(
        trading_date=report.period.trading_date,
        period=report.period.number,
        participant=report.participant,
        facility=report.facility,
        service=report.service,
        received_at=output.stamp,
        minutes_before=report.minutes_before,
        previous_mw=report.previous_mw,
        offered_mw=report.offered_mw,
        prices_kept=report.prices_kept,
        exceptions=[str(reason) for reason in report.exceptions],
        event_id=report.event_id,
    )
