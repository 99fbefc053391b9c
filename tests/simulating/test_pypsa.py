"""PyPSA networks as market folders. The exports and their solutions are PyPSA 1.4's own.

pypsa_networks.py has the networks, and writes the archive that these tests read.
"""

import json
import re
import shutil
import tarfile
from pathlib import Path

import polars as pl
import pytest

import swem
from swem.simulating.starters.from_pypsa import folder_builder
from tests.simulating.folders import market, schedule, written

DATA = Path(__file__).parents[1] / "data"
EXPORT = DATA / "markets" / "pypsa-export"
SMALL = {
    "buses.csv": "name\nbus\n",
    "generators.csv": "name,bus,carrier,p_nom,marginal_cost\ngenerator,bus,fuel,100,20\n",
    "loads.csv": "name,bus,p_set\nload,bus,60\n",
}


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pypsa")
    with tarfile.open(DATA / "pypsa.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture
def convert(exports, tmp_path):
    """Converts one of the archive's networks, or the small one with these files replaced."""

    def converted(name=None, files=(), **options):
        source = exports / name if name else written(tmp_path / "export", SMALL | dict(files))
        swem.init_market(tmp_path / "market", source, **options)
        return tmp_path / "market"

    return converted


def table(folder, name):
    rows = pl.read_csv(folder / f"{name}.csv").rows(named=True)
    return {next(iter(row.values())): row for row in rows}


def listed(folder):
    return (folder / "README.md").read_text().split("\n\n")[1]


def solution(exports, name):
    return json.loads((exports / f"{name}.json").read_text())


def assert_same_prices(done, by_bus):
    prices = done.nodal_prices.sort("trading_date", "period")
    assert not done.problems
    for bus, theirs in by_bus.items():
        ours = prices.filter(node=bus)["price"].cast(pl.Float64).to_list()
        each = len(ours) // len(theirs)
        assert each and ours == pytest.approx([p for p in theirs for _ in range(each)], abs=0.02)


def snapshots(*labels):
    rows = "".join(f"{at},{label},1\n" for at, label in enumerate(labels))
    return {"snapshots.csv": ",snapshot,objective\n" + rows}


def test_the_command_gives_pypsas_prices_on_a_congested_day(swem_command, tmp_path):
    said = swem_command("init", tmp_path / "market", "--from", EXPORT)
    assert said.status == 0 and "Left out as inactive: generators 'retired'" in said.out
    assert "Losses are off" in said.out and "NOT CARRIED OVER" not in said.out
    theirs = pl.read_csv(DATA / "markets" / "pypsa-export-prices.csv").drop("time")
    done = swem.simulate(tmp_path / "market", workers=1)
    assert_same_prices(done, theirs.to_dict(as_series=False))
    assert not done.warnings


@pytest.mark.parametrize(
    "name",
    [
        *("half_hourly", "three_hourly", "undated", "voltages", "types", "limits", "dc_grid"),
        *("links", "lossy_link", "loads", "generators", "signs", "expanded"),
    ],
)
def test_prices_are_pypsas(convert, exports, name):
    folder = convert(name)
    assert_same_prices(swem.simulate(folder, workers=1), solution(exports, name)["prices"])
    assert "NOT CARRIED OVER" not in listed(folder)


def test_odd_names_are_kept_or_their_new_names_listed(convert, exports):
    folder, theirs = convert("names"), solution(exports, "names")["prices"]
    theirs |= {"padded": theirs.pop(" padded "), "bus": theirs.pop("-")}
    assert_same_prices(swem.simulate(folder, workers=1), theirs)
    assert "Renamed 'bus': buses '-'" in listed(folder)
    assert "\n'=1+1," in (folder / "units.csv").read_text()


def test_commitment_is_pypsas_and_so_is_its_cost(convert, exports):
    folder, theirs = convert("committed"), solution(exports, "committed")
    off = table(folder, "units")["off"]
    assert (off["min_stable_load_mw"], off["min_down_hours"], off["start_cost"]) == (40, 8, 800)
    done = swem.simulate(folder, workers=1)
    for name, mw in theirs["dispatch"].items():
        assert schedule(done, name)[::4] == pytest.approx(mw, abs=0.01)
    assert float(done.profits["cost"].sum()) == pytest.approx(theirs["objective"], abs=1)


def test_storage_in_each_of_its_three_forms_saves_what_it_does_in_pypsa(convert, exports):
    folder = convert("storage")
    batteries = table(folder, "storage")
    sizes = {n: (e["capacity_mw"], e["charge_mw"], e["energy_mwh"]) for n, e in batteries.items()}
    assert sizes == {"cells": (9, 6, 30), "cheap storage unit": (20, 10, 40), "tank": (8, 8, 8)}
    cost = float(swem.simulate(folder, workers=1).profits["cost"].sum())
    assert cost == pytest.approx(solution(exports, "storage")["objective"], rel=0.001)


def test_emissions_are_the_carriers_over_the_efficiency(convert, exports):
    gas = swem.simulate(convert("generators"), workers=1).profits.filter(facility="gas")
    mwh = sum(solution(exports, "generators")["dispatch"]["gas"])
    assert float(gas["co2_t"].sum()) == pytest.approx(mwh * 0.2 / 0.4, abs=0.1)
    assert float(gas["cost"].sum()) == pytest.approx(mwh * 10, abs=2)


def test_a_lossy_links_rent_is_what_it_delivers_less_what_it_takes(convert):
    done = swem.simulate(convert("lossy_link"), workers=1)
    flow = done.flows.row(by_predicate=pl.col("period") == 7, named=True)
    assert (flow["flow_mw"], flow["loss_mw"]) == pytest.approx((146.25, 7.5))
    rent = done.sql("SELECT rent FROM congestion_rent WHERE period = 7").item()
    assert rent == (142.5 * 90 - 150 * 20) / 2
    uplift = "SELECT sum(amount) FROM settlement_lines WHERE period = 7 AND charge LIKE 'energy%'"
    assert done.sql(uplift).item() == -rent
    assert done.sql("SELECT sum(amount) FROM settlement_lines").item() == 0


def test_ramps_become_mw_a_minute(convert):
    slow = table(convert("ramps"), "units")["slow"]
    assert (slow["ramp_up_mw_per_min"], slow["ramp_down_mw_per_min"]) == (1, 2)
    assert slow["start_mw"] == 40


def test_a_quadratic_cost_is_within_half_a_step(convert, exports):
    ours = swem.simulate(convert("quadratic"), workers=1).prices["usep"].cast(pl.Float64)
    half_a_step = 2 * 0.05 * 200 / 9 / 2
    theirs = solution(exports, "quadratic")["prices"]["A"]
    assert ours.to_list()[::2] == pytest.approx(theirs, abs=half_a_step)


def test_losses_are_there_only_if_asked_for(swem_command, tmp_path):
    assert swem_command("init", tmp_path / "on", "--from", EXPORT, "--losses").status == 0
    assert table(tmp_path / "on", "lines")["line 0"]["resistance_pu"] == pytest.approx(100 / 230**2)
    refused = swem_command("init", tmp_path / "demo", "--from", "demo", "--losses")
    assert refused.status == 2 and "only to a PyPSA network" in refused.err


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("cyclic", ["inflow of 12 MWh", "'lake'", "standing_loss"]),
        ("expandable", ["Expansion"]),
        (
            "sectors",
            ["'heat'", "loads 'homes'", "20 MW of p_nom: links 'pump'", "'cap'", "e_sum_max"],
        ),
    ],
)
def test_what_is_missing_is_listed_and_heads_each_report(convert, caplog, name, words):
    folder = convert(name)
    missing = "\n".join(re.findall("NOT CARRIED OVER.*", listed(folder)))
    assert all(each in missing and each in caplog.text for each in words)
    assert "caveat" in table(folder, "parameters")


def test_whatever_is_unknown_is_named_unless_it_is_at_its_default(convert):
    files = {
        "generators.csv": "name,bus,p_nom,p_nom_max,e_sum_max,novel\n"
        "A,bus,9,inf,inf,\nB,bus,9,50,inf,3\n",
        "loads-mood.csv": ",load\n0,2\n",
        "loads-p.csv": ",load\n0,60\n",
        "pipelines.csv": "name\nP\n",
    }
    assert listed(convert(files=files)).splitlines()[1:] == [
        "- NOT CARRIED OVER. The attribute novel: generators 'B'.",
        "- NOT CARRIED OVER. The attribute mood: loads 'load'.",
        "- NOT CARRIED OVER. The file 'pipelines.csv'.",
        "- The snapshots have no dates, so each was taken as 1 h, from 00:00 on 2026-01-05.",
        "- Not used, and with no bearing on dispatch: generators (p_nom_max).",
    ]


def test_a_misspelt_attribute_gets_a_hint(convert):
    folder = convert(files={"generators.csv": "name,bus,p_nom,marginal_costs\nG,bus,99,20\n"})
    assert "marginal_costs (did you mean marginal_cost?)" in listed(folder)


def test_names_that_are_also_headings_are_read_back(convert):
    assert schedule(swem.simulate(convert(), workers=1), "generator") == [60, 60]


def test_a_line_with_no_reactance_keeps_its_rating(convert):
    files = {
        "buses.csv": "name\nbus\nfar\n",
        "generators.csv": "name,bus,p_nom,marginal_cost\nA,far,99,20\nB,bus,99,50\n",
        "lines.csv": "name,bus0,bus1,s_nom\nL,far,bus,25\nM,bus,far,10\n",
    }
    done = swem.simulate(convert(files=files), workers=1)
    assert_same_prices(done, {"far": [20], "bus": [50]})
    assert schedule(done, "A") == [35, 35]


def test_long_tables_are_written_in_parts(convert, exports, monkeypatch):
    for name in folder_builder.MAX_ROWS:
        monkeypatch.setitem(folder_builder.MAX_ROWS, name, 4)
    folder = convert("generators")
    assert all((folder / e / "part-002.csv").exists() for e in ("demand", "offers", "availability"))
    assert_same_prices(swem.simulate(folder, workers=1), solution(exports, "generators")["prices"])


def test_an_old_export_has_times_for_labels_and_a_static_p_set_that_binds_nothing(convert):
    files = {
        "network.csv": "name,pypsa_version\n,0.17.1\n",
        "investment_periods.csv": ",objective,years\n",
        "snapshots.csv": "name,weightings\n2013-01-01 00:00:00,1\n2013-01-01 01:00:00,1\n",
        "generators.csv": "name,bus,p_nom,p_set\nG,bus,100,0.0\n",
        "loads-p_set.csv": "name,load\n2013-01-01 01:00:00,20\n2013-01-01 00:00:00,10\n",
    }
    folder = convert(files=files)
    assert pl.read_csv(folder / "demand.csv")["demand_mw"].to_list() == [10, 20]
    assert table(folder, "units")["G"]["capacity_mw"] == 100 and "\n" not in listed(folder)


def test_a_file_that_a_spreadsheet_saved_again_is_read(convert):
    text = "\ufeffName;Bus;p_nom;active\r\nG;bus;100,5;TRUE\r\n;;;\r\n"
    assert table(convert(files={"generators.csv": text}), "units")["G"]["capacity_mw"] == 100.5


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        (snapshots("2026-03-02 00:00", "2026-03-02 00:15"), "15 minutes apart"),
        (snapshots("2026-03-02 00:00", "2026-03-02 01:00", "2026-03-02 04:00"), "line 4.*unequal"),
        (snapshots("2026-03-02 01:00", "2026-03-02 01:00"), "line 3.*is not after"),
        (snapshots("02/03/2026 00:00"), "not a time as PyPSA writes it"),
        ({"snapshots.csv": ",period,timestep\n0,2030,0\n"}, "investment periods"),
        (snapshots(0, 1) | {"loads-p_set.csv": ",load\n0,5\n"}, "1 rows for 2 snapshots"),
        ({"loads-p_set.csv": ",lode\n0,5\n"}, "did you mean load"),
        ({"loads-p_set.csv": ",load\n0,\n"}, "p_set is missing"),
        ({"loads.csv": "name,bus,p_set\nA,bus,x\nB,buss,1\n"}, r"(?s)line 3: B: bus.*line 2: A"),
        ({"loads.csv": "name,bus\nA,bus\nA,bus\n"}, "line 3: A: is on line 2 too"),
        ({"lines.csv": "name,bus0,bus1,type\nL,bus,bus,wire\n"}, "not in line_types.csv"),
        ({"generators.csv": "name,bus,p_nom_extendable\nG,bus,True\n"}, "(?s)no generator.*Expan"),
        ({"generators-marginal_cost-pw.csv": "x\n"}, "piecewise"),
    ],
)
def test_refusals_name_the_cause_and_write_nothing(convert, tmp_path, files, cause):
    with pytest.raises(swem.BadInput, match=cause):
        convert(files=files)
    assert not (tmp_path / "market").exists()


def test_a_network_is_asked_for_its_export(exports, tmp_path):
    class Network:
        def __init__(self, name):
            self.name = name

        def export_to_csv_folder(self, path, export_standard_types=False):
            shutil.copytree(exports / self.name, path, dirs_exist_ok=True)

    swem.init_market(tmp_path / "good", Network("voltages"))
    assert table(tmp_path / "good", "lines")["0 transformer"]["reactance_pu"] == 0.05184
    with pytest.raises(swem.BadInput, match=r"^snapshots: the network has investment periods"):
        swem.init_market(tmp_path / "bad", Network("investment_periods"))


@pytest.mark.parametrize("command", ["check", "simulate"])
def test_an_export_is_not_taken_for_a_market_folder(swem_command, command):
    said = swem_command(command, EXPORT)
    assert said.status == 2 and f"swem init NEW_FOLDER --from {EXPORT}" in said.err


@pytest.mark.parametrize(
    ("tables", "harm"),
    [
        ({"lines": "name,bus0,bus1,x,r,s_nom\nL,W,E,3,0.3,400\n"}, "in ohms"),
        ({"links": "name,bus0,bus1,p_nom\nL,W,E,400\n"}, "one-way"),
        ({"nodes": "name,v_nom,load_share\nW,230,0\nE,230,1\n"}, "voltages"),
        ({"units": "name,bus,p_nom,marginal_cost\nA,E,300,20\n"}, "per-unit limits"),
        ({"lines": "id,from,to,x,r\nL,W,E,0.1,0.01\n"}, None),
        ({"lines": "id,bus0,bus1,reactance_pu\nL,W,E,0.1\n"}, None),
    ],
)
def test_pypsas_headings_in_a_market_folder_are_warned_of(tables, harm):
    units = "facility,node,capacity_mw,price\nA,E,300,20\n"
    found = swem.check_market(
        market(**{"nodes": "node,share\nW,0\nE,1\n", "units": units} | tables)
    )
    warnings = [each for each in found.warnings if "swem init NEW_FOLDER --from" in each]
    assert not found.faults and [harm in each for each in warnings] == [True] * bool(harm)
