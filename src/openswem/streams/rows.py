"""Entries and outputs as rows of the journal's tables."""

from datetime import datetime
from typing import Any, NamedTuple

import msgspec

from openswem.faults import CannotProceed
from openswem.market.events import Entry
from openswem.market.outputs import Output
from openswem.streams.chain import Link, fingerprint

# The casts let a row be read, and so reported, after someone has stored text in it.
LINK_COLUMNS = "position, hash, channel, principal, oversized_bytes, CAST(payload AS BLOB)"
PAYLOAD = "CAST(entries.payload AS BLOB)"
OUTPUT_JSON = "CAST(outputs.json AS BLOB)"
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
    def of(cls, output: Output) -> "OutputRow":
        body = output.body
        period, run = getattr(body, "period", None), getattr(body, "run", None)
        return cls(
            output.position,
            output.index,
            body.type_name(),
            period.index if period else None,
            run.id if run else None,
            msgspec.json.encode(output),
        )

    def decode(self) -> Output:
        try:
            return _OUTPUT.decode(self.json)
        except (msgspec.MsgspecError, UnicodeError) as error:
            raise CannotProceed(
                f"an output of entry {self.position} cannot be read ({error}): run `swem audit`"
            ) from None


def entry_row(link: Link, now: datetime | None) -> tuple[object, ...]:
    """`now` is the market's time just after the entry."""
    entry = link.entry
    return (
        entry.position,
        link.hash,
        entry.channel,
        entry.principal,
        entry.oversized_bytes,
        fingerprint(entry),
        now.timestamp() if now else None,
        entry.payload,
    )


def link_of(row: tuple[Any, ...]) -> Link:
    position, hash, channel, principal, oversized_bytes, payload = row
    entry = Entry(
        position=position,
        channel=channel,
        payload=payload,
        principal=principal,
        oversized_bytes=oversized_bytes,
    )
    return Link(entry, hash)
