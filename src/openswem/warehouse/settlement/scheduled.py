"""Works out the quantities that settlement takes from the schedules (Chapter 6, 10.3).

Reserve, regulation and curtailment are paid as scheduled, subject to the PSO's instructions and
reports. This module also gives what each load facility was scheduled to consume, which estimated
readings and the under-consumption penalty both use.
"""

from collections import defaultdict
from decimal import Decimal
from typing import NamedTuple

import polars as pl

from openswem.warehouse.settlement.inputs import DayInputs
from openswem.warehouse.tables import IN_MEMORY, MWH, TEXT

INSTRUCTED = "instruction"  # the run id of a quantity that comes from a PSO instruction
_KEY = ["period", "facility", "service"]
_NOT_PROVIDED = {
    "reserve": "not paid: the PSO reported non-provision (10.3.4)",
    "regulation": "not paid: the PSO reported non-provision (10.3.4)",
    "curtailment": "not paid: the PSO reported non-curtailment (10.3.6)",
}

Key = tuple[int, str]  # the period and the facility


def to_decimal(number: pl.Expr) -> pl.Expr:
    """Convert one of the engine's floats to a decimal with six places."""
    return number.round(6).cast(MWH)


def chosen_runs(inputs: DayInputs) -> pl.DataFrame:
    """Return the totals of each period's real-time run, or else of its latest re-run (10.3.3)."""
    if inputs.results["period"].n_unique() == inputs.results.height:
        return inputs.results
    return inputs.results.sort(pl.col("kind") == "real_time", "position").group_by("period").last()


def scheduled_quantities(inputs: DayInputs, runs: pl.DataFrame) -> pl.DataFrame:
    """Return the MWh by period, facility and service.

    That is half of each scheduled MW (10.3.1, 10.3.2), or the MWh curtailed (10.3.5). A period with
    no run uses the PSO's instructions instead (10.3.3).
    """
    scheduled = inputs.dispatch.lazy().drop_nulls("mw")
    if runs.height < inputs.results.height:
        scheduled = scheduled.filter(pl.col("run_id").is_in(runs["run_id"].to_list()))
    if inputs.instructions.height:
        scheduled = _with_instructions(
            inputs, scheduled.collect(engine=IN_MEMORY), runs["period"].to_list()
        ).lazy()
    scheduled = scheduled.select(
        *_KEY,
        "run_id",
        "reserve_group",
        mwh=to_decimal(pl.coalesce("curtailed_mwh", pl.col("mw") / 2)),
        product=pl.col("service").str.splitn(":", 2).struct[0],
        note=pl.lit(None, TEXT),
    )
    if inputs.non_provision.height:
        reports = inputs.non_provision.lazy().select(
            "period", "facility", product="service", why=pl.col("service").replace(_NOT_PROVIDED)
        )
        scheduled = _zero_unprovided(
            scheduled.join(reports, ["period", "facility", "product"], "left")
        )
    owners = inputs.facilities.lazy().select("facility", "account")
    return scheduled.join(owners, "facility", "left").collect(engine=IN_MEMORY)


def net_injections(scheduled: pl.DataFrame) -> pl.DataFrame:
    """Return each facility's scheduled MWh, in which charging and exports are negative."""
    flows = scheduled.lazy().filter(pl.col("product").is_in(["energy", "export"]))
    signed = pl.when(product="export").then(-pl.col("mwh")).otherwise("mwh")
    net = flows.select("period", subject="facility", scheduled=signed)
    if "export" in scheduled["product"].unique().to_list():
        net = net.group_by("period", "subject").agg(pl.col("scheduled").sum().cast(MWH))
    return net.collect(engine=IN_MEMORY)


def _zero_unprovided(scheduled: pl.LazyFrame) -> pl.LazyFrame:
    """Set each service that was not provided to zero, with a note that says why."""
    reported = pl.col("why").is_not_null() & (pl.col("mwh") != 0)
    return scheduled.with_columns(
        mwh=pl.when(reported).then(pl.lit(0, MWH)).otherwise("mwh"),
        note=pl.when(reported).then("why"),
    ).drop("why")


def _with_instructions(inputs: DayInputs, scheduled: pl.DataFrame, run: list[int]) -> pl.DataFrame:
    """Add the instructions for periods that are not in `run`, and every instruction to curtail.

    10.3.7: an instructed curtailment is assumed to ramp in the same way as the scheduled one.
    """
    instructed = inputs.instructions.filter(
        ~pl.col("period").is_in(run) | (pl.col("service") == "curtailment")
    )
    hours = scheduled.filter(pl.col("curtailed_mwh").is_not_null() & (pl.col("mw") > 0)).select(
        *_KEY, hours=pl.col("curtailed_mwh") / pl.col("mw")
    )
    as_scheduled = (
        instructed.join(hours, _KEY, "left")
        .join(inputs.reserve_groups(), _KEY[1:], "left")
        .with_columns(curtailed_mwh=pl.col("mw") * pl.col("hours"), run_id=pl.lit(INSTRUCTED))
        .drop("hours")
    )
    return pl.concat([scheduled.join(instructed, _KEY, "anti"), as_scheduled], how="diagonal")


class LoadSchedule(NamedTuple):
    """What one load facility was to consume in a period, whether or not it had a valid bid."""

    facility: str
    account: str
    mw: float  # at the period's end, after any curtailment
    taken_mw: float  # equals `mw`, or the total load if the PSO reported non-curtailment (10.3.6)
    has_bid: bool


def load_schedules(inputs: DayInputs, runs: pl.DataFrame) -> dict[int, list[LoadSchedule]]:
    """Return, by period, each load's total MW less what it was scheduled or instructed to curtail.

    The total is the one that the load's bid for the period declares (5.2A.2.4). Without such a bid
    it comes from the standing capability, and failing that, from the nearest period with a declared
    total. `runs` holds the run whose schedule applies in each period.
    """
    schedules: dict[int, list[LoadSchedule]] = defaultdict(list)
    loads = inputs.facilities.filter(kind="load")["facility", "account", "total_load_mw"].rows()
    if not loads:
        return schedules
    in_force = pl.col("run_id").is_in(runs["run_id"].to_list())
    withdrawn = _by_key(inputs.loads.filter(in_force), "withdrawal_mw")
    curtailed = _by_key(inputs.dispatch.filter(in_force, service="curtailment"), "mw")
    instructed = _by_key(inputs.instructions.filter(service="curtailment"), "mw")
    failed = set(inputs.non_provision.filter(service="curtailment")["period", "facility"].rows())
    for name, account, standing_mw in loads:
        totals = {
            number: withdrawn[number, name] + curtailed.get((number, name), 0.0)
            for number in inputs.periods
            if (number, name) in withdrawn
        }
        for number in inputs.periods:
            total_mw = totals.get(number, standing_mw)
            if total_mw is None:
                total_mw = _nearest_total_mw(inputs, name, number, totals)
            if total_mw is not None:
                key = number, name
                mw = max(total_mw - instructed.get(key, curtailed.get(key, 0.0)), 0.0)
                taken_mw = total_mw if key in failed else mw
                schedules[number].append(
                    LoadSchedule(name, account, mw, taken_mw, key in curtailed)
                )
    return schedules


def half_hour_mwh(mw: float) -> Decimal:
    return Decimal(f"{mw / 2:.6f}")


def _nearest_total_mw(
    inputs: DayInputs, name: str, number: int, totals: dict[int, float]
) -> float | None:
    """Return the day's latest earlier total, or else its first, or else an earlier day's last."""
    if not totals:
        return inputs.earlier.last_total_load_mw.get(name)
    return totals[max((each for each in totals if each < number), default=min(totals))]


def _by_key(rows: pl.DataFrame, column: str) -> dict[Key, float]:
    return {(number, name): mw for number, name, mw in rows["period", "facility", column].rows()}
