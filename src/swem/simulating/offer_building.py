"""Puts offers into the form that the market accepts (5.2 to 5.4)."""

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
DEFAULT_PROPORTION = Decimal(1)  # D.17.2.3: no more reserve than energy
INSTANT_MW_PER_MIN = Decimal(1_000_000)  # the most that a bid may state
EMPTY_PAIRS = (Pair(Decimal(0), Decimal(0)),)


def round_to_tenths(mw: float) -> Decimal:
    return Decimal(repr(round(mw, 6))).quantize(Decimal("0.1"), ROUND_HALF_UP)


def blocks_to_pairs(blocks: Iterable[Block], *, falling: bool = False) -> tuple[Pair, ...]:
    return merge_pairs(
        ((to_cents(each.price), round_to_tenths(each.mw)) for each in blocks), falling
    )


def charging_pairs(blocks: Iterable[Block]) -> tuple[Pair, ...]:
    return tuple(Pair(pair.price, -pair.mw) for pair in blocks_to_pairs(blocks) if pair.mw)


def merge_pairs(pairs: Iterable[tuple[Decimal, Decimal]], falling: bool) -> tuple[Pair, ...]:
    merged: dict[tuple[Decimal, bool], Decimal] = defaultdict(Decimal)
    for price, mw in pairs:
        merged[price, mw > 0] += mw
    ordered = sorted(merged.items(), reverse=falling)
    return tuple(Pair(price, mw) for (price, _), mw in ordered if mw) or EMPTY_PAIRS


def empty_offer(facility: str, product: Product, reserve_class: str | None = None) -> Offer:
    return Offer(
        facility=facility,
        product=product,
        reserve_class=reserve_class,
        kind="standing",
        pairs=EMPTY_PAIRS,
    )


def within(pairs: tuple[Pair, ...], capacity_mw: Decimal) -> tuple[Pair, ...]:
    """The engine would never clear what lies beyond the capacity, and 5.2.7.3 forbids it."""
    kept, left_mw = [], capacity_mw
    for pair in pairs:
        kept.append(Pair(pair.price, min(pair.mw, left_mw)))
        left_mw -= kept[-1].mw
    return tuple(pair for pair in kept if pair.mw) or EMPTY_PAIRS


def offered_mw(blocks: Iterable[Block]) -> Decimal:
    return sum((round_to_tenths(block.mw) for block in blocks), Decimal(0))


def complete_offers(market: MarketFolder) -> MarketFolder:
    """Afterwards `offers` has them all, with their terms: the facilities' own, then the tables'."""
    return with_fields(
        market, offers=_add_default_terms(market, (*market.own_offers, *market.offers))
    )


def add_default_terms(offer: Offer, facility: Facility) -> Offer:
    """Gives an offer the terms that its row left to the facility."""
    capability = facility.capability
    if capability is None or offer.product == "regulation":
        return offer
    if offer.product == "reserve":
        standing = capability.reserve.get(offer.reserve_class or "")
        if offer.proportion is not None or facility.kind != "generator":
            return offer
        stated = standing.proportion if standing else None
        return replace(offer, proportion=DEFAULT_PROPORTION if stated is None else stated)
    # An offer must state a rate (5.2.2.6), and its whole size in a minute never binds. But the time
    # that a load spends ramping lowers its curtailed MWh, so its rate must be all but instant.
    no_limit = _size_mw(capability).to_integral_value(ROUND_CEILING)
    no_limit = INSTANT_MW_PER_MIN if offer.product == "bid" else no_limit
    up, down = capability.ramp_up_mw_per_min, capability.ramp_down_mw_per_min
    usual = {
        "ramp_up_mw_per_min": no_limit if up is None else up,
        "ramp_down_mw_per_min": no_limit if down is None else down,
    }
    if offer.product == "bid":
        usual["total_load_mw"] = facility.total_load_mw or capability.max_mw
    else:
        usual["capacity_mw"] = _size_mw(capability)
    return replace(offer, **{k: v for k, v in usual.items() if getattr(offer, k) is None})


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


# MERGED: Turns what a user writes in Python into offers. Nothing is clipped: the market judges
# them.


Pairs = Iterable[tuple[float | Decimal, float | Decimal] | Pair]  # ($/MWh, MW)
MAX_STORED_PAIRS = 100  # that an event can hold; the market accepts at most ten
_FLOAT_PLACES = 9  # beyond these, a float's digits are only the noise of its arithmetic


def build_offer(state: MarketState, facility: str, service: str, pairs: Pairs, at: Period) -> Offer:
    """A standing offer with the facility's usual terms: its capacity and its ramp rates.

    `service` is `energy`, `regulation`, `bid`, or a class of reserve, with or without `reserve:`.
    """
    if not isinstance(facility, str) or not isinstance(service, str):
        raise BadInput(f"a facility and a service are names, got {facility!r} and {service!r}")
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
    mw = offer.total_mw  # any terms will do, so that the receipt names only the unknown facility
    return replace(offer, capacity_mw=mw, ramp_up_mw_per_min=mw, ramp_down_mw_per_min=mw)


def normalise_offer(offer: Offer) -> Offer:
    """An offer that was built by hand, with its amounts as the decimals that will be sent."""
    try:
        return decode_json(msgspec.json.encode(offer), Offer, max_bytes=MAX_EVENT_BYTES)
    except TypeError as error:
        raise BadInput(f"{offer.facility}: {error}") from None


def as_variation(offer: Offer, period: Period) -> Offer:
    return replace(
        offer, kind="variation", trading_date=period.trading_date, periods=(period.number,)
    )


def offers_from_open_gate(state: MarketState, offer: Offer, first: Period) -> Iterator[Offer]:
    """The offers that make a standing one valid from `first`, the first period with an open gate.

    A standing offer would reach inside the gate, and would not displace a variation (5.8.2). So it
    starts on the first day that is wholly open, and variations cover the periods that it misses.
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
    # Through `str`, so that a float32 of 95.1 is 95.1 and not 95.0999985.
    return Decimal(repr(round(float(str(number)), _FLOAT_PLACES))) + 0
