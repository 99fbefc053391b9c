"""The checker catches wrong results: tampered ones, and honest answers to a different case."""

import json
import math

import msgspec
import pytest

from openswem.engine.checker import check
from openswem.engine.clearing import clear
from openswem.engine.result import Result
from tests.engine.build import shared_case
from tests.engine.random_cases import random_case

# The gap and the CUSEP come from other solves, and a changed dual may be another valid one.
UNCHECKED = {"gap", "cusep", "shadow_price", "supporting_prices"}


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
    result = msgspec.structs.replace(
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
        "D.25.1: energy_mw names G9, which has no place there",
    ]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "change", [lambda number: number + 7, lambda _: math.nan], ids=["7", "nan"]
)
@pytest.mark.parametrize("seed", range(8))
def test_no_number_in_a_result_can_be_changed_alone(seed, change):
    case = random_case(seed)
    result = clear(case)
    document = json.loads(msgspec.json.encode(result))
    missed = [
        path
        for path in numbers(document)
        if not UNCHECKED.intersection(path) and not check(case, edited(result, path, change))
    ]
    assert missed == []
