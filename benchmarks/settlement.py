"""Settles a month, then a year, for 200 accounts and 1,000 facilities.

    python -m benchmarks.settlement [--days 365]

The tables are synthetic and written beforehand, untimed. Each timed run is a new process that
settles every day, with its preliminary and final versions and each month's MEUC. Writing the
statements' CSV and HTML files is timed apart, for one day.
"""

import argparse
import resource
import subprocess
import sys
import time
from datetime import date, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec
import numpy as np
import polars as pl

from openswem.market.events.registration import FacilityRegistered, ParticipantRegistered
from openswem.market.events.settlement import MonthlyUpliftPlanned
from openswem.warehouse import tables
from openswem.warehouse.settlement.documents import write_statements
from openswem.warehouse.settlement.facts import Facts
from openswem.warehouse.settlement.settling import settle_all
from openswem.warehouse.sql import query
from openswem.warehouse.store import LoadCheckpoint, Store

FIRST = date(2025, 1, 1)
ACCOUNTS = [f"A{number:03}" for number in range(200)]
FACILITIES = [f"F{number:04}" for number in range(1_000)]
PERIODS = pl.DataFrame({"period": range(1, 49)})
# Every facility runs; these many also give each service in every period.
PROVIDERS = {"reserve:primary": 300, "reserve:contingency": 300, "regulation": 100}


def write_market(store: Store, days: int) -> None:
    since = {"effective_from": FIRST}
    facts = [
        *(ParticipantRegistered(participant=a, name=a, role="retailer", **since) for a in ACCOUNTS),
        *(
            FacilityRegistered(
                facility=name, participant=ACCOUNTS[n % 200], kind="generator", node="N", **since
            )
            for n, name in enumerate(FACILITIES)
        ),
        *(
            MonthlyUpliftPlanned(
                month=date(2025, month, 1),
                forecast_withdrawal_mwh=Decimal(30_000_000),
                other_payments=Decimal(1_000_000),
            )
            for month in range(1, 13)
        ),
    ]
    rows = [
        (FIRST, position, None, fact.type_name(), msgspec.json.encode(fact).decode())
        for position, fact in enumerate(facts, 1)
    ]
    store.write(tables.FACTS, FIRST, tables.FACTS.frame(rows))
    loaded, draw = LoadCheckpoint(), np.random.default_rng(1)
    for offset in range(days + 20):
        day, position = FIRST + timedelta(days=offset), 10_000 + 10 * offset
        loaded.now = datetime.combine(day, datetime.min.time()) + timedelta(hours=17)
        store.write(tables.CLOCK, day, tables.CLOCK.frame([(day, position, loaded.now)]))
        if offset < days:
            write_day(store, day, position + 1, draw)
            loaded.changed[day] = position + 1
        loaded.position = position + 1
    store.write_note("loaded", loaded)


def write_day(store: Store, day: date, position: int, draw: np.random.Generator) -> None:
    def each(column: str, names: list[str]) -> pl.DataFrame:
        return PERIODS.join(pl.DataFrame({column: names}), how="cross")

    def between(low: float, high: float, rows: pl.DataFrame) -> pl.Series:
        return pl.Series(draw.uniform(low, high, rows.height).round(2))

    def write(table: tables.Table, *parts: pl.DataFrame) -> None:
        rows = pl.concat(parts, how="diagonal_relaxed").with_columns(
            trading_date=pl.lit(day),
            position=position,
            version=1,
            kind=pl.lit("real_time"),
            run_id=pl.format("real_time-{}-{}", pl.lit(str(day)), "period"),
        )
        absent = (pl.lit(None).alias(name) for name in table.schema if name not in rows)
        store.write(table, day, rows.with_columns(absent))

    units, loads = each("facility", FACILITIES), each("subject", ACCOUNTS)
    energy = units.with_columns(service=pl.lit("energy"), mw=between(1, 80, units))
    services = [
        (rows := each("facility", FACILITIES[:count])).with_columns(
            service=pl.lit(service), mw=between(1, 5, rows)
        )
        for service, count in PROVIDERS.items()
    ]
    classes = each("reserve_class", ["primary", "contingency"])
    uniform = {"usep": between(140, 160, PERIODS), "regulation_price": between(5, 50, PERIODS)}
    write(tables.PRICE_CAP, PERIODS)
    write(tables.PRICES, PERIODS.with_columns(**uniform, basis=pl.lit("real_time"), demand_mw=4e4))
    write(tables.FACILITY_PRICES, units.with_columns(mep=between(140, 160, units)))
    write(tables.RESERVE_PRICES, classes.with_columns(price=between(1, 30, classes)))
    totals = energy.group_by("period").agg(load_mw=pl.col("mw").sum())
    nothing = dict.fromkeys(("losses_mw", "energy_shortfall_mw", "energy_surplus_mw"), 0.0)
    write(tables.RESULTS, totals.with_columns(**nothing))
    write(tables.DISPATCH, energy, *services)
    write(
        tables.METERS,
        energy.select(
            "period", quantity=pl.lit("injection"), subject="facility", mwh=pl.col("mw") / 2
        ),
        loads.join(totals, "period").with_columns(
            quantity=pl.lit("withdrawal"),
            mwh=pl.col("load_mw") / 2 / len(ACCOUNTS) * between(0.9, 1.1, loads),
        ),
    )


def settle_and_report(data: Path) -> None:
    started = time.perf_counter()
    settle_all(Facts(Store(data)))
    print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)


def measure(days: int) -> float:
    with TemporaryDirectory() as folder:
        write_market(Store(Path(folder)), days)
        command = [sys.executable, "-m", "benchmarks.settlement", "--settle", folder]
        seconds, gigabytes = map(float, subprocess.check_output(command).split())
        finals = query(Path(folder), "FROM statements WHERE kind = 'final'").height
        lines, total = query(
            Path(folder), "SELECT count(*), sum(amount) FROM settlement_lines"
        ).row(0)
        started = time.perf_counter()
        pages = write_statements(Facts(Store(Path(folder))), FIRST)
        writing_s = time.perf_counter() - started
    assert (finals, total) == (days, 0)
    print(f"{days:>3} days: {lines:,} lines in {seconds:.1f} s and {gigabytes:.2f} GB", flush=True)
    print(f"          one day's {len(pages)} statements as CSV and HTML in {writing_s:.1f} s")
    return seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--settle", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.settle:
        settle_and_report(arguments.settle)
    else:
        month = measure(31)
        print(f"{measure(arguments.days) / month:.1f} times the month")
