"""Read a data directory's journal: its entries, their outputs, and the state at any moment.

Reading works in the same way for both drivers, and needs no broker. A state is rebuilt by replaying
entries from the latest snapshot, and the hash chain is verified on the way. `recorder.Recorder`
extends `Journal` with writing.
"""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from itertools import groupby
from pathlib import Path
from typing import Self, TypeVar

import msgspec

from openswem.engine.case import Case
from openswem.faults import BadInput, CannotProceed
from openswem.market.admission.idempotency import uses_id
from openswem.market.events.envelope import Entry
from openswem.market.outputs import ClearingRequest, Output, Receipt, Scheduled
from openswem.market.periods import SINGAPORE, Period
from openswem.market.records import Tagged
from openswem.market.state.market_state import MarketState
from openswem.market.upgrading.seals import RULES, FileSealed, seal_record
from openswem.streams.journal import database
from openswem.streams.journal.database import (
    FILE_NAME,
    FIRST_RECEIPTS,
    RECEIPT_ID,
    Database,
    placeholders,
)
from openswem.streams.journal.entries import OUTPUT_COLUMNS, Head, Link, OutputRow, link_from_row
from openswem.streams.journal.working_state import WorkingState

Body = TypeVar("Body", bound=Tagged)

_PAGE = 100  # Rows per query, so that a slow reader holds no lock and little memory.
_END = sys.maxsize


def has_market(data: Path) -> bool:
    return (data / FILE_NAME).is_file()


def read_journal(data: Path) -> "Journal":
    """Open a market's journal for reading. This needs no broker and starts no worker."""
    if not has_market(data):
        raise BadInput(f"{data} holds no market: run `swem demo`, or name another with --data")
    return Journal(Database(data / FILE_NAME, writable=False))


class Journal:
    """A journal that is open for reading.

    Threads can share it, and each call sees what other processes have committed. An entry's
    *position* is its number in the journal, from 1. Methods that take `after` and `until` cover the
    positions above `after`, up to and including `until`.
    """

    def __init__(self, database: Database) -> None:
        self.database = database
        self._working: WorkingState | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.database.close()

    @property
    def data(self) -> Path:
        return self.database.path.parent

    @property
    def kafka(self) -> str | None:
        """`local` or the broker's address if this is a copy of a Kafka journal, or else None."""
        return self.database.meta("kafka")

    @property
    def head(self) -> Head:
        """The recorded end of the journal. It is stored apart, so that lost entries are noticed."""
        position, _, hash = (self.database.meta("head") or "").partition(" ")
        return Head(int(position), hash) if position.isdecimal() else Head()

    @property
    def position(self) -> int:
        return self.head.position

    def links(self, after: int = 0, until: int | None = None) -> Iterator[Link]:
        """Yield the entries with their hashes and rules versions, in order."""
        query = "SELECT * FROM entries WHERE position > ? AND position <= ? "
        query += f"ORDER BY position LIMIT {_PAGE}"
        while rows := self.database.rows(query, after, _END if until is None else until):
            yield from map(link_from_row, rows)
            after = rows[-1][0]

    def links_with_outputs(self, after: int, until: int) -> Iterator[tuple[Link, list[OutputRow]]]:
        """Yield each link together with its stored outputs."""
        stored = groupby(self.output_rows(after, until=until), lambda row: row.position)
        position, rows = next(stored, (_END, iter(())))
        for link in self.links(after, until):
            if position == link.entry.position:
                found = list(rows)
                position, rows = next(stored, (_END, iter(())))
                yield link, found
            else:
                yield link, []

    def entries(self, after: int = 0, until: int | None = None) -> Iterator[Entry]:
        return (link.entry for link in self.links(after, until))

    def outputs(
        self, after: int = 0, types: Iterable[type[Tagged]] = (), *, until: int | None = None
    ) -> Iterator[Output]:
        """Yield the outputs of a range of entries, in order. `types` limits them to those types."""
        return (row.decode() for row in self.output_rows(after, types, until=until))

    def output_rows(
        self, after: int = 0, types: Iterable[type[Tagged]] = (), *, until: int | None = None
    ) -> Iterator[OutputRow]:
        """Yield the same outputs as `outputs`, without decoding them."""
        names = [each.type_name() for each in types]
        # With several types the index would need a sort for each page; `+` turns it off.
        chosen = f"AND {'+' * (len(names) > 1)}type IN ({placeholders(names)})" if names else ""
        query = (
            f"SELECT {OUTPUT_COLUMNS} FROM outputs WHERE (position, number) > (?, ?) "
            f"AND position <= ? {chosen} ORDER BY position, number LIMIT {_PAGE}"
        )
        last, end = (after, _END), self.position if until is None else until
        while rows := self.database.rows(query, *last, end, *names):
            yield from map(OutputRow._make, rows)
            if len(rows) < _PAGE:
                return
            last = rows[-1][:2]

    def find(
        self, kind: type[Body], *, period: Period | None = None, run: str | None = None
    ) -> list[Body]:
        """Return the outputs of one type, oldest first, optionally for one period or one run."""
        wanted = {"type": kind.type_name(), "period": period and period.index, "run": run}
        given = {column: value for column, value in wanted.items() if value is not None}
        rows = self.database.rows(
            f"SELECT {OUTPUT_COLUMNS} FROM outputs "
            f"WHERE {' AND '.join(f'{column} = ?' for column in given)} ORDER BY +position, number",
            *given.values(),
        )
        bodies = (OutputRow(*row).decode().body for row in rows)
        return [body for body in bodies if isinstance(body, kind)]

    def entries_with_id(self, event_id: str, before: int) -> Iterator[Entry]:
        """Yield the entries before a position that took effect with an event id, from any
        sender.
        """
        rows = self.database.rows(
            f"SELECT {OUTPUT_COLUMNS} FROM outputs WHERE {FIRST_RECEIPTS} "
            f"AND {RECEIPT_ID} = json_extract(?, '$') AND +position < ?",
            *(msgspec.json.encode(event_id).decode(), before),
        )
        for row in map(OutputRow._make, rows):
            receipt = row.decode().body
            if isinstance(receipt, Receipt) and receipt.event_id == event_id and uses_id(receipt):
                yield from self.entries(row.position - 1, row.position)

    @property
    def is_unsealed(self) -> bool:
        """Whether an earlier release wrote the last entry, or sealing has started but not
        finished.
        """
        position = self.position
        return any(
            link.rules < RULES
            or (link.entry.channel == "seal" and isinstance(seal_record(link.entry), FileSealed))
            for link in self.links(position - 1, position)
        )

    def seal_position(self) -> int:
        """Return the position of the latest seal, or 0 if there is none."""
        query = "SELECT max(position) FROM outputs WHERE type = 'rules_adopted'"
        return self.database.value(query) or 0

    def first_rules_end(self) -> int:
        """Return the position of the seal that ended the first release's rules, or 0."""
        if not any(link.rules == 1 for link in self.links(0, 1)):
            return 0
        query = "SELECT min(position) FROM outputs WHERE type = 'rules_adopted'"
        return self.database.value(query) or 0

    def sealed_files(self) -> Iterator[tuple[str, int, bytes]]:
        """Yield the sealed warehouse files in parts, each as a name, an offset and the content.

        The parts from an interrupted sealing are left out until a seal follows them.
        """
        query = "SELECT position FROM entries WHERE channel = 'seal' AND position < ?"
        for (position,) in self.database.rows(f"{query} ORDER BY position", self.seal_position()):
            before, link = self.links(position - 2, position)
            if not link.follows(before.head):
                raise self._broken_chain(before.head)
            if isinstance(part := seal_record(link.entry), FileSealed):
                yield part.name, part.offset, part.content

    def case_of(self, scheduled: Scheduled) -> Case:
        """Return the exact case behind a schedule. A forecast's case is rebuilt by replay."""
        if scheduled.case:
            return scheduled.case
        state = self.state(scheduled.request_position)
        if state.rules < RULES:
            raise BadInput(
                f"an earlier release built the case of {scheduled.run.id} and did not store it: "
                "export it with that release"
            )
        for request in state.pending.values():
            if (request.run.id, request.period) == (scheduled.run.id, scheduled.period):
                return request.case
        raise CannotProceed(f"the journal has no request for {scheduled.run.id}: run `swem audit`")

    @contextmanager
    def current(self) -> Iterator[MarketState]:
        """Borrow the latest state, which is updated incrementally. Do not change it or keep it."""
        with self.database.lock:
            yield self._catch_up().state

    def pending(self) -> list[ClearingRequest]:
        """Return the clearing requests that have no answer yet."""
        with self.current() as state:
            return list(state.pending.values())

    def state(self, position: int | None = None, *, at: datetime | None = None) -> MarketState:
        """Return a private copy of the state: the latest, after a position, or at a market time."""
        if at is not None:
            position = self.position_at(at)
        if position is None:
            with self.current() as state:
                return database.copy_state(state)
        if not 0 <= position <= self.position:
            raise BadInput(f"the journal has no entry {position}: it ends at {self.position}")
        return self._replay(self._from_snapshot(position), position).state

    def position_at(self, moment: datetime) -> int:
        """Return the last position before market time passed `moment` (Singapore time if naive)."""
        later = self.database.value(
            "SELECT position FROM entries WHERE market_time > ? "
            "ORDER BY market_time, position LIMIT 1",
            moment.replace(tzinfo=moment.tzinfo or SINGAPORE).timestamp(),
        )
        return self.position if later is None else int(later) - 1

    def _from_snapshot(self, position: int) -> WorkingState:
        return WorkingState(
            *database.latest_snapshot(self.database, position), self.entries_with_id
        )

    def _catch_up(self) -> WorkingState:
        end = self.position
        working, self._working = self._working, None  # an interrupted fold must not be kept
        self._working = self._replay(working or self._from_snapshot(end), end)
        return self._working

    def _replay(self, working: WorkingState, end: int) -> WorkingState:
        """Advance a working state to the position `end`, verifying the hash chain."""
        if working.head.position < end:
            for link in self.links(working.head.position, end):
                if not link.follows(working.head):
                    break
                at = link.entry.position
                decided = self.output_rows(at - 1, until=at) if link.rules < RULES else ()
                working.advance(link, list(decided))
        if working.head.position < end:
            raise self._broken_chain(working.head)
        return working

    def _broken_chain(self, head: Head) -> CannotProceed:
        return CannotProceed(
            f"{self.database.path}: entry {head.position + 1} is altered or missing; "
            "restore the journal from a backup"
        )
