"""Adds a ramp rate: TEAK starts at 20 MW, and can rise by 30 MW in each half hour."""

from pathlib import Path

import polars as pl

import swem

FOLDER = Path(__file__).with_name("two-units")  # 100 MW at $20 and 200 MW at $50

units = pl.read_csv(FOLDER / "units.csv").with_columns(
    ramp_mw_per_min=pl.Series([1, None]), start_mw=pl.Series([20, None])
)
market = swem.simulate(FOLDER, units=units)
print(market.dispatch.filter(facility="TEAK-1"))  # 50, 80 and 100 MW
print(market.explain("2026-03-02", 1, facilities=["TEAK-1"]))
