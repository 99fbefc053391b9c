"""All that the demo market is told before it opens."""

from collections.abc import Iterator
from datetime import date, timedelta
from decimal import Decimal

from openswem.market import compose
from openswem.market.business_days import public_holidays
from openswem.market.events import Event, Fact
from openswem.market.events.offers import Offer
from openswem.market.events.operation import MarketOpened
from openswem.market.events.pso import OutputMeasured, UnitStatusChanged
from openswem.market.events.settlement import (
    BilateralContractSet,
    MonthlyUpliftPlanned,
    VestingContractSet,
)
from openswem.market.events.standing import HolidaysDeclared, ParametersSet
from openswem.market.parameters import MarketParameters, SettlementParameters
from openswem.market.periods import PERIODS_PER_DAY, Period
from swem.demo import fleet, registration
from swem.demo.offers import load_offers
from swem.demo.world import World

SETTLEMENT = SettlementParameters(
    market_operator_fee_per_mwh=Decimal("0.35"), system_operator_fee_per_mwh=Decimal("0.20")
)


def opening_events(world: World) -> Iterator[Event]:
    eve = world.days[0] - timedelta(days=1)
    facts: list[Fact] = [
        *_rules(world, eve),
        *registration.standing_data(world.fleet, eve),
        *_contracts(world.days),
        *world.forecasts,
        *(
            UnitStatusChanged(facility=name, status="not_synchronised", first=Period(eve, 1))
            for name in sorted(world.cold)
        ),
        first_measurement(world),
    ]
    for number, fact in enumerate(facts):
        yield compose.event(fact, id=f"demo-opening-{number}")
    for owner, offers in _standing_offers(world).items():
        yield from compose.submissions(owner, offers, id="demo-standing")
    opened = MarketOpened(first_day=world.days[0], last_day=world.days[-1])
    yield compose.event(opened, id="demo-opened")


def first_measurement(world: World) -> OutputMeasured:
    """The base plant shares the first period's load in proportion to its size."""
    base = [plant for plant in world.running if plant.technology not in ("ST", "OCGT")]
    share = min(world.demand_mw[0] / sum(plant.capacity_mw for plant in base), 1.0)
    return OutputMeasured(mw={each.facility: round(each.capacity_mw * share, 1) for each in base})


def _rules(world: World, eve: date) -> Iterator[Fact]:
    parameters = MarketParameters(
        timetable=world.scenario.timetable,
        settlement=SETTLEMENT,
        price_cap_window_periods=world.scenario.price_cap_periods,
        price_cap_minimum_periods=world.scenario.price_cap_periods,
    )
    yield ParametersSet(effective_from=eve, parameters=parameters)
    for year in sorted({eve.year, (eve + timedelta(days=60)).year}):
        yield HolidaysDeclared(year=year, holidays=public_holidays(year))


def _contracts(days: list[date]) -> Iterator[Fact]:
    for month in sorted({day.replace(day=1) for day in days}):
        yield MonthlyUpliftPlanned(
            month=month, forecast_withdrawal_mwh=Decimal(4_800_000), other_payments=Decimal(960_000)
        )
    for day in days:
        for holder in fleet.GENERATORS[:2]:
            yield VestingContractSet(
                contract=f"VESTING-{holder}",
                holder=holder,
                counterparty=fleet.MARKET_SUPPORT,
                trading_date=day,
                price=registration.VESTING_PRICE,
                mwh=(Decimal(150),) * PERIODS_PER_DAY,
            )
        yield BilateralContractSet(
            contract="MANGOSTEEN-KOPI",
            seller="MANGOSTEEN",
            buyer="KOPI",
            trading_date=day,
            mwh=(Decimal(200),) * PERIODS_PER_DAY,
        )


def _standing_offers(world: World) -> dict[str, list[Offer]]:
    by_owner = {
        fleet.AGGREGATOR: [offer for load in fleet.FLEXIBLE_LOADS for offer in load_offers(load)]
    }
    for plant in world.fleet:
        by_owner.setdefault(plant.owner, []).extend(world.offers[plant.facility])
    return by_owner
