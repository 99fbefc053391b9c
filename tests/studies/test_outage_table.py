import math
import random
from itertools import combinations

import pytest

from swem.studies.contingency_methods import Outage, outage_table


def enumerated(units, groups, reserve_mw):
    """Table A4.1, row by row."""
    states = [
        (sum(unit.mw for unit in failed), math.prod(unit.probability for unit in failed))
        for size in range(1, len(units) + 1)
        for failed in combinations(units, size)
    ]
    return sum(probability * max(mw - reserve_mw, 0) for mw, probability in (*states, *groups))


def test_three_units_by_hand():
    units = [Outage(300, 0.01), Outage(200, 0.02), Outage(100, 0.05)]
    # Beyond 300 MW: 200 x 0.0002, 100 x 0.0005 and 300 x 0.00001; and the group's 200 x 0.001.
    assert outage_table(units).expected_shortfall_mw(300) == pytest.approx(0.093)
    assert outage_table(units, [Outage(500, 0.001)]).expected_shortfall_mw(300) == pytest.approx(
        0.293
    )


@pytest.mark.parametrize("seed", range(25))
def test_agrees_with_full_enumeration(seed):
    draw = random.Random(seed)

    def outages(count, most_mw):
        return [
            Outage(draw.randint(0, 10 * most_mw) / 10, draw.random() ** 4) for _ in range(count)
        ]

    units, groups = outages(draw.randint(0, 12), 400), outages(draw.randint(0, 2), 900)
    table = outage_table(units, groups)
    for reserve_mw in 0, 250.5, 400, 1000, 99_999:
        expected = enumerated(units, groups, reserve_mw)
        assert table.expected_shortfall_mw(reserve_mw) == pytest.approx(
            expected, rel=1e-9, abs=1e-12
        )


def test_a_huge_system_gets_coarser_steps():
    table = outage_table([Outage(1e7, 0.5), Outage(1e7, 0.5)])
    assert len(table.probability) < 1_100_000
    assert table.expected_shortfall_mw(1e7) == pytest.approx(0.25 * 1e7)
