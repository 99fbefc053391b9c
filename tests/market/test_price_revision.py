from datetime import date, timedelta
from decimal import Decimal

import pytest

from openswem.engine.case import Block, DcLine, SecurityConstraint
from openswem.market import compose
from openswem.market.clearing import clear_request, failure_event
from openswem.market.events.operation import (
    Corrections,
    MarketOpened,
    PriceRevisionOrdered,
    PricesConfirmed,
    PricesQuestioned,
)
from openswem.market.events.pso import LineFlowsReported, SecurityConstraintSet, ShortfallForecast
from openswem.market.events.standing import HolidaysDeclared, NetworkDefined, PriceCapThresholdSet
from openswem.market.outputs import Advisory, PriceCapAssessed, PricesSet, PriceStatusSet, RunEnded
from openswem.market.periods import BusinessCalendar, moment_of
from tests.market.tiny import DAY, SINCE, Bench, at, forecast


def history(bench, period):
    return [(each.basis, each.prices.usep) for each in bench.of(PricesSet) if each.period == period]


def statuses(bench, period):
    return [each.status for each in bench.of(PriceStatusSet) if each.period == period]


def revise(period, **corrections):
    return PriceRevisionOrdered(
        period=period,
        reason="test",
        corrections=Corrections(**corrections) if corrections else None,
    )


def broken_engine(request):
    return failure_event(request, "no licence")


def test_prices_are_final_at_noon_on_the_next_day():
    bench = Bench()
    bench.tick(at(24, days=1).start + timedelta(minutes=29))
    assert statuses(bench, at(1)) == []
    bench.tick(at(25, days=1).start)
    assert statuses(bench, at(1)) == statuses(bench, at(48)) == ["final"]
    assert bench.send(revise(at(1)))[0].reasons[0].clause == "9.3.2B"


def test_provisional_prices_are_deemed_final_two_business_days_before_the_statement():
    bench = Bench()
    bench.accept(HolidaysDeclared(year=2025, holidays=(date(2025, 3, 5),)))
    bench.run_to(at(2))
    bench.accept(*(PricesQuestioned(period=at(number), reason="odd") for number in (1, 2)))
    bench.accept(PricesConfirmed(period=at(2)))
    assert statuses(bench, at(2)) == ["provisional", "final"]
    # Four business days after Monday 3 March, Wednesday being a holiday: 4, 6, 7 and 10 March.
    bench.tick(moment_of(date(2025, 3, 10), 16))
    assert statuses(bench, at(1)) == ["provisional"]
    bench.tick(moment_of(date(2025, 3, 10), 17))
    assert statuses(bench, at(1)) == ["provisional", "final"]


def test_business_days_skip_national_day():
    assert BusinessCalendar().after(date(2023, 8, 8), 3) == date(2023, 8, 14)


@pytest.mark.parametrize(
    ("corrections", "usep"),
    [
        ({"demand_mw": 150.0}, 50),
        ({"facilities_out": ("CHEAP",)}, 50),
        ({"lines_out": ("LINK",)}, 50),
        ({"line_ratings_mw": {"LINK": 70.0}}, 50),
        ({}, 20),
    ],
)
def test_corrected_inputs(corrections, usep):
    bench = Bench(load_mw=80)
    bench.run_to(at(2))
    bench.accept(revise(at(1), **corrections))
    assert history(bench, at(1)) == [("real_time", 20), ("corrected_inputs", usep)]
    assert bench.prices(at(1)).version == 2
    assert [each.kind for each in bench.of(Advisory)] == ["price_revision"]


def test_a_dc_lines_rating_can_be_corrected():
    bench = Bench(load_mw=80)
    link = DcLine(id="DC", from_node="PORT", to_node="CITY", blocks=(Block(price=0, mw=100),))
    bench.accept(NetworkDefined(effective_from=DAY, nodes=("PORT", "CITY"), dc_lines=(link,)))
    bench.run_to(at(2))
    bench.accept(revise(at(1), line_ratings_mw={"DC": 70.0}))
    assert history(bench, at(1)) == [("real_time", 20), ("corrected_inputs", 50)]


def test_a_rerun_uses_the_inputs_of_its_time_and_not_later_ones():
    bench = Bench(load_mw=80)
    bench.run_to(at(1))
    bench.accept(forecast(150), revise(at(1)))
    assert history(bench, at(1))[-1] == ("corrected_inputs", 20)


def overloaded():
    """The PSO needs 80 MW from CHEAP to cross a line rated at 60."""
    bench = Bench(rating_mw=60.0)
    need = SecurityConstraint(id="need", lines={"LINK": 1}, at_least_mw=80)
    bench.accept(SecurityConstraintSet(constraint=need, first=at(1)))
    bench.run_to(at(1))
    assert statuses(bench, at(1)) == ["provisional"]
    return bench


@pytest.mark.parametrize(
    ("flows", "bases", "cheap_price"),
    [
        ({"LINK": 90.0}, ["actual_line_flows"], 20),  # still congested at 90 MW
        ({"LINK": 70.0}, ["actual_line_flows", "relaxed_lines"], 50),  # 10.2.5B
        ({}, ["relaxed_lines"], 50),
    ],
)
def test_a_line_violation_without_load_shedding_is_rerun(flows, bases, cheap_price):
    bench = overloaded()
    bench.accept(LineFlowsReported(period=at(1), load_shed=False, max_flow_mw=flows))
    assert [each.run.basis for each in bench.of(RunEnded)[1:]] == bases
    assert history(bench, at(1))[1:] == [(bases[-1], 50)]
    assert bench.prices(at(1)).prices.mep["CHEAP"] == cheap_price


def test_a_line_violation_with_load_shedding_is_not_revised():
    bench = overloaded()
    bench.accept(LineFlowsReported(period=at(1), load_shed=True))
    assert len(history(bench, at(1))) == 1


def test_after_load_shedding_the_rerun_restores_the_load():
    bench = Bench(load_mw=320)
    bench.accept(ShortfallForecast(period=at(1), shed_mw={"CITY": 40}))
    bench.run_to(at(1))
    assert statuses(bench, at(1)) == ["provisional"]
    assert bench.send(revise(at(1), demand_mw=90.0))[0].reasons[0].clause == "10.2.8"
    bench.accept(revise(at(1)))
    assert history(bench, at(1)) == [("real_time", 50), ("load_shedding", 4500)]


def test_a_failed_run_is_rerun_and_left_out_of_the_moving_average():
    bench = Bench(
        solve=lambda request: (broken_engine if request.urgent else clear_request)(request)
    )
    bench.run_to(at(1))
    assert history(bench, at(1)) == [("corrected_inputs", 50)]
    assert bench.of(PriceCapAssessed)[0].moving_average is None


def test_a_run_that_nobody_answers_does_not_hold_up_the_next():
    bench = Bench()
    bench.send(compose.tick(at(1).start - timedelta(minutes=5)))
    [forgotten] = bench.state.pending.values()
    bench.tick(at(2).start - timedelta(minutes=5))
    bench.accept(clear_request(forgotten))
    assert history(bench, at(1)) == [("corrected_inputs", 50)]
    assert history(bench, at(2)) == [("real_time", 50)]


def three_days():
    """Period 1 costs $20 and $50 on the first two days; every other period has no forecast."""
    bench = Bench(load_mw=[80], days=3)
    bench.accept(forecast([150], at(1, days=1).trading_date))
    bench.run_to(at(48, days=1))
    return bench


def test_with_no_rerun_the_price_is_the_average_of_that_time_of_day():
    bench = three_days()
    bench.solve = broken_engine
    bench.run_to(at(1, days=2))
    assert history(bench, at(1, days=2)) == [("average", 35)]
    assert bench.prices(at(1, days=2)).prices.mep == {"CHEAP": 35, "DEAR": 35}


def test_the_average_gives_way_to_the_ceiling_when_load_was_shed():
    bench = three_days()
    period = at(1, days=2)
    bench.run_to(period)
    bench.accept(
        LineFlowsReported(period=period, load_shed=True),
        PriceRevisionOrdered(period=period, reason="data lost", rerun_possible=False),
    )
    assert history(bench, period)[-1] == ("average", 4500)


def test_the_average_obeys_the_temporary_cap():
    bench = Bench(load_mw=[150], days=2)
    bench.accept(PriceCapThresholdSet(effective_from=SINCE, price=Decimal(30)))
    bench.run_to(at(48))
    bench.solve = broken_engine
    bench.run_to(at(1, days=1))
    averaged = bench.prices(at(1, days=1))
    assert (averaged.basis, averaged.prices.usep, averaged.prices.rusep) == ("average", 30, 50)


def test_the_average_reaches_back_exactly_30_days():
    bench = Bench(load_mw=[150])  # $50 on the day that is just too old
    bench.accept(MarketOpened(first_day=DAY))
    bench.accept(*(forecast([80], DAY + timedelta(days=days)) for days in range(1, 31)))
    for days in range(32):
        bench.tick(at(1, days=days).start)
    assert history(bench, at(1, days=31)) == [("average", 20)]


def test_a_period_with_no_forecast_and_no_history_waits_for_the_operator():
    bench = Bench(load_mw=[80])
    bench.run_to(at(2))
    assert history(bench, at(2)) == [] and statuses(bench, at(2)) == ["provisional"]
    assert not bench.send(PricesConfirmed(period=at(2)))[0].accepted
    assert not bench.send(revise(at(2)))[0].accepted
    bench.accept(revise(at(2), demand_mw=150.0))
    assert history(bench, at(2)) == [("corrected_inputs", 50)]
