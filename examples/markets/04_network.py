"""Adds a network: a congested line gives the west and the city different nodal prices."""

from pathlib import Path

import polars as pl

import swem

FOLDER = Path(__file__).with_name("two-units")  # 100 MW at $20 and 200 MW at $50

nodes = pl.DataFrame({"node": ["West", "City"], "load_share": [0, 1]})
lines = pl.DataFrame(
    {"id": ["Link"], "from": ["West"], "to": ["City"], "reactance_pu": [0.1], "rating_mw": [60]}
)
units = pl.read_csv(FOLDER / "units.csv").with_columns(node=pl.Series(["West", "City"]))
market = swem.simulate(FOLDER, units=units, nodes=nodes, lines=lines)
print(market.nodal_prices)  # $20 in the west, and $50 in the city
print(market.flows)
