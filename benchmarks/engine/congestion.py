"""Congested 900-node periods, against a usual one and against an earlier release. A few minutes.

git worktree add ../earlier 811607b
python -m benchmarks.engine.congestion ../earlier/src
"""

import json
import os
import subprocess
import sys
from pathlib import Path

from benchmarks.engine.cases import FOLDER, read
from benchmarks.engine.measure import timed
from openswem.engine.clearing import clear

NAMES = ("congested-both-signs-1", "congested", "congested-both-signs-2")
USUAL = FOLDER / "normal.json"


def measure(path):
    """CPU seconds and the outcome, after a usual period has warmed the process up."""
    clear(read(USUAL))
    case = read(path)
    result, seconds = timed(lambda: clear(case, time_limit_s=3600))
    return seconds, f"{result.status}, gap {result.gap}, USEP {result.usep}"


def measure_earlier(source, path):
    command = [sys.executable, "-m", "benchmarks.engine.congestion", "--one", str(path)]
    environment = os.environ | {"PYTHONPATH": source}
    return json.loads(subprocess.check_output(command, env=environment))


def main(source=None):
    usual_s = min(measure(USUAL)[0] for _ in range(5))
    print(f"A usual period takes {usual_s:.3f} s.")
    for name in NAMES:
        seconds, outcome = measure(path := FOLDER.parent / "hard" / f"{name}.json")
        print(f"{name}: {seconds:.2f} s, {seconds / usual_s:.0f} usual periods; {outcome}")
        if source:
            earlier_s, outcome = measure_earlier(source, path)
            ratio = f"{earlier_s / seconds:.1f} times as long (target 2)"
            print(f"  the earlier release: {earlier_s:.2f} s, {ratio}; {outcome}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        print(json.dumps(measure(Path(sys.argv[2]))))
    else:
        main(*sys.argv[1:])
