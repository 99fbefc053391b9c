"""The reference cases give their expected results, on both paths."""

import json
from pathlib import Path

import msgspec
import pytest

from openswem.engine.case import Case
from openswem.engine.clearing import clear, clear_on_plain_path

CASES = Path(__file__).parents[1] / "data" / "cases"


def expected(folder):
    return [
        pytest.param(folder / f"{name}.json", entry.get("result", entry), id=name)
        for name, entry in json.loads((folder / "expected.json").read_text()).items()
    ]


def assert_holds(actual, wanted, where="result"):
    if isinstance(wanted, dict):
        for key, part in wanted.items():
            assert_holds(actual[key], part, f"{where}.{key}")
    elif wanted is None:
        assert actual is None, where
    else:
        large_cost = where == "result.offer_cost" and wanted > 100_000
        assert actual == pytest.approx(wanted, abs=1 if large_cost else 0.02), where


def assert_clears_to(path, wanted, method):
    result = method(msgspec.json.decode(path.read_bytes(), type=Case))
    assert (result.status, result.faults, result.gap) == ("optimal", (), 0)
    assert_holds(msgspec.to_builtins(result), wanted)


@pytest.mark.parametrize("method", [clear, clear_on_plain_path])
@pytest.mark.parametrize(("path", "wanted"), expected(CASES) + expected(CASES / "storage"))
def test_small_case(path, wanted, method):
    assert_clears_to(path, wanted, method)


@pytest.mark.parametrize(("path", "wanted"), expected(CASES / "scale"))
def test_900_node_case(path, wanted):
    assert_clears_to(path, wanted, clear)
