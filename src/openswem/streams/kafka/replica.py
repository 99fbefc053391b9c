"""Which Kafka market a data directory belongs to."""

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
Offsets = dict[tuple[str, int], int]  # the next to read, by topic and partition
VISIBLE_WITHIN_S = 1.0  # a transaction's records show in each of its topics a moment apart
COMMIT_VISIBLE_WITHIN_S = 15


def topics_for(recorder: Recorder) -> Topics:
    """The directory's own, else the name in the settings, else a name that no other market has."""
    stored, wanted = recorder.database.meta("market"), kafka_setting("MARKET")
    if stored and wanted and stored != wanted:
        raise BadInput(f"{recorder.data} holds the market {stored}, not {wanted}")
    return Topics(stored or wanted or f"swem-{uuid4().hex[:10]}")


def join_market(recorder: Recorder, kafka: str) -> Topics:
    """Ties an empty directory to a Kafka market. The address given last is the one remembered."""
    if kafka != LOCAL:
        Cluster(kafka)  # refuses a bad address or bad settings before anything is stored
    with recorder.database.transaction():
        if recorder.kafka is None and recorder.position:
            raise BadInput(
                f"{recorder.data} holds an embedded market: `swem migrate` moves it to Kafka"
            )
        topics = topics_for(recorder)
        recorder.database.put("meta", [("kafka", kafka), ("market", topics.market)])
    return topics


def stored_name(topic: str, topic_id: str | None) -> str:
    return f"{topic}/{topic_id}" if topic_id else topic  # the first release noted no id


def stored_offsets(journal: Journal) -> Offsets:
    rows = journal.database.rows("SELECT topic, partition, next FROM input_offsets")
    return {(topic, partition): offset for topic, partition, offset in rows}


def used_topics(journal: Journal) -> set[str]:
    """Those that have given the journal a record, so that their owners outlast their deletion."""
    return {name.partition("/")[0] for (name, _), at in stored_offsets(journal).items() if at}


def store_with_offsets(recorder: Recorder, working: WorkingState, offsets: Offsets) -> None:
    """Entries, and how far each topic has been read, are saved together."""
    with recorder.database.transaction():
        recorder.store(working)
        store_offsets(recorder, offsets)


def store_offsets(recorder: Recorder, offsets: Offsets) -> None:
    with recorder.database.transaction():
        known = stored_offsets(recorder)
        moved = ((*key, offset) for key, offset in offsets.items() if offset > known.get(key, -1))
        recorder.database.put("input_offsets", moved)


def offsets_in(journal_key: JournalKey) -> Offsets:
    found = {(name, partition): offset for name, partition, offset in journal_key.read_to}
    if journal_key.source:
        topic, partition, offset = journal_key.source
        found[stored_name(topic, journal_key.source_id), partition] = offset + 1
    return found


def next_inputs(recorder: Recorder, ids: Mapping[str, str], log_ends: Offsets) -> Offsets:
    """Where to go on in each partition of `log_ends`, in the topics that have those names now.

    Only a topic's id shows that it is new. The first release noted none, so there an offset past
    the log's end must stand in. `log_ends` must count open transactions, as that release read them.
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
    """A journal topic that was filled again holds the same entries at other offsets."""
    database, found = recorder.database, ids[topics.journal]
    if database.meta("journal_topic_id") != found:
        with database.transaction():
            if database.meta("journal_topic_id") not in (None, found):
                database.rows("DELETE FROM input_offsets WHERE topic = ?", topics.journal)
            database.put("meta", [("journal_topic_id", found)])


class _OutputTopicCursor:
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
    """It connects at the first question. Ask in order of position; `close` starts it afresh."""

    def __init__(self, cluster: Cluster, topics: Topics) -> None:
        self._cluster, self._names = cluster, topics
        self._topics: list[_OutputTopicCursor] = []
        self._known_to = 0  # the offset in the journal topic up to which outputs have shown

    def of(self, position: int, offset: int) -> list[OutputRow]:
        """`offset` is where the entry stands in the journal topic."""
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
                f"the output topics have lost some of what entry {position} decided, and an "
                "earlier release's decisions cannot be made again: restore a backup of a data "
                "directory of this market"
            )
        return rows

    def close(self) -> None:
        self._known_to = 0
        while self._topics:
            self._topics.pop().reader.close()


class JournalCopier:
    def __init__(self, recorder: Recorder, cluster: Cluster, topics: Topics) -> None:
        self._recorder, self._topic = recorder, topics.journal
        self._timeout_s = cluster.timeout_s
        self._reader = PartitionReader(cluster)
        self._published = PublishedOutputs(cluster, topics)
        self._reader.seek(self._topic, self._stored_offset())

    def catch_up(self) -> None:
        """Copies all that is committed.

        A worker stores a commit a moment before Kafka shows it, so the copy may briefly lead.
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
        """Copies the next records. False if none came in time."""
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
                ):  # else the topic may yet fall short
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
