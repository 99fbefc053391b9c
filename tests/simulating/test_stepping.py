"""Opening a folder's market, stepping it, and sending it offers and tables."""

import gzip
import json
import shutil
from datetime import date
from pathlib import Path

import polars as pl
import pytest

import swem
from openswem.streams.backup import FEED_FILE, back_up, restore
from openswem.streams.journal.journal_reader import read_journal
from swem import BadInput, CannotProceed
from tests.simulating.folders import DAY, demand, market, schedule, useps, written

NEXT_DAY = "2026-03-03"
# TEAK is committed by a plan, and PINE bids strategically.
FLEET = """facility,participant,capacity_mw,variable_cost,min_stable_load_mw,start_cost
TEAK-1,TEAK,100,20,40,500
PINE-1,PINE,200,50,,
ELM-1,ELM,300,90,,
"""


def over_midnight(mw):
    return demand(*[mw] * 8, first=41) + demand(*[mw] * 4, day=NEXT_DAY).partition("\n")[2]


def sent(data):
    with read_journal(data) as journal:
        return [each.payload for each in journal.entries() if each.channel != "results"]


def test_stepping_across_restarts_and_a_restore_gives_the_simulations_journal(tmp_path):
    tables = market(
        units=FLEET,
        demand=over_midnight(250),
        participants="participant,strategy\nPINE,strategic\n",
        outages=f"facility,date,periods,kind\nTEAK-1,{DAY},45-46,forced_outage\n",
    )
    folder = written(tmp_path / "market", tables)
    whole = swem.simulate(folder, tmp_path / "whole")

    with swem.open_market(folder, tmp_path / "first") as opened:
        assert opened.prices.height == 0
        assert opened.step(2) == 2
    with swem.open_market(folder, tmp_path / "first") as opened:
        assert opened.next_period.number == 43
        opened.step()
    shutil.rmtree(folder)
    back_up(tmp_path / "first", tmp_path / "backup.zip")
    restore(tmp_path / "backup.zip", data := tmp_path / "restored")
    for _ in range(4):
        with swem.open_market(data) as opened:
            opened.step()
    with swem.open_market(data=data) as opened:
        assert (opened.step(100), opened.step(), opened.is_finished) == (5, 0, True)
        assert opened.prices.equals(whole.prices) and opened.money.equals(whole.money)
    assert sent(data) == sent(whole.data)


def test_an_offer_applies_from_the_first_open_gate():
    with swem.open_market(market(demand=over_midnight(150))) as opened:
        opened.offer("PINE-1", [(60, 200)])
        opened.step()
        assert useps(opened) == [60]
        # The run of period 41 is at 19:55, just as the gate of period 43 closes.
        assert opened.first_open_period.number == 44
        opened.offer("PINE-1", [(70, 20), (80.1, 180)])
        opened.step(6)
        opened.offer("PINE-1", [(90, 200)])  # period 48 and the next day's first are shut
        opened.step(None)
        assert useps(opened) == [60] * 3 + [80.1] * 6 + [90] * 3
        assert opened.sql("FROM gate_closure").height == 0
        with pytest.raises(BadInput, match="no period left"):
            opened.offer("PINE-1", [(90, 200)])
    assert not opened.data.exists()


def test_an_offer_displaces_the_plans_variations():
    with swem.open_market(market(units=FLEET, demand=over_midnight(80))) as opened:
        opened.step(4)  # both days have been planned by now
        opened.offer("TEAK-1", [(200, 100)])
        opened.step(None)
        assert schedule(opened, "TEAK-1") == [80] * 6 + [0] * 6


@pytest.mark.parametrize(
    ("facility", "pairs", "fault"),
    [
        ("TEAK-2", [(20, 10)], "did you mean TEAK-1"),
        ("TEAK-1", [(20.001, 10)], "more than 2 decimal places"),
        ("TEAK-1", [(20, 101)], "above the standing capacity"),
        ("TEAK-1", (20, 10), r"a list of \(price, MW\)"),
        ("TEAK-1", [(float("nan"), 10)], "finite"),
    ],
)
def test_a_bad_offer_is_refused_and_nothing_is_sent(facility, pairs, fault):
    with swem.open_market(market()) as opened:
        before = sent(opened.data)
        with pytest.raises(BadInput, match=fault):
            opened.offer(facility, pairs)
        assert sent(opened.data) == before


def test_sent_tables_outlast_the_folders_own_and_keep_the_market_open(tmp_path):
    availability = f"date,period,TEAK-1\n{NEXT_DAY},1,100\n{NEXT_DAY},2,10\n{NEXT_DAY},3,100\n"
    with swem.open_market(market(demand=over_midnight(80), availability=availability)) as opened:
        later = {"date": [date(2026, 3, 3)] * 3, "period": [1, 5, 6], "demand_mw": [120, 90, 130]}
        opened.send(demand=pl.DataFrame(later))
        opened.send(
            availability=pl.DataFrame({"date": [NEXT_DAY], "period": [3], "TEAK-1": [30]}),
            outages=pl.DataFrame({"facility": ["TEAK-1"], "date": [DAY], "periods": ["48"]}),
        )
        assert opened.step(None) == 14
        assert schedule(opened, "TEAK-1")[6:] == [80, 0, 100, 10, 30, 80, 90, 100]
        assert not opened.failed and opened.sql("FROM statements").height == 4


@pytest.mark.parametrize(
    ("table", "text", "fault"),
    [
        ("demand", demand(100, first=5), "has none for 2026-03-02 period 4"),
        ("demand", demand(100, day="2026-03-01"), "nothing is for"),
        ("demand", f"date,period,region,demand_mw\n{DAY},2,WEST,5\n", "no region WEST"),
        ("outages", f"facility,date\nTEAK-1,{DAY}\nOAK-1,{DAY}\n", "line 3"),
        ("availability", f"date,period,TEAK-1\n{DAY},2,101\n", "101"),
        ("offers", "facility,price,mw\nTEAK-1,5,5\n", "swem submit"),
    ],
)
def test_a_table_with_an_error_is_refused_whole(tmp_path, table, text, fault):
    (file := tmp_path / "new.csv").write_text(text)
    with swem.open_market(market()) as opened:
        before = sent(opened.data)
        with pytest.raises(BadInput, match=fault):
            opened.send(**{table: file})
        assert sent(opened.data) == before


def test_any_data_directory_opens_and_answers(tmp_path):
    done = swem.simulate(market(), tmp_path)
    with swem.open_market(tmp_path) as opened:
        assert useps(opened) == [20, 50, 50] and opened.is_finished and opened.step() == 0
        assert "PINE-1" in str(opened.explain(DAY, 2))
        for each in (opened, done):
            prices = each.what_if({"demand_change_mw": 80}, DAY, 1).prices
            assert prices.filter(measure="usep")["whatif"].to_list() == [50]
    with pytest.raises(BadInput, match="holds no market"):
        swem.open_market(data=tmp_path / "none")


def test_another_folder_moves_an_opened_market_aside(tmp_path):
    first = swem.open_market(market(), tmp_path)
    first.step()
    with swem.open_market(market(demand=demand(150)), tmp_path) as second:
        second.step()
        assert second.is_finished and second.money.height
        assert useps(second) == [50] and useps(swem.open_market(second.moved_to)) == [20]
    with pytest.raises(CannotProceed, match="no longer holds"):
        first.step()


def test_a_stored_feed_of_format_1_opens_and_a_later_one_is_refused(tmp_path):
    swem.open_market(market(), tmp_path).close()
    shutil.copy(Path(__file__).parents[1] / "data" / "feed-1.json.gz", tmp_path / FEED_FILE)
    with swem.open_market(tmp_path) as opened:
        opened.step(3)
        assert useps(opened) == [20, 50, 50] and not opened.failed
    (tmp_path / FEED_FILE).write_bytes(gzip.compress(json.dumps({"format": 2}).encode()))
    with pytest.raises(CannotProceed, match="upgrade"):
        swem.open_market(tmp_path)
    (tmp_path / FEED_FILE).write_bytes(b"cut")
    with pytest.raises(CannotProceed, match="damaged"):
        swem.open_market(tmp_path)


def test_a_market_steps_over_days_without_demand_and_is_extended_into_a_new_month():
    days = (
        demand(80, day="2026-03-27")
        + demand(150, 80, day="2026-03-31", first=47).partition("\n")[2]
    )
    with swem.open_market(market(demand=days)) as opened:
        opened.step()
        assert str(opened.next_period) == "2026-03-31 period 47"
        opened.offer("PINE-1", [(60, 200)])
        opened.step()
        opened.send(
            demand=pl.DataFrame({"date": ["2026-04-01"], "period": [1], "demand_mw": [120]})
        )
        opened.step(2)
        assert useps(opened) == [20, 60, 20, 60] and not opened.problems
        assert opened.sql("SELECT DISTINCT trading_date FROM settlement_lines").height == 3


def test_a_sent_outage_in_the_past_is_not_blamed_on_the_market_s_days(tmp_path):
    (outages := tmp_path / "outages.csv").write_text(
        f"facility,date\nTEAK-1,2025-01-05\nPINE-1,{DAY}\n"
    )
    with swem.open_market(market()) as opened:
        opened.send(outages=outages)
        assert f"has no effect, because it is not for {DAY} to 2027-04-05" in opened.warnings[-1]
