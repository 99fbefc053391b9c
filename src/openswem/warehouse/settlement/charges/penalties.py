"""Computes the penalties for deviating from a schedule and for under-consumption.

The deviation penalty follows second-hand descriptions of Appendix 5D, and is off by default. The
under-consumption penalty follows section III.A of the demand response paper. The uplift fund
collects both, so they return to load through a later MEUC.
"""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import polars as pl

from openswem.engine.parameters import PERIOD_MINUTES
from openswem.market.events.settlement import DeviationExcused
from openswem.market.periods import Period
from openswem.market.prices import to_cents
from openswem.market.state.system_state import notice_in_force
from openswem.warehouse import tables
from openswem.warehouse.settlement.charges.lines import (
    NO_LINES,
    make_lines,
)
from openswem.warehouse.settlement.inputs import DayInputs
from openswem.warehouse.settlement.quantities import Quantities
from openswem.warehouse.settlement.scheduled import half_hour_mwh, load_schedules

_UNIT = ["period", "facility"]
_DEVIATION_SCHEMA: dict[str, Any] = {
    "period": tables.COUNT,
    **dict.fromkeys(("facility", "account", "run_id", "note"), tables.TEXT),
    "penalty": tables.MONEY,
}
_SHORTFALL_SCHEMA: dict[str, Any] = {
    "period": tables.COUNT,
    **dict.fromkeys(("account", "facilities", "run_id", "note"), tables.TEXT),
    "mwh": tables.MWH,
}


def deviation_lines(inputs: DayInputs, quantities: Quantities, rates: pl.DataFrame) -> pl.DataFrame:
    """Return a line for each generator or battery that ended a period too far off schedule."""
    if not inputs.parameters.deviation_penalty:
        return NO_LINES
    rows = pl.DataFrame(
        list(_penalties(inputs, quantities, rates)), _DEVIATION_SCHEMA, orient="row"
    )
    return make_lines(rows, "deviation_penalty", pl.lit(-1), "penalty", "facility", unit="penalty")


def _penalties(
    inputs: DayInputs, quantities: Quantities, rates: pl.DataFrame
) -> Iterator[tuple[object, ...]]:
    rule, excuses = inputs.parameters, inputs.known.of(DeviationExcused)
    prices = dict(rates.select("period", pl.sum_horizontal("usep", "heur", "hlcu")).rows())
    off = _deviations(inputs, quantities).filter(
        pl.col("off_mw") > float(rule.deviation_tolerance_mw)
    )
    for number, name, account, run_id, off_mw, source in off.rows():
        period = Period(inputs.day, number)
        excuse = notice_in_force([each for each in excuses if each.facility == name], period)
        tripped = "forced_outage" in (inputs.known.system.status(name, period + n) for n in (0, 1))
        if number in prices and not (tripped or (excuse and excuse.active)):
            mwh = (Decimal(str(off_mw)) - rule.deviation_tolerance_mw) / 4
            priced = rule.deviation_price_multiple * prices[number] * mwh
            penalty = to_cents(max(rule.deviation_minimum_penalty, priced))
            yield number, name, account, run_id, f"{off_mw:g} MW off, by {source}", penalty


def _deviations(inputs: DayInputs, quantities: Quantities) -> pl.DataFrame:
    """Return the MW by which each unit's output lay outside the range that its schedule allows.

    That range includes its scheduled regulation. A measurement taken before the period's end may
    lie anywhere on the rest of the ramp. Without one, the meter gives the period's mean, which may
    lie anywhere on the whole ramp.
    """

    def instructed_else_scheduled(service: str, dispatch: pl.DataFrame) -> pl.DataFrame:
        parts = dispatch.filter(kind="real_time"), inputs.instructions
        both = pl.concat(each.filter(service=service)[[*_UNIT, "mw"]] for each in parts)
        return both.drop_nulls("mw").unique(_UNIT, keep="last")

    eve = inputs.eve.collect().with_columns(period=pl.lit(0, tables.COUNT))
    due = instructed_else_scheduled("energy", pl.concat([eve, inputs.dispatch]))
    regulation = instructed_else_scheduled("regulation", inputs.dispatch).rename(
        {"mw": "regulation_mw"}
    )
    measured = inputs.end_outputs.sort("position").unique(_UNIT, keep="last").collect()
    read = quantities.readings.filter(pl.col("note").is_null(), quantity="injection")
    metered = read.select("period", facility="subject", metered=2 * pl.col("mwh").cast(pl.Float64))
    mw, actual = pl.col("mw"), pl.coalesce("measured", "metered")
    left = pl.col("minutes_left").fill_null(PERIOD_MINUTES) / PERIOD_MINUTES
    ramping = mw + (pl.coalesce("before", "mw") - mw) * left
    outside = pl.max_horizontal(
        actual - pl.max_horizontal(mw, ramping), pl.min_horizontal(mw, ramping) - actual
    )
    source = pl.when(pl.col("measured").is_null()).then(pl.lit("its meter"))
    return (
        due.join(due.select(pl.col("period") + 1, "facility", before="mw"), _UNIT, "left")
        .join(inputs.facilities.filter(pl.col("kind").is_in(["generator", "storage"])), "facility")
        .join(inputs.prices["period", "run_id"], "period")
        .join(regulation, _UNIT, "left")
        .join(measured.select(*_UNIT, "minutes_left", measured="mw"), _UNIT, "left")
        .join(metered, _UNIT, "left")
        .select(
            *_UNIT,
            "account",
            "run_id",
            off_mw=(outside - pl.col("regulation_mw").fill_null(0)).round(6),
            source=source.otherwise(pl.lit("the PSO's measurement")),
        )
    )


def under_consumption_lines(inputs: DayInputs, quantities: Quantities) -> pl.DataFrame:
    """Return a line for each account that consumed less than its loads' bids declared.

    A load that overstates its total is paid for curtailing energy that it would never have used.
    The paper gives no rate, so ours is assumed, and is zero by default. At a rate of zero, the
    shortfall still gets a line, with an amount of 0.
    """
    if inputs.meters.is_empty() or inputs.loads.is_empty():
        return NO_LINES
    rows = pl.DataFrame(list(_shortfalls(inputs, quantities)), _SHORTFALL_SCHEMA, orient="row")
    price = pl.lit(inputs.parameters.under_consumption_penalty_per_mwh, tables.RATE)
    return make_lines(rows, "under_consumption_penalty", -pl.col("mwh"), price, "facilities")


def _shortfalls(inputs: DayInputs, quantities: Quantities) -> Iterator[tuple[object, ...]]:
    """Yield each account's shortfall in MWh, by period.

    Withdrawal is metered by account, so an account's loads with a bid are taken together. A load
    that is ramping up need only consume as much as at the end of the previous period.
    """
    schedules = load_schedules(inputs, quantities.runs)
    ends = {(number, each.facility): each.mw for number in schedules for each in schedules[number]}
    eve = inputs.eve_loads.filter(kind="real_time").select("facility", "withdrawal_mw").collect()
    ends |= {(0, name): mw for name, mw in eve.rows()}
    due: dict[tuple[int, str], dict[str, Decimal]] = defaultdict(dict)
    for number, loads in schedules.items():
        for name, account, mw, _, has_bid in loads:
            if has_bid:
                min_mw = min(mw, ends.get((number - 1, name), mw))
                due[number, account][name] = half_hour_mwh(min_mw)
    runs = dict(quantities.runs["period", "run_id"].rows())
    priced = set(inputs.prices["period"])
    read = quantities.readings.filter(pl.col("note").is_null(), quantity="withdrawal")
    for number, account, mwh in read["period", "subject", "mwh"].rows():
        loads_mwh = due.get((number, account), {})
        if loads_mwh and number in priced and mwh < (least := sum(loads_mwh.values())):
            note = (
                f"{float(mwh):g} MWh metered, against {float(least):g} declared and not curtailed"
            )
            yield number, account, " ".join(loads_mwh), runs[number], note, least - mwh
