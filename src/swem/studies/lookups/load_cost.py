"""What a participant's load cost over some days, and the parts that make up that cost."""

from dataclasses import dataclass
from decimal import Decimal

import polars as pl
from msgspec import Struct

from openswem.market.prices import to_cents

ENERGY = "energy_debit"
# What each MWh withdrawn bears beyond the USEP.
ON_LOAD = {
    "regulation_debit": "Its share of the cost of regulation, with that on any generation",
    "heur": "The hourly energy uplift: the gap between what generators got and load paid",
    "hlcu": "The hourly uplift that pays load for curtailing",
    "meuc": "The monthly uplift, for compensation and other payments",
    "market_operator_fee": "The market operator's fee",
    "system_operator_fee": "The system operator's fee",
}


class CostPart(Struct):
    """One part of the cost of load."""

    part: str
    meaning: str
    cost: Decimal  # what the participant pays is positive, unlike a statement's amounts
    per_mwh: Decimal | None


@dataclass(frozen=True)
class LoadCost:
    mwh: Decimal
    cost: Decimal
    per_mwh: Decimal | None
    parts: list[CostPart]  # they sum to the cost


def load_cost(charges: pl.DataFrame, useps: pl.Series) -> LoadCost:
    """`charges` are statements' totals by account and charge; `useps`, those of the same days."""
    charges = of_load(charges)
    costs = dict(charges.group_by("charge").agg(-pl.col("amount").sum()).rows())
    mwh = -Decimal(charges.filter(charge=ENERGY)["mwh"].sum())

    def per_mwh(cost: Decimal) -> Decimal | None:
        return to_cents(cost / mwh) if mwh else None

    parts = []
    if ENERGY in costs and len(useps):
        flat = to_cents(mwh * Decimal(str(round(useps.sum(), 2))) / len(useps))
        shape = costs[ENERGY] - flat
        leaning = "dear" if shape > 0 else "cheap"
        parts += [
            ("average_price", "The same load, had it been flat, at the average USEP", flat),
            ("load_shape", f"The load leaned towards {leaning} periods" if shape else "", shape),
        ]
    parts += [
        (charge, meaning, costs[charge]) for charge, meaning in ON_LOAD.items() if charge in costs
    ]
    total = sum(costs.values(), Decimal("0.00"))
    return LoadCost(
        mwh, total, per_mwh(total), [CostPart(*each, per_mwh(each[2])) for each in parts]
    )


def of_load(charges: pl.DataFrame) -> pl.DataFrame:
    """Leaves out contracts, services, generation, and the days on which an account had no load."""
    has_load = (pl.col("charge") == ENERGY).any().over("trading_date", "account")
    return charges.filter(has_load, pl.col("charge").is_in([ENERGY, *ON_LOAD]))


def charge_totals(charges: pl.DataFrame) -> pl.DataFrame:
    """By account and charge. A price is the average, where the charge is for energy."""
    totals = charges.group_by("account", "charge").agg(
        days=pl.col("trading_date").n_unique(),
        mwh=pl.when(pl.col("mwh").count() > 0).then(pl.col("mwh").sum()),
        amount=pl.col("amount").sum(),
    )
    price = pl.col("amount").cast(pl.Float64) / pl.col("mwh").cast(pl.Float64)
    return totals.with_columns(price=pl.when(price.is_finite()).then(price.round(2))).sort(
        "account", "charge"
    )
