"""Turns what a user writes in Python into offers. Nothing is clipped: the market judges them."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import timedelta
from decimal import Decimal
from itertools import groupby
from math import isfinite
from typing import Any

import msgspec
from msgspec.structs import replace

from openswem.decoding import decode_json
from openswem.faults import BadInput
from openswem.market.events import MAX_EVENT_BYTES
from openswem.market.events.offers import Offer, Pair, Product
from openswem.market.periods import PERIODS_PER_DAY, Period, periods_of
from openswem.market.records import WEEKDAYS
from openswem.market.state import MarketState
from swem.readers.folder.model import Facility
from swem.simulating.offers import NOTHING, with_terms

Pairs = Iterable[tuple[float | Decimal, float | Decimal] | Pair]  # ($/MWh, MW)
MAX_PAIRS = 100  # that an event can hold; the market accepts at most ten
_FLOAT_PLACES = 9  # beyond these, a float's digits are only the noise of its arithmetic


def offer_of(state: MarketState, facility: str, service: str, pairs: Pairs, at: Period) -> Offer:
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
        pairs=_pairs(facility, pairs),
    )
    if listing:
        return with_terms(offer, Facility(listing.facility, listing.capability, ""))
    if offer.product != "energy":
        return offer
    mw = offer.total_mw  # any terms will do, so that the receipt names only the unknown facility
    return replace(offer, capacity_mw=mw, ramp_up_mw_per_min=mw, ramp_down_mw_per_min=mw)


def well_formed(offer: Offer) -> Offer:
    """An offer that was built by hand, with its amounts as the decimals that will be sent."""
    try:
        return decode_json(msgspec.json.encode(offer), Offer, max_bytes=MAX_EVENT_BYTES)
    except TypeError as error:
        raise BadInput(f"{offer.facility}: {error}") from None


def for_period(offer: Offer, period: Period) -> Offer:
    return replace(
        offer, kind="variation", trading_date=period.trading_date, periods=(period.number,)
    )


def from_first_open_gate(state: MarketState, offer: Offer, first: Period) -> Iterator[Offer]:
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


def _pairs(facility: str, pairs: Any) -> tuple[Pair, ...]:
    try:
        if isinstance(pairs, str | bytes | Mapping):
            raise TypeError
        found = tuple(map(_pair, pairs))
    except (TypeError, ValueError, OverflowError):
        raise BadInput(
            f"{facility}: expected a list of (price, MW) with finite numbers, such as"
            f" [(95, 200), (140, 200)], got {pairs!r:.200}"
        ) from None
    if len(found) > MAX_PAIRS:
        raise BadInput(
            f"{facility}: has {len(found):,} pairs, and at most 10 are allowed (5.2.2.4)"
        )
    return found or NOTHING


def _pair(pair: Any) -> Pair:
    if isinstance(pair, str | bytes | Mapping):
        raise TypeError
    price, mw = (pair.price, pair.mw) if isinstance(pair, Pair) else pair
    return Pair(_amount(price), _amount(mw))


def _amount(number: Any) -> Decimal:
    if isinstance(number, bool) or not isfinite(float(number)):
        raise ValueError
    if isinstance(number, Decimal | int):
        return Decimal(number)
    # Through `str`, so that a float32 of 95.1 is 95.1 and not 95.0999985.
    return Decimal(repr(round(float(str(number)), _FLOAT_PLACES))) + 0
