"""A day of 50-node, energy-only periods: the fast path against the plain one. A few seconds.

python -m benchmarks.engine.small_periods
"""

from benchmarks.engine.cases import small_periods
from benchmarks.engine.measure import require_same_answer, timed
from openswem.engine.clearing import clear, clear_on_plain_path


def main():
    cases = list(small_periods(48))
    fast, fast_s = timed(lambda: list(map(clear, cases)))
    plain, plain_s = timed(lambda: list(map(clear_on_plain_path, cases)))
    for pair in zip(fast, plain, strict=True):
        require_same_answer(*pair)
    print(
        f"a period: plain {1000 * plain_s / len(cases):.1f} ms, "
        f"fast {1000 * fast_s / len(cases):.1f} ms, {plain_s / fast_s:.0f} times"
    )


if __name__ == "__main__":
    main()
