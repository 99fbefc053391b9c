from datetime import date, timedelta
from decimal import Decimal

from hypothesis import given, settings
from hypothesis import strategies as st

from openswem.market import compose
from openswem.market.events.offers import Offer
from openswem.market.events.standing import VestingPriceSet
from openswem.market.outputs import BidInvalidated
from openswem.market.periods import Period, moment_of, weekday_of
from openswem.market.queries import missing_standing_offers, valid_offers
from openswem.market.records import WEEKDAYS
from openswem.market.state.offer_book import AcceptedOffer, OfferBook
from tests.market.tiny import DAY, SINCE, Bench, at, capability, offer

TUESDAY = DAY + timedelta(days=1)


def cheap(price, **fields):
    return offer("CHEAP", "energy", (price, 100), **fields)


def price_of(bench, period, facility="CHEAP"):
    found = [each for each in valid_offers(bench.state, period) if each.facility == facility]
    return found[0].pairs[0].price if found else None


def test_a_variation_outranks_even_a_later_standing_offer():
    bench = Bench()
    bench.submit(cheap(21, trading_date=DAY, periods=(5,)))
    bench.submit(cheap(22))
    assert [price_of(bench, each) for each in (at(4), at(5), at(5, days=7))] == [22, 21, 22]


def test_a_rejected_offer_leaves_the_last_valid_one():
    bench = Bench()
    bench.submit(cheap(21, trading_date=DAY))
    assert not bench.submit(cheap(9999, trading_date=DAY)).accepted
    assert price_of(bench, at(5)) == 21


def test_one_bad_offer_does_not_sink_the_others_in_its_event():
    bench = Bench()
    offers = [cheap(9999, periods=(1,)), cheap(23, periods=(2,))]
    receipts = bench.send(*compose.submissions("ALDER", offers))
    assert [(each.item, each.accepted) for each in receipts] == [(0, False), (1, True)]
    assert [price_of(bench, at(1)), price_of(bench, at(2))] == [20, 23]


def test_a_variation_is_not_used_for_periods_that_have_begun():
    bench = Bench()
    bench.tick(at(2).start)
    receipt = bench.submit(cheap(25, trading_date=DAY))
    assert receipt.accepted and receipt.notes[0].clause == "5.8.4"
    assert [price_of(bench, at(number)) for number in (2, 3)] == [20, 25]


def test_capability_counts_from_its_effective_date():
    bench = Bench()
    bench.accept(capability("CHEAP", 60, effective_from=TUESDAY))
    assert bench.submit(cheap(20, trading_date=DAY)).accepted
    assert not bench.submit(cheap(20, trading_date=TUESDAY)).accepted


def test_a_rising_floor_invalidates_standing_bids_on_its_day():
    bench = Bench(days=2)
    bench.accept(VestingPriceSet(effective_from=SINCE, price=Decimal(200)))
    bench.submit(offer("MILL", "bid", (310, 10)))
    bench.submit(offer("MILL", "bid", (400, 10), periods=(2,)))
    bench.accept(VestingPriceSet(effective_from=TUESDAY, price=Decimal(210)))  # 1.5 × 210 = 315
    assert [price_of(bench, each, "MILL") for each in (at(1), at(1, 1), at(2, 1))] == [
        310,
        None,
        400,
    ]
    assert not bench.of(BidInvalidated)

    bench.send(compose.tick(moment_of(TUESDAY)))
    notices = bench.of(BidInvalidated)
    assert sorted(each.day for each in notices) == sorted(WEEKDAYS)
    assert {(each.floor, len(each.periods)) for each in notices} == {(315, 47)}


def test_gaps_in_standing_offers_are_reported():
    bench = Bench()
    bench.submit(offer("CHEAP", "regulation", (5, 10), periods=tuple(range(1, 48))))
    bench.submit(offer("CHEAP", "regulation", (5, 10), weekdays=WEEKDAYS[:6]))
    gaps = missing_standing_offers(bench.state)
    regulation = [each for each in gaps if (each.facility, each.service) == ("CHEAP", "regulation")]
    assert [(each.weekday, each.periods, each.clause) for each in regulation] == [
        ("sun", (48,), "5.1.2.2")
    ]
    assert {(each.service, each.clause) for each in gaps if each.facility == "MILL"} == {
        ("reserve:contingency", "5.1.3"),
        ("bid", "5.1A.1"),
    }
    assert not [each for each in gaps if each.service == "energy"]


days = st.sampled_from([DAY, TUESDAY])
submissions = st.tuples(st.booleans(), days, st.sets(st.integers(1, 4), min_size=1))


@settings(max_examples=40)
@given(st.lists(submissions, max_size=8))
def test_precedence_agrees_with_a_search_of_everything_sent(sent):
    bench = Bench()
    for price, (standing, day, periods) in enumerate(sent, 100):
        when = {"weekdays": (weekday_of(day),)} if standing else {"trading_date": day}
        assert bench.submit(cheap(price, periods=tuple(periods), **when)).accepted
    for period in (at(number, days) for days in (0, 1) for number in range(1, 5)):
        ranked = [
            (not standing, price)
            for price, (standing, day, periods) in enumerate(sent, 100)
            if day == period.trading_date and period.number in periods
        ]
        assert price_of(bench, period) == max(ranked, default=(False, 20))[1]


def test_a_book_drops_only_the_offers_that_no_run_could_use():
    day = date(2026, 3, 2)
    offer = Offer(facility="G", product="energy", kind="variation", trading_date=day, pairs=())
    start, book = Period(day, 20).start, OfferBook()
    for minutes_before in (180, 120, 60, 10, 2):
        book.accept(
            AcceptedOffer(1 << 20, offer, "P", start - timedelta(minutes=minutes_before), day)
        )
    kept = [start - each.received_at for each in book.services["energy"][str(day)]]
    assert kept == [timedelta(minutes=each) for each in (60, 10, 2)]
