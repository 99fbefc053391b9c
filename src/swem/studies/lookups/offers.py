"""A participant's offers as it would look at them: for one day, too late, or no longer valid."""

from datetime import date

from msgspec.structs import replace

from openswem.market import queries
from openswem.market.events.offers import Offer
from openswem.market.periods import Period, periods_of
from openswem.market.state import MarketState
from openswem.market.state.offer_book import Slot, is_below_floor


def day_as_variations(state: MarketState, participant: str, day: date) -> list[Offer]:
    """What is valid for each period whose run is not yet due, ready to change and send."""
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
    """Those accepted for a period after its run was due, which the run did not use (5.8.3)."""
    day, used = period.trading_date, set(queries.valid_offers(state, period))
    whenever = Slot.of(period, state.standing.bid_floor(day), received_before=None)
    return [
        offer
        for name, listing in state.standing.listings(day).items()
        if name in state.offers
        for offer in state.offers[name].valid(listing, whenever).values()
        if offer not in used
    ]


def invalidity(state: MarketState, offer: Offer) -> str | None:
    """Why an offer that was accepted does not count now."""
    today = Period.containing(state.now).trading_date if state.now else date.min
    floor = state.standing.bid_floor(offer.trading_date or offer.effective_from or today)
    if is_below_floor(offer, floor):
        return f"it is below the floor of ${floor:,.2f} (5.7.2)"
    return None
