"""Describes a battery, the prices that it faces, and its schedule.

It also holds the limits of Appendix 6D on selling energy, reserve and regulation at once, which all
three ways of trading obey.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

import numpy as np

from openswem.engine.parameters import PERIOD_HOURS
from swem.studies.price_grids import Floats

SERVICES = ("regulation", "primary_reserve", "contingency_reserve")
# The market's mean requirement for each service, from EMC's data for 2015 to 2019.
REQUIREMENTS_MW = (117.0, 181.0, 592.0)
BLOCKS = 5  # the blocks for charging, and for discharging, in a storage offer (5.2B)
MAX_MW, MAX_MWH = 10_000.0, 1_000_000.0
_MIN_SIZE = 0.001

_ORDERS = np.array(list(permutations(range(len(SERVICES)))))


@dataclass(frozen=True)
class Battery:
    """A battery's size, efficiency and operating limits."""

    mw: float  # the power at the grid, in either direction
    mwh: float  # the storage capacity
    efficiency: float  # round-trip
    cycles_per_day: float | None = None  # a cycle draws `mwh` from the store
    wear_cost: float = 0.0  # $ for each MWh discharged
    # The market's requirement for each service, in the order of `SERVICES`.
    requirements_mw: tuple[float, ...] = REQUIREMENTS_MW

    @property
    def max_services_mw(self) -> Floats:
        """The most MW that it can sell of each service: its power, or a lower requirement."""
        return np.minimum(self.requirements_mw, self.mw)

    @property
    def one_way(self) -> float:
        """The efficiency of charging, which is also that of discharging."""
        return float(np.sqrt(self.efficiency))

    @property
    def daily_mwh(self) -> float:
        """The most MWh that may be drawn from storage in a trading day."""
        return np.inf if self.cycles_per_day is None else self.cycles_per_day * self.mwh

    def drawn_mwh(self, mw: Floats) -> Floats:
        """Return the MWh drawn from storage in a period at this signed schedule (D.25.1.14)."""
        return np.where(mw > 0, mw / self.one_way, mw * self.one_way) * PERIOD_HOURS

    def schedule_mw(self, drawn_mwh: Floats) -> Floats:
        """Return the signed schedule that draws this energy. It is the inverse of `drawn_mwh`."""
        return drawn_mwh * np.where(drawn_mwh > 0, self.one_way, 1 / self.one_way) / PERIOD_HOURS

    @cached_property
    def limits(self) -> Floats:
        """One period's linear constraints, each a row of coefficients and an upper limit.

        The battery is assumed to be registered for its full MW of each service, and to regulate
        over its whole range.
        """
        e, mw, mwh = self.one_way, self.mw, self.mwh
        # The columns are the coefficients of discharge, charge, MWh stored at the start,
        # regulation, primary reserve and contingency reserve, and then the limit.
        return np.array(
            [
                [1 / e, -e, -2, 1 / e, 1 / 3 / e, 2 / 3 / e, 0],  # D.19A.1
                [1 / e, -e, -6, 1 / e, 1 / e, 0, 0],  # D.19A.2
                [1 / e, -e, -2, 1 / e, 0, 1 / e, 0],  # D.19A.3
                [-1 / e, e, 2, e, 0, 0, 2 * mwh],  # D.19A.4
                [1, -1, 0, 1, 1, 0, mw],  # D.17.2.4A, which also implies D.18.1.6
                [1, -1, 0, 1, 0, 1, mw],  # D.17.2.4A
                [-1, 1, 0, 1, 0, 0, mw],  # D.18.1.7
            ]
        )

    def find_errors(self) -> Iterator[str]:
        """Yield a message for each field that is out of range."""
        if not _MIN_SIZE <= self.mw <= MAX_MW:
            yield f"the power must be {_MIN_SIZE} to {MAX_MW:,.0f} MW, got {self.mw:g}"
        if not _MIN_SIZE <= self.mwh <= MAX_MWH:
            yield f"the energy must be {_MIN_SIZE} to {MAX_MWH:,.0f} MWh, got {self.mwh:g}"
        if not 0.01 <= self.efficiency <= 1:
            share = self.efficiency / 100
            hint = f": for {self.efficiency:g}%, write {share:g}" if 0.01 < share <= 1 else ""
            yield f"the efficiency must be from 0.01 to 1, got {self.efficiency:g}{hint}"
        if self.cycles_per_day is not None and not _MIN_SIZE <= self.cycles_per_day <= 48:
            yield f"the cycle limit must be {_MIN_SIZE} to 48 a day, got {self.cycles_per_day:g}"
        if not 0 <= self.wear_cost <= 10_000:
            yield f"the wear cost must be 0 to 10,000 $/MWh, got {self.wear_cost:g}"
        for service, mw in zip(SERVICES, self.requirements_mw, strict=True):
            if not mw >= 0:
                name = service.replace("_", " ")
                yield f"the {name} requirement must be at least 0 MW, got {mw:g}"


@dataclass(frozen=True)
class Prices:
    """Prices in $/MWh, by day and period, with NaN where there is none."""

    energy: Floats
    services: Floats  # the last axis is SERVICES

    @property
    def has_services(self) -> bool:
        return not np.isnan(self.services).all()


@dataclass(frozen=True)
class Schedule:
    """The MW that a battery sells of energy and of each service. Charging is negative."""

    energy_mw: Floats  # signed, by day and period
    services_mw: Floats

    def money(self, battery: Battery, prices: Prices) -> Floats:
        """Return the dollars earned by day and period.

        The first axis is energy, each service, and wear.
        """
        services = np.moveaxis(prices.services * self.services_mw, -1, 0)
        wear = -battery.wear_cost * np.maximum(self.energy_mw, 0)
        rates: Floats = np.nan_to_num(np.array([prices.energy * self.energy_mw, *services, wear]))
        return rates * PERIOD_HOURS + 0.0  # no -0.0


def service_mixes(battery: Battery, energy_mw: Floats, stored_mwh: Floats, sold: Floats) -> Floats:
    """Return the MW of each service that the battery can sell with this energy schedule.

    The services compete for the same limits, so they are filled in every possible order.

    `sold` is 1 for each service that has a price, and otherwise 0. The result's last two axes are
    the order and the service.
    """
    limits = battery.limits
    used = [np.maximum(energy_mw, 0), np.maximum(-energy_mw, 0), stored_mwh]
    slack = limits[:, -1] - np.stack(np.broadcast_arrays(*used), axis=-1) @ limits[:, :3].T
    slack = slack[..., None, :]
    mw = np.zeros((*slack.shape[:-2], *_ORDERS.shape))
    for services in _ORDERS.T:
        takes = limits[:, 3 + services].T
        room = np.where(takes > 0, slack / np.where(takes > 0, takes, 1), np.inf).min(axis=-1)
        filled = room.clip(0, battery.max_services_mw[services]) * sold[services]
        mw[..., np.arange(len(_ORDERS)), services] = filled
        slack = slack - filled[..., None] * takes
    return mw
