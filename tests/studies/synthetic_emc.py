"""Seeded prices of our own in EMC's layouts. Run as a module, it writes examples/fortnight."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np

from swem.readers.files import Upload

FIRST_DAY = date(2024, 6, 3)
THRESHOLD = 500
USEP_COLUMNS = "USEP ($/MWh),DEMAND (MW),RUSEP ($/MWh),MAPT ($/MWh),TPC Applied"


def drifting(rng, count, persistence):
    """Normal noise of unit size, each value keeping that share of the last."""
    values = rng.normal(size=count)
    for index in range(1, count):
        fresh = values[index] * (1 - persistence**2) ** 0.5
        values[index] = persistence * values[index - 1] + fresh
    return values


def demand_and_rusep(days, seed=1):
    """A convex stack that outages move, with a bad afternoon on the tenth day of every 30."""
    rng, index = np.random.default_rng(seed), np.arange(days * 48)
    daytime = np.sin(np.pi * ((index % 48 - 8) % 48) / 48) ** 2
    demand = 5700 + np.where(index // 48 % 7 < 5, 1400, 800) * daytime
    demand += 60 * drifting(rng, len(index), 0.95)
    lost_mw = 170 * drifting(rng, len(index), 0.93)
    lost_mw += 1000 * ((index // 48 % 30 == 9) & (index % 48 >= 26) & (index % 48 < 38))
    tightness = demand + lost_mw - 6500
    rusep = 135 + tightness / 35 + 22 * np.exp(tightness / 300)
    return demand.round(3), rusep.clip(max=4500).round(2)


def capped(rusep):
    """Whether Appendix 6N's cap holds in each period."""
    flags, held = [], 0
    for index in range(len(rusep)):
        flags.append(held > 0)
        exceeds = rusep[max(index - 47, 0) : index + 1].mean() > THRESHOLD
        held = held + 1 if exceeds or 0 < held < 48 else 0
    return flags


def table(name, header, rows):
    """`rows` are each a period's index, what comes before its date, and what comes after."""
    lines = ["Synthetic prices in the layout of an EMC download", header]
    for index, before, after in rows:
        lines.append(
            f"{before},{FIRST_DAY + timedelta(index // 48):%d-%b-%Y},{index % 48 + 1},{after}"
        )
    return Upload(f"{name}-synthetic.csv", "\n".join([*lines, ""]).encode())


def usep_table(demand, rusep):
    rows = []
    for index, (mw, price, held) in enumerate(zip(demand, rusep, capped(rusep), strict=True)):
        usep = min(price, THRESHOLD) if held else price
        rows.append(
            (
                index,
                "USEP",
                f"{usep:.2f},{mw:.3f},{price:.2f},{THRESHOLD},{'Yes' if held else 'No'}",
            )
        )
    return table("usep", f"INFORMATION TYPE,DATE,PERIOD,{USEP_COLUMNS}", rows)


def service_tables(rusep, groups="A", seed=2):
    """Reserve and regulation, which are dear when energy is."""
    noise = np.exp(0.6 * drifting(np.random.default_rng(seed), len(rusep), 0.8))
    scarcity = np.maximum(rusep - 130, 0) * noise
    prices = {"PRI": (0.5 + scarcity / 80).clip(max=310), "CON": (2 + scarcity / 12).clip(max=185)}
    reserve = [
        (index, f"MRP,{name}RES{group}", f"{price:.2f}")
        for name, series in prices.items()
        for group in groups
        for index, price in enumerate(series)
    ]
    mfp = (9 * noise + scarcity / 10).clip(max=300)
    regulation = [(index, "MFP", f"{price:.2f}") for index, price in enumerate(mfp)]
    return [
        table("mrp", "INFORMATION TYPE,RESERVE GROUP,DATE,PERIOD,PRICE ($/MWh)", reserve),
        table("mfp", "INFORMATION TYPE,DATE,PERIOD,PRICE ($/MWh)", regulation),
    ]


if __name__ == "__main__":
    demand, rusep = demand_and_rusep(15)
    known = 14 * 48
    for file in usep_table(demand[:known], rusep[:known]), *service_tables(rusep[:known]):
        Path("examples/fortnight", file.name).write_bytes(file.data)
    day = FIRST_DAY + timedelta(14)
    rows = [f"{day},{number},{mw:.0f}\n" for number, mw in enumerate(demand[known:], 1)]
    Path("examples/demand-forecast.csv").write_text("date,period,demand_mw\n" + "".join(rows))
