"""D.22A and D.24. Nodes without a line between them are islands, each with its own price."""

import pytest
from pytest import approx

from tests.engine.build import bidder, blocks, cleared, unit

AT_A, AT_B = unit("G1", 20, 200), unit("G2", 60, 200, "B")
STEEP = unit("G1", 100, 970), unit("G2", 900, 200)
EVERYTHING_SHORT = {
    "reserve_classes": {"primary": {"minimum_risk_mw": 99}, "contingency": {"minimum_risk_mw": 99}},
    "regulation": {"requirement_mw": 10},
}


def ancillary_prices(result):
    reserve = result.reserve
    return reserve["primary"].price, reserve["contingency"].price, result.regulation.price


def test_counterfactual_solve():
    """D.22A.1, D.22A.2, D.22A.3, D.24.8"""
    result = cleared(1000, *STEEP, loads=[bidder("D", 500, 50)])
    assert (result.usep, result.cusep) == (500, 900)
    assert result.energy_mw == approx({"G1": 970, "G2": 0})  # the counterfactual runs G2
    assert cleared(1000, *STEEP, loads=[bidder("D", 950, 50)]).cusep is None


def test_facility_and_nodal_prices():
    """D.24.1.1, D.24.2"""
    solar = [{"id": "solar", "node": "B"}]
    result = cleared({"A": 50, "B": 150}, AT_A, AT_B, settlement_facilities=solar)
    assert result.nodal_prices == {"A": 20, "B": 60}
    assert result.mep == {"G1": 20, "G2": 60, "solar": 60}


@pytest.mark.parametrize(("load", "price"), [(150, (20 + 3 * 60) / 4), (999, (20 + 3 * 5000) / 4)])
def test_multi_unit_price_is_averaged_before_it_is_limited(load, price):
    """D.24.1.2"""
    units = [{"node": "A", "proportion": 1}, {"node": "B", "proportion": 3}]
    plant = {"id": "CCGT", "units": units, "energy": blocks((10, 40))}
    assert cleared({"A": 50, "B": load}, AT_A, AT_B, plant).mep["CCGT"] == price


def test_pseudo_facility_price():
    """D.24.1.3"""
    result = cleared({"A": 50, "B": 150}, AT_A, AT_B, settlement_facilities=[{"id": "pseudo"}])
    assert result.mep["pseudo"] == (50 * 20 + 150 * 60) / 200


def test_price_limits():
    """D.24.5"""
    result = cleared({"A": 300, "B": -10}, AT_A | {"risk": "none"}, **EVERYTHING_SHORT)
    assert result.nodal_prices == {"A": 0.9 * 5000, "B": 0.9 * -5000}
    assert ancillary_prices(result) == (0.85 * 5000, 0.65 * 5000, 0.06 * 5000)


def test_temporary_price_cap():
    """D.24.2A, D.24.5A, D.24.6A"""
    units = [each | {"risk": "none"} for each in (AT_A, unit("G2", 4800, 200, "B"))]
    result = cleared({"A": 150, "B": 50}, *units, price_cap=900, **EVERYTHING_SHORT)
    assert result.usep == (150 * 20 + 50 * 900) / 200
    assert result.rusep == (150 * 20 + 50 * 4500) / 200
    assert ancillary_prices(result) == (4250 / 5, 3250 / 5, 300 / 5)  # as 900 is to 4,500


def test_usep_weighs_the_load_that_is_served():
    """D.24.6"""
    export = [{"id": "T", "node": "A", "export_bid": blocks((90, 100))}]
    result = cleared({"A": 50, "B": 300}, AT_A, AT_B, interties=export)
    assert result.usep == (50 * 20 + 200 * 4500) / 250


@pytest.mark.parametrize("cap", [None, 500])
def test_cusep_in_a_shortfall(cap):
    """D.24.9, D.24.9A"""
    result = cleared(300, AT_A, loads=[bidder("D", 1000, 50)], price_cap=cap)
    assert (result.rusep, result.cusep) == (4500, 5000)
    assert result.lcp == 1000  # 500 x 150 MWh / 3 / 25 MWh


def test_load_curtailment_price():
    """D.24.10"""
    # The demand response paper's figures: 15.90 x (575 - 300) / 3 / 35.79.
    units = unit("G1", 124.1, 1100), unit("G2", 140, 200)
    result = cleared(1150, *units, loads=[bidder("D", 100, 71.58)], regulated_contracts_mwh=300)
    assert (result.cusep, result.usep, result.lcp) == (140, 124.1, 40.72)


def test_curtailed_energy_allows_for_the_ramp_and_its_price_has_a_limit():
    """D.24.10"""
    # Falling 50 MW at 2 MW a minute takes 25 minutes, in which half the drop is still drawn.
    load = bidder("D", 50, 50, total_load_mw=100, start_mw=100, ramp_down_mw_per_min=2)
    result = cleared(1000, *STEEP, loads=[load])
    assert result.curtailed_mwh == approx({"D": 50 / 2 - 25 * 25 / 60})
    assert result.lcp == 4500  # not 800 x 500 / 3 / 14.58


def test_estimated_heur():
    """D.25.1.13"""
    # Generators are paid for the 40 MW exported, and loads are not charged for it.
    export = [{"id": "T", "node": "A", "export_bid": blocks((90, 40))}]
    assert cleared(100, AT_A, interties=export).estimated_heur == (140 * 20 - 100 * 20) / 100
