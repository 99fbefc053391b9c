"""Every study takes frames in place of files, and gives the same answer."""

from decimal import Decimal
from pathlib import Path

import pandas as pd
import polars as pl
import pytest

import swem

EXAMPLES = Path(__file__).parents[2] / "examples"
FILES = [EXAMPLES / "emc" / f"{kind}-synthetic.csv" for kind in ("usep", "wep", "stacks")]
STUDIES = {
    "backcast": lambda given: swem.backcast(given).periods,
    "battery": lambda given: swem.value_battery(given, mw=5, mwh=5, efficiency=0.9).totals,
    "bill": lambda given: swem.bill(EXAMPLES / "consumer.csv", given).components,
    "calibrate": lambda given: swem.calibrate_market(given).slopes,
    "read": lambda given: swem.read_emc(given).usep,
    "stack": lambda given: swem.clear_stack(given).periods,
    "tpc": lambda given: swem.replay_price_cap(given).periods,
}
PRICES = pl.DataFrame({"date": "2024-05-13", "period": [1, 2], "usep": [20.0, 100.0]})
READINGS = pl.DataFrame({"date": "2024-05-13", "period": [1, 2], "kwh": [500, 1000]})


def as_pandas(frame):
    return pd.DataFrame(frame.to_dict(as_series=False))


@pytest.mark.parametrize("study", STUDIES.values(), ids=STUDIES)
def test_what_read_emc_returns_gives_the_answer_of_its_files(study):
    read, expected = swem.read_emc(FILES), study(FILES)
    mixed = [as_pandas(read.usep).set_index("timestamp"), FILES[1], read.offer_stacks.lazy()]
    for given in read, [*mixed, read.mrp]:
        assert study(given).equals(expected)


def test_a_timestamp_and_a_price_are_enough():
    usep = swem.read_emc(FILES[0]).usep
    series = as_pandas(usep).set_index("timestamp")["usep"]
    for given in usep.select("timestamp", "usep"), series:
        assert swem.read_emc(given).usep["timestamp", "usep"].equals(usep["timestamp", "usep"])


def test_a_frame_whose_columns_no_longer_agree_is_pointed_out():
    usep = swem.read_emc(EXAMPLES / "fortnight" / "usep-synthetic.csv").usep
    assert swem.read_emc(usep).notes == ()
    halved = swem.read_emc(usep.with_columns(pl.col("usep") / 2))
    assert "usep differs from rusep with no price cap" in " ".join(halved.notes)
    with pytest.raises(swem.BadInput, match=r"row 1: the timestamp .* not in 2024-06-03 period 1"):
        swem.read_emc(usep.with_columns(pl.col("timestamp") + pl.duration(days=1)))


@pytest.mark.parametrize("form", [pl.DataFrame.lazy, as_pandas, lambda f: [f[:1], f[1:]]])
def test_a_bill_by_hand(form):
    assert swem.bill(form(READINGS), form(PRICES)).total == Decimal("110.00")


def test_a_frame_is_imported(tmp_path):
    swem.import_emc(PRICES, tmp_path)
    assert swem.bill(READINGS, data=tmp_path).total == Decimal("110.00")


def test_a_demand_forecast_may_be_a_frame():
    demand = pl.DataFrame({"date": "2024-05-14", "period": [1], "demand_mw": [6000]})
    prices = PRICES.with_columns(usep=70, demand_mw=6000)
    assert swem.backcast(prices, demand=demand).predicted["modelled"].to_list() == [70]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ([PRICES, PRICES.with_columns(period=49)], "frame 2: row 1: period: '49' is not a period"),
        (PRICES.clear(), "the frame: there are no rows"),
        ([PRICES.clear()] * 2, "none of the frames has any rows"),
        (READINGS, "the frame: "),
        ([1, 2], "expected a path or a frame, got int"),
        (b"usep.csv", "expected a path or a frame, got bytes"),
    ],
)
def test_a_bad_frame_is_refused_as_a_file_is(given, cause):
    with pytest.raises(swem.BadInput, match=cause):
        swem.backcast(given)
