"""Journal entries: the hash chain that fixes their order, and their form as database rows.

A `Message` is what a sender delivers. It becomes an `Entry` when it gets a position, and a `Link`
adds the hash that chains it to the entry before. Results and schedules are compressed in the
database, but hashes, Kafka topics and readers always see the uncompressed bytes.
"""

import zlib
from dataclasses import dataclass
from datetime import datetime
from hashlib import sha256
from typing import Any, Literal, NamedTuple

import msgspec

from openswem.faults import CannotProceed
from openswem.market.events.base import Channel
from openswem.market.events.envelope import MAX_EVENT_BYTES, Entry, Event
from openswem.market.outputs import Output, Scheduled
from openswem.market.upgrading.seals import RULES

COMPRESSED_PREFIX = b"\x00openswem zlib\x00"  # No JSON text starts with these bytes.
_ZLIB_LEVEL = 3
_HEADER_BYTES = 12  # Two offsets and a length, of 4 bytes each.
# SQL expressions for the uncompressed bytes of a row. The casts let the audit read, and so report,
# a row in which someone has stored text.
PAYLOAD = "unpacked(CAST(entries.payload AS BLOB))"
OUTPUT_JSON = """iif(outputs.type = 'scheduled', beside(
    CAST(outputs.json AS BLOB),
    (SELECT CAST(payload AS BLOB) FROM entries WHERE entries.position = outputs.position)
), CAST(outputs.json AS BLOB))"""
OUTPUT_COLUMNS = f"position, number, type, period, run, {OUTPUT_JSON}"
_OUTPUT = msgspec.json.Decoder(Output)


class Message(NamedTuple):
    """Bytes on their way to the journal, which may or may not be a valid event."""

    channel: Channel | Literal["seal"]
    payload: bytes
    principal: str | None = None  # The authenticated sender, if the transport knows one.
    omitted_bytes: int | None = None  # The size of a payload that was too large to send.

    @classmethod
    def of(cls, event: Event, principal: str | None = None) -> "Message":
        return cls(event.channel, event.encode(), principal)

    def entry(self, position: int, received_at: datetime | None = None) -> Entry:
        """Build the entry for a position. Of an oversized payload, only the size is kept."""
        oversized = len(self.payload) > MAX_EVENT_BYTES
        return Entry(
            position=position,
            channel=self.channel,
            payload=b"" if oversized else self.payload,
            principal=self.principal,
            oversized_bytes=len(self.payload) if oversized else self.omitted_bytes,
            received_at=received_at,
        )


class Head(NamedTuple):
    """The position and hash of a journal's last entry. The hash covers every entry up to it."""

    position: int = 0
    hash: str = "0" * 64


@dataclass(frozen=True, slots=True)
class Link:
    """An entry with its hash and the version of the rules that decided it."""

    entry: Entry
    hash: str
    rules: int

    @classmethod
    def after(cls, head: Head, entry: Entry, rules: int = RULES) -> "Link":
        """Chain an entry to a head, by hashing the head's hash together with the entry."""
        label = [head.hash, entry.position, entry.channel, entry.principal, entry.oversized_bytes]
        if rules > 1 or entry.received_at:
            label += [rules, entry.received_at and entry.received_at.isoformat()]
        return cls(entry, sha256(msgspec.json.encode(label) + entry.payload).hexdigest(), rules)

    @property
    def head(self) -> Head:
        return Head(self.entry.position, self.hash)

    def follows(self, head: Head) -> bool:
        """Check that this link comes directly after `head`, and that its hash is correct."""
        is_next = self.entry.position == head.position + 1
        return is_next and Link.after(head, self.entry, self.rules).hash == self.hash


def fingerprint(entry: Entry) -> bytes:
    """Hash an entry's channel and payload, but not its position, so that repeats can be found."""
    label = f"{entry.channel} {entry.oversized_bytes} ".encode()
    return sha256(label + entry.payload).digest()[:16]


def compress(data: bytes) -> bytes:
    return COMPRESSED_PREFIX + zlib.compress(data, _ZLIB_LEVEL)


def decompress(stored: bytes) -> bytes:
    """Decompress stored bytes. Damaged data is returned unchanged, and then fails its check."""
    try:
        return (
            zlib.decompress(stored[len(COMPRESSED_PREFIX) :])
            if stored.startswith(COMPRESSED_PREFIX)
            else stored
        )
    except zlib.error:
        return stored


def compress_output(data: bytes, payload: bytes, shared: bytes) -> bytes:
    """Compress an output, leaving out the bytes `shared` if its entry's payload also has them.

    A header records where those bytes are in the output and in the payload, and their length.
    """
    in_output, in_payload = data.find(shared), payload.find(shared)
    span = (in_output, in_payload, len(shared)) if min(in_output, in_payload) >= 0 else (0, 0, 0)
    rest = data[: span[0]] + data[span[0] + span[2] :]
    return compress(b"".join(each.to_bytes(4) for each in span) + rest)


def decompress_output(stored: bytes, stored_payload: bytes | None) -> bytes:
    """Reverse `compress_output`, taking the omitted bytes from the entry's stored payload."""
    whole = decompress(stored)
    if whole is stored:
        return stored
    in_output, in_payload, size = (
        int.from_bytes(whole[at : at + 4]) for at in range(0, _HEADER_BYTES, 4)
    )
    shared = decompress(stored_payload or b"")[in_payload : in_payload + size]
    return (
        whole[_HEADER_BYTES : _HEADER_BYTES + in_output]
        + shared
        + whole[_HEADER_BYTES + in_output :]
    )


class OutputRow(NamedTuple):
    """An output as uncompressed JSON, with the columns by which it is looked up."""

    position: int
    number: int
    type: str
    period: int | None
    run: str | None
    json: bytes

    @classmethod
    def of(cls, output: Output, json: bytes | None = None) -> "OutputRow":
        body = output.body
        period, run = getattr(body, "period", None), getattr(body, "run", None)
        return cls(
            output.position,
            output.index,
            body.type_name(),
            period.index if period else None,
            run.id if run else None,
            json or msgspec.json.encode(output),
        )

    @classmethod
    def published(cls, json: bytes) -> "OutputRow":
        """Build a row from a record of an output topic, keeping its exact bytes."""
        try:
            return cls.of(_OUTPUT.decode(json), json)
        except (msgspec.MsgspecError, UnicodeError) as error:
            raise CannotProceed(f"an output topic holds an invalid record: {error}") from None

    def decode(self) -> Output:
        try:
            return _OUTPUT.decode(self.json)
        except (msgspec.MsgspecError, UnicodeError) as error:
            raise CannotProceed(
                f"an output of entry {self.position} cannot be read ({error}): run `swem audit`"
            ) from None


def output_row(row: OutputRow, output: Output, entry: Entry) -> OutputRow:
    """Return an output's row as it is stored. A schedule is compressed, without its result."""
    if not isinstance(output.body, Scheduled):
        return row
    result = msgspec.json.encode(output.body.result)
    return row._replace(json=compress_output(row.json, entry.payload, result))


def entry_row(link: Link, now: datetime | None) -> tuple[object, ...]:
    """Return an entry's row as it is stored. `now` is the market time just after the entry."""
    entry = link.entry
    is_compressed = entry.channel in ("results", "seal") or entry.payload.startswith(
        COMPRESSED_PREFIX
    )
    return (
        entry.position,
        link.hash,
        entry.channel,
        entry.principal,
        entry.oversized_bytes,
        *lookup_columns(entry, now),
        compress(entry.payload) if is_compressed else entry.payload,
        link.rules,
        entry.received_at and entry.received_at.isoformat(),
    )


def lookup_columns(entry: Entry, now: datetime | None) -> tuple[bytes, float | None]:
    """Return the fingerprint and the market time, by which an entry is looked up."""
    return fingerprint(entry), now.timestamp() if now else None


def link_from_row(row: tuple[Any, ...]) -> Link:
    """Decode a whole row of `entries`. A journal in format 1 lacks the last two columns."""
    position, hash, channel, principal, oversized_bytes, _, _, payload, *later = row
    rules, received_at = later or (1, None)
    try:
        entry = Entry(
            position=position,
            channel=channel,
            payload=decompress(payload.encode() if isinstance(payload, str) else payload),
            principal=principal,
            oversized_bytes=oversized_bytes,
            received_at=datetime.fromisoformat(received_at) if received_at else None,
        )
        return Link(entry, hash, int(rules))
    except (AttributeError, TypeError, ValueError):
        raise CannotProceed(f"entry {position} has been altered") from None
