"""A scenario's changes to the offers of a facility that the market has."""

from collections.abc import Callable, Iterator
from dataclasses import replace as with_fields
from decimal import Decimal
from functools import partial

from msgspec.structs import replace

from openswem.faults import BadInput
from openswem.market.events.offers import Offer
from openswem.market.events.registration import (
    ReserveCapability,
)
from openswem.market.periods import weekday_of
from openswem.market.prices import to_cents
from swem.readers.folder.model import Facility, MarketFolder, Placed
from swem.readers.tables.text import hint
from swem.simulating.changes import Changes
from swem.simulating.changes.offers import OfferChange
from swem.simulating.offers import (
    charging_pairs,
    empty_offer,
    in_order,
    offered_mw,
    pairs_of,
    tenths,
    with_terms,
    within,
)

Offers = list[Placed[Offer]]
NO_PROPORTION = Decimal(1_000)  # the most that an offer may state


def with_changed_offers(market: MarketFolder, changes: Changes, place: str) -> MarketFolder:
    facilities, offers = dict(market.facilities), list(market.offers)
    dispatched = [name for name, each in facilities.items() if each.capability]
    if unknown := [name for name in changes.offers if name not in dispatched]:
        raise BadInput(
            f"offers: {name!r} is not a dispatched facility{hint(name, dispatched)}"
            for name in unknown
        )
    for name, change in changes.offers.items():
        facility = facilities[name] = _able_to(facilities[name], change)
        for empty, edit in _edits(facility, change):
            offers = _edited(offers, Placed(with_terms(empty, facility), place), changes, edit)
    return with_fields(market, facilities=facilities, offers=tuple(offers))


def _edited(
    offers: Offers, empty: Placed[Offer], changes: Changes, edit: Callable[[Offer], Offer]
) -> Offers:
    """Edits what one facility offers of one service in the periods of the changes, and no more."""
    subject, day = (empty.value.facility, empty.value.service), changes.trading_date
    kept: Offers = []
    own = [empty]  # it stands under the others, wherever they leave a gap
    for each in offers:
        (own if (each.value.facility, each.value.service) == subject else kept).append(each)
    for each in sorted(own, key=lambda each: each.value.trading_date is not None):
        offer = each.value
        numbers = tuple(n for n in offer.period_numbers if n in (changes.periods or (n,)))
        if day and offer.trading_date is None and weekday_of(day) in offer.standing_weekdays:
            offer = replace(offer, kind="variation", trading_date=day, weekdays=None)
        kept.append(each)
        if numbers and day in (None, offer.trading_date):
            kept.append(Placed(edit(replace(offer, periods=numbers)), empty.place))
    return kept


def _edits(
    facility: Facility, change: OfferChange
) -> Iterator[tuple[Offer, Callable[[Offer], Offer]]]:
    name, is_load = facility.name, facility.kind == "load"
    if replace(change, reserve={}, regulation=None) != OfferChange():
        yield (
            empty_offer(name, "bid" if is_load else "energy"),
            partial(_energy, change, facility.kind == "storage"),
        )
    for reserve_class, blocks in change.reserve.items():
        yield empty_offer(name, "reserve", reserve_class), partial(replace, pairs=pairs_of(blocks))
    if change.regulation is not None:
        yield empty_offer(name, "regulation"), partial(replace, pairs=pairs_of(change.regulation))


def _energy(change: OfferChange, is_storage: bool, offer: Offer) -> Offer:
    is_bid = offer.product == "bid"
    pairs = offer.pairs
    if change.energy is not None:
        charging = (pair for pair in pairs if pair.mw < 0)
        pairs = (*charging, *pairs_of(change.energy, falling=is_bid))
    if change.charge is not None:
        pairs = (*charging_pairs(change.charge), *(pair for pair in pairs if pair.mw > 0))
    pairs = in_order(
        (
            (to_cents(float(pair.price) * change.price_factor + change.price_change), pair.mw)
            for pair in pairs
        ),
        is_bid,
    )
    if is_storage:
        offer = replace(offer, pairs=pairs)
        return replace(offer, capacity_mw=max(offer.total_mw, offer.charge_mw))
    stated = None if change.capacity_mw is None else tenths(change.capacity_mw)
    if is_bid:
        return replace(offer, pairs=pairs, total_load_mw=stated or offer.total_load_mw)
    capacity_mw = (offer.capacity_mw or Decimal(0)) if stated is None else stated
    return replace(offer, pairs=within(pairs, capacity_mw), capacity_mw=capacity_mw)


def _able_to(facility: Facility, change: OfferChange) -> Facility:
    """With the standing capability that its changed offers need."""
    capability = facility.capability
    assert capability
    reserve, regulation = dict(capability.reserve), capability.regulation
    for name, blocks in change.reserve.items():
        usual = reserve.get(name) or ReserveCapability(max_mw=Decimal(0), proportion=NO_PROPORTION)
        if facility.kind != "generator":
            usual = replace(usual, proportion=None)
        reserve[name] = replace(usual, max_mw=max(usual.max_mw, offered_mw(blocks)))
    if change.regulation is not None:
        if regulation is None:
            raise BadInput(f"offers.{facility.name}.regulation: it has no regulation to change")
        regulation = replace(
            regulation, max_mw=max(regulation.max_mw, offered_mw(change.regulation))
        )
    sizes, storage = [capability.max_mw], capability.storage
    if storage and change.capacity_mw is not None:
        raise BadInput(f"offers.{facility.name}.capacity_mw: give storage other blocks instead")
    if change.charge is not None:
        if storage is None:
            raise BadInput(f"offers.{facility.name}.charge: only storage charges")
        charge_mw = max(storage.max_charge_mw, offered_mw(change.charge))
        capability = replace(capability, storage=replace(storage, max_charge_mw=charge_mw))
    if facility.kind in ("load", "storage"):
        sizes.append(offered_mw(change.energy or ()))
    elif change.capacity_mw is not None:
        sizes.append(tenths(change.capacity_mw))
    able = replace(capability, max_mw=max(sizes), reserve=reserve, regulation=regulation)
    return with_fields(facility, capability=able)
