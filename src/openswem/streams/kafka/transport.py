"""The formats of OpenSWEM's Kafka records, and the clients that read and write them.

`InputRecord` and `JournalKey` are the formats of the input topics and the journal topic.
`PartitionReader` reads committed records, `JournalProducer` writes the journal in transactions, and
`RequestProducer` sends requests until they are answered. All of them apply the cluster's time-out,
because kafka-python alone would sometimes wait for ever.
"""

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
MAX_PRINCIPAL_LENGTH = 200
_LOG_APPEND_TIME = 1
Record = Any  # kafka-python's ConsumerRecord
IDLE_WRITE_EVERY_S = 5


class InputRecord(NamedTuple):
    """A record that was read from an input topic, with the broker's time of arrival if known."""

    topic: str
    partition: int
    offset: int
    value: bytes | None
    headers: Iterable[tuple[str, bytes | None]]
    arrived: datetime | None = None

    def message(self, topics: Topics) -> Message:
        """Convert the record to a message for the journal.

        On a participant's own topic, the principal is that participant. On a shared topic, a
        gateway may name the principal in a header.
        """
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
    """Return when a record reached the broker, or None if its producer chose the timestamp."""
    is_brokers = timestamp_type == _LOG_APPEND_TIME
    return datetime.fromtimestamp(timestamp_s, SINGAPORE) if is_brokers else None


def input_record(message: Message) -> tuple[bytes, Headers]:
    """Return a message's record value and headers. An oversized payload is sent as its size
    only.
    """
    headers = [("principal", message.principal.encode())] if message.principal else []
    if len(message.payload) > MAX_EVENT_BYTES:
        return b"", [*headers, ("oversized-bytes", str(len(message.payload)).encode())]
    return message.payload, headers


class JournalKey(msgspec.Struct, frozen=True, omit_defaults=True):
    """The key of a record in the journal topic. The record's value is the event's exact bytes."""

    # Format 2 adds `rules`, so a release that knows only format 1 must refuse it.
    format: Literal[1, 2]
    position: int
    hash: str
    channel: Channel | Literal["seal"]
    principal: str | None
    oversized_bytes: int | None
    source: tuple[str, int, int] | None  # The input record's topic, partition and offset.
    rules: int = 1
    received_at: datetime | None = None
    # The input topic's id, because a recreated topic starts again at offset 0.
    source_id: str | None = None
    # On the last entry of a migration: the next offset to read in each input partition.
    read_to: tuple[tuple[str, int, int], ...] = ()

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
    """A consumer that reads one partition at a time. It is not thread-safe."""

    def __init__(self, cluster: Cluster, isolation_level: str = "read_committed") -> None:
        self._cluster = cluster
        with cluster.translate_errors():
            self._consumer = cluster.consumer(isolation_level)
        self._at: TopicPartition | None = None

    def ends(self, partitions: Iterable[tuple[str, int]]) -> dict[tuple[str, int], int]:
        """Return each partition's end offset, which is the one after its last committed record."""
        wanted = [TopicPartition(*each) for each in partitions]
        deadline = time.monotonic() + self._cluster.timeout_s
        while time.monotonic() < deadline:
            # kafka-python raises KeyError for a partition that the broker is still opening.
            with self._cluster.translate_errors(), suppress(KeyError):
                found = self._consumer.end_offsets(wanted)
                return {(each.topic, each.partition): end for each, end in found.items()}
            time.sleep(0.05)
        raise Unavailable(
            f"Kafka gives no end offset for {', '.join(each.topic for each in wanted)}"
        )

    def end(self, topic: str) -> int:
        return self.ends([(topic, 0)])[topic, 0]

    def seek(self, topic: str, offset: int, partition: int = 0) -> None:
        self._at = TopicPartition(topic, partition)
        self._consumer.assign([self._at])
        self._consumer.seek(self._at, offset)

    def position(self) -> int:
        """Return the next offset, or 0 while the consumer looks for the topic's first record."""
        with self._cluster.translate_errors():
            return self._consumer.position(self._at, timeout_ms=200) or 0

    def poll(self, timeout_s: float) -> list[Record]:
        with self._cluster.translate_errors():
            return list(self._consumer.poll(timeout_ms=int(timeout_s * 1_000)).get(self._at, ()))

    def records(self, topic: str, start: int, end: int, partition: int = 0) -> Iterator[Record]:
        """Yield the records from offset `start` up to `end`. Raise `Unavailable` if reading
        stalls.
        """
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
        """Return the last committed record before `end`, or None.

        Transaction markers and aborted records also take up offsets, so the search widens
        backwards.
        """
        span = 8
        while end > 0:
            if found := list(self.records(topic, max(end - span, 0), end)):
                return found[-1]
            end, span = end - span, 4 * span
        return None

    def close(self) -> None:
        self._consumer.close(timeout_ms=2_000)


def log_ends(cluster: Cluster, partitions: Iterable[tuple[str, int]]) -> dict[tuple[str, int], int]:
    """Return the log end offsets, which include open transactions, unlike
    `PartitionReader.ends`.
    """
    with closing(PartitionReader(cluster, "read_uncommitted")) as reader:
        return reader.ends(partitions)


class Fenced(CannotProceed):
    """A newer market worker has taken the transactional id, so this one must stop."""

    def __init__(self) -> None:
        super().__init__("another market worker has taken over the journal")


class JournalProducer:
    """The single writer of a market's journal topic and output topics.

    Creating one takes over the market's transactional id, so Kafka fences the previous writer. Each
    transaction holds entries together with all of their outputs.
    """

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
        self.next_offset = 0  # The journal topic's offset after the last committed entry.

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Commit the records that the block writes.

        After a failure, the outcome is unknown: close this producer, and read the journal topic
        again.
        """
        expires_at = time.monotonic() + self._cluster.timeout_s
        with self._cluster.translate_errors():
            try:
                self._producer.begin_transaction()
                yield
                self._cluster.with_timeout(self._commit)
            except KafkaError as error:
                # kafka-python wraps the broker's refusal in several ways, but always names it.
                is_fenced = "ProducerFenced" in repr(error) or "InvalidProducerEpoch" in repr(error)
                # An expired transaction is also reported as fenced.
                if is_fenced and time.monotonic() < expires_at:
                    raise Fenced from error
                raise
        self._wrote_at = time.monotonic()
        if self._last_entry:
            self.next_offset = self._last_entry.get().offset + 1

    def write(self, journal_key: JournalKey, payload: bytes) -> None:
        """Add an entry to the journal topic, in the current transaction."""
        self._last_entry = self._send(
            self._topics.journal, payload, msgspec.json.encode(journal_key)
        )

    def publish(self, topic: str, row: OutputRow) -> None:
        """Add an output to an output topic, in the current transaction."""
        self._send(topic, row.json, output_key(row))

    def require_not_fenced(self) -> None:
        """Raise `Fenced` if another worker has taken over.

        Only a write reveals a takeover, so an idle producer writes a dummy record every few
        seconds.
        """
        if time.monotonic() > self._wrote_at + IDLE_WRITE_EVERY_S:
            with self.transaction():
                self._send(self._topics.answers, b"null", b"writer")

    def close(self) -> None:
        close_producer(self._producer)

    def _send(self, topic: str, value: bytes, key: bytes) -> Any:
        self._sent.append(self._producer.send(topic, value, key, partition=0))
        return self._sent[-1]

    def _commit(self) -> None:
        """Check every send first, because Kafka would commit the rest if one had timed out."""
        self._producer.flush(self._cluster.timeout_s)
        sent, self._sent = self._sent, []
        for each in sent:
            each.get(self._cluster.timeout_s)
        self._producer.commit_transaction()


def output_key(row: OutputRow) -> bytes:
    return f"{row.position}.{row.number}".encode()


def close_producer(producer: Any) -> None:
    """Close a producer and drop its unsent records. A failed flush would leave it running."""
    with suppress(KafkaError):
        producer.close(timeout=0)


def answer_key(key: bytes | None, payload: bytes | None) -> bytes:
    """Return the key of the record that answers the request or query with this key and value."""
    return sha256((key or b"") + (payload or b"")).hexdigest().encode()


@dataclass
class _OpenRequest:
    topic: str
    partition: int
    payload: bytes
    wait_s: float
    resend_at: float = 0


class RequestProducer:
    """Spreads requests over their topics' partitions, and resends each until it is answered.

    A request can always be rebuilt and sent again, so it needs no transaction.
    """

    def __init__(self, cluster: Cluster, partitions: dict[str, int]) -> None:
        self._cluster, self._partitions = cluster, partitions
        with cluster.translate_errors():
            self._producer = cluster.producer()
        self._open: dict[str, _OpenRequest] = {}
        self._load: Counter[tuple[str, int]] = Counter()
        self._unconfirmed: list[Any] = []

    @property
    def names(self) -> set[str]:
        """The names of the requests that are still open."""
        return set(self._open)

    def send(self, topic: str, name: str, payload: bytes) -> None:
        """Send a request to the first partition with the fewest open requests.

        Partitions are assigned to workers in turn, so this also balances the workers.
        """
        partition = min(range(self._partitions[topic]), key=lambda each: self._load[topic, each])
        self._load[topic, partition] += 1
        self._open[name] = _OpenRequest(topic, partition, payload, self._cluster.timeout_s / 4)
        self._send(name)

    def forget(self, name: str) -> None:
        """Stop resending a request, because it is answered or no longer needed."""
        request = self._open.pop(name)
        self._load[request.topic, request.partition] -= 1

    def resend_overdue(self) -> None:
        """Resend each overdue request, and raise if an earlier send has failed.

        A request goes to the same partition again, so that its worker can recognise the repeat.
        """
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
