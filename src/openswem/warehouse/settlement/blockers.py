"""Finds the missing or implausible inputs that stop a day from being settled.

A missing reading blocks the day, unless the market estimates missing readings (see `quantities`).
An injection is checked against its facility's capacity, and each period's injection less withdrawal
must be close to its scheduled losses. A reading that is marked as verified is exempt from most
checks. `find_blockers` runs every check, and docs/settlement.md lists them under "Blocked days".
"""

from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from openswem.warehouse import tables
from openswem.warehouse.settlement.inputs import DayInputs
from openswem.warehouse.settlement.quantities import Quantities
from openswem.warehouse.tables import IN_MEMORY

# The range of a day's metered injection, as shares of its scheduled injection. Outside this range,
# meters that balance are probably all in the wrong unit.
MIN_METERED_SHARE, MAX_METERED_SHARE = 0.55, 1.5
# With no schedule, instructions must cover at least this share of a period's forecast demand.
MIN_INSTRUCTED_SHARE = 0.5

CAPACITY_MARGIN = 1.2  # a unit can briefly run above its rating
STATION_LOAD_SHARE = 0.1  # a unit draws a little power when it is off
DEMAND_MARGIN = 1.5
SLACK_MWH = 1
NOT_TRADED = "it was not traded: send untraded_periods_excluded to settle without it"
NO_SCHEDULE = "the period has no schedule to estimate from: send readings or dispatch instructions"
Blocker = tuple[int, str, str]  # the period, the subject and the problem


def find_blockers(inputs: DayInputs, quantities: Quantities) -> pl.DataFrame:
    """Return a row for each problem that blocks the day, or no rows if it can be settled."""
    priced = set(inputs.prices["period"])
    found = [(n, "prices", "it has no prices") for n in inputs.periods if n not in priced]
    found += [(n, "market", NOT_TRADED) for n, reason in inputs.untraded.items() if not reason]
    found += _unregistered_parties(inputs, quantities)
    problems = [*_missing_readings(inputs, quantities), *_implausible_readings(inputs, quantities)]
    problems += unaccounted_load(inputs, quantities)
    explained = {number for number, _, _ in problems}
    if inputs.meters.height:
        problems += [
            each for each in unbalanced_meters(inputs, quantities) if each[0] not in explained
        ]
        problems = problems or list(wrong_scale(inputs, quantities))
    if not (found := sorted({*found, *problems}, key=lambda each: (each[1], each))):
        return tables.BLOCKERS.empty
    return tables.BLOCKERS.frame([(inputs.day, *each) for each in found])


def _missing_readings(inputs: DayInputs, quantities: Quantities) -> Iterator[Blocker]:
    periods = set(inputs.periods)
    due = {
        "injection": [
            name for name, kind in inputs.facilities["facility", "kind"].rows() if kind != "load"
        ],
        "withdrawal": inputs.consumers,
        "associated_load": inputs.embedded_groups,
    }
    unscheduled: set[int] = set()
    if inputs.load_shares:  # estimates fill every period that has a schedule
        unscheduled = periods - {
            *quantities.runs["period"],
            *quantities.net_injections["period"].unique(),
        }
        if not unscheduled:
            return
    by_subject = quantities.readings.group_by("quantity", "subject").agg("period").rows()
    read = {(quantity, subject): numbers for quantity, subject, numbers in by_subject}
    for quantity, subjects in due.items():
        for subject in subjects:
            for number in periods.difference(read.get((quantity, subject), ())):
                if number in unscheduled:
                    yield number, "schedule", NO_SCHEDULE
                else:
                    yield number, subject, f"no {quantity.replace('_', ' ')} reading"


def _unregistered_parties(inputs: DayInputs, quantities: Quantities) -> Iterator[Blocker]:
    """Yield a blocker for each reading, contract or schedule whose party is not registered.

    This happens when the operator backdates a de-registration after those records were accepted.
    """
    used = pl.col("mwh") != 0
    uses = [
        (quantities.withdrawn, "account", "has a withdrawal"),
        (quantities.injected, "account", "has a facility that ran"),
        (inputs.contracts, "seller", "has a contract"),
        (inputs.contracts, "buyer", "has a contract"),
    ]
    for rows, column, what in uses:
        if unknown := list(set(rows[column].unique()) - inputs.accounts.keys()):
            stray = rows.filter(used, pl.col(column).is_in(unknown))
            for number, account in stray["period", column].rows():
                yield number, account, f"{what}, but is not registered on that day"
    if quantities.scheduled["account"].null_count():
        stray = quantities.scheduled.filter(used, pl.col("account").is_null())
        for number, facility in stray["period", "facility"].rows():
            yield number, facility, "was scheduled, but is not registered on that day"


def _implausible_readings(inputs: DayInputs, quantities: Quantities) -> list[Blocker]:
    if inputs.meters.is_empty():
        return []
    mwh, is_injection = pl.col("mwh").cast(pl.Float64), pl.col("quantity") == "injection"
    capacity_mwh, peak_mwh = pl.col("capacity_mw") / 2, _peak_mwh(inputs, quantities)
    drawn_mwh = pl.max_horizontal(
        STATION_LOAD_SHARE * capacity_mwh,
        CAPACITY_MARGIN * pl.col("intake_mw") / 2,
        -CAPACITY_MARGIN * pl.col("scheduled").cast(pl.Float64).clip(upper_bound=0),
    )
    problem = (
        pl.when(is_injection & pl.col("kind").is_null() & (mwh != 0))
        .then(pl.lit("is for a facility that is not registered to inject"))
        .when("verified")
        .then(None)
        .when(is_injection & (mwh > CAPACITY_MARGIN * capacity_mwh + SLACK_MWH))
        .then(pl.lit("is far above the facility's capacity"))
        .when(is_injection & capacity_mwh.is_not_null() & (mwh < -drawn_mwh - SLACK_MWH))
        .then(pl.lit("is far below zero"))
        .when(~is_injection & (mwh < 0))
        .then(pl.lit("is negative"))
        .when(mwh.abs() > DEMAND_MARGIN * peak_mwh + SLACK_MWH)
        .then(pl.lit("is far above the whole system's peak load"))
    )
    metered = inputs.facilities.lazy().filter(pl.col("kind") != "load")
    odd = (
        inputs.meters.lazy()
        .filter(pl.col("period").is_in(inputs.periods))
        .join(metered, left_on="subject", right_on="facility", how="left")
        .join(quantities.net_injections.lazy(), ["period", "subject"], "left")
        .with_columns(problem=problem)
        .drop_nulls("problem")
    )
    text = pl.format("{} of {} MWh {}", "quantity", mwh, "problem")
    return odd.select("period", "subject", problem=text).collect(engine=IN_MEMORY).rows()


def _peak_mwh(inputs: DayInputs, quantities: Quantities) -> pl.Expr:
    """Return the most MWh that a period of the day could plausibly withdraw.

    That is the peak demand plus solar, exports and charging, none of which the demand includes.
    """
    loads_mw = [
        demand + (solar or 0)
        for demand, solar in inputs.prices["demand_mw", "solar_mw"].rows()
        if demand is not None
    ]
    drawn = quantities.net_injections.filter(pl.col("scheduled") < 0)
    sums = drawn.group_by("period").agg(pl.col("scheduled").sum())["scheduled"]
    beside = -float(min(sums, default=0))
    return pl.lit(max(loads_mw) / 2 + beside if loads_mw else None, pl.Float64)


class Reading(NamedTuple):
    subject: str
    mwh: float
    scheduled: float
    verified: bool


def unbalanced_meters(inputs: DayInputs, quantities: Quantities) -> Iterator[Blocker]:
    """Yield a blocker for each period whose meters do not balance, naming the likely cause."""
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
        if suspect := _find_suspect(
            quantities, number, gap, allowed, has_schedule=number in planned
        ):
            found = f"{taken:,.9g} MWh withdrawn against {put_in:,.9g} injected"
            found += f" and scheduled losses of {round(losses, 3):,g}"
            yield number, suspect[0], f"the meters do not balance, with {found}: {suspect[1]}"


def wrong_scale(inputs: DayInputs, quantities: Quantities) -> Iterator[Blocker]:
    """Block the whole day if its readings are far from the schedule, as when all are in MW."""
    if quantities.has_estimates:
        return
    read = quantities.readings.filter(quantity="injection")
    both = read.join(quantities.net_injections, ["period", "subject"])
    sizes = pl.col("mwh", "scheduled").cast(pl.Float64).abs().sum()
    metered, scheduled, is_verified = both.select(sizes, pl.col("verified").any()).row(0)
    slack_mwh = len(inputs.periods) * float(inputs.parameters.imbalance_tolerance_mwh)
    least, most = (
        MIN_METERED_SHARE * scheduled - slack_mwh,
        MAX_METERED_SHARE * scheduled + slack_mwh,
    )
    if not (is_verified or least <= metered <= most):
        found = f"{metered:,.9g} MWh were injected in the day, against {scheduled:,.9g} scheduled"
        for number in inputs.periods:
            yield number, "meters", f"{found}: every reading may be in another unit"


def unaccounted_load(inputs: DayInputs, quantities: Quantities) -> Iterator[Blocker]:
    """Yield a blocker for each period with no schedule whose estimated load is far too low.

    With no schedule, as in a suspension, a facility that has no instruction is estimated as zero.
    The load is then estimated as the sum of the instructions, so the meters would balance however
    small that is. It must therefore be at least `MIN_INSTRUCTED_SHARE` of the forecast demand.
    """
    unscheduled = set(inputs.periods).difference(quantities.runs["period"])
    demands_mw = dict(inputs.prices["period", "demand_mw"].drop_nulls().rows())
    if not (unscheduled and demands_mw and quantities.has_estimates):
        return
    is_estimate, quantity = pl.col("note").is_not_null(), pl.col("quantity")
    sums = quantities.readings.group_by("period").agg(
        withdrawn=pl.col("mwh").filter(quantity == "withdrawal").sum().cast(pl.Float64),
        is_estimated=(is_estimate & (quantity == "injection")).any()
        & (is_estimate & (quantity == "withdrawal")).any(),
    )
    for number, mwh, is_estimated in sums.filter(pl.col("period").is_in(unscheduled)).rows():
        # A period that has no forecast is judged by the nearest that has.
        demand_mw = demands_mw[min(demands_mw, key=lambda each: (abs(each - number), each))]
        if is_estimated and 2 * mwh < MIN_INSTRUCTED_SHARE * demand_mw:
            found = f"instructions and readings account for {2 * mwh:,g} MW of {demand_mw:,g}"
            yield number, "schedule", f"{found} forecast: send the other instructions or readings"


def _find_suspect(
    quantities: Quantities, number: int, gap: float, allowed: float, *, has_schedule: bool
) -> tuple[str, str] | None:
    """Return the subject and description of the reading that most likely unbalances a period.

    `gap` is injection less withdrawal and losses, in MWh. Returns None if verified readings explain
    it.
    """
    injections, withdrawals = (
        _actual_readings(quantities, number, q) for q in ("injection", "withdrawal")
    )
    off_schedule = sum(each.mwh - each.scheduled for each in injections)
    if injections and (
        not withdrawals or (has_schedule and abs(gap - off_schedule) < abs(gap) / 2)
    ):
        sign = 1 if gap > 0 else -1
        proven = sum(each.mwh - each.scheduled for each in injections if each.verified)
        unverified = [each for each in injections if not each.verified]
        if not unverified or sign * (gap - proven) <= allowed:
            return None
        worst = max(unverified, key=lambda each: sign * (each.mwh - each.scheduled))
        reading = f"its injection of {worst.mwh:,.9g} MWh, scheduled as {worst.scheduled:,.9g}"
        return worst.subject, f"the likely reading is {reading}"
    if not withdrawals:
        return None
    if any(each.verified and each.mwh >= -gap - allowed for each in withdrawals):
        return None
    return _likely_withdrawal(withdrawals, gap, allowed)


def _likely_withdrawal(withdrawals: list[Reading], gap: float, allowed: float) -> tuple[str, str]:
    """Return the account whose reading a common mistake would explain, with a description.

    If no such mistake fits, return the account with the smallest withdrawal when too little was
    withdrawn, and otherwise the one with the largest.
    """
    mistakes = {
        0.5: "in MW",
        0.001: "in kWh",
        0.1: "ten times too large",
        10: "ten times too small",
    }
    miss, worst, mistake = min(
        (abs(gap + each.mwh - factor * each.mwh), each, mistake)
        for each in withdrawals
        for factor, mistake in mistakes.items()
    )
    total = sum(each.mwh for each in withdrawals)
    if abs(gap + total / 2) < min(miss, allowed):
        return "withdrawals", "every withdrawal reading may be in MW"
    if miss > allowed / 2:
        worst = (min if gap > 0 else max)(withdrawals, key=lambda each: each.mwh)
    hint = "" if miss > allowed / 2 else f", which may be {mistake}"
    return worst.subject, f"the likely reading is its withdrawal of {worst.mwh:,.9g} MWh{hint}"


def _actual_readings(quantities: Quantities, number: int, quantity: str) -> list[Reading]:
    read = quantities.readings.filter(pl.col("note").is_null(), period=number, quantity=quantity)
    rows = read.join(quantities.net_injections, ["period", "subject"], "left").select(
        "subject", pl.col("mwh", "scheduled").cast(pl.Float64).fill_null(0), "verified"
    )
    return sorted(map(Reading._make, rows.rows()))
