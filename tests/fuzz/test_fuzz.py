from random import Random

import pytest

from tests.fuzz.targets import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_spoiled_input_is_taken_or_refused_and_nothing_else(name):
    target = TARGETS[name]
    outcomes = {target.accepts(target.make(Random(seed))) for seed in range(120)}
    assert outcomes == {True, False}  # the mutations are neither all fatal nor all harmless
