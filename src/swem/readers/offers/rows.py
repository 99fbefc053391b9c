"""The rows of a table as offers, whether a row is a whole offer or one of its pairs."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any

from openswem.market.events.offers import MAX_OFFERS_PER_EVENT, Offer, Pair, Product
from openswem.market.periods import ALL_PERIODS, weekday_of
from swem.readers.offers.layout import PAIR_COLUMNS, TERMS
from swem.readers.tables import REFUSED, Table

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
