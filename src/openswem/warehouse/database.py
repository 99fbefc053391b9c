"""Maintains DATA/warehouse.duckdb, which gives plain DuckDB and BI tools the views of `swem sql`.

The file holds no rows. Its views find the Parquet files by pattern at each query, so it is
rewritten only when the views change, the directory moves, or a new kind of EMC data is imported. It
is always replaced and never opened in place, so a reader's lock on it blocks nothing.
"""

import hashlib
import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from uuid import uuid4

import duckdb
import msgspec
from platformdirs import user_cache_path

from openswem.disk import replace_atomically
from openswem.faults import CannotProceed
from openswem.warehouse import tables
from openswem.warehouse.emc_store import KINDS, Kind
from openswem.warehouse.export import OLDEST_READER
from openswem.warehouse.sql import Connection, cursor, view_definitions
from openswem.warehouse.sql_text import as_pattern, no_rows, quoted
from openswem.warehouse.store import Store
from openswem.warehouse.tables import Table

FILE_NAME = "warehouse.duckdb"
# DuckDB refuses a pattern that matches nothing, so each table's folder gets a file with no rows.
# Its suffix keeps it out of everything else that lists the folder. It sorts first because DuckDB
# opens the first file early, to plan the query, and fails if that file is then replaced.
_NO_ROWS = "0.pq"
# Without this check, a copy of the directory would silently show the original's rows.
_IN_PLACE = r"""
SELECT CASE
    WHEN getvariable('swem_data') IS NOT NULL OR count(*) > 0 THEN true
    ELSE error('This file was made for ' || stored.made_for() || '. Run swem sql on its new '
        || 'directory and open it again, or SET VARIABLE swem_data to that directory.')
END AS is_in_place
FROM duckdb_databases()
WHERE path = stored.made_for() OR NOT regexp_matches(path, '^(/|\\|[A-Za-z]:)')
"""
_log = logging.getLogger(__name__)


class _DatabaseNote(msgspec.Struct):
    """The path, views and imported kinds for which the file was last written."""

    place: str = ""
    views: str = ""
    emc_kinds: list[str] = []


def refresh_database(store: Store) -> None:
    """Write the file if it is missing or out of date. A failure is logged and is not raised."""
    path = store.data / FILE_NAME
    imported = [each for each in KINDS if any(store.data.glob(f"emc/{each.name}/*.parquet"))]
    wanted = _DatabaseNote(str(path), _fingerprint(), [each.name for each in imported])
    try:
        if path.exists() and store.note("database", _DatabaseNote) == wanted:
            return
        if os.access(store.data, os.W_OK):
            with store.lock("database"):
                _write(store, path, imported)
                store.write_note("database", wanted)
    except (OSError, CannotProceed, duckdb.Error) as error:
        _log.warning("swem: %s could not be written: %s", path, error)


def _write(store: Store, path: Path, imported: list[Kind]) -> None:
    draft = store.root / f".{uuid4().hex}.draft"
    try:
        with _template() as template:
            for table in tables.ALL:
                (store.root / table.name).mkdir(exist_ok=True)
                shutil.copyfile(template / table.name, draft)
                draft.replace(store.root / table.name / _NO_ROWS)
            shutil.copyfile(template / FILE_NAME, draft)
        with _attached(draft) as connection:
            _set_place(connection, store.data)
            for kind in imported:  # an older file may lack a column
                files = _files(f"emc/{kind.name}/*.parquet", by_name=True)
                rows = f"SELECT * EXCLUDE (filename) FROM {files}"
                rows = f"{no_rows(kind.schema)} UNION ALL BY NAME {rows}"
                connection.execute(f"CREATE OR REPLACE VIEW emc_{kind.name} AS {rows}")
        replace_atomically(draft, path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def _template() -> Iterator[Path]:
    """Yield a folder with a ready-made database file and an empty Parquet file for each table.

    Creating the views takes twenty times as long as everything else, so the folder is cached.
    """
    cache_folder = Path(os.environ.get("SWEM_CACHE") or user_cache_path("openswem"))
    kept = cache_folder / f"views-{_fingerprint()}"
    if all((kept / name).is_file() for name in (FILE_NAME, *(each.name for each in tables.ALL))):
        yield kept
        return
    with TemporaryDirectory() as scratch:
        _build(made := Path(scratch) / "template", Path(scratch))
        draft = cache_folder / f".{uuid4().hex}.draft"
        with suppress(OSError):  # the cache may be read-only, or already filled by another process
            replace_atomically(shutil.copytree(made, draft), kept)
        shutil.rmtree(draft, ignore_errors=True)
        yield made


def _build(template: Path, empty_data: Path) -> None:
    template.mkdir()
    for table in tables.ALL:
        (folder := empty_data / "warehouse" / table.name).mkdir(parents=True)
        table.empty.write_parquet(template / table.name)
        shutil.copyfile(template / table.name, folder / _NO_ROWS)
    with _attached(template / FILE_NAME) as connection:
        connection.execute("CREATE SCHEMA stored; CREATE SCHEMA latest")
        _set_place(connection, empty_data)
        for name, definition in _views().items():
            connection.execute(f"CREATE VIEW {name} AS {definition}")


@contextmanager
def _attached(path: Path) -> Iterator[Connection]:
    alias = f"draft_{uuid4().hex}"
    options = f"TYPE duckdb, STORAGE_VERSION '{OLDEST_READER}', BLOCK_SIZE 16384"
    with cursor() as connection:
        connection.execute(f"ATTACH {quoted(path)} AS {alias} ({options}); USE {alias}")
        try:
            yield connection
            connection.execute(f"CHECKPOINT {alias}")  # DETACH would hide a failure to write
        finally:
            connection.execute(f"USE memory; DETACH {alias}")


def _set_place(connection: Connection, data: Path) -> None:
    folder = f"coalesce(getvariable('swem_data'), {quoted(as_pattern(data))})"
    connection.execute(
        f"CREATE OR REPLACE MACRO stored.made_for() AS {quoted(data / FILE_NAME)};"
        f"CREATE OR REPLACE MACRO stored.data_directory() AS {folder}"
    )


@cache
def _fingerprint() -> str:
    schemas = [(each.name, each.schema) for each in tables.ALL]
    return hashlib.sha256(repr((duckdb.__version__, schemas, _views())).encode()).hexdigest()[:16]


def _views() -> dict[str, str]:
    """Return every view's definition, ordered so that each uses only earlier views."""
    versions = "SELECT trading_date, max(version) AS version FROM stored.statements GROUP BY ALL"
    return {
        "stored.is_in_place": _IN_PLACE,
        **{f"stored.{each.name}": _stored(each) for each in tables.ALL},
        **{
            f"latest.{each.name}": (
                f"FROM stored.{each.name} SEMI JOIN ({versions}) USING (trading_date, version)"
            )
            for each in tables.ALL
            if each.versioned
        },
        **view_definitions(),
        **{f"emc_{each.name}": no_rows(each.schema) for each in KINDS},
    }


def _stored(table: Table) -> str:
    columns = [f'"{name}"' for name in table.schema]
    if table.versioned:
        version = r"regexp_extract(filename, '(\d+)\.parquet$', 1)"
        columns.append(f"TRY_CAST({version} AS INTEGER) AS version")
    files = _files(f"warehouse/{table.name}/*.p*", by_name=bool(table.added))
    return f"SELECT {', '.join(columns)} FROM {files}"


def _files(pattern: str, *, by_name: bool) -> str:
    """Return the text after FROM: the files, and the check that the database has not moved."""
    options = f"hive_partitioning = false, filename = true, union_by_name = {by_name}"
    source = f"read_parquet(stored.data_directory() || '/{pattern}', {options})"
    return f"{source} WHERE (FROM stored.is_in_place)"
