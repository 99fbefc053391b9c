import json
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from openswem.warehouse.settlement.runway import block_shares


@pytest.mark.parametrize("name", ["single-units", "codependent", "shared-line", "shared-gas"])
def test_the_reference_cases(name, cases, swem_command):
    expected = json.loads((cases / "runway" / "expected.json").read_text())[name]
    shares = swem_command("runway", cases / "runway" / f"{name}.json", "--json").json
    assert shares == pytest.approx(expected, abs=0.00005)


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(1, 9)), max_size=7))
def test_shares_agree_with_counting_each_mwh(blocks):
    expected = [Fraction(0)] * len(blocks)
    tallest = max((size for size, _ in blocks), default=0)
    for level in range(5, tallest):
        reaching = [(place, width) for place, (size, width) in enumerate(blocks) if size > level]
        for place, width in reaching:
            expected[place] += Fraction(width, sum(w for _, w in reaching) * (tallest - 5))
    sizes, widths = np.array(blocks, dtype=float).reshape(-1, 2).T
    assert block_shares(sizes, widths, 5.0) == pytest.approx([float(each) for each in expected])


def test_a_probability_of_zero_counts_as_the_minimum(tmp_path, swem_command):
    units = [{"id": "A", "size_mwh": 105, "spf": 0}, {"id": "B", "size_mwh": 105, "spf": 0.00003}]
    (path := tmp_path / "units.json").write_text(json.dumps({"units": units}))
    assert swem_command("runway", path, "--json").json == pytest.approx({"A": 0.25, "B": 0.75})


def test_every_fault_of_a_bad_file_is_named(tmp_path, swem_command):
    unit = {"id": "A", "size_mwh": 10, "spf": 0.1}
    groups = [{"type": 1, "members": ["A", "Z"], "bearer": "TL"}]
    (path := tmp_path / "units.json").write_text(
        json.dumps({"units": [unit] * 2, "groups": groups})
    )
    outcome = swem_command("runway", path)
    assert outcome.status == 2
    assert all(text in outcome.err for text in ("A is listed 2", "no unit Z", "no spf or bearer"))
