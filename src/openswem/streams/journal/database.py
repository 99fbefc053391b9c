"""The SQLite file that holds a journal: its schema, transactions, errors and snapshots.

A snapshot is a saved market state, which spares a replay from the first entry. The latest snapshot
of each market day is kept. Snapshots are only a cache, so any of them can be deleted.
"""

import os
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version
from pathlib import Path
from threading import RLock
from typing import Any

import msgspec
from filelock import FileLock

from openswem.disk import replace_atomically
from openswem.faults import CannotProceed
from openswem.market.state.market_state import STATE_VERSION, MarketState
from openswem.market.upgrading.seals import RULES
from openswem.streams.journal import entries
from openswem.streams.journal.entries import Head

FILE_NAME = "journal.sqlite"
FORMAT = 2
LOCK_TIMEOUT_S = 60
PAGE_BYTES = 16_384  # A compressed result of about 2 kB would leave half of a default page empty.

RECEIPT_ID = "json_extract(CAST(json AS TEXT), '$.body.event_id')"
FIRST_RECEIPTS = "type = 'receipt' AND number = 0"

# The source of truth is `entries`, plus the outputs that earlier rules decided. The audit
# recomputes the rest.
_FIRST_FORMAT = """
BEGIN;
CREATE TABLE meta (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE entries (
    position INTEGER PRIMARY KEY, hash TEXT NOT NULL, channel TEXT NOT NULL, principal TEXT,
    oversized_bytes INTEGER, fingerprint BLOB NOT NULL, market_time REAL, payload BLOB NOT NULL
);
CREATE INDEX entries_by_fingerprint ON entries (fingerprint);
CREATE INDEX entries_by_channel ON entries (channel);
CREATE INDEX entries_by_time ON entries (market_time);
CREATE TABLE outputs (
    position INTEGER NOT NULL, number INTEGER NOT NULL, type TEXT NOT NULL, period INTEGER,
    run TEXT, json BLOB NOT NULL, PRIMARY KEY (position, number)
);
CREATE INDEX outputs_by_type ON outputs (type, position, number);
CREATE INDEX outputs_by_period ON outputs (period, type) WHERE period IS NOT NULL;
CREATE INDEX outputs_by_run ON outputs (run, type) WHERE run IS NOT NULL;
CREATE TABLE snapshots (
    position INTEGER PRIMARY KEY, day TEXT NOT NULL UNIQUE, hash TEXT NOT NULL,
    version TEXT NOT NULL, state BLOB NOT NULL
);
CREATE TABLE input_offsets (
    topic TEXT NOT NULL, partition INTEGER NOT NULL, next INTEGER NOT NULL,
    PRIMARY KEY (topic, partition)
);
COMMIT;
PRAGMA journal_mode = WAL;
"""
_SECOND_FORMAT = (
    "ALTER TABLE entries ADD COLUMN rules INTEGER NOT NULL DEFAULT 1",
    "ALTER TABLE entries ADD COLUMN received_at TEXT",
    f"CREATE INDEX receipts_by_id ON outputs ({RECEIPT_ID}) WHERE {FIRST_RECEIPTS}",
    "CREATE INDEX entries_by_principal ON entries (principal) WHERE principal IS NOT NULL",
    "PRAGMA user_version = 2",
)
SNAPSHOT_VERSION = f"{version('openswem')}/{RULES}/{STATE_VERSION}"
_STATE = msgspec.json.Decoder(MarketState)


class Database:
    """One SQLite connection, shared between threads. Other processes may have the same file
    open.
    """

    def __init__(self, path: Path, *, writable: bool) -> None:
        self.path = path
        self.lock = RLock()
        # WAL needs a file beside the journal, which read-only media cannot hold.
        is_read_only_media = not writable and not os.access(path.parent, os.W_OK)
        is_read_only_media = is_read_only_media and not Path(f"{path}-wal").exists()
        with translate_errors(path):
            self._connection = sqlite3.connect(
                f"{path.resolve().as_uri()}?{'immutable=1' if is_read_only_media else 'mode=rw'}",
                uri=True,
                timeout=LOCK_TIMEOUT_S,
                isolation_level=None,
                check_same_thread=False,
            )
        # This lets the audit read, and so report, a text column that is not valid UTF-8.
        self._connection.text_factory = partial(str, encoding="utf-8", errors="replace")
        self._connection.create_function("unpacked", 1, entries.decompress, deterministic=True)
        self._connection.create_function("beside", 2, entries.decompress_output, deterministic=True)
        try:
            self._check_format()
            self.rows("PRAGMA synchronous = FULL" if writable else "PRAGMA query_only = ON")
        except BaseException:
            self.close()
            raise

    def _check_format(self) -> None:
        found = self.value("PRAGMA user_version")
        if found == 0:
            raise CannotProceed(f"{self.path} is empty or is not a journal")
        if found > FORMAT:
            raise CannotProceed(
                f"{self.path} has format {found}, and this release reads up to {FORMAT}: "
                "upgrade OpenSWEM"
            )

    def upgrade(self) -> None:
        """Migrate the schema before a write. The earlier release can then no longer open the
        file.
        """
        with self.transaction():
            if self.value("PRAGMA user_version") < FORMAT:
                for statement in _SECOND_FORMAT:
                    self.rows(statement)

    def rows(self, query: str, *parameters: object) -> list[Any]:
        with self.lock, translate_errors(self.path):
            return self._connection.execute(query, parameters).fetchall()

    def value(self, query: str, *parameters: object) -> Any:
        """Return the first column of the first row, or None if there is no row."""
        rows = self.rows(query, *parameters)
        return rows[0][0] if rows else None

    def put(self, table: str, rows: Iterable[Sequence[object]]) -> None:
        """Insert rows into a table, replacing any that have the same key."""
        if rows := list(rows):
            statement = f"INSERT OR REPLACE INTO {table} VALUES ({placeholders(rows[0])})"
            with self.lock, translate_errors(self.path):
                self._connection.executemany(statement, rows)

    def meta(self, name: str) -> str | None:
        found: str | None = self.value("SELECT value FROM meta WHERE name = ?", name)
        return found

    @contextmanager
    def transaction(self, *, write: bool = True) -> Iterator[None]:
        """Run a block atomically on a consistent view. A nested transaction joins the outer one."""
        with self.lock, translate_errors(self.path):
            if self._connection.in_transaction:
                yield
                return
            try:
                self._connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                yield
                self._connection.commit()
            finally:
                self._connection.rollback()

    def copy_to(self, path: Path) -> None:
        """Write a consistent copy of the database, even while other processes write to it."""
        with self.lock, translate_errors(path):
            copy = sqlite3.connect(path)
            try:
                self._connection.backup(copy)
            finally:
                copy.close()

    def close(self) -> None:
        with self.lock:
            self._connection.close()


def create(path: Path) -> None:
    """Create an empty journal if there is none. A kill leaves a complete file or no file."""
    if path.exists():
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_suffix(".new")
    with FileLock(path.with_suffix(".lock")), translate_errors(path):
        if path.exists():
            return
        for ending in ("", "-journal", "-wal", "-shm"):
            Path(f"{temporary}{ending}").unlink(missing_ok=True)
        connection = sqlite3.connect(temporary)
        try:
            connection.execute(f"PRAGMA page_size = {PAGE_BYTES}")
            connection.executescript(_FIRST_FORMAT + ";".join(_SECOND_FORMAT))
        finally:
            connection.close()
        replace_atomically(temporary, path)


def placeholders(values: Sequence[object]) -> str:
    return ", ".join("?" * len(values))


@contextmanager
def translate_errors(path: Path) -> Iterator[None]:
    """Turn SQLite's errors into `CannotProceed`, with the file's name and a remedy."""
    try:
        yield
    except sqlite3.Error as error:
        raise CannotProceed(f"{path}: {_describe_error(error)}") from error


def _describe_error(error: sqlite3.Error) -> str:
    match getattr(error, "sqlite_errorcode", 0) & 0xFF:
        case sqlite3.SQLITE_FULL | sqlite3.SQLITE_IOERR:
            return (
                f"the disk is full or failing ({error}). Every acknowledged event is safe: "
                "free some space and run the command again"
            )
        case sqlite3.SQLITE_BUSY:
            return f"another process has locked it for over {LOCK_TIMEOUT_S} seconds"
        case sqlite3.SQLITE_CORRUPT | sqlite3.SQLITE_NOTADB:
            return f"it is damaged ({error}); restore it from a backup"
    return str(error)


def save_snapshot(database: Database, state: MarketState, head: Head) -> None:
    day = str(state.now.date()) if state.now else ""
    compressed = zlib.compress(msgspec.json.encode(state), level=1)
    database.put("snapshots", [(head.position, day, head.hash, SNAPSHOT_VERSION, compressed)])


def latest_snapshot(database: Database, position: int) -> tuple[MarketState, Head]:
    """Return the last usable snapshot at or before `position`, or else the empty state."""
    for head in reversed(snapshot_heads(database)):
        if head.position <= position and (state := load_snapshot(database, head)):
            return state, head
    return MarketState(), Head()


def snapshot_heads(database: Database) -> list[Head]:
    """List the heads of the snapshots that match this release and this journal's hashes."""
    rows = database.rows(
        "SELECT position, hash FROM snapshots CROSS JOIN entries USING (position, hash) "
        "WHERE version = ? ORDER BY position",
        SNAPSHOT_VERSION,
    )
    return [Head(*row) for row in rows]


def load_snapshot(database: Database, head: Head) -> MarketState | None:
    """Return the state that was saved at a head, or None if that snapshot is damaged."""
    compressed = database.value("SELECT state FROM snapshots WHERE position = ?", head.position)
    try:
        state = _STATE.decode(zlib.decompress(compressed))
    except (zlib.error, msgspec.MsgspecError, TypeError):
        return None
    return state if state.position == head.position else None


def copy_state(state: MarketState) -> MarketState:
    return _STATE.decode(msgspec.json.encode(state))
