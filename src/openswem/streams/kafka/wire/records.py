"""Kafka records: an input on its way in, and an entry of the journal topic."""

from collections.abc import Iterable
from datetime import datetime
from typing import Literal, NamedTuple

import msgspec

from openswem.faults import CannotProceed
from openswem.market.events import MAX_EVENT_BYTES, Entry
from openswem.market.events.base import Channel
from openswem.market.periods import SINGAPORE
from openswem.streams.journal.chain import Link, Message
from openswem.streams.kafka.topics import Topics

Headers = list[tuple[str, bytes]]
MAX_PRINCIPAL = 200  # characters
_LOG_APPEND_TIME = 1


class Input(NamedTuple):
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
        said = {} if principal else {name: value or b"" for name, value in self.headers}
        named = said.get("principal", b"").decode(errors="replace")[:MAX_PRINCIPAL]
        principal = principal or named or None
        size = said.get("oversized-bytes", b"")
        is_left_out = not self.value and size.isdigit() and len(size) < 16
        return Message(channel, self.value or b"", principal, int(size) if is_left_out else None)


def arrival(timestamp_s: float, timestamp_type: int) -> datetime | None:
    """When a record reached the broker. A time that its producer chose counts for nothing."""
    is_brokers = timestamp_type == _LOG_APPEND_TIME
    return datetime.fromtimestamp(timestamp_s, SINGAPORE) if is_brokers else None


def input_record(message: Message) -> tuple[bytes, Headers]:
    """Of a payload that the market will refuse for its size, only the size is sent."""
    headers = [("principal", message.principal.encode())] if message.principal else []
    if len(message.payload) > MAX_EVENT_BYTES:
        return b"", [*headers, ("oversized-bytes", str(len(message.payload)).encode())]
    return message.payload, headers


class Label(msgspec.Struct, frozen=True, omit_defaults=True):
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
    def of(cls, link: Link, source: Input | None = None, source_id: str | None = None) -> "Label":
        entry = link.entry
        about = entry.channel, entry.principal, entry.oversized_bytes
        where = source[:3] if source else None
        format: Literal[1, 2] = 1 if link.rules == 1 else 2
        later = link.rules, entry.received_at, source_id
        return cls(format, entry.position, link.hash, *about, where, *later)

    @classmethod
    def read(cls, key: bytes | None, offset: int) -> "Label":
        try:
            return _LABEL.decode(key or b"")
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


_LABEL = msgspec.json.Decoder(Label)
