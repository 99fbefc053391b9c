"""What earlier days say of a day's prices: the back-cast's curves, at a forecast of demand."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from openswem.market.business_days import BusinessCalendar
from openswem.market.periods import ALL_PERIODS
from swem.studies.backcast.curve import History
from swem.studies.battery.asset import Prices
from swem.studies.published import Floats

# A price is forecast as one of a few outcomes, finer in the upper tail, where a battery earns.
_EDGES = np.array([0, 0.05, 0.15, 0.35, 0.65, 0.85, 0.95, 0.98, 0.995, 1])
_LEVELS = tuple((_EDGES[1:] + _EDGES[:-1]) / 2)
MEDIAN = 3
PERSISTENCE = 0.9  # the correlation of one period's outcome with the next's, as normal scores
_LIKE_DAYS = 3


@dataclass(frozen=True)
class Outlook:
    energy: Floats  # by period and outcome
    services: Floats  # by period and service


def transitions() -> Floats:
    """From each outcome, the chance of each in the next period."""
    expected = PERSISTENCE * ndtri(_LEVELS)[:, None]
    below: Floats = ndtr((ndtri(_EDGES) - expected) / np.sqrt(1 - PERSISTENCE**2))
    return np.diff(below)


def outlooks(history: History, prices: Prices) -> list[Outlook | None]:
    """One for each day, read from the days before it; None where they are too few."""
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
    """The mean of the last three days of the same kind, business days or not; else of any kind."""
    alike = alike & ~np.isnan(earlier).all(axis=1)
    chosen = earlier[alike][-_LIKE_DAYS:] if alike.any() else earlier
    mean = np.ma.masked_invalid(chosen).mean(axis=0)
    known = ~np.ma.getmaskarray(mean)
    periods = np.array(ALL_PERIODS)
    return np.asarray(np.interp(periods, periods[known], mean.compressed()))
