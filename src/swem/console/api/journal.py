"""The journal, for the operator to browse."""

from datetime import datetime
from typing import Annotated

from fastapi import Path
from msgspec import Struct

from openswem.market.events.base import Channel
from openswem.market.periods import SINGAPORE
from swem.console.callers import OPERATOR, Refusal
from swem.console.desk import AtDesk
from swem.console.http.paging import Rows
from swem.console.http.routes import Routes

routes = Routes("The operator")

# The payload is whatever arrived, so it is searched only if it is JSON.
_LISTING = """
    SELECT position, market_time, channel, principal, coalesce(oversized_bytes, length(payload)),
        {event_type}, {sender}, {event_id}
    FROM entries WHERE position IN (
        SELECT position FROM entries WHERE {{chosen}} ORDER BY position DESC LIMIT ? OFFSET ?
    ) ORDER BY position DESC
""".format_map(
    {
        name: "iif(json_valid(CAST(payload AS TEXT)), "
        f"CAST(substr(json_extract(CAST(payload AS TEXT), '{path}'), 1, 200) AS BLOB), NULL)"
        for name, path in {
            "event_type": "$.body.type",
            "sender": "$.sender",
            "event_id": "$.id",
        }.items()
    }
)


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
def journal(desk: AtDesk, channel: Channel | None = None) -> Rows[EntryRow]:
    """The journal's entries, the latest first"""
    database = desk.journal.database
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
def journal_entry(desk: AtDesk, position: Annotated[int, Path(ge=1, le=10**15)]) -> EntryDetail:
    """One entry, with its payload as text"""
    for link in desk.journal.links(position - 1, position):
        entry, payload = link.entry, link.entry.payload.decode(errors="replace")
        return EntryDetail(position, entry.channel, entry.principal, link.hash, payload)
    raise Refusal(404, f"the journal has no entry {position}")
