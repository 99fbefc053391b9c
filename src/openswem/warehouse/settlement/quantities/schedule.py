"""What was scheduled, for settlement (Chapter 6, 10.3)."""

import polars as pl

from openswem.warehouse.settlement.inputs import DayInputs
from openswem.warehouse.tables import MWH, SMALL, TEXT

INSTRUCTED = "instruction"  # stands for the run, where the quantity is the PSO's
_KEY = ["period", "facility", "service"]
_NOT_PROVIDED = {
    "reserve": "not paid: the PSO reported non-provision (10.3.4)",
    "regulation": "not paid: the PSO reported non-provision (10.3.4)",
    "curtailment": "not paid: the PSO reported non-curtailment (10.3.6)",
}


def exact(number: pl.Expr) -> pl.Expr:
    """Where the engine's floats become decimals."""
    return number.round(6).cast(MWH)


def chosen_runs(inputs: DayInputs) -> pl.DataFrame:
    """10.3.3: the totals of each period's real-time schedule, else of its latest re-run."""
    if inputs.results["period"].n_unique() == inputs.results.height:
        return inputs.results
    return inputs.results.sort(pl.col("kind") == "real_time", "position").group_by("period").last()


def schedule(inputs: DayInputs, runs: pl.DataFrame) -> pl.DataFrame:
    """Half of each scheduled MW (10.3.1, 10.3.2), and the MWh curtailed (10.3.5).

    In a period with no run, the PSO's instructions stand in (10.3.3).
    """
    scheduled = inputs.dispatch.lazy().drop_nulls("mw")
    if runs.height < inputs.results.height:
        scheduled = scheduled.filter(pl.col("run_id").is_in(runs["run_id"].to_list()))
    if inputs.instructions.height:
        scheduled = _with_instructions(
            inputs, scheduled.collect(engine=SMALL), runs["period"].to_list()
        ).lazy()
    scheduled = scheduled.select(
        *_KEY,
        "run_id",
        "reserve_group",
        mwh=exact(pl.coalesce("curtailed_mwh", pl.col("mw") / 2)),
        product=pl.col("service").str.splitn(":", 2).struct[0],
        note=pl.lit(None, TEXT),
    )
    if inputs.non_provision.height:
        reports = inputs.non_provision.lazy().select(
            "period", "facility", product="service", why=pl.col("service").replace(_NOT_PROVIDED)
        )
        scheduled = _unpaid(scheduled.join(reports, ["period", "facility", "product"], "left"))
    owners = inputs.facilities.lazy().select("facility", "account")
    return scheduled.join(owners, "facility", "left").collect(engine=SMALL)


def net_injections(scheduled: pl.DataFrame) -> pl.DataFrame:
    """Each facility's scheduled MWh, signed: charging and exports are negative."""
    flows = scheduled.lazy().filter(pl.col("product").is_in(["energy", "export"]))
    signed = pl.when(product="export").then(-pl.col("mwh")).otherwise("mwh")
    net = flows.select("period", subject="facility", scheduled=signed)
    if "export" in scheduled["product"].unique().to_list():
        net = net.group_by("period", "subject").agg(pl.col("scheduled").sum().cast(MWH))
    return net.collect(engine=SMALL)


def _unpaid(scheduled: pl.LazyFrame) -> pl.LazyFrame:
    """The row stays, so that its line can say why it is zero."""
    reported = pl.col("why").is_not_null() & (pl.col("mwh") != 0)
    return scheduled.with_columns(
        mwh=pl.when(reported).then(pl.lit(0, MWH)).otherwise("mwh"),
        note=pl.when(reported).then("why"),
    ).drop("why")


def _with_instructions(inputs: DayInputs, scheduled: pl.DataFrame, run: list[int]) -> pl.DataFrame:
    """10.3.7: an instructed curtailment is taken to ramp as the scheduled one would have."""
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
