"""Quadratic costs, against the equal-marginal-cost rule worked out by bisection."""

import random

import pytest
from scipy.optimize import brentq

from tests.engine.build import cleared, unit


@pytest.mark.parametrize("seed", range(20))
def test_every_unit_runs_where_its_marginal_cost_is_the_price(seed):
    rng = random.Random(seed)
    units = [
        unit(
            f"G{n:02}",
            rng.choice([10, 20, rng.uniform(0, 60)]),
            rng.uniform(20, 500),
            quadratic_cost=10 ** rng.uniform(-4, 0),
            min_output_mw=rng.choice([0, 0, -15]),
        )
        for n in range(rng.randint(2, 30))
    ]

    def outputs(price):
        for each in units:
            (block,), least = each["energy"], each["min_output_mw"]
            wanted = (price - block["price"]) / (2 * each["quadratic_cost"])
            yield min(max(wanted, least), least + block["mw"])

    load = rng.uniform(0.1, 0.9) * sum(outputs(1e4))
    price = brentq(lambda price: sum(outputs(price)) - load, -100, 1e4, xtol=1e-12)
    result = cleared(load, *units)
    assert result.raw_prices.nodal["A"] == pytest.approx(price, abs=1e-4)
    assert list(result.energy_mw.values()) == pytest.approx(list(outputs(price)), abs=0.01)


def test_a_unit_that_cannot_move_is_priced_at_its_marginal_cost():
    fixed = {"start_mw": 100, "ramp_up_mw_per_min": 0, "ramp_down_mw_per_min": 0}
    result = cleared(100, unit("G", 20, 200, quadratic_cost=0.1, **fixed))
    assert result.usep == 40  # 20 + 0.2 x 100
