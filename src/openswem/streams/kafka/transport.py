"""Kafka records: an input on its way in, and an entry of the journal topic."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from hashlib import sha256
from typing import Any, Literal, NamedTuple

import msgspec
from kafka import TopicPartition
from kafka.errors import KafkaError

from openswem.faults import CannotProceed
from openswem.market.events.base import Channel
from openswem.market.events.envelope import MAX_EVENT_BYTES, Entry
from openswem.market.periods import SINGAPORE
from openswem.streams.journal.entries import Link, Message, OutputRow
from openswem.streams.kafka.cluster import Cluster, Unavailable
from openswem.streams.kafka.topics import Topics

Headers = list[tuple[str, bytes]]
MAX_PRINCIPAL_LENGTH = 200  # characters
_LOG_APPEND_TIME = 1
Record = Any  # kafka-python's ConsumerRecord
IDLE_WRITE_EVERY_S = 5


class InputRecord(NamedTuple):
    topic: str
    partition: int
    offset: int
    value: bytes | None
    headers: Iterable[tuple[str, bytes | None]]
    arrived: datetime | None = None

    def message(self, topics: Topics) -> Message:
        """A participant's topic vouches for its owner. On a shared one, a gateway's header may."""
        source = topics.source(self.topic)
        assert source, "only input topics are read"
        channel, principal = source
        headers = {} if principal else {name: value or b"" for name, value in self.headers}
        named = headers.get("principal", b"").decode(errors="replace")[:MAX_PRINCIPAL_LENGTH]
        principal = principal or named or None
        size = headers.get("oversized-bytes", b"")
        is_omitted = not self.value and size.isdigit() and len(size) < 16
        return Message(channel, self.value or b"", principal, int(size) if is_omitted else None)


def broker_timestamp(timestamp_s: float, timestamp_type: int) -> datetime | None:
    """When a record reached the broker. A time that its producer chose counts for nothing."""
    is_brokers = timestamp_type == _LOG_APPEND_TIME
    return datetime.fromtimestamp(timestamp_s, SINGAPORE) if is_brokers else None


def input_record(message: Message) -> tuple[bytes, Headers]:
    """Of a payload that the market will refuse for its size, only the size is sent."""
    headers = [("principal", message.principal.encode())] if message.principal else []
    if len(message.payload) > MAX_EVENT_BYTES:
        return b"", [*headers, ("oversized-bytes", str(len(message.payload)).encode())]
    return message.payload, headers


class JournalKey(msgspec.Struct, frozen=True, omit_defaults=True):
    """A journal record's key. Its value is the event, byte for byte."""

    format: Literal[1, 2]  # 2 has `rules`, so a release that knows only the first stops at it
    position: int
    hash: str
    channel: Channel | Literal["seal"]
    principal: str | None
    oversized_bytes: int | None
    source: tuple[str, int, int] | None  # the input's topic, partition and offset
    rules: int = 1
    received_at: datetime | None = None
    source_id: str | None = None  # the id of the input's topic, since a new one starts again at 0
    read_to: tuple[tuple[str, int, int], ...] = ()  # after a migration: the next offset of each

    @classmethod
    def of(
        cls, link: Link, source: InputRecord | None = None, source_id: str | None = None
    ) -> "JournalKey":
        entry = link.entry
        about = entry.channel, entry.principal, entry.oversized_bytes
        where = source[:3] if source else None
        format: Literal[1, 2] = 1 if link.rules == 1 else 2
        later = link.rules, entry.received_at, source_id
        return cls(format, entry.position, link.hash, *about, where, *later)

    @classmethod
    def read(cls, key: bytes | None, offset: int) -> "JournalKey":
        try:
            return _JOURNAL_KEY.decode(key or b"")
        except msgspec.MsgspecError as error:
            raise CannotProceed(
                f"the journal topic's record at offset {offset} is not one that this release "
                f"can read: {error}"
            ) from None

    def link(self, payload: bytes | None) -> Link:
        entry = Entry(
            position=self.position,
            channel=self.channel,
            payload=payload or b"",
            principal=self.principal,
            oversized_bytes=self.oversized_bytes,
            received_at=self.received_at,
        )
        return Link(entry, self.hash, self.rules)


_JOURNAL_KEY = msgspec.json.Decoder(JournalKey)


class PartitionReader:
    """On one partition at a time. It is not thread-safe."""

    def __init__(self, cluster: Cluster, isolation_level: str = "read_committed") -> None:
        self._cluster = cluster
        with cluster.translate_errors():
            self._consumer = cluster.consumer(isolation_level)
        self._at: TopicPartition | None = None

    def ends(self, partitions: Iterable[tuple[str, int]]) -> dict[tuple[str, int], int]:
        """The offset after the last that is committed."""
        wanted = [TopicPartition(*each) for each in partitions]
        deadline = time.monotonic() + self._cluster.timeout_s
        while time.monotonic() < deadline:
            # kafka-python raises KeyError for a partition that the broker is still opening.
            with self._cluster.translate_errors(), suppress(KeyError):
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
        with self._cluster.translate_errors():
            return self._consumer.position(self._at, timeout_ms=200) or 0

    def poll(self, timeout_s: float) -> list[Record]:
        with self._cluster.translate_errors():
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
    with closing(PartitionReader(cluster, "read_uncommitted")) as reader:
        return reader.ends(partitions)


class Fenced(CannotProceed):
    def __init__(self) -> None:
        super().__init__("another market worker has taken over the journal")


class JournalProducer:
    def __init__(self, cluster: Cluster, topics: Topics) -> None:
        self._cluster, self._topics = cluster, topics
        with cluster.translate_errors():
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
        with self._cluster.translate_errors():
            try:
                self._producer.begin_transaction()
                yield
                self._cluster.with_timeout(self._commit)
            except KafkaError as error:
                # kafka-python wraps the broker's refusal in several ways, but always names it.
                is_fenced = "ProducerFenced" in repr(error) or "InvalidProducerEpoch" in repr(error)
                if is_fenced and time.monotonic() < expires_at:  # an expired one is fenced too
                    raise Fenced from error
                raise
        self._wrote_at = time.monotonic()
        if self._last_entry:
            self.next_offset = self._last_entry.get().offset + 1

    def write(self, journal_key: JournalKey, payload: bytes) -> None:
        self._last_entry = self._send(
            self._topics.journal, payload, msgspec.json.encode(journal_key)
        )

    def publish(self, topic: str, row: OutputRow) -> None:
        self._send(topic, row.json, output_key(row))

    def require_not_fenced(self) -> None:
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


def answer_key(key: bytes | None, payload: bytes | None) -> bytes:
    """Of the record that answers a request or a question."""
    return sha256((key or b"") + (payload or b"")).hexdigest().encode()


@dataclass
class _OpenRequest:
    topic: str
    partition: int
    payload: bytes
    wait_s: float
    resend_at: float = 0


class RequestProducer:
    """It asks only for what is in the journal already, so it needs no transaction."""

    def __init__(self, cluster: Cluster, partitions: dict[str, int]) -> None:
        self._cluster, self._partitions = cluster, partitions
        with cluster.translate_errors():
            self._producer = cluster.producer()
        self._open: dict[str, _OpenRequest] = {}
        self._load: Counter[tuple[str, int]] = Counter()
        self._unconfirmed: list[Any] = []

    @property
    def names(self) -> set[str]:
        return set(self._open)

    def send(self, topic: str, name: str, payload: bytes) -> None:
        """On the first of the idlest partitions. Workers are dealt partitions in turn."""
        partition = min(range(self._partitions[topic]), key=lambda each: self._load[topic, each])
        self._load[topic, partition] += 1
        self._open[name] = _OpenRequest(topic, partition, payload, self._cluster.timeout_s / 4)
        self._send(name)

    def forget(self, name: str) -> None:
        request = self._open.pop(name)
        self._load[request.topic, request.partition] -= 1

    def resend_overdue(self) -> None:
        """To the same partition, whose worker knows it. Raises if an earlier send has failed."""
        sent, self._unconfirmed = self._unconfirmed, []
        with self._cluster.translate_errors():
            for each in sent:
                each.get() if each.is_done else self._unconfirmed.append(each)
        for name, request in self._open.items():
            if request.resend_at <= time.monotonic():
                request.wait_s = min(2 * request.wait_s, self._cluster.timeout_s)
                self._send(name)

    def close(self) -> None:
        close_producer(self._producer)

    def _send(self, name: str) -> None:
        request = self._open[name]
        request.resend_at = time.monotonic() + request.wait_s
        with self._cluster.translate_errors():
            self._unconfirmed.append(
                self._producer.send(
                    request.topic, request.payload, name.encode(), partition=request.partition
                )
            )
