"""The one writer of a market's journal topic.

Opening it takes the market's transactional id, so Kafka refuses every later write from whoever
held it before. Each transaction holds entries together with all that they caused.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import msgspec
from kafka.errors import KafkaError

from openswem.faults import CannotProceed
from openswem.streams.journal.rows import OutputRow
from openswem.streams.kafka.cluster import Cluster
from openswem.streams.kafka.topics import Topics
from openswem.streams.kafka.wire.records import Label

IDLE_WRITE_EVERY_S = 5


class TakenOver(CannotProceed):
    def __init__(self) -> None:
        super().__init__("another market worker has taken over the journal")


class JournalWriter:
    def __init__(self, cluster: Cluster, topics: Topics) -> None:
        self._cluster, self._topics = cluster, topics
        with cluster.explained():
            self._producer = cluster.producer(
                transactional_id=topics.named("writer"), linger_ms=20, retry_backoff_ms=5
            )
            self._producer.init_transactions()
        self._wrote_at = time.monotonic()
        self._sent: list[Any] = []
        self._last_entry: Any = None
        self.next_offset = 0  # in the journal topic, after the last entry committed

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """After a failure its outcome is unknown: close this writer, and read the journal again."""
        expires_at = time.monotonic() + self._cluster.timeout_s
        with self._cluster.explained():
            try:
                self._producer.begin_transaction()
                yield
                self._cluster.in_time(self._commit)
            except KafkaError as error:
                # kafka-python wraps the broker's refusal in several ways, but always names it.
                is_fenced = "ProducerFenced" in repr(error) or "InvalidProducerEpoch" in repr(error)
                if is_fenced and time.monotonic() < expires_at:  # an expired one is fenced too
                    raise TakenOver from error
                raise
        self._wrote_at = time.monotonic()
        if self._last_entry:
            self.next_offset = self._last_entry.get().offset + 1

    def write(self, label: Label, payload: bytes) -> None:
        self._last_entry = self._send(self._topics.journal, payload, msgspec.json.encode(label))

    def publish(self, topic: str, row: OutputRow) -> None:
        self._send(topic, row.json, output_key(row))

    def require_own_turn(self) -> None:
        """Only a write shows that another has taken over, so an idle writer makes one."""
        if time.monotonic() > self._wrote_at + IDLE_WRITE_EVERY_S:
            with self.transaction():
                self._send(self._topics.answers, b"null", b"writer")

    def close(self) -> None:
        close_producer(self._producer)

    def _send(self, topic: str, value: bytes, key: bytes) -> Any:
        self._sent.append(self._producer.send(topic, value, key, partition=0))
        return self._sent[-1]

    def _commit(self) -> None:
        """A send that times out fails only its own future, and the rest would still commit."""
        self._producer.flush(self._cluster.timeout_s)
        sent, self._sent = self._sent, []
        for each in sent:
            each.get(self._cluster.timeout_s)
        self._producer.commit_transaction()


def output_key(row: OutputRow) -> bytes:
    return f"{row.position}.{row.number}".encode()


def close_producer(producer: Any) -> None:
    """What is unsent is dropped. With any time to wait, a failed flush would leave it running."""
    with suppress(KafkaError):
        producer.close(timeout=0)
