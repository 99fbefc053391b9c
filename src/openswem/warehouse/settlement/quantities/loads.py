"""What each load facility was to consume. It does so whether or not it has a valid bid."""

from collections import defaultdict
from decimal import Decimal
from typing import NamedTuple

import polars as pl

from openswem.warehouse.settlement.inputs import DayInputs

Key = tuple[int, str]  # the period and the facility


class LoadSchedule(NamedTuple):
    facility: str
    account: str
    mw: float  # at the period's end, after any curtailment
    taken_mw: float  # the same, unless the PSO reported that it did not curtail (10.3.6)
    has_bid: bool


def load_schedules(inputs: DayInputs, runs: pl.DataFrame) -> dict[int, list[LoadSchedule]]:
    """Each load's total, less what it was scheduled or instructed to curtail, by period.

    The total is the one that its bid for the period declares (5.2A.2.4). With no such bid it is
    the one in its standing capability and, with none there, the nearest that it has declared.

    Args:
        inputs: The day's inputs.
        runs: The run whose schedule counts in each period.
    """
    schedules: dict[int, list[LoadSchedule]] = defaultdict(list)
    loads = inputs.facilities.filter(kind="load")["facility", "account", "total_load_mw"].rows()
    if not loads:
        return schedules
    in_force = pl.col("run_id").is_in(runs["run_id"].to_list())
    withdrawn = _by_key(inputs.loads.filter(in_force), "withdrawal_mw")
    curtailed = _by_key(inputs.dispatch.filter(in_force, service="curtailment"), "mw")
    instructed = _by_key(inputs.instructions.filter(service="curtailment"), "mw")
    failed = set(inputs.non_provision.filter(service="curtailment")["period", "facility"].rows())
    for name, account, standing_mw in loads:
        totals = {
            number: withdrawn[number, name] + curtailed.get((number, name), 0.0)
            for number in inputs.periods
            if (number, name) in withdrawn
        }
        for number in inputs.periods:
            total_mw = totals.get(number, standing_mw)
            if total_mw is None:
                total_mw = _nearest_total_mw(inputs, name, number, totals)
            if total_mw is not None:
                key = number, name
                mw = max(total_mw - instructed.get(key, curtailed.get(key, 0.0)), 0.0)
                taken_mw = total_mw if key in failed else mw
                schedules[number].append(
                    LoadSchedule(name, account, mw, taken_mw, key in curtailed)
                )
    return schedules


def half_hour_mwh(mw: float) -> Decimal:
    return Decimal(f"{mw / 2:.6f}")


def _nearest_total_mw(
    inputs: DayInputs, name: str, number: int, totals: dict[int, float]
) -> float | None:
    """The day's latest before the period, else its first, else the last of an earlier day."""
    if not totals:
        return inputs.earlier.last_total_load_mw.get(name)
    return totals[max((each for each in totals if each < number), default=min(totals))]


def _by_key(rows: pl.DataFrame, column: str) -> dict[Key, float]:
    return {(number, name): mw for number, name, mw in rows["period", "facility", column].rows()}
