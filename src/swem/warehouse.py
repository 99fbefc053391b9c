"""A data directory's warehouse, from Python."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from openswem.faults import BadInput
from openswem.streams.journal import has_market, read_journal
from openswem.warehouse.loading import load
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


def loaded_store(data: Folder) -> Store:
    """The warehouse, with all of the journal in it."""
    with read_journal(Path(data)) as journal:
        store = Store(Path(data))
        load(store, journal)
    return store


def _existing(data: Folder) -> Path:
    folder = Path(data)
    if has_market(folder) and not (folder / "warehouse").is_dir():
        loaded_store(folder)
    if not any((folder / name).is_dir() for name in ("warehouse", "emc")):
        raise BadInput(
            f"{folder} holds no warehouse: run `swem demo` or `swem import`, or name another "
            "with --data"
        )
    return folder
