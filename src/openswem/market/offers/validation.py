"""Whether an offer is valid (5.7): who sent it, when it is for, and its form."""

from collections.abc import Iterator
from datetime import date, timedelta
from decimal import Decimal

from openswem.faults import letter_case_hint
from openswem.market.events.offers import Offer, Product
from openswem.market.offers.form import Terms, form_faults
from openswem.market.outputs import Reason
from openswem.market.periods import Period
from openswem.market.prices import to_cents
from openswem.market.standing import Standing

MAX_DAYS_AHEAD = 400
_STATED_UNDER: dict[Product, tuple[str, str]] = {  # the kind, the period
    "energy": ("5.2.2.2", "5.2.2.3"),
    "bid": ("5.2A.2.2", "5.2A.2.3"),
    "reserve": ("5.3.2.2", "5.3.2.4"),
    "regulation": ("5.4.3.2", "5.4.3.3"),
}


def offer_faults(standing: Standing, offer: Offer, sender: str, now: Period) -> list[Reason]:
    day = _day_of_terms(standing, offer, now.trading_date)
    facility = standing.facility(offer.facility, day)
    faults = []
    if facility is None or facility.participant != sender:
        # One message for both, and no checks that would reveal another's standing data.
        text = f"{sender} has no facility {offer.facility} registered on {day}"
        faults.append(
            Reason(text + letter_case_hint(offer.facility, standing.facilities), "5.5.1.3")
        )
        facility = None
    capability = standing.capability(offer.facility, day) if facility else None
    if facility and not capability:
        text = f"the facility has no approved standing capability on {day}"
        faults.append(Reason(text, "4.4.1"))
    cdc = standing.parameters(day).engine.cdc
    terms = Terms(facility, capability, *_price_range(standing, offer, day), to_cents(0.95 * cdc))
    return [*faults, *_timing_faults(offer, now), *form_faults(offer, terms)]


def open_periods(offer: Offer, now: Period) -> list[int]:
    """5.8.4: a variation is not used for a period that has begun."""
    day = offer.trading_date
    return [number for number in offer.period_numbers if day is None or Period(day, number) > now]


def _day_of_terms(standing: Standing, offer: Offer, today: date) -> date:
    """A standing offer is held to today's data, or to a new facility's first."""
    if offer.trading_date:
        return offer.trading_date
    histories = standing.facilities.get(offer.facility), standing.capabilities.get(offer.facility)
    return max([today, *(history[0].effective_from for history in histories if history)])


def _price_range(standing: Standing, offer: Offer, day: date) -> tuple[Decimal, Decimal]:
    """J.1.7. The temporary price cap limits prices, not offers."""
    parameters = standing.parameters(day).engine
    limits = parameters.price_limits()
    if offer.product == "energy":
        return to_cents(limits.energy_min), to_cents(limits.energy_max)
    if offer.product == "bid":
        return standing.bid_floor(day), to_cents(parameters.voll)
    if offer.product == "regulation":
        return to_cents(0), to_cents(limits.regulation_max)
    rules = standing.rules_case(day)
    if offer.reserve_class not in rules.reserve_classes:
        return to_cents(0), to_cents(parameters.voll)
    return to_cents(0), to_cents(rules.class_rules(offer.reserve_class).price_max)


def _timing_faults(offer: Offer, now: Period) -> Iterator[Reason]:
    kind_clause, period_clause = _STATED_UNDER[offer.product]
    numbers = offer.period_numbers
    if not numbers or not offer.standing_weekdays:
        yield Reason("it is for no period", period_clause)
    if unknown := [number for number in numbers if not 1 <= number <= 48]:
        yield Reason(f"there is no period {unknown[0]}; they run from 1 to 48", period_clause)
    if len(set(numbers)) < len(numbers):
        yield Reason("a period is named twice", period_clause)
    if offer.kind == "standing":
        if offer.trading_date:
            yield Reason("a standing offer has weekdays, not a trading date", kind_clause)
    elif offer.trading_date is None or offer.weekdays is not None:
        yield Reason("a variation has a trading date, and no weekdays", kind_clause)
    elif offer.trading_date - now.trading_date > timedelta(days=MAX_DAYS_AHEAD):
        yield Reason(f"it is more than {MAX_DAYS_AHEAD} days ahead", "5.5.1.1")
    elif numbers and not open_periods(offer, now):
        yield Reason(f"its periods have begun: it is now {now}", "5.8.4")
