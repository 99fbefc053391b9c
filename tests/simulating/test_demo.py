import os
import shutil
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

import polars as pl
import pytest

import swem
from openswem.market.outputs import Advisory, GateClosureReported, PricesSet, RunEnded
from openswem.streams.journal.journal_reader import read_journal
from swem.simulating.checking import load_market
from swem.simulating.demo import load_demo
from swem.simulating.feed import build_feed
from swem.simulating.simulation import run_simulation
from swem.simulating.starters import shipped_files

DAY = date(2025, 7, 2)


def test_the_demo_trades_every_product_and_ends_with_final_statements(demo_data):
    services = swem.sql("SELECT DISTINCT service FROM dispatch WHERE mw > 0", demo_data).to_series()
    assert set(services) == {"energy", "regulation", "reserve:primary", "reserve:contingency"}
    assert swem.sql("SELECT kind FROM statements", demo_data).to_series().to_list()[-1] == "final"
    sums = swem.sql("SELECT sum(amount) FROM settlement_lines GROUP BY period", demo_data)
    assert sums.to_series().to_list() == [0] * 48
    assert (demo_data / "statements" / "DURIAN" / "2025-07-02-v2-final.html").exists()
    assert swem.missing_offers(demo_data) == []


def test_run_again_it_changes_nothing_and_says_what_to_try(demo_data, tmp_path, swem_command):
    data = shutil.copytree(demo_data, tmp_path / "again")
    outcome = swem_command("demo", "--data", data)
    assert "All accounts sum to 0.00" in outcome.out and "Try next:" in outcome.out
    with read_journal(data) as again, read_journal(demo_data) as first:
        assert again.head == first.head


def test_another_seed_is_another_demo_and_the_last_is_moved_aside(demo_data, tmp_path):
    done = run_simulation(load_demo(seed=2), shutil.copytree(demo_data, tmp_path / "demo"))
    earlier = swem.sql("FROM prices", done.moved_to)
    assert earlier.height == done.prices.height == 48 and not done.failed
    assert (earlier["usep"] != done.prices["usep"]).mean() > 0.9


def test_the_demos_folder_is_the_demo(tmp_path):
    swem.init_market(tmp_path, "demo")
    ours, theirs = (build_feed(each.market).timed for each in (load_demo(), load_market(tmp_path)))
    assert [line.event for line in ours] == [line.event for line in theirs]


@pytest.mark.kafka
def test_a_real_days_load_gives_the_same_prices_on_both_drivers(tmp_path, swem_command):
    """EMC's own file where we have it, and else a made-up one in its layout."""
    real = Path(os.environ.get("SWEM_REFERENCE_DATA", "")) / "emc" / "USEP_Jul-2023.csv"
    demand = real if real.exists() else made_up_demand(tmp_path / "USEP.csv")
    data = tmp_path / "kafka"
    flags = "--demand", demand, "--date", "2023-07-05", "--kafka", "local"
    done = swem_command("demo", *flags, "--data", data)
    assert done.status == 0, done.err
    prices = run_simulation(
        load_demo(day=date(2023, 7, 5), demand=demand), tmp_path / "embedded"
    ).prices
    assert swem.sql("FROM prices", data).equals(prices)
    assert prices["period"].to_list() == list(range(1, 49))
    assert (prices["demand_mw"].min(), prices["demand_mw"].max()) == (5760.389, 7277.197)
    assert prices.select(pl.corr("demand_mw", "usep", method="spearman")).item() > 0.95
    assert swem.audit(data).passed


def made_up_demand(path):
    loads = [5760.389, *range(5800, 7180, 30), 7277.197]
    rows = (f"USEP,05-Jul-2023,{number},100,{mw}\n" for number, mw in enumerate(loads, 1))
    path.write_text("INFORMATION TYPE,DATE,PERIOD,USEP ($/MWh),DEMAND (MW)\n" + "".join(rows))
    return path


def test_the_price_spike_does_all_it_says_and_passes_the_audit(tmp_path, swem_command):
    found = swem_command("demo", "--scenario", "price-spike", "--data", tmp_path, "--json").json
    assert found["runs"].keys() == {"real_time", "short_term", "pre_dispatch", "outlook"}
    assert found["offers_rejected"] and found["changes_inside_the_gate"] and found["curtailed_mwh"]
    flags = "".join("x" if row["tpc_active"] else "." for row in found["prices"])
    assert flags.strip(".") == "x" * 48 and flags.endswith(".")
    assert any(row["rusep"] > row["usep"] == 500.85 for row in found["prices"])
    assert [row["basis"] for row in found["prices"] if row["version"] > 1] == ["corrected_inputs"]
    assert swem_command("audit", "--data", tmp_path).status == 0

    run, period, usep = swem.sql(
        "SELECT run_id, period, usep FROM forecasts WHERE scenario = 'high' AND period = 27",
        tmp_path,
    ).row(0)
    assert swem.clear(swem.export_case(DAY, period, tmp_path, run=run)).usep == usep

    def tripped_unit(**when):
        offers = swem.valid_offers(DAY, 24, tmp_path, **when)
        return next(each for each in offers if each.facility == "DURIAN-CCGT1").total_mw

    assert tripped_unit(at=datetime(2025, 7, 2, 10)) > tripped_unit() == Decimal(0)


@pytest.mark.kafka
def test_both_drivers_agree_on_a_short_price_spike(tmp_path, broker):
    tables = shipped_files("demo") | shipped_files("price-spike")
    lines = tables["demand.csv"].splitlines(keepends=True)
    tables["demand.csv"] = "".join([lines[0], *lines[20:37]])
    tables["parameters.csv"] = shipped_files("demo")["parameters.csv"] + (
        "short_term_every_periods,24\nprice_cap_window_periods,4\nprice_cap_minimum_periods,4\n"
    )
    del tables["readings.csv"]
    told = []
    for name, kafka in {"embedded": None, "kafka": broker.address}.items():
        swem.simulate(tables, tmp_path / name, kafka=kafka)
        with read_journal(tmp_path / name) as journal:
            advisories = sorted((each.kind, each.first) for each in journal.find(Advisory))
            runs = {(each.run.id, each.status) for each in journal.find(RunEnded)}
            # A re-run and a real-time run are solved side by side, and either may end first.
            prices = sorted(journal.find(PricesSet), key=lambda each: (each.period, each.version))
            told.append((prices, journal.find(GateClosureReported), advisories, runs))
    assert told[0] == told[1]
    assert {"price_cap_starts", "price_cap_ends", "price_revision"} <= {k for k, _ in told[0][2]}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(("--date", "05/07/2023"), "YYYY-MM-DD"), (("--demand", "x.csv"), "needs --date")],
)
def test_bad_options_store_nothing(tmp_path, swem_command, flags, cause):
    outcome = swem_command("demo", "--data", tmp_path / "data", *flags)
    assert outcome.status == 2 and cause in outcome.err and not (tmp_path / "data").exists()
