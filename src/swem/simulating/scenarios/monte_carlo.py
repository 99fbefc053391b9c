"""Generates Monte Carlo samples of a market, with random forced outages and error in demand.

A sample's random numbers depend only on the seed, the sample's number and the facility's name. So
scenarios are compared on the same outages and errors (common random numbers).
"""

from collections.abc import Iterator
from dataclasses import replace
from math import ceil, sqrt
from random import Random

from msgspec import structs

from openswem.market.events.pso import UnitStatusChanged
from openswem.market.periods import Period
from openswem.market.state.system_state import Forecast
from swem.readers.folder.model import DailyFact, Facility, MarketFolder, Placed

ERROR_CARRIED_OVER = 0.95  # the correlation of one period's error in demand with the next one's


def sample_market(market: MarketFolder, draw: int) -> MarketFolder:
    """Return the market with the forced outages and the error in demand of sample number `draw`."""
    seed = f"{market.settings.seed}/{draw}"
    trips = (
        Placed[DailyFact](trip, f"sample {draw}")
        for facility in market.facilities.values()
        if facility.kind in ("generator", "import", "storage")
        for trip in _trips(market, facility, Random(f"{seed}/outages/{facility.name}"))
    )
    market = replace(market, facts=(*market.facts, *trips))
    return with_demand_error(market, Random(f"{seed}/demand"))


def with_demand_error(market: MarketFolder, random: Random) -> MarketFolder:
    """Return the market with a random, autocorrelated error in its demand."""
    return replace(market, demand=dict(_demand(market, random)))


def _demand(market: MarketFolder, random: Random) -> Iterator[tuple[Period, Forecast]]:
    error = random.gauss()
    for period, usual in market.demand.items():
        factor = max(1 + market.settings.demand_error * error, 0.0)
        load_mw = usual.load_mw + round(usual.demand_mw * (factor - 1), 3)
        yield period, structs.replace(usual, load_mw=max(round(load_mw, 6), usual.solar_mw))
        error = ERROR_CARRIED_OVER * error + sqrt(1 - ERROR_CARRIED_OVER**2) * random.gauss()


def _trips(market: MarketFolder, facility: Facility, random: Random) -> Iterator[UnitStatusChanged]:
    """Yield a facility's forced outages.

    Times in and out of service are exponentially distributed, and the facility begins on outage
    with a probability equal to its forced outage rate.
    """
    settings, own_rate = market.settings, facility.forced_outage_rate
    if not (rate := settings.forced_outage_rate if own_rate is None else own_rate):
        return
    mean_out = 2 * (facility.mean_outage_hours or settings.mean_outage_hours)  # in periods
    mean_in, end = mean_out * (1 - rate) / rate, market.last.index + 1
    at, is_out = float(market.first.index), random.random() < rate
    while at < end:
        until = end if rate == 1 else at + random.expovariate(1) * (mean_out if is_out else mean_in)
        first, last = ceil(at), min(ceil(until), end) - 1  # the periods that start in the spell
        if is_out and first <= last:
            yield UnitStatusChanged(
                facility=facility.name,
                status="forced_outage",
                first=Period.at(first),
                last=Period.at(last),
            )
        at, is_out = until, not is_out
