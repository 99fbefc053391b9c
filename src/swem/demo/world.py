"""One demo's cast and weather, all drawn from its seed."""

from datetime import date
from random import Random

from openswem.market.events.pso import LoadForecastIssued
from openswem.market.periods import Period
from swem.demo.fleet import build_fleet, on_standby
from swem.demo.load import synthetic_day
from swem.demo.offers import plant_offers
from swem.demo.scenarios import Scenario


class World:
    def __init__(
        self, scenario: Scenario, day: date, seed: int, demand_mw: list[float] | None = None
    ) -> None:
        """A given day of `demand_mw` is already net of solar, and serves for every day."""
        self.scenario, self.seed = scenario, seed
        self.periods = [Period(day, 1) + offset for offset in range(scenario.periods)]
        self.days = sorted({period.trading_date for period in self.periods})
        self.forecasts = [self._forecast(each, demand_mw) for each in self.days]
        first = self.forecasts[0]
        self.demand_mw = demand_mw or [
            load - solar for load, solar in zip(first.load_mw, first.solar_mw, strict=True)
        ]
        self.fleet = build_fleet(seed)
        self.cold = on_standby(self.fleet, max(self.demand_mw))
        self.running = [plant for plant in self.fleet if plant.facility not in self.cold]
        self.offers = {
            plant.facility: list(plant_offers(plant, seed, plant.facility in self.cold))
            for plant in self.fleet
        }

    def _forecast(self, day: date, demand_mw: list[float] | None) -> LoadForecastIssued:
        if demand_mw is not None:
            return LoadForecastIssued(trading_date=day, load_mw=tuple(demand_mw))
        load_mw, solar_mw = synthetic_day(Random(f"{self.seed}/{day}"))
        return LoadForecastIssued(trading_date=day, load_mw=load_mw, solar_mw=solar_mw)
