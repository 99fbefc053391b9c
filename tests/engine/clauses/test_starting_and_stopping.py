"""`starts_and_stops`, for a unit whose minimum stable load is more than 30 minutes of ramp."""

import pytest

from tests.engine.build import cleared, offer, unit, violations

SLOW = {"min_stable_load_mw": 100, "ramp_up_mw_per_min": 1, "ramp_down_mw_per_min": 1}


@pytest.mark.parametrize(("starts_and_stops", "mw"), [(False, 0), (True, 100)])
def test_a_cheap_unit_starts_at_its_minimum_stable_load(starts_and_stops, mw):
    slow = unit("SLOW", 20, 300, start_mw=0, starts_and_stops=starts_and_stops, **SLOW)
    assert cleared(250, slow, unit("PEAK", 90, 300)).energy_mw["SLOW"] == mw


@pytest.mark.parametrize(
    ("starts_and_stops", "start_mw", "mw"), [(False, 130, 100), (True, 130, 0), (True, 131, 101)]
)
def test_a_dear_unit_stops_if_it_could_ramp_down_to_that_load(starts_and_stops, start_mw, mw):
    slow = unit("SLOW", 90, 300, start_mw=start_mw, starts_and_stops=starts_and_stops, **SLOW)
    assert cleared(250, slow, unit("BASE", 20, 300)).energy_mw["SLOW"] == mw


def test_a_start_uses_only_the_ordinary_ramp_of_slow_reserve():
    # In D.19.2.1, 30 MW of ramp counts for a third, which leaves 15 of the 25 MW offered.
    reserve = {"contingency": offer(1, 25)}
    slow = unit("SLOW", 20, 300, start_mw=0, starts_and_stops=True, reserve=reserve, **SLOW)
    result = cleared(
        250,
        slow | {"risk": "none"},
        unit("PEAK", 900, 300, risk="none"),
        reserve_classes={"contingency": {"minimum_risk_mw": 25}},
    )
    assert result.energy_mw["SLOW"] == 100
    assert result.reserve["contingency"].scheduled_mw == {"SLOW": 15}
    assert ("D.19.2.1", "SLOW") not in violations(result)


def test_a_unit_that_offers_nothing_is_off():
    idle = unit("IDLE", 0, 0, min_stable_load_mw=100)
    assert cleared(50, idle, unit("G", 20, 100)).switches.committed == {"IDLE": False}
