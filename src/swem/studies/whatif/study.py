"""Runs a market's periods again with changes. It only reads the journal."""

from pathlib import Path

import polars as pl

from openswem.engine.case import Case
from openswem.engine.result import Result
from openswem.streams.participant_schedules import scheduled_quantities
from swem.operating import DEFAULT_DATA, Progress
from swem.operating.dates import DayLike
from swem.simulating.change_effects import Cleared, InputCheck, ResultCheck
from swem.simulating.changes import ChangesSource, read_changes_with_warnings
from swem.studies.rerunning.chaining import RerunChain
from swem.studies.rerunning.comparing import (
    Row,
    pair_values,
    period_frame,
    production_cost,
    result_measures,
)
from swem.studies.rerunning.selecting import Cases, select_periods
from swem.studies.whatif.whatif_money import Money
from swem.studies.whatif.whatif_result import CHANGE, WhatIf

MIN_CHANGE_MW = 1e-4
MAX_NOTES = 10
PLANNED = (
    "Units with costs keep the offers that they made, so no plan responds. Production cost is at"
    " offered prices, must-run blocks included. For true costs and a new plan, run a scenario."
)


def what_if(
    changes: ChangesSource,
    *,
    cases: Cases | None = None,
    data: str | Path = DEFAULT_DATA,
    day: DayLike | None = None,
    period: int | None = None,
    to_day: DayLike | None = None,
    to_period: int | None = None,
    progress: Progress | None = None,
) -> WhatIf:
    """Sets the changed periods beside the real-time schedules of the market in `data`.

    `cases` may stand in for the market, but have no accounts and so no money.
    """
    wanted, warnings = read_changes_with_warnings(changes)
    periods = select_periods(cases, data, day, period, to_day, to_period)
    periods.require_changes(wanted)
    input_check, result_check = InputCheck(wanted), ResultCheck(wanted)
    chain, money = RerunChain(input_check), Money(Path(data), wanted)
    prices: list[Row] = []
    meps: list[Row] = []
    dispatch: list[Row] = []
    charge: list[Row] = []
    remarks: dict[str, str] = {}  # the first of the engine's notes, and where each first arose
    is_planned = False
    for each in periods.with_progress(progress):
        case = chain.changed_case(each, wanted)
        base, result = each.result, chain.clear(each, case)
        result_check.examine(
            Cleared(each.case, base, each.conditions), Cleared(case, result, each.conditions)
        )
        totals = pair_values(_totals(each.case, base), _totals(case, result))
        prices += [(*each.when, *row) for row in totals]
        meps += [
            (*each.when, name, base.mep.get(name), price)
            for name, price in result.mep.items()
            if price != base.mep.get(name)
        ]
        dispatch += [
            (*each.when, *key, before, after)
            for key, before, after in pair_values(
                dict(scheduled_quantities(base)), dict(scheduled_quantities(result))
            )
            if abs(after - before) > MIN_CHANGE_MW
        ]
        charge += [
            (*each.when, name, base.state_of_charge.get(name), state)
            for name, state in result.state_of_charge.items()
        ]
        for note in result.notes if len(remarks) < MAX_NOTES else ():
            remarks.setdefault(note, each.label)
        is_planned |= any(each.conditions.must_run_price(unit.id) for unit in case.generators)
        if cases is None:
            money.add(each, case, result)
    idle = result_check.warnings() | input_check.warnings()
    warnings += [(part.number, text) for part, text in idle.items()]
    return WhatIf(
        prices=_comparison_frame(prices, "measure"),
        facility_prices=_comparison_frame(meps, "facility"),
        dispatch=_comparison_frame(dispatch, "facility", "product"),
        money=money.by_account(),
        notes=(
            *(f"Change {at + 1}: {text}." for at, text in sorted(warnings)),
            *[PLANNED] * is_planned,
            *money.notes(),
            *(f"{when}: {note}" for note, when in remarks.items()),
        ),
        state_of_charge=_comparison_frame(charge, "facility"),
        inputs=periods.inputs(wanted),
        caveat=periods.caveat,
    )


def _totals(case: Case, result: Result) -> dict[str, float]:
    capped = {"tpc_active": float(result.price_cap is not None)}
    return result_measures(result) | capped | {"production_cost": production_cost(case, result)}


def _comparison_frame(rows: list[Row], *keys: str) -> pl.DataFrame:
    pairs = period_frame(rows, **dict.fromkeys(keys, pl.String), base=pl.Float64, whatif=pl.Float64)
    return pairs.with_columns(CHANGE.round(6))
