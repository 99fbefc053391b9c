import json

import highspy
import pytest
from msgspec.structs import replace

from openswem.engine import clearing
from tests.readers.matpower_files import three_bus


def test_json_has_the_expected_result(swem_command, cases):
    expected = json.loads((cases / "expected.json").read_text())["congested-triangle"]
    result = swem_command("clear", cases / "congested-triangle.json", "--json").json
    assert result["nodal_prices"] == pytest.approx(expected["result"]["nodal_prices"], abs=0.02)
    assert result["status"] == "optimal"


def test_every_case_prints_tables_that_name_its_facilities(swem_command, cases):
    for path in sorted(set(cases.glob("*.json")) - {cases / "expected.json"}):
        outcome, case = swem_command("clear", path), json.loads(path.read_text())
        assert outcome.status == 0, outcome.err
        for each in case["generators"] + case.get("loads", []) + case.get("lines", []):
            assert f"\n{each['id']} " in outcome.out


def test_a_long_table_keeps_its_weightiest_rows(swem_command, tmp_path):
    units = [{"id": f"U{n}", "node": "A", "energy": [{"price": -n, "mw": 1}]} for n in range(70)]
    case = {"format": 1, "nodes": ["A"], "load_mw": {"A": 0.5}, "generators": units}
    (path := tmp_path / "case.json").write_text(json.dumps(case))
    short, whole = swem_command("clear", path).out, swem_command("clear", path, "--all").out
    assert (short.count("\nU"), whole.count("\nU")) == (60 + 1, 70 + 1)  # and USEP
    assert "\nU69 " in short


@pytest.mark.parametrize("name", ["program.lp", "program.MPS"])
def test_the_export_solves_alone_to_the_same_cost(swem_command, cases, tmp_path, name):
    result = swem_command(
        "clear", cases / "losses.json", "--json", "--export", tmp_path / name
    ).json
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str((tmp_path / name).rename(tmp_path / name.lower())))
    solver.run()
    assert solver.getObjectiveValue() == pytest.approx(result["offer_cost"], abs=0.01)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"status": "time_limit", "gap": 12.5}, "up to 12.50 $/h too high"),
        ({"status": "failed_check", "faults": ("A does not balance",)}, "A does not balance"),
    ],
)
def test_a_result_that_is_not_optimal_says_so(swem_command, cases, monkeypatch, change, words):
    solve = clearing.clear
    monkeypatch.setattr(clearing, "clear", lambda case, **_: replace(solve(case), **change))
    outcome = swem_command("clear", cases / "merit-order.json", "--json")
    assert (outcome.status, json.loads(outcome.out)["status"]) == (1, change["status"])
    assert "NOT OPTIMAL" in outcome.err
    assert words in outcome.err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.json"], "absent.json: cannot be read"),
        (["runway"], "runway: cannot be read"),
        (["expected.json"], "missing key 'nodes'"),
        (["losses.json", "--export", "program.txt"], "must end in .lp or .mps"),
        (["losses.json", "--time-limit", "nan"], "above 0"),
    ],
)
def test_bad_input_exits_2(swem_command, cases, arguments, cause):
    outcome = swem_command("clear", cases / arguments[0], *arguments[1:], "--json")
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err


def test_explain_names_the_marginal_offer_and_says_why_a_unit_ran(swem_command, cases):
    arguments = "explain", cases / "merit-order.json", "--unit", "G1", "--unit", "G2"
    explanation = swem_command(*arguments, "--json").json
    assert [each["facility"] for each in explanation["marginal"]] == ["G2"]
    assert [each["scheduled_mw"] for each in explanation["dispatch"]] == [100, 50]
    assert explanation["dispatch"][0]["text"] in swem_command(*arguments).out


def test_explain_refuses_an_unknown_node(swem_command, cases):
    outcome = swem_command("explain", cases / "merit-order.json", "--node", "Atlantis")
    assert (outcome.status, outcome.err) == (2, "swem: node 'Atlantis' is not in the case\n")


def test_the_tables_say_that_loss_correction_halted(swem_command, cases):
    out = swem_command("clear", cases / "edges" / "halted-losses.json").out
    assert "loss correction halted" in out and "are 19.5 MW above" in out


def test_the_tables_show_storage(swem_command, cases):
    out = swem_command("clear", cases / "storage" / "discharge-until-empty.json").out
    (row,) = [line.split() for line in out.splitlines() if line.startswith("B ")]
    assert (row[2], *row[-2:]) == ("36.00", "25.00", "5.00")


def test_an_infeasible_matpower_file_says_how_much_is_short(swem_command, tmp_path):
    (path := tmp_path / "short.m").write_bytes(three_bus("mpc.gen(:, 9) = 60;").data)
    outcome = swem_command("clear", path, "--json")
    assert (outcome.status, outcome.json["energy_shortfall_mw"]) == (0, 30)
    assert "150 MW of load and 120 MW offered" in outcome.err
    assert "Warning: 30 MW of load is not served" in outcome.err
    assert swem_command("clear", path, "--json", "--market-limits").json["usep"] == 4500
