"""An opened folder under `swem run`, and the commands that open, step and feed a market."""

from datetime import date, datetime, timedelta

import pytest

import swem
from openswem.market import compose
from openswem.market.periods import SINGAPORE
from openswem.streams.journal import recorder, working_state
from swem.operating import feedback, market_clock
from swem.simulating.running import opening
from tests.simulating.folders import DAY, demand, market, useps, written
from tests.simulating.test_strategies import UNITS

TODAY = date(2026, 7, 1)
STRATEGIC = {"units": UNITS, "participants": "participant,strategy\nTEAK,strategic\n"}


@pytest.fixture
def wall(monkeypatch):
    """A wall clock that moves on a minute whenever `swem run` waits."""

    class Wall:
        now = datetime(2026, 7, 1, 22, 10, 5, tzinfo=SINGAPORE)

    work = market_clock._Clock._work

    def work_and_wait(clock, timeout_s):
        work(clock, timeout_s and 0.01)
        if timeout_s and not clock._market.pending():
            Wall.now += timedelta(minutes=1) * clock._was_live

    for module in (market_clock, working_state, recorder, feedback, opening):
        monkeypatch.setattr(module, "wall_time", lambda: Wall.now)
    monkeypatch.setattr(market_clock._Clock, "_work", work_and_wait)
    monkeypatch.setattr(market_clock, "_update_warehouse", lambda _: None)
    return Wall


def test_the_commands_step_a_market_to_what_simulate_gives(swem_command, tmp_path):
    folder, data = written(tmp_path / "market", market()), tmp_path / "data"
    assert swem_command("step", "--data", data).status == 2
    assert swem_command("open", folder, "--data", data, "--json").json["next_period"]["period"] == 1
    first = swem_command("step", "--data", data, "--json").json
    assert (first["traded"], [float(each["usep"]) for each in first["prices"]]) == (1, [20])
    assert "Traded 2 periods" in swem_command("step", "--periods", 5, "--data", data).out
    query = "SELECT sum(amount) FROM settlement_lines WHERE account = 'PINE'"
    assert swem.sql(query, data).item() == (50 + 150) / 2 * 50
    assert swem_command("market-power", "--data", data, "--json").json["hhi"] == 5_555.56


def test_a_folder_opened_today_catches_up_and_then_trades_on_the_wall_clock(
    swem_command, tmp_path, wall
):
    tables = market(demand=demand(*[250] * 6, first=43), **STRATEGIC)
    folder, data = written(tmp_path / "market", tables), tmp_path / "data"
    assert swem_command("open", folder, "--today", "--data", data).status == 0

    ran = swem_command("run", "--data", data, "--until", f"{TODAY} 23:05")
    assert ran.status == 0 and ran.err.count("the load forecast runs out at 2026-07-02 00:00") == 3
    (more := tmp_path / "Demand tomorrow.csv").write_text(demand(350, 350, day="2026-07-02"))
    (out := tmp_path / "trip.csv").write_text("facility,date,periods\nOAK-1,2026-07-02,2\n")
    assert swem_command("send", out, "--data", data).status == 2
    assert swem_command("send", out, "--table", "outages", "--data", data).status == 0
    assert "now trades until 2026-07-02 period 2" in swem_command("send", more, "--data", data).err
    swem_command("run", "--data", data, "--until", "2026-07-02 00:26")

    with swem.open_market(data) as live:
        # The first new period's gate had closed by then, so TEAK's offer at cost stood.
        assert useps(live) == [60] * 6 + [30, 4_500]
        assert live.sql("FROM gate_closure").height == 0 and not live.problems
    assert swem_command("step", "--data", data).status == 1
    assert "live market" in swem_command("simulate", folder, "--data", data).err


def test_a_folder_joins_a_clock_that_is_running_already(tmp_path, wall):
    with swem.Client(tmp_path, create=True) as client:
        client.send([compose.tick(wall.now.replace(second=0), wall=True)])
    tables = market(units=UNITS, demand=demand(*[250] * 48))
    bidders = {"TEAK": lambda view: {"TEAK-1": [(25, 200)]}}
    with swem.open_market(tables, tmp_path, today=True, bidders=bidders) as live:
        live.run(until=datetime(2026, 7, 1, 23, 26), say=lambda _: None)
        assert live.prices["period", "usep"].rows() == [(48, 25)] and not live.problems


def test_a_folder_whose_first_period_is_hours_away_opens_in_the_present(tmp_path, wall):
    wall.now = wall.now.replace(hour=2)
    with swem.open_market(market(demand=demand(80, first=40)), today=True) as live:
        assert live.now <= wall.now and live.offer("TEAK-1", [(21, 100)])[0].accepted


@pytest.mark.kafka
def test_a_market_is_opened_stepped_and_fed_on_kafka(broker, tmp_path):
    tables = market(demand=demand(250, 250), **STRATEGIC)
    bidders = {"ELM": lambda view: {"ELM-1": [(65, 100)]}}
    with swem.open_market(tables, tmp_path, kafka=broker.address, bidders=bidders) as opened:
        opened.step()
        (file := tmp_path / "late.csv").write_text(f"date,period,demand_mw\n{DAY},2,360\n")
        opened.send(demand=file)
        opened.step()
        # Both gates had closed on TEAK's 150 MW, so the further load takes OAK.
        assert useps(opened) == [65, 100]
