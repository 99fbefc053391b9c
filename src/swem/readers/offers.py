"""Offers and bids from CSV, Excel or JSON.

Only what cannot be read is refused here. A rule of the market is the market's to judge, so an
offer that breaks one is passed on as written and gets a receipt that names the clause.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import Annotated, Any

import msgspec

from openswem.decoding import decode_json
from openswem.faults import BadInput
from openswem.market.events.offers import MAX_OFFERS_PER_EVENT, Offer, Pair, Product
from openswem.market.periods import ALL_PERIODS, weekday_of
from openswem.market.records import Name, Record
from swem.readers.files import Source, Upload, json_bytes, load, looks_like_json
from swem.readers.offer_layout import FOLDER_LAYOUT, LAYOUT, PAIR_COLUMNS, TERMS
from swem.readers.offer_manual import with_header
from swem.readers.tables import REFUSED, Sheet, Spelling, Table, open_sheets, read_sheets
from swem.readers.tables.summary import span_of_days
from swem.readers.tables.text import counted

MAX_OFFER_FILE_BYTES = 20_000_000
MAX_PAIRS = 100
_DAY_COLUMNS = ("trading_date", "weekdays", "day_or_date")
_Offers = Annotated[list[Offer], msgspec.Meta(min_length=1, max_length=MAX_OFFERS_PER_EVENT)]


class _Submission(Record, frozen=True, kw_only=True):
    participant: Name | None = None
    offers: _Offers


@dataclass(frozen=True)
class OfferFile:
    offers: tuple[Offer, ...]
    places: tuple[str, ...]  # where each offer stands in the file, such as `line 7`
    participant: str | None = None  # if the file names one, and no other
    notes: tuple[str, ...] = ()
    participants: tuple[str | None, ...] = ()  # the sender that the file names for each offer
    summary: str = ""  # what was understood, in one line


@dataclass
class _Draft:
    """An offer whose pairs may lie on several rows."""

    table: Table
    line: int
    fields: dict[str, Any]
    participant: str | None = None
    pairs: list[Pair] = field(default_factory=list)

    @property
    def place(self) -> str:
        return self.table.sheet.place(self.line)

    @cached_property
    def offer(self) -> Offer:
        return Offer(**self.fields, pairs=tuple(self.pairs))

    def extend(self, row: dict[str, Any]) -> Iterator[str]:
        """Takes in one of its rows, and yields how that is at odds with the earlier ones."""
        self.participant = self.participant or row.get("participant")
        if row.get("participant", self.participant) != self.participant:
            yield f"is from {row['participant']!r}, but the same offer on {self.place} is not"
        for term in TERMS:
            if term in row and self.fields.setdefault(term, row[term]) != row[term]:
                yield f"{term} differs from that of the same offer on {self.place}"
        self.pairs += [Pair(row[price], row[mw]) for price, mw in PAIR_COLUMNS if price in row]
        if len(self.pairs) > MAX_PAIRS:
            yield f"the offer on {self.place} has more than {MAX_PAIRS} pairs"


def read_offers(
    source: Source | Sheet,
    spelling: Spelling | None = None,
    *,
    usual_product: Product | None = None,
) -> OfferFile:
    """Reads a file or an `Upload`. BadInput names every line that cannot be read.

    With `usual_product`, a row may leave out its product, its periods (all) and its days (all),
    and the table may be empty.
    """
    if isinstance(source, Sheet):
        sheets = [source]
    elif looks_like_json(upload := load(source, MAX_OFFER_FILE_BYTES)):
        return _from_json(upload)
    else:
        sheets = open_sheets(upload, spelling)
    drafts: list[_Draft] = []
    taken: dict[object, list[_Draft]] = {}

    def collect(table: Table) -> None:
        drafts.extend(_without_repeats(_drafts(table, usual_product, len(drafts)), taken))

    layouts = [FOLDER_LAYOUT if usual_product else LAYOUT]
    headed = [with_header(sheet) for sheet in sheets]
    tables = read_sheets(headed, layouts, spelling, collect, may_be_empty=bool(usual_product))
    return _offer_file(
        [draft.offer for draft in drafts],
        [draft.place for draft in drafts],
        [draft.participant for draft in drafts],
        [note for table in tables for note in table.notes],
        [f"{t.heading(n)} in {' and '.join(u)}" for t in tables for n, u in t.converted().items()],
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
    places = [f"offer {number}" for number in range(1, len(found.offers) + 1)]
    return _offer_file(found.offers, places, [found.participant] * len(places), [], [])


def _offer_file(
    offers: list[Offer],
    places: list[str],
    senders: list[str | None],
    notes: list[str],
    converted: list[str],
) -> OfferFile:
    named = set(filter(None, senders))
    count = len({offer.facility for offer in offers})
    parts = [f"{counted(len(offers), 'offer')} for {count:,} facilit{'y' if count == 1 else 'ies'}"]
    if len(named) > 1:
        parts[0] += f" of {len(named):,} participants"
    if standing := sum(offer.kind == "standing" for offer in offers):
        parts.append(f"{standing:,} standing")
    if days := {offer.trading_date for offer in offers if offer.trading_date}:
        parts.append(f"variations for {span_of_days(days)}")
    parts.append(f"total {sum((offer.total_mw for offer in offers), Decimal(0)):,f} MW")
    if converted:
        parts.append(f"converted from {', '.join(converted[:5])}")
    one = named.pop() if len(named) == 1 else None
    return OfferFile(
        tuple(offers), tuple(places), one, tuple(notes), tuple(senders), "; ".join(parts)
    )


def _drafts(table: Table, usual_product: Product | None, earlier: int) -> list[_Draft]:
    """With numbered columns a row is an offer. With `price` and `mw` a row is one of its pairs."""
    row_a_pair = "price" in table.columns or "mw" in table.columns
    for line, row in table.all_rows():
        for fault in (*_slot_faults(row, usual_product), *_pair_faults(row)):
            table.refuse(line, fault)
    by_slot: dict[object, _Draft] = {}
    for line, row in table.rows():
        slot = _slot(row, usual_product)
        key = tuple(slot.values()) if row_a_pair else line
        draft = by_slot.setdefault(key, _Draft(table, line, slot))
        for fault in draft.extend(row):
            table.refuse(line, fault)
        if earlier + len(by_slot) > MAX_OFFERS_PER_EVENT:
            table.refuse(line, f"more than {MAX_OFFERS_PER_EVENT:,} offers: split the file")
            break
    return list(by_slot.values())


def _without_repeats(drafts: list[_Draft], taken: dict[object, list[_Draft]]) -> Iterator[_Draft]:
    """The market would let the later of two offers for one period replace the earlier."""
    for draft in drafts:
        offer, table = draft.offer, draft.table
        days = offer.standing_weekdays if offer.kind == "standing" else (offer.trading_date,)
        whose = offer.facility, offer.service, offer.kind, offer.effective_from
        slots = [taken.setdefault((whose, day), []) for day in days]
        periods = set(offer.period_numbers)
        rivals = (
            e for slot in slots for e in slot if not periods.isdisjoint(e.offer.period_numbers)
        )
        if not (rival := next(rivals, None)):
            for slot in slots:
                slot.append(draft)
            yield draft
        elif (rival.offer, rival.participant) == (offer, draft.participant):
            table.notes.append(f"{draft.place} repeats {rival.place} exactly, and was read once")
        else:
            period = min(periods.intersection(rival.offer.period_numbers))
            table.refuse(
                draft.line,
                f"offers {offer.facility}'s {offer.service} for period {period} of the same day "
                f"as {rival.place}: keep one offer for each period",
            )


def _slot(row: dict[str, Any], usual_product: Product | None) -> dict[str, Any]:
    """What is offered, and for when."""
    product, reserve_class = row.get("product", (usual_product, None))
    day, weekdays, either = map(row.get, _DAY_COLUMNS)
    if not (day or weekdays):
        day, weekdays = (either, None) if isinstance(either, date) else (None, either)
    return {
        "facility": row["facility"],
        "product": product,
        "reserve_class": row.get("reserve_class", reserve_class),
        "kind": row.get("kind", "variation" if day else "standing"),
        "trading_date": day,
        "weekdays": weekdays,
        "periods": row.get("periods", ALL_PERIODS),
        "effective_from": row.get("effective_from"),
    }


def _slot_faults(row: dict[str, Any], usual_product: Product | None) -> Iterator[str]:
    product = row.get("product")
    reserve_class = product[1] if isinstance(product, tuple) else None
    if reserve_class and row.get("reserve_class", reserve_class) != reserve_class:
        yield f"the product is {reserve_class} reserve, but the class is another"
    day, weekdays, either = given = tuple(map(row.get, _DAY_COLUMNS))
    # Never standing by default: a misspelt heading would turn one day's offer into every day's.
    if "kind" not in row and ((day and weekdays) or not (any(given) or usual_product)):
        yield "give either a date, for a variation, or weekdays, for a standing offer"
    twice = either and (day or weekdays) and REFUSED not in given
    if twice and either not in (day, weekdays, day and (weekday_of(day),)):
        yield "the day is given twice, and differently"


def _pair_faults(row: dict[str, Any]) -> Iterator[str]:
    if not any(price in row or mw in row for price, mw in PAIR_COLUMNS):
        yield "has no price and quantity; to offer nothing, give 0 for both"
    for price, mw in PAIR_COLUMNS:
        if (price in row) != (mw in row):
            yield f"{price} and {mw} go together, and one is missing"
