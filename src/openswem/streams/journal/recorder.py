"""Write a journal: chain each entry, fold it, and store it together with its outputs.

Both drivers write through a `Recorder`. It also takes the snapshots, and seals an earlier release's
embedded journal before the first write.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import thread_time

from openswem.faults import CannotProceed
from openswem.streams.journal import database
from openswem.streams.journal.entries import Message, entry_row, output_row
from openswem.streams.journal.journal_reader import Journal
from openswem.streams.journal.sealing import seal_messages
from openswem.streams.journal.working_state import WorkingState, wall_time

# CPU time spent on folding, which is about the most that a restart must repeat.
SNAPSHOT_AFTER_S = 1.0


class Recorder(Journal):
    """A journal that is open for writing. It creates the file if there is none."""

    def __init__(self, data: Path) -> None:
        path = data / database.FILE_NAME
        database.create(path)
        super().__init__(database.Database(path, writable=True))
        self._unsaved_s = 0.0
        self._day = ""

    def append(self, messages: Iterable[Message]) -> None:
        """Add all of the messages to the journal, or none of them."""
        arrived = wall_time()  # Stamp them before any wait for another writer.
        with self.writing() as working:
            for message in messages:
                working.add(message, arrived)

    @contextmanager
    def writing(self) -> Iterator[WorkingState]:
        """Open a write transaction on an embedded journal, and store what the block adds.

        Other writers wait until it ends.
        """
        with self.borrow_state() as working, self.database.transaction():
            if self.kafka:
                raise CannotProceed(f"{self.data} has moved to Kafka: open it again")
            # Catch up with what other processes wrote while this one waited.
            self._replay(working, self.position)
            if working.is_under_earlier_rules:
                for message in seal_messages(self):
                    working.add(message)
                    self.store(working)
                self.renew_snapshots()
            yield working
            self.store(working)

    @contextmanager
    def borrow_state(self) -> Iterator[WorkingState]:
        """Lend the working state to a block that adds entries, and then take a snapshot if due.

        If the block fails, the state may be ahead of the file, so it is discarded.
        """
        with self.database.lock:
            started = thread_time()
            working = self._catch_up()
            self._working, before = None, working.head
            yield working
            self._working = working
            self._unsaved_s += thread_time() - started
            day = str(working.state.now)[:10]
            is_due = self._unsaved_s > SNAPSHOT_AFTER_S or day != self._day != ""
            if is_due and working.head != before:
                self._snapshot()
            self._day = day

    def store(self, working: WorkingState) -> None:
        """Store the new entries, except those that another copier of a Kafka journal has stored."""
        with self.database.transaction():
            end = self.position
            fresh = [each for each in working.folded if each.link.entry.position > end]
            working.mark_stored()
            if not fresh:
                return
            if (last := self.database.value("SELECT max(position) FROM entries") or 0) != end:
                raise CannotProceed(
                    f"{self.database.path} ends at entry {last}, not {end}; restore a backup"
                )
            outputs = (
                output_row(row, output, each.link.entry)
                for each in fresh
                for row, output in zip(each.rows, each.outputs, strict=True)
            )
            self.database.upgrade()
            self.database.put("entries", (entry_row(each.link, each.now) for each in fresh))
            self.database.put("outputs", outputs)
            self.database.put("meta", [("head", f"{working.head.position} {working.head.hash}")])

    def renew_snapshots(self) -> None:
        """Replace an earlier release's snapshots, so that a replay need not start at entry 1."""
        working = self._from_snapshot(0)
        for (position,) in self.database.rows(
            "SELECT position FROM snapshots WHERE position <= ? ORDER BY position", self.position
        ):
            database.save_snapshot(
                self.database, self._replay(working, position).state, working.head
            )

    def close(self) -> None:
        with self.database.lock:
            if self._unsaved_s > SNAPSHOT_AFTER_S / 10:
                self._snapshot()
            super().close()

    def _snapshot(self) -> None:
        self._unsaved_s = 0.0
        if self._working:
            with suppress(CannotProceed):  # The entries are stored, so their sender must not fail.
                database.save_snapshot(self.database, self._working.state, self._working.head)
