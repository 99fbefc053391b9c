"""Speed may not change the answer: cost within $1 and prices within a cent of the plain path."""

from unittest.mock import create_autospec

import msgspec
import pytest

from openswem.engine.case import Case
from openswem.engine.clearing import clear_on_plain_path, clear_with
from openswem.engine.solving import fast_path
from openswem.engine.solving.fast import branch_and_bound, lp_selection
from openswem.engine.solving.highs import HighsLP
from openswem.faults import CannotProceed
from tests.engine.build import make_case, unit
from tests.engine.milp_cases import WEATHERS, milp_case
from tests.engine.random_cases import random_case

SHOWS = {
    "light": lambda result: not all(result.switches.committed.values()),
    "heavy": lambda result: any(result.switches.regulation_eligible.values()),
    "congested": lambda result: any(limit.clause.startswith("D.16.2") for limit in result.binding),
    "negative": lambda result: result.usep < 0 and result.loss_correction.solves > 1,
    "short": lambda result: result.energy_shortfall_mw > 0,
}


def prices(result):
    reserve = {name: reserve.price for name, reserve in result.reserve.items()}
    system = {"usep": result.usep, "cusep": result.cusep, "regulation": result.regulation.price}
    return result.nodal_prices | reserve | system


def agreed(case):
    fast, plain = clear_with(fast_path.solve, case), clear_on_plain_path(case)
    assert (fast.status, fast.faults) == (plain.status, plain.faults) == ("optimal", ())
    assert fast.program_cost == pytest.approx(plain.program_cost, abs=1)
    assert prices(fast) == pytest.approx(prices(plain), abs=0.0101)
    return fast


@pytest.mark.parametrize("seed", range(150))
def test_cases_with_every_feature(seed):
    agreed(random_case(seed))


@pytest.mark.parametrize("weather", WEATHERS)
def test_cases_with_many_binary_variables(weather):
    results = [agreed(milp_case(seed, weather)) for seed in range(4)]
    assert any(map(SHOWS[weather], results))


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(lp_selection, "LARGE_LINES", 0)


@pytest.mark.parametrize("seed", range(200, 260))
def test_cases_solved_on_the_reduced_network(seed, as_if_large):
    agreed(random_case(seed))


@pytest.mark.parametrize("weather", WEATHERS)
def test_searches_that_leave_the_network_out(weather, as_if_large):
    agreed(milp_case(4, weather))


def test_the_full_lp_replaces_a_reduced_lp_that_highs_cannot_solve(monkeypatch):
    solve, failures = HighsLP.solve, iter([CannotProceed("Unknown")])

    def fail_once(model, *cutoff):
        for failure in failures:
            raise failure
        return solve(model, *cutoff)

    monkeypatch.setattr(HighsLP, "solve", fail_once)
    assert clear_with(fast_path.solve, make_case(50, unit("G", 20, 100))).usep == 20


def test_searches_that_are_handed_to_highs(monkeypatch):
    solve_milp = create_autospec(HighsLP.solve_milp, side_effect=HighsLP.solve_milp)
    monkeypatch.setattr(HighsLP, "solve_milp", solve_milp)
    monkeypatch.setattr(branch_and_bound, "MAX_NODES", 0)
    for seed in range(40):
        agreed(random_case(seed))
    assert solve_milp.call_count >= 3


@pytest.mark.parametrize("seed", [561, 729, 797, 855, 863, 888])
def test_loss_correction_from_one_of_many_equally_cheap_schedules(seed):
    agreed(random_case(seed))


def test_900_nodes(cases):
    agreed(msgspec.json.decode((cases / "scale" / "normal.json").read_bytes(), type=Case))
