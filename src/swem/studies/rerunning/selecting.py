"""Chooses the periods that a study works on: a market's real-time runs, or some cases."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import cache, partial
from pathlib import Path

from msgspec import UNSET

from openswem.engine.case import Case
from openswem.faults import BadInput
from openswem.market import price_cap
from openswem.market.changes import Conditions
from openswem.market.events.operation import PriceCapOrdered
from openswem.market.events.pso import RiskGroupSet
from openswem.market.outputs import FactAccepted, PriceCapAssessed, PricesSet, Scheduled
from openswem.market.periods import PERIODS_PER_DAY, Period
from openswem.market.state.system_state import SystemState, notice_in_force, notices_in_force
from openswem.streams.journal.journal_reader import Journal, read_journal
from swem.operating.data_directory import read_caveat
from swem.operating.dates import DayLike, as_day
from swem.readers.case_files import read_case
from swem.studies.rerunning.study_periods import (
    CapTerms,
    History,
    Loaders,
    StudyPeriod,
    StudyPeriods,
    cleared,
)

MAX_PERIODS = 366 * PERIODS_PER_DAY
Cases = Case | str | Path | Sequence[Case | str | Path]


def select_periods(
    cases: Cases | None,
    data: str | Path,
    day: DayLike | None,
    period: int | None,
    to_day: DayLike | None,
    to_period: int | None,
) -> StudyPeriods:
    """Return the `cases` as consecutive periods or, if there are none, the market's chosen runs."""
    if cases is None:
        return _recorded_periods(
            Path(data), as_day(day), period, as_day(to_day, "to_day"), to_period
        )
    if any(part is not None for part in (day, period, to_day, to_period)):
        raise BadInput("dates and periods select a market's runs, and cannot be used with cases")
    listed = [cases] if isinstance(cases, Case | str | Path) else list(cases)
    if not 0 < len(listed) <= MAX_PERIODS:
        raise BadInput(f"a study takes from 1 to {MAX_PERIODS:,} cases, not {len(listed):,}")
    names = [str(each) for each in listed if not isinstance(each, Case)]
    files = f" ({', '.join(names[:5])}{' and more' if names[5:] else ''})" if names else ""
    periods = StudyPeriods(f"{len(listed):,} given as cases{files}")
    for number, given in enumerate(listed, start=1):
        case, label = (
            (given, f"case {number}") if isinstance(given, Case) else (read_case(given), str(given))
        )
        periods.loaders[None, number] = cache(partial(_from_case, number, label, case))
    return periods


def _from_case(number: int, label: str, case: Case) -> StudyPeriod:
    return StudyPeriod((None, number), label, case, cleared(case, label), Conditions(None, number))


def _recorded_periods(
    data: Path, day: date | None, period: int | None, to_day: date | None, to_period: int | None
) -> StudyPeriods:
    """Return the market's real-time runs in a span.

    The day defaults to the latest that was traded. A period with no end selects that period alone.
    """
    _check_span(day, period, to_day, to_period)
    with read_journal(data) as journal:
        runs = dict(_real_time_runs(journal))
    if not runs:
        raise BadInput(f"{data}: the market has not traded yet")
    day = day or max(runs).trading_date
    first = Period(day, period or 1)
    last = Period(
        to_day or day, to_period or (period if period and not to_day else PERIODS_PER_DAY)
    )
    chosen: Loaders = {
        (at.trading_date, at.number): run for at, run in runs.items() if first <= at <= last
    }
    if not chosen:
        raise BadInput(
            f"{data}: no real-time schedule from {first} to {last};"
            f" the market has them from {min(runs)} to {max(runs)}"
        )
    span = " to ".join(dict.fromkeys(f"{d} period {n}" for d, n in (min(chosen), max(chosen))))
    return StudyPeriods(
        f"{len(chosen):,} of the market in {data}, {span}, as run in real time",
        chosen,
        read_caveat(data),
    )


def _check_span(
    day: date | None, period: int | None, to_day: date | None, to_period: int | None
) -> None:
    for number in period, to_period:
        if number is not None and not 1 <= number <= PERIODS_PER_DAY:
            raise BadInput(f"period {number} is not from 1 to {PERIODS_PER_DAY}")
    if to_day and not day:
        raise BadInput("a last day needs a first day")
    first = Period(day or date.min, period or 1)
    last = Period(to_day or first.trading_date, to_period or PERIODS_PER_DAY)
    if last < first:
        raise BadInput("the last period is before the first")
    if last.index - first.index >= MAX_PERIODS:
        raise BadInput(f"a study covers at most {MAX_PERIODS // PERIODS_PER_DAY} days")


def _real_time_runs(journal: Journal) -> Iterator[tuple[Period, Callable[[], StudyPeriod]]]:
    """Yield each period that has a real-time schedule, with a function that loads it."""
    history, system, cap = History(journal.data), SystemState(), price_cap.CapState()
    standing = history.standing
    orders: list[PriceCapOrdered] = []
    gap: list[CapTerms] = []
    scheduled: Period | None = None

    def terms_of(period: Period) -> CapTerms:
        day, order = period.trading_date, notice_in_force(orders, period)
        rules = standing.threshold(day), standing.parameters(day)
        is_imposed = any(
            each.price_cap is not UNSET and each.applies_to(day, period.number)
            for each in standing.scenario(day)
        )
        is_ordered = is_imposed or bool(order and order.active)
        return CapTerms(period.index, cap, *rules, is_ordered=is_ordered)

    for output in journal.outputs(types=(FactAccepted, PricesSet, PriceCapAssessed)):
        history.record(output)
        match output.body:
            case FactAccepted(fact=RiskGroupSet() as group):
                system.record_span(group)
            case FactAccepted(fact=PriceCapOrdered() as order):
                orders.append(order)
            case PricesSet(basis="real_time", version=1, period=period) as priced:
                terms, scheduled = replace(terms_of(period), gap=tuple(gap)), period
                groups = tuple(
                    each for each in notices_in_force(system.risk_groups, period) if each.active
                )
                run = journal.data, priced.run_id
                yield period, partial(_from_journal, *run, history, terms, groups)
                cap, gap = terms.after(cap, priced.prices.rusep), []
            case PriceCapAssessed(period=period) if period != scheduled:
                gap.append(terms_of(period))
                cap = gap[-1].after(cap, None)


def _from_journal(
    data: Path, run: str | None, history: History, cap: CapTerms, groups: tuple[RiskGroupSet, ...]
) -> StudyPeriod:
    with read_journal(data) as journal:
        (scheduled,) = journal.find(Scheduled, run=run)
        case, period = journal.case_of(scheduled), scheduled.period
    when = period.trading_date, period.number
    conditions = history.conditions(scheduled)
    return StudyPeriod(when, str(period), case, scheduled.result, conditions, cap, groups, history)
