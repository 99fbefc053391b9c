"""Appendix 6N, the temporary price cap, as a pure state machine.

Periods are consecutive integers. One that is skipped counts as having had no schedule.
"""

from decimal import ROUND_HALF_UP, Decimal

import msgspec

WINDOW_PERIODS = 48  # the TPC Trigger Period
MINIMUM_PERIODS = 48  # the Minimum Trigger Period
_CENT = Decimal("0.01")


class CapState(msgspec.Struct, frozen=True):
    """All that is known once `latest` has been observed."""

    latest: int | None = None
    ruseps: tuple[tuple[int, Decimal], ...] = ()  # by period, in the window that ends at `latest`
    active_from: int | None = None  # the first period of the cap now in effect or announced

    def applies_to(self, period: int) -> bool:
        """Whether the cap holds in `period`, as things stand. Ask before observing the period."""
        return self.active_from is not None and period >= self.active_from


class CapStep(msgspec.Struct, frozen=True):
    state: CapState
    moving_average: Decimal | None  # MAP, to the cent; none for a period without a schedule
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
    """Takes in one period's RUSEP and MAPT, and decides whether the cap holds in the next.

    Without a RUSEP (no schedule) or a threshold, the cap neither starts nor ends. A period that
    is not later than the latest corrects the window for the future and undoes no decision.
    """
    latest = period if state.latest is None else max(period, state.latest)
    known = dict(state.ruseps) | {period: rusep}
    # N.2.2: a missing period leaves both the sum and the count.
    ruseps = tuple(
        (each, price)
        for each, price in sorted(known.items())
        if price is not None and each > latest - window
    )
    unchanged = CapState(latest, ruseps, state.active_from)
    if rusep is None or latest == state.latest:
        return CapStep(unchanged, None)

    total = sum(price for _, price in ruseps)
    average = (Decimal(total) / len(ruseps)).quantize(_CENT, ROUND_HALF_UP)  # N.2.1
    if threshold is None:
        return CapStep(unchanged, average)
    exceeds = total > threshold * len(ruseps)  # before rounding
    if state.active_from is None:
        if exceeds:  # N.3.1
            return CapStep(CapState(latest, ruseps, period + 1), average, starts=True)
    elif not exceeds and period - state.active_from + 1 >= minimum:  # N.3.3
        return CapStep(CapState(latest, ruseps, None), average, ends=True)
    return CapStep(unchanged, average)
