"""Writes paths, strings and Polars types as DuckDB SQL.

Use these wherever a value goes into SQL text and cannot be passed as a parameter.
"""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import polars as pl

_SQL_TYPES: dict[Any, str] = {
    pl.Date: "DATE",
    pl.Datetime: "TIMESTAMP",
    pl.Int32: "INTEGER",
    pl.Int64: "BIGINT",
    pl.Float64: "DOUBLE",
    pl.String: "VARCHAR",
    pl.Boolean: "BOOLEAN",
}


def sql_type(kind: pl.DataType) -> str:
    if isinstance(kind, pl.Decimal):
        return f"DECIMAL({kind.precision}, {kind.scale})"
    return _SQL_TYPES[kind.base_type()]


def no_rows(columns: Mapping[str, pl.DataType]) -> str:
    """Return a query that has these columns and no rows."""
    nulls = (f'NULL::{sql_type(kind)} AS "{name}"' for name, kind in columns.items())
    return f"SELECT {', '.join(nulls)} WHERE false"


def path_list(paths: Iterable[Path]) -> str:
    return f"[{', '.join(quoted(as_pattern(path)) for path in paths)}]"


def as_pattern(path: Path) -> str:
    """Escape the wildcards in a path, because `read_parquet` treats every path as a pattern."""
    return re.sub(r"[*?[]", r"[\g<0>]", str(path))


def quoted(text: object) -> str:
    return "'{}'".format(str(text).replace("'", "''"))
