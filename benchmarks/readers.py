"""CPU time and memory of reading a year of each kind of file, and ten times as much.

    python -m benchmarks.readers [JOB or FILE.m ...]

Each job runs in a process of its own, on synthetic files. Start-up is not timed. Linux only.
"""

import json
import re
import subprocess
import sys
import time
import zipfile
from datetime import datetime, timedelta
from itertools import accumulate, groupby
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

START = datetime(2015, 1, 1)
USEP = "INFORMATION TYPE,DATE,PERIOD,USEP ($/MWh),DEMAND (MW),RUSEP ($/MWh),MAPT ($/MWh)"
WEP = "INFORMATION TYPE,DATE,PERIOD,WEP ($/MWh),USEP ($/MWh),AFP ($/MWh),HEUR ($/MWh)"
STACK = (
    "Delayed Offer Stacks_Energy\n\nDate,Period,Lowest to Highest Offer Price ($/MWh),"
    "Total Offer Capacity At Specified Offer Price (MW)"
)
STEPS = 115  # in a real period
draw = Random(0).uniform


def moments(years, minutes=30):
    return (START + timedelta(minutes=minutes * n) for n in range(years * 365 * 1440 // minutes))


def when(moment):
    return f"{moment:%d-%b-%Y},{moment.hour * 2 + moment.minute // 30 + 1}"


def usep_row(moment):
    price = draw(80, 400)
    return f"USEP,{when(moment)},{price:.2f},{draw(5000, 7500):.3f},{price:.2f},500.00"


def wep_row(moment):
    usep, afp, heur = (round(draw(*span), 2) for span in ((80, 400), (0, 2), (-3, 0)))
    return f"WEP,{when(moment)},{usep + afp + heur:.2f},{usep},{afp},{heur}"


def packed(path, header, row, years, a_file_each="%Y-%m"):
    with zipfile.ZipFile(path, "w") as archive:
        for name, group in groupby(moments(years), key=lambda each: f"{each:{a_file_each}}"):
            archive.writestr(f"{name}.csv", "\n".join([header, *map(row, group)]))


def readings(path, years, minutes):
    rows = (f"{each:%d/%m/%Y %H:%M},A,{draw(0, 40):.3f}" for each in moments(years, minutes))
    path.write_text("\n".join(["Interval start,Account,kWh", *rows]))


def offers(path, times):
    days, pairs = (
        ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"],
        ",".join(f"{n}0,10" for n in range(1, 11)),
    )
    slots = [(unit, day, p) for unit in range(5 * times) for day in days for p in range(1, 49)]
    path.write_text("\n".join(f"A,EGO,G{u},{day},{p},5,5,100,{pairs}" for u, day, p in slots))


def stack_rows(moment):
    prices, at = accumulate(draw(0.02, 6) for _ in range(STEPS)), when(moment)
    return "\n".join(f"{at},{price:.2f},{draw(1, 120):.1f}" for price in prices)


def write(job, folder, years):
    if job.startswith("bill"):
        readings(folder / "meters", years, 5 if "five" in job else 30)
        packed(folder / "prices", WEP, wep_row, years)
    elif job == "offers":
        offers(folder / "offers", years)
    elif job == "stack":
        packed(folder / "prices", STACK, stack_rows, 1, "%Y-%m-%d")
    elif job == "tidy-daily":
        packed(folder / "prices", USEP, usep_row, 1, "%Y-%m-%d")
    elif job == "tidy":
        packed(folder / "prices", USEP, usep_row, years)


def measure(job, folder):
    import swem

    read_emc, read_offers, bill = swem.read_emc, swem.read_offers, swem.bill
    clear_stack, read_case = swem.clear_stack, swem.read_case
    began = time.process_time()
    if job.endswith(".m"):
        read_case(job)
    elif job.startswith("bill"):
        bill(folder / "meters", folder / "prices", tariff=swem.Tariff(300, 200)).report().html()
    elif job == "offers":
        read_offers(folder / "offers")
    elif job == "stack":
        clear_stack(folder / "prices", demand_mw=6000).report()
    else:
        read_emc(folder / "prices").report().html()
    # Not ru_maxrss, which starts from the parent's.
    megabytes = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024
    print(json.dumps([time.process_time() - began, megabytes]))


JOBS = {
    "tidy": (1, 10),
    "tidy-daily": (1,),
    "stack": (1,),
    "bill": (1, 10),
    "bill-five": (1, 10),
    "offers": (1, 10),
}

if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        sys.exit(measure(sys.argv[2], Path(sys.argv[3])))
    for job in sys.argv[1:] or JOBS:
        for times in JOBS.get(job, [1]):
            with TemporaryDirectory() as folder:
                write(job, Path(folder), times)
                command = [sys.executable, "-m", "benchmarks.readers", "--measure", job, folder]
                seconds, megabytes = json.loads(subprocess.check_output(command))
            print(f"{job:<11} {times:>2}x  {seconds:5.1f} s  {megabytes:5.0f} MB", flush=True)
