"""Writing a journal: each entry is chained, folded and stored with its outputs."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from time import thread_time

from openswem.faults import CannotProceed
from openswem.market.events import Entry
from openswem.market.fold import fold
from openswem.market.outputs import Output
from openswem.market.state import MarketState
from openswem.streams import database, snapshots
from openswem.streams.chain import Head, Link, Message
from openswem.streams.journal import Journal
from openswem.streams.rows import OutputRow, entry_row

SNAPSHOT_AFTER_S = 1.0  # of folding, which is about the most that a restart repeats


@dataclass(frozen=True, slots=True)
class Folded:
    """An entry, and what came of it."""

    link: Link
    outputs: Sequence[Output]
    rows: Sequence[OutputRow]
    now: datetime | None


class Draft:
    """Entries that are folded but not yet stored."""

    def __init__(self, state: MarketState, head: Head) -> None:
        self.state, self.head = state, head
        self.folded: list[Folded] = []

    def add(self, message: Message) -> Folded:
        return self.add_entry(message.entry(self.head.position + 1))

    def add_entry(self, entry: Entry) -> Folded:
        link, outputs = Link.after(self.head, entry), fold(self.state, entry)
        folded = Folded(link, outputs, [OutputRow.of(each) for each in outputs], self.state.now)
        self.head = link.head
        self.folded.append(folded)
        return folded


class Recorder(Journal):
    def __init__(self, data: Path) -> None:
        path = data / database.FILE_NAME
        database.create(path)
        super().__init__(database.Database(path, writable=True))
        self._unsaved_s = 0.0
        self._day = ""

    def append(self, messages: Iterable[Message]) -> None:
        """Journals all the messages, or none. Other writers wait their turn."""
        with self.drafting() as draft, self.database.transaction():
            self.bring_up_to_date(draft)
            for message in messages:
                draft.add(message)
            self.store(draft)

    @contextmanager
    def drafting(self) -> Iterator[Draft]:
        """Lends out the state. After a failure it is ahead of the file, so it is dropped."""
        with self.database.lock:
            started = thread_time()
            draft = Draft(*self._catch_up())
            self._folded = None
            yield draft
            self._folded = draft.state, draft.head
            self._unsaved_s += thread_time() - started
            day = str(draft.state.now)[:10]
            if draft.folded and (self._unsaved_s > SNAPSHOT_AFTER_S or day != self._day != ""):
                self._snapshot()
            self._day = day

    def bring_up_to_date(self, draft: Draft) -> None:
        """Folds what others wrote while this process waited for the file."""
        if self.kafka:
            raise CannotProceed(f"{self.data} has moved to Kafka: open it again")
        draft.state, draft.head = self._replay(draft.state, draft.head, self.position)

    def store(self, draft: Draft) -> None:
        """Passes over entries that another reader of the same Kafka journal stored first."""
        with self.database.transaction():
            end = self.position
            fresh = [each for each in draft.folded if each.link.entry.position > end]
            if not fresh:
                return
            if (last := self.database.value("SELECT max(position) FROM entries") or 0) != end:
                raise CannotProceed(
                    f"{self.database.path} ends at entry {last}, not {end}; restore a backup"
                )
            self.database.put("entries", (entry_row(each.link, each.now) for each in fresh))
            self.database.put("outputs", (row for each in fresh for row in each.rows))
            self.database.put("meta", [("head", f"{draft.head.position} {draft.head.hash}")])

    def close(self) -> None:
        with self.database.lock:
            if self._unsaved_s > SNAPSHOT_AFTER_S / 10:
                self._snapshot()
            super().close()

    def _snapshot(self) -> None:
        self._unsaved_s = 0.0
        if self._folded:
            with suppress(CannotProceed):  # the entries are safe, so their sender must not fail
                snapshots.save(self.database, *self._folded)
