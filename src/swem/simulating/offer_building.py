"""Builds offers in the form that the market accepts (5.2 to 5.4).

The first half rounds and orders price-quantity pairs, and fills in the terms that an offer leaves
to its facility. The second half turns the pairs that a user writes in Python into offers. A user's
pairs are never clipped or repaired: the market validates them.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace as with_fields
from datetime import timedelta
from decimal import ROUND_CEILING, ROUND_HALF_UP, Decimal
from itertools import groupby
from math import isfinite
from typing import Any

import msgspec
from msgspec.structs import replace

from openswem.decoding import decode_json
from openswem.engine.case import Block
from openswem.faults import BadInput
from openswem.market.events.envelope import MAX_EVENT_BYTES
from openswem.market.events.offers import Offer, Pair, Product
from openswem.market.events.registration import CapabilityApproved
from openswem.market.periods import PERIODS_PER_DAY, Period, periods_of
from openswem.market.prices import to_cents
from openswem.market.records import WEEKDAYS
from openswem.market.state.market_state import MarketState
from swem.readers.folder.model import Facility, MarketFolder, Placed

OFFERS_PER_EVENT = 2_000
DEFAULT_PROPORTION = Decimal(1)  # D.17.2.3: reserve may not exceed energy
INSTANT_MW_PER_MIN = Decimal(1_000_000)  # the highest ramp rate that a bid may state
EMPTY_PAIRS = (Pair(Decimal(0), Decimal(0)),)
Pairs = Iterable[tuple[float | Decimal, float | Decimal] | Pair]  # ($/MWh, MW)
MAX_STORED_PAIRS = 100  # the most that an event can hold; the market accepts at most ten
_FLOAT_PLACES = 9  # further decimal places of a float are only rounding noise


def round_to_tenths(mw: float) -> Decimal:
    """Round a quantity to the nearest tenth of a MW, with halves rounded away from zero."""
    return Decimal(repr(round(mw, 6))).quantize(Decimal("0.1"), ROUND_HALF_UP)


def blocks_to_pairs(blocks: Iterable[Block]) -> tuple[Pair, ...]:
    """Convert the engine's blocks to ordered pairs, in cents and tenths of a MW."""
    return merge_pairs((to_cents(each.price), round_to_tenths(each.mw)) for each in blocks)


def merge_pairs(pairs: Iterable[tuple[Decimal, Decimal]]) -> tuple[Pair, ...]:
    """Sort pairs by price, merge those with the same price and sign, and drop those of 0 MW."""
    merged: dict[tuple[Decimal, bool], Decimal] = defaultdict(Decimal)
    for price, mw in pairs:
        merged[price, mw > 0] += mw
    ordered = sorted(merged.items())
    return tuple(Pair(price, mw) for (price, _), mw in ordered if mw) or EMPTY_PAIRS


def offered_mw(blocks: Iterable[Block]) -> Decimal:
    """Return the total MW of the blocks, after rounding each to a tenth."""
    return sum((round_to_tenths(block.mw) for block in blocks), Decimal(0))


def complete_offers(market: MarketFolder) -> MarketFolder:
    """Return the market with all of its offers in `offers`, each with its default terms.

    The offers from the facilities' own rows come first, and then those from the tables of offers.
    """
    return with_fields(
        market, offers=_add_default_terms(market, (*market.own_offers, *market.offers))
    )


def add_default_terms(offer: Offer, facility: Facility) -> Offer:
    """Fill in the terms that an offer leaves out, such as ramp rates, from its facility's data."""
    capability = facility.capability
    if capability is None or offer.product == "regulation":
        return offer
    if offer.product == "reserve":
        standing = capability.reserve.get(offer.reserve_class or "")
        if offer.proportion is not None or facility.kind != "generator":
            return offer
        stated = standing.proportion if standing else None
        return replace(offer, proportion=DEFAULT_PROPORTION if stated is None else stated)
    # The time that a load spends ramping reduces its curtailed MWh, so an unlimited bid needs a
    # rate that is almost instant.
    is_bid = offer.product == "bid"
    no_limit = INSTANT_MW_PER_MIN if is_bid else unlimited_ramp_rate(_size_mw(capability))
    up, down = capability.ramp_up_mw_per_min, capability.ramp_down_mw_per_min
    usual = {
        "ramp_up_mw_per_min": no_limit if up is None else up,
        "ramp_down_mw_per_min": no_limit if down is None else down,
    }
    if is_bid:
        usual["total_load_mw"] = facility.total_load_mw or capability.max_mw
    else:
        usual["capacity_mw"] = _size_mw(capability)
    return replace(offer, **{k: v for k, v in usual.items() if getattr(offer, k) is None})


def unlimited_ramp_rate(size_mw: Decimal) -> Decimal:
    """Return the MW per minute to offer for a facility that has no ramp limit.

    An offer must state a rate (5.2.2.6), and the facility's whole size per minute never binds.
    """
    return size_mw.to_integral_value(ROUND_CEILING)


def _add_default_terms(
    market: MarketFolder, offers: tuple[Placed[Offer], ...]
) -> tuple[Placed[Offer], ...]:
    return tuple(
        Placed(add_default_terms(each.value, facility), each.place)
        if (facility := market.facilities.get(each.value.facility))
        else each
        for each in offers
    )


def _size_mw(capability: CapabilityApproved) -> Decimal:
    storage = capability.storage
    return max(capability.max_mw, storage.max_charge_mw) if storage else capability.max_mw


def build_offer(state: MarketState, facility: str, service: str, pairs: Pairs, at: Period) -> Offer:
    """Build a standing offer from a user's pairs, with the facility's own capacity and ramp rates.

    `service` is `energy`, `regulation`, `bid`, or a reserve class with or without `reserve:`.
    """
    if not isinstance(facility, str) or not isinstance(service, str):
        raise BadInput(
            f"the facility and the service must be strings, got {facility!r} and {service!r}"
        )
    listing = state.standing.listings(at.trading_date).get(facility)
    is_load = listing is not None and listing.facility.kind == "load"
    products: dict[str, Product] = {
        "energy": "bid" if is_load else "energy",
        "bid": "bid",
        "regulation": "regulation",
    }
    classes = {*state.standing.requirements_on(at.trading_date).reserve_classes}
    classes |= {*listing.capability.reserve} if listing and listing.capability else set()
    if service not in products and service.removeprefix("reserve:") not in classes:
        known = ", ".join(["energy", "regulation", *sorted(classes)])
        raise BadInput(f"{facility}: there is no service {service!r}; this market has {known}")
    offer = Offer(
        facility=facility,
        product=products.get(service, "reserve"),
        reserve_class=None if service in products else service.removeprefix("reserve:"),
        kind="standing",
        pairs=_parse_pairs(facility, pairs),
    )
    if listing:
        return add_default_terms(offer, Facility(listing.facility, listing.capability, ""))
    if offer.product != "energy":
        return offer
    mw = offer.total_mw  # with valid terms, the receipt reports only the unknown facility
    return replace(offer, capacity_mw=mw, ramp_up_mw_per_min=mw, ramp_down_mw_per_min=mw)


def normalise_offer(offer: Offer) -> Offer:
    """Validate an `Offer` that a user built, and convert its amounts to decimals."""
    try:
        return decode_json(msgspec.json.encode(offer), Offer, max_bytes=MAX_EVENT_BYTES)
    except TypeError as error:
        raise BadInput(f"{offer.facility}: {error}") from None


def as_variation(offer: Offer, period: Period) -> Offer:
    """Return the offer as an offer variation for one period."""
    return replace(
        offer, kind="variation", trading_date=period.trading_date, periods=(period.number,)
    )


def offers_from_open_gate(state: MarketState, offer: Offer, first: Period) -> Iterator[Offer]:
    """Yield the offers that put a standing offer in force from `first`, the first open period.

    A standing offer alone would also change periods whose gates have closed, and would not displace
    an existing variation (5.8.2). So the standing offer starts on the first day that is wholly
    open, and variations cover the periods that it misses.
    """
    waiting = state.waiting_period
    day = first.trading_date
    if waiting and waiting < first and first.number > 1:
        day += timedelta(days=1)
    yield replace(offer, effective_from=day)
    missed = {Period.at(at) for at in range(first.index, Period(day, 1).index)}
    book = state.offers.get(offer.facility)
    for key, held in (book.services.get(offer.service, {}) if book else {}).items():
        if key not in WEEKDAYS:
            missed.update(
                period
                for each in held
                for period in periods_of(each.first_day)
                if period >= first and each.period_bits >> period.number & 1
            )
    for each, periods in groupby(sorted(missed), lambda period: period.trading_date):
        numbers = tuple(period.number for period in periods)
        whole_day = len(numbers) == PERIODS_PER_DAY
        yield replace(
            offer, kind="variation", trading_date=each, periods=None if whole_day else numbers
        )


def _parse_pairs(facility: str, pairs: Any) -> tuple[Pair, ...]:
    try:
        if isinstance(pairs, str | bytes | Mapping):
            raise TypeError
        found = tuple(map(_parse_pair, pairs))
    except (TypeError, ValueError, OverflowError):
        raise BadInput(
            f"{facility}: expected a list of (price, MW) with finite numbers, such as"
            f" [(95, 200), (140, 200)], got {pairs!r:.200}"
        ) from None
    if len(found) > MAX_STORED_PAIRS:
        raise BadInput(
            f"{facility}: has {len(found):,} pairs, and at most 10 are allowed (5.2.2.4)"
        )
    return found or EMPTY_PAIRS


def _parse_pair(pair: Any) -> Pair:
    if isinstance(pair, str | bytes | Mapping):
        raise TypeError
    price, mw = (pair.price, pair.mw) if isinstance(pair, Pair) else pair
    return Pair(_parse_amount(price), _parse_amount(mw))


def _parse_amount(number: Any) -> Decimal:
    if isinstance(number, bool) or not isfinite(float(number)):
        raise ValueError
    if isinstance(number, Decimal | int):
        return Decimal(number)
    # Converting through `str` makes a float32 of 95.1 come out as 95.1, not 95.0999985.
    return Decimal(repr(round(float(str(number)), _FLOAT_PLACES))) + 0
