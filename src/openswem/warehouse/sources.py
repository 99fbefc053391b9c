"""The Parquet files behind a query, and holding them still while it runs."""

import os
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import polars as pl

from openswem.market.periods import DaySpan
from openswem.warehouse import tables
from openswem.warehouse.sql_text import no_rows, path_list, sql_type
from openswem.warehouse.store import Store
from openswem.warehouse.tables import Table


class Source(NamedTuple):
    table: Table
    paths: list[Path]

    def select(self) -> str:
        table = self.table
        columns = dict(table.schema) | ({"version": pl.Int32()} if table.versioned else {})
        if not self.paths:
            return no_rows(columns)
        options = "hive_partitioning = false"
        if table.added:  # unlike union_by_name, this does not open every file an extra time
            fields = (
                f"'{name}': {{name: '{name}', type: '{sql_type(kind)}', default_value: NULL}}"
                for name, kind in table.schema.items()
            )
            options += f", schema = MAP {{{', '.join(fields)}}}"
        version = r", regexp_extract(filename, '(\d+)\.parquet$', 1)::INTEGER AS version"
        source = f"read_parquet({path_list(self.paths)}, {options})"
        return f"SELECT *{version if table.versioned else ''} FROM {source}"

    def pinned(self, folder: Path) -> "Source":
        """The same files under other names, which no writer replaces."""
        (folder := folder / self.table.name).mkdir(exist_ok=True)
        for path in self.paths:
            if not (folder / path.name).exists():
                try:
                    os.link(path, folder / path.name)
                except OSError:  # another file system, or one without links
                    shutil.copyfile(path, folder / path.name)
        return Source(self.table, [folder / path.name for path in self.paths])


def sources(store: Store, names: set[str], days: DaySpan) -> dict[str, Source]:
    """`stored.TABLE` is all of a table, and `latest.TABLE` each day's latest version of it."""
    found = {}
    # A statement's own row is written last, so every file of its version is there.
    has_versions = any(name.startswith("latest.") for name in names)
    statements = store.files(tables.STATEMENTS, *days) if has_versions else []
    latest = {path.name[:10]: path.name for path in statements}.values()
    for table in tables.ALL:
        if f"stored.{table.name}" in names:
            found[f"stored.{table.name}"] = Source(table, store.files(table, *days))
        if f"latest.{table.name}" in names:
            paths = [store.root / table.name / name for name in latest]
            found[f"latest.{table.name}"] = Source(table, paths)
    return found


def stamps(read: Iterable[Source]) -> list[tuple[int, int] | None]:
    """They differ once any of the files has been replaced or removed."""
    return [_stamp(path) for source in read for path in source.paths]


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_mtime_ns
