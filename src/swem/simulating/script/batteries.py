"""The offers of a battery that was given none: at its own two prices, or by the day's demand."""

from bisect import bisect_right
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from itertools import accumulate, groupby
from math import ceil

from msgspec.structs import replace

from openswem.market.events.offers import Offer, Pair
from openswem.market.events.registration import CapabilityApproved, StorageCapability
from openswem.market.periods import Period, weekday_of
from openswem.market.prices import CENT, to_cents
from swem.readers.folder.model import Facility, MarketFolder, Placed
from swem.simulating.script.pairs import NOTHING, empty_offer

_ByDay = dict[date | None, list[Offer]]  # standing offers are under None


def strategy_offers(
    market: MarketFolder, batteries: list[Facility], others: tuple[Placed[Offer], ...]
) -> Iterator[Placed[Offer]]:
    by_day: _ByDay = {}
    for offer in (each.value for each in others if each.value.product == "energy"):
        by_day.setdefault(offer.trading_date, []).append(offer)
    for battery in batteries:
        yield from (Placed(each, battery.place) for each in _strategy(market, battery, by_day))


def _strategy(market: MarketFolder, battery: Facility, others: _ByDay) -> Iterator[Offer]:
    capability, strategy = battery.capability, battery.strategy
    assert capability and capability.storage
    offer = empty_offer(battery.name, "energy")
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
