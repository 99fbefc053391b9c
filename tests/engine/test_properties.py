"""What holds for any case, tried on seeded random ones that use every feature."""

import os
import random
import subprocess
import sys
from collections import Counter
from pathlib import Path

import msgspec
import pytest
from msgspec.structs import replace

from openswem.engine.case import Case
from openswem.engine.checker.verification import check
from openswem.engine.clearing import clear
from openswem.engine.explain.words import LIMITS
from tests.engine.random_cases import random_case, random_document, shuffled

STEP_MW = 1e-3
CLEAR_SOME = """
import msgspec
from openswem.engine.clearing import clear
from tests.engine.random_cases import random_case
print(msgspec.json.encode([clear(random_case(seed)) for seed in range(20)]).decode())
"""


def test_random_cases_pass_the_checker_and_between_them_bind_every_limit():
    bound = Counter()
    for seed in range(500):
        case = random_case(seed)
        result = clear(case)
        assert (result.status, check(case, result)) == ("optimal", []), f"seed {seed}"
        bound.update(each.clause for each in (*result.binding, *result.violations))
    assert set(LIMITS) - set(bound) == {"D.20.2.1"}  # never worth 20 VoLL to break


@pytest.mark.parametrize("seed", range(40))
def test_the_order_of_input_changes_nothing(seed):
    document = shuffled(random_document(seed), random.Random(seed))
    one, other = clear(random_case(seed)), clear(msgspec.convert(document, Case))
    assert msgspec.json.encode(one) == msgspec.json.encode(other)


def test_the_hash_seed_changes_nothing():
    def results(hash_seed):
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        command, root = [sys.executable, "-c", CLEAR_SOME], Path(__file__).parents[2]
        return subprocess.check_output(command, env=environment, cwd=root)

    assert results("1") == results("2")


def convex_case(seed):
    """Few binary variables, no loss correction, and no load response to move the risk."""
    document = random_document(seed) | {"parameters": {"max_loss_solves": 1}}
    for generator in document["generators"]:
        generator["min_stable_load_mw"] = 0
        if regulation := generator.get("regulation"):
            regulation.update(min_mw=0, max_mw=1e4)
    for load in document["loads"]:
        load.pop("bid" if seed % 2 else "reserve", None)
    for rules in document["reserve_classes"].values():
        rules.update(load_response=0, low_load_switch=False)
    return msgspec.convert(document, Case)


def cost_of_a_step(result, stepped, step_mw):
    """None if the step flips a binary variable, as prices hold only with those fixed."""
    after = clear(stepped)
    if after.switches != result.switches:
        return None
    return pytest.approx((after.program_cost - result.program_cost) / step_mw, abs=0.02, rel=1e-5)


@pytest.mark.parametrize("seed", range(40))
def test_a_price_is_the_cost_of_the_next_megawatt_or_of_the_last(seed):
    case = convex_case(seed)
    result, compared = clear(case), []
    for node, price in result.raw_prices.nodal.items():
        if price is not None:
            step = -STEP_MW if node in result.last_mw.nodes else STEP_MW
            load_mw = case.load_mw | {node: case.load_mw.get(node, 0) + step}
            compared.append((price, cost_of_a_step(result, replace(case, load_mw=load_mw), step)))
    if needed := case.regulation:
        step = -STEP_MW if result.last_mw.regulation else STEP_MW
        more = replace(
            needed,
            requirement_mw=needed.requirement_mw + step,
            minimum_mw=max(needed.minimum_mw + step, 0),  # so that the first tranche stays as it is
        )
        cost = cost_of_a_step(result, replace(case, regulation=more), step)
        compared.append((result.raw_prices.regulation, cost))
    prices, costs = zip(*(pair for pair in compared if pair[1] is not None), strict=True)
    assert prices == costs
