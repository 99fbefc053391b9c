"""Computes each period's reserve responsibility shares (RRS).

This module takes the units and risk groups from the day's schedules, and `runway` does the
arithmetic.
"""

from itertools import pairwise

import numpy as np
import polars as pl

from openswem.market.periods import Period
from openswem.market.state.system_state import notices_in_force
from openswem.warehouse import tables
from openswem.warehouse.settlement.inputs import DayInputs
from openswem.warehouse.settlement.runway import Group, Runway, allocate, block_shares
from openswem.warehouse.tables import IN_MEMORY


def runway_shares(inputs: DayInputs, scheduled: pl.DataFrame) -> pl.DataFrame:
    """Return each party's share of each block of the runway, by period.

    Only a facility that can set the risk (D.17.1.1) pays for reserve. That excludes imports,
    charging batteries, and units whose risk is `none`. If no running unit sets a risk, the
    requirement is a fixed one, and all the running units share its cost.
    """
    parameters, probabilities = inputs.parameters, inputs.month.failure_probabilities
    least = float(parameters.minimum_failure_probability)
    free_mwh = float(parameters.runway_free_mwh)
    imports = inputs.facilities.filter(kind="import")["facility"].to_list()
    sets_risk = _sets_risk(inputs)
    running = (
        scheduled.lazy()
        .filter(pl.col("mwh") > 0, ~pl.col("facility").is_in(imports), product="energy")
        .filter(sets_risk | ~sets_risk.any().over("period"))
        .select("period", "account", party="facility", size_mwh=pl.col("mwh").cast(pl.Float64))
        .sort("period", "party")
        .collect(engine=IN_MEMORY)
    )
    if running.is_empty():
        return tables.RUNWAY.empty
    names = running["party"].to_list()
    widths = np.maximum([probabilities.get(name, least) for name in names], least)
    numbers, starts = np.unique(running["period"].to_numpy(), return_index=True)
    groups = [_groups(inputs, number) for number in numbers.tolist()]
    sizes, spans = running["size_mwh"].to_numpy(), list(pairwise([*starts, len(names)]))
    if any(groups):
        runways = [
            allocate(names[a:b], sizes[a:b], widths[a:b], its_groups, free_mwh, least)
            for its_groups, (a, b) in zip(groups, spans, strict=True)
        ]
        blocks = _as_frame(inputs, numbers.tolist(), runways)
    else:  # without groups, all periods are computed at once, as the rows of one matrix
        is_unit = np.arange(max(b - a for a, b in spans)) < np.diff(spans)
        tall, wide = np.zeros(is_unit.shape), np.ones(is_unit.shape)
        tall[is_unit], wide[is_unit] = sizes, widths
        shares = block_shares(tall, wide, free_mwh)[is_unit]
        blocks = running.lazy().with_columns(
            block="party", failure_probability=widths, share=shares
        )
    dated = blocks.with_columns(
        trading_date=pl.lit(inputs.day), share=pl.col("share").round(10).cast(tables.QUANTITY)
    )
    return dated.select(tables.RUNWAY.schema.names()).collect(engine=IN_MEMORY)


def _sets_risk(inputs: DayInputs) -> pl.Expr:
    """Return whether a unit sets a risk, either by itself or as a member of a risk group."""
    names = inputs.facilities.filter(risk="none")["facility"].to_list()
    found = ~pl.col("facility").is_in(names)
    for number in inputs.periods if names else ():
        if grouped := [name for group in _groups(inputs, number) for name in group.members]:
            found |= (pl.col("period") == number) & pl.col("facility").is_in(grouped)
    return found


def _as_frame(inputs: DayInputs, numbers: list[int], runways: list[Runway]) -> pl.LazyFrame:
    owners = dict(inputs.facilities["facility", "account"].rows())
    columns = {
        "period": np.repeat(np.array(numbers, "i4"), [len(each.block) for each in runways]),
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
    return pl.LazyFrame(columns)


def _groups(inputs: DayInputs, number: int) -> list[Group]:
    """Return a period's risk groups. If a bearer is no longer registered, the members pay."""
    by_id = {
        each.id: Group(each.id, each.type, each.generators, each.probability)
        for changes in inputs.known.standing.scenario(inputs.day)
        if changes.applies_to(inputs.day, number)
        for each in changes.new_risk_groups
    }
    added = [*by_id.values(), *inputs.added_groups.get(number, [])]
    declared = inputs.known.system.risk_groups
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
        for each in notices_in_force(declared, Period(inputs.day, number))
        if each.active
    ]
