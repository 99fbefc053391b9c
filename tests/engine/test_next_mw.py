"""A raw price is the cost of a little more demand, even where the dual is not unique."""

import msgspec
import pytest

from openswem.engine.case import Case
from openswem.engine.clearing import clear, clear_on_plain_path


def unit(name, node, price, mw):
    return {"id": name, "node": node, "energy": [{"price": price, "mw": mw}]}


@pytest.mark.parametrize("method", [clear, clear_on_plain_path])
def test_a_line_with_no_flow_charges_the_next_mw_for_its_losses(method):
    # The loss curve has a corner at zero flow, and rises 1 MW in the first 50. Each end bears
    # half, so a MW at B takes (1 + 0.01) / (1 - 0.01) MW at A: 102.02, whichever way lines point.
    line = {"reactance_pu": 0.4, "resistance_pu": 0.04, "rating_mw": 100, "loss_points": 5}
    lines = [
        line | {"id": "out", "from": "A", "to": "B"},
        line | {"id": "in", "from": "C", "to": "A"},
    ]
    document = {"nodes": ["A", "B", "C"], "lines": lines, "generators": [unit("G", "A", 100, 50)]}
    result = method(msgspec.convert(document | {"format": 1, "load_mw": {"A": 10}}, Case))
    assert result.nodal_prices == {"A": 100, "B": 102.02, "C": 102.02}


@pytest.mark.parametrize("method", [clear, clear_on_plain_path])
def test_next_mw_prices_that_no_one_dual_gives(method):
    # AC carries 2/3 of A's output and 1/3 of B's, so 90 MW from B fills it exactly. The next MW
    # at C comes from G3 (90). The next at A eases AC, and G2 gives it (30); yet while C is at 90
    # and B at 30, the dual at A is 2 x 30 - 90 = -30.
    lines = [
        {"id": start + end, "from": start, "to": end, "reactance_pu": 0.1, "rating_mw": rating}
        for start, end, rating in (("A", "B", None), ("B", "C", None), ("A", "C", 30))
    ]
    generators = [unit("G2", "B", 30, 200), unit("G3", "C", 90, 200)]
    document = {"nodes": ["A", "B", "C"], "lines": lines, "generators": generators}
    result = method(msgspec.convert(document | {"format": 1, "load_mw": {"C": 90}}, Case))

    assert result.nodal_prices == {"A": 30, "B": 30, "C": 90}
    supporting = result.supporting_prices.nodal
    assert supporting["A"] == pytest.approx(2 * supporting["B"] - supporting["C"])
