"""Simulates a battery that offers from forecasts, and is cleared at the published prices.

Each night, the back-cast's curves give an outlook for the next day. Dynamic programming on that
outlook gives the expected value of a stored MWh, which sets the offer prices. The battery uses only
what was known at each gate closure, so it profits from an unforeseen spike only if it is charged.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from openswem.engine.parameters import PERIOD_HOURS
from openswem.market.periods import ALL_PERIODS, PERIODS_PER_DAY, BusinessCalendar
from swem.studies.battery.asset import BLOCKS, SERVICES, Battery, Prices, Schedule, service_mixes
from swem.studies.price_curves import History
from swem.studies.price_grids import Floats

# A price is forecast as one of nine outcomes, with these quantiles as edges. They are finer in the
# upper tail, where a battery earns most.
_EDGES = np.array([0, 0.05, 0.15, 0.35, 0.65, 0.85, 0.95, 0.98, 0.995, 1])
_LEVELS = tuple((_EDGES[1:] + _EDGES[:-1]) / 2)
MEDIAN = 3
PERSISTENCE = 0.9  # the correlation of one period's outcome with the next's, as normal scores
_LIKE_DAYS = 3

_STATES = 33

# At gate closure, 65 minutes ahead (10.4.1), the two periods before have no price or schedule yet.
UNSEEN_PERIODS = 2
_HORIZON_PERIODS = 2 * PERIODS_PER_DAY + UNSEEN_PERIODS
_RATIONING_STEP = 0.1  # the daily change in `_rationing`, as a share of the median price


@dataclass(frozen=True)
class Outlook:
    """The forecast of one day's prices, in $/MWh."""

    energy: Floats  # by period and outcome
    services: Floats  # by period and service


def transitions() -> Floats:
    """Return the probability that each outcome (row) is followed by each outcome (column)."""
    expected = PERSISTENCE * ndtri(_LEVELS)[:, None]
    below: Floats = ndtr((ndtri(_EDGES) - expected) / np.sqrt(1 - PERSISTENCE**2))
    return np.diff(below)


def outlooks(history: History, prices: Prices) -> list[Outlook | None]:
    """Return each day's outlook, made from earlier days only, or None if those have no prices."""
    calendar = BusinessCalendar()
    working = np.array([calendar.is_business_day(date.fromordinal(n)) for n in history.ordinals])
    found: list[Outlook | None] = []
    for row, ordinal in enumerate(history.ordinals):
        curves, earlier = history.curves_for(ordinal), history.window(ordinal)
        if curves is None:
            found.append(None)
            continue
        demand_mw = _demand_mw(history.demand_mw[earlier], working[earlier] == working[row])
        services = np.ma.masked_invalid(prices.services[earlier]).mean(axis=0).filled(0.0)
        found.append(Outlook(curves.prices(demand_mw, _LEVELS).T, services))
    return found


def _demand_mw(earlier: Floats, alike: NDArray[np.bool_]) -> Floats:
    """Forecast demand as the mean of the last three `alike` days, or else of all the days.

    A day is alike if it and the forecast day are both business days, or both not.
    """
    alike = alike & ~np.isnan(earlier).all(axis=1)
    chosen = earlier[alike][-_LIKE_DAYS:] if alike.any() else earlier
    mean = np.ma.masked_invalid(chosen).mean(axis=0)
    known = ~np.ma.getmaskarray(mean)
    periods = np.array(ALL_PERIODS)
    return np.asarray(np.interp(periods, periods[known], mean.compressed()))


class Offers:
    """Prices a battery's offers at the expected future value of its stored energy.

    An offer is ten rising prices, one for the block between each pair of `edges_mw`.
    """

    def __init__(self, battery: Battery) -> None:
        self._battery, self._transitions = battery, transitions()
        self.edges_mw = np.linspace(-battery.mw, battery.mw, 2 * BLOCKS + 1)
        self._drawn_mwh = battery.drawn_mwh((self.edges_mw[1:] + self.edges_mw[:-1]) / 2)
        states, self._step_mwh = np.linspace(0, battery.mwh, _STATES, retstep=True)
        self._between = states[1:] - self._step_mwh / 2
        # For each schedule and state of charge, find the MW that storage allows, and the weights
        # that interpolate the next state.
        following = (states - battery.drawn_mwh(self.edges_mw)[:, None]).clip(0, battery.mwh)
        self._mw = battery.schedule_mw(states - following)
        self._moves = (1 - abs(following[..., None] - states) / self._step_mwh).clip(0)
        self._mixes = service_mixes(battery, self._mw, states, np.ones(len(SERVICES)))

    def plan(self, outlook: Outlook, periods: int, use_cost: float) -> Floats:
        """Return the break-even prices to charge and to discharge, by period, side and state.

        The outlook's day repeats until `periods` have passed, and any energy left then has no
        value. `use_cost` is in $ for each MWh discharged.
        """
        services = np.moveaxis((self._mixes @ outlook.services.T).max(axis=-2), -1, 0)
        fixed = (services - use_cost * np.maximum(self._mw, 0))[..., None]
        earned = (self._mw[..., None] * outlook.energy[:, None, None, :] + fixed) * PERIOD_HOURS
        # The expected future earnings after each period, by its final state and its price outcome.
        values = np.zeros((periods, _STATES, len(self._transitions)))
        for period in range(periods - 1, 0, -1):
            best = (earned[period % PERIODS_PER_DAY] + self._moves @ values[period]).max(axis=0)
            values[period - 1] = best @ self._transitions.T
        worth, one_way = np.diff(values, axis=1) / self._step_mwh, self._battery.one_way
        sides = np.stack([worth * one_way, worth / one_way + use_cost], axis=1)
        prices = outlook.energy[np.arange(periods) % PERIODS_PER_DAY, None, None, :]
        return _break_even(prices, sides)

    def offer_at(self, planned: Floats, stored_mwh: float) -> Floats:
        """Return one period's offer, given the energy stored at its start."""
        states = (stored_mwh - self._drawn_mwh).reshape(2, BLOCKS)
        sides = [np.interp(states[side], self._between, planned[side]) for side in (0, 1)]
        return np.maximum.accumulate(np.concatenate(sides))

    def cleared_mw(self, offer: Floats, price: float) -> float:
        """Return the schedule at that price, ignoring other services and the limits of storage."""
        return float(self.edges_mw[np.searchsorted(offer, price)])

    def cost(self, offer: Floats, mw: Floats) -> Floats:
        """Return the offered cost of each schedule, in $/h relative to charging at full power."""
        asked = np.concatenate([[0.0], offer.cumsum()]) * self._battery.mw / BLOCKS
        return np.interp(mw, self.edges_mw, asked)


def _break_even(prices: Floats, worth: Floats) -> Floats:
    """Return the break-even price, at which the price equals the value of stored energy.

    That value depends on the price, because a high price now predicts high prices later. Both
    arguments have the price outcomes on their last axis, and the result is interpolated between
    them.
    """
    gain = prices - worth
    above = (gain < 0).sum(axis=-1, keepdims=True)
    around = np.concatenate([above - 1, above], axis=-1).clip(0, gain.shape[-1] - 1)
    gains, worths = (np.take_along_axis(each, around, axis=-1) for each in (gain, worth))
    rise = np.diff(gains)
    share = np.divide(-gains[..., :1], rise, out=np.zeros(rise.shape), where=rise > 0).clip(0, 1)
    even: Floats = worths[..., :1] + share * np.diff(worths)
    return even[..., 0]


def trade_on_forecasts(
    battery: Battery, prices: Prices, outlooks: Sequence[Outlook | None]
) -> Schedule:
    """Return the schedule that results from offering on each day's outlook."""
    return _Trader(battery, prices, outlooks).trade()


class _Trader:
    """Steps through the periods, making offers and clearing them.

    Periods are numbered from 0, at the start of the files' first day.
    """

    def __init__(
        self, battery: Battery, prices: Prices, outlooks: Sequence[Outlook | None]
    ) -> None:
        self._battery, self._offers, self._outlooks = battery, Offers(battery), outlooks
        self._shape, count = prices.energy.shape, prices.energy.size
        self._prices = prices.energy.ravel()
        self._service_prices = np.nan_to_num(prices.services).reshape(count, -1)
        self._energy_mw, self._services_mw = np.zeros(count), np.zeros(self._service_prices.shape)
        self._stored_mwh = np.zeros(count + 1)  # at the start
        self._drawn_today_mwh = np.zeros(len(outlooks))
        # A premium in $/MWh on its offers, which saves a limited number of cycles for the best
        # hours.
        self._rationing = 0.0
        # The MWh that it could still discharge after each period, in that day and in later days.
        drains = ~np.isnan(prices.energy) * battery.mw * PERIOD_HOURS / battery.one_way
        self._drain_today_mwh = (drains.sum(axis=1)[:, None] - drains.cumsum(axis=1)).ravel()
        daily = np.minimum(drains.sum(axis=1), battery.daily_mwh)
        self._drain_later_mwh = daily.sum() - daily.cumsum()

    def trade(self) -> Schedule:
        plan, midnight = None, 0
        # The energy that it expects to draw in the periods that have not been cleared at gate
        # closure.
        expected_mwh = deque[float](maxlen=UNSEEN_PERIODS)
        for period in range(len(self._prices)):
            day, number = divmod(period, PERIODS_PER_DAY)
            if number == UNSEEN_PERIODS:  # the first gate closure with all of yesterday known
                plan, midnight = self._plan(day), day * PERIODS_PER_DAY
            offer, expected_mw = None, 0.0
            if plan is not None:
                planned, medians = plan
                stored_mwh = self._stored_mwh[period - UNSEEN_PERIODS]
                for drawn_mwh in expected_mwh:
                    stored_mwh = min(max(stored_mwh - drawn_mwh, 0.0), self._battery.mwh)
                offer = self._offers.offer_at(planned[period - midnight], stored_mwh)
                expected_mw = self._offers.cleared_mw(offer, medians[number])
            expected_mwh.append(float(self._battery.drawn_mwh(np.array(expected_mw))))
            self._clear(period, offer)
        return Schedule(
            self._energy_mw.reshape(self._shape), self._services_mw.reshape(*self._shape, -1)
        )

    def _plan(self, day: int) -> tuple[Floats, Floats] | None:
        """Return the day's offer prices and its median price forecast, using only earlier days."""
        outlook, battery = self._outlooks[day], self._battery
        if outlook is None:
            return None
        medians = outlook.energy[:, MEDIAN]
        spent = self._drawn_today_mwh[day - 1] >= battery.daily_mwh * 0.999
        step = _RATIONING_STEP * abs(float(np.median(medians)))
        self._rationing = max(self._rationing + (step if spent else -step), 0.0)
        periods = min(_HORIZON_PERIODS, len(self._prices) - day * PERIODS_PER_DAY)
        return self._offers.plan(outlook, periods, battery.wear_cost + self._rationing), medians

    def _clear(self, period: int, offer: Floats | None) -> None:
        """Clear one period for a price taker, by choosing the schedule with most surplus."""
        battery, day = self._battery, period // PERIODS_PER_DAY
        stored_mwh, price = self._stored_mwh[period], self._prices[period]
        service_prices, mw = self._service_prices[period], 0.0
        if not np.isnan(price):
            min_mw, max_mw = self._range_mw(period)
            if offer is None:
                mw = max(min_mw, 0.0)
            elif not service_prices.any():
                mw = min(max(self._offers.cleared_mw(offer, price), min_mw), max_mw)
            else:
                choices = self._offers.edges_mw.clip(min_mw, max_mw)
                sold = service_mixes(battery, choices, stored_mwh, np.sign(service_prices).clip(0))
                margins = price * choices - self._offers.cost(offer, choices)
                surplus = sold @ service_prices + margins[:, None]
                best = np.unravel_index(surplus.argmax(), surplus.shape)
                mw, self._services_mw[period] = float(choices[best[0]]), sold[best]
        drawn_mwh = float(battery.drawn_mwh(np.array(mw)))
        self._energy_mw[period] = mw
        self._stored_mwh[period + 1] = stored_mwh - drawn_mwh
        self._drawn_today_mwh[day] += max(drawn_mwh, 0.0)

    def _range_mw(self, period: int) -> tuple[float, float]:
        """Return the range of MW that respects storage, the cycle limit and ending empty."""
        battery, day = self._battery, period // PERIODS_PER_DAY
        stored_mwh = self._stored_mwh[period]
        allowed_mwh = battery.daily_mwh - self._drawn_today_mwh[day]
        drain_mwh = min(self._drain_today_mwh[period], allowed_mwh) + self._drain_later_mwh[day]
        drawn_mwh = [stored_mwh - min(battery.mwh, drain_mwh), min(stored_mwh, allowed_mwh)]
        min_mw, max_mw = battery.schedule_mw(np.array(drawn_mwh)).clip(-battery.mw, battery.mw)
        return min(min_mw, max_mw), max_mw
