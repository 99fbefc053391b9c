"""D.20 and D.20A."""

import pytest
from pytest import approx

from tests.engine.build import (
    blocks,
    cleared,
    interruptible,
    line,
    offer,
    shadow_prices,
    unit,
)


@pytest.mark.parametrize(
    "limit",
    [
        {"generators": {"G2": 0.5}, "at_least_mw": 15},
        {"lines": {"AB": -0.5}, "at_least_mw": -35},
        {"nodes": {"B": 0.5}, "at_least_mw": -35},
    ],
)
def test_security_constraint(limit):
    """D.20.1.1, D.25.1.10"""
    units = unit("G1", 20, 200), unit("G2", 50, 200, "B")
    limits = [{"id": "voltage"} | limit]
    result = cleared({"B": 100}, *units, lines=[line("A", "B")], security_constraints=limits)
    assert result.energy_mw == approx({"G1": 70, "G2": 30})
    assert shadow_prices(result, "D.20.1.1") == approx({"voltage": (50 - 20) / 0.5})
    assert result.security_constraints == ("voltage",)


def test_units_keep_their_proportions():
    """D.20.2.1, D.21.5.5"""
    # B takes only 30 MW, which holds the whole facility to 40. Its own lines have no ratings.
    units = [{"node": "A", "proportion": 1}, {"node": "B", "proportion": 3}]
    plant = {"id": "CCGT", "units": units, "energy": blocks((10, 200))}
    result = cleared({"A": 100, "B": 30}, plant, unit("G2", 50, 200))
    assert result.unit_mw["CCGT"] == approx({"A": 10, "B": 30})
    assert (result.energy_mw["G2"], result.violations) == (approx(90), ())


def test_tied_energy():
    """D.20A.1"""
    result = cleared(300, unit("G1", 20, 100), unit("G2", 20, 300), unit("G3", 20, 200))
    assert result.energy_mw == approx({"G1": 50, "G2": 150, "G3": 100})


def test_tied_reserve():
    """D.20A.2"""
    loads = [interruptible("IL1", 5, 40), interruptible("IL2", 5, 160)]
    result = cleared(50, unit("G1", 20, 100), loads=loads, reserve_classes={"contingency": {}})
    assert result.reserve["contingency"].scheduled_mw == approx({"IL1": 10, "IL2": 40})


def test_tied_regulation():
    """D.20A.3"""
    small = unit("G1", 20, 100, regulation=offer(5, 10, min_mw=0, max_mw=200))
    large = unit("G2", 30, 100, regulation=offer(5, 30, min_mw=0, max_mw=200))
    result = cleared(150, small, large, regulation={"requirement_mw": 20})
    assert result.regulation.scheduled_mw == approx({"G1": 5, "G2": 15})


def test_tie_breaking_yields_to_a_cent():
    """D.20A.4"""
    # G1 cannot take its share. The penalty on that neither moves the price nor lets G3 in.
    held = unit("G1", 20, 100, start_mw=0, ramp_up_mw_per_min=1)
    result = cleared(200, held, unit("G2", 20, 300), unit("G3", 20.01, 300))
    assert result.energy_mw == approx({"G1": 30, "G2": 170, "G3": 0})
    assert result.usep == 20
    assert 0 < result.program_cost - 200 * 20 < 200 * 0.01
