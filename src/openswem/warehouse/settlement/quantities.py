"""Settlement quantities (Chapter 6, 10.3): energy from meters, the rest from schedules."""

import polars as pl

from openswem.warehouse.settlement.inputs import DayInputs
from openswem.warehouse.tables import MWH

INSTRUCTED = "instruction"  # stands for the run, where the quantity is the PSO's
_KEY = ["period", "facility", "service"]


def exact(number: pl.Expr) -> pl.Expr:
    """Where the engine's floats become decimals."""
    return number.round(6).cast(MWH)


def injections(inputs: DayInputs) -> pl.DataFrame:
    """IEQ with its price. A facility at a dead node has no MEP, and gets the USEP."""
    readings = inputs.meters.filter(quantity="injection").select(
        "period", "mwh", facility="subject"
    )
    return (
        readings.join(inputs.facilities, "facility")
        .join(inputs.prices.select("period", "usep", "run_id"), "period")
        .join(inputs.facility_prices.select("period", "facility", "mep"), _KEY[:2], "left")
        .with_columns(mep=pl.coalesce("mep", "usep"))
    )


def withdrawals(inputs: DayInputs) -> pl.DataFrame:
    """WEQ."""
    readings = inputs.meters.filter(quantity="withdrawal").select(
        "period", "mwh", account="subject"
    )
    return readings.join(inputs.prices.select("period", "usep", "run_id"), "period")


def schedule(inputs: DayInputs) -> pl.DataFrame:
    """Half of each scheduled MW (10.3.1, 10.3.2), and the MWh curtailed (10.3.5)."""
    # 10.3.3: the real-time schedule, else the latest re-run, else the PSO's instructions.
    runs = inputs.dispatch.select("period", "run_id", "kind", "position").unique()
    chosen = runs.sort(pl.col("kind") == "real_time", "position").group_by("period").last()
    scheduled = inputs.dispatch.join(chosen, "run_id", "semi").drop_nulls("mw")
    instructed = inputs.instructions.filter(
        ~pl.col("period").is_in(chosen["period"].to_list()) | (pl.col("service") == "curtailment")
    )
    if instructed.height:
        scheduled = pl.concat(
            [
                scheduled.join(instructed, _KEY, "anti"),
                _as_scheduled(inputs, instructed, scheduled),
            ],
            how="diagonal",
        )
    mwh = pl.coalesce("curtailed_mwh", pl.col("mw") / 2)
    return (
        scheduled.with_columns(mwh=exact(mwh), product=pl.col("service").str.extract("^([a-z]+)"))
        .join(  # 10.3.4, 10.3.6
            inputs.non_provision.select("period", "facility", product="service"),
            ["period", "facility", "product"],
            "anti",
        )
        .join(inputs.facilities.select("facility", "account"), "facility")
    )


def _as_scheduled(
    inputs: DayInputs, instructed: pl.DataFrame, scheduled: pl.DataFrame
) -> pl.DataFrame:
    """10.3.7: an instructed curtailment is taken to ramp as the scheduled one would have."""
    hours = scheduled.filter(pl.col("curtailed_mwh").is_not_null() & (pl.col("mw") > 0)).select(
        *_KEY, hours=pl.col("curtailed_mwh") / pl.col("mw")
    )
    return (
        instructed.join(hours, _KEY, "left")
        .join(inputs.reserve_groups(), _KEY[1:], "left")
        .with_columns(curtailed_mwh=pl.col("mw") * pl.col("hours"), run_id=pl.lit(INSTRUCTED))
        .drop("hours")
    )
