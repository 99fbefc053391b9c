"""Finds the market's outputs in its journal, and keeps running totals of its runs.

These queries use the journal's indices and not the warehouse, so their answers are always current.
The totals serve the operator's pages and Prometheus.
"""

from array import array
from collections import OrderedDict
from collections.abc import Callable, Container, Iterator, Sequence
from threading import Lock
from typing import Any, TypeVar, get_args

import msgspec
from msgspec import Struct
from prometheus_client import Histogram

from openswem.market.events.envelope import Event, EventBody
from openswem.market.outputs import (
    BidInvalidated,
    BidReinstated,
    CapabilityDecided,
    Output,
    PricesSet,
    Receipt,
    RunEnded,
    RunKind,
    Scenario,
    Scheduled,
    ScheduleKind,
)
from openswem.market.periods import PERIODS_PER_DAY, DaySpan, Period
from openswem.market.records import Tagged
from openswem.streams.journal.database import placeholders
from openswem.streams.journal.entries import OUTPUT_JSON, OutputRow
from openswem.streams.journal.journal_reader import Journal
from swem.console.http.responses import Row, Rows

Body = TypeVar("Body", bound=Tagged)
MAX_LISTINGS = 500
# No entry has this many outputs, so an entry's position and an output's number fit in one integer
# key.
_SPAN = 2**24


def body_field(path: str, table: str = "outputs") -> str:
    """Return SQL for a field of an output's body. The path must never come from a caller."""
    return f"json_extract(CAST({table}.json AS TEXT), '$.body.{path}')"


def schedule_field(path: str) -> str:
    """Return SQL for a field of a `Scheduled` output, which is stored compressed."""
    return f"json_extract(CAST({OUTPUT_JSON} AS TEXT), '$.body.{path}')"


def outputs_for_days(
    journal: Journal, kind: type[Body], days: DaySpan, by_facility: bool = False
) -> list[Body]:
    """Return the outputs about the periods of some days, by period and then the oldest first.

    The facilities' MEPs are included only with `by_facility`, as a year has millions of them.
    """
    slim = "json_replace(CAST(json AS TEXT), '$.body.prices.mep', json_object())"
    where = "period BETWEEN ? AND ? AND +type = ? ORDER BY period, position, number"
    outputs = _select(
        journal, where, *_indices(days), kind.type_name(), json=OUTPUT_JSON if by_facility else slim
    )
    return [each.body for each in outputs if isinstance(each.body, kind)]


class Listings:
    """Lists the outputs that meet a condition. Matches are cached, so each is searched for once."""

    def __init__(self, journal: Journal) -> None:
        self._journal, self._lock = journal, Lock()
        self._found: OrderedDict[object, tuple[int, array[int]]] = OrderedDict()

    def newest_first(
        self,
        kind: type[Body],
        row: Callable[[Output, Body], Row],
        condition: str = "true",
        values: Sequence[object] = (),
    ) -> Rows[Row]:
        """Return the outputs of a kind that meet an SQL condition, each made into a row by
        `row`.
        """
        keys = self._keys(kind, condition, tuple(values))
        total = len(keys)

        def fetch(offset: int, limit: int) -> list[Row]:
            page = keys[max(total - offset - limit, 0) : max(total - offset, 0)]
            listed = f"SELECT value / {_SPAN}, value % {_SPAN} FROM json_each(?)"
            where = f"(position, number) IN ({listed}) ORDER BY position DESC, number DESC"
            outputs = _select(self._journal, where, str(page.tolist()))
            return [row(each, each.body) for each in outputs if isinstance(each.body, kind)]

        return Rows(total, fetch)

    def accepted_events(self, event_type: str) -> Iterator[EventBody]:
        """Yield the body of each event of a type that the market accepted, the oldest first."""
        condition = f"{body_field('event_type')} = ? AND {body_field('accepted')}"
        for key in self._keys(Receipt, condition, (event_type,)).tolist():
            for entry in self._journal.entries(key // _SPAN - 1, key // _SPAN):
                yield msgspec.json.decode(entry.payload, type=Event).body

    def _keys(self, kind: type[Tagged], condition: str, values: tuple[object, ...]) -> "array[int]":
        query = f"""
            SELECT position * {_SPAN} + number FROM outputs
            WHERE type = ? AND position > ? AND position <= ? AND {condition}
            ORDER BY position, number
        """
        with self._lock:
            name, end = (kind, condition, values), self._journal.position
            through, keys = self._found.pop(name, (0, array("q")))
            rows = self._journal.database.rows(query, kind.type_name(), through, end, *values)
            keys.extend(key for (key,) in rows)
            self._found[name] = end, keys
            if len(self._found) > MAX_LISTINGS:
                self._found.popitem(last=False)
            return keys


def oldest_first(
    journal: Journal,
    kind: type[Body],
    condition: str = "true",
    values: Sequence[object] = (),
    offset: int = 0,
    limit: int = -1,
) -> list[Body]:
    """Return the bodies of the outputs of a kind that meet an SQL condition."""
    where = f"type = ? AND {condition} ORDER BY position, number LIMIT ? OFFSET ?"
    outputs = _select(journal, where, kind.type_name(), *values, limit, offset)
    return [each.body for each in outputs if isinstance(each.body, kind)]


def last_position(journal: Journal, kind: type[Tagged]) -> int | None:
    """Return the journal position of the latest output of a kind, if there is one."""
    query = "SELECT max(position) FROM outputs WHERE type = ?"
    position: int | None = journal.database.value(query, kind.type_name())
    return position


def last_decision(journal: Journal) -> int:
    """Return the last position with an output other than a receipt. Most entries have none."""
    query = "SELECT position FROM outputs WHERE +type <> ? ORDER BY position DESC LIMIT 1"
    return int(journal.database.value(query, Receipt.type_name()) or 0)


def latest_priced(journal: Journal) -> Period | None:
    """Return the latest period that has prices, if any has."""
    query = "SELECT period FROM outputs WHERE period IS NOT NULL AND +type = ? ORDER BY period DESC"
    index = journal.database.value(f"{query} LIMIT 1", PricesSet.type_name())
    return None if index is None else Period.at(index)


def latest_schedules(
    journal: Journal,
    days: DaySpan,
    kinds: Sequence[RunKind],
    scenario: Scenario = "normal",
    but: Container[Period] = (),
) -> Iterator[tuple[Output, Scheduled]]:
    """Yield the latest schedule of each period that is not in `but`.

    Only runs that have ended count, since a run is released as a whole (7.7).
    """
    query = f"""
        SELECT period, max(position) FROM outputs
        WHERE period BETWEEN ? AND ? AND +type = ? AND EXISTS (
            SELECT 1 FROM outputs AS ended INDEXED BY outputs_by_run
            WHERE ended.run = outputs.run AND ended.type = ?
            AND {body_field("run.kind", "ended")} IN ({placeholders(kinds)})
            AND coalesce({body_field("run.scenario", "ended")}, 'normal') = ?
        ) GROUP BY period ORDER BY period
    """
    types = Scheduled.type_name(), RunEnded.type_name()
    for index, position in journal.database.rows(query, *_indices(days), *types, *kinds, scenario):
        if Period.at(index) in but:
            continue
        for output in journal.outputs(position - 1, [Scheduled], until=position):
            if isinstance(output.body, Scheduled):
                yield output, output.body


def query_run(journal: Journal, kind: type[Tagged], run: str, columns: str) -> list[Any]:
    """Select SQL columns over one run's outputs, which avoids decoding a week of results."""
    query = f"SELECT {columns} FROM outputs INDEXED BY outputs_by_run WHERE run = ? AND type = ?"
    return journal.database.rows(query, run, kind.type_name())


def _indices(days: DaySpan) -> tuple[int, int]:
    return Period(days[0], 1).index, Period(days[1], PERIODS_PER_DAY).index


def _select(
    journal: Journal, where: str, *values: object, json: str = OUTPUT_JSON
) -> Iterator[Output]:
    columns = f"position, number, type, period, run, CAST({json} AS BLOB)"
    rows = journal.database.rows(f"SELECT {columns} FROM outputs WHERE {where}", *values)
    return (OutputRow(*row).decode() for row in rows)


RUN_KINDS: tuple[RunKind, ...] = (*get_args(ScheduleKind), "rerun")
_NEWS = Receipt, BidInvalidated, BidReinstated, CapabilityDecided
SOLVE_BUCKETS_S = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300)


class RunTotals(Struct):
    kind: str
    runs: int = 0
    late: int = 0
    failed: int = 0  # in whole or in part
    missed: int = 0  # late or failed


class RunTally:
    """Counts the market's runs, and notes when each party was last sent a receipt or a notice.

    The totals cover the whole journal, so they outlast a restart. Solve times do not.
    """

    def __init__(self, journal: Journal) -> None:
        self.totals = {kind: RunTotals(kind) for kind in RUN_KINDS}
        self.solve_seconds = Histogram(
            "swem_solve_seconds",
            "Time to clear one period, since the server started.",
            ["kind"],
            buckets=SOLVE_BUCKETS_S,
            registry=None,
        )
        for kind in RUN_KINDS:
            self.solve_seconds.labels(kind)
        # By role and participant, the last position with an output that concerned them alone.
        self.last_news: dict[tuple[str, str | None], int] = {}
        self._journal = journal
        self._position: int | None = None

    def catch_up(self) -> None:
        """Count the outputs that have been added since the last call."""
        end = self._journal.position
        types = (RunEnded,) if self._position is None else (RunEnded, Scheduled, *_NEWS)
        for output in self._journal.outputs(self._position or 0, types, until=end):
            body = output.body
            if isinstance(body, RunEnded):
                totals, failed = self.totals[body.run.kind], body.status != "complete"
                totals.runs += 1
                totals.late += body.late
                totals.failed += failed
                totals.missed += body.late or failed
            elif isinstance(body, Scheduled):
                self.solve_seconds.labels(body.run.kind).observe(body.solve_seconds)
            else:
                self.last_news[self._audience(output)] = output.position
        self._position = end

    def _audience(self, output: Output) -> tuple[str, str | None]:
        """Return the role and the participant that a private output is for."""
        if not isinstance(output.body, Receipt):
            return "participant", getattr(output.body, "participant", None)
        query = "SELECT channel FROM entries WHERE position = ?"
        channel = self._journal.database.value(query, output.position)
        return (
            ("participant", output.body.sender)
            if channel in ("offers", "bids")
            else (channel, None)
        )
