"""A shortage or a surplus is put down to the limit that caused it."""

import pytest

from openswem.engine.explain import obstacles
from openswem.engine.explain.explainer import explain
from openswem.engine.explain.period_view import PeriodView
from tests.engine.build import battery, cleared, line, make_case, offer, unit

SLOW = {"min_stable_load_mw": 100, "ramp_up_mw_per_min": 1, "ramp_down_mw_per_min": 1}
BASE = unit("BASE", 20, 100, risk="none")


def told(load, *units, **fields):
    case, result = make_case(load, *units, **fields), cleared(load, *units, **fields)
    return str(explain(case, result, facilities=[each["id"] for each in units]))


def test_the_ramp_is_named_when_it_keeps_a_unit_off():
    text = told(250, unit("SLOW", 20, 300, start_mw=0, **SLOW), unit("PEAK", 90, 300))
    assert "It cannot start: its ramp-up limit (D.19.1.1) reaches only 30 MW" in text
    assert "but off, as its ramp-up limit does not reach its minimum stable load" in text
    assert "total cost" not in text
    assert "cost more" not in text


def test_the_ramp_is_named_when_it_keeps_a_unit_on():
    text = told(250, unit("SLOW", 90, 300, start_mw=100, **SLOW), unit("CHEAP", 20, 300))
    assert "It cannot stop: its ramp-down limit (D.19.1.2) keeps it at 70 MW or more" in text
    assert "total cost" not in text


def test_cost_is_named_when_the_ramp_is_no_obstacle():
    slow = unit("SLOW", 20, 300, start_mw=0, starts_and_stops=True, **SLOW)
    text = told(110, slow, unit("FREE", 0, 100), unit("PEAK", 30, 300))
    assert "Running it at its minimum stable load or above would not lower the total cost" in text


@pytest.mark.parametrize(
    ("spare", "fields", "expected"),
    [
        (unit("G", 50, 90, start_mw=0, ramp_up_mw_per_min=1), {}, "60 MW could not ramp up fast"),
        (unit("G", 50, 300, start_mw=0, **SLOW), {}, "300 MW could not ramp up to its minimum"),
        (unit("G", 50, 90, min_stable_load_mw=95), {}, "90 MW was less than its unit's minimum"),
        (unit("G", 50, 90, "B"), {}, "90 MW was cut off from the load"),
        (
            unit("G", 50, 90, "B"),
            {"lines": [line("A", "B", rating_mw=40)]},
            "50 MW was behind the limit of line AB (G)",
        ),
        (
            unit("G", 50, 500, "B", start_mw=0, ramp_up_mw_per_min=3),
            {"lines": [line("A", "B", rating_mw=40)]},
            "410 MW could not ramp up fast enough (G); 50 MW was behind the limit of line AB",
        ),
        (
            unit("G", 50, 200, "B", min_stable_load_mw=100),
            {"lines": [line("A", "B", rating_mw=20)]},
            "200 MW was off, as its minimum stable load is beyond the limit of line AB",
        ),
        (unit("G", 50, 90, capacity_mw=70), {}, "20 MW was beyond its unit's capacity"),
        (unit("G", 50, 10), {"storage": [battery(0.1)]}, "80 MW was in a battery with too little"),
        (unit("G", 50, 10), {}, "All the energy that was offered is scheduled"),
    ],
)
def test_a_shortage_has_its_own_cause(spare, fields, expected):
    assert expected in told(200, BASE, spare, **fields)


def test_a_surplus_has_its_own_cause():
    text = told(50, unit("SLOW", 90, 300, start_mw=100, **SLOW))
    assert "100 MW could not ramp down to zero, and so kept its minimum stable load (SLOW)" in text


def test_a_surplus_names_what_could_not_take_it():
    must_run = unit("G", 20, 100, min_output_mw=100)
    assert "100 MW was bid by a battery with no room" in told(70, must_run, storage=[battery(1)])
    text = told({"B": 130}, must_run, unit("H", 50, 99, "B"), lines=[line("A", "B", rating_mw=60)])
    assert "minimum output (G); the limit of line AB let no more be carried away." in text


def test_a_reserve_shortfall_has_its_own_cause():
    units = [unit("G", 20, 100, risk="none", reserve={"primary": offer(1, 50)})]
    fields = {"reserve_classes": {"primary": {"minimum_risk_mw": 40}}}
    view = PeriodView(make_case(90, *units, **fields), cleared(90, *units, **fields), None)
    assert obstacles.unused_service(view, "primary") == [
        ("had no room beside its unit's other schedules", 40, ("G",))
    ]
