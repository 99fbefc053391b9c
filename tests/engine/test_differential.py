"""The quick form of `differential.py`, and the cases that the fast path once got wrong."""

import pytest

from openswem.engine.clearing import clear, clear_with
from openswem.engine.comparison import clear_in_lockstep
from openswem.engine.solving import fast_path
from tests.engine import differential
from tests.engine.build import bidder, make_case, shared_case, unit


@pytest.mark.parametrize("number", [*range(10, 31), 109, 169, 912])
def test_every_route_gives_the_plain_paths_prices(number):
    case = differential.numbered_case(number)
    plain = differential.oracle(case)
    assert plain["faults"] == []
    for route in differential.routes_for(number):
        assert differential.verdict(case, plain, route) == differential.SAME


@pytest.mark.parametrize(
    ("name", "usep", "regulation"),
    [("negative-offers-1", 0, 13.5), ("negative-offers-2", -1.42, 69.87)],
)
def test_loss_correction_narrows_only_round_an_optimum(cases, name, usep, regulation):
    result = clear_with(fast_path.solve, shared_case(cases / "faults", name))
    assert (result.status, result.usep, result.regulation.price) == ("optimal", usep, regulation)


def test_the_last_cents_of_the_gap_are_closed(cases):
    result = clear_with(fast_path.solve, shared_case(cases / "faults", "gap-moves-prices"))
    assert (result.gap, result.usep, result.nodal_prices["H2"]) == (0, 101.88, 92.96)


def test_a_price_just_below_zero_needs_no_fallback(cases):
    assert (
        clear_with(fast_path.solve, shared_case(cases / "faults", "fails-its-check")).faults == ()
    )


@pytest.mark.parametrize("solver", ["fast", "pulp"])
def test_a_bid_at_the_marginal_offers_price_is_bought(solver):
    case = make_case(80, unit("G", 50, 100), loads=[bidder("MILL", 50, 30)])
    assert clear(case, solver=solver).purchase_mw == {"MILL": 30}


def test_lockstep_finds_a_solve_that_is_not_optimal():
    def dearer(*arguments):
        solution = fast_path.solve(*arguments)
        return type(solution)(**vars(solution) | {"cost": solution.cost + 0.33})

    case = make_case(50, unit("G", 20, 100))
    assert clear_in_lockstep(fast_path.solve, case, 60) == (clear(case), [])
    assert clear_in_lockstep(dearer, case, 60)[1] == [
        "a solve costs 1,000.33 $/h, against PuLP's 1,000.00"
    ]
