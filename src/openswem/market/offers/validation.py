"""Whether an offer is valid (5.7): who sent it, when it is for, and its form."""

from collections.abc import Iterator
from datetime import date, timedelta
from decimal import Decimal
from itertools import chain

from openswem.faults import letter_case_hint
from openswem.market.events.base import Dated
from openswem.market.events.offers import Offer, Product
from openswem.market.offers.form import Terms, form_faults
from openswem.market.outputs import Reason
from openswem.market.periods import Period
from openswem.market.prices import to_cents
from openswem.market.state.standing import Standing, days_from

MAX_DAYS_AHEAD = 400
MOST_PRICE = 1e6  # that a case can hold, whatever the parameters
_STATED_UNDER: dict[Product, tuple[str, str]] = {  # the kind, the period
    "energy": ("5.2.2.2", "5.2.2.3"),
    "bid": ("5.2A.2.2", "5.2A.2.3"),
    "reserve": ("5.3.2.2", "5.3.2.4"),
    "regulation": ("5.4.3.2", "5.4.3.3"),
}


def first_day_of(standing: Standing, offer: Offer, sender: str, today: date) -> date:
    """The day from which it would count, whose standing data it is held to.

    A standing offer that names no day is taken from the first on which the data on record allows
    it. So a buyer can offer ahead of a sale, and an owner ahead of new capability (5.1.7).
    """
    if offer.trading_date:
        return offer.trading_date
    if offer.effective_from:
        return max(offer.effective_from, today)
    name = offer.facility
    records: tuple[Dated, ...] = (
        *standing.facilities.get(name, ()),
        *standing.capabilities.get(name, ()),
    )
    owned = [
        day
        for day in days_from(today, records)
        if (facility := standing.facility(name, day)) and facility.participant == sender
    ]
    if len(owned) <= 1:
        return owned[0] if owned else today
    allowed = (day for day in owned if not faults_on(standing, offer, sender, day))
    capable = (day for day in owned if standing.capability(name, day))
    return next(chain(allowed, capable), owned[0])


def faults_on(standing: Standing, offer: Offer, sender: str, day: date) -> list[Reason]:
    """What is wrong with the offer, by the standing data of `day`."""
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
    low, high = _price_range(standing, offer, day)
    limit = to_cents(MOST_PRICE)
    terms = Terms(facility, capability, max(low, -limit), min(high, limit), to_cents(0.95 * cdc))
    return [*faults, *form_faults(offer, terms)]


def open_periods(offer: Offer, now: Period) -> list[int]:
    """5.8.4: a variation is not used for a period that has begun."""
    day = offer.trading_date
    if day is None or day > now.trading_date:
        return list(offer.period_numbers)
    return [number for number in offer.period_numbers if Period(day, number) > now]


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


def timing_faults(offer: Offer, now: Period) -> Iterator[Reason]:
    kind_clause, period_clause = _STATED_UNDER[offer.product]
    numbers = offer.period_numbers
    if not numbers or not offer.standing_weekdays:
        yield Reason("it is for no period", period_clause)
    if unknown := [number for number in numbers if not 1 <= number <= 48]:
        yield Reason(f"there is no period {unknown[0]}; they run from 1 to 48", period_clause)
    if len(set(numbers)) < len(numbers):
        yield Reason("a period is named twice", period_clause)
    day = offer.trading_date or offer.effective_from
    if day and day - now.trading_date > timedelta(days=MAX_DAYS_AHEAD):
        yield Reason(f"it is more than {MAX_DAYS_AHEAD} days ahead", "5.5.1.1")
    if offer.kind == "standing":
        if offer.trading_date:
            yield Reason("a standing offer has weekdays, not a trading date", kind_clause)
    elif offer.effective_from:
        yield Reason("only a standing offer has effective_from", kind_clause)
    elif offer.trading_date is None or offer.weekdays is not None:
        yield Reason("a variation has a trading date, and no weekdays", kind_clause)
    elif numbers and not open_periods(offer, now):
        yield Reason(f"its periods have begun: it is now {now}", "5.8.4")
