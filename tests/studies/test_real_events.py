"""The calibrated market against what really happened. These need the reference data."""

import polars as pl
import pytest

from benchmarks import real_events
from swem.studies.calibration import calibrate_market
from swem.studies.calibration.outages import TripModel


@pytest.fixture(scope="module")
def events(reference_data):
    if not (reference_data / "emc-events").is_dir():
        pytest.skip("SWEM_REFERENCE_DATA holds no emc-events/")
    return reference_data / "emc-events"


def test_trips_and_maintenance_of_2015_to_2017(events):
    market = calibrate_market(events / "USEP_2015-2017.csv")
    rows = real_events.scored(real_events.real_trips(market.supply, events), TripModel())
    for year in real_events.scores(rows.filter(periods_after=2), "year").rows(named=True):
        assert 0.5 < year["model_mean"] / year["real_mean"] < 2
        assert 0.6 <= year["inside"] <= 0.95
    assert rows.filter(periods_after=48).select(pl.mean("change")).item() < 6  # really about $3
    assert market.planned(600)["change"].item() == pytest.approx(0.8, abs=3.1)


def test_the_falls_in_demand_of_june_2023(reference_data, events):
    assert abs(real_events.drop_errors(reference_data)).mean() < 30  # of falls that average $128
    market = calibrate_market(reference_data / "emc/USEP_Jun-2023.csv")
    assert market.set_aside.filter(rusep=-4499.99)["reason"].item() == "demand and price"
    assert "600 MW less plant" in market.tables()["scenarios.json"]
