"""Computes the uplifts and fees, which load pays on each MWh in addition to the USEP.

HEUR and HLCU balance each period's other charges. MEUC is fixed for the month. The fees are
parameters, and are charged on injection too.
"""

from decimal import ROUND_HALF_UP, Decimal

import polars as pl

from openswem.warehouse import tables
from openswem.warehouse.loading import frame_of
from openswem.warehouse.settlement.charges.catalogue import CHARGES, UPLIFT_FUND
from openswem.warehouse.settlement.charges.lines import (
    NO_LINES,
    balancing_lines,
    make_lines,
)
from openswem.warehouse.settlement.inputs import DayInputs
from openswem.warehouse.tables import IN_MEMORY

_MWH, _AMOUNT = pl.col("mwh"), pl.col("amount")
_ZERO, _PLACES = Decimal(0), Decimal("0.000001")


def period_rates(inputs: DayInputs, withdrawn: pl.DataFrame, spread: pl.DataFrame) -> pl.DataFrame:
    """Return each period's WEP and its components, in $/MWh.

    `spread` holds the lines whose net sum load pays: curtailment through HLCU, and the rest through
    HEUR.
    """
    sums = spread.group_by("period", "charge").agg(_AMOUNT.sum(), pl.col("price").first())
    amounts: dict[int, dict[str, Decimal]] = {number: {} for number in inputs.prices["period"]}
    afps = {}
    for number, charge, amount, price in sums.rows():
        amounts[number][charge] = amount
        if charge == "regulation_debit":
            afps[number] = price
    weqs = dict(withdrawn.group_by("period").agg(_MWH.sum()).rows())
    parameters = inputs.parameters
    fees = parameters.market_operator_fee_per_mwh, parameters.system_operator_fee_per_mwh
    rows = []
    for number, usep in sorted(inputs.prices["period", "usep"].rows()):
        weq, curtailed = weqs.get(number, _ZERO), amounts[number].pop("curtailment_credit", _ZERO)
        heur, hlcu = _rate(sum(amounts[number].values(), _ZERO), weq), _rate(curtailed, weq)
        parts = usep, afps.get(number, _ZERO), heur, hlcu, inputs.month.meuc, *fees
        reserve_cost = amounts[number].get("reserve_credit", _ZERO)
        rows.append((inputs.day, number, sum(parts), *parts, weq, reserve_cost))
    return frame_of(tables.RATES.schema, rows)


def uplift_lines(
    inputs: DayInputs,
    injected: pl.DataFrame,
    withdrawn: pl.DataFrame,
    rates: pl.DataFrame,
    spread: pl.DataFrame,
) -> pl.DataFrame:
    """Return the lines of each charge that has a column of the same name in `rates`."""
    load = withdrawn.lazy().filter(_MWH != 0).join(rates.lazy(), "period").collect(engine=IN_MEMORY)
    found = [NO_LINES]
    for charge in CHARGES:
        if charge not in rates or not any(rates[charge]):
            continue
        found.append(make_lines(load.filter(pl.col(charge) != 0), charge, -_MWH, charge, "subject"))
        if CHARGES[charge].category == "fee" and inputs.fees_on_injection:
            found.append(_fee_on_injection(injected, rates, charge))
    if not all(rates["withdrawal_mwh"]):
        # With no load there is nobody to spread a period's sum over, so MEUC recovers it later.
        stranded = spread.join(rates.filter(withdrawal_mwh=0), "period", "semi")
        found.append(balancing_lines(stranded, UPLIFT_FUND, "unrecovered"))
    return pl.concat(found)


def _fee_on_injection(injected: pl.DataFrame, rates: pl.DataFrame, fee: str) -> pl.DataFrame:
    """Return the lines for a fee on injection. A negative injection pays on its absolute value."""
    sizes = injected.group_by("period", "account", "run_id").agg(_MWH.abs().sum())
    return make_lines(sizes.join(rates, "period"), fee, -_MWH, fee, pl.lit("injection"))


def _rate(dollars: Decimal, mwh: Decimal) -> Decimal:
    return (dollars / mwh).quantize(_PLACES, ROUND_HALF_UP) if mwh else _ZERO
