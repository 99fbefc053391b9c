"""Adds a battery, which buys at up to $30 and sells from $40."""

from pathlib import Path

import polars as pl

import swem

FOLDER = Path(__file__).with_name("two-units")  # 100 MW at $20 and 200 MW at $50

storage = pl.DataFrame(
    {
        "facility": ["CELL-1"],
        "participant": ["CELL"],
        "capacity_mw": [10],
        "energy_mwh": [5],
        "charge_price": [30],
        "discharge_price": [40],
    }
)
market = swem.simulate(FOLDER, storage=storage)
print(market.dispatch.filter(facility="CELL-1"))  # -10, 10 and 0 MW
print(market.money.filter(account="CELL"))  # 5 MWh × ($50 - $20)
