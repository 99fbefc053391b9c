"""Meters as scheduled, readings that are due, and the check that they balance.

CHEAP is scheduled for 100 MW and DEAR for 50, at $50.
"""

from datetime import timedelta
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from openswem.market import compose
from openswem.market.events.operation import MarketOpened, MarketSuspended
from openswem.market.events.pso import DispatchInstructed, ExportScheduled
from openswem.market.events.registration import FacilityRegistered, ParticipantRegistered
from openswem.market.events.settlement import (
    DaysReopened,
    MeteredAsScheduled,
    MeterSeries,
    MetersRead,
    NoLoadDeclared,
    UntradedPeriodsExcluded,
)
from openswem.warehouse.settlement.documents import StatementSet
from openswem.warehouse.settlement.quantities import _split
from tests.market.tiny import DAY, SINCE, Bench, at, capability, offer, opening
from tests.warehouse.books import BALANCED, Books, business_day, end_of, meters

NEXT_DAY = DAY + timedelta(days=1)
ENERGY = """
    SELECT account, subject, quantity, note FROM settlement_lines
    WHERE trading_date = ? AND period = 1 AND charge LIKE 'energy%' ORDER BY ALL
"""


def shares(day=SINCE, **load_shares):
    return MeteredAsScheduled(effective_from=day, load_shares=load_shares)


def mwh(books, day=DAY):
    return {subject or account: size for account, subject, size, _ in books.rows(ENERGY, day)}


def registered(name, kind, participant="ALDER", **fields):
    fields = {"effective_from": SINCE, "node": "CITY"} | fields
    return FacilityRegistered(facility=name, participant=participant, kind=kind, **fields)


def traded(folder, *events, **market):
    bench = Bench(**market)
    bench.accept(*events)
    bench.tick(end_of(DAY + timedelta(days=market.get("days", 1) - 1)))
    return Books(bench, folder)


def test_readings_are_estimated_by_the_shares_of_each_day_and_statements_say_so(tmp_path):
    books = traded(tmp_path, shares(NEXT_DAY, FERN=1), shares(FERN=0.8, CEDAR=0.2), days=2)
    assert mwh(books) == {"CHEAP": 50, "DEAR": 25, "FERN": -60, "CEDAR": -15}
    assert mwh(books, NEXT_DAY) == {"CHEAP": 50, "DEAR": 25, "FERN": -75, "CEDAR": 0}
    assert books.rows("SELECT DISTINCT metered_as_scheduled FROM statements") == [(True,)]
    statement = StatementSet(books.update(), DAY).of("FERN")
    assert all("taken as scheduled" in text for text in (statement.csv(), statement.html()))
    books.bench.accept(MeteredAsScheduled(effective_from=NEXT_DAY, active=False))
    assert ("CHEAP", "no injection reading", 48) in books.blockers()


def test_real_readings_win_and_the_shares_split_what_is_left(tmp_path):
    solar = registered("SITE", "settlement_only")
    books = traded(tmp_path, solar, shares(FERN=0.8, CEDAR=0.2))
    assert books.rows(ENERGY, DAY)[1][2:] == (
        0,
        "no reading, schedule or share of the load: taken as zero",
    )
    books.bench.accept(meters(periods=1, CHEAP=40, SITE=3, CEDAR=8))
    assert mwh(books) == {"CHEAP": 40, "SITE": 3, "DEAR": 25, "CEDAR": -8, "FERN": -60}
    assert {row[0] for row in books.rows(ENERGY, DAY) if row[3]} == {"BIRCH", "FERN"}
    books.bench.accept(meters(CHEAP=50, SITE=0, DEAR=25, CEDAR=10, FERN=65))
    assert books.rows("SELECT metered_as_scheduled, notes FROM statements") == [(False, None)]


def test_a_real_withdrawal_above_all_the_load_is_not_hidden_by_the_shares(tmp_path):
    books = traded(tmp_path, shares(FERN=1), meters(CEDAR=100))
    assert [row[0] for row in books.blockers()] == ["CEDAR"]


def test_exports_shed_load_and_bids_are_metered_as_scheduled(tmp_path):
    bench = Bench(load_mw=[150, 320] + [150] * 46)
    export = ExportScheduled(facility="TIE", mw=20, first=at(1), last=at(1))
    bench.accept(registered("TIE", "import"), capability("TIE", 50), export, shares(FERN=1))
    bench.submit(offer("MILL", "bid", (400, 10)))
    bench.tick(end_of())
    books = Books(bench, tmp_path)
    assert mwh(books) == {"CHEAP": 50, "DEAR": 35, "TIE": -10, "CEDAR": -5, "FERN": -70}
    assert books.rows("SELECT withdrawal_mwh FROM settlement_rates WHERE period = 2") == [(150,)]


def test_an_instruction_takes_the_schedules_place_until_it_is_withdrawn(tmp_path):
    books = traded(tmp_path, shares(FERN=1))
    books.bench.accept(DispatchInstructed(period=at(1), facility="CHEAP", energy_mw=0))
    books.bench.accept(DispatchInstructed(period=at(1), facility="DEAR", energy_mw=150))
    assert mwh(books) == {"CHEAP": 0, "DEAR": 75, "FERN": -75, "CEDAR": 0}
    assert books.rows(ENERGY, DAY)[0] == ("ALDER", "CHEAP", 0, "metered as instructed by the PSO")
    books.bench.accept(DispatchInstructed(period=at(1), facility="CHEAP", withdrawn=True))
    assert mwh(books) == {"CHEAP": 50, "DEAR": 75, "FERN": -125, "CEDAR": 0}


def test_a_load_that_is_told_to_curtail_less_takes_more(tmp_path):
    # Of 110 MW, CHEAP serves 100, and MILL is scheduled to curtail 10 of its 20.
    bench = Bench(load_mw=110)
    bench.submit(offer("MILL", "bid", (35, 20)))
    bench.accept(
        shares(FERN=1),
        DispatchInstructed(period=at(1), facility="MILL", curtailed_mw=4),
        DispatchInstructed(period=at(1), facility="DEAR", energy_mw=6),
    )
    bench.tick(end_of())
    assert mwh(Books(bench, tmp_path)) == {"CHEAP": 50, "DEAR": 3, "FERN": -45, "CEDAR": -8}


def test_with_no_schedule_only_instructions_give_estimates(tmp_path):
    suspension = MarketSuspended(first=at(48), reason="fire", energy_price=Decimal(70))
    books = traded(tmp_path, shares(FERN=1), suspension)
    assert [(row[0], row[2]) for row in books.blockers()] == [("schedule", 1)]
    books.bench.accept(DispatchInstructed(period=at(48), facility="DEAR", energy_mw=140))
    assert books.amounts(48, "energy_debit")["FERN", "energy_debit"] == "-4900.00"
    books.bench.accept(MarketSuspended(first=at(48), reason="a slip", energy_price=Decimal(7)))
    assert books.amounts(48, "energy_debit")["FERN", "energy_debit"] == "-490.00"


@settings(max_examples=50)
@given(st.integers(0, 10**10), st.lists(st.floats(1e-6, 1), min_size=1, max_size=9))
def test_shares_split_a_quantity_exactly(millionths, weights):
    whole = Decimal(millionths).scaleb(-6)
    parts = _split(whole, {str(n): Decimal(str(each)) for n, each in enumerate(weights)})
    assert sum(parts.values()) == whole
    assert all(
        float(part) == pytest.approx(float(whole) * each / sum(weights), abs=1e-5)
        for part, each in zip(parts.values(), weights, strict=True)
    )


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    return traded(tmp_path_factory.mktemp("day"))


@pytest.mark.parametrize(
    ("readings", "subject", "words"),
    [
        ({"DEAR": 50}, "DEAR", "injection of 50 MWh, scheduled as 25"),
        ({"CHEAP": 0}, "CHEAP", "injection of 0 MWh, scheduled as 50"),
        ({"CEDAR": 20}, "CEDAR", "may be in MW"),
        ({"FERN": 6.5}, "FERN", "ten times too small"),
        ({"CEDAR": 0}, "CEDAR", "its withdrawal of 0 MWh"),
        ({"FERN": 80, "CEDAR": 70}, "withdrawals", "every withdrawal reading may be in MW"),
    ],
)
def test_an_imbalance_names_the_likely_reading_until_it_is_verified(day, readings, subject, words):
    day.bench.accept(meters(**BALANCED | readings))
    [(named, problem, _)] = day.blockers()
    assert named == subject and words in problem
    day.bench.accept(meters(verified=True, **readings))
    assert day.blockers() == []


@pytest.mark.parametrize(
    "readings",
    [
        {"CHEAP": 50, "DEAR": 100, "FERN": 80, "CEDAR": 70},
        {name: mwh / 1_000 for name, mwh in BALANCED.items()},
    ],
)
def test_meters_that_balance_far_from_the_schedule_are_blocked(day, readings):
    day.bench.accept(meters(**readings))
    assert [row[0] for row in day.blockers()] == ["meters"]
    day.bench.accept(meters(verified=True, **readings))
    assert day.blockers() == []


def test_a_verified_reading_excuses_no_other(day):
    day.bench.accept(meters(**BALANCED | {"DEAR": 50}), meters(verified=True, CHEAP=50, FERN=65))
    assert [row[0] for row in day.blockers()] == ["DEAR"]


def test_no_load_holds_until_further_notice_and_a_reading_still_counts(tmp_path):
    none = NoLoadDeclared(account="CEDAR", effective_from=SINCE)
    read = [meters(each, CHEAP=50, DEAR=25, FERN=75) for each in (DAY, NEXT_DAY)]
    books = traded(tmp_path, none, *read, days=2)
    assert books.blockers() == []
    books.bench.accept(meters(periods=47, CEDAR=1))
    assert books.blockers() == [("CEDAR", "no withdrawal reading", 1)]
    books.bench.accept(NoLoadDeclared(account="CEDAR", effective_from=NEXT_DAY, active=False))
    assert books.blockers() == [("CEDAR", "no withdrawal reading", 49)]


def test_periods_that_were_never_traded_must_be_accounted_for(tmp_path):
    _, *rest = opening(days=2)
    bench = Bench([compose.tick(at(21, days=1).start - timedelta(minutes=20)), *rest])
    bench.tick(end_of(NEXT_DAY))
    bench.accept(meters(**BALANCED), meters(NEXT_DAY, **BALANCED))
    books = Books(bench, tmp_path)
    assert [(row[0], row[2]) for row in books.blockers()] == [("market", 48 + 19)]
    bench.accept(UntradedPeriodsExcluded(first=at(1), last=at(19, days=1), reason="a late start"))
    assert books.blockers() == []
    assert books.rows("SELECT notes FROM statements") == [
        ("Not traded, and left out: periods 1-19 (a late start).",)
    ]


def test_a_market_that_opens_for_part_of_a_day_settles_that_part(tmp_path):
    part = MarketOpened(first_day=DAY, last_day=DAY, first_period=3, last_period=4)
    bench = Bench([*opening()[:-1], compose.event(part), compose.event(shares(FERN=1))])
    bench.tick(end_of())
    bench.tick(business_day(10))
    books = Books(bench, tmp_path)
    assert books.rows("SELECT sum(amount) FROM settlement_lines WHERE account = 'FERN'") == [
        (-7_500,)
    ]
    assert books.rows("SELECT notes FROM statements WHERE kind = 'final'")[0][0].endswith(
        "periods 1-2, 5-48 (the market was not open)."
    )


def test_a_sale_and_a_departure_take_effect_on_their_day(tmp_path):
    gone = {"effective_from": NEXT_DAY, "registered": False}
    bench = Bench(days=2)
    bench.accept(
        registered("DEAR", "generator", effective_from=NEXT_DAY),
        registered("MILL", "load", "CEDAR", **gone),
        ParticipantRegistered(participant="CEDAR", name="Cedar", role="trader", **gone),
    )
    sold = offer("DEAR", "energy", (60, 200), effective_from=NEXT_DAY)
    assert bench.submit(sold, "ALDER").accepted
    bench.tick(end_of(NEXT_DAY))
    assert not bench.send(meters(NEXT_DAY, **BALANCED))[0].accepted
    bench.accept(meters(**BALANCED), meters(NEXT_DAY, CHEAP=50, DEAR=25, FERN=75, CEDAR=0))
    books = Books(bench, tmp_path)
    assert books.amounts(1)["BIRCH", "energy_credit"] == "1250.00"
    assert books.amounts(1, day=NEXT_DAY) == {
        ("ALDER", "energy_credit"): "4500.00",
        ("FERN", "energy_debit"): "-4500.00",
    }
    backdated = ParticipantRegistered(participant="FERN", name="Fern", role="retailer", **gone)
    bench.accept(DaysReopened(first_day=NEXT_DAY, reason="it had left"), backdated)
    assert books.blockers() == [("FERN", "has a withdrawal, but is not registered on that day", 48)]


def test_embedded_generation_and_its_load_are_settled_gross(tmp_path):
    site = registered("SITE", "settlement_only", "CEDAR", embedded=True)
    load = MeterSeries(quantity="associated_load", subject="CEDAR", mwh=(Decimal(16),) * 48)
    books = traded(tmp_path, site, meters(**BALANCED | {"SITE": 6, "CEDAR": 16}))
    assert books.blockers() == [("CEDAR", "no associated load reading", 48)]
    books.bench.accept(MetersRead(trading_date=DAY, series=(load,)))
    paid = books.amounts()
    assert (paid["CEDAR", "energy_credit"], paid["CEDAR", "energy_debit"]) == ("300.00", "-800.00")
