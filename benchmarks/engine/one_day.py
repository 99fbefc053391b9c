"""48 consecutive 900-node periods: the fast path against the plain one. About ten minutes.

Load and offers change every period, and each unit starts from its last schedule.

python -m benchmarks.engine.one_day
"""

from benchmarks.engine.cases import period_of_day
from benchmarks.engine.measure import require_same_answer, timed
from openswem.engine.clearing import clear, clear_on_plain_path


def main():
    fast_total = plain_total = 0.0
    starts = None
    for period in range(48):
        case = period_of_day(period, starts)
        fast, fast_s = timed(clear, case)
        plain, plain_s = timed(lambda case=case: clear_on_plain_path(case, time_limit_s=3600))
        require_same_answer(fast, plain)
        starts = fast.energy_mw
        fast_total, plain_total = fast_total + fast_s, plain_total + plain_s
        print(f"period {period + 1:2}  plain {plain_s:6.2f} s  fast {fast_s:5.2f} s", flush=True)
    print(
        f"day: plain {plain_total:.0f} s, fast {fast_total:.1f} s, "
        f"{plain_total / fast_total:.0f} times; the target is 20"
    )


if __name__ == "__main__":
    main()
