"""Meter readings for the demo: its schedules, with a little noise."""

from collections import defaultdict
from datetime import date
from decimal import Decimal
from random import Random

from openswem.engine.result import Result
from openswem.market.events.settlement import MeterSeries, MetersRead
from swem.demo.fleet import (
    AGGREGATOR,
    COMPANIES,
    MARKET_SUPPORT,
    REFINER,
    RETAILERS,
    SOLAR_FARM,
    Plant,
)
from swem.demo.load import sunshine
from swem.demo.offers import DECLARED_SHARE

SOLAR_FARM_MW = 60


def meter_readings(
    fleet: list[Plant], day: date, results: list[Result], draw: Random
) -> MetersRead:
    """`results` are the day's real-time results, from period 1 on."""
    injection: dict[str, list[Decimal]] = defaultdict(list)
    withdrawal: dict[str, list[Decimal]] = defaultdict(list)
    site_mw = DECLARED_SHARE * sum(each.capacity_mw for each in fleet if each.owner == REFINER)
    for number, result in enumerate(results, 1):
        scheduled = result.energy_mw | result.import_mw
        output_mw = {
            plant.facility: scheduled[plant.facility] * draw.uniform(0.99, 1) for plant in fleet
        }
        output_mw[SOLAR_FARM] = SOLAR_FARM_MW * sunshine(number)
        taken_mw = dict.fromkeys(COMPANIES, 0.0)
        taken_mw[REFINER] = site_mw
        taken_mw[AGGREGATOR] = sum(result.reference_withdrawal_mw.values())
        rest_mw = max(sum(output_mw.values()) - result.losses_mw - sum(taken_mw.values()), 0.0)
        taken_mw |= {name: share * rest_mw for name, share in RETAILERS.items()}
        taken_mw[MARKET_SUPPORT] = rest_mw * (1 - sum(RETAILERS.values()))
        for readings, flows_mw in ((injection, output_mw), (withdrawal, taken_mw)):
            for subject, mw in flows_mw.items():
                readings[subject].append(Decimal(f"{mw / 2:.3f}"))
    return MetersRead(
        trading_date=day,
        series=(
            *(
                MeterSeries(quantity="injection", subject=name, mwh=tuple(mwh))
                for name, mwh in injection.items()
            ),
            *(
                MeterSeries(quantity="withdrawal", subject=name, mwh=tuple(mwh))
                for name, mwh in withdrawal.items()
            ),
            MeterSeries(
                quantity="associated_load", subject=REFINER, mwh=tuple(withdrawal[REFINER])
            ),
        ),
    )
