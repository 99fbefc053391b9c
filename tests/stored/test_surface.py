"""A program written against any release keeps working."""

import re
from functools import cache
from pathlib import Path

import pytest

from tests.stored.surface import beyond_python, python

RELEASED = sorted((Path(__file__).parents[1] / "data").glob("surface-*.txt"))


the_rest = cache(beyond_python)


@pytest.fixture
def today(released):
    """Today's surface, with the Python API reached from the names that the release had."""
    names = re.findall(r"^python swem\.(\w+)$", released.read_text(), re.MULTILINE)
    return {*python(names), *the_rest()}


def demands(lines):
    return {line.removeprefix("needs ") for line in lines if line.startswith("needs ")}


@pytest.mark.parametrize("released", RELEASED, ids=lambda path: path.stem)
def test_nothing_that_a_release_offered_is_lost(released, today):
    offered = {line for line in released.read_text().splitlines() if not line.startswith("needs ")}
    lost = sorted(offered - today)
    assert len(offered) > 1_000 and not lost, "lost:\n" + "\n".join(lost)


@pytest.mark.parametrize("released", RELEASED, ids=lambda path: path.stem)
def test_nothing_that_a_release_offered_demands_more(released, today):
    then = set(released.read_text().splitlines())
    # What is new altogether may need what it likes.
    added = sorted(
        line for line in demands(today) - demands(then) if line.rpartition(" ")[0] in then
    )
    assert not added, "now required:\n" + "\n".join(added)
