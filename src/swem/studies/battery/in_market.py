"""Schedules a battery in the calibrated market, where its own trades move the prices.

The battery knows each period's supply curve, and maximises its revenue against it. The temporary
price cap is then replayed on the prices that result.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression

from swem.studies.battery.asset import BLOCKS, Battery, Prices, Schedule
from swem.studies.battery.foresight import Blocks, ScheduleMILP
from swem.studies.calibration.supply import Supply
from swem.studies.price_cap_replay import follow_cap
from swem.studies.price_grids import WHEN, Floats

_FINER_MW = np.array([25, 50, 100, 200, 400, 800])  # a large battery's first block is split here
# The fall in the logarithm of each service's price for each MW that the battery sells. Each is the
# lower of two estimates from EMC's prices and requirements for 2015 to 2017, by
# `benchmarks/real_events.py`. The two agree only for regulation.
SERVICE_SLOPES = np.array([0.023, 0.032, 0.0038])
_FALL_PER_BLOCK = 0.2  # the most that the log price may fall within one block


@dataclass(frozen=True)
class Market:
    """The published prices, and the curves along which a battery moves them."""

    supply: Supply
    slope: float  # a multiple of the calibrated slope
    prices: Prices
    cap_inputs: pl.DataFrame
    service_slope: float  # a multiple of `SERVICE_SLOPES`

    def schedule(self, battery: Battery) -> Schedule:
        """Return the schedule that maximises revenue on each period's supply curve."""
        finer = _FINER_MW[battery.mw / BLOCKS > _FINER_MW] / battery.mw
        shares = np.r_[finer, np.arange(1, BLOCKS + 1) / BLOCKS]
        sold, bought = (self._usep(sign * shares * battery.mw, self._caps) for sign in (-1, 1))
        widths = np.diff(shares, prepend=0)
        earned = -_make_monotonic(np.diff(-sold * shares, prepend=0) / widths)
        paid = _make_monotonic(np.diff(bought * shares, prepend=0) / widths)
        services = self._service_blocks(battery)
        return ScheduleMILP(
            battery, Blocks(widths, earned), Blocks(widths, paid), services
        ).solve_heuristically()

    def outcome(self, schedule: Schedule) -> tuple[Prices, int]:
        """Return the prices under a schedule, and how many periods change cap status."""
        added_mw = -schedule.energy_mw[..., None]
        capped = self._capped(self.supply.prices(added_mw * self.slope)[..., 0])
        changed = capped != self._replayed
        caps = np.where(changed, np.where(capped, self._thresholds, np.inf), self._caps)
        services = self.prices.services * np.exp(-self.service_slopes * schedule.services_mw)
        return Prices(self._usep(added_mw, caps)[..., 0], services), int(changed.sum())

    @property
    def service_slopes(self) -> Floats:
        return SERVICE_SLOPES * self.service_slope

    def _service_blocks(self, battery: Battery) -> Blocks:
        """Return the marginal revenue of each service, in blocks.

        Selling q MW earns q × price × exp(-slope × q), which is greatest at q = 1 / slope.
        """
        slopes, max_mw = self.service_slopes, battery.max_services_mw
        max_mw = max_mw / np.maximum(slopes * max_mw, 1)
        count = int(np.clip(np.ceil((slopes * max_mw).max() / _FALL_PER_BLOCK), 1, BLOCKS))
        edges = np.linspace(0, 1, count + 1)  # as shares of `max_mw`
        margins = np.diff(edges * np.exp(-(slopes * max_mw)[:, None] * edges)) * count
        prices = self.prices.services[..., None] * margins
        shares = np.repeat(max_mw / count / battery.mw, count)
        return Blocks(shares, prices.reshape(*self.prices.energy.shape, -1))

    def _usep(self, added_mw: Floats, caps: Floats) -> Floats:
        """Return the published USEP, plus the effect of `added_mw` on the capped RUSEP."""
        after = np.minimum(self.supply.prices(added_mw * self.slope), caps[..., None])
        before = np.minimum(self.supply.rusep, self._caps)
        return after + (self.prices.energy - before)[..., None]

    @cached_property
    def _thresholds(self) -> Floats:
        return self.supply.days.grid(self.cap_inputs, "mapt")

    @cached_property
    def _replayed(self) -> NDArray[np.bool_]:
        return self._capped(self.supply.rusep)

    @cached_property
    def _caps(self) -> Floats:
        """The price cap in each period, or infinity where there is none.

        EMC's own flag takes priority over the replay, because the files may start during an
        episode.
        """
        flags = self.supply.days.grid(self.cap_inputs, "emc_active")
        held = np.where(np.isnan(flags), self._replayed, flags > 0)
        return np.where(held & ~np.isnan(self._thresholds), self._thresholds, np.inf)

    def _capped(self, ruseps: Floats) -> NDArray[np.bool_]:
        """Return where Appendix 6N would apply the cap to these prices.

        A period that had no schedule is still left out of the moving average.
        """
        days, rusep = self.supply.days, pl.col("rusep")
        if not self.cap_inputs["mapt"].count():
            return np.zeros(ruseps.shape, dtype=bool)
        moved = pl.coalesce(pl.col("moved").round(2).cast(self.cap_inputs["rusep"].dtype), rusep)
        inputs = self.cap_inputs.join(days.frame(moved=ruseps), on=WHEN, maintain_order="left")
        inputs = inputs.with_columns(rusep=pl.when(rusep.is_not_null()).then(moved))
        active = pl.Series([active for _, active in follow_cap(inputs)])
        return days.grid(inputs.with_columns(active=active), "active") > 0


def _make_monotonic(margins: Floats) -> Floats:
    """Make marginal prices non-decreasing along the last axis, as the LP needs.

    Neighbouring blocks that are out of order are averaged (isotonic regression).
    """
    pooled = margins.copy()
    for at in zip(*np.nonzero((np.diff(margins) < 0).any(axis=-1)), strict=True):
        pooled[at] = isotonic_regression(margins[at]).x
    return pooled
