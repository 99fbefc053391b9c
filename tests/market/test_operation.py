"""The operator's and the PSO's word: suspensions, outages, advisories and trading spans."""

import random
from datetime import timedelta
from decimal import Decimal

import pytest

from openswem.market.events.operation import (
    AdvisoryCancelled,
    CommunicationsWarned,
    MarketOpened,
    MarketResumed,
    MarketSuspended,
    PriceCapOrdered,
)
from openswem.market.events.pso import (
    LineStatusChanged,
    LoadForecastIssued,
    OutputMeasured,
    UnitStatusChanged,
)
from openswem.market.events.registration import FacilityRegistered
from openswem.market.events.standing import PriceCapThresholdSet
from openswem.market.outputs import Advisory, PricesSet, Scheduled
from openswem.market.state.system_state import notice_in_force, still_relevant
from tests.market.tiny import DAY, SINCE, Bench, at, capability, forecast, offer


def suspend(first, price=77):
    return MarketSuspended(first=first, reason="drill", energy_price=Decimal(price))


def useps(bench, last):
    bench.run_to(at(last))
    return [bench.prices(at(number)).prices.usep for number in range(1, last + 1)]


def standing(bench):
    return [(each.kind, each.last) for each in bench.state.advisories.values()]


def test_a_suspensions_prices_are_corrected_after_it_has_ended():
    bench = Bench()
    bench.accept(suspend(at(2)), MarketResumed(first=at(5)))
    bench.run_to(at(6))
    bench.accept(suspend(at(3), 88), suspend(at(3), 88))
    assert useps(bench, 7) == [50, 77, 88, 88, 50, 50, 50]
    assert bench.prices(at(3)).version == 2


def test_final_prices_of_a_suspension_stay():
    bench = Bench(days=2)
    bench.accept(suspend(at(1)))
    bench.tick(at(25, days=1).start)
    [receipt] = bench.send(suspend(at(1), 88))
    assert "correct those from 2025-03-04 period 1 on" in receipt.reasons[0].text


@pytest.mark.parametrize(
    ("later", "prices", "notices"),
    [
        (MarketResumed(first=at(3)), [50, 77, 50, 50, 50], [("market_resumed", at(3))]),
        (MarketResumed(first=at(5)), [50, 77, 77, 77, 50], [("market_resumed", at(5))]),
        (MarketResumed(first=at(2)), [50] * 5, [("market_resumed", at(2))]),
        (suspend(at(1), 88), [88, 88, 88, 50, 50], [("market_resumed", at(4))]),
        (suspend(at(4), 88), [50, 77, 77, 88, 88], [("market_suspended", None)]),
    ],
)
def test_a_suspension_and_its_end_can_be_moved_or_called_off(later, prices, notices):
    bench = Bench()
    bench.accept(suspend(at(2)), MarketResumed(first=at(4)), later)
    assert standing(bench) == notices
    assert useps(bench, 5) == prices


def test_a_suspension_is_called_off_without_notice_but_a_resumption_that_has_run_stays():
    bench = Bench()
    bench.run_to(at(1))
    bench.accept(suspend(at(2)), MarketResumed(first=at(2)))
    assert useps(bench, 2) == [50, 50]
    assert not bench.send(MarketResumed(first=at(9)))[0].accepted


def status(name, first, last=None):
    return UnitStatusChanged(facility="CHEAP", status=name, first=at(first), last=last and at(last))


@pytest.mark.parametrize(
    ("words", "out"),
    [
        ([status("forced_outage", 1), status("in_service", 2)], [1, 4, 5]),
        ([status("not_synchronised", 2), status("in_service", 3)], [4, 5]),
        ([status("in_service", 5)], [4]),  # back early
        ([status("in_service", 4), status("in_service", 1)], []),  # called off
        ([status("in_service", 3, 6), status("in_service", 1)], []),
    ],
)
def test_a_return_to_service_leaves_a_later_planned_outage(words, out):
    bench = Bench()
    bench.accept(status("planned_outage", 4, 5), *words)
    statuses = {number: bench.state.system.status("CHEAP", at(number)) for number in range(1, 8)}
    assert [number for number, each in statuses.items() if each.endswith("outage")] == out


def test_the_same_holds_of_a_line_and_days_ahead():
    bench = Bench(load_mw=80, days=4)
    bench.accept(
        LineStatusChanged(line="LINK", in_service=False, first=at(1, 3), last=at(1, 3)),
        LineStatusChanged(line="LINK", in_service=False, first=at(1)),
    )
    bench.state.system.forget_before(at(1, 2))
    bench.accept(LineStatusChanged(line="LINK", in_service=True, first=at(2, 2)))
    words = bench.state.system.lines["LINK"]
    assert [notice_in_force(words, at(number, 3)).in_service for number in (1, 2)] == [False, True]


def test_forgetting_old_notices_changes_no_later_status():
    draw = random.Random(0)
    names = ["in_service", "not_synchronised", "planned_outage", "forced_outage"]

    def words(most):
        firsts = [draw.randint(1, 8) for _ in range(draw.randint(0, most))]
        return [
            status(draw.choice(names), first, draw.choice([None, None, first + 3]))
            for first in firsts
        ]

    for _ in range(2_000):
        earlier, later, since = words(6), words(3), draw.randint(1, 9)
        kept, period = still_relevant(earlier, at(since)), at(draw.randint(since, 12))
        assert notice_in_force(kept + later, period) == notice_in_force(earlier + later, period)


def test_a_load_forecast_leaves_the_solar_one_standing():
    def issued(load_mw, *solar_mw):
        return LoadForecastIssued(trading_date=DAY, load_mw=(load_mw,), solar_mw=solar_mw)

    bench = Bench()
    bench.accept(issued(150.0, 60.0), issued(140.0))
    assert "give solar_mw too" in bench.send(issued(50.0))[0].reasons[0].text
    bench.run_to(at(1))
    assert (bench.prices(at(1)).demand_mw, bench.prices(at(1)).solar_mw) == (80, 60)


def test_an_import_ramps_down_as_well_as_up():
    bench = Bench()
    tie = FacilityRegistered(
        effective_from=SINCE, facility="TIE", participant="FERN", kind="import", node="CITY"
    )
    bench.accept(tie, capability("TIE", 100))
    bench.submit(offer("TIE", "energy", (900, 100), ramp_down_mw_per_min=1), "FERN")
    bench.tick(at(1).start - timedelta(minutes=10))
    bench.accept(OutputMeasured(mw={"TIE": 70.0}))
    bench.run_to(at(3))
    assert [each.result.import_mw["TIE"] for each in bench.of(Scheduled)] == [40, 10, 0]


def test_a_measurement_in_kilowatts_is_refused():
    [receipt] = Bench().send(OutputMeasured(mw={"CHEAP": 80_000.0, "DEAR": 210.0}))
    assert [each.text for each in receipt.reasons] == [
        "mw: CHEAP cannot give 80,000 MW; its capability is 100 MW"
    ]


@pytest.mark.parametrize(
    ("first", "last", "left"),
    [(None, None, []), (3, 4, [(2, 2), (5, 6)]), (None, 3, [(4, 6)]), (5, 9, [(2, 4)])],
)
def test_an_advisory_is_withdrawn_for_some_of_its_periods(first, last, left):
    bench = Bench()
    bench.accept(CommunicationsWarned(first=at(2), last=at(6), text="slow link"))
    [name] = bench.state.advisories
    assert not bench.send(AdvisoryCancelled(advisory=name, first=at(7)))[0].accepted
    bench.accept(
        AdvisoryCancelled(advisory=name, first=first and at(first), last=last and at(last))
    )
    assert [
        (each.first.number, each.last.number) for each in bench.state.advisories.values()
    ] == left


def test_a_market_can_trade_parts_of_a_day():
    bench = Bench()
    bench.accept(MarketOpened(first_day=DAY, first_period=3, last_day=DAY, last_period=4))
    bench.tick(at(6).start)
    bench.accept(MarketOpened(first_day=DAY, first_period=47, last_day=DAY))
    bench.tick(at(9, days=1).start)
    assert [each.period.number for each in bench.of(PricesSet)] == [3, 4, 47, 48]


def test_a_cap_does_not_outlast_a_long_closure():
    bench, reopening = Bench(), at(1, days=2)
    bench.accept(PriceCapThresholdSet(effective_from=SINCE, price=Decimal(40)))
    bench.tick(at(48).start)
    bench.accept(
        forecast(150, reopening.trading_date), MarketOpened(first_day=reopening.trading_date)
    )
    bench.run_to(reopening)
    assert [bench.prices(each).prices.usep for each in (at(48), reopening)] == [40, 50]


def test_a_cap_can_be_forced_forbidden_and_left_to_the_rules_again():
    bench = Bench()
    bench.accept(
        PriceCapThresholdSet(effective_from=SINCE, price=Decimal(40)),
        PriceCapOrdered(first=at(1), last=at(1), price=Decimal(30)),
        PriceCapOrdered(first=at(3)),
        PriceCapOrdered(first=at(4), active=False),
    )
    assert useps(bench, 4) == [30, 40, 50, 40]
    assert not bench.send(PriceCapOrdered(first=at(4)))[0].accepted


def test_a_second_suspension_is_resumed_in_its_turn():
    bench = Bench()
    bench.accept(suspend(at(2)), MarketResumed(first=at(3)))
    bench.run_to(at(4))
    bench.accept(suspend(at(6), 88), MarketResumed(first=at(8)))
    assert "resumes with" in bench.of(Advisory)[-1].text
    assert useps(bench, 8) == [50, 77, 50, 50, 50, 88, 88, 50]
