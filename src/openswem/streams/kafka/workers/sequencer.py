"""Merge the inputs from many topics into one journal, each exactly once, and fold them.

The journal itself records each input's offset. Faust may therefore repeat or skip an input, and a
worker may die at any point: the sequencer drops repeats, and reads gaps from the topic again. It
also sends the clearing requests that the fold produces.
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
from openswem.streams.kafka.output_topics import OutputRouter
from openswem.streams.kafka.replica import (
    JournalCopier,
    Offsets,
    keyed_by_topic_id,
    next_inputs,
    record_journal_topic_id,
    store_offsets,
    store_with_offsets,
    used_topics,
)
from openswem.streams.kafka.topics import BROKER_TIMESTAMPS, LANES, Topics
from openswem.streams.kafka.transport import (
    InputRecord,
    JournalKey,
    JournalProducer,
    PartitionReader,
    RequestProducer,
    broker_timestamp,
    log_ends,
)
from openswem.streams.kafka.workers.offer_table import ChangeTracker
from openswem.streams.market_driver import REJECTED

Batch = Sequence[tuple[Message, InputRecord | None]]

MAX_BATCH_BYTES = 16_000_000
MAX_BATCH_INPUTS = 2_000


class Sequencer:
    """The journal's writer. Creating one fences the previous writer and catches up with Kafka.

    After a failure, discard it and create a new one.
    """

    def __init__(self, recorder: Recorder, cluster: Cluster, topics: Topics) -> None:
        self._recorder, self._cluster, self._topics = recorder, cluster, topics
        self._clock = topics.named("clock")
        self._admin, self._reader = ClusterAdmin(cluster), PartitionReader(cluster)
        topics.create_missing(self._admin)
        topics.check(self._admin)
        # Fence the previous writer first, so that the journal stops growing.
        self._writer = JournalProducer(cluster, topics)
        self.ids = topics.create_missing(self._admin, used_topics(recorder), as_writer=True)
        self._admin.ensure_setting(filter(topics.source, self.ids), *BROKER_TIMESTAMPS)
        record_journal_topic_id(recorder, topics, self.ids)
        last = output_topics.last_published(self._reader, topics.published(self.ids))
        with closing(JournalCopier(recorder, cluster, topics)) as copier:
            copier.catch_up()
        output_topics.refill(recorder, self._writer, topics, last)
        self._router = OutputRouter(recorder, topics)
        self._next: Offsets = {}
        self._timeout_s = cluster.timeout_s
        self._requester = RequestProducer(
            cluster, self._admin.partitions(map(topics.requests, LANES))
        )
        self.changes = ChangeTracker()
        self._ends = self._input_ends()
        if recorder.is_unsealed:
            self._seal()

    def input_topics(self) -> list[str]:
        return sorted({topic for topic, _ in self._next})

    def take(self, inputs: Sequence[InputRecord]) -> None:
        """Journal the inputs that Faust delivered, along with any that must come before them."""
        if any(map(self._is_tick, inputs)) and not self._poll_input_ends():
            # A later sweep reads the ticks.
            inputs = [each for each in inputs if not self._is_tick(each)]
        self._journal_in_batches(self._with_earlier_inputs(self._in_order(inputs)))

    def sweep(self) -> bool:
        """Journal the inputs that have waited since the last sweep, and resend overdue requests.

        Ticks go last, so that no run overtakes an offer or a result that was waiting with them.
        Returns False if Kafka did not answer, but has not yet been silent for the whole time-out.
        """
        ticks = {key: end for key, end in self._ends.items() if key[0] == self._clock}
        self._journal_in_batches(self._waiting())
        if has_answered := self._poll_input_ends():
            for key, end in ticks.items():
                self._journal_in_batches(self._with_earlier_inputs(self._read(key, end)))
        self._send_requests()
        self._requester.resend_overdue()
        if has_answered:
            self._writer.require_not_fenced()
        return has_answered

    def close(self) -> None:
        for each in (self._writer, self._requester, self._reader, self._admin):
            each.close()

    def _poll_input_ends(self) -> bool:
        """Fetch the end offset of every input partition. Return False if Kafka did not answer."""
        try:
            self._ends = self._input_ends()
        except Unavailable as error:
            if isinstance(error, TopicsLost) or time.monotonic() > self._heard_at + self._timeout_s:
                raise
            return False
        return True

    def _is_tick(self, record: InputRecord) -> bool:
        return record.topic == self._clock

    def _with_earlier_inputs(self, inputs: Iterable[InputRecord]) -> Iterator[InputRecord]:
        """Insert before each tick every input that reached the broker before it (5.8.3).

        Faust keeps no order between topics, and does not read a newly admitted participant's
        topics. Call `_poll_input_ends` first, after the ticks are known to have been written.
        """
        for each in inputs:
            if self._is_tick(each):
                yield from self._waiting(until=each.arrived)
            yield each

    def _waiting(self, until: datetime | None = None) -> Iterator[InputRecord]:
        """Yield the unread inputs other than ticks.

        With `until`, each partition is read only as far as the inputs that had arrived by then.
        """
        for key, end in self._ends.items():
            if key[0] != self._clock:
                yield from self._read(key, end, until)

    def _input_ends(self) -> Offsets:
        """Return the input partitions' end offsets, and start to follow any new input topic."""
        present = self._admin.ids()
        if any(present.get(name) != known for name, known in self.ids.items()):
            self._admin.require_unchanged(self.ids)
        inputs = {name: known for name, known in present.items() if self._topics.source(name)}
        if inputs.keys() - self.ids.keys():
            self._add_topics(self._topics.create_missing(self._admin, as_writer=True) | inputs)
        counts = self._admin.partitions(inputs)
        ends = self._reader.ends((name, each) for name in counts for each in range(counts[name]))
        if new := ends.keys() - self._next.keys():
            found = next_inputs(self._recorder, self.ids, log_ends(self._cluster, new))
            store_offsets(self._recorder, keyed_by_topic_id(found, self.ids))
            self._next |= found
        self._heard_at = time.monotonic()
        return ends

    def _add_topics(self, ids: dict[str, str]) -> None:
        """Start to use a newly admitted participant's topics, after publishing its history."""
        new = self._topics.published(ids.keys() - self.ids.keys())
        last = output_topics.last_published(self._reader, new)
        output_topics.refill(self._recorder, self._writer, self._topics, last)
        self.ids = ids | self.ids

    def _in_order(self, inputs: Iterable[InputRecord]) -> Iterator[InputRecord]:
        """Yield the inputs without repeats, filling any gap from the topic."""
        for each in inputs:
            if (key := (each.topic, each.partition)) not in self._next:
                continue  # This partition is new, and the next sweep starts to read it.
            yield from self._read(key, each.offset)
            if each.offset >= self._next[key]:
                self._next[key] = each.offset + 1
                yield each

    def _read(
        self, key: tuple[str, int], end: int, until: datetime | None = None
    ) -> Iterator[InputRecord]:
        """Read a partition directly, up to `end`. Transaction markers leave harmless gaps."""
        if self._next[key] >= end:
            return
        records = self._reader.records(key[0], self._next[key], end, key[1])
        # Read the ticks eagerly, because each tick moves the reader to the other partitions.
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
        """Fold a batch, commit it to Kafka, and then store it in the data directory.

        Folding comes first, so that a slow fold does not use up the transaction's time-out.
        """
        read: Offsets = {}
        with self._recorder.borrow_state() as working:
            folded = list(_fold(working, batch))
            published = list(self._router.route_new([each for each, _ in folded], self.ids))
            with self._writer.transaction():
                for each, source in folded:
                    if source:
                        read[source.topic, source.partition] = source.offset + 1
                    journal_key = JournalKey.of(
                        each.link, source, source and self.ids[source.topic]
                    )
                    self._writer.write(journal_key, each.link.entry.payload)
                    self.changes.note(each.outputs)
                for topic, row in published:
                    self._writer.publish(topic, row)
            written = {(self._topics.journal, 0): self._writer.next_offset}
            store_with_offsets(self._recorder, working, keyed_by_topic_id(read, self.ids) | written)
        self._send_requests()

    def _seal(self) -> None:
        """Seal the journal with one transaction for each entry, as a single one could time out."""
        for message in seal_messages(self._recorder):
            self._journal([(message, None)])
        self._recorder.renew_snapshots()

    def _send_requests(self) -> None:
        """Send the new clearing requests, and forget those that are no longer pending."""
        pending, asked = {each.id: each for each in self._recorder.pending()}, self._requester.names
        for name in asked - pending.keys():
            self._requester.forget(name)
        for name, request in pending.items():
            if name not in asked:
                topic = self._topics.requests("real-time" if request.urgent else "other")
                self._requester.send(topic, name, msgspec.json.encode(request))


def _fold(working: WorkingState, batch: Batch) -> Iterator[tuple[FoldedEntry, InputRecord | None]]:
    """Fold each message. A rejected answer fails its run, since no worker would send another."""
    for message, source in batch:
        yield (folded := working.add(message, source and source.arrived)), source
        if message.channel == "results" and folded.outputs:
            receipt = folded.outputs[0].body
            name = receipt.event_id if isinstance(receipt, Receipt) else None
            if request := working.state.pending.get(name or ""):
                yield working.add(Message.of(failure_event(request, REJECTED))), None
