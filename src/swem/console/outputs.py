"""Finds the market's outputs in the journal, by its indices, so that every answer is current."""

from collections.abc import Callable, Container, Iterator, Sequence
from typing import Any, TypeVar

from openswem.market.outputs import Output, PricesSet, RunEnded, RunKind, Scenario, Scheduled
from openswem.market.periods import PERIODS_PER_DAY, DaySpan, Period
from openswem.market.records import Tagged
from openswem.streams.database import marks
from openswem.streams.journal import Journal
from openswem.streams.rows import OUTPUT_JSON, OutputRow
from swem.console.http.paging import Row, Rows

Body = TypeVar("Body", bound=Tagged)


def field(path: str, table: str = "outputs") -> str:
    """SQL for a field of an output's body. The path is ours, never a caller's."""
    return f"json_extract(CAST({table}.json AS TEXT), '$.body.{path}')"


def schedule_field(path: str) -> str:
    """The same of a `Scheduled`, which is stored packed."""
    return f"json_extract(CAST({OUTPUT_JSON} AS TEXT), '$.body.{path}')"


def about_days(
    journal: Journal, kind: type[Body], days: DaySpan, by_facility: bool = False
) -> list[Body]:
    """The outputs about the periods of some days, by period and then oldest first.

    Prices come without each facility's unless asked, as over a year those would be millions.
    """
    slim = "json_replace(CAST(json AS TEXT), '$.body.prices.mep', json_object())"
    where = "period BETWEEN ? AND ? AND +type = ? ORDER BY period, position, number"
    outputs = _select(
        journal, where, *_indices(days), kind.type_name(), json=OUTPUT_JSON if by_facility else slim
    )
    return [each.body for each in outputs if isinstance(each.body, kind)]


def newest_first(
    journal: Journal,
    kind: type[Body],
    row: Callable[[Output, Body], Row],
    condition: str = "true",
    values: Sequence[object] = (),
) -> Rows[Row]:
    where, given = f"type = ? AND {condition}", (kind.type_name(), *values)

    def fetch(offset: int, limit: int) -> list[Row]:
        order = "ORDER BY position DESC, number DESC LIMIT ? OFFSET ?"
        outputs = _select(journal, f"{where} {order}", *given, limit, offset)
        return [row(each, each.body) for each in outputs if isinstance(each.body, kind)]

    return Rows(
        journal.database.value(f"SELECT count(*) FROM outputs WHERE {where}", *given), fetch
    )


def oldest_first(
    journal: Journal,
    kind: type[Body],
    condition: str = "true",
    values: Sequence[object] = (),
    offset: int = 0,
    limit: int = -1,
) -> list[Body]:
    where = f"type = ? AND {condition} ORDER BY position, number LIMIT ? OFFSET ?"
    outputs = _select(journal, where, kind.type_name(), *values, limit, offset)
    return [each.body for each in outputs if isinstance(each.body, kind)]


def last_position(journal: Journal, kind: type[Tagged]) -> int | None:
    query = "SELECT max(position) FROM outputs WHERE type = ?"
    position: int | None = journal.database.value(query, kind.type_name())
    return position


def latest_priced(journal: Journal) -> Period | None:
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
    """Each period's latest schedule. A run is released as a whole, once it has ended (7.7)."""
    query = f"""
        SELECT period, max(position) FROM outputs
        WHERE period BETWEEN ? AND ? AND +type = ? AND EXISTS (
            SELECT 1 FROM outputs AS ended INDEXED BY outputs_by_run
            WHERE ended.run = outputs.run AND ended.type = ?
            AND {field("run.kind", "ended")} IN ({marks(kinds)})
            AND coalesce({field("run.scenario", "ended")}, 'normal') = ?
        ) GROUP BY period ORDER BY period
    """
    types = Scheduled.type_name(), RunEnded.type_name()
    for index, position in journal.database.rows(query, *_indices(days), *types, *kinds, scenario):
        if Period.at(index) in but:
            continue
        for output in journal.outputs(position - 1, [Scheduled], until=position):
            if isinstance(output.body, Scheduled):
                yield output, output.body


def of_run(journal: Journal, kind: type[Tagged], run: str, columns: str) -> list[Any]:
    """Some SQL over one run's outputs, which spares decoding a week of results."""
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
