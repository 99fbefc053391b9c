import shutil
import sqlite3
from contextlib import closing

import pytest

import swem
from openswem.market import compose
from openswem.streams.audit.journal_audit import audit_journal
from openswem.streams.drivers import open_market
from openswem.streams.journal import database
from openswem.streams.journal.entries import Message
from openswem.streams.journal.journal_reader import read_journal
from swem.operating.warehouse import load_warehouse
from tests.market.tiny import at, opening

LAST = "(SELECT max(position) FROM entries)"


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    data = tmp_path_factory.mktemp("sound")
    with open_market(data, workers=0) as market:
        market.send([*opening(), compose.tick(at(3).start)])
        market.drain()
        market.send_bytes(Message("results", b"not an event"))
    load_warehouse(data)
    return data


@pytest.fixture
def data(sound, tmp_path):
    return shutil.copytree(sound, tmp_path / "data")


def faults(data):
    with read_journal(data) as journal:
        return "\n".join(audit_journal(journal, workers=0).faults)


def test_a_sound_market_passes(sound, swem_command):
    found = swem_command("audit", "--data", sound, "--json").json
    assert (found["passed"], found["cleared_again"]) == (True, 3)
    assert swem_command("audit", "--data", sound, "--includes", "0" * 64).status == 1


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ("UPDATE entries SET payload = replace(payload, '\"50\"', '\"51\"')", "has been altered"),
        ("UPDATE entries SET channel = 'pso' WHERE position = 2", "entry 2 has been altered"),
        ("DELETE FROM entries WHERE position = 5", "entry 5 is missing"),
        (f"DELETE FROM entries WHERE position = {LAST}", "its end was recorded"),
        ("DELETE FROM entries", "its end was recorded"),
        ("DELETE FROM meta", "past the recorded end"),
        ("UPDATE outputs SET json = replace(json, '\"50.00\"', '\"50.01\"')", "stored outputs"),
        ("UPDATE outputs SET json = 'x' WHERE type = 'prices_set'", "cannot be read"),
        ("DELETE FROM outputs WHERE type = 'run_ended'", "stored outputs"),
        ("UPDATE entries SET market_time = 0 WHERE position = 3", "entry 3"),
    ],
)
def test_any_change_to_the_file_is_found(data, change, fault):
    with closing(sqlite3.connect(data / "journal.sqlite")) as connection, connection:
        connection.execute(change)
    assert fault in faults(data)


def test_a_forged_result_with_a_sound_chain_is_found_by_clearing_again(
    sound, tmp_path, swem_command
):
    with read_journal(sound) as journal, open_market(tmp_path, workers=0) as forgery:
        forgery.append(
            Message(each.channel, each.payload.replace(b'"usep":50.0', b'"usep":50.01'))
            for each in journal.entries()
        )
    outcome = swem_command("audit", "--data", tmp_path)
    assert outcome.status == 1 and "usep was 50.01, and is now 50.0" in outcome.err


def test_a_forged_snapshot_is_found(data):
    with open_market(data, workers=0) as market:
        state = market.state()
        state.offers.clear()
        database.save_snapshot(market.database, state, market.head)
    assert "snapshot" in faults(data)


def test_a_journal_cut_back_cleanly_is_found_by_its_warehouse(sound, tmp_path):
    with read_journal(sound) as journal, open_market(tmp_path, workers=0) as shorter:
        shorter.append(Message(each.channel, each.payload) for each in journal.entries(until=9))
    shutil.copytree(sound / "warehouse", tmp_path / "warehouse")
    assert "past the journal's end" in swem.audit(tmp_path).faults[0]
