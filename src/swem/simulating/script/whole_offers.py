"""Gives each offer the terms that its row left to the facility."""

from dataclasses import replace as with_fields
from decimal import ROUND_CEILING, Decimal

from msgspec.structs import replace

from openswem.market.events.offers import Offer, Submission
from openswem.market.events.registration import CapabilityApproved
from swem.readers.folder.model import Facility, MarketFolder, Placed
from swem.simulating.script.batteries import strategy_offers

USUAL_PROPORTION = Decimal(1)  # D.17.2.3: no more reserve than energy


def with_whole_offers(market: MarketFolder) -> MarketFolder:
    """Afterwards `offers` has them all: the facilities' own, then the tables', then strategies."""
    written = _with_terms(market, (*market.own_offers, *market.offers))
    offering = {each.value.facility for each in written if each.value.product == "energy"}
    for each in market.events:
        if isinstance(each.event.body, Submission):
            offering |= {o.facility for o in each.event.body.offers if o.product == "energy"}
    idle = [each for each in market.facilities.values() if each.kind == "storage"]
    idle = [each for each in idle if each.name not in offering]
    strategies = tuple(strategy_offers(market, idle, written))
    return with_fields(market, offers=(*written, *_with_terms(market, strategies)))


def with_terms(offer: Offer, facility: Facility) -> Offer:
    capability = facility.capability
    if capability is None or offer.product == "regulation":
        return offer
    if offer.product == "reserve":
        standing = capability.reserve.get(offer.reserve_class or "")
        if offer.proportion is not None or facility.kind != "generator":
            return offer
        stated = standing.proportion if standing else None
        return replace(offer, proportion=USUAL_PROPORTION if stated is None else stated)
    usual = {
        "ramp_up_mw_per_min": _ramp(capability.ramp_up_mw_per_min, capability),
        "ramp_down_mw_per_min": _ramp(capability.ramp_down_mw_per_min, capability),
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


def _ramp(stated: Decimal | None, capability: CapabilityApproved) -> Decimal:
    """An offer must state a rate (5.2.2.6). Its whole size in a minute never binds."""
    return _size_mw(capability).to_integral_value(ROUND_CEILING) if stated is None else stated
