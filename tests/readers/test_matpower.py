"""A MATPOWER file means here what it means to MATPOWER."""

import pytest

from openswem.engine.clearing import clear
from swem.readers.case_files import read_case, read_case_file
from swem.readers.files import Upload
from tests.readers.matpower_files import (
    THREE_BUS,
    branch,
    bus,
    cleared,
    faults,
    gen,
    linear,
    matpower,
    three_bus,
)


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


@pytest.mark.parametrize("most", [100, 9999, "Inf"])
def test_quadratic_costs_meet_at_equal_marginal_cost(most):
    # 20 + 0.2 g1 = 24 + 0.2 g2 and g1 + g2 = 100, at a cost of 1,200 + 360 + 960 + 160.
    costs = ["2 0 0 3 0.1 20 0", "2 0 0 4 0 0.1 24 0"]
    result = cleared([bus(1, 100)], [gen(1, most), gen(1, most, least=10)], costs)
    assert result.energy_mw == pytest.approx({"G1": 60, "G2": 40}, abs=1e-3)
    assert (result.usep, result.offer_cost) == (32, pytest.approx(2680))


def test_a_curve_can_be_asked_for_as_blocks():
    (unit,) = read_case(matpower([bus(1)], [gen(1, 20)], ["2 0 0 3 1 5 0"]), blocks=2).generators
    assert [(block.price, block.mw) for block in unit.energy] == [(15, 10), (35, 10)]
    assert unit.quadratic_cost == 0


@pytest.mark.parametrize(("count", "is_shared"), [(200, True), (201, False)])
def test_a_very_large_tie_is_not_shared(count, is_shared):
    read = read_case_file(matpower([bus(1, 5)], [gen(1)] * count, [linear(1)] * count))
    assert bool(read.case.parameters.tie_breaking_penalty) == is_shared
    assert any("ties are not shared" in note for note in read.notes) != is_shared


def test_an_infinite_limit_is_no_limit():
    gens, costs = [gen(1, "Inf"), gen(1, 0, "-Inf")], ["2 0 0 3 0.1 0 0", linear(30)]
    result = cleared([bus(1, 100)], gens, costs)  # 0.2 g1 = 30
    assert result.energy_mw == pytest.approx({"G1": 150, "G2": -50}, abs=1e-3)


def test_prices_have_no_limit_unless_it_is_asked_for():
    # Bus 2 relieves the full branch by only 2/202 of what bus 1 loads it: 20 + 100 x 51.
    branches = [branch(1, 2, 0.002), branch(2, 3), branch(1, 3, rate=50)]
    network = [bus(1), bus(2), bus(3, 100)], [gen(1), gen(2)], [linear(20), linear(120)], branches
    result = cleared(*network)
    assert result.nodal_prices == {"1": 20, "2": 120, "3": 5120}
    assert result.offer_cost == pytest.approx(7000)
    limited = clear(read_case(matpower(*network), market_limits=True))
    assert limited.usep == 4500 and limited.energy_shortfall_mw > 0


def test_an_infeasible_case_says_how_much_is_short():
    result = cleared([bus(1), bus(2, 100)], [gen(1)], [linear(20)], [branch(1, 2, rate=70)])
    assert (result.status, result.node_shortfall_mw) == ("optimal", {"2": 30})


TWO_BUSES = [bus(1, kind=3), bus(2, 100)], [gen(1), gen(2)], [linear(20), linear(50)]


@pytest.mark.parametrize(
    ("more", "cheap_mw"),
    [
        ("mpc.A = [0 0 1 0]; mpc.l = -Inf; mpc.u = 0.6;", 60),
        ("mpc.A = sparse([1; 1], [3; 4], [1; -1], 1, 4); mpc.l = 0; mpc.u = 0;", 50),
        ("mpc.A = [0 0 0 0 0 2 0 0]; mpc.l = 0.5;", 75),  # columns for an AC model
        ("mpc.A = [1 -1 0 0]; mpc.u = 0.03;", 30),  # 0.03 rad across 0.1 p.u.
        ("mpc.A = [0 1 0 0]; mpc.l = 0; mpc.bus(1, 9) = 0.04 * 180 / pi;", 40),
        ("mpc.A = [1 -1 0 0]; mpc.u = 0.03; mpc.branch(1, 10) = 0.01 * 180 / pi;", 20),
        ("mpc.bus(2, [2 9]) = [3, -0.07 * 180 / pi];", 70),  # two reference buses
        ("mpc.branch(1, 12:13) = [-0.05 -0.02] * 180 / pi; mpc.bus(1, 3) = 30;", 10),
        ("mpc.if.map = [7 -1]; mpc.if.lims = [7 -45 0]; mpc = toggle_iflims(mpc, 'on');", 45),
        ("mpc.if.map = [7 -1]; mpc.if.lims = [7 -45 0];", 100),
    ],
)
def test_constraints_on_outputs_angles_and_interfaces(more, cheap_mw):
    result = cleared(*TWO_BUSES, [branch(1, 2)], more=more)
    assert (result.energy_mw["G1"], result.violations) == (pytest.approx(cheap_mw), ())


def dc_line(start, end, least, most, fixed=0, share=0):
    return f"mpc.dcline = [{start} {end} 1 0 0 0 0 1 1 {least} {most} 0 0 0 0 {fixed} {share}];"


@pytest.mark.parametrize(
    ("more", "flow_mw", "dear_mw"),
    [
        (dc_line(1, 2, 0, 60, fixed=1, share=0.1), 60, 47),  # 53 MW arrive
        (dc_line(2, 1, -45, 0, share=0.1), -50, 50),  # a negative limit holds at the `to` end
        (dc_line(1, 2, 10, 60) + "mpc.dclinecost = [2 0 0 2 31 0];", 10, 90),
        (dc_line(1, 2, 0, 60) + "mpc.dclinecost = [2 0 0 3 0.5 0 0];", 30, 70),
    ],
)
def test_a_dc_line_joins_two_islands(more, flow_mw, dear_mw):
    result = cleared(*TWO_BUSES, more=more)
    assert result.status == "optimal"
    assert (result.flows_mw["DC1"], result.energy_mw["G2"]) == pytest.approx(
        (flow_mw, dear_mw), abs=1e-3
    )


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
        "line 6: DC line 1: has 3 columns, but at least 17 are needed",
    ]


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("mpc.N = [0 0 0 1 0]; mpc.Cw = [];", "mpc.N is a user-defined cost"),
        ("mpc.busdc = [1 1];", "mpc.busdc is a DC grid"),
        ("mpc.Bus(3, 3) = 1;", "did you mean mpc.bus?"),
        ("mpc.dc_lines = [1 2];", "did you mean mpc.dcline?"),
        ("mcp.bus(3, 3) = 1;", "mcp.bus is set, but the case is mpc"),
        ("mpc.version = '3';", "mpc.version is '3'"),
        ("mpc.A = [0 0 0 1 0];", "mpc.A has no limits"),
        ("mpc.u = 1;", "mpc.u has 1 values for the 0 rows"),
        ("mpc.A = [0 0 1]; mpc.u = 1;", "mpc.A has 3 columns, but needs 5"),
        ("mpc.A = [0 0 0 1 0 -1]; mpc.u = 0;", "user constraint 1: it weighs a voltage"),
        ("mpc.A = [0 0 0 0 0]; mpc.l = 1;", "it can never hold"),
        ("mpc.gencost = [2 0 0 3 -1 0 0; 2 0 0 3 1 0 0];", "only a convex cost"),
    ],
)
def test_what_is_not_modelled_is_refused_by_line(more, cause):
    (fault,) = faults(three_bus(more))
    assert cause in fault and "line 32" in fault


def test_what_is_not_used_is_noted():
    more = "mpc.areas = [1 1];\nmpc.gen(2, 8) = 0;\nspare = 3;\nif 0, mpc.baseMVA = 1; end"
    read = read_case_file(three_bus(more))
    assert read.summary == (
        "case.m: one period of 3 nodes, 3 lines, 1 generator; 150 MW of load and 200 MW offered"
    )
    assert [note.removeprefix("case.m: ") for note in read.notes] == [
        "line 35: this branch of an 'if' is not taken",
        "line 34: spare is set and never used",
        "out of service: G2",
        "not used: mpc.areas",
        "columns that this DC model does not use: bus BUS_AREA, VM, BASE_KV, ZONE, VMAX, VMIN;"
        " gen VG, MBASE",
    ]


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
        assert (result.status, result.offer_cost) == ("optimal", pytest.approx(pypower, abs=0.01))
        if name == "5_pjm":
            assert list(result.nodal_prices.values()) == [16.98, 26.38, 30.00, 39.94, 10.00]


def test_a_fixed_unit_keeps_its_cost_and_its_marginal_cost():
    # 0.1 x 100^2 + 20 x 100 + 5, with a slope of 0.2 x 100 + 20.
    unit, cost = gen(1, most=100, least=100), "2 0 0 3 0.1 20 5"
    result = cleared([bus(1), bus(2, 100)], [unit], [cost], [branch(1, 2)])
    assert (result.offer_cost, result.usep) == (3005, 40)
