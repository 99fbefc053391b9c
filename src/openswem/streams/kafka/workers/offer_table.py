"""The rows of the table of valid offers. Each holds all that decides one facility's."""

from collections.abc import Iterable, Mapping
from datetime import datetime

import msgspec

from openswem.market import queries
from openswem.market.events.offers import Offer
from openswem.market.outputs import BidInvalidated, BidReinstated, FactAccepted, Output, Receipt
from openswem.market.periods import Period
from openswem.market.state.market_state import MarketState
from openswem.market.state.offer_book import OfferBook
from openswem.market.state.standing_data import StandingData


class Row(msgspec.Struct, frozen=True):
    position: int  # of the journal, when it was written
    book: OfferBook
    standing: StandingData = msgspec.field(
        default_factory=StandingData
    )  # its owners, and the bid floor
    late_openings: dict[int, datetime] = {}


class Question(msgspec.Struct, frozen=True):
    period: Period


_ROW = msgspec.json.Decoder(Row)


def valid_offers(table: Mapping[bytes, bytes], period: Period) -> list[Offer]:
    found = []
    for name in sorted(table):
        row = _ROW.decode(table[name])
        books = {name.decode(): row.book}
        state = MarketState(standing=row.standing, late_openings=row.late_openings, offers=books)
        found += queries.valid_offers(state, period)
    return found


def row_of(state: MarketState, facility: str) -> bytes:
    standing = StandingData(
        facilities={facility: state.standing.facilities.get(facility, [])},
        parameter_sets=state.standing.parameter_sets,
        vesting_prices=state.standing.vesting_prices,
    )
    row = Row(state.position, state.offers[facility], standing, state.late_openings)
    return msgspec.json.encode(row)


def is_same(row: bytes, other: bytes | None) -> bool:
    """But for their positions, which come first."""
    return other is not None and row.partition(b",")[2] == other.partition(b",")[2]


class ChangeTracker:
    """Which rows may have changed since they were last taken. At first, all."""

    def __init__(self) -> None:
        self._facilities: set[str] = set()
        self._terms: object = None

    def note(self, outputs: Iterable[Output]) -> None:
        for body in (output.body for output in outputs):
            if isinstance(body, FactAccepted):
                self._terms = None
            elif isinstance(body, BidInvalidated | BidReinstated | Receipt) and body.facility:
                self._facilities.add(body.facility)

    def take(self, state: MarketState) -> dict[bytes, bytes]:
        terms = state.now and state.now.date(), dict(state.late_openings)  # books are pruned daily
        names = self._facilities if terms == self._terms else set(state.offers)
        self._facilities, self._terms = set(), terms
        return {name.encode(): row_of(state, name) for name in names & state.offers.keys()}
