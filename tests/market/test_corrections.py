"""Orders and reports that come twice, late, out of order or not at all."""

from datetime import timedelta
from decimal import Decimal
from itertools import permutations

import pytest
from msgspec.structs import replace

from openswem.market import compose
from openswem.market.clearing import clear_request
from openswem.market.events.operation import PriceRevisionOrdered, PricesConfirmed
from openswem.market.events.pso import LineFlowsReported, ShortfallForecast, UnitStatusChanged
from openswem.market.events.standing import ParticipationFactorsSet
from openswem.market.outputs import LineFlowsRequested, PriceCapAssessed, Scheduled
from tests.market.test_price_revision import (
    broken_engine,
    history,
    overloaded,
    revise,
    statuses,
    three_days,
)
from tests.market.tiny import SINCE, Bench, at, offer, opening

WITHDRAWAL = PriceRevisionOrdered(period=at(1), reason="mistaken", withdrawn=True)


def flows(load_shed=False, period=None, **max_flow_mw):
    return LineFlowsReported(period=period or at(1), load_shed=load_shed, max_flow_mw=max_flow_mw)


def traded(**market):
    bench = Bench(**market)
    bench.run_to(at(1))
    return bench


def test_an_order_replaces_the_last_and_its_demand_too():
    bench = traded(load_mw=80)
    bench.accept(revise(at(1), demand_mw=150.0))
    bench.accept(revise(at(1), facilities_out=("DEAR",)))
    assert (bench.prices(at(1)).prices.usep, bench.prices(at(1)).demand_mw) == (20, 80)


def test_only_the_latest_orders_rerun_counts_whichever_is_answered_first():
    bench = traded(load_mw=80)
    bench.send(revise(at(1), demand_mw=400.0), revise(at(1), demand_mw=150.0))
    bench.accept(*map(clear_request, reversed(list(bench.state.pending.values()))))
    assert history(bench, at(1)) == [("real_time", 20), ("corrected_inputs", 50)]
    assert len(bench.of(Scheduled)) == 2


def test_a_withdrawal_restores_the_real_time_prices_even_after_load_shedding():
    bench = Bench(load_mw=320)
    bench.accept(ShortfallForecast(period=at(1), shed_mw={"CITY": 40}))
    bench.run_to(at(1))
    assert not bench.send(WITHDRAWAL)[0].accepted
    bench.accept(revise(at(1)))
    bench.accept(WITHDRAWAL)
    assert history(bench, at(1)) == [("real_time", 50), ("load_shedding", 4500), ("real_time", 50)]


def test_a_withdrawal_overtakes_a_rerun():
    bench = traded(load_mw=80)
    bench.accept(revise(at(1), demand_mw=150.0), WITHDRAWAL)
    assert history(bench, at(1)) == [("real_time", 20)] * 2


def test_a_confirmation_waits_for_the_rerun():
    bench = traded(load_mw=80)
    bench.send(revise(at(1), demand_mw=150.0), PricesConfirmed(period=at(1)))
    assert statuses(bench, at(1)) == ["provisional"]
    assert not bench.send(revise(at(1)))[0].accepted
    bench.drain()
    assert (history(bench, at(1))[-1][1], statuses(bench, at(1))[-1]) == (50, "final")


def test_a_jump_of_the_clock_neither_times_out_a_rerun_nor_makes_its_prices_final():
    bench = Bench(load_mw=80)
    bench.tick(at(48).start)
    bench.send(revise(at(1), demand_mw=150.0), compose.tick(at(1, days=20).start))
    assert statuses(bench, at(1)) == ["provisional"]
    bench.drain()
    bench.tick(at(2, days=20).start)
    assert (history(bench, at(1))[-1][1], statuses(bench, at(1))[-1]) == (50, "final")


def test_a_real_time_run_gets_its_time_back_only_once():
    bench = Bench()
    bench.send(compose.tick(at(1).start), compose.tick(at(5).start))
    assert not bench.of(PriceCapAssessed)
    bench.send(compose.tick(at(9).start))
    assert [each.period for each in bench.of(PriceCapAssessed)] == [at(1)]


def test_a_line_violation_brings_a_request_to_the_pso():
    assert overloaded().of(LineFlowsRequested) == [
        LineFlowsRequested(period=at(1), lines=("LINK",))
    ]


@pytest.mark.parametrize(
    "sent", list(permutations([flows(LINK=90.0), revise(at(1), demand_mw=160.0)]))
)
def test_flows_and_a_correction_both_hold_in_either_order(sent):
    bench = overloaded()
    for each in sent:
        bench.accept(each)
    assert bench.of(Scheduled)[-1].result.energy_mw == {"CHEAP": 90, "DEAR": 70}


def test_flows_apply_to_a_violation_that_only_the_correction_shows():
    bench = overloaded()
    bench.accept(revise(at(1), line_ratings_mw={"LINK": 50.0}), flows(LINK=85.0))
    assert bench.of(Scheduled)[-1].result.energy_mw["CHEAP"] == 85
    bench.accept(WITHDRAWAL)
    assert history(bench, at(1))[-1][0] == "actual_line_flows"


def test_a_report_can_be_repeated_and_taken_back():
    bench = overloaded()
    for report in (flows(LINK=90.0), flows(LINK=90.0), flows(load_shed=True)):
        bench.accept(report)
    assert [basis for basis, _ in history(bench, at(1))] == [
        "real_time",
        "actual_line_flows",
        "real_time",
    ]


def test_load_shedding_reported_after_the_average_was_used_still_counts():
    bench, period = three_days(), at(1, days=2)
    bench.solve = broken_engine
    bench.run_to(period)
    bench.accept(flows(load_shed=True, period=period))
    bench.accept(flows(load_shed=False, period=period))
    assert history(bench, period) == [("average", 35), ("average", 4500), ("average", 35)]


def test_a_failed_period_is_rebuilt_from_what_was_put_right():
    events = [each for each in opening() if not isinstance(each.body, ParticipationFactorsSet)]
    bench = traded(events=events)
    assert "no participation factors" in bench.send(revise(at(1)))[0].reasons[0].text
    bench.accept(
        ParticipationFactorsSet(effective_from=SINCE, factors={"CITY": 1.0}), revise(at(1))
    )
    assert history(bench, at(1)) == [("corrected_inputs", 50)]


def test_a_period_can_be_rebuilt_with_an_outage_reported_late_but_no_late_offer():
    bench = traded(load_mw=80)
    bench.tick(at(1).start + timedelta(minutes=10))
    bench.submit(offer("DEAR", "energy", (Decimal(4000), 200)))
    bench.accept(UnitStatusChanged(facility="CHEAP", status="forced_outage", first=at(1)))
    bench.accept(revise(at(1)))
    bench.accept(revise(at(1), from_records=True))
    assert [usep for _, usep in history(bench, at(1))] == [20, 20, 50]


def test_a_schedule_found_at_the_time_limit_is_dispatched_at_provisional_prices():
    def out_of_time(request):
        event = clear_request(request)
        result = replace(event.body.result, status="time_limit")
        return replace(event, body=replace(event.body, result=result))

    bench = traded(solve=out_of_time)
    assert history(bench, at(1)) == [("real_time", 50)]
    assert statuses(bench, at(1)) == ["provisional"]
