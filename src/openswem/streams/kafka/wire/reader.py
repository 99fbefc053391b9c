"""Reading committed records. Left to itself, kafka-python would wait for them for ever."""

import time
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from typing import Any

from kafka import TopicPartition

from openswem.streams.kafka.cluster import Cluster, Unavailable

Record = Any  # kafka-python's ConsumerRecord


class Reader:
    """On one partition at a time. It is not thread-safe."""

    def __init__(self, cluster: Cluster, isolation_level: str = "read_committed") -> None:
        self._cluster = cluster
        with cluster.explained():
            self._consumer = cluster.consumer(isolation_level)
        self._at: TopicPartition | None = None

    def ends(self, partitions: Iterable[tuple[str, int]]) -> dict[tuple[str, int], int]:
        """The offset after the last that is committed."""
        wanted = [TopicPartition(*each) for each in partitions]
        deadline = time.monotonic() + self._cluster.timeout_s
        while time.monotonic() < deadline:
            # kafka-python raises KeyError for a partition that the broker is still opening.
            with self._cluster.explained(), suppress(KeyError):
                found = self._consumer.end_offsets(wanted)
                return {(each.topic, each.partition): end for each, end in found.items()}
            time.sleep(0.05)
        raise Unavailable(f"Kafka gives no end for {', '.join(each.topic for each in wanted)}")

    def end(self, topic: str) -> int:
        return self.ends([(topic, 0)])[topic, 0]

    def seek(self, topic: str, offset: int, partition: int = 0) -> None:
        self._at = TopicPartition(topic, partition)
        self._consumer.assign([self._at])
        self._consumer.seek(self._at, offset)

    def position(self) -> int:
        """0 while it is looking for the first record that the topic still has."""
        with self._cluster.explained():
            return self._consumer.position(self._at, timeout_ms=200) or 0

    def poll(self, timeout_s: float) -> list[Record]:
        with self._cluster.explained():
            return list(self._consumer.poll(timeout_ms=int(timeout_s * 1_000)).get(self._at, ()))

    def records(self, topic: str, start: int, end: int, partition: int = 0) -> Iterator[Record]:
        if start >= end:
            return
        self.seek(topic, start, partition)
        deadline = time.monotonic() + self._cluster.timeout_s
        while (position := self.position()) < end:
            if position > start:
                start, deadline = position, time.monotonic() + self._cluster.timeout_s
            elif time.monotonic() > deadline:
                raise Unavailable(f"{topic} could not be read to its end")
            yield from (each for each in self.poll(0.02) if each.offset < end)

    def last(self, topic: str, end: int) -> Record | None:
        """Markers and aborted records take up offsets too, so it looks further and further back."""
        span = 8
        while end > 0:
            if found := list(self.records(topic, max(end - span, 0), end)):
                return found[-1]
            end, span = end - span, 4 * span
        return None

    def close(self) -> None:
        self._consumer.close(timeout_ms=2_000)


def log_ends(cluster: Cluster, partitions: Iterable[tuple[str, int]]) -> dict[tuple[str, int], int]:
    """The offset after the last record. `Reader.ends` stops short at an open transaction."""
    with closing(Reader(cluster, "read_uncommitted")) as reader:
        return reader.ends(partitions)
