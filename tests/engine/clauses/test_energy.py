"""D.14 and D.15. Each test's docstring names its clauses, as does docs/clauses.md."""

from pytest import approx

from tests.engine.build import bidder, blocks, cleared, interruptible, shadow_prices, unit


def test_net_benefit():
    """D.14.1, D.25.1.12"""
    result = cleared(150, unit("G1", 20, 100), unit("G2", 50, 100), loads=[bidder("D", 70, 10)])
    # 140 MW of fixed load at 10 VoLL and 10 MW at 70, less 100 x 20 and 50 x 50.
    assert result.net_benefit == approx(140 * 50_000 + 700 - 4500, abs=0.01)


def test_generation_blocks():
    """D.15.1.1, D.15.1.2, D.23.1, D.25.1.2"""
    stepped = {"id": "G1", "node": "A", "energy": blocks((10, 30), (40, 50))}
    result = cleared(90, stepped, unit("G2", 25, 40))
    assert result.energy_mw == approx({"G1": 30 + 20, "G2": 40})
    assert result.generation_mw == approx(90)
    assert (result.usep, result.offer_cost) == (40, approx(300 + 800 + 1000))


def test_unit_left_off():
    """D.15.1.3.1"""
    # On: 80 x 30 + 25 x 20 = 2,900. Off: 100 x 20 + 5 x 60 = 2,300.
    inflexible = unit("G2", 30, 100, min_stable_load_mw=80)
    result = cleared(105, unit("G1", 20, 100), inflexible, unit("G3", 60, 100))
    assert result.energy_mw == approx({"G1": 100, "G2": 0, "G3": 5})
    assert result.usep == 60


def test_unit_held_at_stable_load():
    """D.15.1.3.2"""
    result = cleared(110, unit("G1", 20, 100), unit("G2", 50, 100, min_stable_load_mw=40))
    assert result.energy_mw == approx({"G1": 70, "G2": 40})
    assert shadow_prices(result, "D.15.1.3.2") == approx({"G2": 50 - 20})


def test_purchase_blocks():
    """D.15.2.1, D.15.2.2, D.25.1.1, D.25.1.2A"""
    load = {"id": "D", "node": "A", "bid": blocks((500, 30), (40, 20))}
    result = cleared(100, unit("G1", 100, 200), loads=[load])
    assert result.purchase_mw == approx({"D": 30})
    assert result.node_purchase_mw == approx({"A": 50 + 30})
    assert result.demand_mw == approx(80)


def test_total_purchase_leaves_out_exports():
    """D.15.2.3"""
    result = cleared(
        100,
        unit("G1", 20, 300),
        interties=[{"id": "T", "node": "A", "export_bid": blocks((90, 40))}],
        loads=[interruptible("IL", 1, 500)],
        reserve_classes={"contingency": {"load_response": 0.1}},
    )
    assert result.reserve["contingency"].requirement_mw == approx(140 - 0.1 * 100)


def test_bid_spread_over_nodes():
    """D.15.3.1, D.15.3.2"""
    # A quarter of the 40 MW lies at A, where energy costs less than the bid.
    load = {"id": "D", "nodes": {"A": 1, "B": 3}, "bid": blocks((100, 40))}
    units = unit("G1", 20, 100), unit("G2", 200, 100, "B")
    result = cleared({"A": 50, "B": 50}, *units, loads=[load])
    assert result.spread_purchase_mw["D"] == approx({"A": 10, "B": 0})
    assert result.purchase_mw == approx({"D": 10})
    assert result.energy_mw == approx({"G1": 50, "G2": 50 - 30})


def test_curtailment_counts_from_what_the_load_could_reach():
    """D.15.3.3, D.23.5, D.25.1.2B"""
    # 50 MW is not bid, so the bid starts at 60 - 50 and can reach 10 + 30 x 1.
    load = bidder("D", 10, 50, total_load_mw=100, start_mw=60, ramp_up_mw_per_min=1)
    result = cleared(200, unit("G1", 100, 300), loads=[load])
    assert result.curtailed_mw == approx({"D": 40})
    assert result.total_curtailed_mw == approx(40)
    assert result.reference_withdrawal_mw == approx({"D": 0 + 50})


def test_imports_and_exports_within_their_limits():
    """D.23.4"""
    cheap = {"id": "in", "node": "A", "import_offer": blocks((10, 100)), "import_limit_mw": 60}
    dear = {"id": "out", "node": "A", "export_bid": blocks((90, 100)), "export_limit_mw": 25}
    result = cleared(100, unit("G1", 50, 200), interties=[cheap, dear])
    assert (result.import_mw["in"], result.export_mw["out"]) == approx((60, 25))
    assert result.generation_mw == approx(100 - 60 + 25)
    limited = cleared(100, unit("G1", 50, 200), interties=[cheap, dear], import_limit_mw=20)
    assert limited.import_mw["in"] == approx(20 + 25)  # the system's limit is on the net flow
