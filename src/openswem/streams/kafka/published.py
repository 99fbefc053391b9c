"""Reads back what earlier rules decided, from the output topics, since no fold gives it again."""

import time
from collections import deque

from kafka import KafkaConsumer, TopicPartition

from openswem.faults import CannotProceed
from openswem.streams.kafka.cluster import Cluster
from openswem.streams.kafka.topics import Topics
from openswem.streams.rows import OutputRow

STALL_TIMEOUT_S = 120
SHOWS_WITHIN_S = 1.0  # a transaction's records show in each of its topics a moment apart


class _Topic:
    def __init__(self, consumer: KafkaConsumer, name: str) -> None:
        self._consumer, self._partition = consumer, TopicPartition(name, 0)
        consumer.assign([self._partition])
        consumer.seek_to_beginning()
        self._rows: deque[OutputRow] = deque()
        self._end = 0

    def look_for_more(self) -> None:
        self._end = self.end_of(self._partition.topic)

    def end_of(self, topic: str) -> int:
        partition = TopicPartition(topic, 0)
        return int(self._consumer.end_offsets([partition])[partition])

    def take(self, position: int) -> list[OutputRow]:
        taken = []
        while (self._rows or self._fetch()) and self._rows[0].position <= position:
            taken.append(self._rows.popleft())
        return [row for row in taken if row.position == position]

    def close(self) -> None:
        self._consumer.close()

    def _fetch(self) -> bool:
        deadline = time.monotonic() + STALL_TIMEOUT_S
        while not self._rows and self._consumer.position(self._partition) < self._end:
            if time.monotonic() > deadline:
                raise CannotProceed(f"{self._partition.topic} could not be read to its end")
            records = self._consumer.poll(timeout_ms=200).get(self._partition, [])
            self._rows.extend(OutputRow.published(each.value or b"") for each in records)
        return bool(self._rows)


class PublishedOutputs:
    """It connects at the first question. Ask in order of position; `close` starts it afresh."""

    def __init__(self, cluster: Cluster, topics: Topics) -> None:
        self._cluster, self._names = cluster, topics
        self._topics: list[_Topic] = []
        self._known_to = 0  # the offset in the journal topic up to which outputs have shown

    def of(self, position: int, offset: int) -> list[OutputRow]:
        """`offset` is where the entry stands in the journal topic."""
        if not self._topics:
            self._topics = [_Topic(self._cluster.consumer(), name) for name in self._names.outputs]
        if offset >= self._known_to:
            self._known_to = self._topics[0].end_of(self._names.journal)
            time.sleep(SHOWS_WITHIN_S)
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
            self._topics.pop().close()
