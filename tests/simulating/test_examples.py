"""The graded examples give what their comments say, and the notebook runs."""

import json
import runpy
import tempfile
from pathlib import Path

import pytest

from tests.simulating.folders import paid, schedule, useps

EXAMPLES = Path(__file__).parents[2] / "examples"
BY_HAND = {
    "01_merit_order": (useps, [20, 50, 50]),
    "02_offers": (useps, [20, 50, 300]),
    "03_ramps": (lambda done: schedule(done, "TEAK-1"), [50, 80, 100]),
    "04_network": (lambda done: done.nodal_prices["price"].to_list(), [50, 20] * 3),
    "05_regulation": (lambda done: done.prices["regulation_price"].to_list(), [5, 35, 35]),
    "06_outage": (useps, [20, 50, 4_500]),
    "07_battery": (lambda done: paid(done, "CELL"), 150),
    "08_retailers": (lambda done: paid(done, "IVY"), -8_100 + 1_200),
    "09_scenarios": (lambda done: done.comparison.summary["max_usep"].to_list(), [50, 4_500, 100]),
}


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("markets/*.py")), ids=lambda p: p.stem)
def test_an_example_gives_what_it_says(script):
    figure, right = BY_HAND[script.stem]
    assert figure(runpy.run_path(script)["market"]) == right


def test_the_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    names = {}
    for cell in json.loads((EXAMPLES / "market.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert paid(names["with_battery"], "CELL") > 0


def test_the_index_lists_every_script():
    index = (EXAMPLES / "README.md").read_text()
    assert all(f"({path.relative_to(EXAMPLES)})" in index for path in EXAMPLES.rglob("*.py"))
