"""The rows of the table of valid offers, and the queries on them.

Each row holds the part of the market's state that decides one facility's valid offers. The market
worker stores the rows in a Faust table. This module does not import Faust, so that clients can
build a query cheaply.
"""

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
    """One facility's offer book, with the standing data that decides which offers are valid."""

    position: int  # The journal's position when the row was written.
    book: OfferBook
    standing: StandingData = msgspec.field(
        default_factory=StandingData
    )  # The facility's owners, and the parameters and prices that set the bid floor.
    late_openings: dict[int, datetime] = {}


class Question(msgspec.Struct, frozen=True):
    """A query for the valid offers of one period."""

    period: Period


_ROW = msgspec.json.Decoder(Row)


def valid_offers(table: Mapping[bytes, bytes], period: Period) -> list[Offer]:
    """Return a period's valid offers from the table's encoded rows."""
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
    """Compare two encoded rows, ignoring their positions, which are the first field."""
    return other is not None and row.partition(b",")[2] == other.partition(b",")[2]


class ChangeTracker:
    """Tracks which rows may have changed since the last `take`. At first, that is all of them."""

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
        """Return the encoded rows that may have changed, by facility, and reset the tracker."""
        # A new day can change every row, because the offer books are pruned daily.
        terms = state.now and state.now.date(), dict(state.late_openings)
        names = self._facilities if terms == self._terms else set(state.offers)
        self._facilities, self._terms = set(), terms
        return {name.encode(): row_of(state, name) for name in names & state.offers.keys()}
