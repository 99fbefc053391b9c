"""Converts EMC's published frames into the arrays that the fitted studies use.

A grid has one row for each day and one column for each period. The back-cast, the calibrated market
and the battery valuation all work on grids.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TypeAlias

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from openswem.engine.parameters import Parameters
from openswem.market.periods import PERIODS_PER_DAY
from openswem.warehouse.emc_store import Kind
from swem.readers.emc.merging import Notes, Sources, list_files, read_or_load_imported
from swem.readers.tables import ReadOptions

Floats: TypeAlias = NDArray[np.float64]
WHEN = ["trading_date", "period"]
RUSEP = pl.coalesce("rusep", "usep")  # USEP replaces a RUSEP that is withheld or predates the cap
LIMITS = Parameters().price_limits()
_KNEE = 10.0  # $/MWh; `compress_price` is about linear below this, and logarithmic above it


def read_published(
    sources: Sources | None,
    data: str | Path | None,
    kinds: Sequence[Kind],
    spelling: ReadOptions | None,
) -> tuple[list[pl.DataFrame], Notes]:
    """Read the given files or, only if there are none, the data imported into `data`.

    The two are never mixed, so an import cannot silently change the answer for named files.
    """
    listed = list_files(sources)
    return read_or_load_imported(listed, None if listed else data, kinds, spelling)


@dataclass(frozen=True)
class Days:
    """The days that the files cover, in order. They need not be consecutive."""

    dates: tuple[date, ...]

    @classmethod
    def of(cls, frame: pl.DataFrame) -> "Days":
        return cls(tuple(frame["trading_date"].unique().sort()))

    @property
    def ordinals(self) -> NDArray[np.int64]:
        return np.array([day.toordinal() for day in self.dates])

    def frame(self, **columns: ArrayLike) -> pl.DataFrame:
        """Return a row for every period, with a column for each grid and null for NaN."""
        days = pl.DataFrame({"trading_date": self.dates}, schema={"trading_date": pl.Date})
        numbers = pl.int_range(1, PERIODS_PER_DAY + 1, dtype=pl.Int32, eager=True)
        periods = days.join(numbers.to_frame("period"), how="cross").sort(WHEN)
        return periods.with_columns(
            pl.Series(name, np.ravel(values), nan_to_null=True) for name, values in columns.items()
        )

    def grid(self, frame: pl.DataFrame, value: str | pl.Expr) -> Floats:
        """Return one of the frame's values by day and period, with NaN where it has none."""
        values = frame.select(*WHEN, value=value)
        placed = self.frame().join(values, on=WHEN, how="left", maintain_order="left")
        return placed["value"].cast(pl.Float64).to_numpy().reshape(-1, PERIODS_PER_DAY)


@dataclass(frozen=True)
class Stack:
    """One period's published energy offers."""

    prices: Floats  # rising
    cumulative_mw: Floats

    def price_at(self, mw: ArrayLike) -> Floats:
        """Return the price of the next MW, within the limits of J.1.7.

        If `mw` equals the whole stack, it is the price of the last MW. Beyond that, it is the upper
        price limit.
        """
        offered = self.prices[np.searchsorted(self.cumulative_mw[:-1], mw, side="right")]
        return clip_to_limits(np.where(np.greater(mw, self.cumulative_mw[-1]), np.inf, offered))

    def mw_at(self, price: float, near_mw: float) -> float:
        """Return the MW at which the stack reaches `price`.

        If a whole step has that price, return the point on it that is nearest to `near_mw`.
        """
        edges = np.concatenate([[0.0], self.cumulative_mw, [np.inf]])
        offered = clip_to_limits(np.append(self.prices, np.inf))
        first, last = np.searchsorted(offered, price), np.searchsorted(offered, price, side="right")
        return float(np.clip(near_mw, edges[min(int(first), len(self.prices))], edges[last]))


def energy_stacks(stacks: pl.DataFrame, days: Days) -> dict[tuple[int, int], Stack]:
    """Return the energy offer stacks of these days, by their row and column in a grid."""
    steps = (
        stacks.filter(pl.col("product") == "energy", pl.col("offered_mw") > 0)
        .sort(*WHEN, "price")
        .with_columns(pl.col("offered_mw").cum_sum().over(WHEN))
    )
    prices, mw = (steps[name].cast(pl.Float64).to_numpy() for name in ("price", "offered_mw"))
    spans = steps.with_row_index().group_by(WHEN).agg(pl.min("index"), pl.len())
    rows = {day: row for row, day in enumerate(days.dates)}
    return {
        (rows[day], period - 1): Stack(prices[first : first + count], mw[first : first + count])
        for day, period, first, count in spans.iter_rows()
        if day in rows
    }


def clip_to_limits(prices: Floats) -> Floats:
    return prices.clip(LIMITS.energy_min, LIMITS.energy_max)


def compress_price(price: ArrayLike) -> Floats:
    """Transform a price like a logarithm, in a way that accepts zero and negative prices."""
    return np.arcsinh(np.asarray(price, dtype=float) / _KNEE)


def expand_price(value: ArrayLike) -> Floats:
    """Invert `compress_price`."""
    return np.asarray(np.sinh(value) * _KNEE)
