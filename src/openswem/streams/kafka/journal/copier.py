"""The data directory's copy of the journal topic, checked link by link as it is read."""

import time

from openswem.faults import CannotProceed
from openswem.market.upgrading.seals import RULES
from openswem.streams.journal.draft import Draft
from openswem.streams.journal.recorder import Recorder
from openswem.streams.kafka.cluster import Cluster, Unavailable
from openswem.streams.kafka.journal.offsets import (
    Offsets,
    offsets_in,
    store_with_offsets,
    stored_offsets,
)
from openswem.streams.kafka.journal.published import PublishedOutputs
from openswem.streams.kafka.topics import Topics
from openswem.streams.kafka.wire.reader import Reader
from openswem.streams.kafka.wire.records import Label

COMMIT_SHOWS_WITHIN_S = 15


class JournalCopier:
    def __init__(self, recorder: Recorder, cluster: Cluster, topics: Topics) -> None:
        self._recorder, self._topic = recorder, topics.journal
        self._timeout_s = cluster.timeout_s
        self._reader = Reader(cluster)
        self._published = PublishedOutputs(cluster, topics)
        self._reader.seek(self._topic, self._stored())

    def catch_up(self) -> None:
        """Copies all that is committed.

        A worker stores a commit a moment before Kafka shows it, so the copy may briefly lead.
        """
        deadline = time.monotonic() + COMMIT_SHOWS_WITHIN_S
        while True:
            is_empty, stored = not self._recorder.position, self._stored()
            if (end := self._reader.end(self._topic)) >= stored:
                self._copy_to(end)
                if is_empty or self._stored():
                    return
            if time.monotonic() > deadline:
                raise CannotProceed(
                    f"{self._topic} is shorter than the copy in {self._recorder.data}. If "
                    "the broker lost its data, `swem migrate` puts the journal back"
                )
            time.sleep(0.02)

    def poll(self, timeout_s: float) -> bool:
        """Copies the next records. False if none came in time."""
        if not (records := self._reader.poll(timeout_s)):
            return False
        offsets: Offsets = {}
        try:
            with self._recorder.drafting() as draft:
                for record in records:
                    label = Label.read(record.key, record.offset)
                    self._take(draft, label, record.value, record.offset)
                    offsets |= offsets_in(label)
                if label.position == draft.head.position:  # else the topic may yet fall short
                    offsets[self._topic, 0] = record.offset + 1
                store_with_offsets(self._recorder, draft, offsets)
        except BaseException:
            self._reader.seek(self._topic, self._stored())
            self._published.close()
            raise
        return True

    def close(self) -> None:
        self._reader.close()
        self._published.close()

    def _copy_to(self, end: int) -> None:
        deadline = time.monotonic() + self._timeout_s
        while max(self._reader.position(), self._stored()) < end:
            if self.poll(0.02):
                deadline = time.monotonic() + self._timeout_s
            elif time.monotonic() > deadline:
                raise Unavailable(f"{self._topic} could not be read to its end")

    def _take(self, draft: Draft, label: Label, payload: bytes | None, offset: int) -> None:
        link = label.link(payload)
        if label.position > draft.head.position:
            agrees = link.follows(draft.head)
            if agrees:
                is_earlier = link.rules < RULES
                decided = self._published.of(label.position, offset) if is_earlier else ()
                draft.add_link(link, decided)
        else:
            query = "SELECT hash FROM entries WHERE position = ?"
            agrees = self._recorder.database.value(query, label.position) == label.hash
        if not agrees:
            raise CannotProceed(
                f"entry {label.position} of {self._topic} does not continue the journal in "
                f"{self._recorder.data}: one of them is altered, or is another market's"
            )

    def _stored(self) -> int:
        return stored_offsets(self._recorder).get((self._topic, 0), 0)
