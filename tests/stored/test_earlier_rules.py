"""Markets that earlier releases decided, some wrongly. The figures stand until they are restated.

Each directory in rules-1.tar.xz was written and settled by 0.1.0, and each in rules-2.tar.xz by
0.2.0. Three of the latter began under 0.1.0, and so have been upgraded once already.
"""

import shutil
import sqlite3
import tarfile
from contextlib import closing
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path

import pytest

import swem
from openswem.market import compose
from openswem.market.events.operation import DayRestated, RestatedPeriod
from openswem.market.events.settlement import MeterSeries, MetersRead
from openswem.market.outputs import PricesSet, RulesAdopted, RunEnded, RunStarted, Scheduled
from openswem.market.periods import Period
from openswem.market.upgrading.seals import RULES
from openswem.streams.audit.journal_audit import audit_journal
from openswem.streams.backup import back_up, restore
from openswem.streams.drivers import open_market, seal_if_needed
from openswem.streams.journal.entries import Message
from openswem.streams.journal.journal_reader import read_journal
from openswem.streams.kafka.clients.migration import migrate
from openswem.warehouse.verification import find_differences
from swem.operating.restating import restate
from swem.operating.warehouse import blocked_days, settle_due
from tests.market.tiny import DAY, at

MARCH_2, MARCH_4 = date(2026, 3, 2), date(2025, 3, 4)


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("earlier")
    for rules in (1, 2):
        with tarfile.open(Path(__file__).parents[1] / "data" / f"rules-{rules}.tar.xz") as archive:
            archive.extractall(folder / str(rules), filter="data")
    return folder


@pytest.fixture
def old(unpacked, tmp_path):
    return lambda name, rules=1: shutil.copytree(unpacked / str(rules) / name, tmp_path / name)


def faults(data):
    with read_journal(data) as journal:
        return audit_journal(journal, workers=0).faults or find_differences(data, journal)


def in_force(data, period):
    with read_journal(data) as journal:
        return journal.find(PricesSet, period=period)[-1]


def amount(data, account, day, charge="%"):
    text = "SELECT sum(amount) FROM settlement_lines WHERE account = ? AND trading_date = ?"
    return swem.sql(f"{text} AND charge LIKE ?", data, [account, day, charge]).item()


def move_on(data, **step):
    with open_market(data, workers=0) as market:
        market.feed([compose.tick(market.state().now + timedelta(**step))])


def change(data, statement):
    with closing(sqlite3.connect(data / "journal.sqlite")) as connection, connection:
        assert connection.execute(statement).rowcount


def test_reading_and_auditing_leave_the_journal_as_it_was(old):
    data = old("second-account")
    before = (data / "journal.sqlite").read_bytes()
    found = swem.audit(data)
    assert (found.faults, found.cleared_again, found.sealed_entries) == ([], 0, found.entries)
    assert all("not recomputed" in note for note in found.notes) and len(found.notes) == 2
    assert amount(data, "IVY", MARCH_4) == -384_000
    assert (data / "journal.sqlite").read_bytes() == before


def test_a_wrong_bill_stands_and_a_backup_holds_it(old, tmp_path):
    data = old("second-account")
    for name in ("unsealed", "sealed"):
        back_up(data, tmp_path / f"{name}.zip")
        restore(tmp_path / f"{name}.zip", tmp_path / name)
        move_on(data, days=40)
    for each in (data, tmp_path / "unsealed", tmp_path / "sealed"):
        settle_due(each)
        assert amount(each, "IVY", MARCH_4) == -384_000 and blocked_days(each) == []
        assert swem.sql("FROM statements", each)["version"].to_list() == [1, 2, 1, 2]
        assert faults(each) == []
    assert "MOSS-IND" in restate(data).blocked[0]


def test_a_backup_of_the_first_release_says_that_it_has_no_statements(old, tmp_path, swem_command):
    data = old("second-account")
    shutil.rmtree(data / "warehouse")
    back_up(data, tmp_path / "backup.zip")
    said = swem_command("restore", tmp_path / "backup.zip", "--data", tmp_path / "new")
    assert "no statements" in said.out + said.err


def test_a_right_day_is_rebuilt_to_the_cent_and_stands_until_it_is_restated(tmp_path):
    """OAK sold 100 MWh a period at $100, and that release put the $1 fee on withdrawal alone.

    2 March was metered late, and got both statements at once. 3 March has its preliminary one.
    """
    restore(Path(__file__).parents[1] / "data" / "backup-1.zip", data := tmp_path / "data")
    march_3, versions = (
        date(2026, 3, 3),
        "SELECT kind, reason FROM statements WHERE trading_date = ?",
    )
    settle_due(data)
    assert amount(data, "OAK", MARCH_2) == amount(data, "OAK", march_3) == 480_000
    rebuilt = swem.sql(versions, data, [MARCH_2])
    assert rebuilt["kind"].to_list() == ["preliminary", "final"]
    assert all("rebuilt" in reason for reason in rebuilt["reason"])

    same = MeterSeries(quantity="withdrawal", subject="IVY", mwh=(Decimal(100),) * 48)
    with open_market(data, workers=0) as market:
        market.feed([compose.event(MetersRead(trading_date=MARCH_2, series=(same,)))])
    move_on(data, days=1)
    settle_due(data)
    assert swem.sql(versions, data, [MARCH_2]).equals(rebuilt)
    assert amount(data, "OAK", march_3) == 480_000 - 4_800
    assert "newer rules of settlement apply" in swem.sql(versions, data, [march_3])["reason"][-1]

    money = restate(data, MARCH_2, reason="fees").money.filter(account="OAK")
    assert money.select("charge", "difference").rows() == [("market_operator_fee", -4_800)]
    settle_due(data)
    assert amount(data, "OAK", MARCH_2) == 480_000 - 4_800
    assert faults(data) == []


def test_a_day_that_earlier_rules_blocked_is_settled_by_todays(old):
    settle_due(data := old("export"))
    assert swem.sql("FROM statements", data)["kind"].to_list() == ["preliminary", "final"]
    assert faults(data) == []


@pytest.mark.parametrize(
    ("name", "period", "published", "right"),
    [
        ("start-after-a-gap", Period(MARCH_2, 8), 4500, 50),
        ("change-of-owner", Period(MARCH_2, 1) + 48, 3000, 60),
    ],
)
def test_a_wrong_price_stands_until_it_is_restated(old, name, period, published, right):
    data = old(name)
    listed = restate(data).prices.filter(trading_date=period.trading_date, period=period.number)
    assert listed.select("usep_in_force", "usep_today").row(0) == (published, right)
    move_on(data, minutes=30)
    assert in_force(data, period).prices.usep == published

    assert restate(data, reason="put right").ordered
    latest = in_force(data, period)
    assert (latest.prices.usep, latest.basis, latest.version) == (right, "restated", 2)
    assert faults(data) == []


def test_restating_gives_one_new_statement_that_says_why(old, swem_command):
    """Period 5's 75 MWh were billed at $400, though the re-run that was ordered gives $60."""
    data = old("revision-then-tick")
    issued = amount(data, "IVY", MARCH_4)
    order = "restate", "--data", data, "--json", "--order", "--reason", "The re-run was lost"
    [listed] = [each for each in swem_command(*order).json["money"] if each["account"] == "IVY"]
    assert listed["difference"] == 75 * 340
    settle_due(data)
    versions = swem.sql("SELECT kind, reason FROM statements WHERE version > 2", data).rows()
    assert [kind for kind, _ in versions] == ["resettlement"] and "was lost" in versions[0][1]
    assert amount(data, "IVY", MARCH_4) == issued + 75 * 340
    assert swem_command(*order).json["ordered"] is False
    assert faults(data) == []


def test_restating_reaches_the_months_failure_probabilities(old):
    money = restate(old("trips"), "2025-04-01").money.filter(account="ELM")
    assert [round(each) for each in money.select("issued", "today").row(0)] == [-10_799, -19]


def test_only_a_sealed_period_at_its_current_version_can_be_restated(old):
    data = old("pending-real-time")
    with open_market(data, workers=0) as market:
        market.drain()
        prices = market.find(PricesSet)[0].prices

        def reasons(number, replaces):
            period = RestatedPeriod(number=number, replaces=replaces, prices=prices)
            order = DayRestated(trading_date=at(1).trading_date, reason="x", periods=(period,))
            return " ".join(map(str, market.send([compose.event(order)])[0].reasons))

        assert "earlier rules traded from" in reasons(5, 1)
        assert "at version 1, not 0" in reasons(1, 0)
        assert reasons(1, 1) == ""


@pytest.mark.parametrize(
    ("name", "useps"),
    [("pending-real-time", [50] * 5), ("pending-rerun", [50] * 4 + [20])],
)
def test_a_market_that_was_stopped_carries_on(old, name, useps):
    data = old(name)
    with open_market(data, workers=0) as market:
        market.drain()
        assert [each.prices.usep for each in market.find(PricesSet)] == useps
    move_on(data, minutes=30)
    with read_journal(data) as journal:
        started, ended = ([e.run.id for e in journal.find(kind)] for kind in (RunStarted, RunEnded))
        assert sorted(started) == sorted(set(ended))
    assert faults(data) == []


def test_waiting_forecasts_end_and_an_old_workers_late_answer_is_passed_over(old):
    seal_if_needed(data := old("pending-forecasts"))
    with read_journal(data) as journal:
        assert any("newer rules" in each.reason for each in journal.find(RunEnded))
        with pytest.raises(swem.BadInput, match="export it with that release"):
            journal.case_of(next(each for each in journal.find(Scheduled) if not each.case))
    with open_market(old("pending-real-time"), workers=0) as market:
        *_, answer = (each for each in market.entries() if each.channel == "results")
        market.send_bytes(Message("results", answer.payload.replace(b"-03-02", b"-03-03")))
        assert [each.period for each in market.pending()] == [at(3)]


@pytest.mark.parametrize("sealed", [False, True])
def test_an_altered_price_is_found_before_and_after_the_seal(old, sealed):
    data = old("start-after-a-gap")
    if sealed:
        seal_if_needed(data)
    change(data, 'UPDATE outputs SET json = replace(json, \'"usep":"4500\', \'"usep":"4400\')')
    assert "do not fit" in faults(data)[0]


def test_the_seal_guards_every_output_and_statement(old):
    settle_due(data := old("trips"))
    lines = data / "warehouse" / "lines"
    shutil.copy(lines / "2025-03-31.0002.parquet", lines / "2025-04-01.0002.parquet")
    assert "2025-04-01.0002.parquet is not as it was sealed" in faults(data)[0]
    change(data, "UPDATE outputs SET json = replace(json, 'at noon', 'at dawn')")
    assert "are not those that entry" in faults(data)[0]


def test_a_market_of_the_second_release_is_sealed_and_trades_on(old):
    data = old("pending", rules=2)
    assert faults(data) == []
    move_on(data, minutes=30)
    with read_journal(data) as journal:
        assert [each.rules for each in journal.find(RulesAdopted)] == [RULES]
    assert [in_force(data, at(number, 1)).prices.usep for number in (1, 2)] == [50, 50]
    settle_due(data)
    assert faults(data) == []


@pytest.mark.parametrize("has_statements", [True, False])
def test_the_second_releases_fee_on_injection_outlasts_the_upgrade(old, has_statements):
    """ALDER injected 50 MWh in each period, at a fee of $1. A backup holds no statements."""
    data = old("fees", rules=2)
    if not has_statements:
        shutil.rmtree(data / "warehouse")
    move_on(data, days=7)
    settle_due(data)
    assert amount(data, "ALDER", DAY, "market_operator_fee") == -50 * 48
    kinds, reasons = swem.sql("SELECT kind, reason FROM statements", data)
    assert kinds.to_list() == ["preliminary", "final"]
    assert ("rebuilt" in reasons[0]) != has_statements
    assert faults(data) == []


def test_a_market_that_was_upgraded_before_is_sealed_again(old, tmp_path):
    data = old("second-account", rules=2)
    assert faults(data) == []
    move_on(data, days=40)
    back_up(data, tmp_path / "backup.zip")
    restore(tmp_path / "backup.zip", tmp_path / "restored")
    for each in (data, tmp_path / "restored"):
        settle_due(each)
        assert amount(each, "IVY", MARCH_4) == -384_000
        assert swem.sql("FROM statements", each)["version"].to_list() == [1, 2, 1, 2]
        assert faults(each) == []
    with read_journal(data) as journal:
        assert [each.rules for each in journal.find(RulesAdopted)] == [2, RULES]


def test_the_first_seal_still_guards_what_it_sealed(old):
    data = old("second-account", rules=2)
    lines = data / "warehouse" / "lines"
    shutil.copy(lines / "2025-03-03.0002.parquet", lines / "2025-03-04.0002.parquet")
    seal_if_needed(data)
    assert "2025-03-04.0002.parquet is not as it was sealed" in faults(data)[0]
    data = old("start-after-a-gap", rules=2)
    change(data, "UPDATE outputs SET json = replace(json, 'no load forecast', 'no forecast')")
    assert "are not those that entry" in faults(data)[0]


def test_what_an_earlier_upgrade_restated_is_not_restated_again(old):
    """One period was traded after that, still under the cap that the wrong prices had started."""
    data = old("start-after-a-gap", rules=2)
    assert restate(data).prices.select("usep_today", "also").rows() == [(50, "tpc_active")]
    assert in_force(data, Period(MARCH_2, 8)).prices.usep == 50


def test_periods_that_only_todays_rules_would_trade_are_listed(old):
    """0.1.0 refused an order to open until period 2 of the next day, as it had no `last_period`."""
    found = restate(old("opening-refused", rules=2), reason="x")
    assert found.prices.drop("also").rows() == [(MARCH_4, 1, None, 50), (MARCH_4, 2, None, 50)]
    assert "not traded" in found.prices["also"][0] and not found.ordered


@pytest.mark.kafka
def test_a_new_directory_reads_earlier_decisions_from_the_topics(
    old, broker, tmp_path, monkeypatch
):
    data = old("second-account")
    monkeypatch.setenv("SWEM_KAFKA_MARKET", migrate(data, broker.address))
    with open_market(tmp_path / "analyst", broker.address) as copy, read_journal(data) as journal:
        copy.refresh()
        assert list(copy.output_rows()) == list(journal.output_rows())
    move_on(data, days=1)
    settle_due(tmp_path / "analyst")
    assert amount(tmp_path / "analyst", "IVY", MARCH_4) == Decimal(-384_000)
    assert faults(tmp_path / "analyst") == []


@pytest.mark.parametrize(
    ("name", "account", "issued", "today"),
    [("load-without-bid", "MILL", 0, -1_500), ("battery-sells-twice", "CELL", 6_000, 3_000)],
)
def test_the_second_releases_wrong_stand_ins_can_be_restated(old, name, account, issued, today):
    money = restate(old(name, rules=2)).money.filter(account=account)
    assert money.select("issued", "today").rows() == [(issued, today)]
