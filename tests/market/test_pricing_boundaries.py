"""The exact limits of the rules on revising prices, and on suspending and resuming the market."""

from datetime import timedelta
from decimal import Decimal

from openswem.market.clearing import clear_request, failure_event
from openswem.market.events.operation import MarketResumed, MarketSuspended, PriceRevisionOrdered
from openswem.market.events.pso import LineFlowsReported, LoadForecastIssued, ShortfallForecast
from openswem.market.outputs import PriceStatusSet
from openswem.market.pricing.revision import build_rerun
from tests.market.tiny import DAY, Bench, at


def suspend(first, price=77):
    return MarketSuspended(first=first, reason="fire", energy_price=Decimal(price))


def test_only_an_order_restores_shed_load_to_a_period_that_had_a_schedule():
    """10.2.8: 40 MW of 320 was shed. A re-run for line flows alone keeps the 280 MW."""
    bench = Bench(load_mw=320)
    bench.accept(ShortfallForecast(period=at(1), shed_mw={"CITY": 40}))
    bench.run_to(at(1))
    traded, order = bench.state.periods[at(1).index], PriceRevisionOrdered(period=at(1), reason="x")
    loads = [build_rerun(bench.state, traded, each).case.load_mw for each in (None, order)]
    assert loads == [{"CITY": 280}, {"CITY": 320}]


def test_an_order_for_a_failed_run_can_be_withdrawn_as_its_case_can_be_cleared_again():
    def failing_in_real_time(request):
        return failure_event(request, "no licence") if request.urgent else clear_request(request)

    bench = Bench(solve=failing_in_real_time)
    bench.run_to(at(1))
    bench.accept(PriceRevisionOrdered(period=at(1), reason="x"))
    bench.accept(PriceRevisionOrdered(period=at(1), reason="x", withdrawn=True))
    assert bench.prices(at(1)).prices.usep == 50


def test_exactly_an_hours_notice_is_enough_to_resume():
    """1.2.4.5."""
    bench = Bench()
    bench.accept(suspend(at(1)))
    bench.tick(at(2).start)
    assert bench.send(MarketResumed(first=at(4)))[0].accepted
    bench.tick(at(3).start + timedelta(seconds=1))
    assert bench.send(MarketResumed(first=at(5)))[0].reasons[0].clause == "1.2.4.5"


def test_a_rerun_keeps_the_periods_solar_forecast():
    bench = Bench()
    bench.accept(LoadForecastIssued(trading_date=DAY, load_mw=(150.0,), solar_mw=(30.0,)))
    bench.run_to(at(1))
    bench.accept(PriceRevisionOrdered(period=at(1), reason="x"))
    revised = bench.prices(at(1))
    assert (revised.version, revised.solar_mw) == (2, 30)


def test_prices_are_not_final_until_noon_on_the_next_day():
    """9.3.2A."""
    bench = Bench()
    bench.tick(at(1, days=1).start)
    bench.tick(at(24, days=1).start)
    assert not bench.of(PriceStatusSet)
    bench.tick(at(25, days=1).start)
    assert [each.status for each in bench.of(PriceStatusSet)] == ["final"] * 48


def test_a_rerun_that_violates_no_line_limit_ignores_the_psos_flows():
    bench = Bench()
    bench.run_to(at(1))
    bench.accept(LineFlowsReported(period=at(1), load_shed=False, max_flow_mw={}))
    bench.accept(PriceRevisionOrdered(period=at(1), reason="x"))
    assert bench.prices(at(1)).basis == "corrected_inputs"
