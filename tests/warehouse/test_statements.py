import csv
from datetime import date, datetime, timedelta
from decimal import Decimal

import pytest

from openswem.market.events.operation import Corrections, PriceRevisionOrdered, PricesQuestioned
from openswem.market.events.pso import UnitStatusChanged
from openswem.market.events.registration import ParticipantRegistered
from openswem.market.events.settlement import (
    BilateralContractSet,
    MeterSeries,
    MetersRead,
    MonthlyUpliftPlanned,
)
from openswem.market.events.standing import HolidaysDeclared
from openswem.market.periods import Period
from openswem.warehouse.settlement.documents import StatementSet, write_statements
from openswem.warehouse.verification import find_differences
from tests.market.tiny import DAY, SINCE, Bench, at, capability
from tests.warehouse.books import BALANCED, Books, business_day, end_of, meters

STATEMENTS = "SELECT version, kind, issued_at FROM statements"
BLOCKERS = "SELECT subject, problem, count(*) FROM statement_blockers GROUP BY ALL ORDER BY ALL"


@pytest.fixture
def books(tmp_path):
    bench = Bench()
    bench.tick(end_of())
    return Books(bench, tmp_path)


def test_statements_fall_due_on_business_days(books):
    books.bench.accept(meters(**BALANCED))
    books.update()
    books.bench.accept(HolidaysDeclared(year=2025, holidays=(date(2025, 3, 5),)))
    books.bench.tick(business_day(7, hour=16))
    assert [row[:2] for row in books.rows(STATEMENTS)] == [(0, "draft")]
    for count in (7, 10, 11):  # one later than usual, for the holiday
        books.bench.tick(business_day(count))
    assert books.rows(STATEMENTS) == [
        (1, "preliminary", datetime(2025, 3, 12, 17)),
        (2, "final", datetime(2025, 3, 18, 17)),
    ]


def test_missing_readings_block_the_statement_until_they_come(books):
    books.bench.accept(meters(CHEAP=50, FERN=65), meters(periods=46, DEAR=25))
    books.bench.tick(business_day(6))
    assert books.rows(BLOCKERS) == [
        ("CEDAR", "no withdrawal reading", 48),
        ("DEAR", "no injection reading", 2),
    ]
    assert books.rows("FROM settlement_lines") == []
    books.bench.accept(meters(DEAR=25, CEDAR=10))
    assert [row[1] for row in books.rows(STATEMENTS)] == ["preliminary"]
    assert books.rows(BLOCKERS) == []


@pytest.mark.parametrize(
    ("reading", "problem"),
    [
        ({"CHEAP": 62}, "above the facility's capacity"),  # 100 MW / 2 × 1.2 + 1 = 61
        ({"CHEAP": -7}, "far below zero"),
        ({"FERN": -1}, "negative"),
        ({"FERN": 65_000}, "peak load"),
    ],
)
def test_an_implausible_reading_blocks_until_it_is_verified(books, reading, problem):
    books.bench.accept(meters(**BALANCED | reading))
    [(_, found, count)] = books.rows(BLOCKERS)
    assert problem in found and count == 48
    books.bench.accept(meters(verified=True, **reading))
    assert books.rows(BLOCKERS) == []


def test_a_null_reading_erases_nothing(books):
    blank = MeterSeries(quantity="injection", subject="CHEAP", mwh=(None, Decimal(48)))
    books.bench.accept(meters(**BALANCED), MetersRead(trading_date=DAY, series=(blank,)))
    credits = [books.amounts(n, "energy_credit")["ALDER", "energy_credit"] for n in (1, 2)]
    assert credits == ["2500.00", "2400.00"]


def test_a_late_reading_makes_a_new_version_that_shows_the_difference(books):
    books.bench.accept(meters(**BALANCED))
    books.bench.tick(business_day(6))
    books.bench.accept(meters(periods=1, CHEAP=51, FERN=66), meters(periods=1, CHEAP=51))
    books.bench.tick(business_day(10))
    assert [row[1] for row in books.rows(STATEMENTS)] == ["preliminary", "revised", "final"]
    assert books.rows("SELECT version, period, account, change FROM statement_changes") == [
        (2, 1, "ALDER", 50),
        (2, 1, "FERN", -50),
    ]
    revised = StatementSet(books.update(), DAY, 2).of("ALDER")
    rows = list(csv.DictReader(revised.csv().splitlines()))
    assert [(row["amount"], row["change"]) for row in rows[:2]] == [
        ("2550.00", "50.00"),
        ("2500.00", ""),
    ]
    assert "Changes since version 1" in revised.html() and "120,050.00" in revised.html()


def test_a_revised_price_changes_the_draft(books):
    books.bench.accept(meters(**BALANCED), PricesQuestioned(period=at(1), reason="odd"))
    assert books.amounts(1, "energy_debit")["FERN", "energy_debit"] == "-3250.00"
    books.bench.accept(
        PriceRevisionOrdered(period=at(1), reason="x", corrections=Corrections(demand_mw=80.0))
    )
    assert books.amounts(1, "energy_debit")["FERN", "energy_debit"] == "-1300.00"


def test_names_stay_text_and_each_account_gets_only_its_own_lines(books):
    name = "=../<script>x</script>"
    books.bench.accept(
        ParticipantRegistered(effective_from=SINCE, participant=name, name=name, role="trader"),
        BilateralContractSet(
            contract="@SUM(1)", seller="ALDER", buyer=name, trading_date=DAY, mwh=(Decimal(1),) * 48
        ),
        meters(**BALANCED),
    )
    books.bench.tick(business_day(6))
    written = write_statements(books.update(), DAY)
    assert {path.parent.parent for path in written} == {books.data / "statements"}
    [page] = [path for path in written if "script" in path.parent.name]
    assert "<script>" not in page.read_text() and "ALDER" not in page.read_text()
    rows = list(csv.DictReader(page.with_suffix(".csv").read_text("utf-8-sig").splitlines()))
    assert {(row["account"], row["subject"]) for row in rows} == {(f"'{name}", "'@SUM(1)")}
    assert write_statements(books.update(), DAY) == []


LAST_DAY, FIRST_DAY = date(2025, 3, 31), date(2025, 4, 1)


def across_a_months_end(after_each_step):
    """110 MW all day: DEAR is held at 40 MW and compensated $600 a period, $28,800 a day."""
    bench = Bench(load_mw=110, days=2, first_day=LAST_DAY)
    readings = {"CHEAP": 35, "DEAR": 20, "FERN": 45, "CEDAR": 10}

    def plan(month, mwh, dollars):
        return MonthlyUpliftPlanned(
            month=month, forecast_withdrawal_mwh=Decimal(mwh), other_payments=Decimal(dollars)
        )

    trip = Period(LAST_DAY, 48) + 1
    for step in (
        lambda: bench.accept(capability("DEAR", 200, min_stable_load_mw=40.0)),
        lambda: bench.accept(plan(date(2025, 3, 1), 3_000, 3_000), plan(FIRST_DAY, 80_000, 840)),
        lambda: bench.tick(end_of(LAST_DAY)),
        lambda: bench.accept(
            meters(LAST_DAY, **readings),
            UnitStatusChanged(facility="CHEAP", status="forced_outage", first=trip, last=trip),
        ),
        lambda: bench.tick(end_of(FIRST_DAY)),
        lambda: bench.accept(meters(FIRST_DAY, **readings)),
        lambda: bench.tick(business_day(6, day=FIRST_DAY)),
        lambda: bench.tick(business_day(10, day=FIRST_DAY)),
        lambda: bench.accept(meters(LAST_DAY, periods=1, FERN=47, CHEAP=37)),
    ):
        step()
        after_each_step(bench)
    assert not bench.send(plan(FIRST_DAY, 1, 1))[0].accepted
    return bench


def test_meuc_is_trued_up_in_the_next_month_and_a_resettlement_follows(tmp_path):
    bench = across_a_months_end(lambda bench: Books(bench, tmp_path / "daily").update())
    books = Books(bench, tmp_path / "daily")
    # March collected 55 × 48 × $1 = 2,640 of its 3,000. April: (840 + 28,800 + 360) / 80,000.
    assert books.rows("SELECT meuc, compensation, under_recovery FROM monthly_uplift") == [
        (1, 0, 0),
        (Decimal("0.375"), 28_800, 360),
    ]
    assert books.amounts(2, "meuc", FIRST_DAY)["CEDAR", "meuc"] == "-3.75"
    assert books.rows(
        "SELECT list(kind ORDER BY version) FROM statements "
        "GROUP BY trading_date ORDER BY trading_date"
    ) == [
        (["preliminary", "final", "resettlement"],),
        (["preliminary", "final"],),
    ]
    assert books.rows("SELECT account, charge, change FROM statement_changes") == [
        ("@uplift", "meuc", 2),
        ("ALDER", "energy_credit", 40),
        ("FERN", "energy_debit", -40),
        ("FERN", "meuc", -2),
    ]
    assert books.rows("SELECT facility, trips, running_periods FROM failure_probabilities") == [
        ("CHEAP", 1, 48),
        ("DEAR", 0, 48),
    ]

    at_the_end = Books(bench, tmp_path / "once")
    for view in ("statements", "statement_lines", "monthly_uplift"):
        text = f"FROM {view} ORDER BY ALL"
        assert at_the_end.rows(text) == books.rows(text)
    assert find_differences(books.data, books) == []


def test_a_day_not_yet_metered_counts_as_forecast_in_the_true_up(tmp_path):
    bench = Bench(days=2, first_day=LAST_DAY)
    for month, dollars in ((date(2025, 3, 1), 3_100), (FIRST_DAY, 0)):
        terms = {"forecast_withdrawal_mwh": Decimal(1_000), "other_payments": Decimal(dollars)}
        bench.accept(MonthlyUpliftPlanned(month=month, **terms))
    bench.tick(end_of(LAST_DAY + timedelta(days=1)))
    # One day of 31 is taken to have collected 100, which leaves 3,000.
    terms = Books(bench, tmp_path).rows("SELECT under_recovery, compensation FROM monthly_uplift")
    assert terms[1] == (3_000, 0)


def test_a_correction_after_the_month_began_is_left_out_of_its_true_up(tmp_path):
    bench = Bench(days=2, first_day=LAST_DAY)
    for month, dollars in ((date(2025, 3, 1), 10_000), (FIRST_DAY, 0)):
        terms = {"forecast_withdrawal_mwh": Decimal(10_000), "other_payments": Decimal(dollars)}
        bench.accept(MonthlyUpliftPlanned(month=month, **terms))
    bench.tick(end_of(LAST_DAY))
    bench.accept(meters(LAST_DAY, **BALANCED))
    bench.tick(end_of(FIRST_DAY))
    bench.accept(meters(LAST_DAY, FERN=70))
    bench.tick(business_day(6, day=LAST_DAY))
    # As April began, March had collected 75 × 48 × $1 = 3,600. Its statement has 80 × 48.
    books = Books(bench, tmp_path)
    assert books.rows("SELECT under_recovery FROM monthly_uplift")[1] == (6_400,)
    assert books.amounts(1, "meuc", LAST_DAY)["@uplift", "meuc"] == "80.00"
