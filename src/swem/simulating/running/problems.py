"""Finds what went wrong in a run, and explains each problem in a sentence.

The problems are shortages and surpluses, rejected offers and events, failed runs, days without a
settlement statement, solves that reached their time limit or fell back to PuLP, and strategic
bidders that did not converge. They are printed at the top of a simulation's summary.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import polars as pl

from openswem.engine.clearing import FALLBACK_NOTE
from openswem.engine.explain import obstacles
from openswem.engine.explain.period_view import PeriodView
from openswem.engine.outputs.assembly import TIME_LIMIT_NOTE
from openswem.market.outputs import Scheduled
from openswem.streams.journal.journal_reader import Journal, read_journal
from openswem.warehouse.sql import query
from swem.operating.dates import as_period
from swem.operating.feedback import describe_failures, failed_runs
from swem.operating.warehouse import blocked_days
from swem.readers.tables.text import count_of
from swem.reports.words import service_in_words
from swem.simulating.checking import Rejection

MAX_LISTED = 5
Kind = Literal[
    "shortage",
    "surplus",
    "rejected_offer",
    "rejected_event",
    "failed_run",
    "blocked_day",
    "stopped_short",
    "unsettled_strategies",
    "fallback",
]
_FAILURES = ("rejected_event", "failed_run", "blocked_day")
_IMBALANCES = """
    FROM schedules WHERE kind = 'real_time'
    AND greatest(energy_shortfall_mw, energy_surplus_mw, regulation_shortfall_mw) > 0.001
"""
_OFFERED = """
    SELECT trading_date, period, sum(mw) AS offered_mw FROM offers
    WHERE service = 'energy' AND mw > 0 GROUP BY ALL
"""
_RUNS_WITH_NOTE = (
    "FROM schedules WHERE contains(notes, ?) ORDER BY kind <> 'real_time', trading_date, period"
)


@dataclass(frozen=True)
class Problem:
    """Something that went wrong in a market's run, with its cause.

    Attributes
    ----------
    kind
        `shortage`, `surplus`, `rejected_offer`, `rejected_event`, `failed_run`, `blocked_day` (a
        day without a settlement statement), `stopped_short` (a solve that reached a limit),
        `unsettled_strategies` (strategic bidders that did not converge) or `fallback` (a period
        that PuLP cleared instead of the chosen solver).
    text
        A sentence that describes the problem and its cause.

    Examples
    --------
    The demand of 350 MW is 50 MW more than the two units have.

    >>> demand = pl.DataFrame({"date": "2026-03-02", "period": [1], "demand_mw": 350})
    >>> problem = swem.simulate("examples/markets/two-units", demand=demand).problems[0]
    >>> problem.kind, problem.is_failure
    ('shortage', False)
    >>> print(problem)
    Energy was short in 1 period, by up to 50.0 MW in 2026-03-02 period 1: ...
    """

    kind: Kind
    text: str

    @property
    def is_failure(self) -> bool:
        """Whether it leaves the results incomplete, as a failed run or a rejected event does.

        A day without a settlement statement is a failure too, but a rejected offer is not.
        """
        return self.kind in _FAILURES

    def __str__(self) -> str:
        return self.text


def find_problems(data: Path, rejections: list[Rejection]) -> list[Problem]:
    """Return the problems of the market in a data directory, including the given rejections."""
    offers = [each for each in rejections if each.is_offer]
    events = [each for each in rejections if not each.is_offer]
    with read_journal(data) as journal:
        shortages = [*_imbalances(data, journal), *_reserve_shortfalls(data, journal)]
    return [
        *_solver_notes(data),
        *shortages,
        *_first_few("rejected_offer", "Rejected: ", offers, "rejected offers", "receipts"),
        *_first_few("rejected_event", "Rejected: ", events, "rejected events", "receipts"),
        *_failed_runs(data),
        *_unconverged_strategies(data),
        *_first_few(
            "blocked_day", "No statement: ", blocked_days(data), "blockers", "statement_blockers"
        ),
    ]


def _first_few(kind: Kind, lead: str, found: list[Any], what: str, view: str) -> Iterator[Problem]:
    """Yield a problem for each of the first few items, and then one that counts the rest."""
    yield from (Problem(kind, f"{lead}{each}") for each in found[:MAX_LISTED])
    if more := len(found[MAX_LISTED:]):
        yield Problem(kind, f"And {more:,} more {what}: see the {view} view.")


def _period_label(row: dict[str, Any]) -> str:
    return f"{row['trading_date']} period {row['period']}"


def _solver_notes(data: Path) -> Iterator[Problem]:
    leads: tuple[tuple[Kind, str, str], ...] = (
        ("stopped_short", TIME_LIMIT_NOTE, "Their prices may not be those of the optimum"),
        ("fallback", FALLBACK_NOTE, "PuLP cleared them instead, and they passed the checker"),
    )
    for kind, note, effect in leads:
        if (found := query(data, _RUNS_WITH_NOTE, [note])).height:
            yield Problem(
                kind,
                f"{note.partition(',')[0]} in {count_of(found.height, 'period')}, first in"
                f" {_period_label(found.row(0, named=True))}. {effect}: see notes in the"
                " schedules view.",
            )


def _explanation_view(journal: Journal, row: dict[str, Any]) -> PeriodView:
    """Load the real-time run behind a row, in the form that the explanations need."""
    period = as_period(row["trading_date"], row["period"], "trading_date")
    run = journal.find(Scheduled, period=period, run=row["run_id"])[-1]
    return PeriodView(journal.case_of(run), run.result, None)


def _imbalances(data: Path, journal: Journal) -> Iterator[Problem]:
    """Yield the energy shortages and surpluses, grouped by cause, and any regulation shortfall."""
    if not (found := query(data, _IMBALANCES)).height:
        return
    found = found.join(query(data, _OFFERED), on=["trading_date", "period"], how="left")
    kinds: tuple[tuple[Kind, str, str], ...] = (
        ("shortage", "energy_shortfall_mw", "Energy was short"),
        ("surplus", "energy_surplus_mw", "Energy was in surplus"),
    )
    for kind, column, lead in kinds:
        by_cause: dict[str, list[tuple[dict[str, Any], str]]] = {}
        for row in found.filter(pl.col(column) > 0.001).sort(column, descending=True).to_dicts():
            cause, text = _cause(journal, row, kind)
            by_cause.setdefault(cause, []).append((row, text))
        for (worst, text), *rest in by_cause.values():
            yield Problem(
                kind,
                f"{lead} in {count_of(1 + len(rest), 'period')}, by up to"
                f" {worst[column]:,.1f} MW in {_period_label(worst)}: {text}.",
            )
    short = found.filter(pl.col("regulation_shortfall_mw") > 0.001)
    for worst in short.top_k(1, by="regulation_shortfall_mw").to_dicts():
        lacking = worst["regulation_shortfall_mw"], worst["regulation_requirement_mw"]
        yield _service_shortfall(data, journal, "regulation", short.height, worst, *lacking)


def _cause(journal: Journal, row: dict[str, Any], kind: Kind) -> tuple[str, str]:
    """Return a period's main cause, by which periods are grouped, and all its causes in words."""
    offered_mw, needed_mw = row["offered_mw"] or 0.0, row["load_mw"] + row["losses_mw"]
    too_little = f"only {offered_mw:,.1f} MW was offered, for {needed_mw:,.1f} MW of demand"
    if kind == "surplus":
        held = obstacles.unwanted_energy(view := _explanation_view(journal, row))
        return held[0].cause if held else "load", obstacles.describe_surplus(view)
    unused = obstacles.unused_energy(_explanation_view(journal, row))
    if not unused:
        return "offers", too_little
    if offered_mw < needed_mw:
        return "offers", f"{too_little}, and of that {obstacles.describe_obstacles(unused)}"
    return unused[0].cause, f"enough was offered, but {obstacles.describe_obstacles(unused)}"


def _reserve_shortfalls(data: Path, journal: Journal) -> Iterator[Problem]:
    found = query(
        data,
        "FROM reserve_schedules WHERE kind = 'real_time' AND reserve_group IS NULL"
        " AND shortfall_mw > 0.001 ORDER BY reserve_class, shortfall_mw DESC, trading_date, period",
    )
    for (name,), short in found.group_by("reserve_class", maintain_order=True):
        worst = short.row(0, named=True)
        lacking = worst["shortfall_mw"], worst["requirement_mw"]
        yield _service_shortfall(data, journal, f"reserve:{name}", short.height, worst, *lacking)


def _service_shortfall(
    data: Path,
    journal: Journal,
    service: str,
    count: int,
    worst: dict[str, Any],
    short_mw: float,
    needed_mw: float,
) -> Problem:
    """Explain the worst of `count` periods in which reserve or regulation was short."""
    offered_mw = query(
        data,
        "SELECT coalesce(sum(mw), 0) FROM offers"
        " WHERE trading_date = ? AND period = ? AND service = ?",
        [worst["trading_date"], worst["period"], service],
    ).item()
    cause = f"only {offered_mw:,.1f} MW was offered, for a requirement of {needed_mw:,.1f} MW"
    reserve_class = service.partition(":")[2] or None
    if unused := obstacles.unused_service(_explanation_view(journal, worst), reserve_class):
        lead = f"{cause}, and of that" if offered_mw < needed_mw else "enough was offered, but"
        cause = f"{lead} {obstacles.describe_obstacles(unused)}"
    elif offered_mw >= needed_mw:
        cause = "all that was offered was scheduled, but its provider groups count only part of it"
    return Problem(
        "shortage",
        f"{service_in_words(service).capitalize()} was short in {count_of(count, 'period')}, by up"
        f" to {short_mw:,.1f} MW in {_period_label(worst)}: {cause}.",
    )


def _failed_runs(data: Path) -> list[Problem]:
    """Return the failed runs, including forecast runs, since the folder asked for those too."""
    with read_journal(data) as journal:
        lines = describe_failures(failed_runs(journal, forecasts=True))
    return [Problem("failed_run", f"{line[0].upper()}{line[1:]}.") for line in lines]


def _unconverged_strategies(data: Path) -> Iterator[Problem]:
    found = query(
        data,
        "SELECT body -> 'period' ->> 'trading_date' AS trading_date, body -> 'period' ->> 'number'"
        " AS period, body ->> 'rounds' AS rounds FROM facts WHERE type = 'strategies_unsettled'"
        " ORDER BY position",
    )
    for first in found.head(1).to_dicts():
        yield Problem(
            "unsettled_strategies",
            f"The strategic bidders did not converge in {count_of(found.height, 'period')}, first"
            f" in {_period_label(first)}. Their offers there are those of round {first['rounds']},"
            " and are not an equilibrium.",
        )
