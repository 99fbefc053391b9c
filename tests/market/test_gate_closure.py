from datetime import timedelta

import pytest

from openswem.market.events.pso import ShortfallForecast, SystemStatusDeclared, UnitStatusChanged
from openswem.market.outputs import GateClosureReported
from tests.market.tiny import DAY, Bench, at, offer


def dear(*pairs, period=1):
    return offer("DEAR", "energy", *pairs, trading_date=DAY, periods=(period,))


def bench_before(minutes):
    bench = Bench()
    bench.submit(dear((50, 100)))
    bench.tick(at(1).start - timedelta(minutes=minutes))
    return bench


def excuses(bench, one):
    assert bench.submit(one).accepted
    return [reason.clause for reason in bench.of(GateClosureReported)[-1].exceptions]


@pytest.mark.parametrize(("minutes", "reported"), [(66, []), (65, [65]), (10, [10])])
def test_the_gate_closes_65_minutes_ahead(minutes, reported):
    bench = bench_before(minutes)
    assert bench.submit(dear((60, 100))).accepted
    assert [each.minutes_before for each in bench.of(GateClosureReported)] == reported


def test_a_late_offer_still_sets_the_price():
    bench = bench_before(10)
    bench.submit(dear((60, 100)))
    bench.run_to(at(1))
    assert bench.prices(at(1)).prices.usep == 60


def test_a_revised_standing_offer_is_reported_for_each_period_inside_the_gate():
    bench = bench_before(10)  # periods 1 and 2 start in 10 and 40 minutes, period 3 in 70
    bench.submit(offer("CHEAP", "energy", (21, 100)))
    assert [each.period for each in bench.of(GateClosureReported)] == [at(1), at(2)]


def test_a_forced_outage_excuses_less_quantity_but_not_a_new_price():
    bench = bench_before(30)
    bench.accept(UnitStatusChanged(facility="DEAR", status="forced_outage", first=at(1)))
    assert excuses(bench, dear((50, 40))) == ["10.4.1.1b"]
    assert excuses(bench, dear((51, 40))) == []
    assert not bench.of(GateClosureReported)[-1].prices_kept


def test_the_outage_excuse_lasts_three_periods():
    bench = bench_before(30)
    bench.accept(UnitStatusChanged(facility="DEAR", status="forced_outage", first=at(1) - 2))
    assert excuses(bench, dear((50, 40), period=1)) == ["10.4.1.1b"]
    assert excuses(bench, dear((50, 40), period=2)) == []


def test_coming_off_line_is_an_excuse():
    bench = bench_before(30)
    bench.accept(UnitStatusChanged(facility="DEAR", status="planned_outage", first=at(3)))
    assert excuses(bench, dear((50, 40))) == ["10.4.1.1a"]


def test_a_shortfall_excuses_only_more_supply():
    bench = bench_before(30)
    bench.accept(
        ShortfallForecast(period=at(1), shed_mw={"CITY": 5}),
        SystemStatusDeclared(
            first=at(1), text="tight", operating_state="emergency", shortfalls=("energy",)
        ),
    )
    assert excuses(bench, dear((50, 100), (900, 20))) == ["10.4.1.1e", "10.4.1.1f"]
    assert excuses(bench, dear((50, 90))) == []
    more = offer("MILL", "bid", (400, 10), trading_date=DAY, periods=(1,))
    assert excuses(bench, more) == ["10.4.2.1b", "10.4.2.1c"]
