"""Which offer counts when runs are late, facilities change hands and capability changes."""

from datetime import timedelta
from decimal import Decimal

import pytest
from msgspec.structs import replace

from openswem.market import compose
from openswem.market.events.operation import Corrections, MarketOpened, PriceRevisionOrdered
from openswem.market.events.standing import VestingPriceSet
from openswem.market.outputs import BidInvalidated, BidReinstated, GateClosureReported
from openswem.market.queries import missing_standing_offers, offers_held, valid_offers
from tests.market.tiny import DAY, SINCE, Bench, at, capability, forecast, offer, opening

TUESDAY, WEDNESDAY = DAY + timedelta(days=1), DAY + timedelta(days=2)


def dear(price, mw=200, **fields):
    return offer("DEAR", "energy", (price, mw), **fields)


def usep(bench, *periods):
    return [bench.prices(period).prices.usep for period in periods]


def asked(bench, *periods, facility="DEAR"):
    found = [{each.facility: each for each in valid_offers(bench.state, one)} for one in periods]
    return [each[facility].pairs[0].price if facility in each else None for each in found]


def owned_by(bench, participant, day, **fields):
    record = bench.state.standing.facilities["DEAR"][0]
    bench.accept(replace(record, participant=participant, effective_from=day, **fields))


def test_an_offer_sent_while_the_clock_catches_up_counts_only_in_runs_not_yet_due():
    bench = Bench()
    bench.send(compose.tick(at(5).start))
    bench.submit(dear(4000))
    bench.drain()
    bench.run_to(at(6))
    assert usep(bench, at(1), at(2), at(5), at(6)) == [50, 50, 50, 4000]


def test_an_offer_is_stamped_with_its_real_arrival_while_the_clock_is_stopped():
    bench = Bench()
    offers = [dear(4000), dear(3000, trading_date=DAY, periods=(2,))]
    [event] = compose.submissions("BIRCH", offers)
    bench.append(event.channel, event.encode(), received_at=at(3).start)
    bench.run_to(at(4))
    assert usep(bench, at(1), at(2), at(3), at(4)) == [50, 50, 50, 4000]
    assert [each.period.number for each in bench.of(GateClosureReported)] == [4, 5]


def test_an_offer_that_misses_the_run_is_told_so():
    bench = Bench()
    bench.run_to(at(1))
    notes = bench.submit(dear(60, trading_date=DAY, periods=(1, 2))).notes
    assert "missed the real-time run for 2025-03-03 period 1" in notes[0].text
    assert asked(bench, at(1), at(2)) == [50, 60]


def test_a_replaced_offer_is_kept_for_a_rerun_days_later():
    bench = Bench(load_mw=[150], days=3)
    bench.run_to(at(2))
    for days in (1, 2):
        bench.submit(dear(4000 + days))
        bench.tick(at(1, days).start)
    bench.accept(
        PriceRevisionOrdered(period=at(2), reason="x", corrections=Corrections(demand_mw=150))
    )
    assert usep(bench, at(2), at(1, 2)) == [50, 4002]


def test_replaced_offers_are_let_go_once_no_run_can_ask_for_them():
    bench = Bench()
    for price in range(60, 70):
        bench.submit(dear(price))
    for days in (1, 2, 3):
        bench.tick(at(30, days).start)
    assert [len(each) for each in bench.state.offers["DEAR"].services["energy"].values()] == [1] * 7


def test_a_market_that_opens_late_clears_on_the_offers_sent_before_it_opened():
    bench = Bench([compose.tick(at(1).start + timedelta(minutes=28)), *opening()[1:]])
    assert usep(bench, at(1), at(2)) == [50, 50]


def test_opening_again_does_not_let_in_a_late_offer():
    bench = Bench()
    bench.send(compose.tick(at(3).start))
    bench.submit(dear(4000))
    bench.accept(MarketOpened(first_day=DAY, last_day=TUESDAY))
    assert usep(bench, at(2), at(3)) == [50, 50]


def test_a_sale_ends_the_sellers_offers_and_each_sees_only_its_own():
    bench = Bench()
    bench.submit(dear(3000, trading_date=TUESDAY, periods=(2,)))
    owned_by(bench, "ALDER", TUESDAY)
    assert asked(bench, at(48), at(1, 1), at(2, 1)) == [50, None, None]
    assert "DEAR" in {each.facility for each in missing_standing_offers(bench.state, TUESDAY)}
    assert not bench.submit(dear(70, trading_date=TUESDAY)).accepted
    assert bench.submit(dear(60), "ALDER").notes[0].text.startswith("it applies from 2025-03-04")
    bench.submit(dear(55))
    assert asked(bench, at(48), at(1, 1), at(2, 1)) == [55, 60, 60]
    assert offers_held(bench.state, "BIRCH") == [dear(55)]
    assert offers_held(bench.state, "ALDER")[1:] == [dear(60, effective_from=TUESDAY)]


def test_a_sale_that_is_called_off_ends_nothing():
    bench = Bench()
    owned_by(bench, "ALDER", TUESDAY)
    bench.submit(dear(60), "ALDER")
    owned_by(bench, "BIRCH", TUESDAY)
    assert asked(bench, at(1, 1)) == [50]


@pytest.mark.parametrize(
    "meanwhile", [{"participant": "ALDER"}, {"participant": "BIRCH", "registered": False}]
)
def test_getting_a_facility_back_does_not_revive_old_offers(meanwhile):
    bench = Bench()
    owned_by(bench, day=TUESDAY, **meanwhile)
    owned_by(bench, "BIRCH", WEDNESDAY)
    assert asked(bench, at(1), at(1, 2)) == [50, None]


def test_moving_a_facility_keeps_its_offers():
    bench = Bench()
    owned_by(bench, "BIRCH", TUESDAY, node="PORT")
    assert asked(bench, at(1, 1)) == [50]


def test_a_standing_offer_for_more_capability_waits_for_it():
    bench = Bench()
    bench.accept(capability("DEAR", 300, effective_from=TUESDAY))
    assert bench.submit(dear(61, 300)).notes[0].clause == "5.1.7"
    assert not bench.submit(dear(62, 301)).accepted
    assert asked(bench, at(48), at(1, 1)) == [50, 61]


def test_a_standing_offer_from_a_later_day_outlasts_revisions_of_todays():
    bench = Bench()
    bench.accept(capability("DEAR", 80, effective_from=TUESDAY))
    beyond = [
        each.clause
        for each in missing_standing_offers(bench.state, TUESDAY)
        if each.facility == "DEAR"
    ]
    assert beyond.count("5.1.7") == 7
    assert not bench.submit(dear(61, effective_from=TUESDAY)).accepted
    assert bench.submit(dear(61, 80, effective_from=TUESDAY)).accepted
    assert "takes over on 2025-03-04" in bench.submit(dear(55)).notes[0].text
    assert asked(bench, at(48), at(1, 1)) == [55, 61]


def test_what_is_held_is_cut_to_what_is_still_in_force():
    bench = Bench()
    later = dear(60, weekdays=("sat", "sun"))
    variation = dear(70, trading_date=DAY, periods=(3,))
    bench.submit(later)
    bench.submit(variation)
    weekdays = dear(50, weekdays=("mon", "tue", "wed", "thu", "fri"))
    assert offers_held(bench.state, "BIRCH") == [weekdays, later, variation]


def test_correcting_a_vesting_price_brings_the_bids_back():
    bench = Bench()
    bench.submit(offer("MILL", "bid", (310, 10), weekdays=("mon",)))
    bench.accept(VestingPriceSet(effective_from=SINCE, price=Decimal(2000)))
    bench.run_to(at(1))
    assert asked(bench, at(2), facility="MILL") == [None]
    bench.accept(VestingPriceSet(effective_from=SINCE, price=Decimal(200)), forecast(150))
    assert asked(bench, at(2), facility="MILL") == [310]
    assert [each.floor for each in bench.of(BidInvalidated | BidReinstated)] == [3000, 300]
