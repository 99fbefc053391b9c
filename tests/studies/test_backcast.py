from datetime import date

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from openswem.faults import BadInput
from swem.readers.files import Upload
from swem.studies.backcast import backcast
from swem.studies.price_curves import History
from tests.studies.emc_files import stack_file, usep_file
from tests.studies.synthetic_emc import demand_and_rusep, usep_table

TWO_LEVELS = ["100,5000"] * 24 + ["200,7000"] * 24


def forecast_file(*rows):
    return Upload("forecast.csv", "\n".join(["date,period,demand_mw", *rows]).encode())


def test_each_demand_is_cleared_on_the_curve_of_earlier_days():
    # The third day's load is the other way round, and its prices are 10 higher.
    found = backcast(usep_file(TWO_LEVELS * 2 + ["210,7000"] * 24 + ["110,5000"] * 24))
    assert found.periods["modelled"].to_list()[48:] == [200] * 24 + [100] * 24
    overall = found.errors.row(-1, named=True)
    # Yesterday is out by 110 and by 90 on the third day, and nothing is out on the second.
    assert (overall["periods"], overall["error"], overall["yesterday"]) == (96, 5, 50)
    assert (overall["vs_yesterday"], overall["last_week"], overall["coverage"]) == (0.1, None, 0.5)
    assert found.notes == ("Not modelled, as the preceding 14 days have no prices: 2024-05-13.",)


def test_a_day_s_own_and_later_prices_do_not_change_its_model():
    demand, rusep = demand_and_rusep(9)
    changed = np.r_[rusep[: 6 * 48], rusep[6 * 48 :] * 3]
    one, other = (backcast(usep_table(demand, each)).periods for each in (rusep, changed))
    columns = ["modelled", "low", "high"]
    assert one[columns].head(6 * 48).equals(other[columns].head(6 * 48))
    assert one["modelled"][6 * 48] < other["modelled"][6 * 48]


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_a_curve_rises_whatever_it_is_fitted_on(seed):
    rng = np.random.default_rng(seed)
    prices, demand = rng.uniform(-4500, 4500, (3, 48)), rng.uniform(5000, 7000, (3, 48))
    prices[rng.random((3, 48)) < 0.3] = np.nan
    curves = History(np.array([1, 2, 5]), prices, demand).curves_for(6)
    cleared = np.array([curves.prices(np.full(48, mw))[0] for mw in range(4500, 7500, 250)])
    assert (np.diff(cleared, axis=0) >= -1e-9).all()
    assert (abs(cleared) <= 4500).all()


def test_the_interval_holds_four_prices_in_five():
    errors = backcast(usep_table(*demand_and_rusep(60))).errors
    assert errors["coverage"][-1] == pytest.approx(0.8, abs=0.03)
    assert errors["month"].to_list() == ["2024-06", "2024-07", "2024-08", "all"]


def test_a_demand_forecast_gives_the_next_day():
    ahead = forecast_file("2024-05-14,1,7000", "2024-05-14,2,5000", "2024-05-13,1,1")
    found = backcast(usep_file(TWO_LEVELS), demand=ahead)
    assert found.predicted["period", "modelled"].rows() == [(1, 200), (2, 100)]
    assert "Predicted for 2024-05-14: a mean of 150.00 $/MWh" in " ".join(found.report().summary)
    assert "ignored in 1 period with a price." in found.notes[0]


def test_a_forecast_download_gives_its_demand_and_not_its_price():
    header = "Date,Period,Demand (MW),USEP ($/MWh),Last Updated"
    row = "14-May-2024,00:00-00:30,7000,900,13 May 2024 10:01:30 PM"
    found = backcast([usep_file(TWO_LEVELS), Upload("forecast.csv", f"{header}\n{row}".encode())])
    assert found.periods["usep", "modelled"].rows() == [(None, 200)]


def test_real_stacks_are_used_and_scored_apart():
    steps = [(period, price, mw) for period in (1, 2) for price, mw in ((90, 5040), (100, 9000))]
    first = stack_file(steps)
    second = Upload("second.csv", first.data.replace(b"13-MAY", b"14-MAY"))
    found = backcast([usep_file(TWO_LEVELS * 2), first, second])
    # The first day needed 40 MW more than its demand to reach its price, so the second gets them.
    assert found.periods["stack"].drop_nulls().to_list() == [90, 90, 100, 100]
    overall = found.errors.filter(month="all")["method", "periods", "error"]
    assert overall.rows() == [("curve", 48, 0), ("stack", 4, 5)]


def test_absent_days_and_values_are_left_out_and_said():
    rows = [*TWO_LEVELS, "100,-", *TWO_LEVELS[1:]]
    found = backcast([usep_file(rows), usep_file(TWO_LEVELS * 2, first_day=date(2024, 7, 1))])
    assert found.periods.group_by("trading_date").len().sort("len")["len"].to_list() == [47, 48]
    assert "2024-05-13, 2024-07-01." in found.notes[-2]
    assert found.notes[-1].endswith("no published demand, and so are not modelled: 1.")


@pytest.mark.parametrize(
    ("rows", "ahead", "cause"),
    [
        (TWO_LEVELS, None, "add earlier days"),
        (["100,-"] * 96, None, "no period with both a USEP and a demand"),
        (TWO_LEVELS, ["2024-05-13,1,5000"], "already has a price"),
        (TWO_LEVELS, ["2024-06-14,1,5000"], "to 14 days after their last"),
        (TWO_LEVELS, ["2024-05-14,1,5.5"], "in another unit"),
        (TWO_LEVELS, ["2024-05-14,1,-5"], "line 2: demand_mw: '-5' is not above 0"),
        (TWO_LEVELS, ["2024-05-14,1,5000", "2024-05-14,1,6000"], "line 3: "),
    ],
)
def test_refusals(rows, ahead, cause):
    with pytest.raises(BadInput, match=cause):
        backcast(usep_file(rows), demand=ahead and forecast_file(*ahead))


def test_the_command(swem_command, tmp_path):
    (path := tmp_path / "usep.csv").write_bytes(usep_file(TWO_LEVELS * 2).data)
    first = swem_command("backcast", path, "--json").json[0]
    assert list(first.items())[:4] == [
        ("date", "2024-05-14"),
        ("period", 1),
        ("usep", 100),
        ("modelled", 100),
    ]
    printed = swem_command("backcast", path, "--html", tmp_path / "page.html").out
    assert "does not predict spikes" in printed
    assert "The 80% interval contains 100.0% of prices." in printed


@pytest.mark.parametrize(
    ("pattern", "plain_curve"), [("*2021.csv", 0.79), ("*2022.zip", 0.69), ("???-2023.csv", 0.73)]
)
def test_it_beats_a_plain_curve_on_emc_s_prices(reference_data, pattern, plain_curve):
    errors = backcast(sorted((reference_data / "emc").glob(f"USEP_{pattern}"))).errors
    overall = errors.filter(pl.col("month") == "all").row(0, named=True)
    assert overall["vs_yesterday"] < plain_curve
    assert overall["coverage"] == pytest.approx(0.8, abs=0.02)
