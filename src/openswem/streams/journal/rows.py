"""Entries and outputs as rows of the journal's tables."""

from datetime import datetime
from typing import Any, NamedTuple

import msgspec

from openswem.faults import CannotProceed
from openswem.market.events import Entry
from openswem.market.outputs import Output, Scheduled
from openswem.streams.journal.chain import Link, fingerprint
from openswem.streams.journal.packing import PACKED, packed, packed_beside, unpacked

# SQL for the bytes of a row. The casts let it be read, and so reported, after someone has stored
# text in it.
PAYLOAD = "unpacked(CAST(entries.payload AS BLOB))"
OUTPUT_JSON = """iif(outputs.type = 'scheduled', beside(
    CAST(outputs.json AS BLOB),
    (SELECT CAST(payload AS BLOB) FROM entries WHERE entries.position = outputs.position)
), CAST(outputs.json AS BLOB))"""
OUTPUT_COLUMNS = f"position, number, type, period, run, {OUTPUT_JSON}"

_OUTPUT = msgspec.json.Decoder(Output)


class OutputRow(NamedTuple):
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
        """From a topic, byte for byte."""
        try:
            return cls.of(_OUTPUT.decode(json), json)
        except (msgspec.MsgspecError, UnicodeError) as error:
            raise CannotProceed(f"an output topic holds what is not an output: {error}") from None

    def decode(self) -> Output:
        try:
            return _OUTPUT.decode(self.json)
        except (msgspec.MsgspecError, UnicodeError) as error:
            raise CannotProceed(
                f"an output of entry {self.position} cannot be read ({error}): run `swem audit`"
            ) from None


def output_row(row: OutputRow, output: Output, entry: Entry) -> OutputRow:
    """As stored: a schedule is packed, without the result that its entry holds."""
    if not isinstance(output.body, Scheduled):
        return row
    result = msgspec.json.encode(output.body.result)
    return row._replace(json=packed_beside(row.json, entry.payload, result))


def entry_row(link: Link, now: datetime | None) -> tuple[object, ...]:
    """`now` is the market's time just after the entry."""
    entry = link.entry
    is_packed = entry.channel in ("results", "seal") or entry.payload.startswith(PACKED)
    return (
        entry.position,
        link.hash,
        entry.channel,
        entry.principal,
        entry.oversized_bytes,
        *filing(entry, now),
        packed(entry.payload) if is_packed else entry.payload,
        link.rules,
        entry.received_at and entry.received_at.isoformat(),
    )


def filing(entry: Entry, now: datetime | None) -> tuple[bytes, float | None]:
    """The columns by which an entry is looked up."""
    return fingerprint(entry), now.timestamp() if now else None


def link_of(row: tuple[Any, ...]) -> Link:
    """From all of a row's columns, of which the first format lacks the last two."""
    position, hash, channel, principal, oversized_bytes, _, _, payload, *later = row
    rules, received_at = later or (1, None)
    try:
        entry = Entry(
            position=position,
            channel=channel,
            payload=unpacked(payload.encode() if isinstance(payload, str) else payload),
            principal=principal,
            oversized_bytes=oversized_bytes,
            received_at=datetime.fromisoformat(received_at) if received_at else None,
        )
        return Link(entry, hash, int(rules))
    except (AttributeError, TypeError, ValueError):
        raise CannotProceed(f"entry {position} has been altered") from None
