"""What stops a day from being settled. A missing reading is never taken as zero."""

from collections.abc import Iterator

import polars as pl

from openswem.warehouse import tables
from openswem.warehouse.settlement.blockers.balance import (
    unaccounted_load,
    unbalanced_meters,
    wrong_scale,
)
from openswem.warehouse.settlement.inputs import DayInputs
from openswem.warehouse.settlement.quantities import Quantities
from openswem.warehouse.tables import SMALL

CAPACITY_MARGIN = 1.2  # a unit can briefly run above its rating
STATION_LOAD_SHARE = 0.1  # and draws a little when it is off
DEMAND_MARGIN = 1.5
SLACK_MWH = 1
NOT_TRADED = "it was not traded: send untraded_periods_excluded to settle without it"
NO_SCHEDULE = "there is none to stand in for the meters: send readings or dispatch instructions"
Blocker = tuple[int, str, str]  # the period, the subject and the problem


def blockers(inputs: DayInputs, quantities: Quantities) -> pl.DataFrame:
    priced = set(inputs.prices["period"])
    found = [(n, "prices", "it has no prices") for n in inputs.periods if n not in priced]
    found += [(n, "market", NOT_TRADED) for n, reason in inputs.untraded.items() if not reason]
    found += _unregistered(inputs, quantities)
    doubts = [*_missing(inputs, quantities), *_implausible(inputs, quantities)]
    doubts += unaccounted_load(inputs, quantities)
    explained = {number for number, _, _ in doubts}
    if inputs.meters.height:
        doubts += [
            each for each in unbalanced_meters(inputs, quantities) if each[0] not in explained
        ]
        doubts = doubts or list(wrong_scale(inputs, quantities))
    if not (found := sorted({*found, *doubts}, key=lambda each: (each[1], each))):
        return tables.BLOCKERS.empty
    return tables.BLOCKERS.frame([(inputs.day, *each) for each in found])


def _missing(inputs: DayInputs, quantities: Quantities) -> Iterator[Blocker]:
    periods = set(inputs.periods)
    due = {
        "injection": [
            name for name, kind in inputs.facilities["facility", "kind"].rows() if kind != "load"
        ],
        "withdrawal": inputs.consumers,
        "associated_load": inputs.embedded_groups,
    }
    unscheduled: set[int] = set()
    if inputs.load_shares:  # every period that has a schedule has all its readings
        unscheduled = periods - {
            *quantities.runs["period"],
            *quantities.net_injections["period"].unique(),
        }
        if not unscheduled:
            return
    by_subject = quantities.readings.group_by("quantity", "subject").agg("period").rows()
    read = {(quantity, subject): numbers for quantity, subject, numbers in by_subject}
    for quantity, subjects in due.items():
        for subject in subjects:
            for number in periods.difference(read.get((quantity, subject), ())):
                if number in unscheduled:
                    yield number, "schedule", NO_SCHEDULE
                else:
                    yield number, subject, f"no {quantity.replace('_', ' ')} reading"


def _unregistered(inputs: DayInputs, quantities: Quantities) -> Iterator[Blocker]:
    """A registration can be ended, with the operator's order, after what rested on it was sent."""
    used = pl.col("mwh") != 0
    uses = [
        (quantities.withdrawn, "account", "has a withdrawal"),
        (quantities.injected, "account", "has a facility that ran"),
        (inputs.contracts, "seller", "has a contract"),
        (inputs.contracts, "buyer", "has a contract"),
    ]
    for rows, column, what in uses:
        if unknown := list(set(rows[column].unique()) - inputs.accounts.keys()):
            stray = rows.filter(used, pl.col(column).is_in(unknown))
            for number, account in stray["period", column].rows():
                yield number, account, f"{what}, but is not registered on that day"
    if quantities.scheduled["account"].null_count():
        stray = quantities.scheduled.filter(used, pl.col("account").is_null())
        for number, facility in stray["period", "facility"].rows():
            yield number, facility, "was scheduled, but is not registered on that day"


def _implausible(inputs: DayInputs, quantities: Quantities) -> list[Blocker]:
    if inputs.meters.is_empty():
        return []
    mwh, is_injection = pl.col("mwh").cast(pl.Float64), pl.col("quantity") == "injection"
    capacity_mwh, peak_mwh = pl.col("capacity_mw") / 2, _peak_mwh(inputs, quantities)
    drawn_mwh = pl.max_horizontal(
        STATION_LOAD_SHARE * capacity_mwh,
        CAPACITY_MARGIN * pl.col("intake_mw") / 2,
        -CAPACITY_MARGIN * pl.col("scheduled").cast(pl.Float64).clip(upper_bound=0),
    )
    problem = (
        pl.when(is_injection & pl.col("kind").is_null() & (mwh != 0))
        .then(pl.lit("is for a facility that is not registered to inject"))
        .when("verified")
        .then(None)
        .when(is_injection & (mwh > CAPACITY_MARGIN * capacity_mwh + SLACK_MWH))
        .then(pl.lit("is far above the facility's capacity"))
        .when(is_injection & capacity_mwh.is_not_null() & (mwh < -drawn_mwh - SLACK_MWH))
        .then(pl.lit("is far below zero"))
        .when(~is_injection & (mwh < 0))
        .then(pl.lit("is negative"))
        .when(mwh.abs() > DEMAND_MARGIN * peak_mwh + SLACK_MWH)
        .then(pl.lit("is far above the whole system's peak load"))
    )
    metered = inputs.facilities.lazy().filter(pl.col("kind") != "load")
    odd = (
        inputs.meters.lazy()
        .filter(pl.col("period").is_in(inputs.periods))
        .join(metered, left_on="subject", right_on="facility", how="left")
        .join(quantities.net_injections.lazy(), ["period", "subject"], "left")
        .with_columns(problem=problem)
        .drop_nulls("problem")
    )
    text = pl.format("{} of {} MWh {}", "quantity", mwh, "problem")
    return odd.select("period", "subject", problem=text).collect(engine=SMALL).rows()


def _peak_mwh(inputs: DayInputs, quantities: Quantities) -> pl.Expr:
    """With solar, exports and charging, all of which can flow beside the demand."""
    loads_mw = [
        demand + (solar or 0)
        for demand, solar in inputs.prices["demand_mw", "solar_mw"].rows()
        if demand is not None
    ]
    drawn = quantities.net_injections.filter(pl.col("scheduled") < 0)
    sums = drawn.group_by("period").agg(pl.col("scheduled").sum())["scheduled"]
    beside = -float(min(sums, default=0))
    return pl.lit(max(loads_mw) / 2 + beside if loads_mw else None, pl.Float64)
