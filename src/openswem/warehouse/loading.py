"""Loads the journal's new outputs into the warehouse's tables.

`output_rows` turns each output into rows. This module collects those rows by table and day, writes
them, and then advances a checkpoint. Loading is idempotent, so it is safe to repeat after a crash.
"""

from collections.abc import Callable, Iterable, Sequence
from datetime import date, datetime
from typing import Any, Protocol

import numpy as np
import polars as pl

from openswem.faults import CannotProceed
from openswem.market.outputs import Output
from openswem.warehouse import tables
from openswem.warehouse.output_rows import Cells, local_time, rows_of
from openswem.warehouse.sealed import restore_sealed
from openswem.warehouse.store import LoadCheckpoint, Store
from openswem.warehouse.tables import Table

# Increase this when old outputs would fill a new table. The journal is then loaded again.
LAYOUT = 2
ROWS_PER_WRITE = 500_000
_NOT_ABOUT_A_DAY = (tables.CLOCK, tables.FACTS, tables.RECEIPTS, tables.WITHDRAWALS)


class ColumnBuffer:
    """Collects one day's new rows of a table by column, which Polars takes far faster than rows.

    Cells that a group of rows shares, such as their run id, are held once for the group.
    """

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
    """Build a frame from rows. This is faster than Polars' own constructor for decimals."""
    if not rows:
        return schema.to_frame()
    columns = zip(schema.items(), zip(*rows, strict=True), strict=True)
    return pl.DataFrame([_column(name, kind, list(cells)) for (name, kind), cells in columns])


def _column(name: str, kind: pl.DataType, cells: list[Any]) -> pl.Series:
    if isinstance(kind, pl.Decimal):  # decimals convert four times as fast through text
        text = [None if cell is None else str(cell) for cell in cells]
        return pl.Series(name, text, pl.String).cast(kind)
    return pl.Series(name, cells, kind)


Batch = dict[tuple[Table, date], ColumnBuffer]


class Source(Protocol):
    """A journal to load from, in SQLite or Kafka."""

    @property
    def position(self) -> int: ...

    def outputs(self, after: int, *, until: int) -> Iterable[Output]: ...


def load(
    store: Store,
    source: Source,
    *,
    wait: bool = True,
    progress: Callable[[int, int], None] | None = None,
) -> LoadCheckpoint:
    """Load the journal's new entries, and return the new checkpoint.

    If another process is loading and `wait` is false, this raises TimeoutError. `progress` is
    called with the number of new entries read and their total.
    """
    with store.lock("loading").acquire(blocking=wait):
        loaded, end = store.loaded(), source.position
        if end < loaded.position:
            raise CannotProceed(
                f"{store.root} was loaded from a longer journal than this one: delete it, and run "
                "`swem settle` to rebuild it"
            )
        restore_sealed(store, source)
        if loaded.layout != LAYOUT:
            loaded = LoadCheckpoint(layout=LAYOUT)
        if end == loaded.position:
            return loaded
        batch: Batch = {}
        count, start, position, now = 0, loaded.position, loaded.position, None
        for output in source.outputs(start, until=end):
            if output.position > position:
                if count >= ROWS_PER_WRITE:
                    _write(store, batch, loaded, position, now)
                    count = 0
                if progress:
                    progress(position - start, end - start)
            position, now = output.position, output.at
            for table, day, shared, rows in rows_of(output):
                if rows:
                    if (table, day) not in batch:
                        batch[table, day] = ColumnBuffer(table, day)
                    batch[table, day].add(position, shared, rows)
                    count += len(rows)
        _write(store, batch, loaded, end, now)
        return loaded


def _write(
    store: Store, batch: Batch, loaded: LoadCheckpoint, position: int, now: datetime | None
) -> None:
    """Write the batch, and then the checkpoint.

    After a crash between the two, the same rows are built again and replace the earlier copies.
    """
    parts = []
    for (table, day), columns in batch.items():
        frame = columns.frame()
        if loaded.position and (kept := store.read(table, day)).height:
            frame = pl.concat([kept.filter(pl.col("position") <= loaded.position), frame])
        parts.append((table, day, frame, None))
        if table not in _NOT_ABOUT_A_DAY:
            loaded.changed[day] = max(loaded.changed.get(day, 0), columns.last_position)
    store.write_all(parts)
    loaded.position, loaded.now = position, local_time(now) or loaded.now
    store.write_note("loaded", loaded)
    batch.clear()
