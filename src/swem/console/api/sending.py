"""The routes that send events to the market, and the receipts that answer them.

Each role has its own channels, and no role may send clock ticks or clearing results. A participant
sees only its own receipts (5.6.1), the PSO and the metering role see those of their channel, and
the operator sees all.
"""

from collections.abc import Sequence
from datetime import datetime
from functools import reduce
from itertools import islice
from operator import or_
from typing import Annotated, Any, get_args

from fastapi import Header, Query
from msgspec import Meta, Struct

from openswem.decoding import decode_json
from openswem.market import compose
from openswem.market.events.base import Channel
from openswem.market.events.envelope import Event, EventBody
from openswem.market.events.offers import Offer, Submission
from openswem.market.outputs import Output, Receipt
from openswem.market.queries import check_submission
from swem.console.api.parameters import TableOptions, Whose
from swem.console.http.access import METERING, OPERATOR, PARTICIPANT, PSO, SIGNED_IN, Caller, Who
from swem.console.http.request_checks import MAX_BODY_BYTES, Body
from swem.console.http.responses import Rows
from swem.console.http.routing import Routes
from swem.console.reading.journal_queries import body_field
from swem.console.reading.served_market import Served, ServedMarket
from swem.operating.feedback import arrival_time, preview_events
from swem.operating.records_in_force import Replacement
from swem.readers.files import Upload, json_bytes, looks_like_json
from swem.readers.meter_files import read_meters
from swem.readers.offer_files import read_offers

MAX_EVENTS = 2_000
MAX_REPLACEMENTS = 50
routes = Routes("Sending")

Key = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        min_length=1,
        max_length=100,
        description="A request sent again with its key has no effect, and gets the same receipts.",
    ),
]
Check = Annotated[bool, Query(description="Say what would happen, but send nothing.")]


class EventReceipt(Struct):
    event_id: str | None
    event_type: str | None
    accepted: bool
    reasons: list[str]
    notes: list[str]


class EventReceipts(Struct):
    receipts: list[EventReceipt]
    notes: Sequence[str]
    sent: bool
    effects: list[str]
    replacements: list[Replacement]


class OfferReceipt(Struct):
    place: str
    event_id: str | None
    service: str
    accepted: bool
    reasons: list[str]
    notes: list[str]
    offer: Offer


class OfferReceipts(Struct):
    sent: bool
    receipts: list[OfferReceipt]
    notes: Sequence[str]


def bodies_on(*channels: Channel) -> Any:
    """Return the union of the event types on some channels, which includes any new type."""
    return reduce(or_, (kind for kind in get_args(EventBody) if kind.channel in channels))


def _list_of(channel: Channel) -> Any:
    kinds = bodies_on(channel)
    return Annotated[list[kinds], Meta(min_length=1, max_length=MAX_EVENTS)]  # type: ignore[valid-type]


_PSO, _METERING, _OPERATOR = _list_of("pso"), _list_of("metering"), _list_of("operator")


@routes.post("/offers", PARTICIPANT, list[Offer], takes_files=True)
def submit_offers(
    served: Served,
    caller: Who,
    body: Body,
    spelling: TableOptions,
    key: Key = None,
    check: Check = False,
) -> OfferReceipts:
    """Submits offers and bids, as JSON, CSV or Excel

    Each is accepted or rejected separately, and `place` says where it is in the body. A body that
    cannot be read is refused whole.
    """
    found = read_offers(Upload("offers", body), spelling)
    for named in set(found.participants):
        caller.whose(named)
    sender = caller.sender
    # It is keyed by the offer's identity, as two offers may be equal.
    answers: dict[int, Receipt] = {}
    for event in compose.submissions(sender, found.offers, key):
        assert isinstance(event.body, Submission)
        if check:
            with served.market.current() as state:
                receipts = check_submission(state, event, arrival_time(state))
        else:
            receipts = served.send([event], sender)
        # An event that is rejected whole has one receipt for all its offers.
        by_item = {receipt.item: receipt for receipt in receipts}
        for item, offer in enumerate(event.body.offers):
            answers[id(offer)] = by_item.get(item) or by_item[None]
    rows = [
        _offer_receipt(place, offer, answers[id(offer)])
        for place, offer in zip(found.places, found.offers, strict=True)
    ]
    return OfferReceipts(not check, rows, [found.summary, *found.notes])


@routes.post("/pso-events", PSO, _PSO)
def send_pso_events(
    served: Served, caller: Who, body: Body, key: Key = None, check: Check = False
) -> EventReceipts:
    """Sends forecasts, outages, constraints, instructions and other system data"""
    return _send(served, caller, _decode_bodies(body, _PSO), key, check)


@routes.post("/meter-readings", METERING, _METERING, takes_files=True)
def send_meter_readings(
    served: Served,
    caller: Who,
    body: Body,
    spelling: TableOptions,
    key: Key = None,
    check: Check = False,
    verified: Annotated[
        bool, Query(description="Accept a table's implausible readings as true.")
    ] = False,
    rounded: Annotated[
        bool, Query(alias="round", description="Round a table's readings to 6 places of MWh.")
    ] = False,
) -> EventReceipts:
    """Sends meter readings, as JSON, CSV or Excel"""
    upload = Upload("readings", body)
    if looks_like_json(upload):
        return _send(served, caller, _decode_bodies(body, _METERING), key, check)
    found = read_meters(upload, spelling, verified=verified, rounded=rounded)
    return _send(served, caller, found.readings, key, check, [found.summary, *found.notes])


@routes.post("/operator-events", OPERATOR, _OPERATOR)
def send_operator_events(
    served: Served, caller: Who, body: Body, key: Key = None, check: Check = False
) -> EventReceipts:
    """Sends registrations, parameters, contracts, and decisions on prices"""
    return _send(served, caller, _decode_bodies(body, _OPERATOR), key, check)


def deliver(
    served: ServedMarket, events: Sequence[Event], check: bool
) -> tuple[list[Receipt], list[str]]:
    """Send one sender's events, or with `check` only try them out.

    Returns their receipts and, for a check, their effects in words.
    """
    if check:
        return preview_events(served.journal.state(), events)
    return served.send(events, events[0].sender), []


def find_replacements(served: ServedMarket, events: Sequence[Event]) -> list[Replacement]:
    """Return how events differ from the records in force that they replace.

    At most MAX_REPLACEMENTS are returned.
    """
    found = served.record_book().replacements(each.body for each in events)
    return list(islice(found, MAX_REPLACEMENTS))


def _decode_bodies(body: bytes, shape: Any) -> Sequence[EventBody]:
    bodies: Sequence[EventBody] = decode_json(json_bytes(body), shape, max_bytes=MAX_BODY_BYTES)
    return bodies


def _send(
    served: ServedMarket,
    caller: Caller,
    bodies: Sequence[EventBody],
    key: str | None,
    check: bool,
    notes: Sequence[str] = (),
) -> EventReceipts:
    events = [
        compose.event(body, sender=caller.sender, id=key and f"{key}-{number}")
        for number, body in enumerate(bodies, 1)
    ]
    receipts, effects = deliver(served, events, check)
    rows = [
        EventReceipt(each.event_id, each.event_type, each.accepted, *_remarks(each))
        for each in receipts
    ]
    replacements = find_replacements(served, events) if check else []
    return EventReceipts(rows, notes, not check, effects, replacements)


def _remarks(receipt: Receipt) -> tuple[list[str], list[str]]:
    return list(map(str, receipt.reasons)), list(map(str, receipt.notes))


def _offer_receipt(place: str, offer: Offer, receipt: Receipt) -> OfferReceipt:
    return OfferReceipt(
        place, receipt.event_id, offer.service, receipt.accepted, *_remarks(receipt), offer
    )


# Receipts are chosen by channel as well as by sender, since a participant may be called "pso".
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
    return served.listings.newest_first(
        Receipt, _receipt_row, *visible_receipts(caller, participant)
    )


def visible_receipts(caller: Caller, participant: str | None) -> tuple[str, list[str]]:
    """Return an SQL condition, and its values, for the receipts that the caller may see."""
    if caller.role in ("pso", "metering"):
        return f"{_CHANNEL} = ?", [caller.role]
    if participant is not None:
        return f"{body_field('sender')} = ? AND {FROM_PARTICIPANTS}", [participant]
    return "true", []


def _receipt_row(output: Output, receipt: Receipt) -> ReceiptRow:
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
