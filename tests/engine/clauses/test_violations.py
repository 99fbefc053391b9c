"""D.21. A facility's violation costs 20 VoLL, so some tests lower that to make one worth while."""

import pytest
from pytest import approx

from tests.engine.build import bidder, blocks, cleared, interruptible, line, offer, unit, violations

G1 = unit("G1", 20, 200)
SOFT_FACILITIES = {"facility_violation_voll": 0.01}  # $50


def test_line_violation():
    """D.21.1"""
    # Past its rating the flow is past its loss curve too, and pays $500 for each.
    lines = [line("A", "B", rating_mw=100)]
    result = cleared({"B": 120}, G1, lines=lines, parameters={"line_violation_voll": 0.1})
    assert violations(result) == approx({("D.16.2.2", "AB"): 20, ("D.16.3.1", "AB"): 20})
    assert (result.penalty_cost, result.nodal_prices["B"]) == (approx(40 * 500), 20 + 1000)


@pytest.mark.parametrize(
    ("short", "cost", "price"),
    [
        (20, 20 * 185, 185),
        (50, 30 * 185 + 20 * 1950, 1950),
        (90, 30 * 185 + 30 * 1950 + 30 * 3500, 3500),
    ],
)
def test_reserve_deficit_tranches(short, cost, price):
    """D.21.3, D.21.3.1, D.21.3.2, D.21.7, D.25.1.6"""
    # Of a risk of 100 MW, the first tranche holds 30%, and the first two all but the minimum.
    loads = [interruptible("IL", 5, 100 - short)]
    result = cleared(100, G1, loads=loads, reserve_classes={"contingency": {"minimum_risk_mw": 40}})
    assert (result.reserve["contingency"].shortfall_mw, result.penalty_cost) == approx(
        (short, cost)
    )
    assert result.raw_prices.reserve == approx({"contingency": price})


@pytest.mark.parametrize(
    ("short", "cost", "price"), [(25, 25 * 305, 305), (45, 30 * 305 + 15 * 3000, 3000)]
)
def test_regulation_deficit_tranches(short, cost, price):
    """D.21.4, D.21.4.1, D.25.1.8"""
    regulating = G1 | {"regulation": offer(5, 50 - short, min_mw=0, max_mw=200)}
    result = cleared(100, regulating, regulation={"requirement_mw": 50, "minimum_mw": 20})
    assert (result.regulation.shortfall_mw, result.penalty_cost) == approx((short, cost))
    assert result.raw_prices.regulation == approx(price)


def test_facility_reserve_violation():
    """D.21.5.1"""
    # Past 10% of 100 MW, reserve costs 1 + 50, which is still less than a deficit.
    reserve = {"contingency": offer(1, 50, proportion=0.1)}
    result = cleared(
        100,
        G1 | {"risk": "none", "reserve": reserve},
        reserve_classes={"contingency": {"minimum_risk_mw": 30}},
        parameters=SOFT_FACILITIES,
    )
    assert violations(result) == approx({("D.17.2.3", "G1"): 20})
    assert result.reserve["contingency"].price == 51


def test_facility_regulation_violation():
    """D.21.5.2"""
    regulating = G1 | {"regulation": offer(5, 30, min_mw=90, max_mw=200)}
    result = cleared(100, regulating, regulation={"requirement_mw": 25}, parameters=SOFT_FACILITIES)
    assert violations(result) == approx({("D.18.1.4", "G1"): 90 - (100 - 25)})


def test_facility_ramp_violation():
    """D.21.5, D.21.5.3"""
    result = cleared(100, unit("G1", 20, 100, start_mw=200, ramp_down_mw_per_min=1))
    assert violations(result) == approx({("D.19.1.2", "G1"): 170 - 100})
    assert result.penalty_cost == approx(70 * 100_000)


def test_facility_multi_unit_violation():
    """D.21.5.4"""
    # Nothing can leave B, so each unit ends 50 MW from its half.
    units = [{"node": "A", "proportion": 1}, {"node": "B", "proportion": 1}]
    plant = {"id": "CCGT", "units": units, "energy": blocks((10, 200))}
    result = cleared(100, plant, lines=[line("A", "B", rating_mw=0)], parameters=SOFT_FACILITIES)
    assert result.unit_mw["CCGT"] == approx({"A": 100, "B": 0})
    assert result.penalty_cost == approx((50 + 50) * 50)


def test_facility_stable_load_violation():
    """D.21.5.6"""
    result = cleared(30, G1 | {"min_stable_load_mw": 40}, parameters=SOFT_FACILITIES)
    assert violations(result) == approx({("D.15.1.3.2", "G1"): 10})


def test_load_ramp_violation():
    """D.21.5A, D.21.5A.1"""
    load = bidder("D", 900, 50, total_load_mw=100, start_mw=200, ramp_down_mw_per_min=1)
    result = cleared(150, G1, loads=[load])
    assert violations(result) == approx({("D.19.3.2", "D"): (200 - 50 - 30) - 50})


def test_security_violation_and_the_sum_of_penalties():
    """D.21.6, D.21.8, D.25.1.11"""
    limits = [{"id": "voltage", "generators": {"G1": 1}, "at_least_mw": 230}]
    result = cleared(200, G1, security_constraints=limits, regulation={"requirement_mw": 10})
    assert {each.group: (each.mw, each.cost) for each in result.violations} == {
        "security": approx((30, 30 * 30_000)),
        "regulation": approx((10, 10 * 305)),
    }
    assert result.penalty_cost == approx(900_000 + 3050)
