"""Gives each offer the terms that its row left to the facility, and batteries a strategy."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import replace as with_fields
from datetime import date
from decimal import ROUND_CEILING, Decimal
from itertools import accumulate, groupby
from math import ceil

from msgspec.structs import replace

from openswem.market.events.offers import Offer, Pair, Submission
from openswem.market.events.registration import CapabilityApproved, StorageCapability
from openswem.market.periods import Period, weekday_of
from openswem.market.prices import to_cents
from swem.readers.folder.model import Facility, MarketFolder, Placed

NOTHING = (Pair(Decimal(0), Decimal(0)),)
USUAL_PROPORTION = Decimal(1)  # D.17.2.3: no more reserve than energy
CENT = Decimal("0.01")
_ByDay = dict[date | None, list[Offer]]  # standing offers are under None


def with_whole_offers(market: MarketFolder) -> MarketFolder:
    """Afterwards `offers` has them all: the facilities' own, then the tables', then strategies."""
    written = _with_terms(market, (*market.own_offers, *market.offers))
    offering = {each.value.facility for each in written if each.value.product == "energy"}
    for each in market.events:
        if isinstance(each.event.body, Submission):
            offering |= {o.facility for o in each.event.body.offers if o.product == "energy"}
    idle = [each for each in market.facilities.values() if each.kind == "storage"]
    idle = [each for each in idle if each.name not in offering]
    others = _by_day(written) if idle else {}
    strategies = tuple(
        Placed(offer, battery.place)
        for battery in idle
        for offer in _strategy(market, battery, others)
    )
    return with_fields(market, offers=(*written, *_with_terms(market, strategies)))


def _by_day(offers: tuple[Placed[Offer], ...]) -> _ByDay:
    found: _ByDay = {}
    for offer in (each.value for each in offers if each.value.product == "energy"):
        found.setdefault(offer.trading_date, []).append(offer)
    return found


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


def _strategy(market: MarketFolder, battery: Facility, others: _ByDay) -> Iterator[Offer]:
    capability, strategy = battery.capability, battery.strategy
    assert capability and capability.storage
    offer = Offer(facility=battery.name, product="energy", kind="standing", pairs=NOTHING)
    if strategy.charge_price is not None and strategy.discharge_price is not None:
        pairs = _pairs(capability, strategy.charge_price, strategy.discharge_price)
        yield replace(offer, pairs=pairs)
        return
    yield offer
    for day, periods in groupby(market.demand, key=lambda period: period.trading_date):
        by_demand = sorted(periods, key=lambda period: market.demand[period].demand_mw)
        for numbers, pairs in _day_plan(market, capability, day, by_demand, others):
            if numbers:
                yield replace(
                    offer, kind="variation", trading_date=day, periods=numbers, pairs=pairs
                )


def _day_plan(
    market: MarketFolder,
    capability: CapabilityApproved,
    day: date,
    by_demand: list[Period],
    others: _ByDay,
) -> Iterator[tuple[tuple[int, ...], tuple[Pair, ...]]]:
    """It buys in the day's lightest periods and sells in its heaviest, either side of one price."""
    storage = capability.storage
    assert storage
    filling, emptying = _periods_to_cycle(capability, storage, len(by_demand))
    light, heavy = by_demand[:filling], by_demand[len(by_demand) - emptying :]
    round_trip = storage.charge_efficiency * storage.discharge_efficiency
    low, high = (
        _merit_order_price(market, each[len(each) // 2], others) if each else 0.0
        for each in (light, heavy)
    )
    ceiling = to_cents(market.parameters(day).engine.price_limits().energy_max)
    sells_from = min(to_cents((max(low, 0.0) / round_trip + max(high, 0.0)) / 2) + CENT, ceiling)
    buys_up_to = to_cents(float(sells_from) * round_trip) - CENT
    in_a_spike = min(max(to_cents(2 * high), sells_from), ceiling)
    rest = by_demand[filling : len(by_demand) - emptying]
    for periods, pairs in (
        (light, _pairs(capability, buys_up_to, in_a_spike)),
        (rest, _pairs(capability, None, in_a_spike)),
        (heavy, _pairs(capability, None, sells_from)),
    ):
        yield tuple(sorted(period.number for period in periods)), pairs


def _periods_to_cycle(
    capability: CapabilityApproved, storage: StorageCapability, traded: int
) -> tuple[int, int]:
    usable_mwh = storage.energy_mwh * (storage.max_state_of_charge - storage.min_state_of_charge)
    filling, emptying = (
        min(ceil(2 * mwh / float(mw) - 1e-9), traded // 2) if mw else 0
        for mwh, mw in (
            (usable_mwh / storage.charge_efficiency, storage.max_charge_mw),
            (usable_mwh * storage.discharge_efficiency, capability.max_mw),
        )
    )
    return filling, emptying


def _merit_order_price(market: MarketFolder, period: Period, others: _ByDay) -> float:
    """On one bus, with no ramps, reserve or outages."""
    day = period.trading_date
    valid = {
        offer.facility: offer.pairs
        for offer in (*others.get(None, ()), *others.get(day, ()))
        if period.number in offer.period_numbers and weekday_of(day) in offer.standing_weekdays
    }
    blocks = sorted((p.price, p.mw) for pairs in valid.values() for p in pairs if p.mw > 0)
    supplied_mw = list(accumulate(float(mw) for _, mw in blocks))
    marginal = bisect_right(supplied_mw, market.demand[period].demand_mw)
    return float(blocks[min(marginal, len(blocks) - 1)][0]) if blocks else 0.0


def _pairs(
    capability: CapabilityApproved, charge_price: Decimal | None, discharge_price: Decimal
) -> tuple[Pair, ...]:
    assert capability.storage
    charging = (
        [] if charge_price is None else [Pair(charge_price, -capability.storage.max_charge_mw)]
    )
    pairs = (*charging, Pair(discharge_price, capability.max_mw))
    return tuple(pair for pair in pairs if pair.mw) or NOTHING
