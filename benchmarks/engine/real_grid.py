"""New Zealand's grid: the fast path against the plain one. About twenty seconds.

SWEM_REFERENCE_DATA=FOLDER python -m benchmarks.engine.real_grid
"""

import os
from functools import partial
from pathlib import Path

from benchmarks.engine.cases import read
from benchmarks.engine.measure import least_times, require_same_answer
from openswem.engine.clearing import clear, clear_on_plain_path


def main():
    folder = Path(os.environ.get("SWEM_REFERENCE_DATA", ""), "nz")
    if not folder.is_dir():
        raise SystemExit("set SWEM_REFERENCE_DATA to a folder that holds nz/")
    negative = read(folder / "negative-offers.json")
    for path in sorted(folder.glob("*.native.json")):
        case = read(path)
        works = partial(clear, case), partial(clear_on_plain_path, case), partial(clear, negative)
        runs = least_times(dict(enumerate(works)))
        (fast, fast_s), (plain, plain_s), (_, negative_s) = runs.values()
        require_same_answer(fast, plain)
        print(
            f"{path.name:32} plain {plain_s:.2f} s  fast {fast_s:.3f} s  "
            f"{plain_s / fast_s:.0f} times as fast (target 15); "
            f"negative offers take {negative_s / fast_s:.1f} times as long (target 50)"
        )


if __name__ == "__main__":
    main()
