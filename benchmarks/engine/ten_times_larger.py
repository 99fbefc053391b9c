"""9,000 nodes and 480 units against 900 nodes and 48, both on the fast path. About ten seconds.

python -m benchmarks.engine.ten_times_larger
"""

import resource
import sys
from statistics import median

from benchmarks.engine.cases import single_periods, tiled
from benchmarks.engine.measure import timed
from openswem.engine.clearing import clear


def peak_memory_mb():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def main():
    small_s = median(timed(clear, case)[1] for case in single_periods().values())
    print(f"900 nodes: median {small_s:.2f} s")
    for seed, load in enumerate((1.0, 0.85, 0.7)):
        case = tiled(10, seed, load)
        result, seconds = timed(clear, case)
        print(
            f"{len(case.nodes):,} nodes, {len(case.generators)} units, load {load:.0%}: "
            f"{seconds:.2f} s, {seconds / small_s:.0f} times, {result.status}, gap {result.gap} $/h"
        )
    print(f"peak memory {peak_memory_mb():.0f} MB; the targets are 30 times and 4,000 MB")


if __name__ == "__main__":
    main()
