"""What stops a day from being settled. A missing reading is never taken as zero."""

import polars as pl

from openswem.warehouse import tables
from openswem.warehouse.settlement.inputs import DayInputs

CAPACITY_MARGIN = 1.2  # a unit can briefly run above its rating
STATION_LOAD_SHARE = 0.1  # and draws a little when it is off
DEMAND_MARGIN = 1.5
SLACK_MWH = 1


def blockers(inputs: DayInputs) -> pl.DataFrame:
    periods = pl.DataFrame({"period": inputs.periods}, schema={"period": tables.COUNT})
    unpriced = periods.join(inputs.prices, "period", "anti")
    metered = inputs.facilities.filter(pl.col("kind") != "load")
    embedded = inputs.facilities.filter("embedded")["account"].unique().to_list()
    found = [
        unpriced.select("period", subject=pl.lit("prices"), problem=pl.lit("it has no prices")),
        _missing(inputs, periods, "injection", metered["facility"].to_list()),
        _missing(inputs, periods, "withdrawal", inputs.consumers()),
        _missing(inputs, periods, "associated_load", embedded),
        _implausible(inputs, metered),
    ]
    dated = pl.concat(found).with_columns(trading_date=pl.lit(inputs.day))
    return dated.select(tables.BLOCKERS.schema.names()).sort("subject", "period", "problem")


def _missing(
    inputs: DayInputs, periods: pl.DataFrame, quantity: str, subjects: list[str]
) -> pl.DataFrame:
    expected = periods.join(
        pl.DataFrame({"subject": subjects}, {"subject": pl.String}), how="cross"
    )
    absent = expected.join(inputs.meters.filter(quantity=quantity), ["period", "subject"], "anti")
    return absent.with_columns(problem=pl.lit(f"no {quantity.replace('_', ' ')} reading"))


def _implausible(inputs: DayInputs, metered: pl.DataFrame) -> pl.DataFrame:
    readings = (
        inputs.meters.filter(pl.col("period").is_in(inputs.periods))
        .join(metered, left_on="subject", right_on="facility", how="left")
        .join(inputs.prices.select(pl.col("demand_mw").max()), how="cross")
    )
    mwh, is_injection = pl.col("mwh").cast(pl.Float64), pl.col("quantity") == "injection"
    capacity_mwh = pl.col("capacity_mw") / 2
    problem = (
        pl.when(is_injection & pl.col("kind").is_null() & (mwh != 0))
        .then(pl.lit("is for a facility that is not registered to inject"))
        .when("verified")
        .then(None)
        .when(is_injection & (mwh > CAPACITY_MARGIN * capacity_mwh + SLACK_MWH))
        .then(pl.lit("is far above the facility's capacity"))
        .when(is_injection & (mwh < -STATION_LOAD_SHARE * capacity_mwh - SLACK_MWH))
        .then(pl.lit("is far below zero"))
        .when(~is_injection & (mwh < 0))
        .then(pl.lit("is negative"))
        .when(mwh.abs() > DEMAND_MARGIN * pl.col("demand_mw") / 2 + SLACK_MWH)
        .then(pl.lit("is far above the whole system's peak load"))
    )
    odd = readings.with_columns(problem=problem).drop_nulls("problem")
    text = pl.format("{} of {} MWh {}", "quantity", mwh, "problem")
    return odd.select("period", "subject", problem=text)
