"""How long each page of the console waits for its reads, on a year of a 50-unit market.

    SWEM_REFERENCE_DATA=../shared python -m benchmarks.console DIR

The market is markets/month, its demand repeated for 365 days, with five retailers. It is
simulated into DIR, unless DIR holds it already. A page's reads are made one after another, over
HTTP, and the median of three visits is given. "After news" is a visit just after an event was
journalled, when the warehouse must be brought up to date first.
"""

import os
import shutil
import statistics
import sys
import time
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

import swem
from openswem.streams.journal.journal_reader import has_market
from tests.console.serving import serving

FIRST, DAYS, VISITS = date(2026, 1, 1), 365, 3
LAST = FIRST + timedelta(days=DAYS - 1)
YEAR, MONTH = f"first={FIRST}&last={LAST}", f"first={LAST - timedelta(days=30)}&last={LAST}"
RECENT, DAY = f"first={LAST - timedelta(days=2)}&last={LAST}", f"first={LAST}&last={LAST}"
PERIOD = "periods/2026-06-15/30"
ONE = "trading_date=2026-06-15&account=CO0"


def each(names, query):
    return [f"{name}{'&' if '?' in name else '?'}{query}" for name in names.split()]


def analysis(span):
    figures = "price-history demand-history service-history price-duration price-shape"
    tables = "price-history?every=all price-history?every=month&limit=12 price-peaks?limit=12"
    return [
        "price-sources",
        *each(" ".join(f"figures/{n}" for n in figures.split()), span),
        *each(tables, span),
    ]


def money(names, span):
    return ["participants", "price-sources", f"statements?{YEAR}&limit=1", *each(names, span)]


MARKET = "prices prices?limit=12 advisories figures/energy-price figures/demand"
MARKET += " figures/service-prices figures/price-cap"
COSTS = "statement-summary statement-summary figures/load figures/price-history load-costs?limit=8"
STATEMENTS = "statement-summary statement-totals figures/money statements?limit=8"
GENERATION = "figures/generation generation figures/state-of-charge"
OF_A_PERIOD = (
    "figures/offer-stack explanation dispatch dispatch figures/network lines lines figures/dispatch"
)
PAGES = {
    "Market": ("public", [*each(MARKET, RECENT), f"publications/{LAST}"]),
    "Period": ("operator", [PERIOD, PERIOD, *(f"{PERIOD}/{part}" for part in OF_A_PERIOD.split())]),
    "Prices, the year": ("public", analysis(YEAR)),
    "Prices, a month": ("public", analysis(MONTH)),
    "Generation, the year": ("operator", ["price-sources", *each(GENERATION, YEAR)]),
    "Generation, a month": ("operator", ["price-sources", *each(GENERATION, MONTH)]),
    "Trader: today": (
        "CO0",
        [
            "participants",
            "tasks",
            "tasks",
            *each("schedules figures/schedules figures/schedule-prices", DAY),
        ],
    ),
    "Trader: offers": (
        "CO0",
        [
            "participants",
            "offer-book",
            "receipts?limit=8",
            "notices",
            "offers?trading_date=2026-06-15&period=30",
        ],
    ),
    "Statements, the year": ("CO0", [*money(STATEMENTS, YEAR), f"statement-charges?{ONE}"]),
    "Runway": ("CO0", each("runway runway figures/runway statement-lines", f"{ONE}&period=30")),
    "Retailer: the year's cost": ("R0", money(COSTS, YEAR)),
    "PSO: data due": ("pso", ["tasks", "receipts?limit=8"]),
    "Operator: attention": (
        "operator",
        ["tasks", "tasks", "statement-blockers", *each("prices figures/energy-price", DAY)],
    ),
    "Operator: runs": ("operator", ["run-totals", "figures/solve-times", "runs?limit=15"]),
    "Operator: prices": (
        "operator",
        each("prices?status=provisional prices?status=open prices?revised=true", "limit=15"),
    ),
    "Operator: journal": ("operator", ["journal?limit=15"]),
}


def simulate_a_year(data):
    month = Path(os.environ["SWEM_REFERENCE_DATA"], "markets", "month")
    with TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(month, Path(scratch, "year"), copy_function=shutil.copyfile))
        folder.chmod(0o700)
        demand = pl.read_csv(month / "demand.csv")["demand_mw"]
        rows = [
            (FIRST + timedelta(n // 48), n % 48 + 1, demand[n % len(demand)])
            for n in range(DAYS * 48)
        ]
        pl.DataFrame(rows, ["date", "period", "demand_mw"], orient="row").write_csv(
            folder / "demand.csv"
        )
        retailers = "".join(f"R{n},0.2\n" for n in range(5))
        (folder / "retailers.csv").write_text(f"retailer,load_share\n{retailers}")
        swem.simulate(folder, data)


def visit(site, who, paths):
    """Seconds by the wall clock, and of CPU in the server and this client together."""
    wall, cpu = time.perf_counter(), time.process_time()
    for path in paths:
        site.request("GET", path, who).raise_for_status()
    return time.perf_counter() - wall, time.process_time() - cpu


def after_news(site, who, paths):
    site.post("pso-events", "pso", [{"type": "output_measured", "mw": {"U0": 0}}])
    return visit(site, who, paths)


def main(data):
    if not has_market(data):
        simulate_a_year(data)
    started = time.process_time()
    with serving(data) as site:
        site.tokens |= {name: site.store.issue("participant", name)[1] for name in ("CO0", "R0")}
        for page in PAGES.values():
            visit(site, *page)
        print(f"Starting, and a first visit to each: {time.process_time() - started:.1f} s of CPU")
        print(f"{'Page':28}{'Wall, s':>9}{'CPU, s':>9}{'CPU after news':>16}")
        for name, page in PAGES.items():
            wall, cpu = map(
                statistics.median, zip(*(visit(site, *page) for _ in range(VISITS)), strict=True)
            )
            print(f"{name:28}{wall:9.2f}{cpu:9.2f}{after_news(site, *page)[1]:16.2f}", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
