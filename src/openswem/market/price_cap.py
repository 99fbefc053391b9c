"""The temporary price cap of Appendix 6N, as a pure state machine.

The fold, what-ifs and `swem tpc` all use it. Periods are consecutive integers, and a period that is
skipped counts as having had no schedule.
"""

from bisect import bisect_right
from decimal import ROUND_HALF_UP, Decimal
from operator import itemgetter

import msgspec

WINDOW_PERIODS = 48  # the TPC Trigger Period
MINIMUM_PERIODS = 48  # the Minimum Trigger Period
_CENT = Decimal("0.01")


class CapState(msgspec.Struct, frozen=True):
    """The state of the cap, once the period `latest` has been observed."""

    latest: int | None = None
    ruseps: tuple[tuple[int, Decimal], ...] = ()  # by period, in the window that ends at `latest`
    active_from: int | None = None  # The first period of the cap that is in effect or announced.

    def applies_to(self, period: int) -> bool:
        """Return whether the cap applies in `period`. Call this before observing that period."""
        return self.active_from is not None and period >= self.active_from


class CapStep(msgspec.Struct, frozen=True):
    """The outcome of observing one period."""

    state: CapState
    moving_average: Decimal | None  # MAP, to the cent. None for a period without a schedule.
    starts: bool = False  # N.3.2: give notice that the cap applies from the next period
    ends: bool = False  # N.3.4: give notice that it ceases from the next period


def observe(
    state: CapState,
    period: int,
    rusep: Decimal | None,
    threshold: Decimal | None,
    *,
    window: int = WINDOW_PERIODS,
    minimum: int = MINIMUM_PERIODS,
) -> CapStep:
    """Take in one period's RUSEP and MAPT, and decide whether the cap applies in the next period.

    Without a RUSEP, as when there was no schedule, the cap cannot start, but it can end on the mean
    of the window's other periods. Without a threshold it can neither start nor end. Observing an
    earlier period again corrects the window for the future, and undoes no decision.
    """
    is_new = state.latest is None or period > state.latest
    latest = period if state.latest is None else max(period, state.latest)
    # N.2.2: a period with no RUSEP is left out of both the sum and the count.
    observed = () if rusep is None else ((period, rusep),)
    if is_new:
        known = state.ruseps + observed
    else:
        known = tuple(sorted([*(each for each in state.ruseps if each[0] != period), *observed]))
    ruseps = known[bisect_right(known, latest - window, key=itemgetter(0)) :]
    unchanged = CapState(latest, ruseps, state.active_from)
    if not (is_new and ruseps):
        return CapStep(unchanged, None)

    total = sum(map(itemgetter(1), ruseps), Decimal(0))
    average = None if rusep is None else (total / len(ruseps)).quantize(_CENT, ROUND_HALF_UP)
    if threshold is None:
        return CapStep(unchanged, average)
    exceeds = total > threshold * len(ruseps)  # N.2.1, before rounding
    if state.active_from is None:
        if exceeds and rusep is not None:  # N.3.1
            return CapStep(CapState(latest, ruseps, period + 1), average, starts=True)
    elif not exceeds and period - state.active_from + 1 >= minimum:  # N.3.3
        return CapStep(CapState(latest, ruseps, None), average, ends=True)
    return CapStep(unchanged, average)
