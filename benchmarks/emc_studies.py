"""The studies of EMC's files on a year, in CPU seconds, reading the files included.

    python -m benchmarks.emc_studies [FILE...]

The year is synthetic. Files that are named, such as a real year, are run as well. It fails if a
study takes 10 s, or a battery 60 s.
"""

import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks import readers
from benchmarks.engine.measure import timed
from openswem.warehouse.emc_store import USEP
from swem.studies.backcast import backcast
from swem.studies.battery import value_battery
from swem.studies.calibration import calibrate_market
from swem.studies.price_cap_replay import replay_price_cap
from swem.studies.price_grids import read_published
from tests.studies.synthetic_emc import demand_and_rusep, service_tables, usep_table

battery = partial(value_battery, mw=100, mwh=200, efficiency=0.88)


def write_market(files):
    tables = calibrate_market(files).tables().values()
    return [table if isinstance(table, str) else table.write_csv() for table in tables]


def studies(name, files):
    yield f"{name}: tpc", 10, partial(replay_price_cap, threshold=500), files
    yield f"{name}: backcast", 10, lambda files: backcast(files).errors, files
    yield f"{name}: init --from-emc", 10, write_market, files
    yield f"{name}: battery", 60, battery, files


def with_stacks(folder):
    files = [folder / "prices.zip", folder / "stacks.zip"]
    readers.packed(files[0], readers.USEP, readers.usep_row, 1)
    readers.packed(files[1], readers.STACK, readers.stack_rows, 1, "%Y-%m-%d")
    return list(studies("with a year of stacks", files))[1:3]


def main(real_files, folder):
    demand, rusep = demand_and_rusep(365)
    prices = usep_table(demand, rusep)
    everything = [prices, *service_tables(rusep, groups="ABCDE")]
    noon = np.exp(-(((np.arange(len(rusep)) % 48 - 26) / 4) ** 2))
    sunny = usep_table(demand, rusep - 330 * noon)
    runs = [
        *studies("synthetic", prices),
        ("synthetic: battery, often negative", 60, battery, sunny),
        (
            "synthetic: battery, reserve, 1 cycle",
            60,
            partial(battery, cycles_per_day=1),
            everything,
        ),
        *with_stacks(folder),
        *(studies("your files", real_files) if real_files else ()),
    ]
    _, reading = timed(read_published, prices, None, [USEP], None)
    print(f"Reading the year's USEP file takes {reading:.1f} s.")
    slow = []
    for name, limit, study, files in runs:
        _, seconds = timed(study, files)
        print(f"{name:40} {seconds:5.1f} s, {seconds / reading:5.1f} times the reading", flush=True)
        slow += [name] * (seconds >= limit)
    if slow:
        raise SystemExit(f"too slow: {'; '.join(slow)}")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(sys.argv[1:], Path(scratch))
