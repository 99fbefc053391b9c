"""Settles a what-if's periods with and without the changes, by the market's own settlement.

Settlement needs meter readings, so this module also estimates what the meters would have read under
the changed schedules.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from functools import cached_property
from pathlib import Path

import polars as pl

from openswem.engine.case import Case
from openswem.engine.parameters import PERIOD_HOURS
from openswem.engine.result import Result
from openswem.market.events.changes import Changes
from openswem.warehouse import tables
from openswem.warehouse.settlement.charges.catalogue import charges_in
from openswem.warehouse.settlement.counterfactual import with_results
from openswem.warehouse.settlement.day import settle
from openswem.warehouse.settlement.facts import Facts
from openswem.warehouse.settlement.inputs import DayInputs
from openswem.warehouse.settlement.quantities import measure_quantities
from openswem.warehouse.settlement.runway import Group
from openswem.warehouse.settlement.settling import inputs_at
from swem.operating.warehouse import load_warehouse
from swem.readers.tables.text import count_of
from swem.studies.rerunning.comparing import MONEY, pair_values
from swem.studies.rerunning.study_periods import StudyPeriod
from swem.studies.whatif.whatif_result import CHANGE

Readings = dict[tuple[str, str], float]  # MWh, by quantity and subject
UNMETERED = "@unmetered"
_KEY = "account", "charge"
_SCHEMA = pl.Schema({"account": pl.String(), "charge": pl.String(), "base": MONEY, "whatif": MONEY})


def fill_missing_readings(readings: Readings, result: Result, consumers: Sequence[str]) -> Readings:
    """Return the readings, with an estimate from the schedule for each that is missing."""
    filled = {("injection", name): mwh for name, mwh in _output_mwh(result).items()} | readings
    withdrawn = _withdrawals(readings)
    if not withdrawn or not withdrawn.keys() >= set(consumers):
        filled["withdrawal", UNMETERED] = max(_served_mwh(result) - sum(withdrawn.values()), 0.0)
    return filled


def shift_readings(
    readings: Readings, before: Result, after: Result, accounts: Mapping[str, str]
) -> Readings:
    """Move each reading by as much as its schedule changed, which preserves real deviations.

    A facility whose schedule changes to zero reads zero.
    """
    changed = dict(readings)
    for name, was, now in pair_values(_output_mwh(before), _output_mwh(after)):
        if now != was:
            read = readings.get(("injection", name), 0.0)
            least = -math.inf if min(was, now) < 0 else min(read, 0.0)  # charging, or an export
            changed["injection", name] = max(read + now - was, least) if now else 0.0
    # Curtailment comes off its provider's account, as far as that has load. Any other change in
    # load is shared in proportion to withdrawal.
    rest = _served_mwh(after) - _served_mwh(before)
    for name, was, now in pair_values(before.curtailed_mw, after.curtailed_mw):
        if (key := ("withdrawal", accounts[name])) in changed:
            own = max(PERIOD_HOURS * (was - now), -changed[key])
            changed[key] += own
            rest -= own
    withdrawn = _withdrawals(changed)
    if (total := sum(withdrawn.values())) > 0:
        factor = max(1 + rest / total, 0.0)
        return changed | {("withdrawal", name): mwh * factor for name, mwh in withdrawn.items()}
    return changed | ({("withdrawal", UNMETERED): rest} if rest > 0 else {})


def _output_mwh(result: Result) -> dict[str, float]:
    flows = pair_values(result.energy_mw | result.import_mw, result.export_mw)
    return {name: PERIOD_HOURS * (out - back) for name, out, back in flows}


def _served_mwh(result: Result) -> float:
    return PERIOD_HOURS * (result.demand_mw - result.energy_shortfall_mw)


def _withdrawals(readings: Readings) -> dict[str, float]:
    return {name: mwh for (quantity, name), mwh in readings.items() if quantity == "withdrawal"}


@dataclass(frozen=True)
class Rerun:
    """A period with its changed case and result."""

    period: StudyPeriod
    case: Case
    result: Result


class Money:
    """Each account's money in a what-if.

    It settles day by day, so that it holds only one day's results at a time.
    """

    def __init__(self, data: Path, changes: Sequence[Changes]) -> None:
        self._data, self._changes = data, changes
        self._day: date | None = None
        self._waiting: list[Rerun] = []
        self._settled = [_SCHEMA.to_frame()]
        self._estimated = 0
        self._as_scheduled = False

    def add(self, period: StudyPeriod, case: Case, result: Result) -> None:
        if period.when[0] != self._day:
            self._settle()
            self._day = period.when[0]
        self._waiting.append(Rerun(period, case, result))

    def by_account(self) -> pl.DataFrame:
        """Return the dollars by account and charge, with and without the changes."""
        self._settle()
        totals = pl.concat(self._settled).group_by(_KEY).agg(pl.col("base", "whatif").sum())
        return totals.with_columns(CHANGE).cast({pl.selectors.decimal(): MONEY}).sort(_KEY)

    def notes(self) -> Iterator[str]:
        if self._estimated:
            yield (
                f"Meter readings are missing in {count_of(self._estimated, 'period')}. They are"
                f" estimated from the schedules, and load without a reading is under {UNMETERED}."
            )
        if self._as_scheduled:
            yield "Where no reading was sent, meters were taken as scheduled."

    @cached_property
    def _facts(self) -> Facts:
        return Facts(load_warehouse(self._data))

    def _settle(self) -> None:
        if not (self._day and self._waiting):
            return
        reruns, self._waiting = self._waiting, []
        inputs = _with_new_facilities(
            inputs_at(self._facts, self._day, self._facts.loaded.position), reruns
        )
        accounts = dict(inputs.facilities.select("facility", "account").iter_rows())
        before = [(each.period.when[1], each.period.case, each.period.result) for each in reruns]
        after = [(each.period.when[1], each.case, each.result) for each in reruns]
        as_it_was = with_results(inputs, before)
        quantities = measure_quantities(as_it_was)
        self._as_scheduled |= quantities.has_estimates
        metered = _by_period(quantities.readings)
        base, changed = {}, {}
        for each in reruns:
            number, recorded = each.period.when[1], each.period.result
            read = metered.get(number, {})
            base[number] = fill_missing_readings(read, recorded, inputs.consumers)
            changed[number] = shift_readings(base[number], recorded, each.result, accounts)
            self._estimated += base[number] != read
        groups = {number: list(self._new_groups(number)) for number in changed}
        otherwise = replace(with_results(inputs, after), added_groups=groups)
        sides = _amounts(as_it_was, base, "base"), _amounts(otherwise, changed, "whatif")
        self._settled += [pl.concat([_SCHEMA.to_frame(), side], how="diagonal") for side in sides]

    def _new_groups(self, number: int) -> Iterator[Group]:
        for changes in self._changes:
            for each in changes.new_risk_groups if changes.applies_to(self._day, number) else ():
                yield Group(each.id, each.type, each.generators, each.probability)


def _with_new_facilities(inputs: DayInputs, reruns: list[Rerun]) -> DayInputs:
    """Give an account of its own to each facility that only the what-if has."""
    kinds = {unit.id: "generator" for each in reruns for unit in each.case.generators}
    kinds |= {unit.id: "storage" for each in reruns for unit in each.case.storage}
    kinds |= {load.id: "load" for each in reruns for load in each.case.loads}
    new = sorted(kinds.keys() - set(inputs.facilities["facility"]))
    rows = [{"facility": n, "account": n, "kind": kinds[n], "embedded": False} for n in new]
    added = pl.DataFrame(rows, schema=inputs.facilities.schema)
    return replace(inputs, facilities=pl.concat([inputs.facilities, added]))


def _by_period(readings: pl.DataFrame) -> dict[int, Readings]:
    found: dict[int, Readings] = {}
    for number, *key, mwh in readings.select("period", "quantity", "subject", "mwh").rows():
        found.setdefault(number, {})[key[0], key[1]] = float(mwh)
    return found


def _amounts(inputs: DayInputs, readings: dict[int, Readings], side: str) -> pl.DataFrame:
    """Settle the readings, without penalties, since nothing says who would have deviated."""
    rows = [
        (inputs.day, 0, number, *key, Decimal(f"{mwh:.6f}"), True)
        for number, read in readings.items()
        for key, mwh in read.items()
    ]
    lines = settle(replace(inputs, meters=tables.METERS.frame(rows))).lines
    is_penalty = pl.col("charge").is_in(charges_in("penalty"))
    studied = lines.filter(pl.col("period").is_in(list(readings)), ~is_penalty)
    return studied.group_by(_KEY).agg(pl.col("amount").sum().cast(MONEY).alias(side))
