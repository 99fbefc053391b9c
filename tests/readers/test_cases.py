import json
from pathlib import Path

import pytest

from openswem.engine.clearing import clear
from openswem.faults import BadInput
from swem.readers.cases import read_case
from swem.readers.files import Upload

THREE_BUS = Path(__file__).parents[2] / "examples" / "three-bus.m"


def bus(number, load=0, kind=1, shunt=0):
    return f"{number} {kind} {load} 0 {shunt} 0 1 1 0 230 1 1.1 0.9"


def gen(at, most=200, least=0, status=1):
    return f"{at} 0 0 0 0 1 100 {status} {most} {least}"


def branch(start, end, x=0.1, r=0, rate=0, tap=0, shift=0, status=1, angle=360):
    return f"{start} {end} {r} {x} 0 {rate} 0 0 {tap} {shift} {status} {-angle} {angle}"


def linear(price, constant=0):
    return f"2 0 0 2 {price} {constant}"


def matpower(buses, gens, costs, branches=(), base=100, more=""):
    parts = {"bus": buses, "gen": gens, "gencost": costs, "branch": branches}
    text = "".join(f"mpc.{name} = [{'; '.join(rows)}];\n" for name, rows in parts.items())
    return Upload("case.m", f"mpc.baseMVA = {base};\n{text}{more}".encode())


def cleared(*arguments, dc_model="matpower", **options):
    return clear(read_case(matpower(*arguments, **options), dc_model))


def faults(source):
    with pytest.raises(BadInput) as refused:
        read_case(source)
    return [fault.partition(": ")[2] for fault in refused.value.faults]


def test_the_example_triangle():
    # 2/3 g1 + 1/3 g2 = 80 and g1 + g2 = 150. One more MW at bus 3 is 2 × 50 - 20.
    result = clear(read_case(THREE_BUS))
    assert result.energy_mw == pytest.approx({"G1": 90, "G2": 60})
    assert result.nodal_prices == {"1": 20, "2": 50, "3": 80}


@pytest.mark.parametrize(
    ("second", "dc_model", "flow_mw"),
    [
        ({"tap": 2}, "matpower", 30),  # admittances 10 and 5
        ({"tap": 2}, "powermodels", 45),
        ({"r": 0.1}, "matpower", 45),
        ({"r": 0.1}, "powermodels", 30),  # 0.1 / (0.01 + 0.01) = 5
        ({"shift": 1}, "matpower", 36.2734),  # 45 - 1000 MW/rad × 1° / 2
        ({"shift": 1}, "powermodels", 45),
        ({"x": -0.4}, "matpower", -30),  # -2.5 / 7.5 of 90
    ],
)
def test_each_convention_shares_90_mw_between_two_branches(second, dc_model, flow_mw):
    branches = [branch(1, 2), branch(1, 2, **second)]
    result = cleared([bus(1), bus(2, 90)], [gen(1)], [linear(10)], branches, dc_model=dc_model)
    assert result.flows_mw["L2"] == pytest.approx(flow_mw, abs=1e-3)
    assert result.losses_mw == 0


def test_an_angle_limit_binds_on_the_file_s_own_base():
    # 10 MVA / 0.1 p.u. = 100 MW a radian, and 30° is 0.5236.
    network = [bus(1), bus(2, 90)], [gen(1), gen(2)], [linear(10), linear(30)]
    result = cleared(*network, [branch(1, 2, angle=30)], base=10)
    assert result.flows_mw["L1"] == pytest.approx(52.36, abs=0.01)


def test_what_is_out_of_service_or_isolated_takes_no_part():
    result = cleared(
        [bus(1), bus(2, 100, shunt=5), bus(3, -25), bus(4, 999, kind=4)],
        [gen(1, status=0), gen(1), gen(4)],
        [linear(1, 777), linear(10, 50), linear(1, 777)],
        [branch(1, 2, rate=1, status=0), branch(1, 2), branch(2, 3), branch(3, 4)],
    )
    assert result.energy_mw == {"G2": 80}  # 100 + 5 - 25
    assert (result.offer_cost, result.nodal_prices["4"]) == (850, None)


def test_minimum_outputs_bind_whatever_their_sign():
    gens = [gen(1), gen(1, least=30), gen(1, most=0, least=-20), gen(1, most=5, least=5)]
    result = cleared([bus(1, 100)], gens, [linear(10), linear(40), linear(25), "2 0 0 3 2 0 0"])
    assert result.energy_mw == {"G1": 85, "G2": 30, "G3": -20, "G4": 5}
    assert result.offer_cost == pytest.approx(850 + 1200 - 500 + 50)


@pytest.mark.parametrize(
    ("load", "cost", "price"), [(30, 400, 10), (70, 1000, 20), (120, 2000, 20)]
)
def test_a_piecewise_cost_runs_on_past_its_last_point(load, cost, price):
    result = cleared([bus(1, load)], [gen(1, least=10)], ["1 0 0 3 10 200 50 600 100 1600"])
    assert (result.offer_cost, result.usep) == (pytest.approx(cost), price)


def test_quadratic_costs_meet_at_equal_marginal_cost():
    # 0.2 g1 = 0.4 g2 and g1 + g2 = 150 give 100 and 50, at a cost of 1,000 + 500.
    costs = ["2 0 0 3 0.1 0 0", "2 0 0 3 0.2 0 0"]
    result = cleared([bus(1, 150)], [gen(1, 170), gen(1, 170)], costs)
    assert result.offer_cost == pytest.approx(1500, rel=0.002)


def test_a_unit_dearer_than_voll_still_serves_the_load():
    result = cleared([bus(1, 10)], [gen(1)], [linear(9000)])
    assert (result.usep, result.energy_shortfall_mw) == (9000, 0)


def test_matlab_s_other_spellings():
    text = THREE_BUS.read_text().replace("\t200\t0;", ", 2e2, ... Pmax\n 0 % no semicolon ];")
    text += "%{\nmpc.bus = [];\n%}\nmpc.bus_name = {\n'North; 50% ]';\n};\n"
    saved = text.replace("mpc", "s").replace("\n", "\r\n").encode("utf-16")
    assert read_case(Upload("saved.txt", saved)) == read_case(THREE_BUS)


def test_every_bad_row_of_a_matpower_file_is_named():
    source = matpower(
        [bus(1), bus(1), bus(2, "NaN")],
        [gen(9), gen(1, least=300), gen(1)],
        [linear(1), linear(1), "1 0 0 3 0 0 10 500 20 600"],
        [branch(1, 7)],
        more="mpc.dcline = [1 2 1];",
    )
    assert faults(source) == [
        "line 2: bus row 2: bus 1 is listed twice",
        "line 2: bus row 3: PD is nan",
        "line 3: generator 1: bus 9 is not in mpc.bus",
        "line 3: generator 2: PMIN 300 is above PMAX 200",
        "line 3: generator 3: its cost on line 4: the marginal cost falls as output rises; "
        "only a convex cost can clear",
        "line 5: branch 1: bus 7 is not in mpc.bus",
        "line 6: DC line 1: DC lines are not modelled: set its status to 0 to clear without it",
    ]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("3\t1\t150", "3\t1\t150/2", "line 11: mpc.bus: '150/2' is not a number"),
        ("3\t1\t150", "3\t150", "line 11: mpc.bus: 12 columns, where the first row has 13"),
        ("360;\n];", "360;", "line 27: mpc.branch is never closed"),
        ("360;\n];", "360;\n];\nmpc.bus(:, 3) = mpc.bus(:, 3) / 1e3;", "code changes mpc.bus"),
        ("0.9;\n];", "0.9;\n] * 2;", "mpc.bus is not a plain matrix"),
        ("mpc.gencost", "mpc.other", "mpc.gencost is missing"),
    ],
)
def test_a_matpower_file_that_cannot_be_taken_at_its_word(old, new, cause):
    (fault,) = faults(Upload("case.m", THREE_BUS.read_text().replace(old, new).encode()))
    assert cause in fault


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_a_case_file_in_any_unicode_encoding(cases, encoding):
    saved = (cases / "losses.json").read_text().encode(encoding)
    assert read_case(Upload("saved.json", saved)) == read_case(cases / "losses.json")


def test_faults_of_type_and_of_reference_come_together():
    case = {
        "format": 1,
        "nodes": ["A"],
        "load_mw": {"A": "ten"},
        "generators": [
            {"id": "G1", "node": "A", "energy": [{"price": 1, "mw": -5}], "capacity": 5},
            {"id": "G2", "node": "Nowhere", "energy": []},
        ],
    }
    found = faults(Upload("case.json", json.dumps(case).encode()))
    assert found[:3] == [
        "load_mw.A: expected a number, got 'ten'",
        "generators['G1'].energy[0].mw: expected a number >= 0.0, got -5",
        "generators['G1']: unknown key 'capacity' (did you mean 'capacity_mw'?)",
    ]
    assert [("G2" in fault, "Nowhere" in fault) for fault in found[3:]] == [(True, True)]


# PGLib's published DC cost, to five figures, and PYPOWER 5.1.21's rundcopf.
PGLIB = {
    "5_pjm": ("1.7480e+04", 17479.90),
    "24_ieee_rts": ("6.1001e+04", 61001.24),
    "30_ieee": ("7.4728e+03", 7504.44),
    "118_ieee": ("9.3101e+04", 93132.68),
    "300_ieee": ("5.1785e+05", 517585.53),
    "1354_pegase": ("1.2182e+06", 1218096.86),
    "2869_pegase": ("2.3864e+06", None),
}


@pytest.mark.parametrize("name", PGLIB)
def test_pglib_costs(reference_data, name):
    path = reference_data / "pglib" / f"pglib_opf_case{name}.m"
    published, pypower = PGLIB[name]
    assert f"{clear(read_case(path, 'powermodels')).offer_cost:.4e}" == published
    if pypower:
        result = clear(read_case(path))
        tolerance = 1 if name == "24_ieee_rts" else 0.01  # its quadratic costs are cut into blocks
        assert (result.status, result.offer_cost) == (
            "optimal",
            pytest.approx(pypower, abs=tolerance),
        )
        if name == "5_pjm":
            assert list(result.nodal_prices.values()) == [16.98, 26.38, 30.00, 39.94, 10.00]
