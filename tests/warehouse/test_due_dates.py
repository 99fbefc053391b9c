"""When a day counts as traded, when its statements fall due, and what a month's terms count."""

from datetime import date, datetime
from decimal import Decimal

import pytest

from openswem.faults import BadInput
from openswem.market.events.operation import MarketOpened
from openswem.market.events.pso import UnitStatusChanged
from openswem.market.events.settlement import MonthlyUpliftPlanned
from openswem.market.periods import Period
from openswem.warehouse.settlement.documents import statement_range
from openswem.warehouse.settlement.facts import causes_of
from openswem.warehouse.settlement.issuing import Due, earlier_final_due, final_due, traded_at
from tests.market.tiny import DAY, at, capability
from tests.warehouse.books import Books, business_day, meters
from tests.warehouse.test_estimated_readings import NEXT_DAY, forecast, market, traded

APRIL = date(2025, 4, 1)


def plan(month, mwh, dollars):
    terms = {"forecast_withdrawal_mwh": Decimal(mwh), "other_payments": Decimal(dollars)}
    return MonthlyUpliftPlanned(month=month, **terms)


def test_a_day_is_traded_once_its_last_open_period_is(tmp_path):
    books, seen = Books(market(), tmp_path), []
    for period in at(47), at(48), at(1, days=1), at(2, days=1):
        books.bench.run_to(period)
        facts = books.update()
        seen.append(traded_at(facts, period.trading_date))
        if seen[-1]:
            assert seen[-1] == books.position
    assert [bool(each) for each in seen] == [False, True, False, True]


def test_an_outage_can_change_the_day_of_the_period_before_it():
    trip = UnitStatusChanged(facility="DEAR", status="forced_outage", first=at(1, days=1))
    assert [cause.first_day for cause in causes_of([(1, trip)])] == [DAY]


@pytest.fixture(scope="module")
def march(tmp_path_factory):
    """MEUC is $1, and DEAR is held at its minimum. Two periods of April are traded too.

    Period 46 is corrected after each of its statements, and again after April's first prices.
    """
    able = capability("DEAR", 200, min_stable_load_mw=40.0)
    bench = market(able, plan(date(2025, 3, 1), 1_000, 1_000), loads_mw=[110] * 5)
    books = traded(bench, tmp_path_factory.mktemp("march"))
    bench.tick(business_day(7))
    bench.accept(meters(periods=46, DEAR=19))
    bench.tick(business_day(10))
    bench.tick(business_day(12))
    bench.accept(meters(periods=46, DEAR=18))
    opened = MarketOpened(first_day=APRIL, last_day=APRIL, last_period=2)
    bench.accept(forecast(Period(APRIL, 1), 90), forecast(Period(APRIL, 2), 90), opened)
    bench.accept(plan(APRIL, 1_000, 0))
    bench.tick(Period(APRIL, 1).start)
    bench.accept(meters(periods=46, DEAR=17), meters(date(2025, 4, 2), CHEAP=1))
    bench.tick(Period(APRIL, 2).start)
    return books


def test_meuc_counts_each_days_latest_statement_as_of_the_months_first_prices(march):
    """March collected 5 × 55 - 2 = $273 of $1,000, and paid (5 × 20 - 2) × $30 = $2,940."""
    terms = march.rows("SELECT compensation, under_recovery, meuc FROM monthly_uplift")
    assert terms[1] == (2_940, 727, Decimal("3.667"))


def test_readings_for_a_day_that_is_still_to_come_block_nothing(march):
    march.bench.accept(MarketOpened(first_day=date(2025, 4, 2), last_day=date(2025, 4, 2)))
    assert march.blockers() == []
    assert march.update().scheduled_days() == [DAY, NEXT_DAY, APRIL]


def test_a_late_preliminary_statement_postpones_the_final_one_but_did_not_in_the_first_release(
    march,
):
    """Ten business days after 3 March is the 17th. Four after the 13th is the 19th."""
    facts = march.update()
    late, later = (Due(1, datetime(2025, 3, day, 17)) for day in (13, 18))
    assert final_due(facts, DAY, late).at == datetime(2025, 3, 19, 17)
    assert final_due(facts, DAY, Due(1, datetime(2025, 3, 4))).at == datetime(2025, 3, 17, 17)
    on_time, held = (earlier_final_due(facts, DAY, each) for each in (late, later))
    assert (on_time.at, held.at) == (datetime(2025, 3, 17, 17), later.at)
    assert facts.time_at(on_time.position) == on_time.at


def test_a_range_of_statements_includes_both_its_ends(march):
    facts = march.update()
    both = statement_range(facts, "FERN", DAY, NEXT_DAY)
    assert (both.days["trading_date"].to_list(), both.unsettled) == ([DAY, NEXT_DAY], [])
    assert statement_range(facts, "FERN", DAY, DAY).total == -3_240 - 162  # 162 MWh at $20 + $1
    with pytest.raises(BadInput, match="2025-03-05 to 2025-03-06 has no statement"):
        statement_range(facts, "FERN", date(2025, 3, 5), date(2025, 3, 6))
