"""The routes of the operator's records: runs, the gate-closure report and the journal."""

from datetime import date, datetime
from decimal import Decimal
from functools import partial
from typing import Annotated

from fastapi import Path, Query
from msgspec import Struct

from openswem.market.events.base import Channel
from openswem.market.outputs import (
    GateClosureReported,
    Output,
    RunEnded,
    RunKind,
    RunStarted,
    Scheduled,
)
from openswem.market.periods import SINGAPORE
from openswem.streams.journal.entries import PAYLOAD
from openswem.streams.journal.journal_reader import Journal
from swem.console.http.access import OPERATOR, Refusal
from swem.console.http.responses import Rows
from swem.console.http.routing import Routes
from swem.console.reading.journal_queries import RunTotals, body_field, query_run, schedule_field
from swem.console.reading.served_market import Served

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

    of_kind = f"coalesce({body_field('run.kind')} = ?, true)"
    return served.listings.newest_first(
        RunStarted, partial(_run_row, served.journal), of_kind, [kind]
    )


@routes.get("/run-totals", OPERATOR)
def run_totals(served: Served) -> Rows[RunTotals]:
    """How many runs of each kind have ended, and how many were late or failed"""
    return Rows.of(served.tally.totals.values())


@routes.get("/gate-closure", OPERATOR)
def gate_closure(served: Served) -> Rows[GateClosureRow]:
    """Offers and bids changed after gate closure, with the exceptions that may apply (10.4.3)"""
    return served.listings.newest_first(GateClosureReported, _gate_closure_row)


def _run_row(journal: Journal, output: Output, started: RunStarted) -> RunRow:
    run = started.run
    totals = f"count(*), total({schedule_field('solve_seconds')}), max({schedule_field('solver')})"
    ((periods, solve_seconds, solver),) = query_run(journal, Scheduled, run.id, totals)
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


# A payload is stored as it arrived, so it is searched only if it is valid JSON.
_LABELS = ", ".join(
    f"iif(json_valid(text), CAST(substr(json_extract(text, '$.{path}'), 1, 200) AS BLOB), NULL)"
    for path in ("body.type", "sender", "id")
)
_LISTING = f"""
    WITH page AS MATERIALIZED (
        SELECT position, market_time, channel, principal, CAST({PAYLOAD} AS TEXT) AS text,
            coalesce(oversized_bytes, length({PAYLOAD})) AS bytes
        FROM entries WHERE position IN (
            SELECT position FROM entries WHERE {{chosen}} ORDER BY position DESC LIMIT ? OFFSET ?
        )
    )
    SELECT position, market_time, channel, principal, bytes, {_LABELS}
    FROM page ORDER BY position DESC
"""


class EntryRow(Struct):
    position: int
    market_time: datetime | None
    channel: str
    principal: str | None
    bytes: int
    event_type: str | None
    sender: str | None
    event_id: str | None


class EntryDetail(Struct):
    position: int
    channel: str
    principal: str | None
    hash: str
    payload: str


@routes.get("/journal", OPERATOR)
def journal(
    served: Served,
    channel: Annotated[Channel | None, Query(description="Only entries of this channel.")] = None,
) -> Rows[EntryRow]:
    """The journal's entries, the latest first"""
    database = served.journal.database
    chosen = "channel = ?" if channel else "? IS NULL"

    def fetch(offset: int, limit: int) -> list[EntryRow]:
        rows = database.rows(_LISTING.format(chosen=chosen), channel, limit, offset)
        return [
            EntryRow(
                position,
                time and datetime.fromtimestamp(time, SINGAPORE),
                by,
                principal,
                size,
                *(label and label.decode(errors="replace") for label in labels),
            )
            for position, time, by, principal, size, *labels in rows
        ]

    return Rows(database.value(f"SELECT count(*) FROM entries WHERE {chosen}", channel), fetch)


@routes.get("/journal/{position}", OPERATOR)
def journal_entry(
    served: Served, position: Annotated[int, Path(ge=1, le=10**15, description="It counts from 1.")]
) -> EntryDetail:
    """One entry, with its payload as text"""
    for link in served.journal.links(position - 1, position):
        entry, payload = link.entry, link.entry.payload.decode(errors="replace")
        return EntryDetail(position, entry.channel, entry.principal, link.hash, payload)
    raise Refusal(404, f"the journal has no entry {position}")
