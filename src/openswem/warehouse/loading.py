"""Brings the stored tables up to the journal's end. Loading twice changes nothing."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from typing import Protocol

import polars as pl

from openswem.faults import CannotProceed
from openswem.market.outputs import Output
from openswem.warehouse import tables
from openswem.warehouse.rows import local_time, rows_of
from openswem.warehouse.schedule_rows import Cells
from openswem.warehouse.store import Loaded, Store
from openswem.warehouse.tables import Table

ROWS_PER_WRITE = 500_000
_NOT_ABOUT_A_DAY = (tables.CLOCK, tables.FACTS, tables.RECEIPTS, tables.WITHDRAWALS)
Batch = dict[tuple[Table, date], list[Cells]]


class Source(Protocol):
    """A journal, on either driver."""

    @property
    def position(self) -> int: ...

    def outputs(self, after: int, *, until: int) -> Iterable[Output]: ...


def load(store: Store, source: Source, *, wait: bool = True) -> Loaded:
    """If told not to wait for another loader, it raises TimeoutError."""
    with store.lock("loading").acquire(blocking=wait):
        loaded, end = store.loaded(), source.position
        if end < loaded.position:
            raise CannotProceed(
                f"{store.root} was loaded from a longer journal than this one: delete it, and run "
                "`swem settle` to rebuild it"
            )
        if end == loaded.position:
            return loaded
        batch: Batch = defaultdict(list)
        count, position = 0, loaded.position
        for output in source.outputs(loaded.position, until=end):
            if count >= ROWS_PER_WRITE and output.position > position:
                _write(store, batch, loaded, position)
                count = 0
            position, loaded.now = output.position, local_time(output.at)
            for table, day, cells in rows_of(output):
                batch[table, day].append((day, position, *cells))
                count += 1
        _write(store, batch, loaded, end)
        return loaded


def _write(store: Store, batch: Batch, loaded: Loaded, position: int) -> None:
    """The note goes last. After a crash the same rows are made again, and replace their twins."""
    for (table, day), rows in batch.items():
        kept = store.read(table, day).filter(pl.col("position") <= loaded.position)
        store.write(table, day, pl.concat([kept, table.frame(rows)]))
        if table not in _NOT_ABOUT_A_DAY:
            loaded.changed[day] = max(loaded.changed.get(day, 0), rows[-1][1])
    loaded.position = position
    store.write_note("loaded", loaded)
    batch.clear()
