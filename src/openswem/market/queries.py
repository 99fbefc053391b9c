"""Questions about a state. None of them changes it."""

from collections.abc import Iterator
from datetime import date

from openswem.faults import BadInput
from openswem.market.admission import NO_TIME_YET
from openswem.market.events import Event
from openswem.market.events.offers import Offer, Submission, service_name
from openswem.market.events.registration import CapabilityApproved, FacilityRegistered
from openswem.market.offers.book import OfferBook, is_below_floor
from openswem.market.offers.submissions import assess
from openswem.market.outputs import Receipt
from openswem.market.periods import ALL_PERIODS, Period
from openswem.market.records import WEEKDAYS, Record, Weekday
from openswem.market.state import MarketState, Step


class MissingOffer(Record, frozen=True, kw_only=True, omit_defaults=False):
    participant: str
    facility: str
    service: str
    weekday: Weekday
    periods: tuple[int, ...]
    clause: str


def valid_offers(state: MarketState, period: Period) -> list[Offer]:
    """The offers and bids that a run for `period` would use now (5.8.2)."""
    floor = state.standing.bid_floor(period.trading_date)
    return [
        offer
        for facility in state.standing.facilities_on(period.trading_date)
        if facility.facility in state.offers
        for offer in state.offers[facility.facility].all_valid(period, floor).values()
    ]


def missing_standing_offers(state: MarketState, day: date | None = None) -> list[MissingOffer]:
    """Gaps in the standing offers that 5.1 and 5.1A require on `day`; by default, today."""
    if day is None:
        today = Period.containing(state.now).trading_date if state.now else date.min
        day = max(today, state.trading.first_day) if state.trading else today
    floor = state.standing.bid_floor(day)
    missing = []
    for facility in state.standing.facilities_on(day):
        book = state.offers.get(facility.facility, OfferBook())
        capability = state.standing.capability(facility.facility, day)
        for service, clause in _obligations(facility, capability):
            for weekday in WEEKDAYS:
                covered = {
                    number
                    for held in book.standing(service, weekday)
                    if not (service == "bid" and is_below_floor(held.offer, floor))
                    for number in held.periods
                }
                if gaps := tuple(number for number in ALL_PERIODS if number not in covered):
                    missing.append(
                        MissingOffer(
                            participant=facility.participant,
                            facility=facility.facility,
                            service=service,
                            weekday=weekday,
                            periods=gaps,
                            clause=clause,
                        )
                    )
    return missing


def check_submission(state: MarketState, event: Event) -> list[Receipt]:
    """The receipts that the event's offers would get if it were sent now."""
    if not isinstance(event.body, Submission):
        raise BadInput(f"only offers and bids can be checked, not {event.body.type_name()}")
    if state.now is None:
        raise BadInput(NO_TIME_YET.text)
    step = Step(state)
    return [assess(step, event, item, offer)[0] for item, offer in enumerate(event.body.offers)]


def _obligations(
    facility: FacilityRegistered, capability: CapabilityApproved | None
) -> Iterator[tuple[str, str]]:
    is_load = facility.kind == "load"
    if facility.kind in ("generator", "import"):
        yield "energy", "5.1.1"
    if capability is None:
        return
    for name in sorted(capability.reserve):
        yield service_name("reserve", name), "5.1.3" if is_load else "5.1.2.1"
    if capability.regulation:
        yield "regulation", "5.1.2.2"
    if is_load and capability.max_mw:
        yield "bid", "5.1A.1"
