"""What load pays beyond the USEP, for each MWh withdrawn."""

import polars as pl

from openswem.warehouse import tables
from openswem.warehouse.settlement.inputs import DayInputs
from openswem.warehouse.settlement.lines import (
    MARKET_OPERATOR,
    SYSTEM_OPERATOR,
    UPLIFT_FUND,
    balancing,
    lines,
    rate,
    totals,
)

_COLLECTORS = {
    "meuc": UPLIFT_FUND,
    "market_operator_fee": MARKET_OPERATOR,
    "system_operator_fee": SYSTEM_OPERATOR,
}
_WEQ = pl.col("withdrawal_mwh")


def period_rates(
    inputs: DayInputs, withdrawn: pl.DataFrame, traded: pl.DataFrame, curtailed: pl.DataFrame
) -> pl.DataFrame:
    """`traded` holds the energy, regulation and reserve lines, whose sum HEUR returns to load."""
    afp = (
        traded.filter(charge="regulation_debit").group_by("period").agg(afp=pl.col("price").first())
    )
    sums = (
        withdrawn.group_by("period").agg(withdrawal_mwh=pl.col("mwh").sum()),
        totals(traded, "traded"),
        totals(curtailed, "curtailed"),
        totals(traded.filter(charge="reserve_credit"), "reserve_cost"),
        afp,
    )
    rates = inputs.prices.select("trading_date", "period", "usep")
    for each in sums:
        rates = rates.join(each, "period", "left")
    rates = rates.with_columns(pl.exclude("trading_date", "period").fill_null(0)).with_columns(
        heur=rate(pl.col("traded"), _WEQ),
        hlcu=rate(pl.col("curtailed"), _WEQ),
        meuc=pl.lit(inputs.month.meuc, tables.RATE),
        market_operator_fee=pl.lit(inputs.parameters.market_operator_fee_per_mwh, tables.RATE),
        system_operator_fee=pl.lit(inputs.parameters.system_operator_fee_per_mwh, tables.RATE),
    )
    parts = (
        pl.col(name).cast(tables.RATE) for name in ("usep", "afp", "heur", "hlcu", *_COLLECTORS)
    )
    rates = rates.with_columns(wep=pl.sum_horizontal(parts)).sort("period")
    return rates.select(pl.col(name).cast(kind) for name, kind in tables.RATES.schema.items())


def uplift_lines(
    withdrawn: pl.DataFrame, rates: pl.DataFrame, spread: pl.DataFrame
) -> pl.DataFrame:
    """`spread` holds the lines that HEUR and HLCU recover."""
    load = withdrawn.join(rates, "period")
    found = []
    for charge in ("heur", "hlcu", *_COLLECTORS):
        found.append(lines(load.filter(pl.col(charge) != 0), charge, -pl.col("mwh"), charge))
        if charge in _COLLECTORS:
            found.append(balancing(found[-1], _COLLECTORS[charge], charge))
    # With no load there is nobody to spread a period's sum over, so MEUC recovers it later.
    stranded = spread.join(rates.filter(_WEQ == 0), "period", "semi")
    return pl.concat([*found, balancing(stranded, UPLIFT_FUND, "unrecovered")])
