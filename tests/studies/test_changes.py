import pytest

from openswem.engine.case import Block
from openswem.faults import BadInput
from swem.simulating.changes import changed_case, read_changes
from tests.engine.build import bidder, blocks, line, make_case, offer, unit

CASE = make_case(
    {"A": 30, "B": 70},
    unit(
        "G1",
        20,
        200,
        reserve={"primary": offer(1, 10, proportion=0.5)},
        regulation=offer(5, 10, min_mw=0, max_mw=200),
    ),
    lines=[line("A", "B")],
    loads=[bidder("D", 400, 20, total_load_mw=50, start_mw=45)],
    interties=[{"id": "T", "node": "B", "import_offer": blocks((60, 50))}],
    reserve_classes={"primary": {"minimum_risk_mw": 9}},
    security_constraints=[{"id": "S", "lines": {"AB": 1}, "at_least_mw": 0}],
    price_cap=500,
)


def changed(**fields):
    return changed_case(CASE, *read_changes(fields))


def test_load_changes_apply_in_order():
    case = changed(demand_mw=200, demand_factor=1.5, demand_change_mw=100, node_change_mw={"A": 1})
    assert case.load_mw == {"A": 0.3 * 400 + 1, "B": 0.7 * 400}


def test_an_offer_keeps_its_other_terms():
    change = {"reserve": {"primary": blocks((2, 5))}, "regulation": [], "capacity_mw": 150}
    (generator,) = changed(
        offers={"G1": change | {"price_factor": 2, "price_change": 1}}
    ).generators
    assert generator.energy == (Block(price=41, mw=200),)
    assert (generator.reserve["primary"].proportion, generator.regulation.max_mw) == (0.5, 200)
    assert (generator.reserve["primary"].blocks[0].price, generator.capacity_mw) == (2, 150)


def test_a_larger_load_starts_higher():
    (load,) = changed(offers={"D": {"energy": blocks((400, 80)), "capacity_mw": 110}}).loads
    assert (load.total_load_mw, load.start_mw) == (110, 105)


def test_an_import_offer():
    assert changed(offers={"T": {"price_change": -5}}).interties[0].import_offer[0].price == 55


def test_rules_change_field_by_field():
    rules = changed(reserve_classes={"primary": {"risk_adjustment": 2}}).reserve_classes["primary"]
    assert (rules.risk_adjustment, rules.minimum_risk_mw) == (2, 9)


def test_the_cap_stays_unless_it_is_named():
    assert (changed().price_cap, changed(price_cap=None).price_cap) == (500, None)


def test_a_line_takes_its_security_constraint_with_it():
    assert changed(lines_out=["AB"]).security_constraints == ()


@pytest.mark.parametrize(
    ("fields", "fault"),
    [
        ({"offers": {"G9": {}}}, "offers: there is no dispatched facility 'G9'"),
        ({"offers": {"D": {"energy": blocks((9, 80))}}}, "total_load_mw: 50 is less than the 80"),
        ({"offers": {"T": {"regulation": []}}}, "only an intertie's energy offer"),
        ({"format": 2}, "format"),
    ],
)
def test_errors(fields, fault):
    with pytest.raises(BadInput, match=fault):
        changed(**fields)
