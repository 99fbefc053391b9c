"""Adds two retailers, one of which has bought 20 MW from TEAK outside the market."""

from pathlib import Path

import polars as pl

import swem

FOLDER = Path(__file__).with_name("two-units")  # 100 MW at $20 and 200 MW at $50

retailers = pl.DataFrame({"retailer": ["IVY", "FERN"], "load_share": [0.75, 0.25]})
contracts = pl.DataFrame({"seller": ["TEAK"], "buyer": ["IVY"], "mw": [20]})
market = swem.simulate(FOLDER, retailers=retailers, contracts=contracts)
print(market.money.filter(account="IVY"))  # $8,100 of energy, less $1,200 under the contract
