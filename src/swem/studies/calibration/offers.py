"""Supply curves as the units and offers of a market folder."""

import numpy as np
import polars as pl

from swem.studies.calibration.supply import Supply
from swem.studies.published import LIMITS, WHEN

PARTICIPANT = "CALIBRATED"
PLANT = "PLANT"  # runs whatever the price; the scenario of less plant takes it out
PLANT_MW = 600.0
FULL_SIZE_MW = 3_000.0  # with less typical demand than this, every MW here shrinks in proportion
# The middles of the steps, from the published demand. Round amounts fall in the middle of one.
_SIDE_MW = np.array([25, 50, 100, 150, 200, 300, 400, 500, 600, 800, 1000, 1200, 1500, 2000.0])
_MIDDLES_MW = np.r_[-_SIDE_MW[::-1], 0, _SIDE_MW]
_TOPS_MW = np.r_[(_MIDDLES_MW[1:] + _MIDDLES_MW[:-1]) / 2, 3_000]
# An offer has at most ten steps (5.2.2.4).
_UNITS = np.repeat(["LOWER", "MARGIN", "UPPER"], [10, 9, 10])
_LEAST_STEP_MW = 0.1


def scale_of(supply: Supply) -> float:
    return min(supply.typical_demand_mw / FULL_SIZE_MW, 1.0)


def plant_mw(supply: Supply) -> float:
    return round(PLANT_MW * scale_of(supply), 1)


def units(supply: Supply) -> pl.DataFrame:
    steps = _steps(supply, 1.0).filter(pl.col("facility") != PLANT)
    steps = steps.group_by("facility", *WHEN).agg(pl.sum("mw"))
    stacked = steps.group_by("facility").agg(capacity_mw=pl.max("mw").round(1)).sort("facility")
    plant = {"facility": PLANT, "capacity_mw": plant_mw(supply), "price": LIMITS.energy_min}
    found = pl.concat([pl.DataFrame(plant), stacked], how="diagonal")
    return found.select(
        "facility", pl.lit(PARTICIPANT).alias("participant"), "capacity_mw", "price"
    )


def offers(supply: Supply, slope: float) -> pl.DataFrame:
    """A row for each unit and period. Steps at one price are one pair, as prices must rise."""
    key = [*WHEN, "facility"]
    pairs = (
        _steps(supply, slope)
        .group_by(*key, "price", maintain_order=True)
        .agg(pl.sum("mw").round(1))
        .with_columns(number=pl.col("price").cum_count().over(key))
    )
    wide = pairs.pivot("number", index=key, values=["price", "mw"])
    count = pairs["number"].n_unique()
    return wide.select(
        "facility",
        pl.col("trading_date").alias("date"),
        "period",
        *(f"{name}_{number}" for number in range(1, count + 1) for name in ("price", "mw")),
    )


def _steps(supply: Supply, slope: float) -> pl.DataFrame:
    """Each period's steps. Where demand is too low for the lower ones, they shrink to fit."""
    scale, usual_mw = scale_of(supply), plant_mw(supply)
    tops_mw = (supply.demand_mw[..., None] + _TOPS_MW * scale).round(1)
    least_mw = _LEAST_STEP_MW * np.arange(len(_TOPS_MW) + 1)
    below = len(_SIDE_MW)  # the number of steps below the one that sets the price
    base_mw = np.minimum(usual_mw, tops_mw[..., [below - 1]] - least_mw[below])
    is_low = tops_mw[..., [0]] <= usual_mw
    tops_mw = np.maximum(np.concatenate([base_mw, tops_mw], axis=-1), base_mw + least_mw)
    prices = supply.prices_at_slope(_MIDDLES_MW * scale, slope).round(2)
    # A scenario could make the plant marginal in such a period, so it leaves its standing price.
    base_price = np.where(is_low, prices[..., [0]], np.nan)
    prices = np.concatenate([base_price, prices], axis=-1)
    names = pl.DataFrame({"facility": [PLANT, *_UNITS.tolist()]})
    steps = supply.days.frame().join(names, how="cross", maintain_order="left_right")
    steps = steps.with_columns(
        price=pl.Series(prices.ravel() + 0.0, nan_to_null=True),
        mw=pl.Series(np.diff(tops_mw, prepend=0).ravel()),
    )
    return steps.drop_nulls("price")
