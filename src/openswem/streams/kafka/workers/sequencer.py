"""Puts inputs from many topics into one journal, each exactly once, and folds them.

The journal itself records each input's offset. So Faust may repeat an input or skip one, and a
worker may die at any point: repeats are dropped here, and gaps are read again from the topic.
"""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from datetime import datetime

import msgspec

from openswem.market.clearing import failure_event
from openswem.market.outputs import Receipt
from openswem.streams.journal.entries import Message
from openswem.streams.journal.recorder import Recorder
from openswem.streams.journal.sealing import seal_messages
from openswem.streams.journal.working_state import FoldedEntry, WorkingState
from openswem.streams.kafka import output_topics
from openswem.streams.kafka.admin import ClusterAdmin, TopicsLost
from openswem.streams.kafka.cluster import Cluster, Unavailable
from openswem.streams.kafka.output_topics import Routes
from openswem.streams.kafka.replica import (
    JournalCopier,
    Offsets,
    next_inputs,
    note_journal_topic,
    store_offsets,
    store_with_offsets,
    under_ids,
    used_topics,
)
from openswem.streams.kafka.topics import LANES, STAMPED, Topics
from openswem.streams.kafka.transport import (
    InputRecord,
    JournalKey,
    JournalProducer,
    PartitionReader,
    RequestProducer,
    broker_timestamp,
    log_ends,
)
from openswem.streams.kafka.workers.offer_table import Changes
from openswem.streams.market_driver import REJECTED

Batch = Sequence[tuple[Message, InputRecord | None]]

MAX_BATCH_BYTES = 16_000_000
MAX_BATCH_INPUTS = 2_000


class Sequencer:
    """After a failure, only a new one can go on."""

    def __init__(self, recorder: Recorder, cluster: Cluster, topics: Topics) -> None:
        self._recorder, self._cluster, self._topics = recorder, cluster, topics
        self._clock = topics.named("clock")
        self._catalogue, self._reader = ClusterAdmin(cluster), PartitionReader(cluster)
        topics.provide(self._catalogue)
        topics.check(self._catalogue)
        self._writer = JournalProducer(cluster, topics)  # first, so that the journal stands still
        self.ids = topics.provide(self._catalogue, used_topics(recorder), as_writer=True)
        self._catalogue.set(filter(topics.source, self.ids), *STAMPED)
        note_journal_topic(recorder, topics, self.ids)
        last = output_topics.last_published(self._reader, topics.published(self.ids))
        with closing(JournalCopier(recorder, cluster, topics)) as copier:
            copier.catch_up()
        output_topics.refill(recorder, self._writer, topics, last)
        self._routes = Routes(recorder, topics)
        self._next: Offsets = {}
        self._timeout_s = cluster.timeout_s
        self._asker = RequestProducer(
            cluster, self._catalogue.partitions(map(topics.requests, LANES))
        )
        self.changes = Changes()
        self._behind = self._input_ends()
        if recorder.is_unsealed:
            self._seal()

    def input_topics(self) -> list[str]:
        return sorted({topic for topic, _ in self._next})

    def take(self, inputs: Sequence[InputRecord]) -> None:
        if any(map(self._is_tick, inputs)) and not self._look():
            inputs = [each for each in inputs if not self._is_tick(each)]  # a sweep reads them
        self._journal_in_batches(self._ticks_in_turn(self._in_order(inputs)))

    def sweep(self) -> bool:
        """Takes what has waited since the last sweep, and repeats requests that went unanswered.

        Ticks go last, so that no run overtakes an offer or a result that waited with them.
        False if Kafka did not answer, and has not yet been silent for the time limit.
        """
        ticks = {key: end for key, end in self._behind.items() if key[0] == self._clock}
        self._journal_in_batches(self._waiting())
        if is_heard := self._look():
            for key, end in ticks.items():
                self._journal_in_batches(self._ticks_in_turn(self._read(key, end)))
        self._ask()
        self._asker.repeat()
        if is_heard:
            self._writer.require_own_turn()
        return is_heard

    def close(self) -> None:
        for each in (self._writer, self._asker, self._reader, self._catalogue):
            each.close()

    def _look(self) -> bool:
        """Notes how far every input topic has been written. False if Kafka did not answer."""
        try:
            self._behind = self._input_ends()
        except Unavailable as error:
            if isinstance(error, TopicsLost) or time.monotonic() > self._heard_at + self._timeout_s:
                raise
            return False
        return True

    def _is_tick(self, record: InputRecord) -> bool:
        return record.topic == self._clock

    def _ticks_in_turn(self, inputs: Iterable[InputRecord]) -> Iterator[InputRecord]:
        """Puts before each tick all that reached the broker before it, on any topic (5.8.3).

        Faust keeps no order between topics, and does not read a newly admitted participant's.
        Call `_look` first, once the ticks are known to have been written.
        """
        for each in inputs:
            if self._is_tick(each):
                yield from self._waiting(until=each.arrived)
            yield each

    def _waiting(self, until: datetime | None = None) -> Iterator[InputRecord]:
        """All but ticks, from each topic up to its first record that arrived after `until`."""
        for key, end in self._behind.items():
            if key[0] != self._clock:
                yield from self._read(key, end, until)

    def _input_ends(self) -> Offsets:
        """It takes up any input topic that is new, such as a participant's."""
        present = self._catalogue.ids()
        if any(present.get(name) != known for name, known in self.ids.items()):
            self._catalogue.require_unchanged(self.ids)
        inputs = {name: known for name, known in present.items() if self._topics.source(name)}
        if inputs.keys() - self.ids.keys():
            self._take_up(self._topics.provide(self._catalogue, as_writer=True) | inputs)
        counts = self._catalogue.partitions(inputs)
        ends = self._reader.ends((name, each) for name in counts for each in range(counts[name]))
        if new := ends.keys() - self._next.keys():
            found = next_inputs(self._recorder, self.ids, log_ends(self._cluster, new))
            store_offsets(self._recorder, under_ids(found, self.ids))
            self._next |= found
        self._heard_at = time.monotonic()
        return ends

    def _take_up(self, ids: dict[str, str]) -> None:
        """A participant that is admitted late first gets what it would have had."""
        new = self._topics.published(ids.keys() - self.ids.keys())
        last = output_topics.last_published(self._reader, new)
        output_topics.refill(self._recorder, self._writer, self._topics, last)
        self.ids = ids | self.ids

    def _in_order(self, inputs: Iterable[InputRecord]) -> Iterator[InputRecord]:
        for each in inputs:
            if (key := (each.topic, each.partition)) not in self._next:
                continue  # a new partition, which the next sweep takes up
            yield from self._read(key, each.offset)
            if each.offset >= self._next[key]:
                self._next[key] = each.offset + 1
                yield each

    def _read(
        self, key: tuple[str, int], end: int, until: datetime | None = None
    ) -> Iterator[InputRecord]:
        """Straight from the topic, up to `end`. Transaction markers leave harmless gaps."""
        if self._next[key] >= end:
            return
        records = self._reader.records(key[0], self._next[key], end, key[1])
        # The reader is on one partition at a time, and each tick has it read the others.
        for record in list(records) if key[0] == self._clock else records:
            arrived = broker_timestamp(record.timestamp / 1_000, record.timestamp_type)
            if until and arrived and arrived > until:
                self._next[key] = record.offset
                return
            yield InputRecord(*key, record.offset, record.value, record.headers, arrived)
        self._next[key] = end

    def _journal_in_batches(self, inputs: Iterable[InputRecord]) -> None:
        batch: list[tuple[Message, InputRecord | None]] = []
        size = 0
        for each in inputs:
            batch.append((each.message(self._topics), each))
            size += len(each.value or b"")
            if size >= MAX_BATCH_BYTES or len(batch) >= MAX_BATCH_INPUTS:
                self._journal(batch)
                batch, size = [], 0
        if batch:
            self._journal(batch)

    def _journal(self, batch: Batch) -> None:
        """All is folded first, so that no slow fold uses up the transaction's time."""
        read: Offsets = {}
        with self._recorder.drafting() as draft:
            folded = list(_fold(draft, batch))
            published = list(self._routes.of_new([each for each, _ in folded], self.ids))
            with self._writer.transaction():
                for each, source in folded:
                    if source:
                        read[source.topic, source.partition] = source.offset + 1
                    label = JournalKey.of(each.link, source, source and self.ids[source.topic])
                    self._writer.write(label, each.link.entry.payload)
                    self.changes.note(each.outputs)
                for topic, row in published:
                    self._writer.publish(topic, row)
            written = {(self._topics.journal, 0): self._writer.next_offset}
            store_with_offsets(self._recorder, draft, under_ids(read, self.ids) | written)
        self._ask()

    def _seal(self) -> None:
        """A transaction for each entry, since all the files could outlast one's time limit."""
        for message in seal_messages(self._recorder):
            self._journal([(message, None)])
        self._recorder.renew_snapshots()

    def _ask(self) -> None:
        pending, asked = {each.id: each for each in self._recorder.pending()}, self._asker.names
        for name in asked - pending.keys():
            self._asker.forget(name)
        for name, request in pending.items():
            if name not in asked:
                topic = self._topics.requests("real-time" if request.urgent else "other")
                self._asker.ask(topic, name, msgspec.json.encode(request))


def _fold(draft: WorkingState, batch: Batch) -> Iterator[tuple[FoldedEntry, InputRecord | None]]:
    """An answer that is rejected fails its run, since no worker would give another."""
    for message, source in batch:
        yield (folded := draft.add(message, source and source.arrived)), source
        if message.channel == "results" and folded.outputs:
            receipt = folded.outputs[0].body
            name = receipt.event_id if isinstance(receipt, Receipt) else None
            if request := draft.state.pending.get(name or ""):
                yield draft.add(Message.of(failure_event(request, REJECTED))), None
