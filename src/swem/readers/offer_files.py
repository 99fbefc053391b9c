"""The columns of a table of offers and bids."""

import csv
import io
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from functools import cached_property
from itertools import islice
from typing import Annotated, Any

import msgspec

from openswem.decoding import decode_json
from openswem.faults import BadInput
from openswem.market.events.offers import MAX_OFFERS_PER_EVENT, Offer, Pair, Product
from openswem.market.periods import ALL_PERIODS, weekday_of
from openswem.market.records import Name, Record
from swem.readers.files import Source, Upload, faults_in, json_bytes, load, looks_like_json
from swem.readers.tables import (
    REFUSED,
    Column,
    Layout,
    ReadOptions,
    Sheet,
    Table,
    cells,
    is_frame,
    open_sheets,
    read_tables,
)
from swem.readers.tables.header import MAX_TITLE_ROWS
from swem.readers.tables.reader import span_of_days
from swem.readers.tables.text import clean_cell, count_of, normalise

_PRODUCTS: dict[str, tuple[str, str | None]] = {
    "energy": ("energy", None),
    "reserve": ("reserve", None),
    "primary reserve": ("reserve", "primary"),
    "contingency reserve": ("reserve", "contingency"),
    "regulation": ("regulation", None),
    "bid": ("bid", None),
    "ego": ("energy", None),  # the market manual's type
}
_NUMBERS = range(1, 21)  # more than the rules allow, so that the market can say so itself


def _reserve_class(cell: str) -> str:
    """In lower case, as the market's own are, unless a leading apostrophe keeps it as typed."""
    return cell[1:] if cell.startswith("'") else cells.normalise(cell)


def _pair_columns(ending: str) -> tuple[Column, Column]:
    def headings(*words: str) -> tuple[str, ...]:
        forms = ("{0}{1}", "band{1} {0}", "band {0}{1}", "pair{1} {0}", "block{1} {0}")
        return tuple(form.format(word, ending) for word in words for form in forms)

    short = (f"p{ending}", f"q{ending}") if ending else ("price", "mw")
    return (
        Column(f"price{ending}", "number", (*headings("price"), short[0]), unit="$/MWh"),
        Column(f"mw{ending}", "number", (*headings("quantity", "qty"), short[1]), unit="MW"),
    )


_PAIRS = [_pair_columns(ending) for ending in ("", *(f"_{number}" for number in _NUMBERS))]
_TERMS = (
    Column("capacity_mw", "number", ("capacity", "max capacity"), unit="MW"),
    Column("total_load_mw", "number", ("total load",), unit="MW"),
    Column("ramp_up_mw_per_min", "number", ("ramp up", "ramp up rate"), unit="MW/min"),
    Column("ramp_down_mw_per_min", "number", ("ramp down", "ramp down rate"), unit="MW/min"),
    Column("proportion", "number", ("reserve proportion",), unit="share"),
)
PAIR_COLUMNS = [(price.name, mw.name) for price, mw in _PAIRS]
TERMS = [column.name for column in _TERMS]
LAYOUT = Layout(
    "a table of offers",
    (
        Column("participant", cells.name, ("market participant",)),
        Column("facility", cells.name, ("facility name", "facility id", "unit"), True, filled=True),
        Column("product", cells.OneOf(_PRODUCTS), ("type",), required=True, filled=True),
        Column("reserve_class", _reserve_class, ("class",)),
        Column("kind", cells.OneOf({"standing": "standing", "variation": "variation"})),
        Column("trading_date", "date", ("date", "trading day")),
        Column("weekdays", cells.weekdays, ("weekday", "days")),
        Column("day_or_date", "date", ("day", "day date", "date day"), otherwise=cells.weekdays),
        Column("effective_from", "date"),
        Column("periods", cells.periods, ("period",), required=True, filled=True),
        *_TERMS,
        *(column for pair in _PAIRS for column in pair),
    ),
    ragged=True,
)
# In a market folder, the table's name gives the product, and an offer stands until it is changed.
FOLDER_LAYOUT = replace(
    LAYOUT,
    columns=tuple(
        each if each.name == "facility" else replace(each, required=False, filled=False)
        for each in LAYOUT.columns
    ),
)


# MERGED: The market manual's CSV of energy offers, when it comes without a header.


_WHAT = ("Participant", "Type", "Unit", "Day or Date", "Period")
_MANUAL_HEADINGS = (*_WHAT, "Ramp Up", "Ramp Down", "Capacity")
_MOST_PAIRS = 20  # more than the rules allow, so that the market can say so itself
_MANUAL_PAIR_HEADINGS = [
    f"{part} {n}" for n in range(1, _MOST_PAIRS + 1) for part in ("Price", "Quantity")
]


def with_header(sheet: Sheet) -> Sheet:
    """The sheet itself, unless an offer comes before any header. Its lines keep their numbers."""
    for separator in sheet.separators:
        if first := _first_offer(sheet, separator):
            break
    else:
        return sheet
    writer = csv.writer(text := io.StringIO(), delimiter=separator, lineterminator="\n")
    last = 0
    with faults_in(sheet.source):
        for line, cells in sheet.rows(separator):
            writer.writerows([[""]] * (line - last - 1))
            if line == first:
                writer.writerow([*_MANUAL_HEADINGS, *_MANUAL_PAIR_HEADINGS, "Reference"])
            writer.writerow(_padded([" ".join(cell.splitlines()) for cell in cells]))
            last = line
    return replace(sheet, text=text.getvalue(), first_line=0)


def _first_offer(sheet: Sheet, separator: str) -> int | None:
    with suppress(BadInput):  # which is said when the sheet is read
        for line, cells in islice(sheet.rows(separator), MAX_TITLE_ROWS):
            if len(cells) < len(_MANUAL_HEADINGS):
                continue
            if len(LAYOUT.match(cells[: len(_MANUAL_HEADINGS)])) > 2:
                return None
            if normalise(clean_cell(cells[1])) == "ego":
                return line
    return None


def _padded(cells: list[str]) -> list[str]:
    """A last cell that makes no pair is the reference, if it is no number or follows ten pairs."""
    while not cells[-1].strip():
        cells.pop()
    beyond = len(cells) - len(_MANUAL_HEADINGS)
    is_reference = beyond == 21 or any(map(str.isalpha, cells[-1]))
    if 0 < beyond < len(_MANUAL_PAIR_HEADINGS) and beyond % 2 and is_reference:
        return [*cells[:-1], *[""] * (len(_MANUAL_PAIR_HEADINGS) - beyond + 1), cells[-1]]
    return cells


# MERGED: The rows of a table as offers, whether a row is a whole offer or one of its pairs.


MAX_PAIRS = 100
_DAY_COLUMNS = ("trading_date", "weekdays", "day_or_date")


@dataclass
class Draft:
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


def drafts_in(table: Table, usual_product: Product | None, earlier: int) -> list[Draft]:
    """With numbered columns a row is an offer. With `price` and `mw` a row is one of its pairs."""
    row_a_pair = "price" in table.columns or "mw" in table.columns
    for line, row in table.all_rows():
        for fault in (*_slot_faults(row, usual_product), *_pair_faults(row)):
            table.refuse(line, fault)
    by_slot: dict[object, Draft] = {}
    for line, row in table.rows():
        slot = _slot(row, usual_product)
        key = tuple(slot.values()) if row_a_pair else line
        draft = by_slot.setdefault(key, Draft(table, line, slot))
        for fault in draft.extend(row):
            table.refuse(line, fault)
        if earlier + len(by_slot) > MAX_OFFERS_PER_EVENT:
            table.refuse(line, f"more than {MAX_OFFERS_PER_EVENT:,} offers: split the file")
            break
    return list(by_slot.values())


def without_repeats(drafts: list[Draft], taken: dict[object, list[Draft]]) -> Iterator[Draft]:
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


# MERGED: Offers and bids from CSV, Excel or JSON.  Only what cannot be read is refused here. A
# rule of the market is the market's to judge, so an offer that breaks one is passed on as written
# and gets a receipt that names the clause.


MAX_OFFER_FILE_BYTES = 20_000_000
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


def read_offers(
    source: Source | Sheet,
    spelling: ReadOptions | None = None,
    *,
    usual_product: Product | None = None,
    reserve_classes: Collection[str] = (),
) -> OfferFile:
    """Reads a file or an `Upload`. BadInput names every line that cannot be read.

    With `usual_product`, a row may leave out its product, its periods (all) and its days (all),
    and the table may be empty.
    """
    if not isinstance(source, Sheet) and not is_frame(source):
        source = load(source, MAX_OFFER_FILE_BYTES)
        if looks_like_json(source):
            return _from_json(source)
    drafts: list[Draft] = []
    taken: dict[object, list[Draft]] = {}

    def collect(table: Table) -> None:
        drafts.extend(without_repeats(drafts_in(table, usual_product, len(drafts)), taken))

    layouts = [_with_classes(FOLDER_LAYOUT if usual_product else LAYOUT, reserve_classes)]
    headed = [with_header(sheet) for sheet in open_sheets(source, spelling)]
    tables = read_tables(headed, layouts, spelling, collect, may_be_empty=bool(usual_product))
    return _offer_file(
        [draft.offer for draft in drafts],
        [draft.place for draft in drafts],
        [draft.participant for draft in drafts],
        [note for table in tables for note in table.notes],
        [f"{t.heading(n)} in {' and '.join(u)}" for t in tables for n, u in t.converted().items()],
    )


def _with_classes(layout: Layout, reserve_classes: Collection[str]) -> Layout:
    """Let the product column name these classes of reserve as well as the standard ones."""
    added = {
        f"{normalise(name).replace('_', ' ')} reserve": ("reserve", name)
        for name in reserve_classes
    }
    products = cells.OneOf(added | _PRODUCTS)
    columns = (replace(e, kind=products) if e.name == "product" else e for e in layout.columns)
    return replace(layout, columns=tuple(columns))


def _from_json(upload: Upload) -> OfferFile:
    with faults_in(upload.name):
        data = json_bytes(upload.data)
        if data.lstrip().startswith(b"["):
            found = _Submission(offers=decode_json(data, _Offers, max_bytes=MAX_OFFER_FILE_BYTES))
        else:
            found = decode_json(data, _Submission, max_bytes=MAX_OFFER_FILE_BYTES)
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
    parts = [f"{count_of(len(offers), 'offer')} for {count_of(count, 'facility')}"]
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
