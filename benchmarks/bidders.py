"""What a trivial bidder costs on a five-unit market, and a year with it against a month.

    python -m benchmarks.bidders [--year] [--rounds 3]

Each figure is the least CPU time of this process over the rounds, on one core. `simulate` is all of
it, from reading to settling, and `trading` is only the stepping of an opened market.
"""

import argparse
import time
from datetime import date, timedelta
from math import cos, tau

import polars as pl

import swem

UNITS = pl.DataFrame(
    {
        "facility": ["TEAK-1", "TEAK-2", "PINE-1", "PINE-2", "ELM-1"],
        "participant": ["TEAK", "TEAK", "PINE", "PINE", "ELM"],
        "capacity_mw": [400, 400, 350, 200, 150],
        "price": [95, 110, 130, 180, 320],
        "ramp_mw_per_min": [8, 8, 7, 4, 15],
    }
)
BIDDERS = {
    "fixed offers": None,
    "trivial bidder": lambda view: {"TEAK-1": [(95, 400)]},
    "reads view.prices": lambda view: {"TEAK-1": [(90 + view.prices.height % 10, 400)]},
}


def demand(days):
    rows = [
        (date(2026, 1, 1) + timedelta(day), n, round(1_000 - 300 * cos(n / 48 * tau) + day % 7, 1))
        for day in range(days)
        for n in range(1, 49)
    ]
    return pl.DataFrame(rows, ["date", "period", "demand_mw"], orient="row")


def simulated(days, bidders):
    started = time.process_time()
    swem.simulate(units=UNITS, demand=demand(days), bidders=bidders, workers=1)
    return time.process_time() - started


def traded(days, bidders):
    with swem.open_market(units=UNITS, demand=demand(days), bidders=bidders) as market:
        started = time.process_time()
        market.step(None)
        return time.process_time() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--year", action="store_true")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    simulated(1, None)  # imports
    for label, run in ("simulate", simulated), ("trading", traded):
        month_s = dict.fromkeys(BIDDERS, float("inf"))
        for _ in range(options.rounds):
            for name, bid in BIDDERS.items():
                month_s[name] = min(month_s[name], run(30, bid and {"TEAK": bid}))
        for name, seconds in month_s.items():
            ratio = seconds / month_s["fixed offers"]
            print(f"{label}, {name}: {seconds / 1.44:.2f} ms a period, {ratio:.2f} times fixed")
        if options.year and run is simulated:
            year_s = run(365, {"TEAK": BIDDERS["trivial bidder"]})
            print(f"{label}: a year takes {year_s / month_s['trivial bidder']:.1f} times 30 days")


if __name__ == "__main__":
    main()
