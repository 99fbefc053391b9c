"""Keeps the results of some warehouse queries in memory.

The warehouse has a file for each table and day, so a page that spans years would otherwise open
thousands of files. A `Mirror` holds one query's rows for every day, and reads a day again only when
its files change.
"""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from threading import Lock

import polars as pl

from openswem.faults import BadInput, CannotProceed
from openswem.market.periods import DaySpan
from openswem.warehouse import tables
from openswem.warehouse.settlement.facts import Facts
from openswem.warehouse.sql import ALL_DAYS, query
from openswem.warehouse.store import Store
from openswem.warehouse.tables import Table

Stamp = list[tuple[str, int, int]]  # the name, modification time and size of each of a day's files


@dataclass(frozen=True)
class Mirrored:
    """A query whose rows for a `trading_date` depend only on that day's files of `sources`."""

    text: str
    sources: tuple[Table, ...]


PRICES = Mirrored(
    """
    SELECT trading_date, period, usep::DOUBLE AS usep, demand_mw, solar_mw, tpc_active
    FROM price_versions QUALIFY version = max(version) OVER (PARTITION BY trading_date, period)
    """,
    (tables.PRICES,),
)
SERVICE_PRICES = Mirrored(
    """
    SELECT trading_date, period, 'reserve:' || reserve_class AS service, price::DOUBLE AS price
    FROM reserve_prices WHERE reserve_group IS NULL
    UNION ALL SELECT trading_date, period, 'regulation', regulation_price::DOUBLE FROM prices
    """,
    (tables.PRICES, tables.RESERVE_PRICES),
)
ENERGY = Mirrored(
    "SELECT trading_date, period, facility, mw FROM dispatch WHERE service = 'energy' AND mw <> 0",
    (tables.DISPATCH,),
)
CHARGES = Mirrored(
    """
    SELECT trading_date, version, account, charge, sum(amount) AS amount,
        (sum(quantity) FILTER (unit = 'MWh'))::DECIMAL(38, 6) AS mwh
    FROM statement_lines SEMI JOIN statements USING (trading_date, version) GROUP BY ALL
    """,
    (tables.STATEMENTS, tables.LINES),
)
STATEMENTS = Mirrored("FROM statements", (tables.STATEMENTS,))
LOAD = Mirrored(
    """
    SELECT trading_date, period, version, account, -quantity::DECIMAL(24, 6) AS mwh,
        price::DECIMAL(18, 2) AS usep, -amount AS cost
    FROM settlement_lines WHERE charge = 'energy_debit'
    """,
    (tables.STATEMENTS, tables.LINES),
)
STORAGE = Mirrored(
    """
    SELECT trading_date, period, facility, mw, start_state_of_charge, state_of_charge, stored_mwh
    FROM state_of_charge
    """,
    (tables.STORAGE,),
)
BLOCKERS = Mirrored("FROM statement_blockers", (tables.BLOCKERS,))
ALL = PRICES, BLOCKERS, STATEMENTS, CHARGES, LOAD, ENERGY, STORAGE, SERVICE_PRICES


class Mirror:
    """The rows of one `Mirrored` query, for every day."""

    def __init__(self, mirrored: Mirrored) -> None:
        self._mirrored = mirrored
        self._lock = Lock()
        self._frame = pl.DataFrame()
        self._seen: tuple[int, int] | None = None
        self._stamps: dict[date, Stamp] = {}

    def read(self, settled: Facts, days: DaySpan) -> pl.DataFrame:
        """Return the rows of some days, after reading again any day whose files have changed."""
        with self._lock:
            # Dagster may issue a statement at any time. It then replaces a file in `progress`.
            now = settled.loaded.position, _changed_at(settled.store.root / "progress")
            if self._seen != now:
                self._refresh(settled.store)
                self._seen = now
            return self._frame.filter(pl.col("trading_date").is_between(*days))

    def _refresh(self, store: Store) -> None:
        old, new = self._stamps, self._read_stamps(store)
        if self._seen is None:
            self._frame = self._query(store, ALL_DAYS)
        elif stale := [day for day in old | new if old.get(day) != new.get(day)]:
            span = min(stale), max(stale)
            kept = self._frame.filter(~pl.col("trading_date").is_between(*span))
            self._frame = pl.concat([kept, self._query(store, span)], rechunk=True)
        self._stamps = new

    def _read_stamps(self, store: Store) -> dict[date, Stamp]:
        stamps = defaultdict(list)
        for table in self._mirrored.sources:
            for path in store.files(table):
                with suppress(FileNotFoundError):  # A draft statement may just have been withdrawn.
                    found = path.stat()
                    stamp = path.name, found.st_mtime_ns, found.st_size
                    stamps[date.fromisoformat(path.name[:10])].append(stamp)
        return dict(stamps)

    def _query(self, store: Store, days: DaySpan) -> pl.DataFrame:
        try:
            return query(store.data, self._mirrored.text, (), days)
        except BadInput as error:  # The caller is not at fault, and must not see the message.
            raise CannotProceed(str(error)) from None


def _changed_at(folder: Path) -> int:
    return folder.stat().st_mtime_ns if folder.is_dir() else 0
