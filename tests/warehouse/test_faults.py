"""Small markets with corrections, gaps and late data. Most have 100 MWh a period, at $100."""

from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

from pytest import approx

from openswem.market.events.pso import NonProvisionReported
from openswem.market.events.settlement import DaysReopened, NoLoadDeclared
from openswem.market.outputs import Receipt
from openswem.market.periods import moment_of
from openswem.warehouse.settlement.documents import StatementSet
from openswem.warehouse.verification import find_differences
from swem.readers.event_files import read_events
from tests.market.tiny import DAY, Bench, at
from tests.warehouse.books import Books, meters

FAULTS = Path(__file__).parents[1] / "data" / "faults" / "settlement"
NEXT_DAY = date(2025, 3, 4)
BILL = "SELECT sum(amount) FROM settlement_lines WHERE account = ? AND trading_date = ?"


def played(name, folder):
    bench = Bench([])
    for event in read_events(FAULTS / f"{name}.jsonl").values():
        bench.send(event)
        bench.drain()
    return Books(bench, folder)


def refused(books):
    return {r.event_type: r.reasons[0].text for r in books.bench.of(Receipt) if not r.accepted}


def test_a_revised_price_reaches_the_final_statement(tmp_path):
    books = played("revision-then-tick", tmp_path)
    assert books.amounts(5, "energy_debit", NEXT_DAY) == {("IVY", "energy_debit"): "-4500.00"}


def test_a_retailers_second_account_owes_readings_too(tmp_path):
    books = played("second-account", tmp_path)
    assert books.blockers() == [("MOSS-IND", "no withdrawal reading", 48)]
    assert books.versions(NEXT_DAY) == []
    books.bench.accept(meters(NEXT_DAY, **{"MOSS-IND": 75}))
    assert books.rows(BILL, "IVY", NEXT_DAY) == [(-96_000,)]


def test_meters_that_do_not_balance_block_the_day_and_name_the_likely_reading(tmp_path):
    books = played("mw-for-mwh", tmp_path)
    [(subject, problem, periods)] = books.blockers()
    assert (subject, periods, books.versions()) == ("MOSS", 48, [])
    assert "160 MWh withdrawn against 100 injected" in problem and "may be in MW" in problem


def test_one_outage_is_one_trip_and_a_withdrawn_one_is_none(tmp_path):
    books = played("trips", tmp_path)
    trips = "SELECT facility, trips FROM failure_probabilities WHERE month = '2025-04-01'"
    assert dict(books.rows(trips)) == {"OAK-1": 1, "ELM-1": 0, "YEW-1": 0}
    # Three units of one size share $500 a period by width: 1/36 for OAK-1, 0.00001 for the others.
    paid = books.rows(f"{BILL} AND charge = 'reserve_debit'", "ELM", date(2025, 4, 1))
    assert float(paid[0][0]) == approx(-19, abs=1)


def test_non_provision_leaves_a_line_that_says_why_and_can_be_withdrawn(tmp_path):
    books = played("non-provision", tmp_path)
    line = """
        SELECT amount, note FROM settlement_lines
        WHERE period = 5 AND charge = 'reserve_credit' AND subject LIKE 'OAK-1%'
    """
    assert books.rows(line) == [(0, "not paid: the PSO reported non-provision (10.3.4)")]
    report = {"period": at(5), "facility": "OAK-1", "service": "reserve"}
    books.bench.accept(
        DaysReopened(first_day=DAY, reason="wrong unit"),
        NonProvisionReported(**report, withdrawn=True),
    )
    [(mw,)] = books.rows(
        "SELECT mw FROM dispatch WHERE period = 5 AND facility = 'OAK-1' AND service LIKE 'res%'"
    )
    [(price,)] = books.rows("SELECT price FROM reserve_prices WHERE period = 5")
    assert mw and books.rows(line) == [(Decimal(mw / 2) * price, None)]
    books.bench.accept(NonProvisionReported(**report))
    assert books.rows(line)[0][0] == 0


def test_an_export_pays_its_price(tmp_path):
    books = played("export", tmp_path)
    assert books.blockers() == []
    assert books.amounts(1) == {
        ("OAK", "energy_credit"): "12500.00",
        ("REED", "energy_credit"): "-2500.00",
        ("IVY", "energy_debit"): "-10000.00",
    }


def test_a_new_retailer_says_once_that_it_has_no_load(tmp_path):
    books = played("new-retailer", tmp_path)
    assert refused(books) == {"meters_read": "SAGE is not registered on 2025-03-03"}
    assert ("SAGE", "no withdrawal reading", 48) in books.blockers()
    books.bench.accept(NoLoadDeclared(account="SAGE", effective_from=NEXT_DAY))
    assert books.rows(BILL, "IVY", NEXT_DAY) == [(-480_000,)]


def test_late_readings_keep_the_usual_days_between_the_statements(tmp_path):
    books = played("late-meters", tmp_path)
    [(kind, reason)] = books.versions()
    assert kind == "preliminary" and "due on 2025-03-11, and was held until meter" in reason
    books.bench.tick(moment_of(date(2025, 3, 24), 16))
    assert len(books.versions()) == 1
    books.bench.tick(moment_of(date(2025, 3, 28)))
    assert books.rows("SELECT issued_at FROM statements") == [
        (datetime(2025, 3, 18, 12),),
        (datetime(2025, 3, 24, 17),),  # four business days on
    ]
    assert find_differences(tmp_path, books) == []


def test_a_closed_day_changes_only_on_an_order_whose_reason_the_statement_shows(tmp_path):
    books = played("late-changes", tmp_path)
    late = "bilateral_contract_set", "parameters_set", "participant_registered"
    assert all("days_reopened" in refused(books)[name] for name in late)
    # The claim is in time, and is its own reason.
    assert books.versions()[2:] == [("resettlement", "Since version 2, compensation was claimed.")]

    events = read_events(FAULTS / "late-changes.jsonl").values()
    [contract] = [each.body for each in events if each.body.type_name() == late[0]]
    books.bench.accept(DaysReopened(first_day=DAY, reason="Contract lost in the post."), contract)
    reason = "Since version 3, a contract was set. The operator reopened the day: Contract lost"
    assert [(kind, why[: len(reason)]) for kind, why in books.versions()[3:]] == [
        ("resettlement", reason)
    ]
    statement = StatementSet(books.update(), DAY).of("IVY")
    assert reason in statement.html() and reason in statement.csv()
    books.bench.accept(DaysReopened(first_day=DAY, reason="done", active=False))
    assert not books.bench.send(contract)[0].accepted
    assert find_differences(tmp_path, books) == []
