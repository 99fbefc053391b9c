"""The journal, for the operator to browse."""

from datetime import datetime
from typing import Annotated

from fastapi import Path, Query
from msgspec import Struct

from openswem.market.events.base import Channel
from openswem.market.periods import SINGAPORE
from openswem.streams.journal.rows import PAYLOAD
from swem.console.http.callers import OPERATOR, Refusal
from swem.console.http.paging import Rows
from swem.console.http.routes import Routes
from swem.console.reading.market import Served

routes = Routes("The operator")

# The payload is whatever arrived, so it is searched only if it is JSON.
_LABELS = ", ".join(
    f"iif(json_valid(text), CAST(substr(json_extract(text, '$.{path}'), 1, 200) AS BLOB), NULL)"
    for path in ("body.type", "sender", "id")
)
_LISTING = f"""
    WITH page AS MATERIALIZED (
        SELECT position, market_time, channel, principal, CAST({PAYLOAD} AS TEXT) AS text,
            coalesce(oversized_bytes, length({PAYLOAD})) AS bytes
        FROM entries WHERE position IN (
            SELECT position FROM entries WHERE {{chosen}} ORDER BY position DESC LIMIT ? OFFSET ?
        )
    )
    SELECT position, market_time, channel, principal, bytes, {_LABELS}
    FROM page ORDER BY position DESC
"""


class EntryRow(Struct):
    position: int
    market_time: datetime | None
    channel: str
    principal: str | None
    bytes: int
    event_type: str | None
    sender: str | None
    event_id: str | None


class EntryDetail(Struct):
    position: int
    channel: str
    principal: str | None
    hash: str
    payload: str


@routes.get("/journal", OPERATOR)
def journal(
    served: Served,
    channel: Annotated[Channel | None, Query(description="Only this channel's.")] = None,
) -> Rows[EntryRow]:
    """The journal's entries, the latest first"""
    database = served.journal.database
    chosen = "channel = ?" if channel else "? IS NULL"

    def fetch(offset: int, limit: int) -> list[EntryRow]:
        rows = database.rows(_LISTING.format(chosen=chosen), channel, limit, offset)
        return [
            EntryRow(
                position,
                time and datetime.fromtimestamp(time, SINGAPORE),
                by,
                principal,
                size,
                *(label and label.decode(errors="replace") for label in labels),
            )
            for position, time, by, principal, size, *labels in rows
        ]

    return Rows(database.value(f"SELECT count(*) FROM entries WHERE {chosen}", channel), fetch)


@routes.get("/journal/{position}", OPERATOR)
def journal_entry(
    served: Served, position: Annotated[int, Path(ge=1, le=10**15, description="From 1.")]
) -> EntryDetail:
    """One entry, with its payload as text"""
    for link in served.journal.links(position - 1, position):
        entry, payload = link.entry, link.entry.payload.decode(errors="replace")
        return EntryDetail(position, entry.channel, entry.principal, link.hash, payload)
    raise Refusal(404, f"the journal has no entry {position}")
