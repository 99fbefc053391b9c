"""Totals and averages over any span of days: of prices, of generation, and of statements' charges.

The console's routes pass in frames from the warehouse, and show what these functions return. Prices
and generation can be summarised by period, day, month or year.
"""

from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

import polars as pl
from msgspec import Struct

from openswem.engine.parameters import PERIOD_HOURS
from openswem.market.prices import to_cents
from openswem.market.state.standing_data import StandingData
from openswem.warehouse.settlement.charges.catalogue import CHARGES
from swem.reports import period_start

Every = Literal["period", "day", "month", "year", "all"]
SOLAR = "Solar (forecast)"
ENERGY = "energy_debit"
# The charges that each MWh of load pays on top of the USEP.
ON_LOAD = {name: each.description for name, each in CHARGES.items() if each.adds_to_load_cost}
_LENGTHS = {"period": "30m", "day": "1d", "month": "1mo", "year": "1y"}


def start_of(every: Every) -> pl.Expr:
    """Return an expression for the start of each row's period, day, month or year."""
    start = period_start()
    return (start.min() if every == "all" else start.dt.truncate(_LENGTHS[every])).alias("start")


def price_summary(prices: pl.DataFrame, every: Every) -> pl.DataFrame:
    """Summarise a frame that has each period's `usep`, `demand_mw` and `tpc_active`."""
    usep, demand = pl.col("usep"), pl.col("demand_mw")
    weighted = (usep * demand).sum() / demand.sum()
    spans = prices.drop_nulls("usep").with_columns(start_of(every)).group_by("start")
    return spans.agg(
        first_day=pl.col("trading_date").min(),
        last_day=pl.col("trading_date").max(),
        periods=pl.len(),
        usep=usep.mean().round(2),
        load_weighted_usep=pl.when((demand.null_count() == 0) & weighted.is_finite()).then(
            weighted.round(2)
        ),
        lowest_usep=usep.min(),
        highest_usep=usep.max(),
        demand_mw=demand.mean().round(1),
        lowest_demand_mw=demand.min(),
        highest_demand_mw=demand.max(),
        capped_periods=pl.col("tpc_active").sum(),
    ).sort("start")


def shape_of_the_day(prices: pl.DataFrame) -> pl.DataFrame:
    """Return the USEP's mean, median, and 10th and 90th percentiles for each period of the day."""
    usep = pl.col("usep")
    percentiles = {"low": 0.1, "median": 0.5, "high": 0.9}
    found = {name: usep.quantile(share, "linear") for name, share in percentiles.items()}
    return prices.group_by("period").agg(mean=usep.mean(), **found).sort("period")


def registrations(standing: StandingData) -> pl.DataFrame:
    """Return each facility's owner and technology, from each day on which either was set."""
    rows = [
        (name, each.effective_from, each.participant, each.generation_type or each.kind.title())
        for name, history in standing.facilities.items()
        for each in history
        if each.registered
    ]
    schema = {"facility": pl.String, "trading_date": pl.Date}
    schema |= {"participant": pl.String, "technology": pl.String}
    return pl.DataFrame(rows, schema, orient="row").sort("trading_date", maintain_order=True)


def as_registered(rows: pl.DataFrame, registered: pl.DataFrame) -> pl.DataFrame:
    """Add the owner and the technology that each row's facility had on that row's day."""
    terms = registered.drop("trading_date").unique()
    if terms["facility"].is_unique().all():  # none has changed, so the dates do not matter
        return rows.join(terms, "facility")
    key = ["trading_date", "facility"]
    days = rows.select(key).unique().sort("trading_date")
    on_the_day = days.join_asof(
        registered, on="trading_date", by="facility", check_sortedness=False
    )
    return rows.join(on_the_day, key)


def mean_output(energy: pl.DataFrame, periods: pl.DataFrame, every: Every) -> pl.DataFrame:
    """Return the mean MW by `start` and `name`, with the name that has the most output first.

    `periods` has a row for every period that was traded, so that a period without output counts.
    """
    counts = periods.group_by(start_of(every)).len()
    sums = energy.group_by(start_of(every), "name").agg(pl.col("mw").sum())
    means = sums.join(counts, "start").with_columns(pl.col("mw") / pl.col("len"))
    return means.sort(-pl.col("mw").sum().over("name"), "name", "start").drop("len")


def output_totals(energy: pl.DataFrame) -> pl.DataFrame:
    """Total the energy by `name`, the largest first. Storage's charging has a column of its own."""
    mw = pl.col("mw")
    by_period = energy.group_by("trading_date", "period", "name").agg(
        given=mw.clip(lower_bound=0).sum(), taken=-mw.clip(upper_bound=0).sum()
    )
    totals = by_period.group_by("name").agg(
        mwh=(pl.col("given").sum() * PERIOD_HOURS).round(3),
        charged_mwh=(pl.col("taken").sum() * PERIOD_HOURS).round(3).abs(),
        peak_mw=pl.col("given").max().round(3),
    )
    share = (pl.col("mwh") / pl.col("mwh").sum()).fill_nan(None).round(6)
    return totals.with_columns(share=share).sort(-pl.col("mwh"), "name")


class CostPart(Struct):
    """One part of the cost of load."""

    part: str
    meaning: str
    cost: Decimal  # positive if the participant pays, unlike a statement's amounts
    per_mwh: Decimal | None


@dataclass(frozen=True)
class LoadCost:
    mwh: Decimal
    cost: Decimal
    per_mwh: Decimal | None
    parts: list[CostPart]  # they sum to the cost


def load_cost(charges: pl.DataFrame, useps: pl.Series) -> LoadCost:
    """Split the cost of load into parts that add up to it.

    `charges` has statements' totals by account and charge, and `useps` the same days' USEPs.
    """
    charges = load_charges(charges)
    costs = dict(charges.group_by("charge").agg(-pl.col("amount").sum()).rows())
    mwh = -Decimal(charges.filter(charge=ENERGY)["mwh"].sum())

    def per_mwh(cost: Decimal) -> Decimal | None:
        return to_cents(cost / mwh) if mwh else None

    parts = []
    if ENERGY in costs and len(useps):
        flat = to_cents(mwh * Decimal(str(round(useps.sum(), 2))) / len(useps))
        shape = costs[ENERGY] - flat
        kind = "expensive" if shape > 0 else "cheap"
        parts += [
            ("average_price", "The same load, had it been flat, at the average USEP", flat),
            ("load_shape", f"More of the load fell in {kind} periods" if shape else "", shape),
        ]
    parts += [
        (charge, meaning, costs[charge]) for charge, meaning in ON_LOAD.items() if charge in costs
    ]
    total = sum(costs.values(), Decimal("0.00"))
    return LoadCost(
        mwh, total, per_mwh(total), [CostPart(*each, per_mwh(each[2])) for each in parts]
    )


def load_charges(charges: pl.DataFrame) -> pl.DataFrame:
    """Keep only the charges on load, and only for the days on which an account had load.

    This leaves out contracts, payments for services, and generation.
    """
    has_load = (pl.col("charge") == ENERGY).any().over("trading_date", "account")
    return charges.filter(has_load, pl.col("charge").is_in([ENERGY, *ON_LOAD]))


def charge_totals(charges: pl.DataFrame) -> pl.DataFrame:
    """Total some days' charges by account and charge, with the average price of those in MWh."""
    totals = charges.group_by("account", "charge").agg(
        days=pl.col("trading_date").n_unique(),
        mwh=pl.when(pl.col("mwh").count() > 0).then(pl.col("mwh").sum()),
        amount=pl.col("amount").sum(),
    )
    price = pl.col("amount").cast(pl.Float64) / pl.col("mwh").cast(pl.Float64)
    return totals.with_columns(price=pl.when(price.is_finite()).then(price.round(2))).sort(
        "account", "charge"
    )
