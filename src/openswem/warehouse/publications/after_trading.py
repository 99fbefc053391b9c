"""What is made known some time after a trading day (5.2.5B, 11.1, 11.2)."""

from datetime import date, datetime, time, timedelta

import polars as pl

from openswem.warehouse import tables
from openswem.warehouse.settlement.inputs import DayInputs
from openswem.warehouse.settlement.quantities import measure
from openswem.warehouse.settlement.quantities.schedule import exact
from openswem.warehouse.store import Store

OFFER_STACK_DELAY = timedelta(days=28)  # 11.2.2
GENERATION_DELAY_BUSINESS_DAYS = 10  # 11.1.2
DECLARED_TOLERANCE_MWH = 5  # 5.2.5C
_MWH = pl.col("mwh")


def offer_stack_release(day: date) -> datetime:
    return datetime.combine(day + OFFER_STACK_DELAY, time())


def offer_stack(offers: pl.DataFrame) -> pl.DataFrame:
    """11.2.2: MW at each price, reserve in effective MW, with no facility named (11.2.3)."""
    used = offers.filter(pl.col("service") != "bid", kind="real_time")
    stack = used.group_by("service", "period", price=pl.col("price").round(2).cast(tables.MONEY))
    offered_mw = exact(pl.col("mw") * pl.col("effectiveness")).sum().round(3)
    return stack.agg(mw=offered_mw.cast(pl.Decimal(18, 3))).sort("service", "period", "price")


def generation_by_type(inputs: DayInputs) -> pl.DataFrame:
    """11.1.2. An embedded group's net injection is what its own load did not take (11.1.3)."""
    readings = measure(inputs).readings
    metered = readings.filter(pl.col("period").is_in(inputs.periods), quantity="injection")
    injected = metered.join(inputs.facilities, left_on="subject", right_on="facility").with_columns(
        generation_type=pl.when(kind="import")
        .then(pl.lit("IMPORT"))
        .when(pl.col("generation_type").is_null(), kind="storage")
        .then(pl.lit("ESS"))
        .otherwise(pl.col("generation_type").fill_null("OTHER"))
    )
    # A group of mixed types counts under that of its largest facility.
    groups = (
        injected.filter("embedded")
        .sort("capacity_mw", "subject")
        .group_by("period", "account")
        .agg(_MWH.sum(), pl.col("generation_type").last())
        .join(_associated_load(readings), ["period", "account"], "left")
        .with_columns(mwh=(_MWH - pl.col("associated_load_mwh")).clip(lower_bound=0))
    )
    key = ["period", "generation_type"]
    net = pl.concat(
        each.select(*key, _MWH.cast(tables.MWH))
        for each in (injected.filter(~pl.col("embedded")), groups)
    )
    return (
        injected.group_by(key)
        .agg(gross_injection_mwh=_MWH.sum())
        .join(net.group_by(key).agg(net_injection_mwh=_MWH.sum()), key, "left")
        .select(pl.lit(inputs.day).alias("trading_date"), *key, pl.exclude(key).fill_null(0))
        .sort(key)
    )


def declared_quantities(store: Store, inputs: DayInputs) -> pl.DataFrame:
    """5.2.5B: each embedded group's declared quantity against its associated load."""
    parameters = inputs.known.standing.parameters(inputs.day).engine
    eve = store.read(tables.OFFERS, inputs.day - timedelta(days=1)).filter(period=48)
    offers = pl.concat([eve.with_columns(period=pl.lit(0, tables.COUNT)), inputs.offers.collect()])
    declared = (
        offers.filter(kind="real_time", service="energy", block=1)
        .filter(pl.col("price") < parameters.price_limits().energy_min)
        .join(inputs.facilities.filter("embedded"), "facility")
        .group_by("period", "account")
        .agg(declared_mw=exact(pl.col("mw")).sum())
    )
    before = declared.select("account", period=pl.col("period") + 1, previous_mw="declared_mw")
    # With no schedule before it, a period stands for its own predecessor.
    had_offers = (pl.col("period") - 1).is_in(offers["period"].unique().to_list())
    previous = pl.when(had_offers).then(pl.col("previous_mw").fill_null(0)).otherwise("declared_mw")
    excess = (pl.col("declared_mw") + previous) / 4 - pl.col("associated_load_mwh")
    return (
        _associated_load(measure(inputs).readings)
        .join(declared, ["period", "account"], "left")
        .join(before, ["period", "account"], "left")
        .with_columns(pl.col("declared_mw").fill_null(0))
        .select(
            pl.lit(inputs.day).alias("trading_date"),
            *("period", "account", "declared_mw", "associated_load_mwh"),
            excess_mwh=excess,
            breach=excess > DECLARED_TOLERANCE_MWH,
        )
        .sort("period", "account")
    )


def _associated_load(readings: pl.DataFrame) -> pl.DataFrame:
    loads = readings.filter(quantity="associated_load")
    return loads.select("period", account="subject", associated_load_mwh="mwh")
