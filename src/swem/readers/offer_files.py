"""Reads offers and bids from CSV, Excel or JSON.

A table has one row for each offer, or one for each price-quantity pair. The headerless CSV of EMC's
market manual is read too. An error here is a row that cannot be read, or that conflicts with
another row. An offer that breaks a market rule is passed on as written, so that the market can
reject it with the clause.
"""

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
from openswem.engine.case import STANDARD_RESERVE_CLASSES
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
    **{f"{name} reserve": ("reserve", name) for name in STANDARD_RESERVE_CLASSES},
    "regulation": ("regulation", None),
    "bid": ("bid", None),
    "ego": ("energy", None),  # the type of an energy offer in the market manual
}
# More than the rules allow, so that the market itself rejects the offer and cites the clause.
MAX_NUMBERED_PAIRS = 20
_PAIR_NUMBERS = range(1, MAX_NUMBERED_PAIRS + 1)
_TERM_COLUMNS = (
    Column("capacity_mw", "number", ("capacity", "max capacity"), unit="MW"),
    Column("total_load_mw", "number", ("total load",), unit="MW"),
    Column("ramp_up_mw_per_min", "number", ("ramp up", "ramp up rate"), unit="MW/min"),
    Column("ramp_down_mw_per_min", "number", ("ramp down", "ramp down rate"), unit="MW/min"),
    Column("proportion", "number", ("reserve proportion",), unit="share"),
)
TERMS = [column.name for column in _TERM_COLUMNS]

_MANUAL_KEY_HEADINGS = ("Participant", "Type", "Unit", "Day or Date", "Period")
_MANUAL_HEADINGS = (*_MANUAL_KEY_HEADINGS, "Ramp Up", "Ramp Down", "Capacity")
_MANUAL_PAIR_HEADINGS = [f"{part} {n}" for n in _PAIR_NUMBERS for part in ("Price", "Quantity")]

MAX_PAIR_ROWS = 100  # in an offer that has one row for each pair
_DAY_COLUMNS = ("trading_date", "weekdays", "day_or_date")

MAX_OFFER_FILE_BYTES = 20_000_000
_Offers = Annotated[list[Offer], msgspec.Meta(min_length=1, max_length=MAX_OFFERS_PER_EVENT)]


def _reserve_class(cell: str) -> str:
    """Return a reserve class in lower case, or as typed if it has a leading apostrophe."""
    return cell[1:] if cell.startswith("'") else cells.normalise(cell)


def _pair_columns(ending: str) -> tuple[Column, Column]:
    """Build the price and quantity columns of one pair, such as `price_1` and `mw_1`."""

    def headings(*words: str) -> tuple[str, ...]:
        forms = ("{0}{1}", "band{1} {0}", "band {0}{1}", "pair{1} {0}", "block{1} {0}")
        return tuple(form.format(word, ending) for word in words for form in forms)

    short = (f"p{ending}", f"q{ending}") if ending else ("price", "mw")
    return (
        Column(f"price{ending}", "number", (*headings("price"), short[0]), unit="$/MWh"),
        Column(f"mw{ending}", "number", (*headings("quantity", "qty"), short[1]), unit="MW"),
    )


_PAIRS = [_pair_columns(ending) for ending in ("", *(f"_{number}" for number in _PAIR_NUMBERS))]
PAIR_COLUMNS = [(price.name, mw.name) for price, mw in _PAIRS]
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
        *_TERM_COLUMNS,
        *(column for pair in _PAIRS for column in pair),
    ),
    ragged=True,
)
# In a market folder the table's name implies the product, and an offer is standing by default.
FOLDER_LAYOUT = replace(
    LAYOUT,
    columns=tuple(
        each if each.name == "facility" else replace(each, required=False, filled=False)
        for each in LAYOUT.columns
    ),
)


def _add_manual_header(sheet: Sheet) -> Sheet:
    """Insert a header row into a sheet that is in the market manual's headerless layout.

    Any other sheet is returned unchanged. Rows keep their line numbers.
    """
    for separator in sheet.separators:
        if first := _first_offer(sheet, separator):
            break
    else:
        return sheet
    writer = csv.writer(text := io.StringIO(), delimiter=separator, lineterminator="\n")
    last = 0
    with faults_in(sheet.source):
        for line, row in sheet.rows(separator):
            writer.writerows([[""]] * (line - last - 1))
            if line == first:
                writer.writerow([*_MANUAL_HEADINGS, *_MANUAL_PAIR_HEADINGS, "Reference"])
            writer.writerow(_align_reference([" ".join(cell.splitlines()) for cell in row]))
            last = line
    return replace(sheet, text=text.getvalue(), first_line=0)


def _first_offer(sheet: Sheet, separator: str) -> int | None:
    """Return the line of the first `EGO` row, or None if a header row comes before any."""
    with suppress(BadInput):  # the error is reported when the sheet is read
        for line, row in islice(sheet.rows(separator), MAX_TITLE_ROWS):
            if len(row) < len(_MANUAL_HEADINGS):
                continue
            if len(LAYOUT.match(row[: len(_MANUAL_HEADINGS)])) > 2:
                return None
            if normalise(clean_cell(row[1])) == "ego":
                return line
    return None


def _align_reference(cells: list[str]) -> list[str]:
    """Move a row's reference into the last column.

    An unpaired last cell is the reference if it has letters or follows ten pairs.
    """
    while not cells[-1].strip():
        cells.pop()
    pair_cells = len(cells) - len(_MANUAL_HEADINGS)
    is_reference = pair_cells == 21 or any(map(str.isalpha, cells[-1]))
    if 0 < pair_cells < len(_MANUAL_PAIR_HEADINGS) and pair_cells % 2 and is_reference:
        return [*cells[:-1], *[""] * (len(_MANUAL_PAIR_HEADINGS) - pair_cells + 1), cells[-1]]
    return cells


@dataclass
class _PartialOffer:
    """An offer that is being assembled from one or more rows."""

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
        """Add one row's terms and pairs, and yield an error for each conflict with earlier rows."""
        self.participant = self.participant or row.get("participant")
        if row.get("participant", self.participant) != self.participant:
            yield f"is from {row['participant']!r}, but the same offer on {self.place} is not"
        for term in TERMS:
            if term in row and self.fields.setdefault(term, row[term]) != row[term]:
                yield f"{term} differs from that of the same offer on {self.place}"
        self.pairs += [Pair(row[price], row[mw]) for price, mw in PAIR_COLUMNS if price in row]
        if len(self.pairs) > MAX_PAIR_ROWS:
            yield f"the offer on {self.place} has more than {MAX_PAIR_ROWS} pairs"


def _group_into_offers(
    table: Table, usual_product: Product | None, earlier: int
) -> list[_PartialOffer]:
    """Group a table's rows into offers.

    With numbered columns, each row is an offer. With `price` and `mw`, each row is one pair.
    `earlier` counts the offers already read from other sheets.
    """
    row_a_pair = "price" in table.columns or "mw" in table.columns
    for line, row in table.all_rows():
        for message in (*_slot_errors(row, usual_product), *_pair_errors(row)):
            table.refuse(line, message)
    by_slot: dict[object, _PartialOffer] = {}
    for line, row in table.rows():
        slot = _slot(row, usual_product)
        key = tuple(slot.values()) if row_a_pair else line
        entry = by_slot.setdefault(key, _PartialOffer(table, line, slot))
        for message in entry.extend(row):
            table.refuse(line, message)
        if earlier + len(by_slot) > MAX_OFFERS_PER_EVENT:
            table.refuse(
                line, f"there are more than {MAX_OFFERS_PER_EVENT:,} offers: split the file"
            )
            break
    return list(by_slot.values())


def _without_overlaps(
    entries: list[_PartialOffer], taken: dict[object, list[_PartialOffer]]
) -> Iterator[_PartialOffer]:
    """Yield the offers that overlap no earlier offer, and report those that conflict.

    Overlaps are reported because the market would silently replace the earlier offer with the
    later. `taken` remembers the offers yielded so far, across sheets.
    """
    for entry in entries:
        offer, table = entry.offer, entry.table
        days = offer.standing_weekdays if offer.kind == "standing" else (offer.trading_date,)
        whose = offer.facility, offer.service, offer.kind, offer.effective_from
        slots = [taken.setdefault((whose, day), []) for day in days]
        periods = set(offer.period_numbers)
        rivals = (
            e for slot in slots for e in slot if not periods.isdisjoint(e.offer.period_numbers)
        )
        if not (rival := next(rivals, None)):
            for slot in slots:
                slot.append(entry)
            yield entry
        elif (rival.offer, rival.participant) == (offer, entry.participant):
            table.notes.append(f"{entry.place} repeats {rival.place} exactly, and was read once")
        else:
            period = min(periods.intersection(rival.offer.period_numbers))
            table.refuse(
                entry.line,
                f"offers {offer.facility}'s {offer.service} for period {period} of the same day as"
                f" {rival.place}: keep one offer for each period",
            )


def _slot(row: dict[str, Any], usual_product: Product | None) -> dict[str, Any]:
    """Return the fields that say what a row offers, and for when."""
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


def _slot_errors(row: dict[str, Any], usual_product: Product | None) -> Iterator[str]:
    product = row.get("product")
    reserve_class = product[1] if isinstance(product, tuple) else None
    if reserve_class and row.get("reserve_class", reserve_class) != reserve_class:
        yield f"the product is {reserve_class} reserve, but reserve_class names a different class"
    day, weekdays, either = given = tuple(map(row.get, _DAY_COLUMNS))
    # There is no default, or a misspelt date heading would turn an offer variation into a standing
    # offer.
    if "kind" not in row and ((day and weekdays) or not (any(given) or usual_product)):
        yield "give either a date, for a variation, or weekdays, for a standing offer"
    twice = either and (day or weekdays) and REFUSED not in given
    if twice and either not in (day, weekdays, day and (weekday_of(day),)):
        yield "the day is given twice, with different values; keep one"


def _pair_errors(row: dict[str, Any]) -> Iterator[str]:
    if not any(price in row or mw in row for price, mw in PAIR_COLUMNS):
        yield "has no price and quantity; to offer nothing, give 0 for both"
    for price, mw in PAIR_COLUMNS:
        if (price in row) != (mw in row):
            yield f"{price} and {mw} go together, and one is missing"


class _Submission(Record, frozen=True, kw_only=True):
    participant: Name | None = None
    offers: _Offers


@dataclass(frozen=True)
class OfferFile:
    """The offers and bids that `read_offers` found in a file.

    Attributes
    ----------
    offers
        The offers and bids, in the file's order.
    places
        Where each offer is in the file, such as "line 7".
    participant
        The sender, if the file names exactly one. Otherwise None.
    notes
        What the reader skipped or assumed.
    participants
        The sender that the file names for each offer, or None where it names none.
    summary
        One line that gives the number of offers and facilities, and the total MW.

    Examples
    --------
    >>> found = swem.read_offers("examples/offers.csv")
    >>> found.participant, found.places[0], found.offers[0].facility
    ('DURIAN', 'line 2', 'DURIAN-CCGT1')
    """

    offers: tuple[Offer, ...]
    places: tuple[str, ...]
    participant: str | None = None
    notes: tuple[str, ...] = ()
    participants: tuple[str | None, ...] = ()
    summary: str = ""


def read_offers(
    source: Source | Sheet,
    spelling: ReadOptions | None = None,
    *,
    usual_product: Product | None = None,
    reserve_classes: Collection[str] = (),
) -> OfferFile:
    """Read offers and bids from a CSV, Excel or JSON file, or from a data frame.

    The market's rules are not checked here. They are checked when the offers are submitted.

    Parameters
    ----------
    source
        The path of the file, or a Polars or pandas frame.
    spelling
        `ReadOptions` for a table that is ambiguous.
    usual_product
        The product of rows that name none, such as "energy" or "bid". If it is given, rows may also
        omit their periods and days, which default to all, and the table may be empty.
    reserve_classes
        Further reserve classes that the product column may name, such as "tertiary" for `tertiary
        reserve`.

    Returns
    -------
    OfferFile
        The offers, with their senders, their places in the file, and notes.

    Raises
    ------
    BadInput
        If the file cannot be read. It lists the errors with their lines, up to 1,000 for each
        sheet.

    Examples
    --------
    >>> swem.read_offers("examples/offers.csv").summary
    '6 offers for 1 facility; 6 standing; total 1,204.0 MW'
    """
    if not isinstance(source, Sheet) and not is_frame(source):
        source = load(source, MAX_OFFER_FILE_BYTES)
        if looks_like_json(source):
            return _from_json(source)
    entries: list[_PartialOffer] = []
    taken: dict[object, list[_PartialOffer]] = {}

    def collect(table: Table) -> None:
        entries.extend(
            _without_overlaps(_group_into_offers(table, usual_product, len(entries)), taken)
        )

    layouts = [_with_classes(FOLDER_LAYOUT if usual_product else LAYOUT, reserve_classes)]
    headed = [_add_manual_header(sheet) for sheet in open_sheets(source, spelling)]
    tables = read_tables(headed, layouts, spelling, collect, may_be_empty=bool(usual_product))
    return _offer_file(
        [entry.offer for entry in entries],
        [entry.place for entry in entries],
        [entry.participant for entry in entries],
        [note for table in tables for note in table.notes],
        [f"{t.heading(n)} in {' and '.join(u)}" for t in tables for n, u in t.converted().items()],
    )


def _with_classes(layout: Layout, reserve_classes: Collection[str]) -> Layout:
    """Return the layout with these reserve classes accepted in its product column too."""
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
