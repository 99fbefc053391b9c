import shutil
import signal
import subprocess
import sys
from datetime import timedelta
from itertools import count

import pytest
from filelock import FileLock

import swem
from openswem.faults import CannotProceed
from openswem.market import compose
from openswem.market.outputs import RunEnded
from openswem.market.parameters import MarketParameters, Timetable
from openswem.streams.drivers import open_market
from openswem.streams.journal import working_state
from openswem.streams.journal.journal_reader import read_journal
from swem.operating import market_clock as operating
from swem.operating.market_clock import MINUTE
from tests.market import tiny
from tests.warehouse.books import BALANCED, business_day, end_of, meters

START = tiny.at(1).start  # the tiny market stands three hours before it


def opened(data, **market):
    with swem.Client(data, create=True) as client:
        client.send(tiny.opening(**market))
    return data


@pytest.fixture
def data(tmp_path):
    return opened(tmp_path / "data", load_mw=[90, 150] + [90] * 46)


def useps(data):
    with swem.Client(data) as client:
        return [each.prices.usep for each in client.prices(tiny.DAY)]


def minutes(offset):
    return f"{START + timedelta(minutes=offset):%Y-%m-%d %H:%M}"


def test_a_fast_clock_waits_for_each_real_time_run_and_fills_the_warehouse(swem_command, data):
    span = "--from", minutes(-6), "--until", minutes(25)
    outcome = swem_command("run", "--data", data, "--speed", 1e6, *span)
    assert "2025-03-03 period 2: USEP 50.00 $/MWh" in outcome.err
    assert swem.sql("SELECT usep FROM prices ORDER BY period", data)["usep"].to_list() == [20, 50]
    with read_journal(data) as journal:
        assert sum(each.channel == "clock" for each in journal.entries()) == 1 + 32
        position = journal.position
    assert swem_command("run", "--data", data, "--speed", 1e6, *span).status == 0
    with read_journal(data) as journal:
        assert journal.position == position  # the same command again has nothing left to do


def test_flat_out_it_finishes_the_forecasts_too(swem_command, tmp_path):
    timetable = Timetable(pre_dispatch_every_periods=0, outlook_every_days=0)
    data = opened(tmp_path, parameters=MarketParameters(timetable=timetable))
    span = "--from", minutes(-34), "--until", minutes(-34)
    assert swem_command("run", "--data", data, "--speed", "inf", *span).status == 0
    with read_journal(data) as journal:
        assert not journal.pending()
        assert [each.status for each in journal.find(RunEnded)].count("complete") >= 3


def test_the_wall_clock_is_followed_and_a_warehouse_failure_does_not_stop_it(data, monkeypatch):
    readings = (START + timedelta(minutes=n - 7, seconds=20) for n in count())
    monkeypatch.setattr(operating, "wall_time", lambda: next(readings))
    monkeypatch.setattr(operating, "POLL_S", 0.01)
    failures = iter([CannotProceed("the disk is full")])

    def update_warehouse(_):
        for failure in failures:
            raise failure

    monkeypatch.setattr(operating, "_update_warehouse", update_warehouse)
    said = []
    operating.operate(
        data, None, operating.ClockConfig(until=START + timedelta(minutes=12)), said.append
    )
    assert useps(data) == [20]
    assert any("the disk is full" in line for line in said)
    with swem.Client(data) as client:
        assert client.now() == START + timedelta(minutes=12)


@pytest.mark.parametrize(
    ("hours", "advice"), [(-5, "ahead of the wall clock"), (24 * 400, "--catch-up")]
)
def test_a_simulated_market_is_not_moved_by_a_slip(swem_command, data, monkeypatch, hours, advice):
    monkeypatch.setattr(operating, "wall_time", lambda: START + timedelta(hours=hours))
    outcome = swem_command("run", "--data", data)
    assert (outcome.status, advice in outcome.err) == (2, True)


@pytest.mark.parametrize(
    "options",
    [["--speed", 0], ["--speed", "nan"], ["--from", "2030-01-01", "--until", "2029-01-01"]],
)
def test_a_senseless_pace_is_refused(swem_command, data, options):
    assert swem_command("run", "--data", data, *options).status == 2


def never_ticked(data):
    offers = [each for each in tiny.opening() if each.channel in ("clock", "offers")]
    with swem.Client(data, create=True) as client:
        client.send(each for each in tiny.opening() if each not in offers)
    return data


def test_a_first_tick_does_not_skip_trading_days(swem_command, tmp_path, monkeypatch):
    monkeypatch.setattr(operating, "wall_time", lambda: START + timedelta(days=7))
    data = never_ticked(tmp_path)
    outcome = swem_command("run", "--data", data)
    assert outcome.status == 2 and "first day is 2025-03-03" in outcome.err
    shutil.copytree(data, tmp_path.with_suffix(".copy"))
    swem_command("run", "--data", data, "--speed", "inf", "--until", minutes(0))
    swem_command(
        "run", "--data", tmp_path.with_suffix(".copy"), "--catch-up", "--until", minutes(30)
    )
    assert (len(useps(data)), len(useps(tmp_path.with_suffix(".copy")))) == (1, 2)


@pytest.mark.parametrize("command", ["run", "send"])
def test_a_failed_run_is_reported_and_the_status_is_1(swem_command, tmp_path, command):
    data = opened(tmp_path / "data", load_mw=[90])
    (ticks := tmp_path / "ticks.json").write_bytes(compose.tick(tiny.at(3).start).encode())
    options = ["--speed", 1e9, "--from", minutes(60), "--until", minutes(60)]
    outcome = swem_command(command, *(options if command == "run" else [ticks]), "--data", data)
    assert outcome.status == 1
    assert "2 real-time runs failed, from 2025-03-03 period 2 to" in outcome.err
    assert "no load forecast" in outcome.err


def test_a_directory_has_one_clock(swem_command, data):
    with FileLock(data / "clock.lock"):
        outcome = swem_command("run", "--data", data, "--speed", 1)
    assert (outcome.status, "already running the clock" in outcome.err) == (1, True)


def test_sigterm_stops_it_cleanly(data):
    command = [sys.executable, "-m", "swem", "run", "--data", data, "--from", minutes(-5)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any("period 1: USEP" in line for line in process.stderr)
            process.send_signal(signal.SIGTERM)
            assert (process.wait(60), process.stderr.read()[:8]) == (0, "Stopped.")
        finally:
            process.kill()
    assert useps(data) == [20]


def live(data, behind=timedelta()):
    """A market that follows the wall clock, and trades today and tomorrow."""
    now = operating.wall_time() - behind
    with swem.Client(data, create=True) as client:
        client.send([compose.tick(now, wall=True), *tiny.opening(days=3, first_day=now.date())[1:]])
    return now


@pytest.mark.parametrize("first", ["nothing", "an old tick", "a recent tick"])
@pytest.mark.parametrize("wall", [False, True])
def test_a_live_market_refuses_a_tick_from_the_future(swem_command, tmp_path, first, wall):
    now = live(data := tmp_path / "data", behind=timedelta(seconds=2))
    earlier = {"an old tick": START, "a recent tick": now + timedelta(seconds=1)}.get(first)
    ticks = [compose.tick(earlier)] if earlier else []
    ticks.append(compose.tick(now + timedelta(hours=13), wall=wall))
    (file := tmp_path / "ticks.jsonl").write_bytes(b"\n".join(each.encode() for each in ticks))
    outcome = swem_command("send", file, "--data", data, "--json")
    assert outcome.status == 2 and "is in the future" in outcome.out
    with read_journal(data) as journal:
        assert journal.state().wall_clock and journal.state().now - now <= timedelta(seconds=1)


def test_a_market_is_not_put_on_the_wall_clock_ahead_of_it(data):
    with swem.Client(data) as client:
        [receipt] = client.send([compose.tick(operating.wall_time() + 2 * MINUTE, wall=True)])
    assert "is in the future" in receipt.reasons[0].text


def test_simulated_time_passes_the_present_only_when_told_to(swem_command, tmp_path):
    now = live(tmp_path, behind=2 * MINUTE)
    end = now.replace(second=0, microsecond=0) + 9 * MINUTE
    command = "run", "--data", tmp_path, "--speed", "inf", "--until", f"{end:%Y-%m-%d %H:%M}"
    refused = swem_command(*command)
    assert refused.status == 2 and "--leave-wall-clock" in refused.err
    with swem.Client(tmp_path) as client:
        assert now < client.now() < now + 5 * MINUTE
        assert swem_command(*command, "--leave-wall-clock").status == 0
        assert client.now() == end
    assert swem.audit(tmp_path).passed


def test_a_clock_that_runs_fast_waits_for_the_markets_own(data, monkeypatch):
    """The journal's clock, which on Kafka is the market worker's, is three minutes behind."""
    seconds = count(step=10)
    monkeypatch.setattr(operating, "wall_time", lambda: START + timedelta(seconds=next(seconds)))
    monkeypatch.setattr(working_state, "wall_time", lambda: operating.wall_time() - 3 * MINUTE)
    monkeypatch.setattr(operating, "POLL_S", 0.001)
    said = []
    operating.operate(data, None, operating.ClockConfig(until=START + 2 * MINUTE), said.append)
    assert useps(data) == [20] and any("is in the future" in line for line in said)


@pytest.mark.parametrize(("settled_by", "statements"), [("any", 1), ("dagster", 0)])
def test_the_clock_can_leave_statements_to_dagster(
    swem_command, tmp_path, monkeypatch, settled_by, statements
):
    data = opened(tmp_path)
    with open_market(data, workers=0) as market:
        market.play([compose.tick(end_of(tiny.DAY)), compose.event(meters(**BALANCED))])
    monkeypatch.setenv("SWEM_SETTLED_BY", settled_by)
    due = f"{business_day(7):%Y-%m-%d %H:%M}"
    span = "--speed", "inf", "--from", due, "--until", due
    assert swem_command("run", "--data", data, *span).status == 0
    assert swem.sql("FROM statements", data).height == statements
