"""The storage rules of August 2025, as reported. The store holds 100 MWh."""

import pytest
from pytest import approx

from openswem.engine.validation import case_errors
from tests.engine.build import battery, blocks, cleared, line, make_case, offer, unit, violations

LOSSY = {"charge_efficiency": 0.8, "discharge_efficiency": 0.8}
FREE = offer(0, 300)


def backed(price, **services):
    """A generator that sets the price, and gives at $10 whatever the battery does not."""
    return unit("G", price, 2000, risk="none", **services)


def reserve_given(store, *classes, price=100):
    generator = backed(price, reserve={name: offer(10, 500) for name in classes})
    needed = {name: {"minimum_risk_mw": 400} for name in classes}
    result = cleared(800, generator, storage=[store], reserve_classes=needed)
    return result.energy_mw["B"], *(result.reserve[name].scheduled_mw["B"] for name in classes)


def regulating(store, price=100):
    generator = backed(price, regulation=offer(10, 500, min_mw=0, max_mw=2000))
    return cleared(800, generator, storage=[store], regulation={"requirement_mw": 400})


def test_both_reserves_draw_on_one_store():
    """D.19A.1"""
    # 10 MWh gives 20 MW for the period. Primary takes a third of its 30 MW, leaving 10 for two
    # thirds of the contingency reserve.
    store = battery(0.1, reserve={"primary": offer(0, 30), "contingency": FREE})
    assert reserve_given(store, "primary", "contingency") == approx((0, 30, 15))


def test_primary_reserve_is_held_for_ten_minutes():
    """D.19A.2"""
    store = battery(0.1, reserve={"primary": FREE}, **LOSSY)
    assert reserve_given(store, "primary") == approx((0, 6 * 10 * 0.8))


def test_contingency_reserve_is_held_for_the_period_and_charging_adds_to_it():
    """D.19A.3"""
    # Charging at 50 MW stores 40: (2 x 10 + 40) x 0.8 = 48.
    store = battery(0.1, charge=blocks((50, 50)), reserve={"contingency": FREE}, **LOSSY)
    assert reserve_given(store, "contingency", price=20) == approx((-50, 48))


def test_discharging_makes_room_to_regulate():
    """D.19A.4"""
    # 0.8 x regulation <= 2 x 4 MWh + 16 / 0.8.
    regulation = offer(0, 100, min_mw=-200, max_mw=200)
    store = battery(0.96, discharge=blocks((60, 16)), regulation=regulation, **LOSSY)
    result = regulating(store)
    assert (result.energy_mw["B"], result.regulation.scheduled_mw["B"]) == approx((16, 35))


def test_a_full_store_does_not_make_room_by_charging_and_discharging_at_once():
    """D.19A.4"""
    both = blocks((100, 100))
    regulation = offer(0, 100, min_mw=-100, max_mw=100)
    store = battery(1, charge=both, discharge=blocks((200, 100)), regulation=regulation, **LOSSY)
    result = regulating(store, price=100)
    assert (result.energy_mw["B"], result.regulation.scheduled_mw["B"]) == (0, 0)


def test_the_joint_limit_counts_the_signed_schedule():
    """D.17.2.4A"""
    store = battery(0.9, charge=blocks((50, 15)), reserve={"primary": FREE})
    assert reserve_given(store, "primary", price=20) == approx((-15, 100 + 15))


@pytest.mark.parametrize(("price", "schedule"), [(200, 30), (20, -30)])
def test_the_regulation_range_is_signed(price, schedule):
    """D.18.1.6, D.18.1.7"""
    sides = {"charge": blocks((50, 30)), "discharge": blocks((150, 30))}
    store = battery(0.5, regulation=offer(0, 100, min_mw=-50, max_mw=50), start_mw=90, **sides)
    result = regulating(store, price)  # the offer counts, though the start is outside the range
    assert (result.energy_mw["B"], result.regulation.scheduled_mw["B"]) == approx((schedule, 20))


def test_a_discharging_store_is_a_risk_and_a_charging_one_is_not():
    """D.17.1.1A"""

    def risk(price):
        generator = backed(price, reserve={"primary": offer(1, 500)})
        result = cleared(800, generator, storage=[battery(0.5)], reserve_classes={"primary": {}})
        return result.reserve["primary"].requirement_mw, result.reserve["primary"].risk_setters

    assert (risk(200), risk(20)) == ((100, ("B",)), (0, ()))


@pytest.mark.parametrize(("price", "end"), [(200, 0.5 - 20 / 160), (20, 0.5 + 0.8 * 20 / 200)])
def test_end_state_of_charge(price, end):
    """D.25.1.14"""
    store = battery(0.5, charge=blocks((50, 20)), discharge=blocks((150, 20)), **LOSSY)
    assert cleared(800, backed(price), storage=[store]).state_of_charge == {"B": approx(end)}


def test_ramps_apply_to_the_signed_schedule():
    store = battery(0.5, start_mw=-40, ramp_up_mw_per_min=2)
    assert cleared(800, backed(200), storage=[store]).energy_mw["B"] == approx(-40 + 60)


def test_a_store_that_cannot_ramp_down_before_it_is_empty_breaks_its_ramp():
    store = battery(0.05, start_mw=100, ramp_down_mw_per_min=1)
    result = cleared(800, backed(100), storage=[store])
    assert violations(result) == approx({("D.19.1.2", "B"): 70 - 10})
    assert result.state_of_charge == {"B": 0}


def test_a_security_constraint_can_make_a_store_charge():
    limit = {"id": "absorb", "at_least_mw": 25, "generators": {"B": -1}}
    result = cleared(800, backed(100), storage=[battery(0.5)], security_constraints=[limit])
    assert result.energy_mw["B"] == approx(-25)


def test_a_charging_block_can_set_the_price_at_its_node():
    store = battery(0.5, node="B")
    result = cleared(800, backed(20), storage=[store], lines=[line("A", "B", rating_mw=30)])
    assert (result.energy_mw["B"], result.mep, result.usep) == (-30, {"G": 20, "B": 50}, 20)
    assert result.offer_cost == 830 * 20 - 30 * 50


@pytest.mark.parametrize(
    ("fields", "fault"),
    [
        ({"min_state_of_charge": 0.6}, "state_of_charge: 0.5 is outside its limits, 0.6 to 1"),
        ({"min_state_of_charge": 0.6, "max_state_of_charge": 0.4}, "min_state_of_charge: 0.6 is"),
        ({"charge": blocks((151, 1))}, "charge: a charging price of 151 is above a discharging"),
        ({"reserve": {"primary": offer(0, 1, proportion=1)}}, "reserve.primary.proportion: "),
        ({"regulation": offer(0, 1, min_mw=2, max_mw=1)}, "regulation.min_mw: 2 is above"),
        ({"node": "Z"}, "node: 'Z' is not among the nodes"),
    ],
)
def test_each_fault_names_the_store_and_its_field(fields, fault):
    store = battery(0.5, **fields)
    (found,) = case_errors(make_case(1, storage=[store], reserve_classes={"primary": {}}))
    assert found.startswith(f"storage['B'].{fault}")
