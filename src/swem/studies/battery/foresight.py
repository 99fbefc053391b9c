"""Finds a battery's best schedule when every price is known in advance.

The schedule is one LP over the whole span. Binary variables are added only for the periods in which
that LP would charge and discharge at once. `in_market` uses the same model, with several price
blocks in each period.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

from openswem.engine.parameters import PERIOD_HOURS
from openswem.engine.solving.highs import Highs, Status, new_highs, run_highs
from openswem.market.periods import PERIODS_PER_DAY
from swem.studies.battery.asset import SERVICES, Battery, Prices, Schedule
from swem.studies.price_grids import Floats

Columns = NDArray[np.int32]
_ZERO = 1e-7  # of the battery's MW
_GAP = 1e-7
_MAX_NODES = 200
_PIECE_DAYS = 3


@dataclass(frozen=True)
class Blocks:
    """The marginal price by day, period and block. A NaN price disables the block."""

    shares: Floats  # of the battery's MW
    prices: Floats


@dataclass(frozen=True)
class Relaxation:
    """The solution of the LP relaxation, in which the battery may charge and discharge at once."""

    schedule: Schedule
    days_both_ways: NDArray[np.bool_]
    midnights_mwh: Floats
    earned: float


class ScheduleMILP:
    """The optimisation model of a battery's schedule.

    Quantities are per unit of the battery's MW, so that the solver's tolerances suit any size.
    `services` has the same number of blocks for each service, in the order of `SERVICES`.
    """

    def __init__(
        self,
        battery: Battery,
        sold: Blocks,
        bought: Blocks,
        services: Blocks,
        ends_mwh: Sequence[float] = (0.0, 0.0),
    ) -> None:
        self._mw, self._shape = battery.mw, sold.prices.shape[:2]
        self._battery = unit = Battery(
            1.0, battery.mwh / battery.mw, battery.efficiency, battery.cycles_per_day
        )
        self._highs: Highs = new_highs()
        self._discharge = self._columns(battery.wear_cost - sold.prices, sold.shares)
        self._charge = self._columns(bought.prices, bought.shares)
        self._services = self._columns(-services.prices, services.shares)
        count = len(self._discharge) + 1
        self._stored = self._add(np.zeros(count), np.full(count, unit.mwh))
        ends = np.divide(ends_mwh, battery.mw).clip(0, unit.mwh)
        self._highs.changeColsBounds(2, self._stored[[0, -1]], ends, ends)
        self._start, end = self._stored[:-1, None], self._stored[1:, None]
        drawn = PERIOD_HOURS / unit.one_way
        flows = [(self._discharge, drawn), (self._charge, -PERIOD_HOURS * unit.one_way)]
        self._require([*flows, (self._start, -1), (end, 1)], 0, at_least=0)  # D.25.1.14
        if unit.cycles_per_day is not None:
            by_day = self._discharge.reshape(-1, PERIODS_PER_DAY * len(sold.shares))
            self._require([(by_day, drawn)], unit.daily_mwh)
        if not np.isnan(services.prices).all():  # otherwise the columns' bounds imply these rows
            quantities = [self._discharge, self._charge, self._start]
            quantities += np.hsplit(self._services, len(SERVICES))
            for *coefficients, limit in unit.limits:
                self._require(list(zip(quantities, coefficients, strict=True)), limit)

    def relaxed(self) -> Relaxation:
        values = self._solve()
        days = np.asarray(self._both_ways(values).reshape(self._shape).any(axis=1))
        midnights = values[self._stored[::PERIODS_PER_DAY]] * self._mw
        return Relaxation(self._schedule(values), days, midnights, self._earned())

    def solve(self) -> tuple[Schedule, float]:
        """Solve the MILP, and return its schedule with an upper bound on revenue in dollars."""
        has_binary = np.zeros(len(self._start), dtype=bool)
        self._highs.setOptionValue("mip_rel_gap", _GAP)
        self._highs.setOptionValue("mip_max_nodes", _MAX_NODES)
        values, bound = self._solve(), self._earned()
        while (both := self._both_ways(values) & ~has_binary).any():
            self._add_binaries(both)
            has_binary |= both
            values = self._solve()
            bound = -self._highs.getInfo().mip_dual_bound * self._mw * PERIOD_HOURS
        return self._schedule(values), bound

    def solve_heuristically(self) -> Schedule:
        """Return a feasible schedule by a heuristic that is faster than `solve`.

        A period that would both charge and discharge is restricted to the larger direction.
        """
        while (both := self._both_ways(values := self._solve())).any():
            selling = self._schedule(values).energy_mw.ravel() > 0
            barred = np.r_[
                self._charge[both & selling].ravel(), self._discharge[both & ~selling].ravel()
            ]
            zeros = np.zeros(len(barred))
            self._highs.changeColsBounds(len(barred), barred, zeros, zeros)
        return self._schedule(values)

    def _add_binaries(self, periods: NDArray[np.bool_]) -> None:
        """Add a binary variable for each period, which chooses charging or discharging."""
        count, unit = int(periods.sum()), self._battery
        selling = self._add(np.zeros(count), np.ones(count))
        kinds = np.full(count, highspy.HighsVarType.kInteger)
        self._highs.changeColsIntegrality(count, selling, kinds)
        discharge, charge = self._discharge[periods], self._charge[periods]
        start = self._start[periods]
        self._require([(discharge, 1), (selling[:, None], -1)], 0)
        self._require([(charge, 1), (selling[:, None], 1)], 1)
        # These valid inequalities tighten the LP relaxation.
        self._require([(discharge, PERIOD_HOURS / unit.one_way), (start, -1)], 0)
        self._require([(charge, PERIOD_HOURS * unit.one_way), (start, 1)], unit.mwh)

    def _both_ways(self, values: Floats) -> NDArray[np.bool_]:
        least = np.minimum(values[self._discharge].sum(axis=1), values[self._charge].sum(axis=1))
        return np.asarray(least > _ZERO)

    def _solve(self) -> Floats:
        run_highs(self._highs, np.inf, Status.kSolutionLimit)
        return np.array(self._highs.getSolution().col_value)

    def _earned(self) -> float:
        return float(-self._highs.getInfo().objective_function_value * self._mw * PERIOD_HOURS)

    def _schedule(self, values: Floats) -> Schedule:
        mw = values * self._mw
        energy_mw = mw[self._discharge].sum(axis=1) - mw[self._charge].sum(axis=1)
        services_mw = mw[self._services].reshape(*self._shape, len(SERVICES), -1).sum(axis=-1)
        return Schedule(energy_mw.reshape(self._shape), services_mw)

    def _columns(self, costs: Floats, most: ArrayLike) -> Columns:
        """Add a variable for each block, and return their indices with one row for each period."""
        upper = np.where(np.isnan(costs), 0.0, most)
        return self._add(np.nan_to_num(costs).ravel(), upper.ravel()).reshape(-1, costs.shape[-1])

    def _add(self, costs: Floats, upper: Floats) -> Columns:
        first, count = self._highs.getNumCol(), len(costs)
        self._highs.addCols(count, costs, np.zeros(count), upper, 0, [], [], [])
        return np.arange(first, first + count, dtype=np.int32)

    def _require(
        self, terms: Sequence[tuple[Columns, Any]], at_most: float, at_least: float = -np.inf
    ) -> None:
        """Add one constraint for each row of the terms' variable indices."""
        used = [(columns, coefficient) for columns, coefficient in terms if coefficient]
        indices = np.hstack([columns for columns, _ in used])
        values = np.hstack([np.full(columns.shape, float(c)) for columns, c in used])
        count, width = indices.shape
        bounds = np.full(count, float(at_least)), np.full(count, float(at_most))
        starts = np.arange(count, dtype=np.int32) * width
        self._highs.addRows(count, *bounds, indices.size, starts, indices.ravel(), values.ravel())


def trade_with_foresight(battery: Battery, prices: Prices) -> tuple[Schedule, float]:
    """Return the best schedule found, and an upper bound on revenue in dollars.

    With reserve, branch and bound over a whole year takes minutes to gain a few dollars. So if
    services are sold, the LP relaxation is solved for the whole span and cut into three-day pieces.
    Each piece that charges and discharges at once is then solved again as a MILP, with its first
    and last states of charge fixed.
    """

    def program(days: slice, ends_mwh: Sequence[float] = (0.0, 0.0)) -> ScheduleMILP:
        whole = Blocks(np.ones(1), prices.energy[days, :, None])
        services = Blocks(battery.max_services_mw / battery.mw, prices.services[days])
        return ScheduleMILP(battery, whole, whole, services, ends_mwh)

    if not prices.has_services or len(prices.energy) <= _PIECE_DAYS:
        return program(slice(None)).solve()
    relaxed = program(slice(None)).relaxed()
    schedule, midnights = relaxed.schedule, relaxed.midnights_mwh
    for first in range(0, len(prices.energy), _PIECE_DAYS):
        days = slice(first, min(first + _PIECE_DAYS, len(prices.energy)))
        if relaxed.days_both_ways[days].any():
            piece, _ = program(days, (midnights[first], midnights[days.stop])).solve()
            schedule.energy_mw[days] = piece.energy_mw
            schedule.services_mw[days] = piece.services_mw
    return schedule, relaxed.earned
