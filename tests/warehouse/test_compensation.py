from datetime import timedelta
from decimal import Decimal

from msgspec.structs import replace

from openswem.market.events.operation import Corrections, PriceRevisionOrdered
from openswem.market.events.pso import DispatchInstructed, ShortfallForecast
from openswem.market.events.registration import FacilityRegistered
from openswem.market.events.settlement import CompensationAwarded, CompensationClaimed, DaysReopened
from openswem.market.events.standing import PriceCapThresholdSet
from tests.market.tiny import DAY, SINCE, Bench, at, capability
from tests.warehouse.books import BALANCED, Books, business_day, end_of, meters


def compensation(books, period=1):
    return books.amounts(period, "compensation%")


def claim(cause, first, last, amount=None):
    return CompensationClaimed(
        claim="C1", facility="DEAR", cause=cause, first=first, last=last, amount=amount
    )


def test_a_unit_held_at_its_minimum_stable_load(tmp_path):
    bench = Bench(load_mw=110)
    bench.accept(capability("DEAR", 200, min_stable_load_mw=40.0))
    bench.tick(end_of())
    bench.accept(
        meters(CHEAP=36, DEAR=19, FERN=45, CEDAR=10),
        DispatchInstructed(period=at(2), facility="DEAR", energy_mw=38.0),
    )
    books = Books(bench, tmp_path)
    # CHEAP sets the price at 20: (50 - 20) × the smaller of 19 and 40 / 2.
    assert compensation(books) == {
        ("BIRCH", "compensation_minimum_stable_load"): "570.00",
        ("@uplift", "compensation_paid"): "-570.00",
    }
    assert compensation(books, period=2) == {}
    bench.accept(DispatchInstructed(period=at(2), facility="DEAR", withdrawn=True))
    assert compensation(books, period=2) == compensation(books)


def test_a_unit_scheduled_lower_because_load_was_shed(tmp_path):
    bench = Bench(load_mw=[320] + [150] * 47)
    bench.accept(ShortfallForecast(period=at(1), shed_mw={"CITY": 40}))
    bench.tick(at(1).start)
    bench.tick(end_of())
    bench.accept(PriceRevisionOrdered(period=at(1), reason="load was shed"), meters(**BALANCED))
    # DEAR ran 180 MW, and 200 in the re-run: (4,500 - 50) × 20 / 2.
    paid = compensation(Books(bench, tmp_path))
    assert paid["BIRCH", "compensation_load_shedding"] == "44500.00" and len(paid) == 2
    # It ran 190 MW all the same, and those 10 MW more are paid as energy.
    bench.accept(meters(periods=1, CHEAP=50, DEAR=95, FERN=135))
    assert compensation(Books(bench, tmp_path))["BIRCH", "compensation_load_shedding"] == "22250.00"


def test_a_price_revised_below_the_offer_is_made_good_on_request(tmp_path):
    bench = Bench()
    bench.tick(end_of())
    bench.accept(
        PriceRevisionOrdered(period=at(1), reason="x", corrections=Corrections(demand_mw=80.0)),
        meters(**BALANCED | {"DEAR": 24}),
    )
    books = Books(bench, tmp_path)
    # 50 MW was dispatched at $50 and 24 MWh metered; the price is now 20.
    assert books.rows("SELECT facility, amount, paid FROM compensation") == [("DEAR", 720, False)]
    assert compensation(books) == {}
    bench.accept(claim("price_revision", at(1), at(1)))
    assert compensation(books)["BIRCH", "compensation_price_revision"] == "720.00"
    bench.accept(PriceRevisionOrdered(period=at(1), reason="x", withdrawn=True))
    assert compensation(books) == {}


def test_a_claim_for_a_revised_price_must_come_within_20_business_days_of_the_final_statement():
    bench = Bench()
    bench.tick(end_of())
    bench.tick(business_day(10 + 20, hour=23))
    assert bench.send(claim("price_revision", at(1), at(1)))[0].accepted
    bench.tick(business_day(10 + 21, hour=0))
    late = replace(claim("price_revision", at(2), at(2)), claim="C2")
    assert bench.send(late)[0].reasons[0].clause == "10.2.10"
    bench.accept(DaysReopened(first_day=DAY, reason="the statement was sent late"), late)


def test_an_import_is_refused_a_claim_that_would_never_be_paid():
    bench = Bench()
    tie = {"facility": "TIE", "participant": "BIRCH", "kind": "import", "node": "CITY"}
    bench.accept(FacilityRegistered(effective_from=SINCE, **tie))
    bench.run_to(at(2))
    [receipt] = bench.send(replace(claim("price_revision", at(1), at(1)), facility="TIE"))
    assert "only a generator" in str(receipt.reasons[0])


def capped_market():
    bench = Bench()
    bench.accept(PriceCapThresholdSet(effective_from=SINCE, price=Decimal(30)))
    bench.tick(end_of())  # capped from period 2
    return bench


def test_a_price_cap_claim_is_paid_what_the_authority_awards(tmp_path):
    bench = capped_market()
    books = Books(bench, tmp_path)
    bench.accept(meters(**BALANCED), claim("price_cap", at(2), at(48), Decimal(23_500)))
    assert compensation(books, period=2) == {}
    bench.accept(CompensationAwarded(claim="C1", amount=Decimal("20000.50")))
    assert compensation(books, period=2)["BIRCH", "compensation_price_cap"] == "20000.50"
    assert books.rows("SELECT claim, facility, paid FROM compensation") == [("C1", "DEAR", True)]


def test_a_price_cap_claim_needs_the_cap_and_must_come_within_eight_weeks():
    bench = capped_market()
    assert not bench.send(claim("price_cap", at(1), at(2), Decimal(1)))[0].accepted
    assert not bench.send(CompensationAwarded(claim="C1", amount=Decimal(1)))[0].accepted
    bench.tick(end_of() + timedelta(weeks=8, hours=1))
    [receipt] = bench.send(claim("price_cap", at(2), at(3), Decimal(1)))
    assert receipt.reasons[0].clause == "3.11B.1"


def test_a_revised_price_is_made_good_once_and_only_in_its_period(tmp_path):
    """Under a cap of $30, DEAR's $50 block is above the price in period 3 too, with no revision."""
    bench = capped_market()
    lower = Corrections(demand_mw=120.0)
    bench.accept(PriceRevisionOrdered(period=at(2), reason="x", corrections=lower))
    bench.accept(meters(**BALANCED), claim("price_revision", at(2), at(3)))
    owed = "SELECT period, cause, mwh, amount, paid FROM compensation"
    assert Books(bench, tmp_path).rows(owed) == [(2, "price_revision", 25, 500, True)]
