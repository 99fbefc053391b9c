"""Answers questions about a market's clock and a participant's offers, from the market's state."""

from datetime import date, timedelta
from typing import Literal

from msgspec.structs import replace

from openswem.market import queries
from openswem.market.events.offers import Offer
from openswem.market.periods import Period, periods_of
from openswem.market.state.market_state import MarketState
from openswem.market.state.offer_book import OfferQuery, is_below_floor

Phase = Literal["not_open", "trading", "suspended", "closed"]


def phase_of(state: MarketState) -> Phase:
    """Return whether the market has yet to open, is trading, is suspended or has closed."""
    if state.now is None or state.trading is None:
        return "not_open"
    period = Period.containing(state.now)
    if period > state.trading.last:
        return "closed"
    return "suspended" if state.suspension(period) else "trading"


def gate_open_from(state: MarketState) -> Period | None:
    """Return the first period whose gate has not closed (10.4.1)."""
    if state.now is None:
        return None
    minutes = state.standing.parameters(state.now.date()).gate_closure_min
    return Period.containing(state.now + timedelta(minutes=minutes)) + 1


def day_as_variations(state: MarketState, participant: str, day: date) -> list[Offer]:
    """Return a participant's valid offers for a day as offer variations, ready to edit and send.

    Only periods whose real-time run is not yet due are included.
    """
    own = {
        each.facility
        for each in state.standing.facilities_on(day)
        if each.participant == participant
    }
    periods: dict[Offer, list[int]] = {}
    for period in periods_of(day):
        if state.now is None or state.now < state.run_due(period):
            for offer in queries.valid_offers(state, period):
                if offer.facility in own:
                    terms = replace(offer, kind="variation", trading_date=day, periods=None)
                    bare = replace(terms, weekdays=None, effective_from=None)
                    periods.setdefault(bare, []).append(period.number)
    found = [replace(offer, periods=tuple(numbers)) for offer, numbers in periods.items()]
    return sorted(found, key=lambda offer: (offer.facility, offer.service, offer.periods))


def missed_offers(state: MarketState, period: Period) -> list[Offer]:
    """Return the offers that were accepted for a period too late for its run to use (5.8.3)."""
    day, used = period.trading_date, set(queries.valid_offers(state, period))
    whenever = OfferQuery.of(period, state.standing.bid_floor(day), received_before=None)
    return [
        offer
        for name, listing in state.standing.listings(day).items()
        if name in state.offers
        for offer in state.offers[name].valid(listing, whenever).values()
        if offer not in used
    ]


def why_invalid(state: MarketState, offer: Offer) -> str | None:
    """Return why an offer that was accepted is not valid now, or None if it still is."""
    today = Period.containing(state.now).trading_date if state.now else date.min
    floor = state.standing.bid_floor(offer.trading_date or offer.effective_from or today)
    if is_below_floor(offer, floor):
        return f"it is below the floor of ${floor:,.2f} (5.7.2)"
    return None
