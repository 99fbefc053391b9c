"""Writing to the market. Each role has its own channels, and none has the clock's or results'."""

from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import Annotated, Any, get_args

from fastapi import Header, Query
from msgspec import Meta, Struct

from openswem.decoding import decode_json
from openswem.market import compose
from openswem.market.events import EventBody
from openswem.market.events.base import Channel
from openswem.market.events.offers import Offer, Submission
from openswem.market.outputs import Receipt
from openswem.market.queries import check_submission
from swem.console.callers import METERING, OPERATOR, PARTICIPANT, PSO, Caller
from swem.console.desk import AtDesk, Desk
from swem.console.http.bodies import MAX_BODY_BYTES, Body
from swem.console.http.guard import Who
from swem.console.http.routes import Routes
from swem.readers.files import Upload, json_bytes, looks_like_json
from swem.readers.meters import read_meters
from swem.readers.offers import read_offers

MAX_EVENTS = 2_000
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


class EventReceipt(Struct):
    event_id: str | None
    event_type: str | None
    accepted: bool
    reasons: list[str]


class EventReceipts(Struct):
    receipts: list[EventReceipt]
    notes: Sequence[str] = ()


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


def _list_of(channel: Channel) -> Any:
    """The type of a list of one channel's events. A new kind of event joins it by itself."""
    kinds = reduce(or_, (kind for kind in get_args(EventBody) if kind.channel == channel))
    return Annotated[list[kinds], Meta(min_length=1, max_length=MAX_EVENTS)]  # type: ignore[valid-type]


_PSO, _METERING, _OPERATOR = _list_of("pso"), _list_of("metering"), _list_of("operator")


@routes.post("/offers", PARTICIPANT, list[Offer], takes_files=True)
def submit_offers(
    desk: AtDesk,
    caller: Who,
    body: Body,
    key: Key = None,
    check: Annotated[bool, Query(description="Give the receipts, but send nothing.")] = False,
) -> OfferReceipts:
    """Submits offers and bids, as JSON, CSV or Excel

    Each is accepted or rejected by itself; `place` says where it stood in the body. A body that
    cannot be read is refused whole.
    """
    found = read_offers(Upload("offers", body))
    sender = caller.whose(found.participant)
    assert sender is not None
    answers: dict[int, Receipt] = {}  # by the identity of the offer, as two may be equal
    for event in compose.submissions(sender, found.offers, key):
        assert isinstance(event.body, Submission)
        if check:
            with desk.market.current() as state:
                receipts = check_submission(state, event)
        else:
            receipts = desk.market.send([event], principal=sender)
        # An event that is rejected whole has one receipt for all its offers.
        by_item = {receipt.item: receipt for receipt in receipts}
        for item, offer in enumerate(event.body.offers):
            answers[id(offer)] = by_item.get(item) or by_item[None]
    rows = [
        _offer_receipt(place, offer, answers[id(offer)])
        for place, offer in zip(found.places, found.offers, strict=True)
    ]
    return OfferReceipts(not check, rows, found.notes)


@routes.post("/pso-events", PSO, _PSO)
def send_pso_events(desk: AtDesk, caller: Who, body: Body, key: Key = None) -> EventReceipts:
    """Sends forecasts, outages, constraints, instructions and other system data"""
    return _send(desk, caller, _decoded(body, _PSO), key)


@routes.post("/meter-readings", METERING, _METERING, takes_files=True)
def send_meter_readings(desk: AtDesk, caller: Who, body: Body, key: Key = None) -> EventReceipts:
    """Sends meter readings, as JSON, CSV or Excel"""
    upload = Upload("readings", body)
    if looks_like_json(upload):
        return _send(desk, caller, _decoded(body, _METERING), key)
    found = read_meters(upload)
    return _send(desk, caller, found.readings, key, found.notes)


@routes.post("/operator-events", OPERATOR, _OPERATOR)
def send_operator_events(desk: AtDesk, caller: Who, body: Body, key: Key = None) -> EventReceipts:
    """Sends registrations, parameters, contracts, and decisions on prices"""
    return _send(desk, caller, _decoded(body, _OPERATOR), key)


def _decoded(body: bytes, shape: Any) -> Sequence[EventBody]:
    bodies: Sequence[EventBody] = decode_json(json_bytes(body), shape, max_bytes=MAX_BODY_BYTES)
    return bodies


def _send(
    desk: Desk,
    caller: Caller,
    bodies: Sequence[EventBody],
    key: str | None,
    notes: Sequence[str] = (),
) -> EventReceipts:
    sender = f"{caller.role}:{caller.token_id}"  # so that the journal shows whose token it was
    events = [
        compose.event(body, sender=sender, id=key and f"{key}-{number}")
        for number, body in enumerate(bodies, 1)
    ]
    receipts = [
        EventReceipt(each.event_id, each.event_type, each.accepted, list(map(str, each.reasons)))
        for each in desk.market.send(events, principal=sender)
    ]
    return EventReceipts(receipts, notes)


def _offer_receipt(place: str, offer: Offer, receipt: Receipt) -> OfferReceipt:
    reasons, notes = list(map(str, receipt.reasons)), list(map(str, receipt.notes))
    return OfferReceipt(
        place, receipt.event_id, offer.service, receipt.accepted, reasons, notes, offer
    )
