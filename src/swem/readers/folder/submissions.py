"""Reads the tables that also exist as standalone files: `offers`, `bids`, `readings` and `events`.

Their own readers parse them. This module adds the checks that need the rest of the folder, such as
whether a facility exists and a day has demand.
"""

from collections.abc import Callable, Collection, Iterator
from datetime import date, datetime
from functools import partial
from itertools import chain
from typing import TypeVar

import msgspec

from openswem.faults import BadInput
from openswem.market.events.offers import Offer
from openswem.market.events.operation import ClockTicked
from openswem.market.events.settlement import MetersRead
from openswem.market.periods import moment_of
from swem.readers.event_files import read_events
from swem.readers.files import Upload
from swem.readers.folder import layouts
from swem.readers.folder.facilities import Fleet
from swem.readers.folder.model import Placed, TimedEvent
from swem.readers.folder.scanning import Scanner, all_rows
from swem.readers.folder.sources import Part
from swem.readers.meter_files import MeterFile, read_meters
from swem.readers.offer_files import OfferFile, read_offers
from swem.readers.tables import REFUSED, ReadOptions, Sheet
from swem.readers.tables.text import Hints, did_you_mean

MAX_NAMES_REFUSED = 50
_File = TypeVar("_File", OfferFile, MeterFile)


def read_offer_tables(
    scanner: Scanner,
    days: Collection[date],
    fleet: Fleet,
    facilities: list[str] | None,
    reserve_classes: Collection[str],
) -> Iterator[Placed[Offer]]:
    """Yield the offers and bids, except any with a wrong facility or sender, or no demand.

    An unknown facility, or a sender that does not own it, is an error. An offer for a day that has
    no demand gets a warning.
    """
    faults, known = scanner.findings.faults, set(facilities or ())
    owners = {name: each.registration.participant for name, each in fleet.facilities.items()}
    reader = partial(read_offers, usual_product="energy", reserve_classes=reserve_classes)
    offers = _read_files(scanner, "offers", reader)
    bids = _read_files(scanner, "bids", partial(read_offers, usual_product="bid"))
    for source, read in chain(offers, bids):
        hints, outside = Hints(known), []
        for offer, line, sender in zip(read.offers, read.places, read.participants, strict=True):
            name, place = offer.facility, f"{source}: {line}"
            owner = owners.get(name)
            if facilities is not None and name not in known:
                faults.append(f"{place}: facility: {name!r} is not a facility{hints[name]}")
            elif sender and owner and sender != owner and "events" not in scanner.tables:
                faults.append(
                    f"{place}: participant: {sender!r} does not own {name}; its owner is {owner}"
                )
            elif offer.trading_date and offer.trading_date not in days:
                outside.append(place)
            else:
                yield Placed(offer, place)
        _warn_of_days_without_demand(scanner, outside if days else [], "offers")


def read_readings(
    scanner: Scanner,
    days: Collection[date],
    facilities: list[str] | None,
    accounts: list[str] | None,
) -> Iterator[Placed[MetersRead]]:
    """Yield each trading day's readings. A file with an unknown name in it gives none."""
    for source, read in _read_files(scanner, "readings", read_meters):
        named = dict.fromkeys(each for day in read.readings for each in day.references())
        unknown = [
            f"{source}: {name!r} is not {'an' if register == 'account' else 'a'} {register}"
            + did_you_mean(name, known)
            for register, name in named
            if (known := facilities if register == "facility" else accounts) is not None
            and name not in known
        ]
        scanner.findings.faults += unknown[:MAX_NAMES_REFUSED]
        placed = [Placed(each, f"{source}: {each.trading_date}") for each in read.readings]
        outside = [each.place for each in placed if each.value.trading_date not in days]
        _warn_of_days_without_demand(scanner, outside if days else [], "days of readings")
        yield from (each for each in placed if each.value.trading_date in days and not unknown)


def _read_files(
    scanner: Scanner, table: str, reader: Callable[[Part, ReadOptions | None], _File]
) -> Iterator[tuple[str, _File]]:
    """Yield the name and content of each of a table's files, and record their errors."""
    found = scanner.findings
    for part in scanner.tables.get(table, ()):
        try:
            read = reader(part, scanner.options)
        except BadInput as error:
            found.faults += error.faults
        else:
            source = part.name if isinstance(part, Upload) else part.source
            found.notes += [f"{source}: {note}" for note in read.notes]
            found.understood.append(f"{source}: {read.summary}")
            yield source, read


def read_timed_events(scanner: Scanner) -> Iterator[TimedEvent]:
    """Yield the events of the `events` table or file, each with the time at which to send it."""
    for part in scanner.tables.get("events", ()):
        try:
            yield from (
                _event_file(part) if isinstance(part, Upload) else _event_table(scanner, part)
            )
        except BadInput as error:
            scanner.findings.faults += error.faults


def _event_file(upload: Upload) -> Iterator[TimedEvent]:
    """Read a file as `swem send` does. A tick sets the time of the events that follow it."""
    at = None
    for place, event in read_events(upload).items():
        if isinstance(event.body, ClockTicked):
            at = event.body.now
        yield TimedEvent(at, event, f"{upload.name}: {place}")


def _event_table(scanner: Scanner, sheet: Sheet) -> Iterator[TimedEvent]:
    for row in all_rows(scanner.scan(sheet, layouts.EVENTS)):
        if REFUSED in (row["event"], row.get("sender")):
            continue
        text = row["event"].encode()
        if "sender" in row:
            text = b'{"sender": %s, "body": %s}' % (msgspec.json.encode(row["sender"]), text)
        try:
            events = read_events(Upload("event", text)).values()
        except BadInput as error:
            for message in error.faults:
                row.refuse(message.replace("event: line 1:", "event:"))
        if row.is_valid:
            at = row.get("sent_at")
            at = at if at is None or isinstance(at, datetime) else moment_of(at)
            yield from (TimedEvent(at, event, row.place) for event in events)


def _warn_of_days_without_demand(scanner: Scanner, places: list[str], what: str) -> None:
    if places:
        more = f", nor are {len(places) - 1:,} more {what}" if len(places) > 1 else ""
        scanner.findings.warnings.append(
            f"{places[0]}: not used{more}, because the day has no demand"
        )
