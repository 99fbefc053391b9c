"""Each period's supply curve: it passes through the published demand and RUSEP.

A price above the usual means that the stack had moved left, most often by an outage. So a period is
placed where its stack reaches its price, and more or less demand moves it along from there.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from scipy.special import ndtri

from openswem.faults import BadInput
from swem.studies.published import (
    LIMITS,
    RUSEP,
    Days,
    Floats,
    Stack,
    compressed,
    energy_stacks,
    expanded,
    within_limits,
)

DAYS_EACH_SIDE = 7
LEAST_CORRELATION = 0.3  # of price with demand; below it the files say little of the slope
# Beyond the prices seen, as shares of demand: about what EMC's stacks of 1 January 2023 show.
_UP_TO_THE_LIMIT = 0.10
_DOWN_TO_ZERO = 0.15
_LEAST_SPREAD = 0.02  # of demand


@dataclass(frozen=True)
class FittedStack:
    """The prices of two weeks in order, spread over as many MW as their link with demand implies.

    Tightness is taken as demand plus a normal shock to supply. Its spread is then that of demand,
    divided by the correlation of demand with the prices' normal scores.
    """

    mw: Floats  # from the median price
    prices: Floats
    is_assumed: bool

    @classmethod
    def fit(cls, prices: Floats, demand_mw: Floats) -> "FittedStack":
        distinct, places, counts = np.unique(prices, return_inverse=True, return_counts=True)
        scores = ndtri((counts.cumsum() - counts / 2) / len(prices))
        varies = len(distinct) > 1 and np.ptp(demand_mw) > 0
        correlation = np.corrcoef(scores[places], demand_mw)[0, 1] if varies else 0.0
        size_mw = demand_mw.mean()
        spread_mw = max(demand_mw.std(), _LEAST_SPREAD * size_mw)
        mw = scores * spread_mw / max(correlation, LEAST_CORRELATION)
        rise = np.linspace(0, 1, 17)[1:]
        top, limit = compressed([distinct[-1], LIMITS.energy_max])
        beyond = np.maximum(expanded(top + rise * (limit - top)), distinct[-1])
        return cls(
            np.r_[mw[0] - _DOWN_TO_ZERO * size_mw, mw, mw[-1] + rise * _UP_TO_THE_LIMIT * size_mw],
            np.r_[min(distinct[0], 0.0), distinct, beyond],
            correlation < LEAST_CORRELATION,
        )

    def mw_at(self, prices: Floats) -> Floats:
        """For prices that it was fitted on."""
        return self.mw[1 + np.searchsorted(self.prices[1:], prices)]


@dataclass(frozen=True)
class Supply:
    days: Days
    demand_mw: Floats  # a row a day, with NaN where a period lacks either of these
    rusep: Floats
    fitted: dict[int, FittedStack]  # by row
    stacks: dict[tuple[int, int], Stack]  # the real ones, by row and column

    @classmethod
    def calibrate(cls, published: pl.DataFrame, stacks: pl.DataFrame) -> "Supply":
        days = Days.of(published)
        demand_mw, rusep = days.grid(published, "demand_mw"), days.grid(published, RUSEP)
        known = (demand_mw > 0) & ~np.isnan(rusep)
        demand_mw, rusep = np.where(known, demand_mw, np.nan), np.where(known, rusep, np.nan)
        if not known.any():
            raise BadInput("the files have no period with both a price and a demand")
        fitted, ordinals = {}, days.ordinals
        for row in np.flatnonzero(known.any(axis=1)).tolist():
            near = known & (abs(ordinals - ordinals[row]) <= DAYS_EACH_SIDE)[:, None]
            fitted[row] = FittedStack.fit(rusep[near], demand_mw[near])
        real = {at: stack for at, stack in energy_stacks(stacks, days).items() if known[at]}
        return cls(days, demand_mw, rusep, fitted, real)

    def prices(self, added_mw: Floats) -> Floats:
        """RUSEP with that much more demand, or less supply: by day, period and amount.

        The amounts are on the last axis, and are the same for every period or given for each.
        """
        added_mw = np.broadcast_to(added_mw, (*self.rusep.shape, added_mw.shape[-1]))
        prices = np.full(added_mw.shape, np.nan)
        for row, fitted in self.fitted.items():
            known = ~np.isnan(self.rusep[row])
            mw = fitted.mw_at(self.rusep[row, known])[:, None] + added_mw[row, known]
            prices[row, known] = within_limits(np.interp(mw, fitted.mw, fitted.prices))
        for at, stack in self.stacks.items():
            prices[at] = stack.price_at(self._cleared_mw[at] + added_mw[at])
        rusep = self.rusep[..., None]
        lowest = np.where(added_mw >= 0, rusep, -np.inf)
        return prices.clip(lowest, np.where(added_mw <= 0, rusep, np.inf))

    @cached_property
    def _cleared_mw(self) -> dict[tuple[int, int], float]:
        """Where each real stack reaches its period's price."""
        return {at: e.mw_at(self.rusep[at], self.demand_mw[at]) for at, e in self.stacks.items()}

    def notes(self) -> Iterator[str]:
        if self.stacks:
            count = np.count_nonzero(~np.isnan(self.rusep))
            yield f"The slope is a real stack's in {len(self.stacks):,} of {count:,} periods."
        if assumed := sum(each.is_assumed for each in self.fitted.values()):
            yield (
                f"Days around which price hardly follows demand, so that the fitted slope is "
                f"mostly assumed: {assumed:,}."
            )
