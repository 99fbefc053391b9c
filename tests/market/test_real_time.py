from datetime import timedelta
from decimal import Decimal

import pytest
from msgspec.structs import replace

from openswem.engine.case import ReserveClass, SecurityConstraint
from openswem.market import compose
from openswem.market.events.operation import MarketOpened, MarketResumed, MarketSuspended
from openswem.market.events.pso import (
    DispatchInstructed,
    ExportScheduled,
    LineStatusChanged,
    LoadForecastIssued,
    OutputMeasured,
    RiskGroupSet,
    SecurityConstraintSet,
    UnitStatusChanged,
)
from openswem.market.events.registration import FacilityRegistered
from openswem.market.events.standing import (
    IntertieLimitsSet,
    ParticipationFactorsSet,
    PriceCapThresholdSet,
    RequirementsSet,
)
from openswem.market.outputs import Advisory, PriceCapAssessed, PricesSet, Scheduled
from openswem.market.parameters import MarketParameters
from tests.market.tiny import DAY, NO_FORECASTS, SINCE, Bench, at, capability, forecast, offer


def results(bench):
    return [each.result for each in bench.of(Scheduled)]


def output_of(bench, facility):
    return [result.energy_mw[facility] for result in results(bench)]


def test_the_run_starts_five_minutes_ahead_and_prices_follow_the_load():
    bench = Bench(load_mw=[80, 150])
    bench.tick(at(1).start - timedelta(minutes=6))
    assert not bench.of(PricesSet)
    bench.run_to(at(2))
    assert [(each.demand_mw, each.prices.usep) for each in bench.of(PricesSet)] == [
        (80, 20),
        (150, 50),
    ]


def test_a_clock_that_jumps_runs_every_period_once_and_in_order():
    bench = Bench()
    bench.tick(at(6).start)
    bench.tick(at(2).start)
    assert [each.period.number for each in bench.of(PricesSet)] == [1, 2, 3, 4, 5, 6]


def test_solar_output_comes_off_the_load():
    bench = Bench()
    bench.accept(LoadForecastIssued(trading_date=DAY, load_mw=(150.0,), solar_mw=(60.0,)))
    bench.run_to(at(1))
    assert (bench.prices(at(1)).demand_mw, output_of(bench, "CHEAP")) == (90, [90])


def test_participation_factors_can_differ_by_period():
    bench = Bench()
    factors = {"PORT": 0.2, "CITY": 0.8}
    bench.accept(ParticipationFactorsSet(effective_from=DAY, factors=factors, periods=(2,)))
    bench.run_to(at(2))
    assert [each.case.load_mw for each in bench.of(Scheduled)] == [
        {"CITY": 150},
        {"CITY": 120, "PORT": 30},
    ]


def test_each_period_ramps_from_the_last_or_from_a_measurement():
    bench = Bench()
    bench.submit(offer("CHEAP", "energy", (20, 100), ramp_up_mw_per_min=1))
    bench.accept(DispatchInstructed(period=at(48, days=-1), facility="CHEAP", energy_mw=0.0))
    bench.run_to(at(2))  # from 0, at 30 MW a period
    bench.tick(at(3).start - timedelta(minutes=10))
    bench.accept(OutputMeasured(mw={"CHEAP": 20.0}))
    bench.run_to(at(4))  # 20 measured + 10 toward the schedule + 30; then from the schedule again
    assert output_of(bench, "CHEAP") == [30, 60, 60, 90]


def test_outages_apply_to_their_periods_and_the_latest_notice_wins():
    bench = Bench()
    bench.accept(
        UnitStatusChanged(facility="CHEAP", status="forced_outage", first=at(2)),
        UnitStatusChanged(facility="CHEAP", status="in_service", first=at(3)),
        LineStatusChanged(line="LINK", in_service=True, rating_mw=70.0, first=at(4), last=at(4)),
        LineStatusChanged(line="LINK", in_service=False, first=at(5), last=at(5)),
    )
    bench.run_to(at(6))
    assert output_of(bench, "CHEAP") == [100, 0, 100, 70, 0, 100]


def test_a_security_constraint_applies_until_lifted():
    bench = Bench()
    floor = SecurityConstraint(id="voltage", generators={"DEAR": 1}, at_least_mw=90)
    bench.accept(
        SecurityConstraintSet(constraint=floor, first=at(1)),
        SecurityConstraintSet(constraint=floor, first=at(2), active=False),
    )
    bench.run_to(at(2))
    assert output_of(bench, "DEAR") == [90, 50]


@pytest.mark.parametrize(("switched_on", "risk_mw"), [(False, 100), (True, 150)])
def test_a_risk_group_counts_only_when_the_option_is_on(switched_on, risk_mw):
    bench = Bench(parameters=MarketParameters(timetable=NO_FORECASTS, multi_unit_risk=switched_on))
    bench.accept(
        RequirementsSet(effective_from=SINCE, reserve_classes={"contingency": ReserveClass()}),
        RiskGroupSet(group="gas", risk_type=3, members=("CHEAP", "DEAR"), first=at(1)),
    )
    bench.submit(offer("MILL", "reserve", (1, 200), reserve_class="contingency"))
    bench.run_to(at(1))
    assert results(bench)[0].reserve["contingency"].requirement_mw == risk_mw


def test_imports_stop_at_their_limit_and_exports_add_to_the_load():
    bench = Bench()
    tie = FacilityRegistered(
        effective_from=SINCE, facility="TIE", participant="FERN", kind="import", node="CITY"
    )
    bench.accept(
        tie,
        capability("TIE", 100),
        IntertieLimitsSet(effective_from=SINCE, import_limit_mw=30.0),
        ExportScheduled(facility="TIE", mw=10.0, first=at(2)),
    )
    bench.submit(offer("TIE", "energy", (5, 100), trading_date=DAY, periods=(1,)), sender="FERN")
    bench.run_to(at(2))
    assert output_of(bench, "DEAR") == [150 - 100 - 30, 150 - 100 + 10]


def test_a_deregistered_facility_leaves_the_case():
    bench = Bench()
    registered = bench.state.standing.facility("CHEAP", DAY)
    bench.accept(replace(registered, effective_from=DAY, registered=False))
    bench.run_to(at(1))
    assert results(bench)[0].energy_mw == {"DEAR": 150}


def test_the_price_cap_starts_holds_for_its_minimum_and_lifts():
    parameters = MarketParameters(
        timetable=NO_FORECASTS, price_cap_window_periods=2, price_cap_minimum_periods=4
    )
    bench = Bench(load_mw=[80, 150, 150, 80, 80, 80, 80], parameters=parameters)
    bench.accept(PriceCapThresholdSet(effective_from=SINCE, price=Decimal(30)))
    bench.run_to(at(7))
    assessed = bench.of(PriceCapAssessed)
    assert [each.moving_average for each in assessed] == [20, 35, 50, 35, 20, 20, 20]
    assert [each.period.number for each in assessed if each.tpc_active] == [3, 4, 5, 6]
    capped = bench.prices(at(3))
    assert (capped.prices.usep, capped.prices.rusep, capped.tpc_active) == (30, 50, True)
    assert [(each.kind, each.first.number) for each in bench.of(Advisory)] == [
        ("price_cap_starts", 3),
        ("price_cap_ends", 7),
    ]


def test_a_suspended_market_settles_at_administered_prices():
    bench = Bench()
    bench.run_to(at(1))
    order = MarketSuspended(first=at(2), reason="emergency", energy_price=Decimal(77))
    assert bench.send(replace(order, first=at(1)))[0].reasons[0].clause == "1.2.3"
    bench.accept(order)
    bench.tick(at(1).start + timedelta(minutes=1))
    assert bench.send(MarketResumed(first=at(3)))[0].reasons[0].clause == "1.2.4.5"
    bench.accept(MarketResumed(first=at(4)))
    bench.run_to(at(4))
    assert [(each.basis, each.prices.mep["CHEAP"]) for each in bench.of(PricesSet)] == [
        ("real_time", 50),
        ("administered", 77),
        ("administered", 77),
        ("real_time", 50),
    ]
    assert [each.period.number for each in bench.of(Scheduled)] == [1, 4]
    assert [each.moving_average for each in bench.of(PriceCapAssessed)] == [50, None, None, 50]


def test_periods_that_pass_while_the_market_is_closed_are_never_traded():
    bench = Bench()
    bench.tick(at(10, days=3).start)
    assert len(bench.of(PricesSet)) == 48
    bench.accept(forecast(80, at(1, days=3).trading_date), MarketOpened(first_day=DAY))
    assert [each.period for each in bench.of(PricesSet)[48:]] == [at(10, days=3)]


def test_a_mistyped_year_does_not_trade_the_years_between():
    bench = Bench()
    bench.accept(MarketOpened(first_day=DAY))
    [receipt] = bench.send(compose.tick(at(1, days=3650).start))
    assert "smaller steps" in receipt.reasons[0].text
    assert bench.state.now < at(1).start


def test_a_schedule_reports_the_availability_that_its_case_was_built_with():
    bench = Bench()
    bench.send(compose.tick(at(1).start - timedelta(minutes=5)))
    bench.accept(UnitStatusChanged(facility="CHEAP", status="forced_outage", first=at(1)))
    bench.run_to(at(2))
    first, second = bench.of(Scheduled)
    assert (first.result.energy_mw["CHEAP"], first.available_mw) == (100, {})
    assert (second.result.energy_mw["CHEAP"], second.available_mw) == (0, {"CHEAP": None})
