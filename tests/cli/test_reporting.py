import json
from pathlib import Path

import pytest

from tests.simulating.folders import market, written

EMC = Path(__file__).parents[2] / "examples" / "emc"


def day_of(path, heading, row, periods):
    rows = (row.format(number) for number in range(1, periods + 1))
    path.write_text("\n".join([heading, *rows]))
    return path


@pytest.mark.parametrize(("read", "priced", "status"), [(48, 48, 0), (48, 47, 1), (47, 48, 1)])
def test_an_incomplete_bill_is_given_but_exits_1(tmp_path, swem_command, read, priced, status):
    meters = day_of(tmp_path / "meters.csv", "date,period,mwh", "2024-05-13,{},1", read)
    heading = "INFORMATION TYPE,DATE,PERIOD,USEP ($/MWh),DEMAND (MW)"
    prices = day_of(tmp_path / "USEP.csv", heading, "USEP,13-May-2024,{},100,6000", priced)
    outcome = swem_command("bill", meters, prices, "--json", "--csv", tmp_path / "out")
    assert (outcome.status, "--partial" in outcome.err) == (status, bool(status))
    assert json.loads(outcome.out)["total"] == 100 * min(read, priced)
    assert (tmp_path / "out" / "periods.csv").exists()
    assert swem_command("bill", meters, prices, "--partial").status == 0


def test_an_earlier_runs_table_is_removed_unless_it_was_edited(tmp_path, swem_command):
    prices, wep = next(EMC.glob("usep*")), EMC / "wep-synthetic.csv"
    (tmp_path / "mine.csv").write_text("mine")
    swem_command("tidy", prices, wep, "--csv", tmp_path)
    told = swem_command("tidy", prices, "--csv", tmp_path).err
    assert "Removed an earlier run's wep.csv\n" in told and "not from this run: mine.csv\n" in told
    assert not (tmp_path / "wep.csv").exists()

    (tmp_path / "usep.csv").write_text("edited")
    told = swem_command("tidy", wep, "--csv", tmp_path).err
    assert "Removed" not in told and "not from this run: mine.csv, usep.csv\n" in told
    assert [(tmp_path / f"{n}.csv").read_text() for n in ("mine", "usep")] == ["mine", "edited"]


@pytest.mark.parametrize("given", ["usep.csv", "."])
def test_a_table_never_replaces_an_input(tmp_path, swem_command, given):
    (tmp_path / "usep.csv").write_bytes(download := next(EMC.glob("usep*")).read_bytes())
    refused = swem_command("tidy", tmp_path / given, "--csv", tmp_path)
    assert refused.status == 2 and "usep.csv is one of the inputs" in refused.err
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [download]


def test_the_folder_that_tidy_writes_reads_back(tmp_path, swem_command):
    swem_command("tidy", next(EMC.glob("usep*")), "--csv", tmp_path / "a")
    assert swem_command("tidy", tmp_path / "a", "--csv", tmp_path / "b").status == 0
    assert (tmp_path / "a/usep.csv").read_bytes() == (tmp_path / "b/usep.csv").read_bytes()


def test_a_simulation_without_scenarios_leaves_none_of_the_last_ones(tmp_path, swem_command):
    tables = market(scenarios="scenario,change,value\nmore,demand_change_mw,10")
    out = tmp_path / "out"
    command = "simulate", written(tmp_path / "m", tables), "--data", tmp_path / "data", "--csv", out
    assert swem_command(*command).status == 0 and (out / "scenarios.csv").exists()
    assert swem_command(*command, "--scenario", "base").status == 0
    assert (out / "prices.csv").exists() and not (out / "scenarios.csv").exists()


@pytest.mark.parametrize(("flag", "target"), [("--csv", "."), ("--html", "scenarios.csv")])
def test_a_simulation_never_overwrites_its_own_folder(tmp_path, swem_command, flag, target):
    tables = market(scenarios="scenario,change,value\nmore,demand_change_mw,10")
    folder = written(tmp_path / "m", tables)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    where = "--data", tmp_path / "data", "--workers", 1
    refused = swem_command("simulate", folder, *where, flag, folder / target)
    assert refused.status == 2 and "scenarios.csv is one of the inputs" in refused.err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_page_never_replaces_a_case_that_a_study_reads(tmp_path, swem_command):
    case = tmp_path / "case.json"
    case.write_bytes(
        before := (EMC.parents[1] / "tests/data/cases/demand-response.json").read_bytes()
    )
    refused = swem_command("demand-response", "--case", case, "--html", case)
    assert refused.status == 2 and "case.json is one of the inputs" in refused.err
    assert case.read_bytes() == before
