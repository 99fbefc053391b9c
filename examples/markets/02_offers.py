"""Adds a stepped offer for one period: PINE asks more for its second 100 MW at the peak."""

from pathlib import Path

import polars as pl

import swem

FOLDER = Path(__file__).with_name("two-units")  # 100 MW at $20 and 200 MW at $50

offers = pl.DataFrame(
    {
        "facility": ["PINE-1"],
        "periods": ["3"],
        "price_1": [50],
        "mw_1": [100],
        "price_2": [300],
        "mw_2": [100],
    }
)
market = swem.simulate(FOLDER, offers=offers)
print(market.prices.select("period", "usep"))  # $20, $50, $300
