"""Regulation, reserve and load curtailment: what providers earn, and who pays the first two."""

import polars as pl

from openswem.warehouse import tables
from openswem.warehouse.settlement.charges.lines import lines, rate, totals
from openswem.warehouse.settlement.inputs import DayInputs

_MWH = pl.col("mwh")


def regulation_lines(
    inputs: DayInputs, scheduled: pl.DataFrame, injected: pl.DataFrame, withdrawn: pl.DataFrame
) -> pl.DataFrame:
    provided = _priced(inputs, scheduled, "regulation", "regulation_price")
    credits = lines(provided, "regulation_credit", _MWH, "regulation_price", "facility")
    cap_mwh = inputs.parameters.regulation_injection_cap_mwh
    size = pl.when(kind="storage").then(_MWH.abs()).otherwise(_MWH)
    counted = size.clip(0, pl.lit(cap_mwh, tables.MWH)).alias("mwh")
    key = "period", "account", "run_id"
    feq = pl.concat([withdrawn.select(*key, _MWH), injected.select(*key, counted)])
    feq = feq.group_by(key).agg(_MWH.sum()).join(totals(_paid(credits)), "period")
    afp = rate(pl.col("amount"), _MWH.sum().over("period"))
    return pl.concat([credits, lines(feq, "regulation_debit", -_MWH, afp)])


def curtailment_lines(inputs: DayInputs, scheduled: pl.DataFrame) -> pl.DataFrame:
    curtailed = _priced(inputs, scheduled, "curtailment", "lcp")
    return lines(curtailed, "curtailment_credit", _MWH, pl.col("lcp").fill_null(0), "facility")


def reserve_lines(inputs: DayInputs, scheduled: pl.DataFrame, runway: pl.DataFrame) -> pl.DataFrame:
    prices = inputs.reserve_prices
    provided = (
        _priced(inputs, scheduled, "reserve")
        .with_columns(reserve_class=pl.col("service").str.strip_prefix("reserve:"))
        .join(
            prices.select("period", "reserve_group", mrp="price"),
            ["period", "reserve_group"],
            "left",
        )
        .join(
            prices.select("period", "reserve_class", "price"), ["period", "reserve_class"], "left"
        )
    )
    price = pl.coalesce("mrp", "price").fill_null(0)
    subject = pl.format("{} {}", "facility", "reserve_class")
    credits = lines(provided, "reserve_credit", _MWH, price, subject)
    runs = scheduled.filter(product="energy").group_by("period").agg(pl.col("run_id").min())
    shares = (
        runway.group_by("period", "account", "party")
        .agg(pl.col("share").sum())
        .join(totals(_paid(credits)), "period")
        .join(runs, "period")
    )
    debits = lines(shares, "reserve_debit", -pl.col("share"), "amount", "party", unit="share")
    return pl.concat([credits, debits])


def _paid(credits: pl.DataFrame) -> pl.DataFrame:
    return credits.filter(pl.col("quantity") != 0)


def _priced(inputs: DayInputs, scheduled: pl.DataFrame, product: str, *names: str) -> pl.DataFrame:
    """A line names the run that set its price or, if none did, the source of its quantity."""
    prices = inputs.prices.select("period", *names, priced_by="run_id")
    provided = scheduled.filter(product=product).join(prices, "period")
    return provided.with_columns(run_id=pl.coalesce("priced_by", "run_id"))
