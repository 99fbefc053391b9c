"""Reads market events from JSON, JSON Lines or plain Python values.

Each item is either a whole event, whose `id` and `sender` are optional, or only an event's body.
"""

import io
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal

import msgspec

from openswem.decoding import decode_json
from openswem.faults import MAX_ERRORS_SHOWN, BadInput
from openswem.market import compose
from openswem.market.events.envelope import MAX_EVENT_BYTES, Event, EventBody
from openswem.market.events.offers import Submission
from openswem.market.events.operation import ClockTicked
from openswem.market.records import Name, Record
from swem.readers.files import Source, faults_in, json_bytes, load

MAX_EVENT_FILE_BYTES = 50_000_000
MAX_EVENTS = 100_000
_BODY: Any = EventBody


class _EventInput(Record, frozen=True, kw_only=True):
    """An event as a user writes it, with an optional id and sender."""

    version: Literal[1] = 1
    id: Name | None = None
    sender: Name | None = None
    body: EventBody


def read_events(source: Source) -> dict[str, Event]:
    """Return a file's events in order, keyed by their place in it, such as `line 3`.

    Raises BadInput with the errors of the invalid events. Reading stops once there are more than
    `MAX_ERRORS_SHOWN`.
    """
    upload = load(source, MAX_EVENT_FILE_BYTES)
    with faults_in(upload.name):
        if not (events := _decode_all(_texts(json_bytes(upload.data)))):
            raise BadInput("there are no events in the file")
    return events


def decode_events(values: Iterable[Event | Mapping[str, Any]]) -> list[Event]:
    """Validate events or dictionaries as if they came from a file, and return them as events."""
    try:
        texts = [(f"event {n}", msgspec.json.encode(each)) for n, each in enumerate(values, 1)]
    except (TypeError, ValueError, RecursionError) as error:
        raise BadInput(f"an event cannot be written as JSON: {error}") from None
    return list(_decode_all(texts).values())


def _texts(data: bytes) -> Iterator[tuple[str, bytes]]:
    """Yield the place and JSON of each event in an array, in JSON Lines, or in a single object."""
    if data.lstrip().startswith(b"["):
        items = decode_json(data, list[msgspec.Raw], max_bytes=MAX_EVENT_FILE_BYTES)
        yield from ((f"event {number}", bytes(item)) for number, item in enumerate(items, 1))
        return
    text = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if text.lstrip().partition(b"\n")[0].rstrip().endswith(b"}"):
        lines = enumerate(io.BytesIO(text), 1)
        yield from ((f"line {number}", line) for number, line in lines if line.strip())
    else:
        yield "event 1", data


def _decode_all(texts: Iterable[tuple[str, bytes]]) -> dict[str, Event]:
    events: dict[str, Event] = {}
    faults: list[str] = []
    for place, text in texts:
        if len(events) == MAX_EVENTS:
            raise BadInput(
                f"there are more than {MAX_EVENTS:,} events, which is the limit: split the file"
            )
        try:
            events[place] = _decode(text)
        except BadInput as error:
            faults.extend(error.within(place).faults)
            if len(faults) > MAX_ERRORS_SHOWN:
                break
    if faults:
        raise BadInput(faults)
    return events


def _decode(text: bytes) -> Event:
    if "body" in decode_json(text, dict[str, msgspec.Raw], max_bytes=MAX_EVENT_BYTES):
        written = decode_json(text, _EventInput, max_bytes=MAX_EVENT_BYTES)
    else:
        written = _EventInput(body=decode_json(text, _BODY, max_bytes=MAX_EVENT_BYTES))
    body = written.body
    if isinstance(body, Submission) and written.sender is None:
        raise BadInput('offers and bids need their participant: {"sender": ..., "body": ...}')
    if isinstance(body, ClockTicked) and written.id is None and written.sender is None:
        return compose.tick(body.now)
    return compose.event(body, sender=written.sender, id=written.id)
