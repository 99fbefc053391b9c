"""What went wrong in a run, each with its cause: shortages, rejections, failures, blocked days."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import polars as pl

from openswem.streams.journal import read_journal
from openswem.warehouse.sql import query
from swem.operating.failures import describe, failed_runs
from swem.operating.warehouse import blocked_days
from swem.readers.tables.text import counted
from swem.reports.words import service_in_words
from swem.simulating.script.rehearsal import Rejection

MOST_LISTED = 5
Kind = Literal[
    "shortage", "surplus", "rejected_offer", "rejected_event", "failed_run", "blocked_day"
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
_BINDING = """
    SELECT trading_date, period,
           list(DISTINCT about ORDER BY about) FILTER (clause LIKE 'D.16%') AS lines,
           list(DISTINCT about ORDER BY about) FILTER (clause LIKE 'D.20.1%') AS limits,
           bool_or(clause LIKE 'D.19%') AS ramps
    FROM binding_constraints GROUP BY ALL
"""


@dataclass(frozen=True)
class Problem:
    kind: Kind
    text: str

    @property
    def is_failure(self) -> bool:
        """The results are not all that the folder asked for."""
        return self.kind in _FAILURES

    def __str__(self) -> str:
        return self.text


def problems(data: Path, rejections: list[Rejection]) -> list[Problem]:
    offers = [each for each in rejections if each.is_offer]
    events = [each for each in rejections if not each.is_offer]
    return [
        *_imbalances(data),
        *_reserve_shortfalls(data),
        *_first_few("rejected_offer", "Rejected: ", offers, "rejected offers", "receipts"),
        *_first_few("rejected_event", "Rejected: ", events, "rejected events", "receipts"),
        *_failed_runs(data),
        *_first_few(
            "blocked_day", "No statement: ", blocked_days(data), "blockers", "statement_blockers"
        ),
    ]


def _first_few(kind: Kind, lead: str, found: list[Any], what: str, view: str) -> Iterator[Problem]:
    yield from (Problem(kind, f"{lead}{each}") for each in found[:MOST_LISTED])
    if more := len(found[MOST_LISTED:]):
        yield Problem(kind, f"And {more:,} more {what}: see the {view} view.")


def _at(row: dict[str, Any]) -> str:
    return f"{row['trading_date']} period {row['period']}"


def _imbalances(data: Path) -> Iterator[Problem]:
    if not (found := query(data, _IMBALANCES)).height:
        return
    for other in (_OFFERED, _BINDING):
        found = found.join(query(data, other), on=["trading_date", "period"], how="left")
    kinds: tuple[tuple[Kind, str, str], ...] = (
        ("shortage", "energy_shortfall_mw", "Energy was short"),
        ("surplus", "energy_surplus_mw", "Energy was in surplus"),
    )
    for kind, column, lead in kinds:
        by_cause: dict[str, list[dict[str, Any]]] = {}
        for row in found.filter(pl.col(column) > 0.001).sort(column, descending=True).to_dicts():
            by_cause.setdefault(_cause(row, kind)[0], []).append(row)
        for worst, *rest in by_cause.values():
            yield Problem(
                kind,
                f"{lead} in {counted(1 + len(rest), 'period')}, by up to {worst[column]:,.1f} MW in"
                f" {_at(worst)}: {_cause(worst, kind)[1]}.",
            )
    short = found.filter(pl.col("regulation_shortfall_mw") > 0.001)
    for worst in short.top_k(1, by="regulation_shortfall_mw").to_dicts():
        lacking = worst["regulation_shortfall_mw"], worst["regulation_requirement_mw"]
        yield _service_shortfall(data, "regulation", short.height, worst, *lacking)


def _cause(row: dict[str, Any], kind: Kind) -> tuple[str, str]:
    offered_mw, needed_mw = row["offered_mw"] or 0.0, row["load_mw"] + row["losses_mw"]
    if kind == "shortage" and offered_mw < needed_mw:
        return "offers", f"only {offered_mw:,.1f} MW was offered, for {needed_mw:,.1f} MW of demand"
    held = [f"the limit of {', '.join(row[k][:3])}" for k in ("lines", "limits") if row[k]]
    but = "but for" if held else "but"
    if row["ramps"]:
        held.append(f"units could not ramp {'up' if kind == 'shortage' else 'down'} fast enough")
    if held:
        return "limits", f"enough was offered, {but} {' and '.join(held)}"
    if kind == "surplus":
        return "other", "units could not run any lower"
    return "other", (
        "enough was offered, but it was cut off from the load, held for reserve, or in units that"
        " could not run so low, or a battery was empty; `swem explain` says which"
    )


def _reserve_shortfalls(data: Path) -> Iterator[Problem]:
    found = query(
        data,
        "FROM reserve_schedules WHERE kind = 'real_time' AND reserve_group IS NULL"
        " AND shortfall_mw > 0.001 ORDER BY reserve_class, shortfall_mw DESC, trading_date, period",
    )
    for (name,), short in found.group_by("reserve_class", maintain_order=True):
        worst = short.row(0, named=True)
        lacking = worst["shortfall_mw"], worst["requirement_mw"]
        yield _service_shortfall(data, f"reserve:{name}", short.height, worst, *lacking)


def _service_shortfall(
    data: Path, service: str, count: int, worst: dict[str, Any], short_mw: float, needed_mw: float
) -> Problem:
    offered_mw = query(
        data,
        "SELECT coalesce(sum(mw), 0) FROM offers"
        " WHERE trading_date = ? AND period = ? AND service = ?",
        [worst["trading_date"], worst["period"], service],
    ).item()
    cause = (
        f"only {offered_mw:,.1f} MW was offered, for a requirement of {needed_mw:,.1f} MW"
        if offered_mw < needed_mw
        else "the units that offered it had no room, or the room cost more than the shortfall"
    )
    return Problem(
        "shortage",
        f"{service_in_words(service).capitalize()} was short in {counted(count, 'period')}, by up"
        f" to {short_mw:,.1f} MW in {_at(worst)}: {cause}.",
    )


def _failed_runs(data: Path) -> list[Problem]:
    """A forecast that failed counts too, as the folder asked for it."""
    with read_journal(data) as journal:
        lines = describe(failed_runs(journal, forecasts=True))
    return [Problem("failed_run", f"{line[0].upper()}{line[1:]}.") for line in lines]
