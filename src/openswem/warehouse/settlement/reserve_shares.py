"""RRS: each period's runway, from the day's schedules and risk groups."""

from itertools import pairwise

import numpy as np
import polars as pl

from openswem.market.periods import Period
from openswem.market.system import words_on
from openswem.warehouse import tables
from openswem.warehouse.settlement.inputs import DayInputs
from openswem.warehouse.settlement.runway import Group, Runway, allocate


def runway_shares(inputs: DayInputs, scheduled: pl.DataFrame) -> pl.DataFrame:
    """Block by block. A battery that is charging is no risk, and is not on the runway."""
    parameters, probabilities = inputs.parameters, inputs.month.failure_probabilities
    least, free_mwh = float(parameters.minimum_failure_probability), parameters.runway_free_mwh
    running = (
        scheduled.lazy()
        .filter(pl.col("mwh") > 0, product="energy")
        .select("period", "facility", pl.col("mwh").cast(pl.Float64))
        .sort("period", "facility")
        .collect()
    )
    if running.is_empty():
        return tables.RUNWAY.empty
    names, sizes = running["facility"].to_list(), running["mwh"].to_numpy()
    widths = np.array([probabilities.get(name, least) for name in names])
    numbers, starts = np.unique(running["period"].to_numpy(), return_index=True)
    runways = [
        allocate(names[a:b], sizes[a:b], widths[a:b], _groups(inputs, n), float(free_mwh), least)
        for n, (a, b) in zip(numbers.tolist(), pairwise([*starts, len(names)]), strict=True)
    ]
    periods = np.repeat(numbers, [len(each.block) for each in runways])
    return _as_frame(inputs, pl.Series("period", periods), runways)


def _as_frame(inputs: DayInputs, periods: pl.Series, runways: list[Runway]) -> pl.DataFrame:
    owners = dict(inputs.facilities["facility", "account"].rows())
    columns = {
        "period": periods,
        "block": [name for each in runways for name in each.block],
        "party": [name for each in runways for name in each.party],
        "account": [
            name if is_bearer else owners.get(name)
            for each in runways
            for name, is_bearer in zip(each.party, each.is_bearer, strict=True)
        ],
        **{
            name: np.concatenate([getattr(each, name) for each in runways])
            for name in ("size_mwh", "failure_probability", "share")
        },
    }
    return pl.DataFrame(columns).select(
        pl.lit(inputs.day).alias("trading_date"),
        pl.exclude("share"),
        pl.col("share").round(10).cast(tables.QUANTITY),
    )


def _groups(inputs: DayInputs, number: int) -> list[Group]:
    """Where a bearer is no longer registered, the members pay."""
    added, declared = inputs.added_groups.get(number, []), inputs.known.system.risk_groups
    if not (declared and inputs.known.standing.parameters(inputs.day).multi_unit_risk):
        return added
    return added + [
        Group(
            each.group,
            each.risk_type,
            each.members,
            float(each.failure_probability or 0),
            each.bearer if each.bearer in inputs.accounts else None,
        )
        for each in words_on(declared, Period(inputs.day, number))
        if each.active
    ]
