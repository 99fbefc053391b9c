"""The Kafka driver's client. The data directory holds a copy of the journal topic."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import groupby
from pathlib import Path
from threading import RLock

from kafka.errors import KafkaError

from openswem.faults import CannotProceed
from openswem.streams.chain import Message
from openswem.streams.kafka.cluster import Cluster
from openswem.streams.kafka.copier import JournalCopier, stored_offsets
from openswem.streams.kafka.membership import join
from openswem.streams.kafka.records import input_record
from openswem.streams.kafka.services import Services
from openswem.streams.kafka.topics import Topics
from openswem.streams.market import Market
from openswem.streams.recorder import Recorder

POLL_S = 0.2
SEAL_TIMEOUT_S = 300


class _Connection:
    def __init__(self, recorder: Recorder, cluster: Cluster, topics: Topics) -> None:
        self.cluster = cluster
        topics.create(cluster)
        self.producer = cluster.producer()
        self.copier = JournalCopier(recorder, cluster, topics)
        self.copier.catch_up()

    def close(self) -> None:
        with suppress(KafkaError):
            self.producer.close(timeout=2)
        self.copier.close()


class KafkaMarket(Market):
    """It starts nothing until it has something to send or to wait for."""

    def __init__(self, data: Path, kafka: str) -> None:
        super().__init__(data)
        try:
            self.topics = join(self, kafka)
        except BaseException:
            super().close()
            raise
        self._services = Services(data, kafka, self.topics)
        self._connection: _Connection | None = None
        self._using = RLock()  # kafka-python's consumer is not thread-safe

    def refresh(self) -> None:
        """With the broker down, the copy is all there is to read."""
        with self._using:
            running = self._services.running_cluster()
            if self._connection and self._connection.cluster != running:
                self._disconnect()
            if running:
                with self._connected() as connection:
                    connection.copier.catch_up()

    def carry_on(self) -> None:
        """A market worker seals the journal as it starts."""
        deadline = time.monotonic() + SEAL_TIMEOUT_S
        while self.is_unsealed:
            if time.monotonic() > deadline:
                raise CannotProceed(
                    "the journal is still under the earlier release's rules: stop that release's "
                    "market worker, and start this one's"
                )
            self._wait(("market",), POLL_S)

    def work(self, timeout_s: float) -> None:
        if not self.pending():
            time.sleep(timeout_s)
            return
        deadline, position = time.monotonic() + timeout_s, self.position
        while True:
            self._wait(("market", "clearing"), min(deadline - time.monotonic(), POLL_S))
            if self.position > position or time.monotonic() >= deadline:
                return

    def close(self) -> None:
        with self._using:
            self._disconnect()
            self._services.close()
        super().close()

    def _deliver(self, messages: Sequence[Message], timeout_s: float) -> None:
        """Topics share no order, so each channel's run is journalled before the next is sent."""
        for channel, run in groupby(messages, key=lambda message: message.channel):
            topic = self.topics.named(channel)
            with self._connected() as connection:
                sent = [
                    connection.producer.send(topic, value, headers=headers, partition=0)
                    for value, headers in map(input_record, run)
                ]
                last = max(each.get(timeout_s).offset for each in sent)
            deadline = time.monotonic() + timeout_s
            while stored_offsets(self).get((topic, 0), 0) <= last:
                if time.monotonic() > deadline:
                    raise CannotProceed(
                        f"no market worker journalled the event within {timeout_s:.0f} s. It is "
                        f"safe on {topic}, and sending it again does no harm"
                    )
                self._wait(("market",), POLL_S)

    def _wait(self, roles: Sequence[str], timeout_s: float) -> None:
        with self._connected() as connection:
            if connection.copier.poll(max(timeout_s, 0.001)):
                self._services.note_progress()
            elif connection.cluster.is_reachable():
                for role in roles:
                    with suppress(KafkaError):  # the broker may be on its way up or down
                        self._services.ensure(role, connection.cluster)
            elif self.kafka == "local":
                self._disconnect()  # whoever ran the broker has gone, so start one

    @contextmanager
    def _connected(self) -> Iterator[_Connection]:
        with self._using:
            cluster = self._connection.cluster if self._connection else self._services.cluster()
            try:
                with cluster.explained():
                    self._connection = self._connection or _Connection(self, cluster, self.topics)
                    yield self._connection
            except CannotProceed:
                self._disconnect()
                raise

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None
