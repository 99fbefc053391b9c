"""Computes the payments for regulation, reserve and load curtailment.

It also allocates the cost of regulation and reserve. Load pays for curtailment through HLCU, which
`uplift` computes.
"""

from decimal import ROUND_HALF_UP, Decimal

import polars as pl

from openswem.market.prices import to_cents
from openswem.warehouse import tables
from openswem.warehouse.settlement.charges.lines import make_lines, period_totals, rate_per_mwh
from openswem.warehouse.settlement.inputs import DayInputs
from openswem.warehouse.settlement.scheduled import half_hour_mwh, to_decimal

LCP_LIMITED = "below the LCP, which was set for fewer MWh: L.4's share of the surplus is the limit"
_MWH, _PLACES = pl.col("mwh"), Decimal("0.000001")


def regulation_lines(
    inputs: DayInputs, scheduled: pl.DataFrame, injected: pl.DataFrame, withdrawn: pl.DataFrame
) -> pl.DataFrame:
    """Return the providers' credits, and the debits that recover their cost.

    Each account pays the allocated regulation price (AFP) on its FEQ, which is its withdrawal plus
    each of its facilities' injection up to a cap.
    """
    provided = _with_prices(inputs, scheduled, "regulation", "regulation_price")
    credits = make_lines(provided, "regulation_credit", _MWH, "regulation_price", "facility")
    cap_mwh = inputs.parameters.regulation_injection_cap_mwh
    size = pl.when(kind="storage").then(_MWH.abs()).otherwise(_MWH)
    counted = size.clip(0, pl.lit(cap_mwh, tables.MWH)).alias("mwh")
    key = "period", "account", "run_id"
    feq = pl.concat([withdrawn.select(*key, _MWH), injected.select(*key, counted)])
    feq = feq.group_by(key).agg(_MWH.sum()).join(period_totals(_paid(credits)), "period")
    afp = rate_per_mwh(pl.col("amount"), _MWH.sum().over("period"))
    return pl.concat([credits, make_lines(feq, "regulation_debit", -_MWH, afp)])


def curtailment_lines(inputs: DayInputs, scheduled: pl.DataFrame) -> pl.DataFrame:
    """Return the credits for curtailed MWh, at the LCP or at the lower limit that L.4 implies."""
    curtailed = _with_prices(inputs, scheduled, "curtailment", "lcp")
    limited = curtailed.join(_lcp_limits(inputs, curtailed), "period", "left").with_columns(
        price=pl.coalesce("limit", pl.col("lcp").cast(tables.RATE)).fill_null(0),
        note=pl.coalesce("note", pl.when(pl.col("limit").is_not_null()).then(pl.lit(LCP_LIMITED))),
    )
    return make_lines(limited, "curtailment_credit", _MWH, "price", "facility")


def _lcp_limits(inputs: DayInputs, curtailed: pl.DataFrame) -> pl.DataFrame:
    """Return a lower price for each period in which paying the LCP would exceed L.4's share.

    L.4 spreads a share of the consumer surplus over the MWh curtailed in the run that set the LCP.
    After a re-run or an instruction, more MWh can be due for payment, and the same share is spread
    over them.
    """
    share = Decimal(
        str(inputs.known.standing.parameters(inputs.day).engine.curtailment_surplus_share)
    )
    by_run = inputs.dispatch.group_by("run_id").agg(to_decimal(pl.col("curtailed_mwh")).sum())
    priced_mwh = dict(by_run.rows())
    due_mwh = dict(curtailed.group_by("period").agg(_MWH.sum()).rows())
    vesting = inputs.contracts.filter(kind="vesting")
    vested_mwh = dict(vesting.group_by("period").agg(_MWH.sum()).rows())
    prices = inputs.prices.filter(pl.col("basis") != "average")  # 10.2.6 sets that LCP outright
    columns = "period", "run_id", "lcp", "cusep", "rusep", "demand_mw"
    rows = []
    for number, run_id, lcp, cusep, rusep, demand_mw in prices[columns].rows():
        if lcp and cusep is not None and due_mwh.get(number, 0) > priced_mwh.get(run_id, 0):
            uncontracted_mwh = half_hour_mwh(demand_mw or 0.0) - vested_mwh.get(number, 0)
            surplus = max(cusep - rusep, 0) * max(uncontracted_mwh, 0)
            limit = (share * surplus / due_mwh[number]).quantize(_PLACES, ROUND_HALF_UP)
            if to_cents(limit) < lcp:
                rows.append((number, limit))
    return pl.DataFrame(rows, {"period": tables.COUNT, "limit": tables.RATE}, orient="row")


def reserve_lines(inputs: DayInputs, scheduled: pl.DataFrame, runway: pl.DataFrame) -> pl.DataFrame:
    """Return the providers' credits, and the debits that share the cost by runway share."""
    prices = inputs.reserve_prices
    provided = (
        _with_prices(inputs, scheduled, "reserve")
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
    credits = make_lines(provided, "reserve_credit", _MWH, price, subject)
    runs = scheduled.filter(product="energy").group_by("period").agg(pl.col("run_id").min())
    shares = (
        runway.group_by("period", "account", "party")
        .agg(pl.col("share").sum())
        .join(period_totals(_paid(credits)), "period")
        .join(runs, "period")
    )
    debits = make_lines(shares, "reserve_debit", -pl.col("share"), "amount", "party", unit="share")
    return pl.concat([credits, debits])


def _paid(credits: pl.DataFrame) -> pl.DataFrame:
    return credits.filter(pl.col("quantity") != 0)


def _with_prices(
    inputs: DayInputs, scheduled: pl.DataFrame, product: str, *names: str
) -> pl.DataFrame:
    """Return one product's scheduled quantities, joined to the named price columns.

    `run_id` is the run that set the price or, if no run did, the source of the quantity.
    """
    prices = inputs.prices.select("period", *names, priced_by="run_id")
    provided = scheduled.filter(product=product).join(prices, "period")
    return provided.with_columns(run_id=pl.coalesce("priced_by", "run_id"))
