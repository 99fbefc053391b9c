"""A data directory's warehouse, from Python."""

import dataclasses
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from openswem.faults import BadInput, CannotProceed
from openswem.market.periods import PERIODS_PER_DAY
from openswem.streams.drivers import read_latest, seal_if_needed
from openswem.streams.journal.journal_reader import Journal, has_market
from openswem.warehouse import export as exporting
from openswem.warehouse.database import refresh_database
from openswem.warehouse.loading import load
from openswem.warehouse.settlement.documents import (
    Statement,
    StatementRange,
    StatementSet,
    statement_range,
)
from openswem.warehouse.settlement.facts import Facts
from openswem.warehouse.settlement.inputs import describe_periods
from openswem.warehouse.settlement.settling import settle_all
from openswem.warehouse.sql import query, query_rows
from openswem.warehouse.store import Store
from swem.operating import Folder, Progress
from swem.operating.data_directory import read_caveat
from swem.operating.dates import DayLike, as_day

NO_LOAD_HINT = " (if it has no load, send no_load_declared)"


def sql(text: str, data: Folder = "swem-data", parameters: Sequence[object] = ()) -> pl.DataFrame:
    """Runs one read-only SQL statement. `?` in it stands for each of `parameters` in turn."""
    return query(_current_warehouse(data), text, parameters)


def sql_rows(text: str, data: Folder = "swem-data") -> tuple[list[str], list[tuple[Any, ...]]]:
    """The same as plain values, under column names that are all different."""
    names, rows = query_rows(_current_warehouse(data), text)
    columns: list[str] = []
    for name in names:
        while name in columns:
            name += "_"
        columns.append(name)
    return columns, rows


def settle_due(data: Folder, progress: Progress | None = None, *, database: bool = True) -> Facts:
    """Loads the journal and issues every statement that is due, without Dagster.

    It writes no statement or publication files: `settle` does. `progress` counts thousandths.
    With `database` false it does not write `warehouse.duckdb`, which saves about 30 ms.
    """

    def stage(first: int, last: int) -> Progress | None:
        if progress is None:
            return None
        return lambda done, total: progress(first + (last - first) * done // total, 1_000)

    seal_if_needed(Path(data))
    facts = Facts(load_warehouse(data, stage(0, 500), database=database))
    settle_all(facts, stage(500, 1_000))
    return facts


def settle_journal(journal: Journal) -> Facts:
    """The same for a journal that is open already, with nothing cleared first."""
    load(store := Store(journal.data), journal)
    settle_all(facts := Facts(store))
    return facts


def settles_locally() -> bool:
    """Whether the clock and the console issue statements, or leave that to Dagster."""
    choice = os.environ.get("SWEM_SETTLED_BY") or "any"
    if choice.lower() not in ("any", "dagster"):
        raise BadInput(f"SWEM_SETTLED_BY must be any or dagster, got {choice!r}")
    return choice.lower() == "any"


def catch_up_warehouse(journal: Journal) -> Facts:
    """Loads a running market's warehouse, and settles what is due unless Dagster alone may."""
    load(store := Store(journal.data), journal)
    refresh_database(store)
    facts = Facts(store)
    if settles_locally():
        settle_all(facts)
    return facts


def settle(
    data: Folder = "swem-data",
    days: Iterable[DayLike] | DayLike | None = None,
    *,
    progress: Progress | None = None,
) -> pl.DataFrame:
    """Loads, settles and publishes what is due, through Dagster. Returns the latest statements.

    A day with missing or implausible readings is listed in the `statement_blockers` view.
    """
    from openswem.pipelines.in_process import run_pipelines  # Dagster is slow to import

    listed = [days] if isinstance(days, date | str) else days
    chosen = None if listed is None else {as_day(each, "days") for each in listed}
    run_pipelines(Path(data), chosen, progress)
    latest = "version = max(version) OVER (PARTITION BY trading_date)"
    return sql(f"FROM statements QUALIFY {latest} ORDER BY trading_date", data)


def statement(
    account: str, day: DayLike, data: Folder = "swem-data", *, version: int | None = None
) -> Statement:
    """One account's statement; by default, the latest version."""
    found = StatementSet(Facts(Store(_current_warehouse(data))), as_day(day), version).of(account)
    notes = " ".join(filter(None, (read_caveat(data), found.notes)))
    return dataclasses.replace(found, notes=notes or None)


def statements(
    account: str,
    day: DayLike,
    to_day: DayLike,
    data: Folder = "swem-data",
    *,
    version: int | None = None,
) -> StatementRange:
    """One account's statements over a range of days; by default, each day's latest version."""
    days = as_day(day), as_day(to_day, "to_day")
    return statement_range(Facts(Store(_current_warehouse(data))), account, *days, version)


def export(
    file: Folder, data: Folder = "swem-data", *, views: Sequence[str] = (), replace: bool = False
) -> dict[str, int]:
    """Writes every view, or those named, as .duckdb, .parquet, .zip or .xlsx. Returns the rows."""
    names = [views] if isinstance(views, str) else views
    return exporting.export(_current_warehouse(data), Path(file), names, replace=replace)


def blocked_days(data: Folder, days: Iterable[date] | None = None) -> list[str]:
    """What blocks each day, with a line for each subject and problem."""
    blockers = sql("FROM statement_blockers", data)
    if days:
        blockers = blockers.filter(pl.col("trading_date").is_in(list(days)))
    # Problems that differ only in their figures are told once, by the first.
    alike = pl.col("problem").str.replace_all(r"-?\d[\d,.]*", "").alias("alike")
    grouped = blockers.sort("trading_date", "subject", "period").group_by(
        "trading_date", "subject", alike, maintain_order=True
    )
    problem = pl.col("problem")
    found = grouped.agg(problem.first(), "period", differ=problem.n_unique() > 1).drop("alike")
    return [_describe_blocker(*row) for row in found.rows()]


def _describe_blocker(
    day: date, subject: str, problem: str, periods: list[int], differ: bool
) -> str:
    is_all_day = len(periods) == PERIODS_PER_DAY
    when = "all day" if is_all_day else f"in {describe_periods(periods[differ:])}"
    if differ:
        when = f"in period {periods[0]}, and likewise {when}"
    hint = NO_LOAD_HINT if is_all_day and problem == "no withdrawal reading" else ""
    return f"{day} is blocked: {subject}: {problem}, {when}{hint}"


def load_warehouse(
    data: Folder, progress: Progress | None = None, *, database: bool = True
) -> Store:
    """The warehouse, with all of the journal in it."""
    with read_latest(Path(data)) as journal:
        store = Store(Path(data))
        load(store, journal, progress=progress)
    if database:
        refresh_database(store)
    return store


def _current_warehouse(data: Folder) -> Path:
    folder = Path(data)
    if has_market(folder) and not (folder / "warehouse").is_dir():
        load_warehouse(folder)
    elif has_market(folder):
        # What is loaded can still be read if another process is loading, or the disk is read-only.
        with suppress(CannotProceed, OSError), read_latest(folder) as journal:
            load(Store(folder), journal, wait=False)
    if not any((folder / name).is_dir() for name in ("warehouse", "emc")):
        raise BadInput(
            f"{folder} holds no warehouse: run `swem demo` or `swem import`, or name another "
            "with --data"
        )
    refresh_database(Store(folder))
    return folder
