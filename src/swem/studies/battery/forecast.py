"""A battery that offers at each gate closure from what was then known, and is cleared at the real
prices. Like any other, its offers meet a spike that nobody foresaw only if it holds a charge."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from openswem.engine.parameters import PERIOD_HOURS
from openswem.market.periods import PERIODS_PER_DAY
from swem.studies.battery.asset import Battery, Prices, Schedule
from swem.studies.battery.offers import Offers
from swem.studies.battery.outlook import MEDIAN, Outlook
from swem.studies.battery.services import mixes
from swem.studies.published import Floats

# At gate closure, 65 minutes ahead (10.4.1), the two periods before have no price or schedule yet.
UNSEEN_PERIODS = 2
_HORIZON_PERIODS = 2 * PERIODS_PER_DAY + UNSEEN_PERIODS
_RATIONING_STEP = 0.1  # of the usual price


def from_forecasts(
    battery: Battery, prices: Prices, outlooks: Sequence[Outlook | None]
) -> Schedule:
    return _Trader(battery, prices, outlooks).trade()


class _Trader:
    """Periods are counted from the start of the files."""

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
        self._rationing = 0.0  # $/MWh added to its offers, to spend a cycle limit on the best hours
        # What it could still discharge after each period: in that day, and in the days after.
        drains = ~np.isnan(prices.energy) * battery.mw * PERIOD_HOURS / battery.one_way
        self._drain_today_mwh = (drains.sum(axis=1)[:, None] - drains.cumsum(axis=1)).ravel()
        daily = np.minimum(drains.sum(axis=1), battery.daily_mwh)
        self._drain_later_mwh = daily.sum() - daily.cumsum()

    def trade(self) -> Schedule:
        plan, midnight = None, 0
        expected_mwh = deque[float](maxlen=UNSEEN_PERIODS)  # to be drawn by the unseen periods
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
                offer = self._offers.priced(planned[period - midnight], stored_mwh)
                expected_mw = self._offers.cleared_mw(offer, medians[number])
            expected_mwh.append(float(self._battery.drawn_mwh(np.array(expected_mw))))
            self._clear(period, offer)
        return Schedule(
            self._energy_mw.reshape(self._shape), self._services_mw.reshape(*self._shape, -1)
        )

    def _plan(self, day: int) -> tuple[Floats, Floats] | None:
        """The prices to offer at, and those expected. It reads nothing of that day or later."""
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
        """As the market would for a price-taker: the schedule with most surplus over the offer."""
        battery, day = self._battery, period // PERIODS_PER_DAY
        stored_mwh, price = self._stored_mwh[period], self._prices[period]
        service_prices, mw = self._service_prices[period], 0.0
        if not np.isnan(price):
            least_mw, most_mw = self._range_mw(period)
            if offer is None:
                mw = max(least_mw, 0.0)
            elif not service_prices.any():
                mw = min(max(self._offers.cleared_mw(offer, price), least_mw), most_mw)
            else:
                choices = self._offers.edges_mw.clip(least_mw, most_mw)
                sold = mixes(battery, choices, stored_mwh, np.sign(service_prices).clip(0))
                margins = price * choices - self._offers.cost(offer, choices)
                surplus = sold @ service_prices + margins[:, None]
                best = np.unravel_index(surplus.argmax(), surplus.shape)
                mw, self._services_mw[period] = float(choices[best[0]]), sold[best]
        drawn_mwh = float(battery.drawn_mwh(np.array(mw)))
        self._energy_mw[period] = mw
        self._stored_mwh[period + 1] = stored_mwh - drawn_mwh
        self._drawn_today_mwh[day] += max(drawn_mwh, 0.0)

    def _range_mw(self, period: int) -> tuple[float, float]:
        """It keeps to its store and its cycle limit, and to what lets it end empty."""
        battery, day = self._battery, period // PERIODS_PER_DAY
        stored_mwh = self._stored_mwh[period]
        allowed_mwh = battery.daily_mwh - self._drawn_today_mwh[day]
        drain_mwh = min(self._drain_today_mwh[period], allowed_mwh) + self._drain_later_mwh[day]
        drawn_mwh = [stored_mwh - min(battery.mwh, drain_mwh), min(stored_mwh, allowed_mwh)]
        least_mw, most_mw = battery.schedule_mw(np.array(drawn_mwh)).clip(-battery.mw, battery.mw)
        return min(least_mw, most_mw), most_mw
