"""Query, settle and export a data directory's warehouse from Python.

The public functions first load the journal's new entries into the warehouse. Those that only read
use what is already loaded if they cannot, as when another process is loading. `settle` runs the
Dagster jobs, while `settle_due` issues the same statements without Dagster.
"""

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
    """Run one read-only SQL statement on the warehouse's views.

    Parameters
    ----------
    text
        The statement, in DuckDB's dialect. `SHOW TABLES` lists the views.
    data
        The market's data directory.
    parameters
        A value for each `?` in the statement, in order.

    Returns
    -------
    polars.DataFrame
        The statement's result.

    Raises
    ------
    BadInput
        If the statement is invalid or is not read-only, or the directory has no warehouse.

    Examples
    --------
    >>> _ = swem.simulate("examples/markets/two-units", "small")
    >>> swem.sql("SELECT usep FROM prices WHERE period = ?", "small", [2]).item()
    Decimal('50.00')
    """
    return query(_current_warehouse(data), text, parameters)


def sql_rows(text: str, data: Folder = "swem-data") -> tuple[list[str], list[tuple[Any, ...]]]:
    """Run a statement like `sql`, and return unique column names and rows of Python values."""
    names, rows = query_rows(_current_warehouse(data), text)
    columns: list[str] = []
    for name in names:
        while name in columns:
            name += "_"
        columns.append(name)
    return columns, rows


def settle_due(data: Folder, progress: Progress | None = None, *, database: bool = True) -> Facts:
    """Load the journal and issue every statement that is due, without Dagster.

    The statements go into the warehouse. Only `settle` also writes statement and publication files.

    Parameters
    ----------
    data
        The market's data directory.
    progress
        A function that is called with the steps done and their total, which is always 1,000.
    database
        Whether to update `warehouse.duckdb`. Skipping that saves about 30 ms.

    Returns
    -------
    Facts
        The settlement code's internal view of the warehouse. To read the results, use `swem.sql` or
        `swem.statement` instead.

    Raises
    ------
    BadInput
        If the directory holds no market.

    Examples
    --------
    >>> _ = swem.simulate("examples/markets/two-units", "small")
    >>> _ = swem.settle_due("small")
    >>> swem.sql("SELECT kind FROM statements ORDER BY version", "small")["kind"].to_list()
    ['preliminary', 'final']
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
    """Load and settle an open journal, without first sealing an earlier release's results."""
    load(store := Store(journal.data), journal)
    settle_all(facts := Facts(store))
    return facts


def settles_locally() -> bool:
    """Return whether the clock and the console may issue statements, or only Dagster may."""
    choice = os.environ.get("SWEM_SETTLED_BY") or "any"
    if choice.lower() not in ("any", "dagster"):
        raise BadInput(f"SWEM_SETTLED_BY must be any or dagster, got {choice!r}")
    return choice.lower() == "any"


def catch_up_warehouse(journal: Journal) -> Facts:
    """Load a running market's warehouse, and settle what is due unless only Dagster may."""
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
    """Load, settle and publish the days that are due, by running the Dagster jobs.

    A day with missing or implausible readings is not settled, and is not an error. The
    `statement_blockers` view lists the reasons.

    Parameters
    ----------
    data
        The market's data directory.
    days
        One trading day or several, to run whether or not they are due. The default is every day
        that has new data or something due.
    progress
        A function that is called with the number of Dagster runs done, and their total.

    Returns
    -------
    polars.DataFrame
        The latest statement of every day, not only of `days`, as in the `statements` view. The
        columns are `trading_date`, `version`, `kind`, `issued_at`, `position`, `reason`,
        `metered_as_scheduled` and `notes`.

    Raises
    ------
    BadInput
        If the directory holds no market, or the market has no schedules for one of `days`.
    CannotProceed
        If a Dagster run fails.

    Examples
    --------
    >>> _ = swem.simulate("examples/markets/two-units", "small")
    >>> swem.settle("small").select("version", "kind").rows()
    [(2, 'final')]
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
    """Return one account's settlement statement for a trading day.

    Parameters
    ----------
    account
        The settlement account.
    day
        The trading day, as a date or as text.
    data
        The market's data directory.
    version
        The statement's version, from 1. The default is the latest.

    Returns
    -------
    Statement
        The statement, with its lines and its total.

    Raises
    ------
    BadInput
        If there is no such account, or the day has no such statement.

    Examples
    --------
    TEAK sells 40 MWh at $20/MWh, and then 100 MWh at $50/MWh.

    >>> _ = swem.simulate("examples/markets/two-units", "small")
    >>> swem.statement("TEAK", "2026-03-02", "small").total
    Decimal('5800.00')
    """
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
    """Return one account's settlement statements for a range of trading days.

    Parameters
    ----------
    account
        The settlement account.
    day
        The first trading day, as a date or as text.
    to_day
        The last trading day, which is included.
    data
        The market's data directory.
    version
        The version to use for every day. The default is each day's latest.

    Returns
    -------
    StatementRange
        The lines and totals of all those days.

    Raises
    ------
    BadInput
        If there is no such account, the range is invalid or has no statement, or a day lacks the
        version.

    Examples
    --------
    >>> _ = swem.simulate("examples/markets/two-units", "small")
    >>> swem.statements("TEAK", "2026-03-02", "2026-03-02", "small").total
    Decimal('5800.00')
    """
    days = as_day(day), as_day(to_day, "to_day")
    return statement_range(Facts(Store(_current_warehouse(data))), account, *days, version)


def export(
    file: Folder, data: Folder = "swem-data", *, views: Sequence[str] = (), replace: bool = False
) -> dict[str, int]:
    """Write the warehouse's views to a file that other tools can open without OpenSWEM.

    Parameters
    ----------
    file
        The path to write. Its suffix chooses the format: `.duckdb`, `.xlsx`, `.parquet` (one file
        for a single view, and otherwise a folder of them) or `.zip` (Parquet files, zipped).
    data
        The market's data directory.
    views
        The names of the views to write. The default is all of them.
    replace
        Whether to overwrite an existing file.

    Returns
    -------
    dict
        The number of rows written, by view.

    Raises
    ------
    BadInput
        If the suffix or a view is unknown, or the file exists and `replace` is false.

    Examples
    --------
    >>> _ = swem.simulate("examples/markets/two-units", "small")
    >>> swem.export("prices.duckdb", "small", views=["prices"])
    {'prices': 3}
    """
    names = [views] if isinstance(views, str) else views
    return exporting.export(_current_warehouse(data), Path(file), names, replace=replace)


def blocked_days(data: Folder, days: Iterable[date] | None = None) -> list[str]:
    """Describe what blocks each day's statement, with one line for each subject and problem."""
    blockers = sql("FROM statement_blockers", data)
    if days:
        blockers = blockers.filter(pl.col("trading_date").is_in(list(days)))
    # Problems that differ only in their figures are reported once, with the first one's figures.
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
    """Load the whole journal into the warehouse, and return the warehouse's store."""
    with read_latest(Path(data)) as journal:
        store = Store(Path(data))
        load(store, journal, progress=progress)
    if database:
        refresh_database(store)
    return store


def _current_warehouse(data: Folder) -> Path:
    """Return the data directory, after bringing its warehouse up to date if that is possible."""
    folder = Path(data)
    if has_market(folder) and not (folder / "warehouse").is_dir():
        load_warehouse(folder)
    elif has_market(folder):
        # If another process is loading, or the disk is read-only, use what is already loaded.
        with suppress(CannotProceed, OSError), read_latest(folder) as journal:
            load(Store(folder), journal, wait=False)
    if not any((folder / name).is_dir() for name in ("warehouse", "emc")):
        raise BadInput(
            f"{folder} holds no warehouse: run `swem demo` or `swem import`, or name another "
            "with --data"
        )
    refresh_database(Store(folder))
    return folder
