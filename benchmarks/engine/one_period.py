"""One 900-node period, cold: the fast path against the plain one. About two minutes.

python -m benchmarks.engine.one_period
"""

from statistics import median

from benchmarks.engine.cases import single_periods
from benchmarks.engine.measure import require_same_answer, timed
from openswem.engine.clearing import clear, clear_on_plain_path


def main():
    ratios = []
    for name, case in single_periods().items():
        fast, fast_s = timed(clear, case)
        plain, plain_s = timed(lambda case=case: clear_on_plain_path(case, time_limit_s=3600))
        require_same_answer(fast, plain)
        ratios.append(plain_s / fast_s)
        print(f"{name:10} plain {plain_s:6.2f} s  fast {fast_s:5.2f} s  {ratios[-1]:4.0f} times")
    print(f"median {median(ratios):.0f} times, least {min(ratios):.0f}; the target is 5")


if __name__ == "__main__":
    main()
