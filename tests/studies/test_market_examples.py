"""The studies' examples, on the demo's market."""

import runpy
import shutil
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def folder(demo_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    shutil.copytree(demo_data, folder / "swem-data")
    return folder


@pytest.fixture
def run(folder, monkeypatch):
    monkeypatch.chdir(folder)
    return lambda script: runpy.run_path(EXAMPLES / script)


def test_what_if(run, folder):
    answer = run("what_if.py")["answer"]
    assert answer.prices.filter(measure="usep")["change"].min() > 0
    assert answer.money["change"].sum() == 0
    assert (folder / "what-if.html").stat().st_size


def test_contingency_study(run, folder):
    summary = run("contingency_study.py")["study"].summary
    summary = summary.remove(method="neither")  # which is how the demo runs already
    assert min(summary["cost_increase"].min(), summary["benefit"].min()) > 0
    assert (folder / "contingency.html").stat().st_size


def test_demand_response_study(run, folder):
    periods = run("demand_response_study.py")["study"].periods
    surplus, paid = periods["consumer_surplus"].sum(), periods["payments"].sum()
    assert float(paid / surplus) == pytest.approx(1 / 3, rel=1e-3)
    assert (folder / "demand-response.html").stat().st_size


def test_check_statement(run, folder):
    found = run("check_statement.py")["checked"].differences
    assert found.filter(charge="late_fee")["why"].to_list() == ["only in the file"]
    assert (folder / "statement-check.html").stat().st_size
