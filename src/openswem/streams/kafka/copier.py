"""The data directory's copy of the journal topic, checked link by link as it is read."""

import time

from kafka import TopicPartition

from openswem.faults import CannotProceed
from openswem.market.seals import RULES
from openswem.streams.draft import Draft
from openswem.streams.kafka.cluster import Cluster
from openswem.streams.kafka.published import PublishedOutputs
from openswem.streams.kafka.records import Label
from openswem.streams.kafka.topics import Topics
from openswem.streams.recorder import Recorder

Offsets = dict[tuple[str, int], int]  # the next to read, by topic and partition
STALL_TIMEOUT_S = 120
COMMIT_SHOWS_WITHIN_S = 15


def stored_offsets(recorder: Recorder) -> Offsets:
    rows = recorder.database.rows("SELECT topic, partition, next FROM input_offsets")
    return {(topic, partition): offset for topic, partition, offset in rows}


def store_with_offsets(recorder: Recorder, draft: Draft, offsets: Offsets) -> None:
    """Entries, and how far each topic has been read, are saved together."""
    with recorder.database.transaction():
        recorder.store(draft)
        known = stored_offsets(recorder)
        moved = ((*key, offset) for key, offset in offsets.items() if offset > known.get(key, 0))
        recorder.database.put("input_offsets", moved)


class JournalCopier:
    def __init__(self, recorder: Recorder, cluster: Cluster, topics: Topics) -> None:
        self._recorder, self._topic = recorder, TopicPartition(topics.journal, 0)
        self._consumer = cluster.consumer()
        self._consumer.assign([self._topic])
        self._published = PublishedOutputs(cluster, topics)
        self._seek()

    def catch_up(self) -> None:
        """Copies all that is committed."""
        end = self._committed_end()
        deadline = time.monotonic() + STALL_TIMEOUT_S
        while max(self._consumer.position(self._topic), self._stored()) < end:
            if self.poll(0.02):
                deadline = time.monotonic() + STALL_TIMEOUT_S
            elif time.monotonic() > deadline:
                raise CannotProceed(f"{self._topic.topic} could not be read to its end")

    def poll(self, timeout_s: float) -> bool:
        """Copies the next records. False if none came in time."""
        records = self._consumer.poll(timeout_ms=int(timeout_s * 1_000)).get(self._topic, [])
        if not records:
            return False
        offsets: Offsets = {tuple(self._topic): records[-1].offset + 1}
        try:
            with self._recorder.drafting() as draft:
                for record in records:
                    label = Label.read(record.key, record.offset)
                    self._take(draft, label, record.value, record.offset)
                    if label.source:
                        offsets[label.source[:2]] = label.source[2] + 1
                store_with_offsets(self._recorder, draft, offsets)
        except BaseException:
            self._seek()
            self._published.close()
            raise
        return True

    def close(self) -> None:
        self._consumer.close()
        self._published.close()

    def _committed_end(self) -> int:
        """A worker stores a commit a moment before Kafka shows it, so the copy may briefly lead."""
        stored, deadline = self._stored(), time.monotonic() + COMMIT_SHOWS_WITHIN_S
        while (end := int(self._consumer.end_offsets([self._topic])[self._topic])) < stored:
            if time.monotonic() > deadline:
                raise CannotProceed(
                    f"{self._topic.topic} is shorter than the copy in {self._recorder.data}. If "
                    "the broker lost its data, `swem migrate` puts the journal back"
                )
            time.sleep(0.02)
        return end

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
                f"entry {label.position} of {self._topic.topic} does not continue the journal in "
                f"{self._recorder.data}: one of them is altered, or is another market's"
            )

    def _stored(self) -> int:
        return stored_offsets(self._recorder).get(tuple(self._topic), 0)

    def _seek(self) -> None:
        self._consumer.seek(self._topic, self._stored())
