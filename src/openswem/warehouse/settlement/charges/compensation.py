"""Computes the four kinds of compensation.

They are for running at minimum stable load, for load shedding, for a revised price, and for the
temporary price cap. The uplift fund pays them, and a later MEUC refills the fund.
"""

from collections.abc import Iterator

import polars as pl

from openswem.market.events.settlement import CompensationAwarded, CompensationClaimed
from openswem.market.periods import periods_of
from openswem.warehouse import tables
from openswem.warehouse.settlement.charges.lines import (
    NO_LINES,
    line_amount,
    make_lines,
)
from openswem.warehouse.settlement.inputs import DayInputs
from openswem.warehouse.settlement.scheduled import to_decimal

_UNIT = ["period", "facility"]
_AT_MINIMUM_MW = 0.001
_IEQ_MW = pl.col("mwh").cast(pl.Float64) * 2


def entitlements(inputs: DayInputs, injected: pl.DataFrame) -> pl.DataFrame:
    """Return a row for each offer block or award that is due compensation.

    `paid` is false for a row that still needs a claim or an award.
    """
    is_revised = set(inputs.prices["basis"]) - {"real_time"}
    if not (is_revised or inputs.dispatch["min_stable_load_mw"].max()):
        return _concat_sorted([tables.COMPENSATION.empty, *_awards(inputs)])
    units = (
        inputs.dispatch.filter(kind="real_time", service="energy")
        .select(*_UNIT, "mw", "min_stable_load_mw", dispatched_by="run_id")
        .join(injected.filter(kind="generator"), _UNIT)
        .join(inputs.prices.select("period", "basis"), "period")
    )
    revised = _price_revision_entitlements(inputs, units)
    held = _minimum_load_entitlements(inputs, units).join(revised.filter("paid"), _UNIT, "anti")
    return _concat_sorted(
        [held, _load_shedding_entitlements(inputs, units), revised, *_awards(inputs)]
    )


def _concat_sorted(parts: list[pl.DataFrame]) -> pl.DataFrame:
    owed = pl.concat(parts)
    return owed.sort("period", "facility", "cause", "claim", "price") if owed.height else owed


def compensation_lines(owed: pl.DataFrame) -> pl.DataFrame:
    if owed.is_empty():
        return NO_LINES
    charge = pl.format("compensation_{}", "cause")
    subject = pl.concat_str("facility", "claim", separator=" ", ignore_nulls=True)
    return make_lines(owed.filter("paid"), charge, pl.col("mwh"), "price", subject).with_columns(
        unit=pl.when(charge="compensation_price_cap").then(pl.lit("award")).otherwise("unit")
    )


def _minimum_load_entitlements(inputs: DayInputs, units: pl.DataFrame) -> pl.DataFrame:
    """Compensate a unit that was scheduled at its minimum stable load (10.5.1, Appendix 6K).

    A unit that the PSO then gave an energy instruction does not qualify.
    """
    min_mw = pl.col("min_stable_load_mw")
    held = units.filter(min_mw > 0, (pl.col("mw") - min_mw).abs() < _AT_MINIMUM_MW)
    held = held.join(inputs.instructions.filter(service="energy"), _UNIT, "anti")
    first = _with_blocks(inputs, held, "dispatched_by").filter(block=1)
    mw = pl.min_horizontal(min_mw, _IEQ_MW)
    return _entitlement_rows(
        inputs, first, "minimum_stable_load", mw, pl.col("offer") - pl.col("mep")
    )


def _load_shedding_entitlements(inputs: DayInputs, units: pl.DataFrame) -> pl.DataFrame:
    """Compensate the profit on energy that cleared only in the re-run (10.2.9, Appendix 6I).

    Whatever the unit injected above its schedule was paid as energy, and is not paid for again.
    """
    rerun = inputs.dispatch.filter(service="energy").select("run_id", "facility", rerun_mw="mw")
    lowered = units.filter(basis="load_shedding").join(rerun, ["run_id", "facility"])
    mw = pl.min_horizontal("top_mw", "rerun_mw") - pl.max_horizontal("bottom_mw", "mw", _IEQ_MW)
    blocks = _with_blocks(inputs, lowered, "run_id")
    return _entitlement_rows(inputs, blocks, "load_shedding", mw, pl.col("mep") - pl.col("offer"))


def _price_revision_entitlements(inputs: DayInputs, units: pl.DataFrame) -> pl.DataFrame:
    """Compensate dispatched blocks that are priced above the revised MEP (10.2.10, App. 6M)."""
    revised = units.filter(~pl.col("basis").is_in(["real_time", "load_shedding"]))
    mw = pl.min_horizontal("top_mw", "mw", _IEQ_MW) - pl.col("bottom_mw")
    blocks = _with_blocks(inputs, revised, "dispatched_by")
    owed = _entitlement_rows(inputs, blocks, "price_revision", mw, pl.col("offer") - pl.col("mep"))
    claimed = {
        (period.number, claim.facility): claim.claim
        for claim in reversed(inputs.known.of(CompensationClaimed))
        if claim.cause == "price_revision" and owed.height
        for period in periods_of(inputs.day)
        if claim.first <= period <= claim.last
    }
    claims = pl.Series([claimed.get(unit) for unit in owed.select(_UNIT).rows()], dtype=pl.String)
    return owed.with_columns(claim=claims, paid=claims.is_not_null())


def _awards(inputs: DayInputs) -> Iterator[pl.DataFrame]:
    """Yield each price cap claim with the Authority's latest award (3.11B), in its first period."""
    awards = {award.claim: award.amount for award in inputs.known.of(CompensationAwarded)}
    for claim in inputs.known.of(CompensationClaimed):
        facility = inputs.known.standing.facility(claim.facility, inputs.day)
        if facility and claim.cause == "price_cap" and claim.first.trading_date == inputs.day:
            amount = awards.get(claim.claim, claim.amount)
            about = facility.settlement_account, "price_cap", claim.facility, claim.claim, None
            row = inputs.day, claim.first.number, *about, 1, amount, amount, claim.claim in awards
            yield tables.COMPENSATION.frame([row])


def _with_blocks(inputs: DayInputs, units: pl.DataFrame, run: str) -> pl.DataFrame:
    """Join each unit to its energy offer blocks in the run that the column `run` names."""
    offers = inputs.offers if units.height else tables.OFFERS.empty.lazy()
    top_mw = pl.col("mw").cum_sum().over("run_id", "facility", order_by="block")
    blocks = offers.filter(
        pl.col("service") == "energy", pl.col("run_id").is_in(units[run].unique().to_list())
    ).select(
        pl.col("run_id").alias(run),
        "facility",
        "block",
        offer=to_decimal(pl.col("price")),
        top_mw=top_mw,
        bottom_mw=top_mw - pl.col("mw"),
    )
    return units.join(blocks.collect(), [run, "facility"])


def _entitlement_rows(
    inputs: DayInputs, blocks: pl.DataFrame, cause: str, mw: pl.Expr, price: pl.Expr
) -> pl.DataFrame:
    owed = blocks.with_columns(mwh=to_decimal(mw / 2), price=price)
    owed = owed.filter(pl.col("mwh") > 0, pl.col("price") > 0).with_columns(
        trading_date=pl.lit(inputs.day),
        cause=pl.lit(cause),
        claim=pl.lit(None),
        amount=line_amount(pl.col("mwh"), pl.col("price")),
        paid=pl.lit(True),
    )
    return owed.select(pl.col(name).cast(kind) for name, kind in tables.COMPENSATION.schema.items())
