"""Checks whether an offer or a bid is valid (5.7): its sender, its periods and its form.

The rules of form are those of 5.2 to 5.4. Every broken rule is reported with its clause, and an
offer is never repaired.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from itertools import chain, pairwise

from openswem.engine.parameters import Parameters
from openswem.faults import letter_case_hint
from openswem.market.events.base import Dated
from openswem.market.events.offers import Offer, Pair, Product
from openswem.market.events.registration import CapabilityApproved, FacilityRegistered
from openswem.market.outputs import Reason
from openswem.market.periods import Period
from openswem.market.prices import to_cents
from openswem.market.records import has_places
from openswem.market.state.standing_data import StandingData, days_from

MAX_PAIRS_PER_DIRECTION = 5
_RAMPS = ("ramp_up_mw_per_min", "ramp_down_mw_per_min")
_FIELDS: dict[Product, tuple[str, ...]] = {
    "energy": ("capacity_mw", *_RAMPS),
    "bid": ("total_load_mw", *_RAMPS),
    "reserve": ("reserve_class", "proportion"),
    "regulation": (),
}
_ALL_FIELDS = ("capacity_mw", "total_load_mw", *_RAMPS, "reserve_class", "proportion")
_MAX_AMOUNT = Decimal(1_000_000)
MAX_DAYS_AHEAD = 400
MAX_PRICE = 1e6  # the highest that a case can hold, whatever the parameters
_TIMING_CLAUSES: dict[Product, tuple[str, str]] = {  # on the kind, and on the periods
    "energy": ("5.2.2.2", "5.2.2.3"),
    "bid": ("5.2A.2.2", "5.2A.2.3"),
    "reserve": ("5.3.2.2", "5.3.2.4"),
    "regulation": ("5.4.3.2", "5.4.3.3"),
}


@dataclass(frozen=True)
class PairClauses:
    """The clause numbers of the rules on pairs, which are the same rules for every product."""

    max_pairs: int
    count_and_order: str
    price: str  # Its sub-clauses are 1 for decimals, 2 for the upper limit and 3 for the lower.
    quantity: str
    zero_quantity: str
    total: str


CLAUSES: dict[Product, PairClauses] = {
    "energy": PairClauses(10, "5.2.2.4", "5.2.4", "5.2.5", "5.2.6", "5.2.7.1"),
    "bid": PairClauses(10, "5.2A.2.5", "5.2A.4", "5.2A.5", "5.2A.6", "5.2A.7.1"),
    "reserve": PairClauses(5, "5.3.2.5", "5.3.4", "5.3.5", "5.3.6", "5.3.7.1"),
    "regulation": PairClauses(5, "5.4.3.4", "5.4.5", "5.4.6", "5.4.7", "5.4.8.1"),
}
STORAGE_CLAUSES = PairClauses(10, "5.2B", "5.2.4", "5.2B", "5.2B", "5.2B")


@dataclass(frozen=True)
class OfferTerms:
    """What an offer is checked against. Without a facility or capability, the rest is still
    checked.
    """

    facility: FacilityRegistered | None
    capability: CapabilityApproved | None
    price_min: Decimal
    price_max: Decimal
    declared_price: Decimal  # The price of an embedded generator's first pair (5.2.5A.2).

    @property
    def is_storage(self) -> bool:
        return self.facility is not None and self.facility.kind == "storage"


def form_errors(offer: Offer, terms: OfferTerms) -> Iterator[Reason]:
    """Yield each rule of form that the offer breaks (5.2 to 5.4)."""
    for field in _ALL_FIELDS:
        if getattr(offer, field) is not None and field not in _FIELDS[offer.product]:
            yield Reason(f"{field} is not allowed when the product is {offer.product}", "5.5.1.1")
    yield from _pairs(offer, terms)
    yield from _PRODUCT_RULES[offer.product](offer, terms)


def _pairs(offer: Offer, terms: OfferTerms) -> Iterator[Reason]:
    # Nothing may be revealed about another participant's facility, so a negative quantity for it is
    # allowed, as it could be charging.
    signed = offer.product == "energy" and (terms.is_storage or terms.facility is None)
    clauses = STORAGE_CLAUSES if signed and terms.is_storage else CLAUSES[offer.product]
    if not 1 <= len(offer.pairs) <= clauses.max_pairs:
        yield Reason(
            f"it has {len(offer.pairs)} price-quantity pairs, but needs 1 to {clauses.max_pairs}",
            clauses.count_and_order,
        )
    embedded = offer.product == "energy" and terms.facility and terms.facility.embedded
    for number, pair in enumerate(offer.pairs, 1):
        label = f"pair {number}"
        yield from _amount(
            f"{label}: quantity", abs(pair.mw) if signed else pair.mw, 1, clauses.quantity
        )
        if not (embedded and number == 1):
            yield from _price(label, pair, clauses, terms)
        elif pair.price != terms.declared_price:
            yield Reason(
                f"{label}: an embedded generator's first price must be {terms.declared_price}",
                "5.2.5A.2",
            )
    yield from _order(offer, clauses.count_and_order)


def _price(label: str, pair: Pair, clauses: PairClauses, terms: OfferTerms) -> Iterator[Reason]:
    stated = f"{label}: price {pair.price}"
    if not has_places(pair.price, 2):
        yield Reason(f"{stated} has more than 2 decimal places", f"{clauses.price}.1")
    if not pair.mw:
        if pair.price:
            yield Reason(f"{stated} must be 0.00, as its quantity is 0.0", clauses.zero_quantity)
    elif pair.price > terms.price_max:
        yield Reason(f"{stated} is above the limit of {terms.price_max}", f"{clauses.price}.2")
    elif pair.price < terms.price_min:
        yield Reason(f"{stated} is below the limit of {terms.price_min}", f"{clauses.price}.3")


def _order(offer: Offer, clause: str) -> Iterator[Reason]:
    """Check the order of the prices. A pair of 0 MW must be priced at zero, so it is left out."""
    sign, word = (-1, "below") if offer.product == "bid" else (1, "above")
    filled = [(number, pair) for number, pair in enumerate(offer.pairs, 1) if pair.mw]
    for (before, earlier), (number, pair) in pairwise(filled):
        if sign * pair.price <= sign * earlier.price:
            yield Reason(
                f"pair {number}: price {pair.price} must be {word} pair {before}'s {earlier.price}",
                clause,
            )


def _energy(offer: Offer, terms: OfferTerms) -> Iterator[Reason]:
    if terms.is_storage:
        yield from _storage(offer, terms.capability)
    elif terms.facility and terms.facility.kind not in ("generator", "import"):
        yield Reason("the facility is not registered to provide energy", "5.2.3")
    elif terms.capability:
        yield from _total(offer, terms.capability.max_mw, "the standing capacity")
    if offer.capacity_mw is None:
        yield Reason("capacity_mw, the maximum combined capacity, is missing", "5.2.2.5")
    else:
        yield from _amount("capacity_mw", offer.capacity_mw, 1, "5.2.8")
        yield from _total(offer, offer.capacity_mw, "capacity_mw", "5.2.7.3")
    yield from _ramps(offer, terms, places=1, stated="5.2.2.6", form="5.2.9")


def _storage(offer: Offer, capability: CapabilityApproved | None) -> Iterator[Reason]:
    """Check a storage offer (5.2B), in which five of ten pairs charge and five discharge.

    A shorter offer is one that leaves out its empty pairs.
    """
    charging = [number for number, pair in enumerate(offer.pairs, 1) if pair.mw < 0]
    discharging = [number for number, pair in enumerate(offer.pairs, 1) if pair.mw > 0]
    if len(offer.pairs) == 2 * MAX_PAIRS_PER_DIRECTION:
        for number in discharging:
            if number <= MAX_PAIRS_PER_DIRECTION:
                yield Reason(
                    f"pair {number}: pairs 1 to 5 charge, so they must be 0 MW or less", "5.2B"
                )
        for number in charging:
            if number > MAX_PAIRS_PER_DIRECTION:
                yield Reason(
                    f"pair {number}: pairs 6 to 10 discharge, so they must be 0 MW or more", "5.2B"
                )
    elif charging and discharging and max(charging) > min(discharging):
        yield Reason(
            f"pair {max(charging)}: charging pairs must come before discharging ones", "5.2B"
        )
    elif max(len(charging), len(discharging)) > MAX_PAIRS_PER_DIRECTION:
        yield Reason("at most 5 pairs may charge, and at most 5 may discharge", "5.2B")
    most_charge_mw = {"capacity_mw": offer.capacity_mw}
    if capability and capability.storage:
        yield from _total(offer, capability.max_mw, "the standing discharge capacity", "5.2B")
        most_charge_mw["the standing charge capacity"] = capability.storage.max_charge_mw
    for what, limit_mw in most_charge_mw.items():
        if limit_mw is not None and offer.charge_mw > limit_mw:
            text = f"the charging quantities total {offer.charge_mw} MW"
            yield Reason(f"{text}, above {what} of {limit_mw} MW", "5.2B")


def _bid(offer: Offer, terms: OfferTerms) -> Iterator[Reason]:
    facility, capability = terms.facility, terms.capability
    if (facility and facility.kind != "load") or (capability and not capability.max_mw):
        yield Reason("the facility is not registered for load curtailment", "5.2A.3")
    elif capability:
        yield from _total(offer, capability.max_mw, "the standing curtailment capacity")
    if offer.total_load_mw is None:
        yield Reason("total_load_mw is missing", "5.2A.2.4")
    else:
        yield from _amount("total_load_mw", offer.total_load_mw, 1, "5.2A.8")
        yield from _total(offer, offer.total_load_mw, "total_load_mw", "5.2A.7.3")
    yield from _ramps(offer, terms, places=3, stated="5.2A.2.6", form="5.2A.9")


def _reserve(offer: Offer, terms: OfferTerms) -> Iterator[Reason]:
    name, proportion = offer.reserve_class, offer.proportion
    standing = terms.capability.reserve.get(name or "") if terms.capability else None
    if name is None:
        yield Reason("reserve_class is missing", "5.3.2.3")
    elif standing:
        yield from _total(offer, standing.max_mw, f"the standing {name} reserve capacity")
    elif terms.capability:
        text = f"the facility is not registered to provide {name} reserve"
        if classes := ", ".join(sorted(terms.capability.reserve)):
            text += f"; its classes are {classes}"
        yield Reason(text, "5.3.3")
    kind = terms.facility.kind if terms.facility else None
    if proportion is None:
        if kind == "generator":
            yield Reason("proportion is missing", "5.3.2.6")
    elif kind in ("load", "storage"):
        yield Reason("only a generator may state a proportion", "5.3.2.6")
    elif proportion < 0:
        yield Reason(f"proportion {proportion} is negative", "5.3.9.1")
    elif standing and proportion > standing.max_proportion:
        yield Reason(
            f"proportion {proportion} is above the standing limit of {standing.max_proportion}",
            "5.3.9.2",
        )


def _regulation(offer: Offer, terms: OfferTerms) -> Iterator[Reason]:
    if terms.capability and terms.capability.regulation:
        limit_mw = terms.capability.regulation.max_mw
        yield from _total(offer, limit_mw, "the standing regulation capacity")
    elif terms.capability:
        yield Reason("the facility is not registered to provide regulation", "5.4.4")


_PRODUCT_RULES = {"energy": _energy, "bid": _bid, "reserve": _reserve, "regulation": _regulation}


def _ramps(
    offer: Offer, terms: OfferTerms, places: int, stated: str, form: str
) -> Iterator[Reason]:
    for field in _RAMPS:
        rate = getattr(offer, field)
        if rate is None:
            yield Reason(f"{field} is missing", stated)
            continue
        yield from _amount(field, rate, places, f"{form}.1", sign_clause=f"{form}.2")
        most = getattr(terms.capability, field, None)
        if most is not None and rate > most:
            yield Reason(f"{field} {rate} is above the standing limit of {most}", f"{form}.3")


def _total(offer: Offer, limit_mw: Decimal, what: str, clause: str = "") -> Iterator[Reason]:
    if offer.total_mw > limit_mw:
        yield Reason(
            f"the quantities total {offer.total_mw} MW, above {what} of {limit_mw} MW",
            clause or CLAUSES[offer.product].total,
        )


def _amount(
    label: str, value: Decimal, places: int, clause: str, sign_clause: str = ""
) -> Iterator[Reason]:
    if not has_places(value, places):
        plural = "s" if places > 1 else ""
        yield Reason(f"{label} {value} has more than {places} decimal place{plural}", clause)
    if value < 0:
        yield Reason(f"{label} {value} is negative", sign_clause or clause)
    if value > _MAX_AMOUNT:
        yield Reason(f"{label} {value} is above {_MAX_AMOUNT:,}", "5.5.1.1")


def first_day_of(standing: StandingData, offer: Offer, sender: str, today: date) -> date:
    """Return the first day on which the offer would apply, whose standing data it is checked
    against.

    A standing offer that names no day starts on the first day on which the standing data allows it.
    So a buyer can offer ahead of a sale, and an owner ahead of new capability (5.1.7).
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
    allowed = (day for day in owned if not offer_errors(standing, offer, sender, day))
    capable = (day for day in owned if standing.capability(name, day))
    return next(chain(allowed, capable), owned[0])


def offer_errors(standing: StandingData, offer: Offer, sender: str, day: date) -> list[Reason]:
    """Return the reasons to reject the offer, by the standing data of `day`."""
    facility = standing.facility(offer.facility, day)
    errors = []
    if facility is None or facility.participant != sender:
        # An unknown facility and another participant's get the same message, and no further check
        # may reveal that participant's standing data.
        text = f"{sender} has no facility {offer.facility} registered on {day}"
        errors.append(
            Reason(text + letter_case_hint(offer.facility, standing.facilities), "5.5.1.3")
        )
        facility = None
    capability = standing.capability(offer.facility, day) if facility else None
    if facility and not capability:
        text = f"the facility has no approved standing capability on {day}"
        errors.append(Reason(text, "4.4.1"))
    declared_price = embedded_declared_price(standing.parameters(day).engine)
    low, high = _price_range(standing, offer, day)
    limit = to_cents(MAX_PRICE)
    terms = OfferTerms(facility, capability, max(low, -limit), min(high, limit), declared_price)
    return [*errors, *form_errors(offer, terms)]


def energy_price_range(parameters: Parameters) -> tuple[Decimal, Decimal]:
    """Return the lowest and highest price of an energy offer (J.1.7)."""
    limits = parameters.price_limits()
    return to_cents(limits.energy_min), to_cents(limits.energy_max)


def embedded_declared_price(parameters: Parameters) -> Decimal:
    """Return the price of the first pair in an embedded generator's offer (5.2.5A.2)."""
    return to_cents(0.95 * parameters.cdc)


def open_periods(offer: Offer, now: Period) -> list[int]:
    """Return the offer's period numbers, less those of a variation that have begun (5.8.4)."""
    day = offer.trading_date
    if day is None or day > now.trading_date:
        return list(offer.period_numbers)
    return [number for number in offer.period_numbers if Period(day, number) > now]


def _price_range(standing: StandingData, offer: Offer, day: date) -> tuple[Decimal, Decimal]:
    """Return the offer's price limits (J.1.7). The temporary price cap does not limit offers."""
    parameters = standing.parameters(day).engine
    limits = parameters.price_limits()
    if offer.product == "energy":
        return energy_price_range(parameters)
    if offer.product == "bid":
        return standing.bid_floor(day), to_cents(parameters.voll)
    if offer.product == "regulation":
        return to_cents(0), to_cents(limits.regulation_max)
    rules = standing.rules_case(day)
    if offer.reserve_class not in rules.reserve_classes:
        return to_cents(0), to_cents(parameters.voll)
    return to_cents(0), to_cents(rules.class_rules(offer.reserve_class).price_max)


def timing_errors(offer: Offer, now: Period) -> Iterator[Reason]:
    """Yield the errors in the offer's kind, dates and periods."""
    kind_clause, period_clause = _TIMING_CLAUSES[offer.product]
    numbers = offer.period_numbers
    if not numbers or not offer.standing_weekdays:
        yield Reason("the offer is for no period", period_clause)
    if unknown := [number for number in numbers if not 1 <= number <= 48]:
        yield Reason(f"there is no period {unknown[0]}; they run from 1 to 48", period_clause)
    if len(set(numbers)) < len(numbers):
        yield Reason("a period is named twice", period_clause)
    day = offer.trading_date or offer.effective_from
    if day and day - now.trading_date > timedelta(days=MAX_DAYS_AHEAD):
        yield Reason(f"the offer is more than {MAX_DAYS_AHEAD} days ahead", "5.5.1.1")
    if offer.kind == "standing":
        if offer.trading_date:
            yield Reason(
                "a standing offer takes weekdays, and must not have a trading date", kind_clause
            )
    elif offer.effective_from:
        yield Reason("only a standing offer may have effective_from", kind_clause)
    elif offer.trading_date is None or offer.weekdays is not None:
        yield Reason(
            "an offer variation needs a trading date, and must not have weekdays", kind_clause
        )
    elif numbers and not open_periods(offer, now):
        yield Reason(f"all of the offer's periods have begun: it is now {now}", "5.8.4")
