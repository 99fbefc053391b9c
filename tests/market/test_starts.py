"""Where a period starts. CHEAP and DEAR move 1 MW a minute, so 30 MW a period."""

from datetime import timedelta
from decimal import Decimal

from openswem.engine.case import RegulationRequirement
from openswem.market.clearing import clear_request, failure_event
from openswem.market.events.operation import MarketOpened, MarketResumed, MarketSuspended
from openswem.market.events.pso import DispatchInstructed, LoadForecastIssued, OutputMeasured
from openswem.market.events.registration import RegulationCapability
from openswem.market.events.standing import RequirementsSet
from openswem.market.outputs import Scheduled
from tests.market.tiny import DAY, Bench, at, capability, forecast, offer

SLOW = {"ramp_up_mw_per_min": 1, "ramp_down_mw_per_min": 1}


def slow_market(**market):
    bench = Bench(**market)
    bench.submit(offer("CHEAP", "energy", (20, 100), **SLOW))
    bench.submit(offer("DEAR", "energy", (50, 200), **SLOW))
    return bench


def dispatch(bench, period):
    [result] = [
        each.result
        for each in bench.of(Scheduled)
        if each.period == period and each.run.kind == "real_time"
    ]
    return result.energy_mw["CHEAP"], result.energy_mw["DEAR"]


def load_from(number, *load_mw):
    return LoadForecastIssued(trading_date=DAY, first_period=number, load_mw=load_mw)


def test_the_first_period_has_no_ramp_limit():
    bench = slow_market(load_mw=280)
    bench.run_to(at(1))
    assert dispatch(bench, at(1)) == (100, 180)


def test_an_old_measurement_has_ramp_room_for_the_time_since():
    bench = slow_market(load_mw=150)
    bench.tick(at(1).start - timedelta(minutes=45))
    bench.accept(OutputMeasured(mw={"CHEAP": 10.0}))
    bench.run_to(at(1))
    assert dispatch(bench, at(1)) == (10 + 45 + 30, 65)


def test_a_gap_gives_room_from_the_last_schedule():
    bench = slow_market(load_mw=[10])
    bench.accept(load_from(3, 110.0))
    bench.run_to(at(3))
    assert dispatch(bench, at(3)) == (10 + 60, 40)


def test_a_failed_run_is_a_gap_though_its_rerun_succeeds():
    def solve(request):
        fails = request.run.kind == "real_time" and request.period == at(2)
        return failure_event(request, "lost") if fails else clear_request(request)

    bench = slow_market(load_mw=[10, 10, 110], solve=solve)
    bench.run_to(at(3))
    assert dispatch(bench, at(3)) == (70, 40)


def test_an_instruction_overrides_the_schedule_as_the_next_start():
    bench = slow_market(load_mw=150)
    bench.run_to(at(1))
    bench.accept(DispatchInstructed(period=at(1), facility="CHEAP", energy_mw=50.0))
    bench.run_to(at(2))
    assert dispatch(bench, at(2)) == (80, 70)


def test_a_withdrawn_instruction_moves_no_start():
    bench = slow_market(load_mw=150)
    bench.run_to(at(1))
    bench.accept(
        DispatchInstructed(period=at(1), facility="CHEAP", energy_mw=50.0),
        DispatchInstructed(period=at(1), facility="CHEAP", withdrawn=True),
    )
    bench.run_to(at(2))
    assert dispatch(bench, at(2)) == (100, 50)


def test_after_a_suspension_each_unit_starts_from_its_own_latest_output():
    bench = slow_market(load_mw=[10, 10, 10, 10, 200])
    bench.run_to(at(1))
    bench.accept(
        MarketSuspended(first=at(2), reason="drill", energy_price=Decimal(70)),
        MarketResumed(first=at(5)),
        DispatchInstructed(period=at(3), facility="CHEAP", energy_mw=25.0),
    )
    bench.run_to(at(5))
    assert dispatch(bench, at(5)) == (25 + 60, 115)  # DEAR could reach 0 + 120


def test_a_unit_that_had_time_to_start_in_a_gap_can_regulate():
    bench = Bench(load_mw=[10])
    regulation = RegulationCapability(max_mw=Decimal(10), range_min_mw=30, range_max_mw=200)
    bench.accept(
        capability("DEAR", 200, regulation=regulation),
        RequirementsSet(effective_from=DAY, regulation=RegulationRequirement(requirement_mw=5)),
        DispatchInstructed(period=at(48, days=-1), facility="DEAR", energy_mw=0.0),
        load_from(3, 150.0),
    )
    bench.submit(offer("DEAR", "regulation", (6, 10)))
    bench.run_to(at(3))
    assert [each.result.regulation.shortfall_mw for each in bench.of(Scheduled)] == [5, 0]


def test_the_last_schedule_outlasts_days_of_closure():
    bench = Bench(load_mw=0)
    bench.submit(offer("CHEAP", "energy", (20, 100), ramp_up_mw_per_min=0))
    for days in range(1, 6):
        bench.tick(at(1, days).start + timedelta(hours=13))
    reopening = at(1, days=6)
    bench.accept(forecast(150, reopening.trading_date))
    bench.accept(MarketOpened(first_day=reopening.trading_date))
    bench.run_to(reopening)
    assert dispatch(bench, reopening) == (0, 150)
