"""Three real periods, written out as the operator's own model, give the operator's answers."""

import json

import pytest

from openswem.engine.clearing import clear
from tests.engine.build import shared_case


@pytest.mark.parametrize(
    "period", ["rtd-20250226-1155", "prss-20250226-1200", "nrss-20250127-1130"]
)
def test_prices_and_schedules_are_the_operators(reference_data, period):
    folder = reference_data / "nz"
    if not folder.is_dir():
        pytest.skip("SWEM_REFERENCE_DATA holds no nz/")
    answer = json.loads((folder / f"{period}.answer.json").read_text())
    result = clear(shared_case(folder, f"{period}.exact"))

    assert (result.status, result.faults) == ("optimal", ())
    prices = {bus: p for bus, p in answer["prices"].items() if bus not in answer["idle_buses"]}
    assert len(prices) > 600
    assert {bus: result.raw_prices.nodal[bus] for bus in prices} == pytest.approx(prices, abs=0.001)
    schedules = {unit: result.energy_mw[unit] for unit in answer["energy_mw"]}
    assert schedules == pytest.approx(answer["energy_mw"], abs=0.02)
