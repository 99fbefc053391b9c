import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize(
    ("script", "printed", "written"),
    [
        ("import_emc_files.py", "offer_stacks", "emc-data/emc/usep/2024-05.parquet"),
        ("buyers_bill.py", "at WEP", "bill.html"),
        ("replay_price_cap.py", "A threshold of 300 $/MWh caps", "price-cap.html"),
        ("clear_offer_stack.py", "published_usep", "offer-stack.html"),
        ("backcast.py", "2024-06-17", "backcast.html"),
        ("calibrate_market.py", "is calibrated", "real/sensitivities/steep/offers.csv"),
        ("value_battery.py", "in_market", "battery.html"),
    ],
)
def test_the_example_runs(script, printed, written, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(EXAMPLES / script)
    assert printed in capsys.readouterr().out
    assert (tmp_path / written).stat().st_size
