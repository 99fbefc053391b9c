"""What the sudden loss of a generating unit would do to USEP, and a report of it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from openswem.market.periods import PERIODS_PER_DAY, Period
from swem.reports import Chart, Report, Table
from swem.studies.calibration import evidence
from swem.studies.calibration.supply import Flags, Supply
from swem.studies.calibration.trip_model import (
    MAX_PREMIUM,
    PEAK_PERIODS_AFTER,
    PERIODS_AFTER,
    VOLATILITY_RANGE,
    MarketState,
    TripModel,
)
from swem.studies.published import Floats

HISTORY_PERIODS = 7 * PERIODS_PER_DAY
MIN_HISTORY_PERIODS = 2 * PERIODS_PER_DAY
SPIKE_RISE = 100.0  # $/MWh
_FITTED_LOSSES = 0.02, 0.08  # shares of demand: about the range of the real trips


@dataclass(frozen=True)
class Trip:
    """A loss of `mw` during a period for which `supply` has a price."""

    supply: Supply
    period: Period
    mw: float
    price_cap: float | None = None  # the temporary price cap, if it was in force

    @cached_property
    def state(self) -> MarketState:
        """Read from the week up to the trip, so that a real trip's own spike is never an input."""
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
        """The frame that `CalibratedMarket.trip` returns."""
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
        """Sets the trip beside `planned`, the answer for the same MW on planned outage."""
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
            [sudden, *self._doubts(), foreseen, evidence.TRIPS, *notes],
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
            f"{outage['high']:,.2f}. {evidence.PLANNED}"
        )

    def _doubts(self) -> Iterator[str]:
        state, (least, most) = self.state, _FITTED_LOSSES
        if not least <= (share := self.mw / state.demand_mw) <= most:
            yield (
                f"This loss is {share:.1%} of demand, and nearly all the real trips were "
                f"{least:.0%} to {most:.0%}, so the answer is an extrapolation."
            )
        if (usual := float(np.nanmedian(state.recent_prices))) > evidence.HIGHEST_TESTED_PRICE:
            yield (
                f"The median price of the week is {usual:,.0f} $/MWh. The model has been tested "
                f"only on trips in weeks below {evidence.HIGHEST_TESTED_PRICE:g} $/MWh."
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
        """The values of consecutive periods from a week before the trip, with NaN in any gap."""
        days_after = self.supply.days.ordinals - self.period.trading_date.toordinal()
        offsets = days_after[:, None] * PERIODS_PER_DAY + PERIODS_AFTER - self.period.number
        inside = (offsets >= -HISTORY_PERIODS) & (offsets <= periods_after)
        values = np.full(HISTORY_PERIODS + periods_after + 1, np.nan)
        values[offsets[inside] + HISTORY_PERIODS] = grid[inside]
        return values
