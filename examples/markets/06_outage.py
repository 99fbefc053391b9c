"""Adds an outage: without TEAK the peak is 50 MW short, and the price is at its limit."""

from pathlib import Path

import polars as pl

import swem

FOLDER = Path(__file__).with_name("two-units")  # 100 MW at $20 and 200 MW at $50

outages = pl.DataFrame({"facility": ["TEAK-1"], "periods": ["3"], "kind": ["forced"]})
market = swem.simulate(FOLDER, outages=outages)
print(market.problems[0])
print(market.explain("2026-03-02", 3))  # $4,500
