"""MEUC and the failure probabilities, from a record that is longer than a test could trade."""

from datetime import date, timedelta
from decimal import Decimal
from types import SimpleNamespace

from openswem.market.events.pso import UnitStatusChanged
from openswem.market.events.settlement import MonthlyUpliftPlanned, TripHistoryDeclared
from openswem.market.periods import Period
from openswem.warehouse import tables
from openswem.warehouse.settlement.facts import KnownFacts
from openswem.warehouse.settlement.settling import failure_probabilities, monthly_uplift
from openswem.warehouse.store import Store

MARCH, APRIL, MAY = (date(2025, month, 1) for month in (3, 4, 5))
DAY = timedelta(days=1)


def facts(*events, **more):
    known = KnownFacts()
    for each in events:
        known.record(each)
    return SimpleNamespace(as_of=lambda position: known, **more)


def plan(month, mwh, dollars):
    terms = {"forecast_withdrawal_mwh": Decimal(mwh), "other_payments": Decimal(dollars)}
    return MonthlyUpliftPlanned(month=month, **terms)


def test_compensation_is_recovered_once_and_the_latest_plan_counts(tmp_path):
    """The fund collects 90 and pays 50 in March, then collects 40 and pays 7 in April."""
    plans = plan(MARCH, 100, 100), plan(APRIL, 100, 0), plan(MAY, 1, 999), plan(MAY, 10, 3)
    known, movements, rates = facts(*plans, store=Store(tmp_path)), [], []
    for month, moved in ((MARCH, (90, 50)), (APRIL, (40, 7)), (MAY, (0, 0))):
        known.store.write(tables.UPLIFT, month, terms := monthly_uplift(known, month, 1, movements))
        rates += terms.select("meuc", "compensation", "under_recovery").rows()
        movements.append(tuple(map(Decimal, moved)))
    assert rates == [(1, 0, 0), (Decimal("0.6"), 50, 10), (3, 7, 20)]
    assert monthly_uplift(known, APRIL, 1, movements[:1])["meuc"].item() == Decimal("0.6")


def test_a_failure_probability_counts_the_365_days_before_the_month():
    first = MARCH - 365 * DAY
    days = [first - DAY, first, MARCH - DAY, MARCH]
    trips = [
        UnitStatusChanged(facility="A", status="forced_outage", first=at, last=at)
        for at in (Period(day, 9) for day in days)
    ]
    histories = [
        TripHistoryDeclared(facility="B", until=first, trips=1, running_periods=20),
        TripHistoryDeclared(facility="C", until=first - DAY, trips=1, running_periods=20),
        TripHistoryDeclared(facility="D", until=first, trips=9, running_periods=2),
    ]
    running = {"A": 40, "B": 40, "C": 40}
    known = facts(*trips, *histories, traded_days=lambda: days, running_periods=lambda day: running)
    found = failure_probabilities(known, MARCH, 1).drop("trading_date").rows()
    assert found == [("A", 2, 80, 0.025), ("B", 1, 100, 0.01), ("C", 0, 80, 1e-5), ("D", 9, 2, 1)]


def test_a_forced_outage_that_shows_again_after_a_short_return_is_a_second_trip():
    day = MARCH - DAY
    notices = [
        UnitStatusChanged(facility="A", status=status, first=Period(day, a), last=Period(day, b))
        for status, a, b in (("forced_outage", 5, 20), ("not_synchronised", 10, 11))
    ]
    known = facts(*notices, traded_days=lambda: [day], running_periods=lambda day: {"A": 10})
    assert failure_probabilities(known, MARCH, 1)["trips"].item() == 2
