import math

import numpy as np
import pytest
from msgspec.structs import replace

from openswem.engine import validation
from openswem.engine.case import Block, Generator
from openswem.engine.clearing import clear
from openswem.engine.parameters import Parameters
from openswem.engine.validation import case_errors
from openswem.faults import BadInput
from tests.engine.build import bidder, interruptible, line, make_case, offer, unit

G1 = unit("G1", 20, 100)
CLASSES = {"primary": {}, "contingency": {}}


def group(name, *effectiveness):
    return {
        "id": "X",
        "class": name,
        "blocks": [{"effectiveness": e, "mw": 9} for e in effectiveness],
    }


@pytest.mark.parametrize(
    ("fields", "fault"),
    [
        ({"nodes": "AA"}, "nodes: 'A' is given 2 times"),
        ({"generators": [G1, G1]}, "generators: 'G1' is given 2 times"),
        ({"loads": [bidder("G1", 9, 9)]}, "loads['G1'].id: one of the generators has the same id"),
        ({"load_mw": {"Z": 1}}, "load_mw: 'Z' is not among the nodes"),
        ({"generators": [G1 | {"node": "Z"}]}, "generators['G1'].node: 'Z' is not among the nodes"),
        (
            {"generators": [G1 | {"node": None}]},
            "generators['G1'].node: give one of node and units",
        ),
        ({"loads": [bidder("D", 9, 9, nodes={"A": 1})]}, "loads['D'].node: give only one of"),
        ({"loads": [{"id": "D", "nodes": {"Z": 1}}]}, "loads['D'].nodes: 'Z' is not among"),
        ({"interties": [{"id": "T", "node": "Z"}]}, "interties['T'].node: 'Z' is not among"),
        ({"lines": [line("A", "Z")], "nodes": "A"}, "lines['AZ'].to: 'Z' is not among the nodes"),
        ({"lines": [line("A", "B", 1e-300, resistance_pu=1)]}, "lines['AB'].reactance_pu: 1e-300"),
        ({"lines": [line("A", "B", resistance_pu=99, rating_mw=1e7)]}, "lines['AB'].resistance_pu"),
        ({"loads": [interruptible("IL", 1, 1)]}, "loads['IL'].reserve: 'contingency' is not among"),
        (
            {"loads": [interruptible("IL", 1, 1, group="X")], "reserve_classes": CLASSES},
            "loads['IL'].reserve.contingency.group: 'X' is not among the reserve_groups",
        ),
        (
            {
                "loads": [interruptible("IL", 1, 1, group="X")],
                "reserve_classes": CLASSES,
                "reserve_groups": [group("primary", 1)],
            },
            "loads['IL'].reserve.contingency.group: 'X' is a group of primary reserve",
        ),
        (
            {"reserve_classes": CLASSES, "reserve_groups": [group("primary", 0.5, 0.9)]},
            "reserve_groups['X'].blocks: effectiveness may not rise",
        ),
        (
            {"reserve_classes": {"fast": {"response_s": 1, "price_max_voll": 1}}},
            "reserve_classes.fast.deficit_voll: needed",
        ),
        ({"risk_groups": [{"id": "R", "generators": ["G9"]}]}, "risk_groups['R'].generators: 'G9'"),
        (
            {"security_constraints": [{"id": "S", "at_least_mw": 0, "lines": {"K": 1}}]},
            "security_constraints['S'].lines: 'K' is not among the lines",
        ),
        ({"generators": [G1 | {"min_output_mw": 101}]}, "generators['G1'].min_output_mw: 101"),
        (
            {"generators": [G1 | {"regulation": offer(1, 1, min_mw=9, max_mw=8)}]},
            "generators['G1'].regulation.min_mw: 9 is above max_mw, 8",
        ),
        ({"loads": [bidder("D", 9, 9, total_load_mw=8)]}, "loads['D'].total_load_mw: 8 is less"),
        ({"regulation": {"requirement_mw": 1, "minimum_mw": 2}}, "regulation.minimum_mw: 2"),
        ({"parameters": {"energy_deficit_voll": 10}}, "parameters.energy_deficit_voll: 10"),
        ({"parameters": {"medium_load_share": 0.95}}, "parameters.medium_load_share: 0.95"),
        ({"parameters": {"regulation_deficit_voll": [2, 1]}}, "parameters.regulation_deficit_voll"),
    ],
)
def test_each_error_names_its_facility_and_field(fields, fault):
    (found,) = case_errors(make_case(50, G1, **fields))
    assert found.startswith(fault)


def test_clearing_rejects_with_every_error_at_once():
    bad = Generator(id="G1", node="Z", energy=(Block(price=math.nan, mw=-1),), capacity_mw=math.inf)
    case = replace(make_case(50, G1), generators=(bad,), parameters=Parameters(voll=1e300))
    with pytest.raises(BadInput) as refused:
        clear(case)
    assert {fault.split(":")[0] for fault in refused.value.faults} == {
        "generators['G1'].energy[0].price",
        "generators['G1'].energy[0].mw",
        "generators['G1'].capacity_mw",
        "generators['G1'].node",
        "parameters.voll",
    }


@pytest.mark.parametrize(
    ("fields", "fault"),
    [
        ({"generators": (G1,)}, "case.generators[0]: expected a Generator, not a dict"),
        ({"load_mw": {"A": "50"}}, "load_mw.A: expected a number"),
        ({"nodes": None}, "nodes: expected a list"),
        ({"nodes": (object(),)}, "the case holds a value that a case file cannot: object"),
    ],
)
def test_python_values_of_the_wrong_type(fields, fault):
    assert case_errors(replace(make_case(50, G1), **fields))[0].startswith(fault)


def test_lists_and_numpy_numbers_will_do():
    case = replace(make_case(50, G1), nodes=["A"], load_mw={"A": np.float64(50)})
    assert clear(case).usep == 20


def test_what_the_rules_can_clear_is_no_error():
    beyond_chapter_6 = {"id": "G1", "node": "A", "energy": [{"price": -9999, "mw": 0.001}] * 40}
    stuck = unit("G2", 20, 10, min_stable_load_mw=50, start_mw=500, ramp_down_mw_per_min=0)
    case = make_case(5, beyond_chapter_6, stuck, loads=[bidder("D", 9, 80)])
    assert clear(case).status == "optimal"


def test_size_limits(monkeypatch):
    monkeypatch.setitem(validation.MAX_ITEMS, "nodes", 2)
    monkeypatch.setattr(validation, "MAX_BLOCKS", 0)
    monkeypatch.setattr(validation, "MAX_LOSS_POINTS", 17)
    assert case_errors(make_case(50, G1, lines=[line("A", "B"), line("B", "C")])) == [
        "nodes: there are 3, and the limit is 2",
        "the offers and bids have 1 blocks, and the limit is 0",
        "lines: 2 lines times 9 loss points is above the limit of 17",
    ]
