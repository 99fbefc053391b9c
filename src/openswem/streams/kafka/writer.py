"""The one writer of a market's journal topic.

Opening it takes the market's transactional id, so Kafka refuses every later write from whoever
held it before. Each transaction holds entries together with all that they caused.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import msgspec
from kafka.errors import KafkaError

from openswem.faults import CannotProceed
from openswem.market.outputs import ClearingRequest
from openswem.streams.chain import Link
from openswem.streams.kafka.cluster import Cluster
from openswem.streams.kafka.records import Input, Label
from openswem.streams.kafka.topics import Topics
from openswem.streams.rows import OutputRow


class JournalWriter:
    def __init__(self, cluster: Cluster, topics: Topics) -> None:
        self._topics = topics
        self._producer = cluster.producer(
            transactional_id=topics.named("writer"), linger_ms=20, retry_backoff_ms=5
        )
        self._producer.init_transactions()
        self._last_entry = None
        self.next_offset = 0  # in the journal topic, after the last entry committed

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """After a failure its outcome is unknown: close this writer, and read the journal again."""
        try:
            self._producer.begin_transaction()
            yield
            self._producer.commit_transaction()
        except KafkaError as error:
            # kafka-python wraps the broker's refusal in several ways, but always names it.
            if "ProducerFenced" in repr(error) or "InvalidProducerEpoch" in repr(error):
                raise CannotProceed("another market worker has taken over the journal") from error
            raise
        if self._last_entry:
            self.next_offset = self._last_entry.get().offset + 1

    def write(self, link: Link, outputs: Iterable[OutputRow], source: Input | None = None) -> None:
        topics, send = self._topics, self._producer.send
        key = msgspec.json.encode(Label.of(link, source))
        self._last_entry = send(topics.journal, link.entry.payload, key, partition=0)
        owner = (topics.source(source.topic) or (None, None))[1] if source else None
        for row in outputs:
            key = f"{row.position}.{row.number}".encode()
            send(topics.output(row.type), row.json, key, partition=0)
            if owner and row.type == "receipt":
                send(topics.named("receipts", owner), row.json, key, partition=0)

    def ask(self, request: ClearingRequest) -> None:
        topic = self._topics.requests(request.urgent)
        self._producer.send(topic, msgspec.json.encode(request), request.id.encode())

    def close(self) -> None:
        self._producer.close(timeout=2)
