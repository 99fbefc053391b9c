"""Injection less withdrawal must be near the scheduled losses. If not, some reading is wrong."""

from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from openswem.warehouse.settlement.inputs import DayInputs
from openswem.warehouse.settlement.quantities import Quantities

# Of the day's scheduled generation. Beyond these, meters that agree are all in the wrong unit.
LEAST_METERED, MOST_METERED = 0.55, 1.5
# Of a period's forecast demand. With less, instructions are no stand-in for a schedule.
LEAST_INSTRUCTED = 0.5


class Reading(NamedTuple):
    subject: str
    mwh: float
    scheduled: float
    verified: bool


def unbalanced_meters(inputs: DayInputs, quantities: Quantities) -> Iterator[tuple[int, str, str]]:
    """The period, the subject of the likely reading, and the problem."""
    mwh, quantity = pl.col("mwh").cast(pl.Float64), pl.col("quantity")
    injected = mwh.filter(quantity == "injection")
    sums = quantities.readings.group_by("period").agg(
        injected=injected.sum(),
        gross=injected.clip(lower_bound=0).sum(),
        withdrawn=mwh.filter(quantity == "withdrawal").sum(),
    )
    columns = "period", "losses_mw", "energy_surplus_mw"
    planned = {number: (a / 2, b / 2) for number, a, b in quantities.runs[columns].rows()}
    share = float(inputs.parameters.imbalance_tolerance_share)
    slack_mwh = float(inputs.parameters.imbalance_tolerance_mwh)
    for number, put_in, gross, taken in sums.rows():
        losses, surplus = planned.get(number, (0.0, 0.0))
        gap, allowed = put_in - taken - losses, share * max(gross, taken) + slack_mwh
        if number not in inputs.periods or -allowed <= round(gap, 6) <= allowed + surplus:
            continue
        if suspect := _suspect(quantities, number, gap, allowed, has_schedule=number in planned):
            found = f"{taken:,.9g} MWh withdrawn against {put_in:,.9g} injected"
            found += f" and scheduled losses of {round(losses, 3):,g}"
            yield number, suspect[0], f"the meters do not balance, with {found}: {suspect[1]}"


def wrong_scale(inputs: DayInputs, quantities: Quantities) -> Iterator[tuple[int, str, str]]:
    """Meters can balance and yet all be in MW, or in GWh."""
    if quantities.has_stand_ins:
        return
    read = quantities.readings.filter(quantity="injection")
    both = read.join(quantities.net_injections, ["period", "subject"])
    sizes = pl.col("mwh", "scheduled").cast(pl.Float64).abs().sum()
    metered, scheduled, is_verified = both.select(sizes, pl.col("verified").any()).row(0)
    slack_mwh = len(inputs.periods) * float(inputs.parameters.imbalance_tolerance_mwh)
    least, most = LEAST_METERED * scheduled - slack_mwh, MOST_METERED * scheduled + slack_mwh
    if not (is_verified or least <= metered <= most):
        found = f"{metered:,.9g} MWh were injected in the day, against {scheduled:,.9g} scheduled"
        for number in inputs.periods:
            yield number, "meters", f"{found}: every reading may be in another unit"


def unaccounted_load(inputs: DayInputs, quantities: Quantities) -> Iterator[tuple[int, str, str]]:
    """With no schedule, as in a suspension, a facility that has no instruction stands in as zero.

    The load then stands in as whatever was instructed, so the meters balance however little it is.
    """
    unscheduled = set(inputs.periods).difference(quantities.runs["period"])
    demands_mw = dict(inputs.prices["period", "demand_mw"].drop_nulls().rows())
    if not (unscheduled and demands_mw and quantities.has_stand_ins):
        return
    is_stand_in, quantity = pl.col("note").is_not_null(), pl.col("quantity")
    sums = quantities.readings.group_by("period").agg(
        withdrawn=pl.col("mwh").filter(quantity == "withdrawal").sum().cast(pl.Float64),
        is_estimated=(is_stand_in & (quantity == "injection")).any()
        & (is_stand_in & (quantity == "withdrawal")).any(),
    )
    for number, mwh, is_estimated in sums.filter(pl.col("period").is_in(unscheduled)).rows():
        # A period that has no forecast is judged by the nearest that has.
        demand_mw = demands_mw[min(demands_mw, key=lambda each: (abs(each - number), each))]
        if is_estimated and 2 * mwh < LEAST_INSTRUCTED * demand_mw:
            found = f"instructions and readings account for {2 * mwh:,g} MW of {demand_mw:,g}"
            yield number, "schedule", f"{found} forecast: send the other instructions or readings"


def _suspect(
    quantities: Quantities, number: int, gap: float, allowed: float, *, has_schedule: bool
) -> tuple[str, str] | None:
    """`gap` is the MWh injected that went nowhere. None if verified readings explain it."""
    injections, withdrawals = (_real(quantities, number, q) for q in ("injection", "withdrawal"))
    off_schedule = sum(each.mwh - each.scheduled for each in injections)
    if injections and (
        not withdrawals or (has_schedule and abs(gap - off_schedule) < abs(gap) / 2)
    ):
        sign = 1 if gap > 0 else -1
        proven = sum(each.mwh - each.scheduled for each in injections if each.verified)
        doubted = [each for each in injections if not each.verified]
        if not doubted or sign * (gap - proven) <= allowed:
            return None
        worst = max(doubted, key=lambda each: sign * (each.mwh - each.scheduled))
        told = f"its injection of {worst.mwh:,.9g} MWh, scheduled as {worst.scheduled:,.9g}"
        return worst.subject, f"the likely reading is {told}"
    if not withdrawals:
        return None
    if any(each.verified and each.mwh >= -gap - allowed for each in withdrawals):
        return None
    return _likely_withdrawal(withdrawals, gap, allowed)


def _likely_withdrawal(withdrawals: list[Reading], gap: float, allowed: float) -> tuple[str, str]:
    """The one that a common slip would put right, else the largest or the smallest."""
    slips = {0.5: "in MW", 0.001: "in kWh", 0.1: "ten times too large", 10: "ten times too small"}
    miss, worst, slip = min(
        (abs(gap + each.mwh - factor * each.mwh), each, slip)
        for each in withdrawals
        for factor, slip in slips.items()
    )
    total = sum(each.mwh for each in withdrawals)
    if abs(gap + total / 2) < min(miss, allowed):
        return "withdrawals", "every withdrawal reading may be in MW"
    if miss > allowed / 2:
        worst = (min if gap > 0 else max)(withdrawals, key=lambda each: each.mwh)
    hint = "" if miss > allowed / 2 else f", which may be {slip}"
    return worst.subject, f"the likely reading is its withdrawal of {worst.mwh:,.9g} MWh{hint}"


def _real(quantities: Quantities, number: int, quantity: str) -> list[Reading]:
    read = quantities.readings.filter(pl.col("note").is_null(), period=number, quantity=quantity)
    rows = read.join(quantities.net_injections, ["period", "subject"], "left").select(
        "subject", pl.col("mwh", "scheduled").cast(pl.Float64).fill_null(0), "verified"
    )
    return sorted(map(Reading._make, rows.rows()))
