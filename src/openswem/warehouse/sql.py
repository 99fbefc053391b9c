"""SQL over the warehouse. Each query gets a private DuckDB, so it blocks no writer."""

import re
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeVar

import duckdb
import polars as pl

from openswem.faults import BadInput
from openswem.market.periods import DaySpan
from openswem.warehouse import tables
from openswem.warehouse.emc_store import emc_views
from openswem.warehouse.store import Store
from openswem.warehouse.tables import Table

T = TypeVar("T")
ALL_DAYS: DaySpan = date.min, date.max
_SETTINGS: dict[str, Any] = {"autoinstall_known_extensions": False}
_CATALOGUE = re.compile(r"show|information_schema|duckdb_\w+|sqlite_\w+|pg_\w+|pragma\w*")
_QUERY_START = re.compile(r"[\s(]*(pivot|select|from|with)\b", re.IGNORECASE)
_READS = {"SELECT", "EXPLAIN"}
_SQL_TYPES: dict[Any, str] = {
    pl.Date: "DATE",
    pl.Datetime: "TIMESTAMP",
    pl.Int32: "INTEGER",
    pl.Int64: "BIGINT",
    pl.Float64: "DOUBLE",
    pl.String: "VARCHAR",
    pl.Boolean: "BOOLEAN",
}


def query(
    data: Path, text: str, parameters: Sequence[object] = (), days: DaySpan = ALL_DAYS
) -> pl.DataFrame:
    """One read-only statement. `?` in the text stands for each of `parameters` in turn.

    It sees only the rows filed under `days`, so that a day's query does not slow as years pass.
    """

    def as_frame(answer: duckdb.DuckDBPyRelation) -> pl.DataFrame:
        return pl.DataFrame(answer)

    return _run(data, text, parameters, days, as_frame)


def query_rows(
    data: Path, text: str, parameters: Sequence[object] = (), days: DaySpan = ALL_DAYS
) -> tuple[list[str], list[tuple[Any, ...]]]:
    """The same as column names and Python values, for any type that DuckDB has."""
    return _run(data, text, parameters, days, lambda answer: (answer.columns, answer.fetchall()))


@cache
def view_definitions() -> dict[str, str]:
    text = files(__package__).joinpath("views.sql").read_text()
    return dict(re.findall(r"CREATE VIEW (\w+) AS\s(.*?);", text, re.DOTALL))


def _run(
    data: Path,
    text: str,
    parameters: Sequence[object],
    days: DaySpan,
    fetch: Callable[[Any], T],
    tries: int = 3,
) -> T:
    store = Store(data)
    with duckdb.connect(config=_SETTINGS) as connection:
        try:
            _check_reads_only(connection, text)
            connection.execute("CREATE SCHEMA stored; CREATE SCHEMA latest")
            for name, definition in _needed_views(store, text, days):
                connection.execute(f"CREATE VIEW {name} AS {definition}")
            return fetch(connection.sql(text, params=list(parameters) or None))
        except (duckdb.Error, pl.exceptions.ComputeError) as error:
            if isinstance(error, duckdb.CatalogException) and not _CATALOGUE.search(text.lower()):
                views = ", ".join(sorted([*view_definitions(), *emc_views(data)]))
                hint = f"\nThe views are: {views}" if "Table with name" in str(error) else ""
                raise BadInput(str(error).splitlines()[0] + hint) from None
            if str(store.data) not in str(error):
                raise BadInput(str(error)) from None
            if tries == 1:
                raise store.damaged(store.root, error) from None
    return _run(data, text, parameters, days, fetch, tries - 1)  # a writer replaced a file under us


def _check_reads_only(connection: duckdb.DuckDBPyConnection, text: str) -> None:
    kinds = [statement.type.name for statement in connection.extract_statements(text)]
    if kinds == ["MULTI"] and _QUERY_START.match(text):
        return  # a PIVOT, which first creates its headings
    if len(kinds) != 1:
        raise BadInput(f"give one SQL statement, not {len(kinds)}")
    if kinds[0] not in _READS:
        raise BadInput(f"the warehouse is read-only, so {kinds[0]} is not allowed")


def _needed_views(store: Store, text: str, days: DaySpan) -> list[tuple[str, str]]:
    """Binding a view reads its files, so only those that the query can reach are made."""
    words = set(re.findall(r"\w+", text.lower()))
    everything = any(_CATALOGUE.fullmatch(word) for word in words)
    views: list[tuple[str, str]] = []
    for name, definition in reversed(view_definitions().items()):
        if everything or name in words:
            views.insert(0, (name, definition))
            words |= set(re.findall(r"(?<![.\w])\w+", definition))
    if everything or any(word.startswith("emc_") for word in words):
        views += emc_views(store.data).items()
    used = " ".join([text.lower(), *(definition for _, definition in views)])
    names = set(re.findall(r"(?:stored|latest)\.\w+", used))
    return [*_stored_views(store, names, days), *views]


def _stored_views(store: Store, names: set[str], days: DaySpan) -> Iterator[tuple[str, str]]:
    for table in tables.ALL:
        if f"stored.{table.name}" in names:
            yield f"stored.{table.name}", _select(table, store.files(table, *days))
        if f"latest.{table.name}" in names:
            # A statement's own row is written last, so every file of its version is there.
            latest = {path.name[:10]: path.name for path in store.files(tables.STATEMENTS, *days)}
            paths = [store.root / table.name / name for name in latest.values()]
            yield f"latest.{table.name}", _select(table, paths)


def _select(table: Table, paths: list[Path]) -> str:
    if not paths:
        columns = dict(table.schema) | ({"version": pl.Int32()} if table.versioned else {})
        nulls = (f'NULL::{_sql_type(kind)} AS "{name}"' for name, kind in columns.items())
        return f"SELECT {', '.join(nulls)} WHERE false"
    listed = ", ".join(_literal(path) for path in paths)
    version = r", regexp_extract(filename, '(\d+)\.parquet$', 1)::INTEGER AS version"
    source = f"read_parquet([{listed}], hive_partitioning = false)"
    return f"SELECT *{version if table.versioned else ''} FROM {source}"


def _literal(path: Path) -> str:
    """DuckDB reads every path as a pattern."""
    return "'{}'".format(re.sub(r"[*?[]", r"[\g<0>]", str(path)).replace("'", "''"))


def _sql_type(kind: pl.DataType) -> str:
    if isinstance(kind, pl.Decimal):
        return f"DECIMAL({kind.precision}, {kind.scale})"
    return _SQL_TYPES[kind.base_type()]
