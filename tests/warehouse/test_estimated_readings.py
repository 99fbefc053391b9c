"""An estimated reading follows from the schedule finally in force, and from the facility's kind.

CHEAP offers 100 MW at $20 and DEAR 200 MW at $50. MILL bids 20 MW of a total load of 30.
"""

from datetime import timedelta
from decimal import Decimal

import pytest

from openswem.market import compose
from openswem.market.events.operation import (
    Corrections,
    MarketOpened,
    MarketSuspended,
    PriceRevisionOrdered,
)
from openswem.market.events.pso import (
    DispatchInstructed,
    LoadForecastIssued,
    NonProvisionReported,
    OutputMeasured,
    UnitStatusChanged,
)
from openswem.market.events.registration import FacilityRegistered, StorageCapability
from openswem.market.events.settlement import MeteredAsScheduled
from openswem.market.events.standing import VestingPriceSet
from openswem.warehouse.verification import find_differences
from tests.market.tiny import DAY, SINCE, Bench, at, capability, offer, opening
from tests.warehouse.books import Books, business_day, meters, settling

NEXT_DAY = DAY + timedelta(days=1)
PERIODS = [at(46), at(47), at(48), at(1, days=1), at(2, days=1)]
BID = offer("MILL", "bid", (400, 20), total_load_mw=30)


def forecast(period, load_mw):
    day, number = period.trading_date, period.number
    return LoadForecastIssued(trading_date=day, first_period=number, load_mw=(float(load_mw),))


def market(*events, loads_mw=(150,) * 5, **standing):
    """Five periods across midnight. A load of None has no forecast, so its run fails."""
    usual = [e for e in opening(**standing)[:-1] if not isinstance(e.body, LoadForecastIssued)]
    bench = Bench(usual)
    bench.accept(
        *(forecast(each, mw) for each, mw in zip(PERIODS, loads_mw, strict=True) if mw),
        MeteredAsScheduled(effective_from=SINCE, load_shares={"FERN": 1}),
        MarketOpened(first_day=DAY, first_period=46, last_day=NEXT_DAY, last_period=2),
        *events,
    )
    return bench


def traded(bench, folder):
    bench.tick(PERIODS[-1].start)
    return Books(bench, folder)


def bidding(*bids):
    return compose.submissions("CEDAR", bids)


def repair(period, load_mw):
    return forecast(period, load_mw), PriceRevisionOrdered(period=period, reason="late forecast")


def series(books, charge, account="CEDAR"):
    """The MWh of each of the five periods."""
    text = """
        SELECT trading_date, period, abs(quantity) * if(charge = 'energy_debit', 1, sign(quantity))
        FROM settlement_lines WHERE charge = ? AND account = ?
    """
    found = {(day, number): mwh for day, number, mwh in books.rows(text, charge, account)}
    return [found.get((each.trading_date, each.number), 0) for each in PERIODS]


def out(first, last=None):
    return UnitStatusChanged(facility="MILL", status="forced_outage", first=first, last=last)


@pytest.mark.parametrize(
    "events",
    [
        [*bidding(BID), out(PERIODS[0])],
        [*bidding(BID), VestingPriceSet(effective_from=NEXT_DAY, price=Decimal(300))],
        bidding(offer("MILL", "bid", (400, 20), total_load_mw=30, trading_date=DAY, periods=(47,))),
        bidding(BID, offer("MILL", "bid", (0, 0), total_load_mw=0, trading_date=NEXT_DAY)),
        [capability("MILL", 20, total_load_mw=30.0)],
    ],
    ids=["outage", "below the floor", "one period's bid", "sitting out", "never a bid"],
)
def test_a_load_consumes_whether_or_not_it_has_a_bid(events, tmp_path):
    books = traded(market(*events), tmp_path)
    assert series(books, "energy_debit") == [15] * 5
    assert series(books, "energy_debit", "FERN") == [60] * 5


def test_a_load_on_outage_takes_the_total_declared_for_that_period(tmp_path):
    more = offer("MILL", "bid", (400, 20), total_load_mw=44, trading_date=DAY, periods=(47,))
    events = capability("MILL", 20, total_load_mw=10.0), *bidding(BID, more), out(at(47), at(48))
    assert series(traded(market(*events), tmp_path), "energy_debit") == [15, 22, 15, 15, 15]


def test_a_load_follows_the_rerun_of_a_period_that_had_no_schedule(tmp_path):
    """At 310 MW it is curtailed by 10. In period 47 the real-time schedule stands (10.3.3)."""
    books = traded(market(*bidding(BID), loads_mw=[150, 150, None, 150, 150]), tmp_path)
    higher = Corrections(demand_mw=310.0)
    books.bench.accept(*repair(at(48), 310))
    books.bench.accept(PriceRevisionOrdered(period=at(47), reason="x", corrections=higher))
    assert series(books, "energy_debit") == [15, 15, 10, 15, 15]
    without = Corrections(facilities_out=("MILL",), demand_mw=150.0)
    books.bench.accept(PriceRevisionOrdered(period=at(48), reason="x", corrections=without))
    assert series(books, "energy_debit") == [15] * 5


def test_a_load_takes_no_more_than_was_served(tmp_path):
    books = traded(market(*bidding(BID), loads_mw=[150, 24, 150, 150, 150]), tmp_path)
    assert series(books, "energy_debit") == [15, 12, 15, 15, 15]


def test_a_suspended_period_needs_instructions_for_half_its_load(tmp_path):
    suspension = MarketSuspended(first=PERIODS[-1], reason="fire", energy_price=Decimal(70))
    books = traded(market(*bidding(BID), suspension), tmp_path)
    books.bench.accept(DispatchInstructed(period=PERIODS[-1], facility="DEAR", energy_mw=74))
    [(subject, problem, count)] = books.blockers()
    assert (subject, count) == ("schedule", 1) and "74 MW of 150" in problem
    books.bench.accept(DispatchInstructed(period=PERIODS[-1], facility="CHEAP", energy_mw=1))
    assert books.blockers() == []
    assert series(books, "energy_debit")[-1] == 15
    assert "no schedule in period 2" in books.rows("SELECT notes FROM statements")[-1][0]


def test_readings_can_show_that_a_suspended_periods_load_was_that_low(tmp_path):
    suspension = MarketSuspended(first=PERIODS[-2], reason="fire", energy_price=Decimal(70))
    books = traded(market(suspension, loads_mw=[150, 150, 150, 150, None]), tmp_path)
    for period in PERIODS[-2:]:
        books.bench.accept(DispatchInstructed(period=period, facility="DEAR", energy_mw=20))
    assert [row[2] for row in books.blockers()] == [2]
    books.bench.accept(meters(NEXT_DAY, periods=2, FERN=10, CEDAR=0))
    assert books.blockers() == []


def battery(energy_mwh, state_of_charge=1.0, **store):
    """It charges 20 MW at up to $30, and discharges 20 MW from $40."""
    storage = StorageCapability(energy_mwh=energy_mwh, max_charge_mw=Decimal(20), **store)
    return [
        FacilityRegistered(
            effective_from=SINCE, facility="CELL", participant="CEDAR", kind="storage", node="CITY"
        ),
        capability("CELL", 20, storage=storage),
        OutputMeasured(state_of_charge={"CELL": state_of_charge}),
        *bidding(offer("CELL", "energy", (30, -20), (40, 20), capacity_mw=20)),
    ]


@pytest.mark.parametrize(
    ("cell", "load_mw", "expected"),
    [
        (battery(10), 150, [0, 10, 0, 0, 0]),
        (battery(25), 150, [0, 10, 10, 5, 0]),
        (battery(100), 150, [0, 10, 10, 10, 10]),
        (battery(40, min_state_of_charge=0.25, discharge_efficiency=0.8), 150, [0, 10, 10, 4, 0]),
        (battery(12, 0.0, charge_efficiency=0.8), 60, [0, -10, -5, 0, 0]),
    ],
)
def test_a_rerun_cannot_make_a_battery_trade_the_same_mwh_twice(cell, load_mw, expected, tmp_path):
    """At 100 MW it stands idle. Period 47 is repaired after the next day has been cleared."""
    books = traded(market(*cell, loads_mw=[100, None] + [load_mw] * 3), tmp_path)
    books.update()
    books.bench.accept(*repair(at(47), load_mw))
    assert series(books, "energy_credit") == expected


def test_a_late_instruction_revises_the_next_days_statement_and_says_why(tmp_path):
    books = traded(market(*battery(10), loads_mw=[100, 100, 100, 150, 150]), tmp_path)
    books.bench.tick(business_day(7))
    assert series(books, "energy_credit") == [0, 0, 0, 10, 0]
    books.bench.accept(DispatchInstructed(period=at(47), facility="CELL", energy_mw=8))
    assert series(books, "energy_credit") == [0, 4, 0, 6, 0]
    assert "what a battery held" in books.versions(NEXT_DAY)[-1][1]
    assert find_differences(tmp_path, books) == []
    books.bench.accept(DispatchInstructed(period=at(47), facility="CELL", withdrawn=True))
    assert series(books, "energy_credit") == [0, 0, 0, 10, 0]


def test_a_real_reading_empties_the_battery_for_the_next_days_estimates(tmp_path):
    books = traded(market(*battery(10), loads_mw=[100, 100, 100, 150, 150]), tmp_path)
    books.update()
    books.bench.accept(meters(periods=46, CELL=3))
    assert series(books, "energy_credit") == [3, 0, 0, 7, 0]


def test_a_load_that_did_not_curtail_takes_its_total(tmp_path):
    books = traded(market(*bidding(BID), loads_mw=[310] * 5), tmp_path)
    books.bench.accept(NonProvisionReported(period=at(47), facility="MILL", service="curtailment"))
    assert series(books, "energy_debit") == [10, 15, 10, 10, 10]


def test_an_instruction_that_the_next_run_knew_of_is_counted_once(tmp_path):
    told = DispatchInstructed(period=at(47), facility="CELL", energy_mw=8)
    books = traded(market(*battery(10), told, loads_mw=[100, 100, 100, 150, 150]), tmp_path)
    assert series(books, "energy_credit") == [0, 4, 0, 6, 0]


def test_instructions_cannot_draw_more_than_a_battery_holds(tmp_path):
    suspension = MarketSuspended(first=PERIODS[0], reason="fire", energy_price=Decimal(70))
    told = [
        DispatchInstructed(period=period, facility=name, energy_mw=mw)
        for period in PERIODS
        for name, mw in (("CELL", 20), ("DEAR", 130))
    ]
    books = traded(market(*battery(15), suspension, *told), tmp_path)
    assert series(books, "energy_credit") == [10, 5, 0, 0, 0]


@pytest.mark.parametrize(("rate", "amount"), [(0, 0), (200, -600)])
def test_a_load_below_its_declared_total_is_listed_and_pays_the_rate(rate, amount, tmp_path):
    """On the second day it is curtailed to 20 MW and then ramps back, so 10 MWh is enough."""
    parameters = settling(under_consumption_penalty_per_mwh=Decimal(rate))
    bench = market(*bidding(BID), loads_mw=[150, 150, 150, 310, 150], parameters=parameters)
    books = traded(bench, tmp_path)
    bench.accept(meters(CEDAR=15), meters(periods=47, CEDAR=12))
    bench.accept(meters(periods=46, CEDAR=16), meters(NEXT_DAY, periods=2, CEDAR=10))
    listed = books.rows("SELECT period, facilities, shortfall_mwh, amount FROM under_consumption")
    assert listed == [(47, "MILL", 3, amount)]
    assert books.amounts(47, "under%").get(("@uplift", "under_consumption_penalty")) == (
        "600.00" if rate else None
    )
