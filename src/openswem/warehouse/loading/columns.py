"""Gathers one day's new rows of a table by column, which Polars takes far faster than rows."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from openswem.warehouse.loading.schedule_rows import Cells
from openswem.warehouse.tables import Table


class Columns:
    """Cells that a group of rows shares, such as their run, are held once for the group."""

    def __init__(self, table: Table, day: date) -> None:
        self._table, self._day = table, day
        self._shared: list[Cells] = []
        self._counts: list[int] = []
        self._own: list[list[Any]] = []

    @property
    def last_position(self) -> int:
        position: int = self._shared[-1][0]
        return position

    def add(self, position: int, shared: Cells, rows: Sequence[Cells]) -> None:
        self._shared.append((position, *shared))
        self._counts.append(len(rows))
        self._own = self._own or [[] for _ in rows[0]]
        for column, cells in zip(self._own, zip(*rows, strict=True), strict=True):
            column += cells

    def frame(self) -> pl.DataFrame:
        shared = [[self._day] * len(self._shared), *map(list, zip(*self._shared, strict=True))]
        columns = zip(self._table.schema.items(), [*shared, *self._own], strict=True)
        series = [_column(name, kind, cells) for (name, kind), cells in columns]
        if len(self._counts) < sum(self._counts):
            places = pl.Series(np.repeat(np.arange(len(self._counts), dtype="u4"), self._counts))
            series[: len(shared)] = (each.gather(places) for each in series[: len(shared)])
        return pl.DataFrame(series)


def frame_of(schema: pl.Schema, rows: Sequence[Cells]) -> pl.DataFrame:
    if not rows:
        return schema.to_frame()
    columns = zip(schema.items(), zip(*rows, strict=True), strict=True)
    return pl.DataFrame([_column(name, kind, list(cells)) for (name, kind), cells in columns])


def _column(name: str, kind: pl.DataType, cells: list[Any]) -> pl.Series:
    if isinstance(kind, pl.Decimal):  # four times as fast through text
        text = [None if cell is None else str(cell) for cell in cells]
        return pl.Series(name, text, pl.String).cast(kind)
    return pl.Series(name, cells, kind)
