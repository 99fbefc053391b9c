"""Fits a day's curves of price against demand to the preceding two weeks.

The back-cast and the battery's forecasts both use these curves. Each is a smoothed quantile of
price, made non-decreasing by isotonic regression. Each period's curve is then shifted by the usual
error at that time of day, and by the error at the end of the previous night.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression

from openswem.market.periods import PERIODS_PER_DAY
from swem.studies.price_grids import Floats, clip_to_limits, compress_price, expand_price

WINDOW_DAYS = 14  # two of each weekday
HALF_LIFE_DAYS = 3.0  # outages and fuel positions last for days
_BANDWIDTH = 0.15  # the kernel's width, in standard deviations of demand
_KNOTS = 25
_MAX_TIME_OF_DAY_ERROR = (
    0.3  # errors are clipped to about this share of the price, to ignore spikes
)
_NIGHT_PERIODS = 4
_NIGHT_HALF_LIFE_PERIODS = 8


@dataclass(frozen=True)
class OfferCurves:
    """One day's fitted curves of price against demand.

    They are held as the earlier prices, transformed by `compress_price` and sorted, with each
    price's weight at each of a few levels of demand (the knots).
    """

    knots_mw: Floats
    sorted_prices: Floats
    cumulative_weights: Floats  # a row for each knot
    shifts: Floats  # by period

    def prices(self, demand_mw: Floats, levels: Sequence[float] = (0.5,)) -> Floats:
        """Return a row of 48 prices for each quantile in `levels`, which must be in rising order.

        The curves are flat beyond the first and last knots.
        """
        rows = [self.unshifted(demand_mw, level) + self.shifts for level in levels]
        # Each quantile's curve is fitted separately, so two can cross unless they are sorted.
        return clip_to_limits(expand_price(np.sort(rows, axis=0)))

    def unshifted(self, demand_mw: Floats, level: float) -> Floats:
        """Return a quantile of the compressed price at each demand, before any shifts."""
        totals = self.cumulative_weights[:, -1]
        places = [np.searchsorted(row, level * row[-1]) for row in self.cumulative_weights]
        rising = isotonic_regression(self.sorted_prices[places], weights=totals).x
        return np.where(np.isnan(demand_mw), np.nan, np.interp(demand_mw, self.knots_mw, rising))


@dataclass(frozen=True)
class History:
    """Published prices and demand, with one row for each day in `ordinals`."""

    ordinals: NDArray[np.int64]
    prices: Floats  # NaN where there is no price
    demand_mw: Floats

    def window(self, ordinal: int) -> slice:
        """Return the rows of the two weeks before the given day."""
        return slice(*np.searchsorted(self.ordinals, [ordinal - WINDOW_DAYS, ordinal]))

    def curves_for(self, ordinal: int) -> OfferCurves | None:
        """Fit a day's curves from earlier days only.

        Returns None if the last two weeks have no price.
        """
        earlier = self.window(ordinal)
        prices, demand_mw = compress_price(self.prices[earlier]), self.demand_mw[earlier]
        known = ~np.isnan(prices + demand_mw)
        if not known.any():
            return None
        days_back = ordinal - self.ordinals[earlier, None]
        periods_back = days_back * PERIODS_PER_DAY - np.arange(PERIODS_PER_DAY)
        weights = 0.5 ** (periods_back / PERIODS_PER_DAY / HALF_LIFE_DAYS)
        curves = _smooth_curves(prices[known], demand_mw[known], weights[known])
        errors = prices - curves.unshifted(demand_mw, 0.5)
        curves.shifts[:] = _time_of_day_shift(errors) + _overnight_shift(
            errors[known], periods_back[known]
        )
        return curves


def _smooth_curves(prices: Floats, demand_mw: Floats, weights: Floats) -> OfferCurves:
    order = np.argsort(prices, kind="stable")
    knots_mw = np.unique(np.quantile(demand_mw, np.linspace(0, 1, _KNOTS), method="inverted_cdf"))
    distance = (demand_mw[order] - knots_mw[:, None]) / (_BANDWIDTH * demand_mw.std() or 1.0)
    cumulative = (np.exp(-(distance**2) / 2) * weights[order]).cumsum(axis=1)
    return OfferCurves(knots_mw, prices[order], cumulative, np.zeros(PERIODS_PER_DAY))


def _time_of_day_shift(errors: Floats) -> Floats:
    """Return the usual error at each time of day, after removing each day's median error."""
    bounded = errors[~np.isnan(errors).all(axis=1)].clip(
        -_MAX_TIME_OF_DAY_ERROR, _MAX_TIME_OF_DAY_ERROR
    )
    within_day = bounded - np.nanmedian(bounded, axis=1, keepdims=True)
    within_day[:, np.isnan(within_day).all(axis=0)] = 0
    usual: Floats = np.nanmedian(within_day, axis=0)
    return (np.roll(usual, 1) + usual + np.roll(usual, -1)) / 3


def _overnight_shift(errors: Floats, periods_back: NDArray[np.int64]) -> Floats:
    """Return the latest error, decaying over the periods of the next day."""
    periods_on = periods_back[-1] + np.arange(PERIODS_PER_DAY)
    latest = float(np.median(errors[-_NIGHT_PERIODS:]))
    fading: Floats = 0.5 ** (periods_on / _NIGHT_HALF_LIFE_PERIODS)
    return latest * fading
