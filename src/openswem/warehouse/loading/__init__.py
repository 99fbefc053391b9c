"""Brings the stored tables up to the journal's end. Loading twice changes nothing."""

from collections.abc import Callable, Iterable
from datetime import date, datetime
from typing import Protocol

import polars as pl

from openswem.faults import CannotProceed
from openswem.market.outputs import Output
from openswem.warehouse import tables
from openswem.warehouse.loading.columns import Columns
from openswem.warehouse.loading.rows import local_time, rows_of
from openswem.warehouse.sealed import restore_sealed
from openswem.warehouse.store import Loaded, Store
from openswem.warehouse.tables import Table

LAYOUT = 2  # rises when old outputs would fill a new table; the journal is then loaded again
ROWS_PER_WRITE = 500_000
_NOT_ABOUT_A_DAY = (tables.CLOCK, tables.FACTS, tables.RECEIPTS, tables.WITHDRAWALS)
Batch = dict[tuple[Table, date], Columns]


class Source(Protocol):
    """A journal, on either driver."""

    @property
    def position(self) -> int: ...

    def outputs(self, after: int, *, until: int) -> Iterable[Output]: ...


def load(
    store: Store,
    source: Source,
    *,
    wait: bool = True,
    progress: Callable[[int, int], None] | None = None,
) -> Loaded:
    """If told not to wait for another loader, it raises TimeoutError.

    `progress` is told how many of the new journal entries have been read.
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
            loaded = Loaded(layout=LAYOUT)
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
                        batch[table, day] = Columns(table, day)
                    batch[table, day].add(position, shared, rows)
                    count += len(rows)
        _write(store, batch, loaded, end, now)
        return loaded


def _write(store: Store, batch: Batch, loaded: Loaded, position: int, now: datetime | None) -> None:
    """The note goes last. After a crash the same rows are made again, and replace their twins."""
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
