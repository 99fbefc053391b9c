"""The trouble in the price-spike demo, and what people do about it."""

from collections.abc import Iterator
from decimal import Decimal

from msgspec.structs import replace

from openswem.market.events import EventBody
from openswem.market.events.offers import Offer, OffersSubmitted, Pair
from openswem.market.events.operation import Corrections, PriceRevisionOrdered
from openswem.market.events.pso import (
    NonProvisionReported,
    SystemStatusDeclared,
    UnitStatusChanged,
)
from openswem.market.periods import Period
from swem.demo.fleet import Plant
from swem.demo.offers import as_variation, emptied
from swem.demo.world import World

Message = tuple[str | None, EventBody]  # the participant that sends it, if one does


def incidents(world: World) -> dict[Period, list[Message]]:
    """What is sent just before each period's real-time run."""
    outage, day, running = world.scenario.outage, world.days[0], world.running
    if outage is None:
        return {}
    energy_offers = {name: offers[0] for name, offers in world.offers.items()}
    first, last = Period(day, outage.first), Period(day, outage.last)
    spare_mw = sum(plant.capacity_mw for plant in running) - world.demand_mw[outage.first - 1]
    tripped = _units_to_trip(running, spare_mw - outage.margin_mw)
    peaker = next(plant for plant in running if plant.technology == "OCGT")
    misread = first - 2
    return {
        first: list(_trips(tripped, first, last, energy_offers)),
        first + 1: list(_opportunism(peaker, energy_offers[peaker.facility], first + 2)),
        first + 2: [
            (
                None,
                NonProvisionReported(period=first - 1, facility=unit.facility, service="reserve"),
            )
            for unit in tripped
        ],
        first + 3: [
            (
                None,
                PriceRevisionOrdered(
                    period=misread,
                    reason="a faulty reading made the load forecast 200 MW too high",
                    corrections=Corrections(
                        demand_mw=round(world.demand_mw[misread.number - 1] - 200, 3)
                    ),
                ),
            )
        ],
    }


def _units_to_trip(running: list[Plant], lost_mw: float) -> list[Plant]:
    tripped: list[Plant] = []
    for plant in running:
        if plant.technology == "CCGT" and sum(each.capacity_mw for each in tripped) < lost_mw:
            tripped.append(plant)
    return tripped


def _trips(
    units: list[Plant], first: Period, last: Period, energy_offers: dict[str, Offer]
) -> Iterator[Message]:
    text = f"a dip in gas pressure has tripped {len(units)} units."
    yield (
        None,
        SystemStatusDeclared(
            first=first, last=last, text=text, operating_state="high_risk", shortfalls=("reserve",)
        ),
    )
    periods = range(first.number, last.number + 1)
    for unit in units:
        name = unit.facility
        yield None, UnitStatusChanged(facility=name, status="forced_outage", first=first, last=last)
        # Inside the gate, but excused by the outage.
        nothing = as_variation(emptied(energy_offers[name]), first.trading_date, periods)
        yield unit.owner, OffersSubmitted(offers=(nothing,))


def _opportunism(peaker: Plant, usual: Offer, period: Period) -> Iterator[Message]:
    """A price above the limit is rejected; a lower one is accepted, and reported with no excuse."""
    for price in (Decimal("4999.00"), Decimal("3900.00")):
        offer = replace(usual, pairs=(*usual.pairs[:-1], Pair(price, usual.pairs[-1].mw)))
        variation = as_variation(offer, period.trading_date, [period.number])
        yield peaker.owner, OffersSubmitted(offers=(variation,))
