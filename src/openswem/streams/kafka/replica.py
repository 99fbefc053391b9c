"""Keep a data directory's copy of a Kafka market's journal.

A directory first joins a market, which stores the market's name and address. `JournalCopier` then
copies the journal topic, and verifies each hash. The directory also stores how far each topic has
been read, in the same transaction as the entries. An input's offset is stored under its topic's id,
because a recreated topic starts again at 0.
"""

import time
from collections.abc import Iterator, Mapping
from uuid import uuid4

from openswem.faults import BadInput, CannotProceed
from openswem.market.upgrading.seals import RULES
from openswem.streams.journal.entries import OutputRow
from openswem.streams.journal.journal_reader import Journal
from openswem.streams.journal.recorder import Recorder
from openswem.streams.journal.working_state import WorkingState
from openswem.streams.kafka.cluster import Cluster, Unavailable, kafka_setting
from openswem.streams.kafka.topics import Topics
from openswem.streams.kafka.transport import JournalKey, PartitionReader

LOCAL = "local"
Offsets = dict[tuple[str, int], int]  # The next offset to read, by topic and partition.
# A transaction's records become visible in its topics at slightly different times.
VISIBLE_WITHIN_S = 1.0
COMMIT_VISIBLE_WITHIN_S = 15


def topics_for(recorder: Recorder) -> Topics:
    """Name the market's topics from the directory, or the settings, or else a new unique name."""
    stored, wanted = recorder.database.meta("market"), kafka_setting("MARKET")
    if stored and wanted and stored != wanted:
        raise BadInput(f"{recorder.data} holds the market {stored}, not {wanted}")
    return Topics(stored or wanted or f"swem-{uuid4().hex[:10]}")


def join_market(recorder: Recorder, kafka: str) -> Topics:
    """Link a new directory to a Kafka market, or update the address of one that is linked."""
    if kafka != LOCAL:
        Cluster(kafka)  # Refuse a bad address or bad settings before anything is stored.
    with recorder.database.transaction():
        if recorder.kafka is None and recorder.position:
            raise BadInput(
                f"{recorder.data} holds an embedded market: `swem migrate` moves it to Kafka"
            )
        topics = topics_for(recorder)
        recorder.database.put("meta", [("kafka", kafka), ("market", topics.market)])
    return topics


def stored_name(topic: str, topic_id: str | None) -> str:
    """Return the name under which a topic's offsets are stored."""
    return f"{topic}/{topic_id}" if topic_id else topic  # Release 0.1.0 stored no id.


def stored_offsets(journal: Journal) -> Offsets:
    rows = journal.database.rows("SELECT topic, partition, next FROM input_offsets")
    return {(topic, partition): offset for topic, partition, offset in rows}


def used_topics(journal: Journal) -> set[str]:
    """List the topics that have supplied a record, so that they can be recreated if deleted."""
    return {name.partition("/")[0] for (name, _), at in stored_offsets(journal).items() if at}


def store_with_offsets(recorder: Recorder, working: WorkingState, offsets: Offsets) -> None:
    """Store new entries and the topics' offsets in one transaction."""
    with recorder.database.transaction():
        recorder.store(working)
        store_offsets(recorder, offsets)


def store_offsets(recorder: Recorder, offsets: Offsets) -> None:
    """Store each offset that is beyond the one already stored."""
    with recorder.database.transaction():
        known = stored_offsets(recorder)
        moved = ((*key, offset) for key, offset in offsets.items() if offset > known.get(key, -1))
        recorder.database.put("input_offsets", moved)


def offsets_in(journal_key: JournalKey) -> Offsets:
    """Return the input offsets that a journal record shows to have been read."""
    found = {(name, partition): offset for name, partition, offset in journal_key.read_to}
    if journal_key.source:
        topic, partition, offset = journal_key.source
        found[stored_name(topic, journal_key.source_id), partition] = offset + 1
    return found


def next_inputs(recorder: Recorder, ids: Mapping[str, str], log_ends: Offsets) -> Offsets:
    """Return the offset at which to resume each partition in `log_ends`.

    A topic whose id has changed is read from 0. Release 0.1.0 stored no ids, so for its offsets,
    one beyond the log's end is the only sign of a new topic. `log_ends` must include open
    transactions, because that release read them.
    """
    stored, found = stored_offsets(recorder), {}
    with_ids = {(name.partition("/")[0], number) for name, number in stored if "/" in name}
    for (topic, number), end in log_ends.items():
        if (topic, number) in with_ids:
            found[topic, number] = stored.get((stored_name(topic, ids[topic]), number), 0)
        else:
            offset = stored.get((topic, number), 0)
            found[topic, number] = offset if offset <= end else 0
    return found


def keyed_by_topic_id(offsets: Offsets, ids: Mapping[str, str]) -> Offsets:
    return {(stored_name(name, ids[name]), number): at for (name, number), at in offsets.items()}


def record_journal_topic_id(recorder: Recorder, topics: Topics, ids: Mapping[str, str]) -> None:
    """Store the journal topic's id, and forget the stored offset if the topic was recreated.

    A refilled journal topic holds the same entries at different offsets.
    """
    database, found = recorder.database, ids[topics.journal]
    if database.meta("journal_topic_id") != found:
        with database.transaction():
            if database.meta("journal_topic_id") not in (None, found):
                database.rows("DELETE FROM input_offsets WHERE topic = ?", topics.journal)
            database.put("meta", [("journal_topic_id", found)])


class _OutputTopicCursor:
    """Reads one output topic forwards, one journal entry's outputs at a time."""

    def __init__(self, reader: PartitionReader, name: str) -> None:
        self.reader, self._name = reader, name
        self._rows: Iterator[OutputRow] = iter(())
        self._ahead: OutputRow | None = None
        self._read_to = self._end = 0

    def look_for_more(self) -> None:
        self._end = self.reader.end(self._name)

    def take(self, position: int) -> list[OutputRow]:
        taken = []
        while (row := self._ahead or self._next()) and row.position <= position:
            taken.append(row)
            self._ahead = None
        self._ahead = row
        return [row for row in taken if row.position == position]

    def _next(self) -> OutputRow | None:
        while (row := next(self._rows, None)) is None and self._read_to < self._end:
            records = self.reader.records(self._name, self._read_to, self._end)
            self._rows = (OutputRow.published(each.value or b"") for each in records)
            self._read_to = self._end
        return row


class PublishedOutputs:
    """Reads an earlier release's outputs from the output topics, as no fold can recompute them.

    It connects at the first call. Ask for positions in increasing order, or call `close` to start
    again.
    """

    def __init__(self, cluster: Cluster, topics: Topics) -> None:
        self._cluster, self._names = cluster, topics
        self._topics: list[_OutputTopicCursor] = []
        # Outputs are visible for the entries below this offset of the journal topic.
        self._known_to = 0

    def of(self, position: int, offset: int) -> list[OutputRow]:
        """Return an entry's outputs. `offset` is that entry's offset in the journal topic."""
        if not self._topics:
            self._topics = [
                _OutputTopicCursor(PartitionReader(self._cluster), name)
                for name in self._names.outputs
            ]
        if offset >= self._known_to:
            self._known_to = self._topics[0].reader.end(self._names.journal)
            time.sleep(VISIBLE_WITHIN_S)
            for topic in self._topics:
                topic.look_for_more()
        rows = sorted(row for topic in self._topics for row in topic.take(position))
        if [row.number for row in rows] != list(range(len(rows))):
            raise CannotProceed(
                f"the output topics have lost some outputs of entry {position}, and an "
                "earlier release's outputs cannot be recomputed: restore a backup of a data "
                "directory of this market"
            )
        return rows

    def close(self) -> None:
        self._known_to = 0
        while self._topics:
            self._topics.pop().reader.close()


class JournalCopier:
    """Copies the journal topic into a data directory, verifying and folding each entry."""

    def __init__(self, recorder: Recorder, cluster: Cluster, topics: Topics) -> None:
        self._recorder, self._topic = recorder, topics.journal
        self._timeout_s = cluster.timeout_s
        self._reader = PartitionReader(cluster)
        self._published = PublishedOutputs(cluster, topics)
        self._reader.seek(self._topic, self._stored_offset())

    def catch_up(self) -> None:
        """Copy every committed entry.

        A worker stores a commit just before Kafka makes it visible, so the copy may briefly be
        ahead of the topic.
        """
        deadline = time.monotonic() + COMMIT_VISIBLE_WITHIN_S
        while True:
            is_empty, stored = not self._recorder.position, self._stored_offset()
            if (end := self._reader.end(self._topic)) >= stored:
                self._copy_to(end)
                if is_empty or self._stored_offset():
                    return
            if time.monotonic() > deadline:
                raise CannotProceed(
                    f"{self._topic} is shorter than the copy in {self._recorder.data}. If "
                    "the broker lost its data, `swem migrate` puts the journal back"
                )
            time.sleep(0.02)

    def poll(self, timeout_s: float) -> bool:
        """Copy the next records, and return whether any arrived within the time-out."""
        if not (records := self._reader.poll(timeout_s)):
            return False
        offsets: Offsets = {}
        try:
            with self._recorder.borrow_state() as working:
                for record in records:
                    journal_key = JournalKey.read(record.key, record.offset)
                    self._apply(working, journal_key, record.value, record.offset)
                    offsets |= offsets_in(journal_key)
                if (
                    journal_key.position == working.head.position
                ):  # Otherwise the topic may still turn out to be shorter than the copy.
                    offsets[self._topic, 0] = record.offset + 1
                store_with_offsets(self._recorder, working, offsets)
        except BaseException:
            self._reader.seek(self._topic, self._stored_offset())
            self._published.close()
            raise
        return True

    def close(self) -> None:
        self._reader.close()
        self._published.close()

    def _copy_to(self, end: int) -> None:
        deadline = time.monotonic() + self._timeout_s
        while max(self._reader.position(), self._stored_offset()) < end:
            if self.poll(0.02):
                deadline = time.monotonic() + self._timeout_s
            elif time.monotonic() > deadline:
                raise Unavailable(f"{self._topic} could not be read to its end")

    def _apply(
        self, working: WorkingState, journal_key: JournalKey, payload: bytes | None, offset: int
    ) -> None:
        """Fold a new entry, or check that one which is already stored has the same hash."""
        link = journal_key.link(payload)
        if journal_key.position > working.head.position:
            agrees = link.follows(working.head)
            if agrees:
                is_earlier = link.rules < RULES
                stored_outputs = (
                    self._published.of(journal_key.position, offset) if is_earlier else ()
                )
                working.add_link(link, stored_outputs)
        else:
            query = "SELECT hash FROM entries WHERE position = ?"
            agrees = self._recorder.database.value(query, journal_key.position) == journal_key.hash
        if not agrees:
            raise CannotProceed(
                f"entry {journal_key.position} of {self._topic} does not continue the journal in "
                f"{self._recorder.data}: one of them is altered, or is another market's"
            )

    def _stored_offset(self) -> int:
        return stored_offsets(self._recorder).get((self._topic, 0), 0)
