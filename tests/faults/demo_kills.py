"""Kills `swem demo` again and again until it finishes.

python -m tests.faults.demo_kills --rounds 4
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

import swem

DEMO = sys.executable, "-m", "swem", "demo", "--data"
# Each is the first sign of a stage. The kill comes at a random time after it.
STAGES = "demo.txt", "journal.sqlite", "warehouse", "dagster", "warehouse/lines", "statements"


def kill_at_each_stage(data, seed):
    """Returns how many runs were killed before one was left to finish."""
    draw, kills = Random(seed), 0
    for stage in STAGES:
        with subprocess.Popen(
            [*DEMO, data], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
        ) as demo:
            while demo.poll() is None and not (data / stage).exists():
                time.sleep(0.01)
            time.sleep(draw.uniform(0, 2.5 if stage == "journal.sqlite" else 0.3))
            demo.kill()
            said = demo.stderr.read()  # it ends only when no child is left to hold the pipe
        assert demo.returncode <= 0, said.decode()
        kills += demo.returncode < 0
    subprocess.run([*DEMO, data], check=True, capture_output=True)
    return kills


def assert_same_books(data, reference):
    for view in ("prices", "statement_lines"):
        ours, theirs = (swem.sql(f"FROM {view} ORDER BY ALL", each) for each in (data, reference))
        assert ours.height and ours.equals(theirs), f"{view} differ"
    for pattern in ("statements/*/*.csv", "publications/*/*.csv"):
        ours, theirs = (
            {path.relative_to(each): path.read_bytes() for path in each.glob(pattern)}
            for each in (data, reference)
        )
        assert ours and ours == theirs, f"{pattern} differ"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=4)
    with TemporaryDirectory() as scratch:
        calm, total = Path(scratch) / "calm", 0
        subprocess.run([*DEMO, calm], check=True, capture_output=True)
        for seed in range(parser.parse_args().rounds):
            total += kill_at_each_stage(Path(scratch) / str(seed), seed)
            assert_same_books(Path(scratch) / str(seed), calm)
    print(f"The same cents after {total} kills")
