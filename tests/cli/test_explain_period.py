"""`swem explain --date --period` explains what a market published."""

import shutil
from pathlib import Path

import pytest

from swem.operating.data_directory import write_caveat
from swem.operating.explaining import explain_period

TESTS = Path(__file__).parents[1]


@pytest.fixture
def stored(tmp_path):
    """A directory that the first release wrote. Its period 1 was revised from $50 to $20."""
    return shutil.copytree(TESTS / "data" / "format-1", tmp_path / "data")


def test_a_usual_period_of_an_old_directory(swem_command, stored):
    told = swem_command(
        "explain", "--date", "2025-03-03", "--period", 2, "--data", stored, "--json"
    ).json
    query = "SELECT usep FROM prices WHERE trading_date = '2025-03-03' AND period = 2"
    (published,) = swem_command("sql", query, "--data", stored, "--json").json
    assert told["published"]["usep"] == told["price"]["price"] == float(published["usep"])
    assert not any("revised" in sentence for sentence in told["summary"])


def test_a_revised_period_says_so_and_explains_the_revision(stored):
    write_caveat(stored, "This market is calibrated.")
    told = explain_period(stored, "3 Mar 2025", 1)
    assert told.summary[0] == "This market is calibrated."
    assert "come from a re-run (10.2.5)" in told.summary[1]
    assert "revised the USEP to $20.00 from $50.00" in told.summary[2]
    assert (told.published.version, told.price.price) == (2, 20)


def test_a_suspended_period_has_the_authority_s_price_and_no_marginal_offer(swem_command, tmp_path):
    events = (TESTS / "market" / "faults" / "suspension.jsonl").read_text().splitlines()
    stop = next(n for n, event in enumerate(events) if "2026-03-02T02:25" in event)
    (path := tmp_path / "events.jsonl").write_text("\n".join(events[:stop]))
    swem_command("send", path, "--data", tmp_path / "data")
    told = explain_period(tmp_path / "data", "2026-03-02", 3, facilities=["TEAK"])
    assert (told.published.basis, told.marginal, told.dispatch) == ("administered", (), ())
    assert "while the market was suspended" in told.summary[0]
    assert "no dispatch to explain" in str(told)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--date", "2025-04-01", "--period", 1], "has prices from 2025-03-03 period 1 to"),
        (["--date", "2025-03-03"], "both --date and --period"),
        (["case.json", "--date", "2025-03-03", "--period", 1], "either a FILE"),
        (["--date", "2025-03-03", "--period", 2, "--unit", "NOBODY"], "'NOBODY' is not in"),
    ],
)
def test_a_question_with_no_answer(swem_command, stored, arguments, cause):
    outcome = swem_command("explain", *arguments, "--data", stored)
    assert outcome.status == 2 and cause in outcome.err
