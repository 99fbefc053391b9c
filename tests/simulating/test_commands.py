import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import swem
from openswem.streams.drivers import open_market
from openswem.streams.journal.journal_reader import has_market, read_journal
from tests.market.tiny import opening
from tests.simulating.folders import DAY, UNITS, demand, market, useps, written
from tests.simulating.test_tables import MARKETS

EXAMPLES = Path(__file__).parents[2] / "examples"


def prices(data):
    return [float(each) for each in swem.sql("FROM prices", data)["usep"]]


def test_a_new_folder_runs_as_it_is_and_is_never_overwritten(tmp_path, swem_command):
    assert swem_command("init", tmp_path / "new").status == 0
    assert "no warnings" in swem_command("check", tmp_path / "new").out
    found = swem_command("simulate", tmp_path / "new", "--data", tmp_path / "data", "--json").json
    assert len(found["prices"]) == 96 and len(found["scenarios"]) == 3
    assert "Plotly" in Path(found["report"]).read_text()
    again = swem_command("init", tmp_path / "new", "--from", "demo")
    assert again.status == 2 and "not empty" in again.err


def test_a_matpower_network_gives_its_own_price_at_the_peak(tmp_path):
    swem.init_market(tmp_path, EXAMPLES / "three-bus.m")
    peak = swem.simulate(tmp_path).prices.sort("demand_mw").row(-1, named=True)
    assert float(peak["usep"]) == swem.clear(swem.read_case(EXAMPLES / "three-bus.m")).usep


def test_trouble_leads_the_summary_and_a_failed_run_exits_1(tmp_path, swem_command):
    tables = market(demand=demand(400) + f"{DAY},3,80", offers="facility,price,mw\nTEAK-1,5000,100")
    outcome = swem_command("simulate", written(tmp_path / "m", tables), "--data", tmp_path / "data")
    lines = outcome.out.strip().splitlines()
    assert outcome.status == 1
    assert lines[0].startswith("Energy was short in 1 period, by up to 100.0 MW")
    assert "offers.csv: line 2" in lines[1] and "above the limit of 4500" in lines[1]
    assert lines[2] == f"The real-time run of {DAY} period 2 failed: no load forecast covers it."
    assert lines[3].startswith("No statement")


def test_editing_and_running_again_replaces_only_what_it_made(tmp_path):
    data = tmp_path / "data"
    first = swem.simulate(market(), data)
    (data / "mine.txt").write_text("kept")
    assert swem.simulate(market(), data).moved_to is None
    for price in (51, 52):
        done = swem.simulate(market(units=UNITS.replace("50", str(price))), data)
        assert useps(done) == prices(data) == [20, price, price]
    assert list((data / "earlier").iterdir()) == [done.moved_to] and prices(done.moved_to)[1] == 51
    assert (data / "mine.txt").exists()
    with pytest.raises(swem.CannotProceed, match="no longer holds"):
        first.sql("FROM prices")

    with swem.Client(data) as client:
        client.send([{"type": "holidays_declared", "year": 2030, "holidays": []}])
    traded_on = swem.simulate(market(), data).moved_to
    swem.simulate(market(demand=demand(10)), data)
    assert prices(traded_on) == [20, 52, 52]


def test_a_market_that_it_did_not_make_is_left_alone(tmp_path):
    with open_market(tmp_path, workers=0) as real:
        real.send(opening())
        head = real.head
    with pytest.raises(swem.BadInput, match="not a demo or a simulation"):
        swem.simulate(market(), tmp_path)
    with read_journal(tmp_path) as journal:
        assert journal.head == head


def test_results_never_go_among_a_markets_tables(tmp_path):
    with pytest.raises(swem.BadInput, match="is a market folder"):
        swem.simulate(written(tmp_path, market()), tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"units.csv", "demand.csv"}


def test_killed_it_goes_on_from_where_it_was(tmp_path):
    command = [sys.executable, "-m", "swem", "simulate", MARKETS / "month", "--data", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as running:
        head = None
        while running.poll() is None and not (head and head.position > 200):
            time.sleep(0.02)
            if has_market(tmp_path):
                with read_journal(tmp_path) as journal:
                    head = journal.head
        running.kill()
    assert running.returncode == -signal.SIGKILL
    done = swem.simulate(MARKETS / "month", tmp_path)
    right = (MARKETS / "month-usep.csv").read_text().splitlines()[1:]
    assert useps(done) == [float(line.split(",")[2]) for line in right] and done.moved_to is None
    with read_journal(tmp_path) as journal:
        assert next(journal.links(head.position - 1)).head == head


@pytest.mark.kafka
def test_a_folder_runs_on_kafka(tmp_path, broker):
    assert useps(swem.simulate(market(), tmp_path, kafka=broker.address)) == [20, 50, 50]
    assert swem.audit(tmp_path).passed
