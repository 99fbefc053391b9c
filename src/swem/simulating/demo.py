"""Builds the market that `swem demo` runs.

The demo is a market folder that ships with the package. On request it is shifted to another day,
given a real day's demand, or randomised with another seed.
"""

import re
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from random import Random
from typing import Literal

from msgspec import structs

from openswem.faults import BadInput
from openswem.market.events.operation import Corrections, PriceRevisionOrdered
from openswem.market.events.pso import UnitStatusChanged
from openswem.market.prices import to_cents
from openswem.market.state.system_state import Forecast
from swem.readers.emc.merging import read_demand
from swem.readers.folder.model import DailyFact, MarketFolder, Placed
from swem.readers.tables import ReadOptions
from swem.simulating.checking import CheckedMarket, load_market
from swem.simulating.offer_building import merge_pairs
from swem.simulating.scenarios.monte_carlo import with_demand_error
from swem.simulating.starters import shipped_files

Story = Literal["normal", "price-spike"]  # which version of the demo to run
DEFAULT_DAY, DEFAULT_SEED = date(2025, 7, 2), 1
MAX_DEMAND_MW = 100_000
MARGIN_MW = 850  # capacity above the peak, for reserve, regulation, losses and a spare margin
FORECAST_ERROR_MW = 200  # how much too high the wrong load forecast is in the price spike story
_DATE = re.compile(r"\b2025-07-\d\d")


def load_demo(
    story: Story = "normal",
    day: date | None = None,
    demand: Path | None = None,
    seed: int = DEFAULT_SEED,
    spelling: ReadOptions | None = None,
) -> CheckedMarket:
    """Read and check the demo market, starting on `day`.

    `demand` is an EMC price file. Its demand on `day` is used for every day of the demo. With
    `demand` or another `seed`, the folder's unit outages are replaced: the combined-cycle units
    that the first day's peak does not need are put on standby, as planned outages.
    """
    demand_mw = _real_demand(demand, day, spelling) if demand else None
    texts = shipped_files("demo") | (shipped_files(story) if story != "normal" else {})
    shift = (day or DEFAULT_DAY) - DEFAULT_DAY
    checked = load_market({name: _shift_dates(text, shift) for name, text in texts.items()})
    market = checked.market if seed == DEFAULT_SEED else _randomise(checked.market, seed)
    if demand_mw:
        real = {period: Forecast(demand_mw[period.number - 1], 0.0) for period in market.demand}
        market = replace(market, demand=real)
    if demand_mw or seed != DEFAULT_SEED:
        market = _update_load_correction(_add_standby_outages(market))
    checked.findings.warnings.clear()  # the price spike's rejected offer is part of the story
    return replace(checked, name="the demo", market=market)


def _shift_dates(text: str, shift: timedelta) -> str:
    return _DATE.sub(lambda found: str(date.fromisoformat(found[0]) + shift), text)


def _real_demand(path: Path, day: date | None, spelling: ReadOptions | None) -> list[float]:
    if day is None:
        raise BadInput("--demand needs --date, the day to take from the file")
    demand = read_demand(path, day, spelling)
    if faults := [
        f"{path}: {day} period {number}: a demand of {mw} MW is outside 1 to {MAX_DEMAND_MW:,}"
        for number, mw in enumerate(demand, 1)
        if not 1 <= mw <= MAX_DEMAND_MW
    ]:
        raise BadInput(faults)
    return [float(mw) for mw in demand]


def _combined_cycles(market: MarketFolder) -> list[str]:
    """Return the combined-cycle units, which the folder lists from cheapest to dearest."""
    return [n for n, e in market.facilities.items() if e.registration.generation_type == "CCGT"]


def _randomise(market: MarketFolder, seed: int) -> MarketFolder:
    """Scale each combined-cycle unit's offer prices at random, and add a random error to demand."""
    rng = Random(seed)
    factors = {name: rng.uniform(0.95, 1.05) for name in _combined_cycles(market)}
    offers = []
    for each in market.offers:
        offer = each.value
        if offer.product == "energy" and (factor := factors.get(offer.facility)):
            pairs = ((to_cents(float(pair.price) * factor), pair.mw) for pair in offer.pairs)
            offer = structs.replace(offer, pairs=merge_pairs(pairs))
        offers.append(Placed(offer, each.place))
    return with_demand_error(replace(market, offers=tuple(offers)), rng)


def _add_standby_outages(market: MarketFolder) -> MarketFolder:
    """Replace the units' outages with one for each combined-cycle unit that is not needed.

    The need is judged at the first day's peak.
    """
    capacity_mw = {
        n: float(e.capability.max_mw) for n, e in market.facilities.items() if e.capability
    }
    small = ("WTE", "COGEN", "IMPORT")
    needed_mw = MARGIN_MW + max(each.demand_mw for each in list(market.demand.values())[:48])
    needed_mw -= sum(
        capacity_mw[name]
        for name, each in market.facilities.items()
        if each.registration.generation_type in small
    )
    facts = [each for each in market.facts if not isinstance(each.value, UnitStatusChanged)]
    for name in _combined_cycles(market):
        if needed_mw <= 0:
            cold = UnitStatusChanged(
                facility=name, status="planned_outage", first=market.first, last=market.last
            )
            facts.append(Placed[DailyFact](cold, "the units on standby"))
        needed_mw -= capacity_mw[name]
    return replace(market, facts=tuple(facts))


def _update_load_correction(market: MarketFolder) -> MarketFolder:
    """Make each price revision's corrected demand follow the market's new demand."""
    events = []
    for each in market.events:
        if isinstance(order := each.event.body, PriceRevisionOrdered):
            true_mw = max(round(market.demand[order.period].demand_mw - FORECAST_ERROR_MW, 3), 0.0)
            order = structs.replace(order, corrections=Corrections(demand_mw=true_mw))
            each = replace(each, event=structs.replace(each.event, body=order))
        events.append(each)
    return replace(market, events=tuple(events))
