"""A data directory's warehouse, from Python."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from openswem.faults import BadInput, CannotProceed
from openswem.market.periods import PERIODS_PER_DAY
from openswem.streams.drivers import read_latest
from openswem.streams.journal import has_market
from openswem.warehouse.loading import load
from openswem.warehouse.settlement.documents import Statement, StatementSet
from openswem.warehouse.settlement.facts import Facts
from openswem.warehouse.sql import query, query_rows
from openswem.warehouse.store import Store

Folder = str | PathLike[str]


def sql(text: str, data: Folder = "swem-data", parameters: Sequence[object] = ()) -> pl.DataFrame:
    """Runs one read-only SQL statement. `?` in it stands for each of `parameters` in turn."""
    return query(_existing(data), text, parameters)


def sql_rows(text: str, data: Folder = "swem-data") -> tuple[list[str], list[tuple[Any, ...]]]:
    """The same as plain values, under column names that are all different."""
    names, rows = query_rows(_existing(data), text)
    columns: list[str] = []
    for name in names:
        while name in columns:
            name += "_"
        columns.append(name)
    return columns, rows


def settle(
    data: Folder = "swem-data",
    days: Iterable[date] | None = None,
    *,
    progress: Callable[[int, int], None] | None = None,
) -> pl.DataFrame:
    """Loads, settles and publishes what is due, through Dagster. Returns the latest statements.

    A day with missing or implausible readings is listed in the `statement_blockers` view.
    """
    from openswem.pipelines.running import run_pipelines  # Dagster is slow to import

    run_pipelines(Path(data), days, progress)
    return sql(
        "FROM statements QUALIFY version = max(version) OVER (PARTITION BY trading_date)", data
    )


def statement(
    account: str, day: date, data: Folder = "swem-data", *, version: int | None = None
) -> Statement:
    """One account's statement; by default, the latest version."""
    return StatementSet(Facts(Store(_existing(data))), day, version).of(account)


def blocked_days(data: Folder, days: Iterable[date] | None = None) -> list[str]:
    """What blocks each day, with a line for each subject and problem."""
    blockers = sql("FROM statement_blockers", data)
    if days:
        blockers = blockers.filter(pl.col("trading_date").is_in(list(days)))
    grouped = blockers.group_by("trading_date", "subject", "problem", maintain_order=True)
    return [
        f"{day} is blocked: {subject}: {problem}, in period {', '.join(map(str, periods))}"
        if len(periods) < PERIODS_PER_DAY
        else f"{day} is blocked: {subject}: {problem}, all day"
        for day, subject, problem, periods in grouped.agg("period").rows()
    ]


def loaded_store(data: Folder) -> Store:
    """The warehouse, with all of the journal in it."""
    with read_latest(Path(data)) as journal:
        store = Store(Path(data))
        load(store, journal)
    return store


def _existing(data: Folder) -> Path:
    folder = Path(data)
    if has_market(folder) and not (folder / "warehouse").is_dir():
        loaded_store(folder)
    elif has_market(folder):
        # What is loaded can still be read if another process is loading, or the disk is read-only.
        with suppress(CannotProceed, OSError), read_latest(folder) as journal:
            load(Store(folder), journal, wait=False)
    if not any((folder / name).is_dir() for name in ("warehouse", "emc")):
        raise BadInput(
            f"{folder} holds no warehouse: run `swem demo` or `swem import`, or name another "
            "with --data"
        )
    return folder
