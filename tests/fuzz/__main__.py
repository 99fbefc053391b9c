"""Fuzzes the parsers for a bounded time: python -m tests.fuzz [TARGET...] [--seconds N].

An input depends only on its target and its seed, so `--first SEED --seconds 0` tries it again.
"""

import argparse
import re
import sys
import time
import traceback
from itertools import count
from random import Random

from tests.fuzz.targets import TARGETS

SLOW_SECONDS = 2


def fuzz(name, first, seconds):
    """Prints the first input to fail at each place, and returns how many places there were."""
    target, places, accepted = TARGETS[name], set(), 0
    deadline = time.process_time() + seconds
    for seed in count(first):
        data, began = target.make(Random(seed)), time.process_time()
        try:
            accepted += target.accepts(data)
            assert time.process_time() - began < SLOW_SECONDS, "slow"
        except Exception as error:
            if (place := where(error)) not in places:
                places.add(place)
                print(f"{name} seed {seed}: {error!r:.300} at {place[0]}")
        if time.process_time() >= deadline:
            break
    print(f"{name}: {seed - first + 1:,} inputs, {accepted:,} accepted, {len(places)} finds")
    return len(places)


def where(error):
    """The last line of ours, and the start of the message without its numbers."""
    frames = traceback.extract_tb(error.__traceback__)
    last = [frame for frame in frames if "site-packages" not in frame.filename][-1]
    return f"{last.filename}:{last.lineno}", re.sub(r"\d+", "", str(error))[:90]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", help=", ".join(TARGETS))
    parser.add_argument("--seconds", type=float, default=30, help="CPU time for each target")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    given = parser.parse_args()
    sys.exit(sum(fuzz(name, given.first, given.seconds) for name in given.targets or TARGETS) > 0)
