import os
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import timedelta

import pytest

from openswem.faults import CannotProceed
from openswem.market import compose
from openswem.market.outputs import PricesSet, Receipt, Scheduled
from openswem.market.parameters import MarketParameters, Timetable
from openswem.market.queries import valid_offers
from openswem.streams import processes
from openswem.streams.audit.journal_audit import audit_journal
from openswem.streams.drivers import open_market
from openswem.streams.journal.journal_reader import read_journal
from tests.market.tiny import at, offer, opening

SUBMITTER = """
import sys, swem
from tests.market.tiny import offer
with swem.Client(sys.argv[1]) as client:
    for price in range(40):
        assert client.submit([offer("CHEAP", "energy", (price, 100))])[0].accepted
"""


@pytest.fixture
def solvers(monkeypatch):
    """Each solver process as it starts, with whether it is the one kept for real time."""
    started, start = [], processes.start

    def noting(module, niceness, **options):
        started.append((niceness == 0, start(module, niceness, **options)))
        if niceness:
            started[-1][1].send_signal(signal.SIGSTOP)
        return started[-1][1]

    monkeypatch.setattr(processes, "start", noting)
    return started


def test_several_processes_write_one_journal(tmp_path, pytestconfig):
    with open_market(tmp_path, workers=0) as market:
        before = len(market.send(opening()))
        command = [sys.executable, "-c", SUBMITTER, tmp_path]
        writers = [subprocess.Popen(command, cwd=pytestconfig.rootpath) for _ in range(3)]
        assert [writer.wait() for writer in writers] == [0, 0, 0]
        assert len(market.find(Receipt)) == before + 120
        assert audit_journal(market, workers=0).passed


def test_stuck_forecasts_and_a_dead_solver_do_not_cost_a_real_time_run(tmp_path, solvers):
    parameters = MarketParameters(timetable=Timetable(outlook_every_days=0))
    with open_market(tmp_path, workers=1) as market:
        market.send(opening(parameters=parameters))
        market.work(0)  # the forecasts go to a solver that is stopped
        for number in (1, 2):
            market.send([compose.tick(at(number).start - timedelta(minutes=5))])
            while not market.find(PricesSet, period=at(number)):
                market.work(1)
            os.kill(
                next(process.pid for urgent, process in reversed(solvers) if urgent), signal.SIGKILL
            )
        assert [each.run.kind for each in market.find(Scheduled)] == ["real_time"] * 2


@pytest.mark.parametrize(
    "change", ["", "DELETE FROM snapshots", "UPDATE snapshots SET state = 'x'"]
)
def test_the_past_is_the_same_with_or_without_snapshots(tmp_path, change):
    with open_market(tmp_path, workers=0) as market:
        market.send(opening(days=2))
        for day, price in enumerate((21, 22, 23)):
            market.send([compose.tick(at(1, days=day).start)])
            market.drain()
            market.send(compose.submissions("ALDER", [offer("CHEAP", "energy", (price, 100))]))
    with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as connection, connection:
        assert connection.execute("SELECT count(*) FROM snapshots").fetchone()[0] > 1
        connection.execute(change)
    with read_journal(tmp_path) as journal:
        states = [journal.state(at=at(9, days=day).start) for day in (0, 1, 2)]
    assert [valid_offers(state, at(9, 3))[0].pairs[0].price for state in states] == [21, 22, 23]


def test_a_later_format_is_refused(tmp_path):
    open_market(tmp_path, workers=0).close()
    with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as connection:
        connection.execute("PRAGMA user_version = 3")
    with pytest.raises(CannotProceed, match="upgrade OpenSWEM"):
        open_market(tmp_path)
