"""`swem simulate` on a real fleet and on a month of fixed offers, against a release and PyPSA.

    python -m benchmarks.fleet [--fortnight] [--half-year] [--commitment [DAYS]] [--month] [--year]
                               [--released CHECKOUT] [--pypsa PYTHON] [--rounds 3]

Each is a whole process, timed by the wall clock, in turn. Ours reads, checks, plans, clears,
settles and writes its report; PyPSA only solves. Memory is the peak PSS of the whole process tree,
sampled from Linux's /proc. RTS-GMLC is rts/fortnight and rts/half-year in SWEM_REFERENCE_DATA.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory, TemporaryFile
from threading import Event, Thread

import polars as pl

ROOT = Path(__file__).parents[1]
MONTH = ROOT / "tests" / "data" / "markets" / "month"
PYPSA_MODELS = Path(__file__).with_name("pypsa_models.py")
SWEM = sys.executable, "-m", "swem"
SAMPLE_EVERY_S = 0.25
FORTNIGHT_DAYS = 14
PRICES = (
    "SELECT trading_date, period, usep FROM prices ORDER BY ALL",
    "SELECT trading_date, period, node, price FROM nodal_prices ORDER BY ALL",
)
SHORTAGE = (
    "SELECT count(DISTINCT (trading_date, period)) AS periods FROM nodal_prices"
    " WHERE shortfall_mw > 0.001"
)
# Each row's seconds over another's, and the most that the ratio should be.
RATIOS = (
    ("fortnight", "PyPSA, commitment", 0.1),
    ("fortnight", "release, month", 6),
    ("half-year", "fortnight", 20),
    ("month", "release, month", 1),
    ("month", "PyPSA, month", 1 / 3),
    ("year", "month", 13),
)


@dataclass(frozen=True)
class Work:
    command: tuple
    data: Path | None = None  # ours, which is emptied before each round
    checkout: Path = ROOT
    is_long: bool = False  # so it has one round only

    @property
    def environment(self):
        return os.environ | ({"PYTHONPATH": str(self.checkout / "src")} if self.data else {})

    def sql(self, query):
        command = [*SWEM, "sql", query, "--json", "--data", self.data]
        return json.loads(subprocess.check_output(command, env=self.environment))


def tree_gb(root):
    """Proportional set size, so that pages which processes share count once."""
    children = defaultdict(list)
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):  # it has just ended
            children[int(stat.read_text().rpartition(")")[2].split()[1])].append(stat.parent.name)
    waiting, kib = [root], 0
    while waiting:
        waiting += children[pid := int(waiting.pop())]
        with suppress(OSError, IndexError):
            kib += int(Path(f"/proc/{pid}/smaps_rollup").read_text().split("\nPss:")[1].split()[0])
    return kib * 1024 / 1e9


def timed(work):
    """Seconds by the wall clock, seconds of CPU, and peak GB."""
    if work.data:
        shutil.rmtree(work.data, ignore_errors=True)
    samples, ended = [0.0], Event()

    def sample():
        while not ended.wait(SAMPLE_EVERY_S):
            samples.append(tree_gb(process.pid))

    with TemporaryFile("w+") as log:
        started = time.perf_counter()
        command = list(map(str, work.command))
        process = subprocess.Popen(command, env=work.environment, stdout=log, stderr=log)
        Thread(target=sample, daemon=True).start()
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        ended.set()
        if status:
            log.seek(0)
            raise SystemExit(f"{' '.join(command)} failed:\n{log.read()[-3_000:]}")
    return seconds, usage.ru_utime + usage.ru_stime, max(samples)


def year_folder(folder):
    shutil.copytree(MONTH, folder)
    month = pl.read_csv(MONTH / "demand.csv", try_parse_dates=True)
    months = (month.with_columns(pl.col("date") + timedelta(days=30 * n)) for n in range(13))
    pl.concat(months).head(365 * 48).write_csv(folder / "demand.csv")
    return folder


def chosen(arguments, scratch):
    rts, works = Path(os.environ.get("SWEM_REFERENCE_DATA", ""), "rts"), {}

    def simulate(name, folder, **options):
        data = scratch / f"data-{len(works)}"
        works[name] = Work((*SWEM, "simulate", folder, "--data", data), data, **options)

    if arguments.month:
        simulate("month", MONTH)
        if arguments.released:
            simulate("release, month", MONTH, checkout=arguments.released.resolve())
        if arguments.pypsa:
            works["PyPSA, month"] = Work((arguments.pypsa, PYPSA_MODELS, "month", MONTH))
    if arguments.year:
        simulate("year", year_folder(scratch / "year"), is_long=True)
    if arguments.fortnight:
        simulate("fortnight", rts / "fortnight")
    if arguments.half_year:
        simulate("half-year", rts / "half-year", is_long=True)
    if days := arguments.commitment:
        name = "PyPSA, commitment" + (f" of {days:g} days" if days < FORTNIGHT_DAYS else "")
        command = arguments.pypsa, PYPSA_MODELS, "commitment", rts / "fortnight", days
        works[name] = Work(command, is_long=True)
    return works


def compare(works, rounds):
    found = defaultdict(list)
    for number in range(rounds):
        for name, work in works.items():
            if not (number and work.is_long):
                found[name].append(timed(work))
                print(f"{name}: {found[name][-1][0]:.1f} s", file=sys.stderr)
    seconds = {}
    for name, runs in found.items():
        walls, cpus, peaks = zip(*runs, strict=True)
        seconds[name] = median(walls)
        figures = f"{median(walls):7.1f} s, {median(cpus):7.1f} s of CPU, {max(peaks):.2f} GB"
        if name in ("fortnight", "half-year"):
            figures += f", {works[name].sql(SHORTAGE)[0]['periods']} periods of shortage"
        print(f"{name:30} {figures}; median of {len(runs)}")
    for name, other, most in RATIOS:
        if name in seconds and other in seconds:
            ratio = seconds[name] / seconds[other]
            print(f"{name} over {other}: {ratio:.3g}; the target is at most {most:.3g}")
    if "release, month" in works:
        for query in PRICES:
            ours, theirs = (works[name].sql(query) for name in ("month", "release, month"))
            if differing := sum(a != b for a, b in zip(ours, theirs, strict=True)):
                raise SystemExit(f"{differing:,} of {len(ours):,} rows differ: {query}")
        print(f"Each USEP and all {len(ours):,} nodal prices of the month are the release's.")


def parsed():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--fortnight", action="store_true", help="two weeks of RTS-GMLC")
    add("--half-year", action="store_true", help="six months of it, once")
    add(
        "--commitment",
        nargs="?",
        type=float,
        const=FORTNIGHT_DAYS,
        metavar="DAYS",
        help="PyPSA's rolling commitment of the fortnight, or of its first days, once",
    )
    add("--month", action="store_true", help="50 units with fixed offers, for 30 days")
    add("--year", action="store_true", help="the same for a year, once")
    add("--released", type=Path, metavar="CHECKOUT", help="of 811607b, to compare the month with")
    add("--pypsa", type=Path, metavar="PYTHON", help="of an environment that has PyPSA")
    add("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    needs_rts = arguments.fortnight or arguments.half_year or arguments.commitment
    if not (needs_rts or arguments.month or arguments.year):
        parser.error("choose at least one part, such as --month")
    if needs_rts and not Path(os.environ.get("SWEM_REFERENCE_DATA", ""), "rts").is_dir():
        parser.error("set SWEM_REFERENCE_DATA to a folder that holds rts/")
    if arguments.commitment and not arguments.pypsa:
        parser.error("--commitment needs --pypsa")
    if arguments.released and not (arguments.released / "src" / "swem").is_dir():
        parser.error(f"{arguments.released} is not a checkout")
    return arguments


if __name__ == "__main__":
    options = parsed()
    with TemporaryDirectory() as scratch:
        compare(chosen(options, Path(scratch)), options.rounds)
