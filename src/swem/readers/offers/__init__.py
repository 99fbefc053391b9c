"""Offers and bids from CSV, Excel or JSON.

Only what cannot be read is refused here. A rule of the market is the market's to judge, so an
offer that breaks one is passed on as written and gets a receipt that names the clause.
"""

from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated

import msgspec

from openswem.decoding import decode_json
from openswem.market.events.offers import MAX_OFFERS_PER_EVENT, Offer, Product
from openswem.market.records import Name, Record
from swem.readers.files import Source, Upload, faults_in, json_bytes, load, looks_like_json
from swem.readers.offers.layout import FOLDER_LAYOUT, LAYOUT
from swem.readers.offers.manual import with_header
from swem.readers.offers.rows import Draft, drafts_in, without_repeats
from swem.readers.tables import Sheet, Spelling, Table, is_frame, open_sheets, read_tables
from swem.readers.tables.summary import span_of_days
from swem.readers.tables.text import counted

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
    spelling: Spelling | None = None,
    *,
    usual_product: Product | None = None,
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

    layouts = [FOLDER_LAYOUT if usual_product else LAYOUT]
    headed = [with_header(sheet) for sheet in open_sheets(source, spelling)]
    tables = read_tables(headed, layouts, spelling, collect, may_be_empty=bool(usual_product))
    return _offer_file(
        [draft.offer for draft in drafts],
        [draft.place for draft in drafts],
        [draft.participant for draft in drafts],
        [note for table in tables for note in table.notes],
        [f"{t.heading(n)} in {' and '.join(u)}" for t in tables for n, u in t.converted().items()],
    )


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
    parts = [f"{counted(len(offers), 'offer')} for {counted(count, 'facility')}"]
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
