"""The benchmarks' cases stay valid, and clear."""

from benchmarks.engine.cases import period_of_day, tiled
from openswem.engine.clearing import clear


def test_a_period_starts_from_the_schedule_before_it():
    first = clear(period_of_day(0, None))
    case = period_of_day(1, first.energy_mw)
    assert {unit.id: unit.start_mw for unit in case.generators} == first.energy_mw
    assert first.status == clear(case).status == "optimal"


def test_tiled_networks_make_one_market():
    result = clear(tiled(2))
    assert (result.status, len(result.nodal_prices), len(result.energy_mw)) == ("optimal", 1800, 96)
    assert any(mw for line, mw in result.flows_mw.items() if "link" in line)
