"""The checker catches wrong results: tampered ones, and honest answers to a different case."""

import json
import math
import random

import msgspec
import pytest
from msgspec.structs import replace

from openswem.engine.checker.verification import check, verify
from openswem.engine.clearing import clear
from openswem.engine.result import Binding, LastMw, Result
from tests.engine.build import battery, bidder, line, make_case, offer, shared_case, unit
from tests.engine.random_cases import random_case

# No published figure is among these. The gap and the count of solves tell of the search; the rest
# is evidence, of which another value may prove the same schedule and prices just as well.
EVIDENCE = {"gap", "solves", "shadow_price", "supporting_prices", "curve_ends_mw"}


def edited(value, path, change):
    document = json.loads(msgspec.json.encode(value))
    *parents, last = path
    holder = document
    for key in parents:
        holder = holder[key]
    holder[last] = change(holder.get(last) if isinstance(holder, dict) else holder[last])
    return msgspec.convert(document, type(value))


def numbers(value, path=()):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from numbers(item, (*path, key))
    elif isinstance(value, float):
        yield path


def clauses(faults):
    return {fault.split(":")[0].split(" ")[0] for fault in faults}


@pytest.mark.parametrize(
    ("name", "path", "value", "clause"),
    [
        # The result keeps every limit of the real case, but is not its optimum.
        ("merit-order", ("generators", 0, "energy", 0, "price"), 60, "D.14.1"),
        ("merit-order", ("generators", 0, "energy", 0, "mw"), 120, "D.14.1"),
        ("congested-triangle", ("lines", 2, "rating_mw"), 35, "D.16.2.2"),
        ("ramping", ("generators", 0, "ramp_up_mw_per_min"), 2, "D.19.1.1"),
        ("security-constraint", ("security_constraints", 0, "at_least_mw"), 20, "D.20.1.1"),
        ("minimum-stable-load", ("generators", 1, "min_stable_load_mw"), 30, "D.15.1.3.2"),
        ("reserve-shortfall", ("parameters",), {"voll": 6000}, "D.14.1"),
        ("demand-response", ("loads", 0, "bid", 0, "price"), 600, "D.14.1"),
        # The result breaks a limit or the physics of the real case.
        ("merit-order", ("load_mw", "A"), 151, "D.16.1.2"),
        ("merit-order", ("generators", 0, "energy", 0, "mw"), 90, "D.15.1.1"),
        ("congested-triangle", ("lines", 0, "reactance_pu"), 0.11, "D.16.2.3"),
        ("congested-triangle", ("lines", 2, "rating_mw"), 29, "D.16.2.2"),
        ("phase-shifter", ("lines", 1, "phase_shift_deg"), -3, "D.16.2.3"),
        ("zero-reactance", ("lines", 0, "reactance_pu"), 0.001, "D.16.2.3"),
        ("losses", ("lines", 0, "resistance_pu"), 0.05, "D.16.3.2"),
        ("losses", ("lines", 0, "resistance_pu"), 0.03, "D.22.4"),
        ("ramping", ("generators", 0, "prior_schedule_mw"), 45, "D.19.1.1"),
        ("largest-risk", ("reserve_classes", "contingency"), {"risk_adjustment": 1.1}, "D.17.1.1"),
        ("reserve-effectiveness", ("reserve_groups", 0, "blocks", 0, "mw"), 40, "D.17.3.3"),
        ("regulation-range", ("generators", 0, "regulation", "min_mw"), 61, "D.18.1.4"),
        ("regulation-range", ("generators", 0, "start_mw"), 10, "D.18.1.1"),
        ("temporary-price-cap", ("price_cap",), 400, "D.24.6"),
        ("islands", ("load_mw", "D"), 1, "D.24.2"),
    ],
)
def test_the_answer_to_another_case_fails(cases, name, path, value, clause):
    case = shared_case(cases, name)
    result = clear(case)
    assert check(case, result) == []
    assert clause in clauses(check(edited(case, path, lambda _: value), result))


def test_a_price_moved_everywhere_at_once_still_fails(cases):
    case = shared_case(cases, "congested-triangle")
    result = clear(case)
    for path in ("nodal_prices", "A"), ("raw_prices", "nodal", "A"), ("mep", "G1"):
        result = edited(result, path, lambda _: 5)  # G1, at $10, would still stay off
    assert clauses(check(case, result)) == {"D.16.2.3"}


def test_the_next_megawatt_cannot_cost_more_than_a_free_offer(cases):
    case = shared_case(cases, "load-on-a-boundary")
    honest = clear(case)
    document = msgspec.json.encode(honest).replace(b"50.0", b"70.0")
    result = replace(
        msgspec.json.decode(document, type=Result), supporting_prices=honest.raw_prices
    )
    assert "D.24: G2 offers the next MW at 50, not 70" in check(case, result)


@pytest.mark.parametrize("name", ["congested-triangle", "ramping", "largest-risk"])
def test_a_wrong_shadow_price_fails(cases, name):
    case = shared_case(cases, name)
    assert check(case, edited(clear(case), ("binding", 0, "shadow_price"), lambda mu: mu + 0.5))


def test_a_hidden_violation_fails(cases):
    case = shared_case(cases, "reserve-shortfall")
    assert "D.21.3" in clauses(check(case, edited(clear(case), ("violations",), lambda _: [])))


def test_missing_and_invented_names(cases):
    case = shared_case(cases, "merit-order")
    result = edited(clear(case), ("energy_mw",), lambda _: {"G1": 100, "G9": 50})
    assert check(case, result) == [
        "D.25.1: energy_mw leaves out G2",
        "D.25.1: energy_mw names G9, which does not belong there",
    ]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("seed", range(14))
def test_no_figure_in_a_result_can_be_changed_alone(seed):
    case = random_case(seed)
    result, rng = clear(case), random.Random(seed)
    missed = []
    for path in numbers(json.loads(msgspec.json.encode(replace(result, counterfactual=None)))):
        # A cost at a penalty is known only as well as its MW, which has six decimals.
        small = 1 if path[-1] in ("cost", "penalty_cost") else 0.05
        step = rng.choice([small, -small, 7, math.nan])
        changed = edited(result, path, lambda number: number + step)  # noqa: B023
        if EVIDENCE.isdisjoint(path) and not check(case, changed):
            missed.append((path, step))
    assert (check(case, result), missed) == ([], [])


def repriced(result, old, new):
    """With one price changed wherever it stands, so that the result agrees with itself."""
    document = msgspec.json.encode(result).replace(f":{old:.1f}".encode(), f":{new:.1f}".encode())
    return msgspec.json.decode(document, type=Result)


def test_a_wrong_cusep_fails_though_the_curtailment_price_follows_from_it():
    # 10 MW is curtailed at $100; served, it would need the $300 unit. LCP = 200 x 55 / 3 / 5.
    units = unit("G1", 100, 105), unit("G2", 300, 50)
    case = make_case(110, *units, loads=[bidder("L", 90, 10)])
    result = clear(case)
    assert (result.cusep, result.lcp) == (300, 733.33)
    wrong = replace(result, cusep=400, lcp=1100)
    assert clauses(check(case, wrong)) == {"D.24.8"}
    forged = replace(wrong, counterfactual=repriced(result.counterfactual, 300, 400))
    assert all(fault.endswith("in the counterfactual") for fault in check(case, forged))
    assert check(case, forged)
    assert "CUSEP" in verify(case, replace(result, counterfactual=None)).unchecked[0]


@pytest.mark.parametrize(("price", "fault"), [(95, "is worth 90, not 95"), (60, "90, not 60")])
def test_a_price_that_is_not_the_cost_of_the_next_mw_fails(price, fault):
    # The line is exactly full, so any price at B from 20 to 90 fits. G2 is a line away from B.
    lines = [line("A", "B", rating_mw=70), line("B", "C")]
    case = make_case({"B": 70}, unit("G1", 20, 200), unit("G2", 90, 200, "C"), lines=lines)
    honest = clear(case)
    result = replace(honest, usep=price, rusep=price, supporting_prices=honest.raw_prices)
    result = replace(result, estimated_heur=20 - price)
    for path in ("nodal_prices", "B"), ("raw_prices", "nodal", "B"):
        result = edited(result, path, lambda _: price)
    (found,) = check(case, result)
    assert fault in found


def test_the_last_mw_must_price_a_fleet_that_is_exactly_full():
    case = make_case(150, unit("G1", 20, 100), unit("G2", 80, 50))
    honest = clear(case)
    assert check(case, repriced(honest, 80, 90)) == ["D.24: the last MW at A is worth 80, not 90"]
    unlisted = replace(repriced(honest, 80, 4000), last_mw=LastMw())
    assert "the last MW should set its price" in check(case, unlisted)[0]


def test_a_price_after_loss_correction_is_checked(cases):
    case = shared_case(cases, "negative-price-losses")
    result = clear(case)
    assert result.loss_correction.solves > 1
    assert verify(case, result) == ((), ())
    (node,) = case.load_mw
    for path in ("raw_prices", "nodal", node), ("nodal_prices", node), ("usep",), ("rusep",):
        result = edited(result, path, lambda price: price + 2)
    result = edited(result, ("estimated_heur",), lambda price: price - 2)
    assert clauses(check(case, result)) == {"D.16.2.3"}


def test_wrong_binary_variables_fail_or_are_reported_as_unchecked(cases):
    case = shared_case(cases, "minimum-stable-load")
    result = clear(case)
    assert check(case, edited(result, ("switches", "committed", "G2"), lambda on: not on))
    assert check(case, edited(result, ("switches", "committed"), lambda _: {}))
    assert check(case, edited(result, ("switches", "curtailable"), lambda _: {"G1": True}))
    assert "binary variables" in result.unchecked[0]


def test_a_unit_in_its_range_may_not_be_kept_from_regulating():
    def case(cheap_mw):
        cheap = unit("G1", 20, 200, regulation=offer(5, cheap_mw, min_mw=10, max_mw=200))
        dear = unit("G2", 10, 50, regulation=offer(40, 20, min_mw=0, max_mw=90))
        return make_case(150, cheap, dear, regulation={"requirement_mw": 10})

    result = edited(clear(case(0)), ("switches", "regulation_eligible", "G1"), lambda _: False)
    barred = Binding(clause="D.18.1.5", about="G1", shadow_price=35)
    (fault,) = check(case(20), replace(result, binding=(barred,)))
    assert "its binary could be flipped" in fault


@pytest.mark.parametrize(
    ("state", "load", "field", "value", "clause"),
    [
        (0.2, 150, "min_state_of_charge", 0.1, "D.19A.1"),
        (0.2, 150, "discharge_efficiency", 0.9, "D.19A.1"),
        (0.9, 10, "max_state_of_charge", 0.95, "D.19A.4"),
        (0.5, 10, "charge_efficiency", 0.9, "D.25.1.14"),
    ],
)
def test_the_schedule_of_another_battery_fails(state, load, field, value, clause):
    case = make_case(load, unit("G1", 20, 100), unit("G2", 300, 200), storage=[battery(state)])
    assert clause in clauses(
        check(edited(case, ("storage", 0, field), lambda _: value), clear(case))
    )


def test_room_too_small_to_show_in_a_result_is_no_error():
    # The battery can take 0.2 W more, so the engine may give its bid as the last MW's saving.
    tiny = battery(0.5, energy_mwh=0.001, min_state_of_charge=0.5, max_state_of_charge=0.5001)
    assert clear(make_case(100, unit("G1", 20, 100), storage=[tiny])).status == "optimal"
