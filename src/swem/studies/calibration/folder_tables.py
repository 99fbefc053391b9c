"""Turns calibrated supply curves into the units, offers and scenarios of a market folder.

Each period's curve is cut into 29 steps, which three artificial units offer. A fourth unit offers
at the lowest price, so that a scenario can remove a fixed amount of plant.
"""

from typing import Any

import numpy as np
import polars as pl

from swem.studies.calibration.supply import Supply
from swem.studies.price_grids import LIMITS, WHEN

PARTICIPANT = "CALIBRATED"
PLANT = "PLANT"  # the unit that runs at any price, which the "less plant" scenario removes
PLANT_MW = 600.0
FULL_SIZE_MW = 3_000.0  # with less typical demand than this, every MW here shrinks in proportion
# The midpoint of each step, relative to the published demand. A change by a round number of MW then
# falls in the middle of a step.
_SIDE_MW = np.array([25, 50, 100, 150, 200, 300, 400, 500, 600, 800, 1000, 1200, 1500, 2000.0])
_MIDDLES_MW = np.r_[-_SIDE_MW[::-1], 0, _SIDE_MW]
_TOPS_MW = np.r_[(_MIDDLES_MW[1:] + _MIDDLES_MW[:-1]) / 2, 3_000]
# An offer has at most ten steps (5.2.2.4).
_UNITS = np.repeat(["LOWER", "MARGIN", "UPPER"], [10, 9, 10])
_MIN_STEP_MW = 0.1

_SOLAR_MW = 1_000
_BID_MW = 200
# The new plant offers at this percentile of RUSEP, as an efficient unit runs in all but the
# cheapest periods.
_NEW_PLANT_PERCENTILE = 5
_BID_PERCENTILE = 95
_BID_MEDIANS = 2  # the bid is at most this many medians, so that spikes cannot put it out of reach
_OTHER_CAP_SHARE = 2 / 3
_FIRST_CAP = 500.0  # $/MWh, about the threshold of July 2023


def scale_of(supply: Supply) -> float:
    """Return the factor, at most 1, by which steps and scenarios shrink for a small market."""
    return min(supply.typical_demand_mw / FULL_SIZE_MW, 1.0)


def plant_mw(supply: Supply) -> float:
    return round(PLANT_MW * scale_of(supply), 1)


def units_table(supply: Supply) -> pl.DataFrame:
    steps = _steps(supply, 1.0).filter(pl.col("facility") != PLANT)
    steps = steps.group_by("facility", *WHEN).agg(pl.sum("mw"))
    stacked = steps.group_by("facility").agg(capacity_mw=pl.max("mw").round(1)).sort("facility")
    plant = {"facility": PLANT, "capacity_mw": plant_mw(supply), "price": LIMITS.energy_min}
    found = pl.concat([pl.DataFrame(plant), stacked], how="diagonal")
    return found.select(
        "facility", pl.lit(PARTICIPANT).alias("participant"), "capacity_mw", "price"
    )


def offers_table(supply: Supply, slope: float) -> pl.DataFrame:
    """Return one offer for each unit and period.

    Steps with equal prices are merged, because an offer's prices must rise.
    """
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
    """Return each period's steps. Where demand is too low for the lower ones, they shrink."""
    scale, usual_mw = scale_of(supply), plant_mw(supply)
    tops_mw = (supply.demand_mw[..., None] + _TOPS_MW * scale).round(1)
    min_mw = _MIN_STEP_MW * np.arange(len(_TOPS_MW) + 1)
    below = len(_SIDE_MW)  # the number of steps below the one that sets the price
    base_mw = np.minimum(usual_mw, tops_mw[..., [below - 1]] - min_mw[below])
    is_low = tops_mw[..., [0]] <= usual_mw
    tops_mw = np.maximum(np.concatenate([base_mw, tops_mw], axis=-1), base_mw + min_mw)
    prices = supply.prices_at_slope(_MIDDLES_MW * scale, slope).round(2)
    # Where demand is low, a scenario could make PLANT marginal, so it offers the lowest step's
    # price in place of its standing price.
    base_price = np.where(is_low, prices[..., [0]], np.nan)
    prices = np.concatenate([base_price, prices], axis=-1)
    names = pl.DataFrame({"facility": [PLANT, *_UNITS.tolist()]})
    steps = supply.days.frame().join(names, how="cross", maintain_order="left_right")
    steps = steps.with_columns(
        price=pl.Series(prices.ravel() + 0.0, nan_to_null=True),
        mw=pl.Series(np.diff(tops_mw, prepend=0).ravel()),
    )
    return steps.drop_nulls("price")


def scenarios(supply: Supply, thresholds: list[float]) -> dict[str, dict[str, Any]]:
    """Return the example scenarios of a calibrated folder, by name."""
    scale, mw = scale_of(supply), plant_mw(supply)
    solar_mw, bid_mw = (round(each * scale, 1) for each in (_SOLAR_MW, _BID_MW))
    cheap, dear = np.nanpercentile(supply.rusep, [_NEW_PLANT_PERCENTILE, _BID_PERCENTILE]).tolist()
    dear = min(dear, _BID_MEDIANS * float(np.nanmedian(supply.rusep)))
    plant = {"id": "NEW-PLANT", "energy": [{"price": round(cheap), "mw": mw}]}
    load = {"id": "NEW-BIDS", "bid": [{"price": max(round(dear), 1), "mw": bid_mw}]}
    cap = round(float(np.median(thresholds)) * _OTHER_CAP_SHARE) if thresholds else _FIRST_CAP
    return {
        f"{mw:g} MW more plant": {"new_generators": [plant]},
        f"{mw:g} MW less plant": {"facilities_out": [PLANT]},
        f"{solar_mw:g} MW more solar": {"solar_change_mw": solar_mw},
        f"{bid_mw:g} MW of demand bids": {"new_loads": [load]},
        f"A cap at {cap:g}": {"price_cap_threshold": cap},
    }
