"""Runs a what-if: clears a market's periods again with changes, and compares the results.

It does not change the market's journal. To settle the periods, it first brings the warehouse up to
date.
"""

from pathlib import Path

import polars as pl

from openswem.engine.case import Case
from openswem.engine.result import Result
from openswem.streams.participant_schedules import scheduled_quantities
from swem.operating import DEFAULT_DATA, Progress
from swem.operating.dates import DayLike
from swem.simulating.change_effects import Cleared, InputCheck, NewViolations, ResultCheck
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
NO_PLAN_NOTE = (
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
    """Clear a market's periods again with changes, and compare them with what happened.

    Participants do not react: their offers change only as `changes` says. The results are not
    stored, and the market is not changed.

    Parameters
    ----------
    changes
        A dictionary of changes, a list of them that apply in order, or the path of a JSON file
        that holds either. The keys are those of a market folder's scenarios.
    cases
        Cases, or the paths of case files, to study as consecutive periods in place of a market.
        Cases have no accounts, so the result then has no money.
    data
        The market's data directory.
    day
        The first trading day. By default, the latest that was traded.
    period
        The first period, from 1 to 48. With no `to_day` or `to_period`, the only one.
    to_day
        The last trading day. By default, the same as `day`.
    to_period
        The last period of the last day.
    progress
        A function to call with the number of periods done and the number in all.

    Returns
    -------
    WhatIf
        The prices, schedules and money, with the changes and without them.

    Raises
    ------
    BadInput
        If a change is invalid or names something unknown, or if no period is selected.
    CannotProceed
        If a changed period cannot be solved to optimality.

    Examples
    --------
    TEAK-1 can serve the first period's 80 MW at $20/MWh. Without it, PINE-1 does so at $50/MWh.

    >>> done = swem.simulate("examples/markets/two-units", "small")
    >>> answer = swem.what_if({"facilities_out": ["TEAK-1"]}, data="small", period=1)
    >>> answer.prices.filter(measure="usep").select("base", "whatif").row(0)
    (20.0, 50.0)
    """
    wanted, warnings = read_changes_with_warnings(changes)
    periods = select_periods(cases, data, day, period, to_day, to_period)
    periods.require_changes(wanted)
    input_check, result_check = InputCheck(wanted), ResultCheck(wanted)
    chain, money = RerunChain(input_check), Money(Path(data), wanted)
    violations = NewViolations()
    prices: list[Row] = []
    meps: list[Row] = []
    dispatch: list[Row] = []
    charge: list[Row] = []
    remarks: dict[str, str] = {}  # the engine's first few notes, and where each first arose
    is_planned = False
    for each in periods.with_progress(progress):
        case = chain.changed_case(each, wanted)
        base, result = each.result, chain.clear(each, case)
        result_check.examine(
            Cleared(each.case, base, each.conditions), Cleared(case, result, each.conditions)
        )
        violations.examine(each.label, base, result)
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
            *(f"{text[0].upper()}{text[1:]}." for text in violations.warnings()),
            *[NO_PLAN_NOTE] * is_planned,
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
