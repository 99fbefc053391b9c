"""Fits a supply curve through each period's published demand and RUSEP.

An unusually high price is taken to mean that the offer stack had shifted left, most often because
of an outage. Each period is therefore placed at the point where its curve reaches its price, and a
change in demand moves it along the curve from there. The calibrated market and the battery
valuation both use these curves.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.ndimage import median_filter
from scipy.special import ndtri

from openswem.faults import BadInput
from swem.studies.price_grids import (
    LIMITS,
    RUSEP,
    Days,
    Floats,
    Stack,
    clip_to_limits,
    compress_price,
    energy_stacks,
    expand_price,
)

Flags: TypeAlias = NDArray[np.bool_]

DAYS_EACH_SIDE = 7
# Below this correlation of price with demand, the files say little about the slope.
MIN_CORRELATION = 0.3
# How far the curve extends beyond the observed prices, as shares of demand. These roughly match
# EMC's stacks of 1 January 2023.
_UP_TO_THE_LIMIT = 0.10
_DOWN_TO_ZERO = 0.15
_MIN_SPREAD = 0.02  # of demand
_TRIMMED_SHARE = 0.01  # the share of prices at each end that does not shape the curve
_MIN_PERIODS = 12  # with fewer periods than this, none counts as an outlier
# An outlier differs from the median of the periods around it by more than these.
_NEIGHBOURS = 7
_OUTLYING_DEMAND_SHARE = 0.15
_OUTLYING_PRICE_RATIO = 10
_OUTLYING_DEVIATIONS = 10  # times the median difference, for series that are rough throughout
# A ratio to the median of all periods, which also finds a long stretch of bad values.
_OUTLYING_DEMAND_RATIO = 2


@dataclass(frozen=True)
class FittedStack:
    """A supply curve made from two weeks' sorted prices, spread over a range of MW.

    The market's tightness is modelled as demand plus a normal shock to supply. The standard
    deviation of tightness is then that of demand, divided by the correlation of demand with the
    prices' normal scores.
    """

    mw: Floats  # relative to the point with the median price
    prices: Floats
    is_assumed: bool

    @classmethod
    def fit(cls, prices: Floats, demand_mw: Floats) -> "FittedStack":
        """Fit the curve. The highest and lowest 1% of prices contribute only their ranks."""
        distinct, places, counts = np.unique(prices, return_inverse=True, return_counts=True)
        scores = ndtri((counts.cumsum() - counts / 2) / len(prices))
        varies = len(distinct) > 1 and np.ptp(demand_mw) > 0
        correlation = np.corrcoef(scores[places], demand_mw)[0, 1] if varies else 0.0
        size_mw = demand_mw.mean()
        spread_mw = max(demand_mw.std(), _MIN_SPREAD * size_mw)
        mw = scores * spread_mw / max(correlation, MIN_CORRELATION)
        limit_mw = mw[-1] + _UP_TO_THE_LIMIT * size_mw

        trimmed = int(np.ceil(_TRIMMED_SHARE * len(prices))) * (len(prices) >= _MIN_PERIODS)
        lowest, highest = np.sort(places)[[trimmed, -1 - trimmed]]
        mw, distinct = mw[lowest : highest + 1], distinct[lowest : highest + 1]
        rise = np.linspace(0, 1, 17)[1:]
        top, limit = compress_price([distinct[-1], LIMITS.energy_max])
        beyond = np.maximum(expand_price(top + rise * (limit - top)), distinct[-1])
        return cls(
            np.r_[mw[0] - _DOWN_TO_ZERO * size_mw, mw, mw[-1] + rise * (limit_mw - mw[-1])],
            np.r_[min(distinct[0], 0.0), distinct, beyond],
            correlation < MIN_CORRELATION,
        )

    def mw_at(self, prices: Floats) -> Floats:
        """Return the MW at which the curve reaches each price, or else its nearer end."""
        # Either extension is flat if the prices seen already reach zero or the limit.
        first = int(self.prices[0] == self.prices[1])
        end = max(int(np.argmax(self.prices)), first) + 1
        return np.interp(prices, self.prices[first:end], self.mw[first:end])

    def changes(self, prices: Floats, added_mw: Floats) -> Floats:
        """Return the change in each price for each amount in its row of `added_mw`."""
        start_mw = self.mw_at(prices)[:, None]
        after, before = (
            np.interp(mw, self.mw, self.prices) for mw in (start_mw + added_mw, start_mw)
        )
        return after - before


@dataclass(frozen=True)
class Supply:
    """The supply curves of every period in the files."""

    days: Days
    demand_mw: Floats  # by day and period; this and `rusep` are NaN where either is missing
    rusep: Floats
    fitted: dict[int, FittedStack]  # by row
    stacks: dict[tuple[int, int], Stack]  # the real offer stacks, by row and column

    @classmethod
    def calibrate(cls, published: pl.DataFrame, stacks: pl.DataFrame) -> "Supply":
        """Fit each day's curve to that day and seven on either side, and attach real stacks."""
        days = Days.of(published)
        demand_mw, rusep = days.grid(published, "demand_mw"), days.grid(published, RUSEP)
        known = (demand_mw > 0) & ~np.isnan(rusep)
        demand_mw, rusep = np.where(known, demand_mw, np.nan), np.where(known, rusep, np.nan)
        if not known.any():
            raise BadInput("the files have no period with both a price and a demand")
        ordinary = known & ~_outliers(demand_mw, rusep).any(axis=0)
        fitted, ordinals = {}, days.ordinals
        for row in np.flatnonzero(known.any(axis=1)).tolist():
            near = (abs(ordinals - ordinals[row]) <= DAYS_EACH_SIDE)[:, None]
            used = near & (ordinary if (near & ordinary).any() else known)
            fitted[row] = FittedStack.fit(rusep[used], demand_mw[used])
        real = {at: stack for at, stack in energy_stacks(stacks, days).items() if known[at]}
        return cls(days, demand_mw, rusep, fitted, real)

    @cached_property
    def typical_demand_mw(self) -> float:
        return float(np.nanmedian(self.demand_mw))

    @cached_property
    def ordinary(self) -> Flags:
        """Whether each period has both a price and a demand, and neither is an outlier."""
        outlying = _outliers(self.demand_mw, self.rusep).any(axis=0)
        return np.asarray(~np.isnan(self.rusep) & ~outlying)

    @cached_property
    def set_aside(self) -> pl.DataFrame:
        """The outliers, which are not used to fit any curve, each with its `reason`."""
        demand, price = _outliers(self.demand_mw, self.rusep)
        periods = self.days.frame(demand_mw=self.demand_mw, rusep=self.rusep)
        names = np.array(["", "demand", "price", "demand and price"])
        reasons = pl.Series("reason", names[(demand + 2 * price).ravel()])
        return periods.with_columns(reasons).filter(reasons != "")

    def prices(self, added_mw: Floats) -> Floats:
        """Return the RUSEP with `added_mw` more demand, or less supply, by day, period and amount.

        The amounts are on the last axis. They may be the same for every period, or given for each.
        """
        added_mw = np.broadcast_to(added_mw, (*self.rusep.shape, added_mw.shape[-1]))
        prices = np.full(added_mw.shape, np.nan)
        for row, fitted in self.fitted.items():
            known = ~np.isnan(self.rusep[row])
            before = self.rusep[row, known]
            changes = fitted.changes(before, added_mw[row, known])
            prices[row, known] = clip_to_limits(before[:, None] + changes)
        for at, stack in self.stacks.items():
            prices[at] = stack.price_at(self._cleared_mw[at] + added_mw[at])
        rusep = self.rusep[..., None]
        lowest = np.where(added_mw >= 0, rusep, -np.inf)
        return prices.clip(lowest, np.where(added_mw <= 0, rusep, np.inf))

    def prices_at_slope(self, added_mw: Floats, slope: float) -> Floats:
        """Return what the method `prices` does, but on curves `slope` times as steep.

        A real offer stack already shows the response to a sudden change, so it is never steepened.
        An outlier keeps its price, because a move from there would swamp those of all other
        periods.
        """
        slopes = np.full((*self.rusep.shape, 1), slope, dtype=float)
        for at in self.stacks:
            slopes[at] = min(slope, 1.0)
        return self.prices(added_mw * slopes * self.ordinary[..., None])

    @cached_property
    def _cleared_mw(self) -> dict[tuple[int, int], float]:
        """The MW at which each real stack reaches its period's price."""
        return {at: e.mw_at(self.rusep[at], self.demand_mw[at]) for at, e in self.stacks.items()}

    def notes(self) -> Iterator[str]:
        """Yield notes on the real stacks used, the slopes assumed, and the outliers set aside."""
        if self.stacks:
            count = np.count_nonzero(~np.isnan(self.rusep))
            yield f"The slope is a real stack's in {len(self.stacks):,} of {count:,} periods."
        if assumed := sum(each.is_assumed for each in self.fitted.values()):
            yield (
                f"Days around which price hardly follows demand, so that the fitted slope is "
                f"mostly assumed: {assumed:,}."
            )
        if odd := self.set_aside.height:
            named = [f"{day} period {period}" for day, period, *_ in self.set_aside.head(3).rows()]
            yield (
                f"Periods set aside from the fit, as their demand or price is far from that of "
                f"the periods around them: {odd:,} ({', '.join(named)}{', ...' * (odd > 3)})."
            )


def _outliers(demand_mw: Floats, rusep: Floats) -> Flags:
    """Return two masks by day and period: one of outlying demand, and one of outlying prices."""
    known = ~np.isnan(rusep)
    found = np.zeros((2, *known.shape), dtype=bool)
    if known.sum() >= _MIN_PERIODS:
        demand = demand_mw[known] / np.median(demand_mw[known])
        found[0, known] = _far_from_neighbours(demand, _OUTLYING_DEMAND_SHARE)
        found[0, known] |= abs(np.log(demand)) > np.log(_OUTLYING_DEMAND_RATIO)
        prices = compress_price(rusep[known])
        found[1, known] = _far_from_neighbours(prices, np.log(_OUTLYING_PRICE_RATIO))
    return found


def _far_from_neighbours(values: Floats, least: float) -> Flags:
    """Apply a Hampel filter, which flags up to three odd values in a row but not a longer spike."""
    distance = abs(values - median_filter(values, _NEIGHBOURS, mode="mirror"))
    return np.asarray(distance > max(least, _OUTLYING_DEVIATIONS * np.median(distance)))
