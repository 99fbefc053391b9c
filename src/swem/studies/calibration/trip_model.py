"""The distribution of USEP in the day after a generating unit trips.

A trip takes the price a share of the way from where it was to the price limit, on a logarithmic
scale. That share is logit-normal: usually a few percent, and now and then large enough to be a
spike. Its odds rise with the MW lost and with two signs of a tight market, and then decay as other
plant starts. `benchmarks/real_events.py` fits the constants and tests them on years left out.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, ndtri

from openswem.market.periods import PERIODS_PER_DAY
from swem.studies.published import LIMITS, Floats, compressed, expanded

PERIODS_AFTER = np.arange(1, PERIODS_PER_DAY + 1)
PEAK_PERIODS_AFTER = 2  # by then every dispatch run has been told of the trip
# The odds are stated for a loss of this share of demand, in a market this volatile.
_REFERENCE_LOSS = 0.05
_REFERENCE_VOLATILITY = 0.04
# The model is not extrapolated much beyond the states in which real trips were seen.
VOLATILITY_RANGE = 0.015, 0.15
MAX_PREMIUM = 0.7
_SPIKE_HALF_LIFE_PERIODS = 4  # assumed, as about that of a trip's own spike
_MAX_MOVE = 0.3  # one odd period adds no more than this to the sum behind the volatility
# Equally likely outcomes stand in for each distribution, so an answer needs no random numbers.
_LEVELS = (np.arange(200) + 0.5) / 200
_DRIFT_LEVELS = (np.arange(25) + 0.5) / 25


@dataclass(frozen=True)
class MarketState:
    """What was known of the market when the unit tripped."""

    price: float  # RUSEP in the period of the trip, $/MWh
    demand_mw: float  # the recent median
    recent_prices: Floats  # of consecutive periods, with NaN where there is none

    @cached_property
    def volatility(self) -> float:
        """The mean absolute change in log price from one period to the next."""
        moves = abs(self._moves(1)).clip(max=_MAX_MOVE)
        return float(moves.mean()) if len(moves) else _REFERENCE_VOLATILITY

    @cached_property
    def premium(self) -> float:
        """The log of the price over its recent median."""
        return float(compressed(self.price) - np.nanmedian(compressed(self.recent_prices)))

    @cached_property
    def drift(self) -> Floats:
        """Ordinary changes in log price: by periods after, and equally likely outcome.

        They are symmetric, except that a spike already under way passes in the lower half of them.
        """
        moves = (self._moves(lag) for lag in PERIODS_AFTER.tolist())
        both_ways = (np.r_[each, -each, 0.0] for each in moves)
        ordinary = np.array([np.quantile(each, _DRIFT_LEVELS) for each in both_ways])
        passed = 1 - 0.5 ** (PERIODS_AFTER[:, None] / _SPIKE_HALF_LIFE_PERIODS)
        spike = max(self.premium - MAX_PREMIUM, 0.0)
        return np.asarray(ordinary - spike * passed * (_DRIFT_LEVELS < 0.5))

    def _moves(self, lag: int) -> Floats:
        logs = compressed(self.recent_prices)
        moves = logs[lag:] - logs[:-lag]
        return np.asarray(moves[~np.isnan(moves)])


@dataclass(frozen=True)
class TripModel:
    """The defaults are fitted on Singapore's forced outages of 150 MW or more, 2015 to 2017.

    Source: EMC's prices and the Power System Operator's advisories.
    """

    log_odds: float = -2.48  # the median, an hour after the reference loss
    spread: float = 1.07  # the standard deviation of the log odds
    first_period_share: float = 0.59  # of trips; the rest come too late for the next period's run
    half_life_periods: float = 3.8
    lasting_rise: float = 0.017  # in log price for the reference loss, while the unit stays out
    # These two were chosen as round numbers, since so few trips would overfit them.
    volatility_power: float = 1.0
    premium_power: float = 2.0

    def rises(self, state: MarketState, mw: float) -> Floats:
        """What the trip adds to the log price: by periods after, and equally likely outcome."""
        loss = mw / state.demand_mw / _REFERENCE_LOSS
        volatility = np.clip(state.volatility, *VOLATILITY_RANGE) / _REFERENCE_VOLATILITY
        premium = np.clip(state.premium, -MAX_PREMIUM, MAX_PREMIUM)
        tightness = volatility**self.volatility_power * np.exp(self.premium_power * premium)
        fading = 0.5 ** ((PERIODS_AFTER - PEAK_PERIODS_AFTER).clip(0) / self.half_life_periods)
        with np.errstate(divide="ignore"):  # a loss of 0 MW has odds of 0
            median = self.log_odds + np.log(loss * tightness * fading)
        headroom = compressed(LIMITS.energy_max) - compressed(state.price)
        lasting = min(self.lasting_rise * loss, float(headroom))
        seen = np.where(PERIODS_AFTER < PEAK_PERIODS_AFTER, self.first_period_share, 1.0)
        levels = (1 - (1 - _LEVELS) / seen[:, None]).clip(0)  # 0 where the trip is not yet seen
        shares = expit(median[:, None] + self.spread * ndtri(levels))
        return np.asarray(lasting * (levels > 0) + (headroom - lasting) * shares)

    def prices(self, state: MarketState, mw: float) -> tuple[Floats, Floats]:
        """Equally likely prices, a row for each period after: without drift, and with it."""
        logs = compressed(state.price) + self.rises(state, mw)
        drifted = (logs[:, :, None] + state.drift[:, None, :]).reshape(len(logs), -1)
        return expanded(logs), expanded(drifted).clip(LIMITS.energy_min, LIMITS.energy_max)
