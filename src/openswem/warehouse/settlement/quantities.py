"""Works out each facility's injection (IEQ) and each account's withdrawal (WEQ).

Energy is settled on meter readings (Chapter 6, 10.3). If a `metered_as_scheduled` event is in
force, missing readings are estimated from the schedule and the PSO's instructions. A battery's
estimates are also limited to the energy that it holds. `measure_quantities` is the entry point.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

import polars as pl

from openswem.engine.parameters import PERIOD_HOURS
from openswem.market.events.registration import StorageCapability
from openswem.warehouse.loading import frame_of
from openswem.warehouse.settlement.inputs import DayInputs, StorageDay
from openswem.warehouse.settlement.scheduled import (
    LoadSchedule,
    chosen_runs,
    half_hour_mwh,
    load_schedules,
    net_injections,
    scheduled_quantities,
    to_decimal,
)
from openswem.warehouse.tables import COUNT, IN_MEMORY, METERS, MWH, TEXT

TOLERANCE_MWH = 1e-3  # larger than the rounding error of a schedule or a state of charge
Key = tuple[int, str]  # the period and the facility

# These notes are stored in statement lines, which the audit compares exactly.
AS_SCHEDULED = "metered as scheduled"
AS_INSTRUCTED = "metered as instructed by the PSO"
AS_STORED = "metered as scheduled or instructed, until the battery was empty or full"
TAKEN_AS_ZERO = "no reading, schedule or share of the load: taken as zero"
READINGS = (
    METERS.empty.drop("trading_date", "position").with_columns(note=pl.lit(None, TEXT)).schema
)
_ZERO, _PLACES = Decimal(0), Decimal("0.000001")
ByAccount = dict[str, Decimal]

_MWH = pl.col("mwh")


@dataclass(frozen=True)
class Quantities:
    """One day's quantities for settlement, in MWh."""

    runs: pl.DataFrame  # the totals of each period's schedule
    scheduled: pl.DataFrame  # by facility and service
    net_injections: pl.DataFrame  # as scheduled
    readings: pl.DataFrame  # an estimated reading has a `note`, and a real one has none
    injected: pl.DataFrame  # IEQ, with its facility and price
    withdrawn: pl.DataFrame  # WEQ, with its account and price

    @property
    def has_estimates(self) -> bool:
        return self.readings["note"].null_count() < self.readings.height


def measure_quantities(inputs: DayInputs) -> Quantities:
    """Work out a day's scheduled and metered quantities, estimating readings where that applies."""
    runs = chosen_runs(inputs)
    scheduled = scheduled_quantities(inputs, runs)
    net = net_injections(scheduled)
    readings = READINGS.to_frame()
    if inputs.meters.height:
        readings = inputs.meters.select(*READINGS.names()[:-1], note=pl.lit(None, TEXT))
    if inputs.load_shares:  # load shares are set only if missing readings are to be estimated
        readings = complete_readings(inputs, readings, runs, net)
    injected, withdrawn = _injections(inputs, readings), _withdrawals(inputs, readings)
    if inputs.parameters.storage_charges_at_usep:
        charging = (pl.col("kind") == "storage") & (_MWH < 0)
        bought = injected.filter(charging).with_columns(-_MWH, subject="facility")
        withdrawn = pl.concat([withdrawn, bought.select(withdrawn.columns)])
        injected = injected.filter(~charging)
    return Quantities(runs, scheduled, net, readings, injected, withdrawn)


def _injections(inputs: DayInputs, readings: pl.DataFrame) -> pl.DataFrame:
    """Return each IEQ with its MEP, or with the USEP if it has none, as when disconnected."""
    meps = inputs.facility_prices.lazy().select("period", "facility", "mep")
    return (
        readings.lazy()
        .filter(quantity="injection")
        .select("period", "mwh", "note", facility="subject")
        .join(inputs.facilities.lazy().select("facility", "account", "kind"), "facility")
        .join(inputs.prices.lazy().select("period", "usep", "run_id"), "period")
        .join(meps, ["period", "facility"], "left")
        .with_columns(mep=pl.coalesce("mep", "usep"))
        .collect(engine=IN_MEMORY)
    )


def _withdrawals(inputs: DayInputs, readings: pl.DataFrame) -> pl.DataFrame:
    return (
        readings.lazy()
        .filter(quantity="withdrawal")
        .select("period", "mwh", "note", account="subject", subject=pl.lit(""))
        .join(inputs.prices.lazy().select("period", "usep", "run_id"), "period")
        .collect(engine=IN_MEMORY)
    )


def complete_readings(
    inputs: DayInputs, real: pl.DataFrame, runs: pl.DataFrame, net: pl.DataFrame
) -> pl.DataFrame:
    """Return the real readings, followed by an estimate for each one that is missing.

    `net` holds the scheduled injections. A period with no schedule or instruction gets no
    estimates.
    """
    periods = sorted({*runs["period"], *net["period"].unique()})
    injections = _limit_to_stored_energy(
        inputs, runs, _estimate_injections(inputs, real, periods, net)
    )
    readings = pl.concat([real, injections])
    taken, loads = _total_withdrawals(readings, runs, net), load_schedules(inputs, runs)
    rows = list(_estimate_withdrawals(inputs, readings, periods, taken, loads))
    return pl.concat([readings, frame_of(READINGS, rows)])


def _estimate_injections(
    inputs: DayInputs, real: pl.DataFrame, periods: list[int], net: pl.DataFrame
) -> pl.DataFrame:
    """Estimate each missing injection from the PSO's instruction, or else the schedule (8.1.2)."""
    metered = inputs.facilities.lazy().filter(pl.col("kind") != "load")
    due = pl.LazyFrame({"period": periods}, {"period": COUNT}).join(
        metered.select("kind", subject="facility"), how="cross"
    )
    if real.height:
        due = due.join(real.lazy().filter(quantity="injection"), ["period", "subject"], "anti")
    never_scheduled = pl.col("kind").is_in(["settlement_only", "pseudo"])
    instructed = inputs.instructions.lazy().filter(service="energy")
    instructed_mwh = instructed.select(
        "period", subject="facility", instructed=to_decimal(pl.col("mw") / 2)
    )
    return (
        due.join(net.lazy(), ["period", "subject"], "left")
        .join(instructed_mwh, ["period", "subject"], "left")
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
        .collect(engine=IN_MEMORY)
    )


def _limit_to_stored_energy(
    inputs: DayInputs, runs: pl.DataFrame, injections: pl.DataFrame
) -> pl.DataFrame:
    batteries = inputs.facilities.filter(kind="storage")["facility"].to_list()
    if not (batteries and injections["subject"].is_in(batteries).any()):
        return injections
    # No limit is needed if every period had a real-time run (`follows_on`), and no instruction or
    # battery reading (`is_moved`), today or earlier, can have taken a battery off its schedule.
    follows_on = runs.filter(kind="real_time").height == len(inputs.periods)
    is_moved = inputs.instructions.height or inputs.meters["subject"].is_in(batteries).any()
    if follows_on and not is_moved and not inputs.earlier.has_left_schedule():
        return injections
    rows = [
        (number, "injection", name, half_hour_mwh(mw), False, AS_STORED)
        for (number, name), mw in stored_energy_limits(inputs.storage_days()).items()
    ]
    return injections.update(frame_of(READINGS, rows), on=["period", "subject"])


def _total_withdrawals(
    readings: pl.DataFrame, runs: pl.DataFrame, net: pl.DataFrame
) -> dict[int, Decimal]:
    """Return each period's MWh withdrawn: the load served, plus injection less schedule."""
    injected = readings.lazy().filter(quantity="injection").group_by("period")
    scheduled = net.lazy().group_by("period").agg(pl.col("scheduled").sum())
    sums = (
        injected.agg(pl.col("mwh").sum())
        .join(scheduled, "period", "left")
        .collect(engine=IN_MEMORY)
    )
    served = {
        number: Decimal(f"{(load_mw - short_mw) / 2:.6f}")
        for number, load_mw, short_mw in runs["period", "load_mw", "energy_shortfall_mw"].rows()
    }
    return served | {
        number: mwh + (served[number] - (planned or 0) if number in served else 0)
        for number, mwh, planned in sums.rows()
    }


def _estimate_withdrawals(
    inputs: DayInputs,
    readings: pl.DataFrame,
    periods: list[int],
    taken: dict[int, Decimal],
    loads: dict[int, list[LoadSchedule]],
) -> Iterator[tuple[object, ...]]:
    """Yield a row for each missing reading of withdrawal or associated load.

    `taken` is each period's total withdrawal in MWh.
    """
    shares = {name: Decimal(str(share)) for name, share in inputs.load_shares.items() if share}
    read: dict[tuple[str, int], ByAccount] = defaultdict(dict)
    of_accounts = readings.filter(pl.col("quantity") != "injection")
    for number, quantity, account, mwh, *_ in of_accounts.rows():
        read[quantity, number][account] = mwh
    consumers, groups = inputs.consumers, inputs.embedded_groups
    for number in periods:
        real = read["withdrawal", number]
        served = max(taken.get(number, _ZERO), _ZERO)
        # An account with no reading and no load share is estimated from its loads' schedules.
        # The rest of the total withdrawal is split among the unread accounts that have a share.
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
    """Return the MWh of each account's loads, scaled down if they exceed the load served."""
    own: ByAccount = defaultdict(Decimal)
    for load in loads:
        own[load.account] += half_hour_mwh(load.taken_mw)
    return _split(served_mwh, own) if sum(own.values()) > served_mwh else own


def _split(mwh: Decimal, shares: ByAccount) -> ByAccount:
    """Split `mwh` by shares. The largest takes the rounding error, so the parts sum exactly."""
    total = sum(shares.values())
    parts = {name: (mwh * share / total).quantize(_PLACES) for name, share in shares.items()}
    if parts:
        parts[max(sorted(shares), key=shares.__getitem__)] += mwh - sum(parts.values())
    return parts


class _Schedule(NamedTuple):
    is_real_time: bool
    mw: float
    start_mwh: float
    end_mwh: float


@dataclass
class _Battery:
    """Tracks a battery's stored energy through its readings, so that it never sells a MWh twice.

    A real-time schedule normally starts where the previous one ended, so those need no check. But a
    re-run, an instruction or a real reading can arrive after the next period was cleared from the
    old state of charge. An estimate is then reduced where the battery would be empty or full.
    """

    stored_mwh: float | None = None  # according to its readings
    is_known: bool = False  # whether a schedule has given its state of charge yet
    offset_mwh: float = 0.0  # `stored_mwh`, less what the real-time schedules assume
    is_off_schedule: bool = False  # whether it deviated from the latest real-time schedule

    def follow(self, store: StorageCapability, schedule: _Schedule | None, mw: float) -> float:
        """Advance one period at `mw`, and return the mean MW that the stored energy allows."""
        real_time = schedule if schedule and schedule.is_real_time else None
        if schedule and not self.is_known:
            self.stored_mwh, self.is_known = schedule.start_mwh, True
        elif self.stored_mwh is None:  # assume the state that best allows this first reading
            if not mw:
                return mw
            self.stored_mwh = store.energy_mwh if mw > 0 else 0.0
        if real_time:
            if self.is_off_schedule:
                self.offset_mwh = self.stored_mwh - real_time.start_mwh
            if abs(self.offset_mwh) < TOLERANCE_MWH:
                self.offset_mwh = 0.0
            # If this schedule starts at another state of charge than the last one ended at, the PSO
            # measured it, so accept the jump.
            self.stored_mwh = real_time.start_mwh + self.offset_mwh
        self.is_off_schedule = real_time is None or mw != real_time.mw
        if real_time and not (self.is_off_schedule or self.offset_mwh):
            self.stored_mwh = real_time.end_mwh
            return mw
        start = store.within_limits(self.stored_mwh / store.energy_mwh)
        wanted = store.state_change(mw, PERIOD_HOURS)
        possible = store.within_limits(start + wanted) - start
        self.stored_mwh = (start + possible) * store.energy_mwh
        if real_time:
            self.offset_mwh = self.stored_mwh - real_time.end_mwh
        is_cut = abs(wanted - possible) * store.energy_mwh > TOLERANCE_MWH
        return mw * possible / wanted if is_cut else mw


def stored_energy_limits(days: list[StorageDay]) -> dict[Key, float]:
    """Return the reduced MW for each of the last day's estimates that stored energy cannot support.

    `days` are consecutive trading days, starting before the first on which a battery deviated from
    its real-time schedules.
    """
    batteries: dict[str, _Battery] = {}
    cut: dict[Key, float] = {}
    for day in days:
        cut, schedules = {}, _schedules(day.schedules)
        instructions_mw = day.instructions.filter(service="energy")[
            "period", "facility", "mw"
        ].rows()
        read = day.meters.filter(quantity="injection")["period", "subject", "mwh"].rows()
        instructed = {(number, name): mw for number, name, mw in instructions_mw}
        metered = {(number, name): float(mwh) / PERIOD_HOURS for number, name, mwh in read}
        for name, store in day.batteries.items():
            battery = batteries.setdefault(name, _Battery())
            for key in ((number, name) for number in day.periods):
                schedule = schedules.get(key)
                mw = metered.get(key, instructed.get(key, schedule.mw if schedule else 0.0))
                if (possible := battery.follow(store, schedule, mw)) != mw and key not in metered:
                    cut[key] = possible
    return cut


def _schedules(rows: pl.DataFrame) -> dict[Key, _Schedule]:
    """Return each battery's real-time schedule, or else that of the latest re-run (10.3.3)."""
    ran = rows.filter(pl.col("kind").is_in(["real_time", "rerun"]))
    ordered = ran.sort(pl.col("kind") == "real_time", "position")
    columns = "period", "facility", "kind", "mw", "start_state", "state", "energy_mwh"
    return {
        (number, name): _Schedule(kind == "real_time", mw or 0.0, start * size, end * size)
        for number, name, kind, mw, start, end, size in ordered[columns].rows()
    }
