import json
from random import Random

import pytest

from tests.fuzz.targets import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_spoiled_input_is_taken_or_refused_and_nothing_else(name):
    target = TARGETS[name]
    outcomes = {target.accepts(target.make(Random(seed))) for seed in range(120)}
    assert outcomes == {True, False}  # the mutations are neither all fatal nor all harmless


@pytest.mark.parametrize("mwh", [-1, 10**14])
def test_a_vesting_quantity_that_no_case_could_hold_is_rejected(mwh):
    body = {
        "type": "vesting_contract_set",
        "contract": "V",
        "holder": "ALDER",
        "counterparty": "FERN",
        "trading_date": "2025-03-03",
        "price": 100,
    }
    sound, absurd = (
        json.dumps({"id": "find", "sender": "operator", "body": body | {"mwh": [each] * 48}})
        for each in (1, mwh)
    )
    assert TARGETS["events"].accepts(sound.encode())
    assert not TARGETS["events"].accepts(absurd.encode())
