"""D.16 and D.22."""

from math import radians

from pytest import approx

from tests.engine.build import cleared, line, shadow_prices, unit, violations

# Its loss points are (0, 0), (±50, 1) and (±100, 4).
LOSSY = line("A", "B", 0.4, resistance_pu=0.04, rating_mw=100, loss_points=5)
CHEAP, DEAR = unit("G1", 20, 400), unit("G2", 50, 400, "B")
NEGATIVE = unit("G1", -10, 200)
SOFT_LINES = {"line_violation_voll": 0.1}  # $500, so that overloading beats shedding load


def test_each_end_bears_half_the_loss():
    """D.16.1.1, D.16.1.2, D.25.1.2C, D.25.1.9"""
    result = cleared({"B": 73.75}, unit("G1", 100, 200), lines=[LOSSY])
    assert result.flows_mw == approx({"AB": 73.75 + 1.25})
    assert result.energy_mw == approx({"G1": 75 + 1.25})
    assert (result.line_losses_mw, result.losses_mw) == (approx({"AB": 2.5}), approx(2.5))
    assert result.nodal_prices == {"A": 100, "B": 106.19}  # 100 x (1 + 0.03) / (1 - 0.03)


def test_deficit_generation():
    """D.16.1.3, D.25.1.3"""
    result = cleared({"A": 10, "B": 70}, CHEAP, lines=[line("A", "B", rating_mw=30)])
    assert result.node_shortfall_mw == approx({"B": 40})
    assert (result.energy_shortfall_mw, result.penalty_cost) == approx((40, 40 * 5000))


def test_excess_generation():
    """D.16.1.4, D.25.1.4"""
    result = cleared(50, unit("G1", 20, 200, start_mw=100, ramp_down_mw_per_min=1))
    assert result.node_surplus_mw == approx({"A": 70 - 50})
    assert (result.energy_surplus_mw, result.penalty_cost) == approx((20, 20 * 5000))


def test_reverse_rating():
    """D.16.2.1"""
    backward = line("B", "A", rating_mw=80, reverse_rating_mw=30)
    result = cleared({"B": 100}, CHEAP, DEAR, lines=[backward])
    assert result.flows_mw == approx({"BA": -30})
    assert shadow_prices(result, "D.16.2.1") == approx({"BA": 50 - 20})


def test_forward_rating():
    """D.16.2.2"""
    forward = line("A", "B", rating_mw=30, reverse_rating_mw=80)
    result = cleared({"B": 100}, CHEAP, DEAR, lines=[forward])
    assert result.flows_mw == approx({"AB": 30})
    assert result.nodal_prices == {"A": 20, "B": 50}


def test_flows_follow_admittance_and_phase_shift():
    """D.16.2.3"""

    def flow_beside(**other):
        lines = [line("A", "B"), line("A", "B", **other) | {"id": "other"}]
        return cleared({"B": 90}, CHEAP, lines=lines).flows_mw["AB"]

    assert flow_beside(reactance=0.2) == approx(60)  # admittances of 10 and 5
    assert flow_beside(resistance_pu=0.1) == approx(60)  # 0.1 / (0.01 + 0.01) is 5 too
    assert flow_beside(phase_shift_deg=3) == approx(45 + 1000 * radians(3) / 2)
    assert flow_beside(reactance=0) == approx(0)  # a notional line makes the angles equal


def test_each_island_has_its_own_reference():
    """D.16.2.4"""
    lines = [line("A", "B"), line("C", "D")]
    result = cleared({"B": 30, "D": 70}, CHEAP, unit("G2", 50, 99, "C"), lines=lines, nodes="ABCDE")
    assert result.flows_mw == approx({"AB": 30, "CD": 70})
    assert result.nodal_prices == {"A": 20, "B": 20, "C": 50, "D": 50, "E": None}


def test_loss_lies_between_two_points():
    """D.16.3.1, D.16.3.2, D.16.3.3, D.22.3"""
    # Weights of 0.8 and 0.2 on (-50, 1) and (-100, 4), and a fixed loss of 0.4.
    backward = LOSSY | {"from": "B", "to": "A", "fixed_loss_mw": 0.4}
    result = cleared({"B": 59}, CHEAP, lines=[backward])
    assert (result.flows_mw["AB"], result.losses_mw) == approx((-60, 0.8 + 0.8 + 0.4))
    assert result.loss_correction.solves == 1


def test_the_re_run_drops_the_ratings():
    """D.16.4.1, D.16.4.2"""
    lines = [line("A", "B", rating_mw=100), line("C", "A", rating_mw=100)]
    result = cleared({"B": 150, "C": 120}, CHEAP, DEAR, lines=lines, relax_line_limits=True)
    assert result.flows_mw == approx({"AB": 150, "CA": -120})
    assert (result.usep, result.violations) == (20, ())


def test_the_re_run_is_violated_only_past_the_longer_curve():
    """D.16.4.3, D.21.2"""
    # 8 / 2 more points each way, 100 / 4 MW apart, reach 200 MW.
    rated = line("A", "B", rating_mw=100)
    result = cleared(
        {"B": 250}, CHEAP, lines=[rated], relax_line_limits=True, parameters=SOFT_LINES
    )
    assert violations(result) == approx({("D.16.3.1", "AB"): 50})
    assert result.nodal_prices["B"] == 20 + 500


def test_the_re_run_has_more_loss_points():
    """D.16.4.4"""
    # 175 MW lies halfway from (150, 9) to (200, 16).
    result = cleared({"B": 175 - 6.25}, CHEAP, lines=[LOSSY], relax_line_limits=True)
    assert (result.flows_mw["AB"], result.losses_mw) == approx((175, 12.5))


def test_an_error_within_the_tolerance_is_accepted():
    """D.22.1, D.22.4"""
    # Paid to waste energy, the LP loses 4 MW at a flow of 41.6, where the curve gives 0.832.
    result = cleared({"B": 39.6}, NEGATIVE, lines=[LOSSY], parameters={"loss_tolerance_mw": 3.2})
    assert (result.losses_mw, result.loss_correction.error_mw) == approx((4, 3.168))
    assert (result.loss_correction.outcome, result.loss_correction.solves) == ("converged", 1)


def test_no_loss_correction_with_a_line_violation():
    """D.22.2"""
    lines = [LOSSY, line("C", "D", rating_mw=100)]
    units = NEGATIVE, unit("G2", 20, 200, "C")
    result = cleared({"B": 39.6, "D": 120}, *units, lines=lines, parameters=SOFT_LINES)
    assert (result.loss_correction.outcome, result.losses_mw) == ("skipped", approx(4))


def test_loss_correction_halts_at_the_most_solves():
    """D.22.5"""
    result = cleared({"B": 39.6}, NEGATIVE, lines=[LOSSY], parameters={"max_loss_solves": 1})
    assert (result.loss_correction.outcome, result.losses_mw) == ("halted", approx(4))


def test_loss_correction_narrows_the_curve():
    """D.22.6, D.22.7"""
    # First: flow 50, loss 4, error 3. Then the curve runs from (47, 0.94) to (53, 1.18), and on
    # that chord loss = 0.94 + 0.04 x (48 + loss / 2 - 47), so 1. The curve gives 0.97 at 48.5.
    result = cleared({"B": 48}, NEGATIVE, lines=[LOSSY])
    assert (result.flows_mw["AB"], result.losses_mw) == approx((48.5, 1))
    assert (result.loss_correction.solves, result.loss_correction.error_mw) == (2, approx(0.03))
