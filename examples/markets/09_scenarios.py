"""Adds two scenarios, simulates each as a separate market, and compares them with the base."""

from pathlib import Path

import swem

FOLDER = Path(__file__).with_name("two-units")  # 100 MW at $20 and 200 MW at $50

scenarios = {"hot": {"demand_factor": 1.3}, "dear-gas": {"offers": {"PINE-1": {"price_factor": 2}}}}
market = swem.simulate(FOLDER, scenarios=scenarios)
print(market.comparison.summary.select("scenario", "mean_usep", "shortage_hours", "paid_by_load"))
