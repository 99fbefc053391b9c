"""Puts inputs from many topics into one journal, each exactly once, and folds them.

The journal itself records each input's offset. So Faust may repeat an input or skip one, and a
worker may die at any point: repeats are dropped here, and gaps are read again from the topic.
"""

import time
from collections.abc import Iterable, Iterator

import msgspec
from kafka import TopicPartition

from openswem.market.outputs import BidInvalidated, BidReinstated, Output, PeriodBegan, Receipt
from openswem.market.state import MarketState
from openswem.streams.kafka.cluster import Cluster
from openswem.streams.kafka.copier import JournalCopier, Offsets, store_with_offsets, stored_offsets
from openswem.streams.kafka.records import Input, arrival
from openswem.streams.kafka.topics import Topics
from openswem.streams.kafka.writer import JournalWriter
from openswem.streams.recorder import Recorder
from openswem.streams.sealing import seal_messages

ASK_AGAIN_AFTER_S = 15.0  # and twice as long each time after that
MAX_BATCH_BYTES = 16_000_000
MAX_BATCH_INPUTS = 2_000


class Sequencer:
    def __init__(self, recorder: Recorder, cluster: Cluster, topics: Topics) -> None:
        self._recorder, self._topics = recorder, topics
        self._writer = JournalWriter(cluster, topics)  # first, so that the journal stands still
        copier = JournalCopier(recorder, cluster, topics)
        copier.catch_up()
        copier.close()
        self._reader = cluster.consumer()
        self._next: Offsets = stored_offsets(recorder)
        self._behind: Offsets = {}
        self._asked: dict[str, tuple[float, float]] = {}  # when to ask again, and the wait
        with recorder.current() as state:
            self._changed = set(state.offers)
        if recorder.is_unsealed:
            self._seal()

    def input_topics(self) -> list[str]:
        return sorted(topic for topic in self._reader.topics() if self._topics.source(topic))

    def take(self, inputs: Iterable[Input]) -> None:
        self._journal_in_batches(self._in_order(inputs))

    def sweep(self) -> None:
        """Takes what has waited since the last sweep, and repeats requests that went unanswered."""
        partitions = [
            TopicPartition(topic, number)
            for topic in self.input_topics()
            for number in self._reader.partitions_for_topic(topic) or ()
        ]
        overdue, self._behind = self._behind, dict(self._reader.end_offsets(partitions))
        for key, end in overdue.items():
            self._journal_in_batches(self._read(key, end))
        with self._recorder.current() as state:
            if self._due(state):
                with self._writer.transaction():
                    self._ask(state)

    def changed_offers(self) -> dict[str, bytes]:
        """The offer books that have changed since this was last called, by facility."""
        with self._recorder.current() as state:
            names, self._changed = self._changed & state.offers.keys(), set()
            return {
                name: msgspec.json.encode({"position": state.position, "book": state.offers[name]})
                for name in names
            }

    def close(self) -> None:
        self._writer.close()
        self._reader.close()

    def _in_order(self, inputs: Iterable[Input]) -> Iterator[Input]:
        for each in inputs:
            key = each.topic, each.partition
            if each.offset > self._next.get(key, 0):
                yield from self._read(key, each.offset)
            if each.offset >= self._next.get(key, 0):
                self._next[key] = each.offset + 1
                yield each

    def _read(self, key: tuple[str, int], end: int) -> Iterator[Input]:
        """Straight from the topic, up to `end`. Transaction markers leave harmless gaps."""
        if self._next.get(key, 0) >= end:
            return
        partition = TopicPartition(*key)
        self._reader.assign([partition])
        self._reader.seek(partition, self._next.get(key, 0))
        while self._reader.position(partition) < end:
            for record in self._reader.poll(timeout_ms=200).get(partition, []):
                if record.offset < end:
                    self._next[key] = record.offset + 1
                    arrived = arrival(record.timestamp / 1_000, record.timestamp_type)
                    yield Input(*key, record.offset, record.value, record.headers, arrived)
        self._next[key] = end

    def _journal_in_batches(self, inputs: Iterable[Input]) -> None:
        batch, size = [], 0
        for each in inputs:
            batch.append(each)
            size += len(each.value or b"")
            if size >= MAX_BATCH_BYTES or len(batch) >= MAX_BATCH_INPUTS:
                self._journal(batch)
                batch, size = [], 0
        if batch:
            self._journal(batch)

    def _journal(self, batch: list[Input]) -> None:
        with self._recorder.drafting() as draft:
            with self._writer.transaction():
                for each in batch:
                    folded = draft.add(each.message(self._topics), each.arrived)
                    self._writer.write(folded.link, folded.rows, each)
                    self._note_changes(draft.state, folded.outputs)
                self._ask(draft.state)
            offsets = {(each.topic, each.partition): each.offset + 1 for each in batch}
            offsets[self._topics.journal, 0] = self._writer.next_offset
            store_with_offsets(self._recorder, draft, offsets)

    def _seal(self) -> None:
        """A transaction for each entry, since all the files could outlast one's time limit."""
        for message in seal_messages(self._recorder):
            with self._recorder.drafting() as draft:
                with self._writer.transaction():
                    folded = draft.add(message)
                    self._writer.write(folded.link, folded.rows)
                    self._ask(draft.state)
                offsets = {(self._topics.journal, 0): self._writer.next_offset}
                store_with_offsets(self._recorder, draft, offsets)
        self._recorder.renew_snapshots()

    def _due(self, state: MarketState) -> list[str]:
        now = time.monotonic()
        return [name for name in state.pending if self._asked.get(name, (0, 0))[0] <= now]

    def _ask(self, state: MarketState) -> None:
        for name in self._due(state):
            wait_s = 2 * self._asked[name][1] if name in self._asked else ASK_AGAIN_AFTER_S
            self._asked[name] = time.monotonic() + wait_s, wait_s
            self._writer.ask(state.pending[name])
        self._asked = {name: self._asked[name] for name in state.pending}

    def _note_changes(self, state: MarketState, outputs: Iterable[Output]) -> None:
        for body in (output.body for output in outputs):
            if isinstance(body, BidInvalidated | BidReinstated):
                self._changed.add(body.facility)
            elif isinstance(body, Receipt) and body.accepted:
                self._changed.add(body.facility or "")
            elif isinstance(body, PeriodBegan) and body.period.number == 1:
                self._changed.update(state.offers)  # old variations are dropped daily
