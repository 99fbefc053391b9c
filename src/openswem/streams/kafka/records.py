"""Kafka records: an input on its way in, and an entry of the journal topic."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import msgspec
from msgspec.structs import replace

from openswem.faults import CannotProceed
from openswem.market.events import MAX_EVENT_BYTES, Entry
from openswem.market.events.base import Channel
from openswem.streams.chain import Link, Message
from openswem.streams.kafka.topics import Topics

Headers = list[tuple[str, bytes]]


class Input(NamedTuple):
    topic: str
    partition: int
    offset: int
    value: bytes | None
    headers: Iterable[tuple[str, bytes | None]]

    def entry(self, topics: Topics, position: int) -> Entry:
        """A participant's topic vouches for its owner. On a shared one, a gateway's header may."""
        source = topics.source(self.topic)
        assert source, "only input topics are read"
        channel, principal = source
        said = {} if principal else {name: value or b"" for name, value in self.headers}
        principal = principal or said.get("principal", b"").decode(errors="replace")[:200] or None
        entry = Message(channel, self.value or b"", principal).entry(position)
        size = said.get("oversized-bytes", b"")
        if not entry.payload and size.isdigit() and len(size) < 16:
            return replace(entry, oversized_bytes=int(size))
        return entry


def input_record(message: Message) -> tuple[bytes, Headers]:
    """Of a payload that the market will refuse for its size, only the size is sent."""
    headers = [("principal", message.principal.encode())] if message.principal else []
    if len(message.payload) > MAX_EVENT_BYTES:
        return b"", [*headers, ("oversized-bytes", str(len(message.payload)).encode())]
    return message.payload, headers


class Label(msgspec.Struct, frozen=True):
    """A journal record's key. Its value is the event, byte for byte."""

    format: Literal[1]
    position: int
    hash: str
    channel: Channel
    principal: str | None
    oversized_bytes: int | None
    source: tuple[str, int, int] | None  # the input's topic, partition and offset

    @classmethod
    def of(cls, link: Link, source: Input | None) -> "Label":
        entry = link.entry
        about = entry.channel, entry.principal, entry.oversized_bytes
        return cls(1, entry.position, link.hash, *about, source[:3] if source else None)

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
        )
        return Link(entry, self.hash)


_LABEL = msgspec.json.Decoder(Label)
