"""Where a market is metered as scheduled: what stands in for each reading that was not sent."""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal

import polars as pl

from openswem.warehouse.loading.columns import frame_of
from openswem.warehouse.settlement.inputs import DayInputs
from openswem.warehouse.settlement.quantities.loads import (
    LoadSchedule,
    half_hour_mwh,
    load_schedules,
)
from openswem.warehouse.settlement.quantities.schedule import exact
from openswem.warehouse.settlement.quantities.stored_energy import limited_mw
from openswem.warehouse.tables import COUNT, METERS, MWH, SMALL, TEXT

AS_SCHEDULED = "metered as scheduled"
AS_INSTRUCTED = "metered as instructed by the PSO"
AS_STORED = "metered as scheduled or instructed, until the battery was empty or full"
TAKEN_AS_ZERO = "no reading, schedule or share of the load: taken as zero"
READINGS = (
    METERS.empty.drop("trading_date", "position").with_columns(note=pl.lit(None, TEXT)).schema
)
_ZERO, _PLACES = Decimal(0), Decimal("0.000001")
ByAccount = dict[str, Decimal]


def completed(
    inputs: DayInputs, real: pl.DataFrame, runs: pl.DataFrame, net: pl.DataFrame
) -> pl.DataFrame:
    """`net` holds the scheduled injections. A period with no schedule gets no stand-ins."""
    periods = sorted({*runs["period"], *net["period"].unique()})
    injections = _within_stored_energy(inputs, runs, _injections(inputs, real, periods, net))
    readings = pl.concat([real, injections])
    taken, loads = _taken(readings, runs, net), load_schedules(inputs, runs)
    rows = list(_withdrawals(inputs, readings, periods, taken, loads))
    return pl.concat([readings, frame_of(READINGS, rows)])


def _injections(
    inputs: DayInputs, real: pl.DataFrame, periods: list[int], net: pl.DataFrame
) -> pl.DataFrame:
    """A schedule is the facility's instruction only until the PSO gives another (8.1.2)."""
    metered = inputs.facilities.lazy().filter(pl.col("kind") != "load")
    due = pl.LazyFrame({"period": periods}, {"period": COUNT}).join(
        metered.select("kind", subject="facility"), how="cross"
    )
    if real.height:
        due = due.join(real.lazy().filter(quantity="injection"), ["period", "subject"], "anti")
    never_scheduled = pl.col("kind").is_in(["settlement_only", "pseudo"])
    instructed = inputs.instructions.lazy().filter(service="energy")
    told = instructed.select("period", subject="facility", instructed=exact(pl.col("mw") / 2))
    return (
        due.join(net.lazy(), ["period", "subject"], "left")
        .join(told, ["period", "subject"], "left")
        .select(
            "period",
            quantity=pl.lit("injection"),
            subject="subject",
            mwh=pl.coalesce("instructed", "scheduled", pl.lit(0, MWH)),
            verified=False,
            note=pl.when(pl.col("instructed").is_not_null())
            .then(pl.lit(AS_INSTRUCTED))
            .when(never_scheduled)
            .then(pl.lit(TAKEN_AS_ZERO))
            .otherwise(pl.lit(AS_SCHEDULED)),
        )
        .collect(engine=SMALL)
    )


def _within_stored_energy(
    inputs: DayInputs, runs: pl.DataFrame, injections: pl.DataFrame
) -> pl.DataFrame:
    batteries = inputs.facilities.filter(kind="storage")["facility"].to_list()
    if not (batteries and injections["subject"].is_in(batteries).any()):
        return injections
    follows_on = runs.filter(kind="real_time").height == len(inputs.periods)
    is_moved = inputs.instructions.height or inputs.meters["subject"].is_in(batteries).any()
    if follows_on and not is_moved and not inputs.earlier.has_left_schedule():
        return injections
    rows = [
        (number, "injection", name, half_hour_mwh(mw), False, AS_STORED)
        for (number, name), mw in limited_mw(inputs.storage_days()).items()
    ]
    return injections.update(frame_of(READINGS, rows), on=["period", "subject"])


def _taken(readings: pl.DataFrame, runs: pl.DataFrame, net: pl.DataFrame) -> dict[int, Decimal]:
    """All that was withdrawn: the load served, and whatever was injected beyond the schedule."""
    injected = readings.lazy().filter(quantity="injection").group_by("period")
    scheduled = net.lazy().group_by("period").agg(pl.col("scheduled").sum())
    sums = injected.agg(pl.col("mwh").sum()).join(scheduled, "period", "left").collect(engine=SMALL)
    served = {
        number: Decimal(f"{(load_mw - short_mw) / 2:.6f}")
        for number, load_mw, short_mw in runs["period", "load_mw", "energy_shortfall_mw"].rows()
    }
    return served | {
        number: mwh + (served[number] - (planned or 0) if number in served else 0)
        for number, mwh, planned in sums.rows()
    }


def _withdrawals(
    inputs: DayInputs,
    readings: pl.DataFrame,
    periods: list[int],
    taken: dict[int, Decimal],
    loads: dict[int, list[LoadSchedule]],
) -> Iterator[tuple[object, ...]]:
    shares = {name: Decimal(str(share)) for name, share in inputs.load_shares.items() if share}
    read: dict[tuple[str, int], ByAccount] = defaultdict(dict)
    of_accounts = readings.filter(pl.col("quantity") != "injection")
    for number, quantity, account, mwh, *_ in of_accounts.rows():
        read[quantity, number][account] = mwh
    consumers, groups = inputs.consumers, inputs.embedded_groups
    for number in periods:
        real = read["withdrawal", number]
        served = max(taken.get(number, _ZERO), _ZERO)
        apart = [e for e in loads[number] if e.account not in real and e.account not in shares]
        own = _own_loads(apart, served)
        rest = served - sum(real.values()) - sum(own.values())
        unread = {name: share for name, share in shares.items() if name not in real}
        found = own | _split(max(rest, _ZERO), unread)
        for account, mwh in found.items():
            yield number, "withdrawal", account, mwh, False, AS_SCHEDULED
        for account in consumers:
            if account not in real and account not in found:
                yield number, "withdrawal", account, _ZERO, False, TAKEN_AS_ZERO
        for account in groups:
            if account not in read["associated_load", number]:
                mwh = (real | found).get(account, _ZERO)
                yield number, "associated_load", account, mwh, False, AS_SCHEDULED


def _own_loads(loads: list[LoadSchedule], served_mwh: Decimal) -> ByAccount:
    """What each account's load facilities take. They cannot take more than was served in all."""
    own: ByAccount = defaultdict(Decimal)
    for load in loads:
        own[load.account] += half_hour_mwh(load.taken_mw)
    return _split(served_mwh, own) if sum(own.values()) > served_mwh else own


def _split(mwh: Decimal, shares: ByAccount) -> ByAccount:
    """The parts sum exactly, as the largest share takes what rounding leaves."""
    total = sum(shares.values())
    parts = {name: (mwh * share / total).quantize(_PLACES) for name, share in shares.items()}
    if parts:
        parts[max(sorted(shares), key=shares.__getitem__)] += mwh - sum(parts.values())
    return parts
