"""How the demo's plant and loads offer."""

from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal
from random import Random

from msgspec.structs import replace

from openswem.market.events.offers import Offer, Pair
from swem.demo.fleet import FlexibleLoad, Plant, Technology

MIN_STABLE_SHARE = 0.45
DECLARED_SHARE = 0.7  # what an embedded generator makes for its own site
RESERVE_SHARES = {"primary": 0.09, "contingency": 0.24}
RESERVE_PROPORTIONS = {"primary": Decimal("0.3"), "contingency": Decimal("0.6")}
REGULATION_SHARE = 0.04
# Each step is a share of the capacity, and a multiple of the plant's cost.
_STEPS: dict[Technology, tuple[tuple[float, float], ...]] = {
    "CCGT": ((0.5, 0), (0.12, 1), (0.1, 1.14), (0.08, 1.35), (0.07, 1.7), (0.06, 2.3), (0.07, 4)),
    "ST": ((0.3, 1), (0.3, 2.5), (0.2, 5), (0.2, 7)),
    "OCGT": ((0.4, 1), (0.3, 3), (0.3, 4.5)),
    "WTE": ((1, 0),),
    "COGEN": ((DECLARED_SHARE, 0), (1 - DECLARED_SHARE, 1)),
    "IMPORT": ((0.6, 1), (0.4, 1.3)),
}


def tenths(mw: float) -> Decimal:
    return Decimal(int(mw * 10 + 1e-6)) / 10


def ramp_mw_per_min(plant: Plant) -> Decimal:
    return tenths(plant.capacity_mw * (0.03 if plant.technology in ("CCGT", "ST") else 0.1))


def plant_offers(plant: Plant, seed: int, cold: bool) -> Iterator[Offer]:
    """Standing offers. A cold unit offers nothing (5.1.6)."""
    draw = Random(f"{seed}/{plant.facility}")
    offers = [energy_offer(plant, draw)]
    if plant.technology == "CCGT":
        for name, share in RESERVE_SHARES.items():
            prices = draw.uniform(0.1, 4), draw.uniform(6, 25), draw.uniform(40, 120)
            offers.append(
                Offer(
                    facility=plant.facility,
                    product="reserve",
                    kind="standing",
                    reserve_class=name,
                    proportion=RESERVE_PROPORTIONS[name],
                    pairs=_pairs((price, plant.capacity_mw * share / 3) for price in prices),
                )
            )
    if plant.regulates:
        steps = draw.uniform(2, 18), draw.uniform(25, 70)
        pairs = _pairs((price, plant.capacity_mw * REGULATION_SHARE / 2) for price in steps)
        offers.append(
            Offer(facility=plant.facility, product="regulation", kind="standing", pairs=pairs)
        )
    for offer in offers:
        yield emptied(offer) if cold else offer


def energy_offer(plant: Plant, draw: Random) -> Offer:
    # Output that must run is offered at or below zero, as stopping would cost more.
    must_run = {"COGEN": -4_750.0, "WTE": 0.0}.get(plant.technology, -draw.uniform(0, 80))
    return Offer(
        facility=plant.facility,
        product="energy",
        kind="standing",
        pairs=_pairs(
            (
                plant.cost * multiple * draw.uniform(0.97, 1.03) if multiple else must_run,
                plant.capacity_mw * share,
            )
            for share, multiple in _STEPS[plant.technology]
        ),
        capacity_mw=Decimal(plant.capacity_mw),
        ramp_up_mw_per_min=ramp_mw_per_min(plant),
        ramp_down_mw_per_min=ramp_mw_per_min(plant),
    )


def load_offers(load: FlexibleLoad) -> Iterator[Offer]:
    if load.curtailable_mw:
        half_mw = load.curtailable_mw / 2
        yield Offer(
            facility=load.facility,
            product="bid",
            kind="standing",
            pairs=_pairs([(load.bid_price * 1.5, half_mw), (load.bid_price, half_mw)]),
            total_load_mw=Decimal(load.curtailable_mw * 2),
            ramp_up_mw_per_min=Decimal(2),
            ramp_down_mw_per_min=Decimal(2),
        )
    if load.interruptible_mw:
        yield Offer(
            facility=load.facility,
            product="reserve",
            kind="standing",
            reserve_class="contingency",
            pairs=_pairs([(load.interruptible_mw / 10, load.interruptible_mw)]),
        )


def emptied(offer: Offer) -> Offer:
    return replace(offer, pairs=(Pair(Decimal(0), Decimal(0)),))


def as_variation(offer: Offer, day: date, periods: Iterable[int]) -> Offer:
    return replace(offer, kind="variation", trading_date=day, periods=tuple(periods))


def _pairs(steps: Iterable[tuple[float, float]]) -> tuple[Pair, ...]:
    return tuple(Pair(Decimal(f"{price:z.2f}"), tenths(mw)) for price, mw in steps)
