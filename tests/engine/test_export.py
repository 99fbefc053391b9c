"""An exported MILP solves alone to the result's cost."""

import highspy
import msgspec
import pytest

from openswem.engine.case import Case
from openswem.engine.clearing import clear
from openswem.engine.export import export_program
from openswem.faults import BadInput
from tests.engine.random_cases import random_case


@pytest.fixture(params=["lp", "mps"])
def solve_export(request, tmp_path):
    def solve(case):
        path = tmp_path / f"program.{request.param}"
        path.write_text(export_program(case, request.param))
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("mip_rel_gap", 0)
        assert highs.readModel(str(path)) != highspy.HighsStatus.kError
        highs.run()
        assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return highs

    return solve


def read(cases, name):
    return msgspec.json.decode((cases / f"{name}.json").read_bytes(), type=Case)


@pytest.mark.parametrize("seed", range(25))
def test_random_case(seed, solve_export):
    case = random_case(seed)
    cost = solve_export(case).getObjectiveValue()
    assert cost == pytest.approx(clear(case).program_cost, abs=0.01, rel=1e-9)


def test_the_milp_is_the_one_left_by_loss_correction(cases, solve_export):
    # 40.4 MW at -10; the first solve would waste 4 MW and reach -436.
    cost = solve_export(read(cases, "negative-price-losses")).getObjectiveValue()
    assert cost == pytest.approx(-404, abs=0.02)


def test_names_give_the_clause_and_the_facility(cases, solve_export):
    lp = solve_export(read(cases, "ramping")).getLp()
    assert {"D.19.1.1(G1)", "D.16.1.2(A)"} <= set(lp.row_names_)
    assert {"generation(G1)", "generation_block(G2,1)"} <= set(lp.col_names_)


def test_awkward_ids_stay_distinct(solve_export):
    ids = ["G-1", "G_1", "G 1", "G.2d.1", "G,1", "發電廠", "e1", "x" * 199 + "a", "x" * 199 + "b"]
    generators = [
        {"id": name, "node": "A: 1", "energy": [{"price": 10 * rank, "mw": 10}]}
        for rank, name in enumerate(ids, start=1)
    ]
    document = {"format": 1, "nodes": ["A: 1"], "load_mw": {"A: 1": 90}, "generators": generators}
    # Every unit clears: 10 MW x (10 + 20 + ... + 90).
    assert solve_export(msgspec.convert(document, Case)).getObjectiveValue() == pytest.approx(4500)


def test_an_unknown_format_is_rejected(cases):
    with pytest.raises(BadInput, match="lp and mps"):
        export_program(read(cases, "merit-order"), "nl")
