"""The routes that take and give events, receipts and prices in the market's own formats.

`swem.Client` uses them over HTTP. The console's forms also read the records in force from here.
"""

from datetime import date, datetime, timedelta
from typing import Annotated, Any, get_args

from fastapi import Path, Query
from msgspec import Struct
from msgspec.structs import replace

from openswem.decoding import decode_json
from openswem.faults import BadInput
from openswem.market.events.envelope import Event
from openswem.market.outputs import PricesSet, Receipt, RunEnded
from openswem.market.records import FIRST_DAY, LAST_DAY
from swem.console.api.parameters import DayInPath, Whose
from swem.console.api.prices import prices_in_force
from swem.console.api.sending import (
    MAX_EVENTS,
    Check,
    bodies_on,
    deliver,
    find_replacements,
    visible_receipts,
)
from swem.console.http.access import EVERYONE, OPERATOR, PSO, SIGNED_IN, Caller, Refusal, Who
from swem.console.http.request_checks import MAX_TARGET_BYTES, Body
from swem.console.http.responses import MAX_JSON_ROWS
from swem.console.http.routing import Routes
from swem.console.reading.journal_queries import oldest_first
from swem.console.reading.served_market import Served, ServedMarket
from swem.operating.feedback import failed_runs
from swem.operating.records_in_force import RECORD_KINDS, Replacement
from swem.readers.event_files import read_events
from swem.readers.files import Upload

routes = Routes("Records")
_SENDABLE = bodies_on("offers", "bids", "pso", "metering", "operator")

_CHANNEL_OF = {kind.type_name(): kind.channel for kind in get_args(_SENDABLE)}


class SentEvent(Struct):
    """An event. Giving it an `id` makes it safe to send again."""

    body: _SENDABLE  # type: ignore[valid-type]
    id: str | None = None
    sender: str | None = None


class Answers(Struct):
    """The market's answers to some events."""

    sent: bool
    receipts: list[Receipt]
    effects: list[str]
    replacements: list[Replacement]


class RecordInForce(Struct):
    """The record that an event would replace, and the fields that say which record it is."""

    key_fields: list[str]
    name_field: str | None
    names: list[str]
    record: dict[str, Any] | None
    note: str


class ReceiptRecords(Struct):
    """Some receipts, the oldest first."""

    receipts: list[Receipt]
    next_offset: int | None


class PriceRecords(Struct):
    """A day's prices in force, for each period that has any."""

    prices: list[PricesSet]


class FailureRecords(Struct):
    """Real-time runs and re-runs that failed, the oldest first."""

    failed_runs: list[RunEnded]


@routes.post("/events", SIGNED_IN, list[SentEvent])
def send_events(served: Served, caller: Who, body: Body, check: Check = False) -> Answers:
    """Sends whole events, of any types that the caller's role may send

    The body is a file for `swem send`. An event's `id` makes it safe to send again. If any
    event is another role's or another participant's, none is sent.
    """
    events = list(read_events(Upload("events", body)).values())
    if len(events) > MAX_EVENTS:
        raise BadInput(f"there are {len(events):,} events; send at most {MAX_EVENTS:,} at a time")
    events = [own_event(caller, each) for each in events]
    receipts, effects = deliver(served, events, check)
    # Only an accepted event is compared, since a rejected one may name another's facility.
    accepted = {each.event_id for each in receipts if each.accepted}
    rejected = {each.event_id for each in receipts if not each.accepted}
    compared = [each for each in events if check and each.id in accepted - rejected]
    return Answers(not check, receipts, effects, find_replacements(served, compared))


@routes.get("/records/in-force/{event_type}", SIGNED_IN)
def record_in_force(
    served: Served,
    caller: Who,
    event_type: Annotated[str, Path(description="A type of event that the caller may send.")],
    key: Annotated[
        str, Query(description="A JSON object that gives a value for each of `key_fields`.")
    ] = "{}",
) -> RecordInForce:
    """The record in force that an event of this type would replace, with every default

    A form starts from it, so that a field which is not retyped keeps its value.
    """
    channel = _CHANNEL_OF.get(event_type)
    if channel not in caller.channels:
        raise Refusal(403, f"the {caller.role} role cannot send that type of event")
    if (kind := RECORD_KINDS.get(event_type)) is None:
        return RecordInForce([], None, [], None, "")
    given = decode_json(key.encode(), dict[str, Any], max_bytes=MAX_TARGET_BYTES)
    book, own = served.record_book(), None
    if caller.role == "participant" and kind.start:  # It sees only what is its own on that day.
        day = _day_or_today(served, given.get(kind.start))
        given[kind.start], own = str(day), served.facilities_of(caller.participant, day)
    names, record = book.names(event_type), book.in_force(event_type, given)
    later = book.superseded_on(event_type, given)
    if own is not None:
        names = [each for each in names if each in own]
        if given.get(kind.name or "") not in names:
            record, later = None, None
    if record:
        note = "This form starts from the values in force. Change only what should differ."
    elif kind.name and not given.get(kind.name) and names:
        note = "To change a record, give its name first. The form then starts from its values."
    else:
        note = ""
    note += f" Another record takes over on {later}." if later else ""
    return RecordInForce(list(kind.key_fields), kind.name, names, record, note.strip())


@routes.get("/records/receipts", SIGNED_IN)
def receipt_records(
    served: Served,
    caller: Who,
    participant: Whose,
    offset: Annotated[int, Query(ge=0, le=10**12, description="Receipts to skip.")] = 0,
) -> ReceiptRecords:
    """The receipts of the caller's role, the oldest first, 10,000 at a time"""
    condition, values = visible_receipts(caller, participant)
    found = oldest_first(served.journal, Receipt, condition, values, offset, MAX_JSON_ROWS)
    return ReceiptRecords(found, offset + len(found) if len(found) == MAX_JSON_ROWS else None)


@routes.get("/records/prices/{trading_date}", EVERYONE)
def price_records(served: Served, trading_date: DayInPath) -> PriceRecords:
    """Every price in force on one day, by period"""
    days = trading_date, trading_date
    return PriceRecords(list(prices_in_force(served.journal, days, by_facility=True).values()))


@routes.get("/records/failed-runs", PSO | OPERATOR)
def failure_records(
    served: Served,
    since: Annotated[datetime | None, Query(description="A market time; by default, all.")] = None,
) -> FailureRecords:
    """The runs that should have set prices, and failed"""
    after = (
        served.journal.position_at(since - timedelta(microseconds=1))
        if since and since.year > 1
        else 0
    )
    return FailureRecords(failed_runs(served.journal, after))


def own_event(caller: Caller, event: Event) -> Event:
    """Return the event with the caller as its sender.

    Raises a Refusal if the event is for another role's channel, or names another participant as its
    sender.
    """
    if event.channel not in caller.channels:
        raise Refusal(403, f"the {caller.role} role cannot send {event.body.type_name()}")
    # An event that names no sender has its channel's name in that place.
    if event.sender != event.channel and caller.role == "participant":
        caller.whose(event.sender)
    return replace(event, sender=caller.sender)


def _day_or_today(served: ServedMarket, text: object) -> date:
    try:
        return min(max(date.fromisoformat(str(text)), FIRST_DAY), LAST_DAY)
    except ValueError:
        return served.today()
