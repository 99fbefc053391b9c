"""Models how USEP responds in the day after a generating unit trips, with the evidence for it.

A trip moves the price a share of the way to the price limit, on a logarithmic scale. That share is
logit-normal: it is usually a few percent, and occasionally large enough to be a spike. Its odds
rise with the MW lost and with two signs of a tight market (volatile prices, and a price above its
recent median), and then decay as other plant starts. `benchmarks/real_events.py` computes the
constants and the quoted figures, and tests them on held-out years. Its sources are EMC's prices and
the PSO's outage notices for 2015 to 2017, and EMC's prices for June 2023.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl
from scipy.special import expit, ndtri

from openswem.market.periods import PERIODS_PER_DAY, Period
from swem.reports import Chart, Report, Table
from swem.studies.calibration.supply import Flags, Supply
from swem.studies.price_grids import LIMITS, Floats, compress_price, expand_price

# Multiples of the fitted slope that reproduce the mean price change after each kind of event.
PLANNED_SLOPE = 0.06  # planned maintenance
FORESEEN_DEMAND_SLOPE = 0.5  # a day of higher demand
SUDDEN_SLOPE = 4.0  # an hour after a forced outage
HIGHEST_TESTED_PRICE = 150.0  # $/MWh: no real trip came in a week with a higher median

TRIP_RECORD = (
    "Record on 75 real trips of 2015 to 2017, each year predicted from the other two: the mean "
    "rise after an hour was $121 against a predicted $105, and the 80% range held 79% of them. "
    "The worst year was 2016, at $184 against $98 with 66% in range. Spikes in a calm market are "
    "missed: one rise of $473 had a range of $4 to $73."
)
PLANNED_RECORD = (
    "In 2015 to 2017, 600 MW of planned maintenance raised the price by $0.9 ± 3.3. Its dates are "
    "chosen, so that understates an outage that cannot be moved. The top of the range is a "
    "judgement: it is the response to a day of higher demand, which was $10 ± 6 for 600 MW."
)
SLOPE_RECORD = (
    "The flat slope is for a change that the market has had time to meet, and is fitted to planned "
    "maintenance. The steep slope is for the first hour of a change that nobody foresaw, and is "
    "fitted to real trips. The central slope overstates planned changes ($25 for 600 MW of "
    "maintenance in 2015 to 2017, against a real $1) and understates trips ($9 against $121). It "
    "missed the 15 sudden falls in demand of June 2023 by $23 on average."
)


PERIODS_AFTER = np.arange(1, PERIODS_PER_DAY + 1)
PEAK_PERIODS_AFTER = 2  # by then every dispatch run has been told of the trip
# The odds are stated for a loss of this share of demand, in a market this volatile.
_REFERENCE_LOSS = 0.05
_REFERENCE_VOLATILITY = 0.04
# The model is not extrapolated much beyond the states in which real trips were seen.
VOLATILITY_RANGE = 0.015, 0.15
MAX_PREMIUM = 0.7
_SPIKE_HALF_LIFE_PERIODS = 4  # assumed to be about the same as for a trip's own spike
_MAX_MOVE = 0.3  # each change in log price counts for at most this much in the volatility
# Each distribution is represented by equally likely outcomes, so no random numbers are needed.
_LEVELS = (np.arange(200) + 0.5) / 200
_DRIFT_LEVELS = (np.arange(25) + 0.5) / 25

HISTORY_PERIODS = 7 * PERIODS_PER_DAY
MIN_HISTORY_PERIODS = 2 * PERIODS_PER_DAY
SPIKE_RISE = 100.0  # $/MWh
_FITTED_LOSSES = 0.02, 0.08  # shares of demand: about the range of the real trips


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
        """The log of the ratio of the price to its recent median."""
        return float(compress_price(self.price) - np.nanmedian(compress_price(self.recent_prices)))

    @cached_property
    def drift(self) -> Floats:
        """The changes in log price with no trip, by period and equally likely outcome.

        They are symmetric, except that a spike already under way subsides in the lower half of the
        outcomes.
        """
        moves = (self._moves(lag) for lag in PERIODS_AFTER.tolist())
        both_ways = (np.r_[each, -each, 0.0] for each in moves)
        ordinary = np.array([np.quantile(each, _DRIFT_LEVELS) for each in both_ways])
        passed = 1 - 0.5 ** (PERIODS_AFTER[:, None] / _SPIKE_HALF_LIFE_PERIODS)
        spike = max(self.premium - MAX_PREMIUM, 0.0)
        return np.asarray(ordinary - spike * passed * (_DRIFT_LEVELS < 0.5))

    def _moves(self, lag: int) -> Floats:
        logs = compress_price(self.recent_prices)
        moves = logs[lag:] - logs[:-lag]
        return np.asarray(moves[~np.isnan(moves)])


@dataclass(frozen=True)
class TripModel:
    """The model's parameters.

    The defaults are fitted to Singapore's forced outages of 150 MW or more, from 2015 to 2017.
    """

    log_odds: float = -2.48  # the median log odds, an hour after the reference loss
    spread: float = 1.07  # the standard deviation of the log odds
    first_period_share: float = 0.59  # the other trips come too late for the next period's run
    half_life_periods: float = 3.8
    # The rise in log price for the reference loss, which lasts while the unit stays out.
    lasting_rise: float = 0.017
    # These two were chosen as round numbers, since so few trips would overfit them.
    volatility_power: float = 1.0
    premium_power: float = 2.0

    def rises(self, state: MarketState, mw: float) -> Floats:
        """Return the trip's addition to the log price, by period and equally likely outcome."""
        loss = mw / state.demand_mw / _REFERENCE_LOSS
        volatility = np.clip(state.volatility, *VOLATILITY_RANGE) / _REFERENCE_VOLATILITY
        premium = np.clip(state.premium, -MAX_PREMIUM, MAX_PREMIUM)
        tightness = volatility**self.volatility_power * np.exp(self.premium_power * premium)
        fading = 0.5 ** ((PERIODS_AFTER - PEAK_PERIODS_AFTER).clip(0) / self.half_life_periods)
        with np.errstate(divide="ignore"):  # a loss of 0 MW has odds of 0
            median = self.log_odds + np.log(loss * tightness * fading)
        headroom = compress_price(LIMITS.energy_max) - compress_price(state.price)
        lasting = min(self.lasting_rise * loss, float(headroom))
        seen = np.where(PERIODS_AFTER < PEAK_PERIODS_AFTER, self.first_period_share, 1.0)
        levels = (1 - (1 - _LEVELS) / seen[:, None]).clip(0)  # 0 where the trip is not yet seen
        shares = expit(median[:, None] + self.spread * ndtri(levels))
        return np.asarray(lasting * (levels > 0) + (headroom - lasting) * shares)

    def prices(self, state: MarketState, mw: float) -> tuple[Floats, Floats]:
        """Return equally likely prices for each later period, without drift and with it."""
        logs = compress_price(state.price) + self.rises(state, mw)
        drifted = (logs[:, :, None] + state.drift[:, None, :]).reshape(len(logs), -1)
        return expand_price(logs), expand_price(drifted).clip(LIMITS.energy_min, LIMITS.energy_max)


@dataclass(frozen=True)
class Trip:
    """A loss of `mw` during a period for which `supply` has a price."""

    supply: Supply
    period: Period
    mw: float
    price_cap: float | None = None  # the temporary price cap, if it was in force

    @cached_property
    def state(self) -> MarketState:
        """The market's state in the week up to the trip.

        That excludes the trip's own spike, unless the week has too few prices. The week after the
        trip is then used too.
        """
        after = 0 if self._has_history else HISTORY_PERIODS
        prices, demand_mw = (
            self._around(grid, after) for grid in (self.supply.rusep, self.supply.demand_mw)
        )
        price = prices[HISTORY_PERIODS]
        if self._is_outlier and len(
            sound := np.flatnonzero(self._around(self.supply.ordinary, 0) > 0)
        ):
            price = prices[sound[-1]]
        return MarketState(float(price), float(np.nanmedian(demand_mw)), prices)

    def changes(self, model: TripModel | None = None) -> pl.DataFrame:
        """Return the frame that `CalibratedMarket.trip` describes."""
        cap = np.inf if self.price_cap is None else self.price_cap
        caused, observed = (
            np.minimum(prices, cap) - min(self.state.price, cap)
            for prices in (model or TripModel()).prices(self.state, self.mw)
        )
        low, median, high = np.percentile(observed, [10, 50, 90], axis=1)
        dollars = {"change": caused.mean(axis=1), "low": low, "high": high, "median": median}
        return pl.DataFrame(
            {
                "periods_after": PERIODS_AFTER,
                **{name: values.round(2) + 0.0 for name, values in dollars.items()},  # no -0.0
                "spike_probability": (observed > SPIKE_RISE).mean(axis=1).round(3),
            }
        )

    def report(self, planned: pl.DataFrame, notes: tuple[str, ...]) -> Report:
        """Report the trip beside `planned`, the result for a planned outage of the same MW."""
        changes, title = self.changes(), "Change in USEP after the trip"
        sudden, foreseen = self._summary(changes, planned)
        chart = Chart(
            title,
            changes,
            "periods_after",
            {"change": "Expected", "median": "Median"},
            "$/MWh",
            "Periods after the trip",
            band=("low", "high"),
            band_label="80% range",
        )
        return Report(
            f"A trip of {self.mw:,g} MW",
            [sudden, *self._warnings(), foreseen, TRIP_RECORD, *notes],
            [chart],
            [
                Table("trip", f"{title}, $/MWh", changes),
                Table("planned", "Change in mean price with a planned outage, $/MWh", planned),
            ],
        )

    def _summary(self, changes: pl.DataFrame, planned: pl.DataFrame) -> Iterator[str]:
        hour, day = (changes.row(n - 1, named=True) for n in (PEAK_PERIODS_AFTER, PERIODS_PER_DAY))
        price = (
            self.state.price if self.price_cap is None else min(self.state.price, self.price_cap)
        )
        yield (
            f"Sudden: {self.mw:,g} MW trips in {self.period}, when USEP is {price:,.2f} $/MWh. An "
            f"hour later USEP is expected to be {hour['change']:,.0f} $/MWh higher. The median "
            f"change is {hour['median']:z,.0f}, the 80% range is {hour['low']:z,.0f} to "
            f"{hour['high']:z,.0f}, and the chance of a rise above {SPIKE_RISE:g} is "
            f"{hour['spike_probability']:.0%}. A day later the expected rise is "
            f"{day['change']:,.0f}."
        )
        outage = planned.row(0, named=True)
        yield (
            f"Planned: the same MW out for maintenance raises the mean price over all the files' "
            f"periods by {outage['change']:,.2f} $/MWh, within {outage['low']:,.2f} to "
            f"{outage['high']:,.2f}. {PLANNED_RECORD}"
        )

    def _warnings(self) -> Iterator[str]:
        state, (least, most) = self.state, _FITTED_LOSSES
        if not least <= (share := self.mw / state.demand_mw) <= most:
            yield (
                f"This loss is {share:.1%} of demand, and nearly all the real trips were "
                f"{least:.0%} to {most:.0%}, so the answer is an extrapolation."
            )
        if (usual := float(np.nanmedian(state.recent_prices))) > HIGHEST_TESTED_PRICE:
            yield (
                f"The median price of the week is {usual:,.0f} $/MWh. The model has been tested "
                f"only on trips in weeks below {HIGHEST_TESTED_PRICE:g} $/MWh."
            )
        if state.volatility > VOLATILITY_RANGE[1]:
            yield "Prices were more volatile than before any real trip, so the answer may be low."
        if state.premium > MAX_PREMIUM:
            yield (
                "The price was already over twice the week's median. Such a spike often passes by "
                "itself, which the range allows for and the expected change does not."
            )
        if not self._has_history:
            yield (
                "The files hold under two days of prices in the week before the trip, so any in "
                "the week after it are used too. The answer rests on "
                f"{np.count_nonzero(~np.isnan(state.recent_prices)):,} periods. "
                "Add earlier days for a better answer."
            )
        if self._is_outlier:
            yield (
                "This period's published price or demand is an outlier, so the changes are from "
                "the last price that was not, if the week before has one."
            )
        if self.price_cap is not None:
            uncapped = replace(self, price_cap=None).changes()["change"][PEAK_PERIODS_AFTER - 1]
            yield (
                f"The temporary price cap of {self.price_cap:,.2f} $/MWh was in force, and is "
                f"assumed to stay so all day. Before the cap, RUSEP is {state.price:,.2f} and is "
                f"expected to be {uncapped:,.0f} higher an hour later."
            )

    @property
    def _is_outlier(self) -> bool:
        return not self._around(self.supply.ordinary, 0)[-1]

    @cached_property
    def _has_history(self) -> bool:
        known = ~np.isnan(self._around(self.supply.rusep, 0))
        return bool(known.sum() > MIN_HISTORY_PERIODS)

    def _around(self, grid: Floats | Flags, periods_after: int) -> Floats:
        """Return each period's value from a week before the trip, with NaN in any gap."""
        days_after = self.supply.days.ordinals - self.period.trading_date.toordinal()
        offsets = days_after[:, None] * PERIODS_PER_DAY + PERIODS_AFTER - self.period.number
        inside = (offsets >= -HISTORY_PERIODS) & (offsets <= periods_after)
        values = np.full(HISTORY_PERIODS + periods_after + 1, np.nan)
        values[offsets[inside] + HISTORY_PERIODS] = grid[inside]
        return values
