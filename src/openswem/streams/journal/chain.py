"""Messages, and the hash chain that fixes each one's place in the journal."""

from dataclasses import dataclass
from datetime import datetime
from hashlib import sha256
from typing import Literal, NamedTuple

import msgspec

from openswem.market.events import MAX_EVENT_BYTES, Entry, Event
from openswem.market.events.base import Channel
from openswem.market.upgrading.seals import RULES


class Message(NamedTuple):
    """Bytes on their way to the journal, sound or not."""

    channel: Channel | Literal["seal"]
    payload: bytes
    principal: str | None = None  # the sender, where the transport vouches for one
    left_out_bytes: int | None = None  # the size of a payload too large to have been sent

    @classmethod
    def of(cls, event: Event, principal: str | None = None) -> "Message":
        return cls(event.channel, event.encode(), principal)

    def entry(self, position: int, received_at: datetime | None = None) -> Entry:
        oversized = len(self.payload) > MAX_EVENT_BYTES
        return Entry(
            position=position,
            channel=self.channel,
            payload=b"" if oversized else self.payload,
            principal=self.principal,
            oversized_bytes=len(self.payload) if oversized else self.left_out_bytes,
            received_at=received_at,
        )


class Head(NamedTuple):
    """The end of a journal. Its hash vouches for every entry up to it."""

    position: int = 0
    hash: str = "0" * 64


@dataclass(frozen=True, slots=True)
class Link:
    """An entry, its hash, and the rules that decided it."""

    entry: Entry
    hash: str
    rules: int

    @classmethod
    def after(cls, head: Head, entry: Entry, rules: int = RULES) -> "Link":
        label = [head.hash, entry.position, entry.channel, entry.principal, entry.oversized_bytes]
        if rules > 1 or entry.received_at:
            label += [rules, entry.received_at and entry.received_at.isoformat()]
        return cls(entry, sha256(msgspec.json.encode(label) + entry.payload).hexdigest(), rules)

    @property
    def head(self) -> Head:
        return Head(self.entry.position, self.hash)

    def follows(self, head: Head) -> bool:
        is_next = self.entry.position == head.position + 1
        return is_next and Link.after(head, self.entry, self.rules).hash == self.hash


def fingerprint(entry: Entry) -> bytes:
    """The same for the same bytes on the same channel, wherever they stand in the journal."""
    label = f"{entry.channel} {entry.oversized_bytes} ".encode()
    return sha256(label + entry.payload).digest()[:16]
