"""D.18 and D.19."""

from pytest import approx

from tests.engine.build import bidder, blocks, cleared, interruptible, offer, shadow_prices, unit

PEAKER = unit("G2", 50, 500, risk="none", regulation=offer(40, 50, min_mw=0, max_mw=500))


def regulating(price, mw, min_mw=0, max_mw=500, offered=((5, 30),), **fields):
    regulation = {"blocks": blocks(*offered), "min_mw": min_mw, "max_mw": max_mw}
    return unit("G1", price, mw, regulation=regulation, **fields)


def needing(requirement, load, *units, **fields):
    return cleared(load, *units, regulation={"requirement_mw": requirement}, **fields)


def with_slow_reserve(mw, reserve, **fields):
    """The unit runs flat out: a MW of energy earns $30, and costs at most a third of $29."""
    offers = {"contingency": reserve | {"generation_max_mw": 500}}
    return cleared(
        300,
        unit("G1", 20, mw, risk="none", reserve=offers, **fields),
        PEAKER,
        loads=[interruptible("backup", 30, 500)],
        reserve_classes={"contingency": {"minimum_risk_mw": 100}},
    )


def test_regulation_blocks_and_balance():
    """D.18.1.1, D.18.1.2, D.18.2.1, D.23.3, D.24.4, D.25.1.6A, D.25.1.7"""
    stepped = regulating(20, 100, offered=((5, 4), (6, 3), (41, 9)))
    regulation = needing(20, 200, stepped, PEAKER).regulation
    assert regulation.scheduled_mw == approx({"G1": 4 + 3, "G2": 13})
    assert (regulation.requirement_mw, regulation.total_mw, regulation.price) == approx(
        (20, 20, 40)
    )


def test_regulation_maximum():
    """D.18.1.3"""
    # G1 gives up 15 MW that earned $30 each: 450 + 10 x 5 is less than the deficit's 10 x 305.
    result = needing(10, 200, regulating(20, 100, max_mw=95), unit("G2", 50, 500))
    assert result.energy_mw["G1"] == approx(95 - 10)
    assert result.regulation.price == 5 + 30


def test_regulation_minimum():
    """D.18.1.4"""
    result = needing(8, 100, regulating(20, 200, min_mw=60), unit("G2", 10, 200))
    assert result.energy_mw["G1"] == approx(60 + 8)
    assert result.regulation.price == 5 + 10


def test_no_regulation_outside_the_range():
    """D.18.1.5"""
    # Reaching its range would cost 68 x (60 - 50) to save 8 x (40 - 5).
    result = needing(8, 100, regulating(60, 200, min_mw=60), PEAKER)
    assert result.regulation.scheduled_mw == approx({"G1": 0, "G2": 8})
    assert result.energy_mw["G1"] == approx(0)


def test_ramp_up():
    """D.19.1.1"""
    # It starts at 40 + 10 x 1, on its way to the prior schedule.
    slow = unit("G1", 20, 200, start_mw=40, prior_schedule_mw=70, ramp_up_mw_per_min=1)
    result = cleared(130, slow, PEAKER)
    assert result.energy_mw["G1"] == approx(50 + 30 * 1)
    assert shadow_prices(result, "D.19.1.1") == approx({"G1": 30})


def test_ramp_down():
    """D.19.1.2"""
    # It could fall by 10 x 2 before the period, but stops at the prior schedule.
    slow = unit("G1", 90, 200, start_mw=150, prior_schedule_mw=140, ramp_down_mw_per_min=2)
    result = cleared(130, slow, PEAKER)
    assert result.energy_mw["G1"] == approx(140 - 30 * 2)
    assert shadow_prices(result, "D.19.1.2") == approx({"G1": 40})


def test_reserve_shares_the_ramp():
    """D.19.2.1"""
    # MaxResponse is the 30 MW offered, not 2 x 10. The ramp of 60 MW takes 600 / 1,800 of itself.
    result = with_slow_reserve(200, offer(1, 30), start_mw=100, ramp_up_mw_per_min=2)
    assert result.energy_mw["G1"] == approx(160)
    assert result.reserve["contingency"].scheduled_mw["G1"] == approx(30 - 60 / 3)


def test_reserve_proportion_shares_the_ramp():
    """D.19.2.2"""
    result = with_slow_reserve(120, offer(1, 100, proportion=0.5), start_mw=30)
    assert result.reserve["contingency"].scheduled_mw["G1"] == approx(0.5 * 120 - 90 / 3)


def test_regulation_shares_the_ramp_only_if_slow():
    """D.19.2.3"""

    def regulation(response_s):
        ramping = regulating(20, 200, start_mw=100, ramp_up_mw_per_min=2)
        result = needing(25, 300, ramping, PEAKER, parameters={"regulation_response_s": response_s})
        return result.regulation.scheduled_mw["G1"]

    assert regulation(600) == approx(30 - 60 / 3)
    assert regulation(300) == approx(25)


def test_load_ramp_up():
    """D.19.3.1"""
    load = bidder("D", 900, 50, total_load_mw=100, start_mw=60, ramp_up_mw_per_min=1)
    result = cleared(200, PEAKER, loads=[load])
    assert result.purchase_mw == approx({"D": 60 - 50 + 30})
    assert (result.curtailed_mw, result.cusep) == ({"D": 0}, None)


def test_load_ramp_down():
    """D.19.3.2"""
    load = bidder("D", 10, 50, total_load_mw=100, start_mw=100, ramp_down_mw_per_min=1)
    assert cleared(200, PEAKER, loads=[load]).purchase_mw == approx({"D": 100 - 50 - 30})
