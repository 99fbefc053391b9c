"""Adds regulation, co-optimised with energy: TEAK holds back 10 MW and earns its lost profit."""

from pathlib import Path

import polars as pl

import swem

FOLDER = Path(__file__).with_name("two-units")  # 100 MW at $20 and 200 MW at $50

reserve = pl.DataFrame(
    {"facility": ["TEAK-1"], "product": ["regulation"], "max_mw": [20], "price": [5]}
)
requirements = pl.DataFrame({"product": ["regulation"], "requirement_mw": [10]})
market = swem.simulate(FOLDER, reserve=reserve, requirements=requirements)
print(market.prices.select("period", "usep", "regulation_price"))  # $5, then $5 + $50 - $20
