"""Issues each day's statements, and sets each month's terms.

Both depend on the journal alone: a statement is settled from the inputs as they stood at its own
position, so it is the same whether this runs every minute or once a year.
"""

from datetime import date
from decimal import Decimal

import msgspec
import polars as pl

from openswem.faults import CannotProceed
from openswem.warehouse import tables
from openswem.warehouse.settlement.blockers import blockers
from openswem.warehouse.settlement.calendar import Deadlines, changes, deadlines
from openswem.warehouse.settlement.day import Settlement, imbalances, settle
from openswem.warehouse.settlement.facts import Facts
from openswem.warehouse.settlement.failures import failure_probabilities
from openswem.warehouse.settlement.inputs import DayInputs, MonthTerms, day_inputs
from openswem.warehouse.settlement.meuc import forecast_collection, monthly_uplift
from openswem.warehouse.store import Store

DRAFT = 0
PARTS = tables.LINES, tables.RATES, tables.RUNWAY, tables.COMPENSATION


class Issued(msgspec.Struct, frozen=True):
    kind: str
    position: int
    fund_collected: Decimal
    fund_paid: Decimal


class Progress(msgspec.Struct):
    through: int = 0  # the journal position up to which the day has been looked at
    versions: list[Issued] = []

    @property
    def is_final(self) -> bool:
        return any(version.kind == "final" for version in self.versions)


def progress_of(store: Store, day: date) -> Progress:
    return store.note(f"settled-{day}", Progress)


def has_work(facts: Facts, day: date) -> bool:
    return bool(_positions_to_settle(facts, day, progress_of(facts.store, day))[0])


def settle_day(facts: Facts, day: date) -> Progress:
    """Issues what has fallen due. Until then, it keeps a draft of a day that can be settled."""
    store = facts.store
    with store.lock(f"day-{day}"):
        progress = progress_of(store, day)
        positions, due = _positions_to_settle(facts, day, progress)
        outcome: Settlement | pl.DataFrame | None = None
        for earlier, position in zip([0, *positions], positions, strict=False):
            if outcome is None or position in changes(facts, day, earlier):
                outcome = _attempt(facts, day, position)
            if isinstance(outcome, Settlement):
                _issue(facts, day, position, due, outcome, progress)
        if outcome is not None:
            blocking = outcome if isinstance(outcome, pl.DataFrame) else tables.BLOCKERS.frame([])
            store.write(tables.BLOCKERS, day, blocking)
            if blocking.height or progress.versions:
                for table in (tables.STATEMENTS, *PARTS):
                    store.path(table, day, DRAFT).unlink(missing_ok=True)
            progress.through = facts.loaded.position
            store.write_note(f"settled-{day}", progress)
        return progress


def settle_all(facts: Facts) -> None:
    for day in facts.traded_days():
        settle_day(facts, day)


def inputs_at(facts: Facts, day: date, position: int) -> DayInputs:
    return day_inputs(facts, day, position, month_terms(facts, day.replace(day=1)))


def month_terms(facts: Facts, month: date) -> MonthTerms:
    """Fixed, once and for all, from what was known just before the month's first prices."""
    store = facts.store
    with store.lock(f"month-{month}"):
        if not store.path(tables.UPLIFT, month).exists():
            first = next((day for day in facts.traded_days() if day.replace(day=1) == month), None)
            if first is None:
                return MonthTerms()
            position = store.read(tables.PRICE_CAP, first)["position"].first()
            assert isinstance(position, int)
            earlier = (day for day in facts.traded_days() if day < month)
            movements = [_fund_movements(facts, day, position - 1) for day in earlier]
            uplift = monthly_uplift(facts, month, position - 1, movements)
            probabilities = failure_probabilities(facts, month, position - 1)
            store.write(tables.FAILURE_PROBABILITIES, month, probabilities)
            store.write(tables.UPLIFT, month, uplift)
    probabilities = store.read(tables.FAILURE_PROBABILITIES, month)
    by_facility = dict(probabilities.select("facility", "failure_probability").rows())
    return MonthTerms(store.read(tables.UPLIFT, month)["meuc"].item(), by_facility)


def _positions_to_settle(
    facts: Facts, day: date, progress: Progress
) -> tuple[list[int], Deadlines]:
    changed = changes(facts, day, progress.through)
    if progress.is_final and not changed:
        return [], Deadlines(None)
    due = deadlines(facts, day)
    if due.traded is None or due.preliminary is None:
        return [facts.loaded.position] if due.traded and changed else [], due
    moments = changed | {due.preliminary, due.final or 0}
    return sorted(
        each for each in moments if each >= due.preliminary and each > progress.through
    ), due


def _attempt(facts: Facts, day: date, position: int) -> Settlement | pl.DataFrame:
    """The settlement, or what blocks it."""
    inputs = inputs_at(facts, day, position)
    if (blocking := blockers(inputs)).height:
        return blocking
    settlement = settle(inputs)
    if (unbalanced := imbalances(settlement.lines)).height:
        periods = ", ".join(map(str, unbalanced["period"]))
        raise CannotProceed(f"{day}: periods {periods} do not balance, so nothing was issued")
    return settlement


def _issue(
    facts: Facts, day: date, position: int, due: Deadlines, settled: Settlement, progress: Progress
) -> None:
    store, versions = facts.store, progress.versions
    if due.preliminary is None:
        _write(facts, day, DRAFT, "draft", position, settled)
        return
    kinds = [] if versions else ["preliminary"]
    if due.final and position >= due.final and not progress.is_final:
        kinds.append("final")
    if not kinds and not settled.lines.equals(store.read(tables.LINES, day, len(versions))):
        kinds.append("resettlement" if progress.is_final else "revised")
    for kind in kinds:
        versions.append(Issued(kind, position, *settled.uplift_fund()))
        _write(facts, day, len(versions), kind, position, settled)


def _write(
    facts: Facts, day: date, version: int, kind: str, position: int, settled: Settlement
) -> None:
    frames = settled.lines, settled.rates, settled.runway, settled.compensation
    for table, frame in zip(PARTS, frames, strict=True):
        facts.store.write(table, day, frame, version)
    row = tables.STATEMENTS.frame([(day, kind, facts.time_at(position), position)])
    facts.store.write(tables.STATEMENTS, day, row, version)


def _fund_movements(facts: Facts, day: date, position: int) -> tuple[Decimal, Decimal]:
    """From the statement then in force, else the meters then read, else the month's forecast."""
    versions = settle_day(facts, day).versions
    if issued := [each for each in versions if each.position <= position]:
        return issued[-1].fund_collected, issued[-1].fund_paid
    # A first statement that came later has the same figures, if nothing changed before it.
    if versions and all(each > versions[0].position for each in changes(facts, day, position)):
        return versions[0].fund_collected, versions[0].fund_paid
    outcome = _attempt(facts, day, position)
    if isinstance(outcome, Settlement):
        return outcome.uplift_fund()
    return forecast_collection(facts.store, day), Decimal(0)
