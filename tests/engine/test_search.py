"""Solving: sister units, ties, the time limit, and what a result says of itself."""

from concurrent.futures import ThreadPoolExecutor
from itertools import count

import msgspec
import pytest

from benchmarks.engine.cases import small_periods
from openswem.engine import clearing
from openswem.engine.case import Case
from openswem.engine.clearing import clear
from openswem.engine.solving import highs
from openswem.faults import BadInput, CannotProceed
from tests.engine.build import shared_case
from tests.engine.milp_cases import milp_case


def one_bus(generators, load_mw, **more):
    units = [{"id": f"G{n:02}", "node": "A", **unit} for n, unit in enumerate(generators)]
    document = {"format": 1, "nodes": ["A"], "load_mw": {"A": load_mw}, "generators": units}
    return msgspec.convert(document | more, Case)


def offer(price, mw, **more):
    return {"energy": [{"price": price, "mw": mw}], **more}


def test_twenty_sister_units_do_not_need_every_choice_tried():
    # 750 MW is needed beyond the cheap 500. Seven sisters give only 700, so eight run at 95 MW
    # and the cheap unit backs off to 490: 760 x 50 + 490 x 20 = 47,800.
    sisters = [offer(50, 100, min_stable_load_mw=95)] * 20
    result = clear(one_bus([*sisters, offer(20, 500), offer(500, 500)], 1250), time_limit_s=60)

    assert (result.status, result.offer_cost) == ("optimal", pytest.approx(47_800))
    assert sum(result.switches.committed.values()) == 8
    assert result.gap == 0


def test_tied_units_share_even_if_that_flips_a_binary_variable():
    result = clear(one_bus([offer(50, 100, min_stable_load_mw=40)] * 2, 100))
    assert result.energy_mw == {"G00": 50, "G01": 50}


def test_a_tie_too_large_to_pair_in_full_is_still_shared():
    # 60 units offer 10 + 11 + ... + 69 = 2,370 MW, and half of it is needed.
    result = clear(one_bus([offer(50, 10 + n) for n in range(60)], 1185))
    assert list(result.energy_mw.values()) == pytest.approx([(10 + n) / 2 for n in range(60)])


def test_a_sliver_of_a_block_does_not_upset_a_tie():
    sizes = [0.001, 0.1, 4, *range(100, 500, 10)]
    result = clear(one_bus([offer(4000, mw) for mw in sizes], 0.3 * sum(sizes)))
    assert list(result.energy_mw.values()) == pytest.approx([0.3 * mw for mw in sizes], abs=1e-5)


def test_a_search_that_runs_out_of_time_says_so_and_states_its_gap():
    # Whole blocks of even sizes cannot meet an odd load, and only a long search shows it.
    blocks = [offer(50 + n / 100, 80 + 14 * n, min_stable_load_mw=80 + 14 * n) for n in range(12)]
    case = one_bus([*blocks, offer(500, 5000)], 901)
    hurried, patient = clear(case, time_limit_s=0), clear(case)

    assert (hurried.status, hurried.faults, patient.status) == ("time_limit", (), "optimal")
    assert hurried.gap > 0
    assert hurried.program_cost - hurried.gap <= patient.program_cost <= hurried.program_cost


def ticking(monkeypatch, seconds):
    """A clock that moves on by so much at each look, so that no test depends on the machine."""
    clock = count(step=seconds).__next__
    for module in (clearing, highs):
        monkeypatch.setattr(module, "monotonic", clock)
    return clock


@pytest.mark.parametrize("tick", [0.2, 1])
def test_the_time_limit_holds_over_the_search_and_loss_correction(cases, monkeypatch, tick):
    clock = ticking(monkeypatch, tick)
    result = clear(shared_case(cases / "hard", "price-at-the-floor"), time_limit_s=100)

    assert clock() < 100
    assert (result.status, result.faults, result.is_dispatchable) == ("time_limit", (), True)
    assert result.loss_correction.outcome == "halted"


def test_a_clearing_with_no_schedule_in_time_says_so(cases, monkeypatch):
    ticking(monkeypatch, 10)
    with pytest.raises(CannotProceed, match="within the time limit"):
        clear(shared_case(cases / "scale", "normal"), time_limit_s=10)


@pytest.mark.parametrize("name", ["zero-price-1", "zero-price-2"])
def test_a_period_priced_at_zero_loses_no_more_than_its_lines_do(cases, name):
    # More is offered at $0 or less than the load, and less below $0.
    result = clear(shared_case(cases / "hard", name))
    assert (result.status, result.usep, result.loss_correction.outcome) == (
        "optimal",
        0,
        "converged",
    )
    assert result.gap < 1


@pytest.mark.parametrize("seconds", [-1, float("nan")])
def test_a_senseless_time_limit_is_rejected(seconds):
    with pytest.raises(BadInput, match="time limit"):
        clear(one_bus([offer(50, 100)], 10), time_limit_s=seconds)


def test_a_result_that_fails_the_checker_is_not_called_optimal(monkeypatch):
    monkeypatch.setattr(clearing, "verify", lambda case, result: (["D.16.1.2: out of balance"], ()))
    result = clear(one_bus([offer(50, 100)], 10))
    assert (result.status, result.faults) == ("failed_check", ("D.16.1.2: out of balance",))


def test_the_plain_path_stands_in_for_a_fast_result_that_fails_the_checker(monkeypatch):
    verdicts = iter([["D.16.1.2: out of balance"], []])
    monkeypatch.setattr(clearing, "verify", lambda case, result: (next(verdicts), ()))
    result = clear(one_bus([offer(50, 100)], 10))
    assert (result.status, result.usep) == ("optimal", 50)


def test_no_power_circles_a_loop_of_bus_couplers():
    coupler = {"from": "A", "to": "B", "reactance_pu": 0, "rating_mw": 100}
    lines = [coupler | {"id": "one"}, coupler | {"id": "two"}]
    case = one_bus([offer(20, 100)], 0, nodes=["A", "B"], lines=lines)
    flows = clear(msgspec.structs.replace(case, load_mw={"B": 50})).flows_mw
    assert sum(map(abs, flows.values())) == 50


def test_a_result_does_not_depend_on_other_solves_before_it_or_beside_it():
    cases = [milp_case(seed, "light") for seed in range(6)] + list(small_periods(6))
    in_turn = [clear(case) for case in cases]
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(clear, reversed(cases))) == in_turn[::-1]
