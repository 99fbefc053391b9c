"""Receipts (5.6.1), each for its sender and the operator alone."""

from datetime import datetime

from msgspec import Struct

from openswem.market.outputs import Output, Receipt
from swem.console.api.parameters import Whose
from swem.console.http.callers import SIGNED_IN, Caller
from swem.console.http.guard import Who
from swem.console.http.paging import Rows
from swem.console.http.routes import Routes
from swem.console.reading.market import Served
from swem.console.reading.outputs import field

routes = Routes("Sending")

# By the channel, not the sender's name alone: a participant may be called "pso".
_CHANNEL = "(SELECT channel FROM entries WHERE entries.position = outputs.position)"
FROM_PARTICIPANTS = f"{_CHANNEL} IN ('offers', 'bids')"


class ReceiptRow(Struct):
    received_at: datetime | None
    event_id: str | None
    event_type: str | None
    sender: str | None
    item: int | None
    facility: str | None
    service: str | None
    accepted: bool
    reasons: list[str]
    notes: list[str]


@routes.get("/receipts", SIGNED_IN)
def receipts(served: Served, caller: Who, participant: Whose) -> Rows[ReceiptRow]:
    """The market's answers to what the caller's role sent, the latest first"""
    return served.listings.newest_first(Receipt, _row, *visible_receipts(caller, participant))


def visible_receipts(caller: Caller, participant: str | None) -> tuple[str, list[str]]:
    """A condition in SQL, and its values."""
    if caller.role in ("pso", "metering"):
        return f"{_CHANNEL} = ?", [caller.role]
    if participant is not None:
        return f"{field('sender')} = ? AND {FROM_PARTICIPANTS}", [participant]
    return "true", []


def _row(output: Output, receipt: Receipt) -> ReceiptRow:
    return ReceiptRow(
        received_at=output.stamp,
        event_id=receipt.event_id,
        event_type=receipt.event_type,
        sender=receipt.sender,
        item=receipt.item,
        facility=receipt.facility,
        service=receipt.service,
        accepted=receipt.accepted,
        reasons=[str(reason) for reason in receipt.reasons],
        notes=[str(note) for note in receipt.notes],
    )
