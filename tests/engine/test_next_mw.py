"""A raw price is the cost of a little more demand, even where the dual is not unique."""

import msgspec
import pytest

from openswem.engine.case import Case
from openswem.engine.clearing import clear, clear_plainly
from tests.engine.random_cases import random_document

STEP_MW = 0.001


def linear_document(seed):
    """No switches, and nothing but the node's balance that depends on a node's load."""
    document = random_document(seed) | {"loads": [], "parameters": {"loss_tolerance_mw": 1e6}}
    for generator in document["generators"]:
        generator.pop("min_stable_load_mw", None)
        generator.pop("regulation", None)
        for offer in generator["reserve"].values():
            offer.pop("envelope", None)
    for reserve_class in document["reserve_classes"].values():
        reserve_class.pop("load_response", None)
    return document


@pytest.mark.parametrize("seed", range(60))
def test_price_is_the_slope_of_cost(seed):
    document = linear_document(seed)
    result = clear(msgspec.convert(document, Case))
    for node, price in result.raw_prices.nodal.items():
        if price is not None:
            load = document["load_mw"] | {node: document["load_mw"].get(node, 0) + STEP_MW}
            more = clear(msgspec.convert(document | {"load_mw": load}, Case))
            slope = (more.program_cost - result.program_cost) / STEP_MW
            assert price == pytest.approx(slope, abs=0.004), node


def unit(name, node, price, mw):
    return {"id": name, "node": node, "energy": [{"price": price, "mw": mw}]}


@pytest.mark.parametrize("method", [clear, clear_plainly])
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
