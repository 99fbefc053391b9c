"""Offers and bids from CSV, Excel or JSON.

Only what cannot be read is refused here. A rule of the market is the market's to judge, so an
offer that breaks one is passed on as written and gets a receipt that names the clause.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Annotated, Any

import msgspec

from openswem.decoding import decode_json
from openswem.faults import BadInput
from openswem.market.events.offers import MAX_OFFERS_PER_EVENT, Offer, Pair
from openswem.market.records import Name, Record
from swem.readers.files import Source, Upload, json_bytes, load, looks_like_json
from swem.readers.offer_layout import LAYOUT, PAIR_COLUMNS, TERMS
from swem.readers.tables import Spelling, Table, read_tables

MAX_OFFER_FILE_BYTES = 20_000_000
MAX_PAIRS = 100
_Offers = Annotated[list[Offer], msgspec.Meta(min_length=1, max_length=MAX_OFFERS_PER_EVENT)]


class _Submission(Record, frozen=True, kw_only=True):
    participant: Name | None = None
    offers: _Offers


@dataclass(frozen=True)
class OfferFile:
    offers: tuple[Offer, ...]
    places: tuple[str, ...]  # where each offer stands in the file, such as `line 7`
    participant: str | None = None  # if the file names one
    notes: tuple[str, ...] = ()


@dataclass
class _Draft:
    """An offer whose pairs may lie on several rows."""

    place: str
    fields: dict[str, Any]
    pairs: list[Pair] = field(default_factory=list)


def read_offers(source: Source, spelling: Spelling | None = None) -> OfferFile:
    """Reads a file or an `Upload`. BadInput names every line that cannot be read."""
    upload = load(source, MAX_OFFER_FILE_BYTES)
    if looks_like_json(upload):
        return _from_json(upload)
    drafts: list[_Draft] = []
    participants: list[str] = []
    tables = read_tables(upload, [LAYOUT], spelling, lambda t: _collect(t, drafts, participants))
    return OfferFile(
        tuple(Offer(**draft.fields, pairs=tuple(draft.pairs)) for draft in drafts),
        tuple(draft.place for draft in drafts),
        next(iter(participants), None),
        tuple(note for table in tables for note in table.notes),
    )


def _from_json(upload: Upload) -> OfferFile:
    try:
        data = json_bytes(upload.data)
        if data.lstrip().startswith(b"["):
            found = _Submission(offers=decode_json(data, _Offers, max_bytes=MAX_OFFER_FILE_BYTES))
        else:
            found = decode_json(data, _Submission, max_bytes=MAX_OFFER_FILE_BYTES)
    except BadInput as error:
        raise error.within(upload.name) from None
    places = tuple(f"offer {number}" for number in range(1, len(found.offers) + 1))
    return OfferFile(tuple(found.offers), places, found.participant)


def _collect(table: Table, drafts: list[_Draft], participants: list[str]) -> None:
    """With numbered columns a row is an offer. With `price` and `mw` a row is one of its pairs."""
    row_a_pair = "price" in table.columns or "mw" in table.columns
    by_slot: dict[object, _Draft] = {}
    for line, row in table.rows():
        try:
            _note_participant(row.get("participant"), participants)
            slot, pairs = _slot(row), list(_pairs(row))
            key = tuple(slot.values()) if row_a_pair else line
            if key not in by_slot:
                by_slot[key] = _Draft(table.sheet.place(line), slot)
                drafts.append(by_slot[key])
            _extend(by_slot[key], row, pairs)
        except ValueError as error:
            table.refuse(line, str(error))
        if len(drafts) > MAX_OFFERS_PER_EVENT:
            table.refuse(line, f"more than {MAX_OFFERS_PER_EVENT:,} offers: split the file")
            return


def _note_participant(name: str | None, participants: list[str]) -> None:
    if name and not participants:
        participants.append(name)
    if name and name != participants[0]:
        raise ValueError(f"is from {name!r}, but a file has one sender, here {participants[0]!r}")


def _slot(row: dict[str, Any]) -> dict[str, Any]:
    """What is offered, and for when."""
    product, reserve_class = row["product"]
    if reserve_class and row.get("reserve_class", reserve_class) != reserve_class:
        raise ValueError(f"the product is {reserve_class} reserve, but the class is another")
    day, weekdays = row.get("trading_date"), row.get("weekdays")
    # Never standing by default: a misspelt heading would turn one day's offer into every day's.
    if not (kind := row.get("kind")) and (day is None) == (weekdays is None):
        raise ValueError("give either a date, for a variation, or weekdays, for a standing offer")
    return {
        "facility": row["facility"],
        "product": product,
        "reserve_class": row.get("reserve_class", reserve_class),
        "kind": kind or ("variation" if day else "standing"),
        "trading_date": day,
        "weekdays": weekdays,
        "periods": row["periods"],
    }


def _pairs(row: dict[str, Any]) -> Iterator[Pair]:
    if not any(price in row or mw in row for price, mw in PAIR_COLUMNS):
        raise ValueError("has no price and quantity; to offer nothing, give 0 for both")
    for price, mw in PAIR_COLUMNS:
        if price in row and mw in row:
            yield Pair(row[price], row[mw])
        elif price in row or mw in row:
            raise ValueError(f"{price} and {mw} go together, and one is missing")


def _extend(draft: _Draft, row: dict[str, Any], pairs: list[Pair]) -> None:
    for term in TERMS:
        if term in row and draft.fields.setdefault(term, row[term]) != row[term]:
            raise ValueError(f"{term} differs from that of the same offer on {draft.place}")
    if len(draft.pairs) + len(pairs) > MAX_PAIRS:
        raise ValueError(f"the offer on {draft.place} has more than {MAX_PAIRS} pairs")
    draft.pairs.extend(pairs)
