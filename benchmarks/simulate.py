"""`swem simulate` on a month, against the first release and PyPSA; and a year against the month.

    python -m benchmarks.simulate [--released CHECKOUT] [--pypsa PYTHON] [--year] [--rounds 3]

Each is a whole process, timed by the wall clock, in turn. Ours reads, checks, clears, settles and
writes its report. The first release (a checkout of 4e67e99) only clears, from events made here.
PyPSA, in an environment of its own, solves the month as one program.
"""

import argparse
import os
import shutil
import subprocess
import sys
import time
from datetime import timedelta
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import polars as pl

from openswem.market import compose
from openswem.market.events.operation import ClockTicked
from openswem.market.events.pso import OutputMeasured
from openswem.market.events.settlement import MeteredAsScheduled
from swem.simulating.feed import feed_of
from swem.simulating.planning import plan_for

MONTH = Path(__file__).parents[1] / "tests" / "data" / "markets" / "month"
PYPSA = """
import sys
import pandas as pd, pypsa
units, demand, nodes, lines = (
    pd.read_csv(f"{sys.argv[1]}/{name}.csv") for name in ("units", "demand", "nodes", "lines")
)
network = pypsa.Network(snapshots=demand.index)
network.add("Bus", nodes.node)
load = pd.DataFrame({n: demand.demand_mw * s for n, s in zip(nodes.node, nodes.load_share)})
network.add("Load", nodes.node, bus=nodes.node.values, p_set=load)
network.add("Line", lines.id, bus0=lines["from"].values, bus1=lines.to.values,
            x=lines.reactance_pu.values, s_nom=lines.rating_mw.values)
ramp = (30 * units.ramp_mw_per_min / units.capacity_mw).values
network.add("Generator", units.facility, bus=units.node.values, p_nom=units.capacity_mw.values,
            marginal_cost=units.price.values, ramp_limit_up=ramp, ramp_limit_down=ramp)
assert network.optimize(solver_name="highs")[1] == "optimal"
"""


def timed(command, **environment):
    """Wall-clock seconds, and the peak memory of its largest process in GB."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    started = time.perf_counter()
    process = subprocess.Popen(list(map(str, command)), env=os.environ | environment, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{command} failed")
    return time.perf_counter() - started, usage.ru_maxrss / 1e6


def released_events(path):
    """That release starts units from 0 MW unless told, and has no meters taken as scheduled."""
    market = plan_for(MONTH).market
    halves = {name: float(each.capability.max_mw) / 2 for name, each in market.facilities.items()}
    with path.open("wb") as file:
        for event in feed_of(market).events():
            is_tick = isinstance(event.body, ClockTicked)
            if is_tick and event.body.now == market.first.start - timedelta(minutes=5):
                before = compose.tick(event.body.now - timedelta(minutes=1))
                measured = compose.event(OutputMeasured(mw=halves))
                file.write(before.encode() + b"\n" + measured.encode() + b"\n")
            if not isinstance(event.body, MeteredAsScheduled):
                file.write(event.encode() + b"\n")


def year_folder(folder):
    shutil.copytree(MONTH, folder)
    month = pl.read_csv(MONTH / "demand.csv", try_parse_dates=True)
    months = (month.with_columns(pl.col("date") + timedelta(days=30 * n)) for n in range(13))
    pl.concat(months).head(365 * 48).write_csv(folder / "demand.csv")
    return folder


def compare(scratch, arguments):
    swem, data = (sys.executable, "-m", "swem"), scratch / "data"
    works = {"month": lambda: timed([*swem, "simulate", MONTH, "--data", data])}
    if arguments.released:
        released_events(events := scratch / "events.jsonl")
        source = str(arguments.released / "src")
        works["4e67e99"] = lambda: timed([*swem, "send", events, "--data", data], PYTHONPATH=source)
    if arguments.pypsa:
        works["PyPSA"] = lambda: timed([arguments.pypsa, "-c", PYPSA, MONTH])
    if arguments.year:
        year = year_folder(scratch / "year")
        works["year"] = lambda: timed([*swem, "simulate", year, "--data", data])
    found = {name: [] for name in works}
    for number in range(arguments.rounds):
        for name, work in works.items():
            if name != "year" or not number:
                shutil.rmtree(data, ignore_errors=True)
                found[name].append(work())
    ours = median(seconds for seconds, _ in found["month"])
    for name, rounds in found.items():
        seconds, peak_gb = median(each[0] for each in rounds), max(each[1] for each in rounds)
        print(f"{name:8} {seconds:6.1f} s, {peak_gb:.2f} GB: {seconds / ours:.2f} times the month")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--released", type=Path)
    parser.add_argument("--pypsa", type=Path)
    parser.add_argument("--year", action="store_true")
    parser.add_argument("--rounds", type=int, default=3)
    with TemporaryDirectory() as folder:
        compare(Path(folder), parser.parse_args())
