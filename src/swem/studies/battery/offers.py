"""A battery's offers, priced at what a stored MWh is expected to earn later.

That value comes from dynamic programming over the state of charge, on the outlook alone.
"""

import numpy as np

from openswem.engine.parameters import PERIOD_HOURS
from openswem.market.periods import PERIODS_PER_DAY
from swem.studies.battery.asset import BLOCKS, SERVICES, Battery
from swem.studies.battery.outlook import Outlook, transitions
from swem.studies.battery.services import mixes
from swem.studies.published import Floats

_STATES = 33


class Offers:
    """An offer is ten rising prices: a block between each two of `edges_mw`."""

    def __init__(self, battery: Battery) -> None:
        self._battery, self._transitions = battery, transitions()
        self.edges_mw = np.linspace(-battery.mw, battery.mw, 2 * BLOCKS + 1)
        self._drawn_mwh = battery.drawn_mwh((self.edges_mw[1:] + self.edges_mw[:-1]) / 2)
        states, self._step_mwh = np.linspace(0, battery.mwh, _STATES, retstep=True)
        self._between = states[1:] - self._step_mwh / 2
        # By schedule and state: the MW that the store allows, and the states that it then mixes.
        following = (states - battery.drawn_mwh(self.edges_mw)[:, None]).clip(0, battery.mwh)
        self._mw = battery.schedule_mw(states - following)
        self._moves = (1 - abs(following[..., None] - states) / self._step_mwh).clip(0)
        self._mixes = mixes(battery, self._mw, states, np.ones(len(SERVICES)))

    def plan(self, outlook: Outlook, periods: int, use_cost: float) -> Floats:
        """By period, side and state: the price below which to charge, and above which to discharge.

        The outlook's day repeats until `periods` have passed, and what is left is worth nothing.
        `use_cost` is in $ for each MWh discharged.
        """
        services = np.moveaxis((self._mixes @ outlook.services.T).max(axis=-2), -1, 0)
        fixed = (services - use_cost * np.maximum(self._mw, 0))[..., None]
        earned = (self._mw[..., None] * outlook.energy[:, None, None, :] + fixed) * PERIOD_HOURS
        # What is expected after each period, by the state that it ends in and by its own outcome.
        values = np.zeros((periods, _STATES, len(self._transitions)))
        for period in range(periods - 1, 0, -1):
            best = (earned[period % PERIODS_PER_DAY] + self._moves @ values[period]).max(axis=0)
            values[period - 1] = best @ self._transitions.T
        worth, one_way = np.diff(values, axis=1) / self._step_mwh, self._battery.one_way
        sides = np.stack([worth * one_way, worth / one_way + use_cost], axis=1)
        prices = outlook.energy[np.arange(periods) % PERIODS_PER_DAY, None, None, :]
        return _break_even(prices, sides)

    def priced(self, planned: Floats, stored_mwh: float) -> Floats:
        """One period's offer, were it to start with that much stored."""
        states = (stored_mwh - self._drawn_mwh).reshape(2, BLOCKS)
        sides = [np.interp(states[side], self._between, planned[side]) for side in (0, 1)]
        return np.maximum.accumulate(np.concatenate(sides))

    def cleared_mw(self, offer: Floats, price: float) -> float:
        """The schedule at that price, were energy all that it sold and its store no limit."""
        return float(self.edges_mw[np.searchsorted(offer, price)])

    def cost(self, offer: Floats, mw: Floats) -> Floats:
        """What the offer asks for each of these schedules, in $/h above full charging."""
        asked = np.concatenate([[0.0], offer.cumsum()]) * self._battery.mw / BLOCKS
        return np.interp(mw, self.edges_mw, asked)


def _break_even(prices: Floats, worth: Floats) -> Floats:
    """The price that equals the worth that it implies, outcomes being on the last axis.

    A high price now foretells high prices later, so an offer allows for the price that clears it.
    """
    gain = prices - worth
    above = (gain < 0).sum(axis=-1, keepdims=True)
    around = np.concatenate([above - 1, above], axis=-1).clip(0, gain.shape[-1] - 1)
    gains, worths = (np.take_along_axis(each, around, axis=-1) for each in (gain, worth))
    rise = np.diff(gains)
    share = np.divide(-gains[..., :1], rise, out=np.zeros(rise.shape), where=rise > 0).clip(0, 1)
    even: Floats = worths[..., :1] + share * np.diff(worths)
    return even[..., 0]
