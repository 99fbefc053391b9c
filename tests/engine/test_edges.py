"""Shortage, requirements met exactly, and networks as real files hold them, on both paths."""

import pytest
from pytest import approx

from openswem.engine.clearing import clear, clear_on_plain_path
from openswem.engine.result import LastMw
from openswem.engine.validation import case_errors
from tests.engine.build import bidder, blocks, line, make_case, offer, shared_case, unit


@pytest.fixture(params=[clear, clear_on_plain_path])
def solve(request):
    def checked(case):
        result = request.param(case)
        assert (result.status, result.faults) == ("optimal", ())
        return result

    return checked


@pytest.fixture
def edge(solve, cases):
    return lambda name: solve(shared_case(cases / "edges", name))


def curve(*points):
    return [{"flow_mw": flow, "loss_mw": loss} for flow, loss in points]


def test_a_node_is_not_short_of_more_than_it_buys(edge):
    result = edge("shortfall-at-a-transit-node")
    assert (result.node_shortfall_mw, result.usep) == (approx({"B": 76}), 4500)


def test_an_undelivered_export_has_no_weight_in_the_usep(edge):
    result = edge("export-behind-a-full-line")
    assert (result.usep, result.violations, result.flows_mw["KX"]) == (100, (), 20)


def test_a_negative_load_has_no_weight_in_the_usep(solve):
    generators = unit("G", 10, 500), unit("H", 90, 500, "B")
    case = make_case({"A": -20, "B": 100}, *generators, lines=[line("A", "B", rating_mw=50)])
    assert solve(case).usep == 90


def test_losses_that_nobody_can_supply_are_short_as_a_last_resort(solve):
    result = solve(make_case(10, lines=[line("A", "B", fixed_loss_mw=1)]))
    assert (result.energy_shortfall_mw, result.raw_prices.nodal) == (11, {"A": 5000, "B": 5000})


@pytest.mark.parametrize(("load", "curtailed", "short"), [(110, 10, 0), (150, 30, 20)])
def test_a_bid_at_voll_is_curtailed_before_load_is_shed(solve, load, curtailed, short):
    result = solve(make_case(load, unit("G", 50, 100), loads=[bidder("D", 5000, 30)]))
    assert (result.curtailed_mw["D"], result.energy_shortfall_mw) == approx((curtailed, short))


def test_load_that_was_not_bought_cannot_be_shed(solve):
    # M lies where shedding would relieve AM most, but its only load is a bid that is not cleared.
    lines = [line("A", "B"), line("A", "M", 0.01, rating_mw=40), line("M", "B", 0.2)]
    loads = [bidder("D", 200, 30, node="M")]
    result = solve(make_case({"B": 200, "M": 30}, unit("G", 100, 500), lines=lines, loads=loads))
    assert (result.node_shortfall_mw, result.curtailed_mw) == (approx({"B": 76}), {"D": 30})


def test_a_facility_is_its_connected_units(edge):
    result = edge("unit-cut-off")
    assert (result.mep["CC"], result.energy_surplus_mw) == (200, 0)
    assert (result.unit_mw, result.nodal_prices["ST"]) == ({"CC": {"A": 300}}, None)
    assert "CC at ST" in result.notes[0]


def test_a_unit_behind_its_own_transformer_can_be_cut_off_too(solve):
    units = [{"node": node, "proportion": 1} for node in "AB"]
    plant = {"id": "CC", "units": units, "energy": blocks((10, 200))}
    result = solve(make_case(150, plant, lines=[line("B", "C")]))
    assert (result.energy_mw, result.mep) == ({"CC": 150}, {"CC": 10})


def test_the_last_mw_prices_a_fleet_that_is_exactly_full(edge):
    result = edge("fleet-exactly-full")
    assert (result.usep, result.last_mw) == (80, LastMw(nodes=("A",)))


def test_the_last_mw_prices_regulation_that_is_exactly_met(edge):
    result = edge("regulation-exactly-met")
    assert (result.regulation.price, result.last_mw) == (6, LastMw(regulation=True))


def test_the_last_mw_prices_reserve_that_is_exactly_met(solve):
    generator = unit("G", 50, 200, risk="none", reserve={"primary": offer(7, 40)})
    result = solve(make_case(100, generator, reserve_classes={"primary": {"minimum_risk_mw": 40}}))
    assert (result.reserve["primary"].price, result.last_mw) == (7, LastMw(reserve=("primary",)))


def test_the_last_mw_prices_energy_when_the_next_would_leave_reserve_short(solve):
    generator = unit("G", 50, 140, risk="none", reserve={"primary": offer(7, 60)})
    result = solve(make_case(100, generator, reserve_classes={"primary": {"minimum_risk_mw": 40}}))
    assert (result.usep, result.reserve["primary"].price) == (50, 7)


def test_only_the_node_behind_a_line_that_is_exactly_full_takes_the_last_mw(solve):
    generators = unit("G", 20, 50), unit("H", 30, 50)
    result = solve(make_case({"B": 50}, *generators, lines=[line("A", "B", rating_mw=50)]))
    assert (result.nodal_prices, result.last_mw.nodes) == ({"A": 30, "B": 20}, ("B",))


def test_a_shortage_in_one_island_does_not_price_another(solve):
    result = solve(make_case({"A": 50, "B": 60}, unit("G", 20, 50), unit("H", 30, 50, "B")))
    assert result.nodal_prices == {"A": 20, "B": 4500}


def test_a_next_mw_that_can_be_had_but_costs_more_than_a_shortfall_prices_at_the_penalty(solve):
    assert solve(make_case(50, unit("G", 20, 50), unit("H", 6000, 50))).usep == 4500


def test_a_unit_that_can_move_neither_way_is_paid_its_offer(solve):
    assert solve(make_case(100, unit("G", 80, 100, min_stable_load_mw=100))).usep == 80


def test_a_halted_loss_correction_is_noted(edge):
    (note,) = edge("halted-losses").notes
    assert "halted" in note
    assert "19.5 MW" in note


def test_a_halted_loss_correction_in_the_counterfactual_is_noted(solve):
    lines = [line("A", "B", resistance_pu=0.05, rating_mw=200)]
    loads, once = [bidder("D", -500, 10, node="B")], {"max_loss_solves": 1}
    case = make_case({"B": 50}, unit("G", -100, 300), lines=lines, loads=loads, parameters=once)
    assert solve(case).notes[1].startswith("Loss correction for the CUSEP halted")


def test_a_placeholder_rating_earns_a_warning(edge):
    (note,) = edge("placeholder-rating").notes
    assert "T (28.6 MW" in note


@pytest.mark.parametrize("ends", ["AB", "BA"])
@pytest.mark.parametrize(("load", "flow", "loss"), [(99.5, 100, 1), (296.5, 300, 7)])
def test_a_line_gives_its_own_loss_curve(solve, ends, load, flow, loss):
    # Beyond its last point the curve runs on at 3%, as far as the rating.
    lines = [line(*ends, resistance_pu=0.01, rating_mw=9999, loss_curve=curve((100, 1), (200, 4)))]
    result = solve(make_case({"B": load}, unit("G", 100, 500), lines=lines))
    assert (abs(result.flows_mw[ends]), result.losses_mw) == approx((flow, loss))
    assert (result.nodal_prices["B"], result.notes) == (approx(100 * 1.015 / 0.985, abs=0.005), ())


@pytest.mark.parametrize(
    ("points", "fault"),
    [
        ([(100, 3), (200, 4)], "bends down at 100 MW"),
        ([(100, 1), (100, 2)], "flow_mw must rise"),
        ([(0, 1)], "needs a point with a positive flow_mw"),
        ([(1, 100)], "must add less than 1 MW of loss"),
    ],
)
def test_a_loss_curve_that_cannot_clear_is_rejected(points, fault):
    (found,) = case_errors(make_case(1, lines=[line("A", "B", loss_curve=curve(*points))]))
    assert found.startswith("lines['AB'].loss_curve: ")
    assert fault in found


@pytest.mark.parametrize(
    ("name", "noted"),
    [
        ("negative-resistance", "negative resistance"),
        ("line-to-itself", "Bypassed"),
        ("zero-proportion", "G1 at Birch"),
    ],
)
def test_what_real_network_files_hold_is_taken_with_a_note(edge, name, noted):
    result = edge(name)
    assert (result.usep, result.losses_mw) == (20, 0)
    assert noted in result.notes[0]


def test_an_import_keeps_to_its_ramp(solve):
    tie = {"id": "T", "node": "A", "import_offer": blocks((5, 100))}
    tie |= {"start_mw": 0, "ramp_up_mw_per_min": 0.1}
    assert solve(make_case(100, unit("G", 50, 200), interties=[tie])).import_mw == approx({"T": 3})


def test_quadratic_costs_meet_at_one_marginal_cost(solve):
    # 20 + 0.2 x 60 = 24 + 0.2 x 40 = 32.
    generators = [unit(f"G{price}", price, 1e7, quadratic_cost=0.1) for price in (20, 24)]
    result = solve(make_case(100, *generators))
    assert result.energy_mw == approx({"G20": 60, "G24": 40}, abs=1e-4)
    assert result.raw_prices.nodal["A"] == approx(32, abs=1e-5)
    assert (result.offer_cost, result.program_cost) == approx((2680, 2680))


def test_a_quadratic_cost_is_rejected_beside_a_binary_variable():
    generators = unit("G", 20, 100, quadratic_cost=0.1), unit("H", 20, 100, min_stable_load_mw=10)
    (fault,) = case_errors(make_case(100, *generators))
    assert fault.startswith("generators['G'].quadratic_cost: it cannot be cleared beside 'H'")


def test_a_dc_line_joins_two_islands_and_loses_its_share(solve):
    # B needs 94 = 100 - 1 - 5% of 100, and its next MW takes 1 / 0.95 MW at A.
    link = {"id": "DC", "from": "A", "to": "B", "min_mw": -200, "blocks": blocks((0, 400))}
    link |= {"fixed_loss_mw": 1, "loss_share": 0.05}
    result = solve(make_case({"B": 94}, unit("G", 19, 500), dc_lines=[link]))
    assert (result.flows_mw, result.losses_mw) == (approx({"DC": 100}), approx(6))
    assert result.nodal_prices == {"A": 19, "B": 20}
