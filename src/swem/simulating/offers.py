"""Puts offers into the form that the market accepts (5.2 to 5.4)."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace as with_fields
from decimal import ROUND_CEILING, ROUND_HALF_UP, Decimal

from msgspec.structs import replace

from openswem.engine.case import Block
from openswem.market.events.offers import Offer, Pair, Product
from openswem.market.events.registration import CapabilityApproved
from openswem.market.prices import to_cents
from swem.readers.folder.model import Facility, MarketFolder, Placed

OFFERS_AN_EVENT = 2_000
USUAL_PROPORTION = Decimal(1)  # D.17.2.3: no more reserve than energy
INSTANT_MW_PER_MIN = Decimal(1_000_000)  # the most that a bid may state
NOTHING = (Pair(Decimal(0), Decimal(0)),)


def tenths(mw: float) -> Decimal:
    return Decimal(repr(round(mw, 6))).quantize(Decimal("0.1"), ROUND_HALF_UP)


def pairs_of(blocks: Iterable[Block], *, falling: bool = False) -> tuple[Pair, ...]:
    return in_order(((to_cents(each.price), tenths(each.mw)) for each in blocks), falling)


def charging_pairs(blocks: Iterable[Block]) -> tuple[Pair, ...]:
    return tuple(Pair(pair.price, -pair.mw) for pair in pairs_of(blocks) if pair.mw)


def in_order(pairs: Iterable[tuple[Decimal, Decimal]], falling: bool) -> tuple[Pair, ...]:
    merged: dict[tuple[Decimal, bool], Decimal] = defaultdict(Decimal)
    for price, mw in pairs:
        merged[price, mw > 0] += mw
    ordered = sorted(merged.items(), reverse=falling)
    return tuple(Pair(price, mw) for (price, _), mw in ordered if mw) or NOTHING


def empty_offer(facility: str, product: Product, reserve_class: str | None = None) -> Offer:
    return Offer(
        facility=facility,
        product=product,
        reserve_class=reserve_class,
        kind="standing",
        pairs=NOTHING,
    )


def within(pairs: tuple[Pair, ...], capacity_mw: Decimal) -> tuple[Pair, ...]:
    """The engine would never clear what lies beyond the capacity, and 5.2.7.3 forbids it."""
    kept, left_mw = [], capacity_mw
    for pair in pairs:
        kept.append(Pair(pair.price, min(pair.mw, left_mw)))
        left_mw -= kept[-1].mw
    return tuple(pair for pair in kept if pair.mw) or NOTHING


def offered_mw(blocks: Iterable[Block]) -> Decimal:
    return sum((tenths(block.mw) for block in blocks), Decimal(0))


def with_whole_offers(market: MarketFolder) -> MarketFolder:
    """Afterwards `offers` has them all, with their terms: the facilities' own, then the tables'."""
    return with_fields(market, offers=_with_terms(market, (*market.own_offers, *market.offers)))


def with_terms(offer: Offer, facility: Facility) -> Offer:
    """Gives an offer the terms that its row left to the facility."""
    capability = facility.capability
    if capability is None or offer.product == "regulation":
        return offer
    if offer.product == "reserve":
        standing = capability.reserve.get(offer.reserve_class or "")
        if offer.proportion is not None or facility.kind != "generator":
            return offer
        stated = standing.proportion if standing else None
        return replace(offer, proportion=USUAL_PROPORTION if stated is None else stated)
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


def _with_terms(
    market: MarketFolder, offers: tuple[Placed[Offer], ...]
) -> tuple[Placed[Offer], ...]:
    return tuple(
        Placed(with_terms(each.value, facility), each.place)
        if (facility := market.facilities.get(each.value.facility))
        else each
        for each in offers
    )


def _size_mw(capability: CapabilityApproved) -> Decimal:
    storage = capability.storage
    return max(capability.max_mw, storage.max_charge_mw) if storage else capability.max_mw
