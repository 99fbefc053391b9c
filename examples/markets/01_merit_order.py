"""Two tables make a market: the cheapest units run, and the last one sets the price."""

from pathlib import Path

import swem

FOLDER = Path(__file__).with_name("two-units")  # 100 MW at $20 and 200 MW at $50

market = swem.simulate(FOLDER)
print(market.prices.select("period", "demand_mw", "usep"))  # $20, $50, $50
print(market.money.filter(charge="energy_credit"))
