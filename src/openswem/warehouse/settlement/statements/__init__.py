"""Issues each day's statements, and sets each month's terms.

Both depend on the journal alone: a statement is settled from the inputs as they stood at its own
position, so it is the same whether this runs every minute or once a year.
"""

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from decimal import Decimal
from functools import partial

import polars as pl

from openswem.faults import CannotProceed
from openswem.warehouse import tables
from openswem.warehouse.settlement.blockers import NOT_TRADED, blockers
from openswem.warehouse.settlement.coverage import open_periods, untraded
from openswem.warehouse.settlement.day import imbalances, settle
from openswem.warehouse.settlement.facts import Facts
from openswem.warehouse.settlement.inputs import DayInputs, MonthTerms, day_inputs
from openswem.warehouse.settlement.quantities import measure
from openswem.warehouse.settlement.statements.calendar import changes
from openswem.warehouse.settlement.statements.failures import failure_probabilities
from openswem.warehouse.settlement.statements.issuing import Issuer, Outcome
from openswem.warehouse.settlement.statements.meuc import forecast_collection, monthly_uplift
from openswem.warehouse.settlement.statements.versions import Progress, progress_of


def has_work(facts: Facts, day: date) -> bool:
    return _issuer(facts, day).has_work()


def settle_day(facts: Facts, day: date) -> Progress:
    """Issues what has fallen due. Until then, it keeps a draft of a day that can be settled."""
    if not (issuer := _issuer(facts, day)).has_work():
        return issuer.progress
    with facts.store.lock(f"day-{day}"):
        if progress_of(facts.store, day) != issuer.progress:  # another process got there first
            issuer = _issuer(facts, day)
        return issuer.catch_up()


def settle_all(facts: Facts, progress: Callable[[int, int], None] | None = None) -> None:
    days = facts.traded_days()
    for done, day in enumerate(days, 1):
        settle_day(facts, day)
        if progress:
            progress(done, len(days))
    flag_skipped_days(facts)


def flag_skipped_days(facts: Facts) -> None:
    """A day that has readings, and that the market passed over, is blocked like any other."""
    store, traded = facts.store, facts.traded_days()
    for day in set(store.days(tables.METERS)).difference(traded):
        if traded and day < traded[-1]:
            known = facts.latest
            reasons = untraded(known, day, [], open_periods(known, day))
            rows = [(day, n, "market", NOT_TRADED) for n, why in reasons.items() if not why]
            if rows != store.read(tables.BLOCKERS, day).rows():
                store.write(tables.BLOCKERS, day, tables.BLOCKERS.frame(rows))


def inputs_at(facts: Facts, day: date, position: int) -> DayInputs:
    return day_inputs(facts, day, position, month_terms(facts, day.replace(day=1)))


def month_terms(facts: Facts, month: date) -> MonthTerms:
    """Fixed, once and for all, from what was known just before the month's first prices."""
    store = facts.store
    for table in tables.FAILURE_PROBABILITIES, tables.UPLIFT:
        if not store.path(table, month).exists():
            first = next((day for day in facts.traded_days() if day.replace(day=1) == month), None)
            if first is None:
                return MonthTerms()
            position = facts.rows(tables.PRICE_CAP, first)["position"][0] - 1
            make = _uplift if table is tables.UPLIFT else failure_probabilities
            with store.lock(f"month-{month}"):
                store.write(table, month, make(facts, month, position))
    probabilities = store.read_small(tables.FAILURE_PROBABILITIES, month)
    by_facility = dict(probabilities["facility", "failure_probability"].rows())
    return MonthTerms(store.read_small(tables.UPLIFT, month)["meuc"].item(), by_facility)


def _uplift(facts: Facts, month: date, position: int) -> pl.DataFrame:
    earlier = (day for day in facts.traded_days() if day < month)
    movements = [_fund_movements(facts, day, position) for day in earlier]
    return monthly_uplift(facts, month, position, movements)


def _issuer(facts: Facts, day: date) -> Issuer:
    return Issuer(facts, day, progress_of(facts.store, day), partial(_attempt, facts, day))


def _attempt(facts: Facts, day: date, position: int, fees_on_injection: bool = True) -> Outcome:
    inputs = replace(inputs_at(facts, day, position), fees_on_injection=fees_on_injection)
    quantities = measure(inputs)
    if (blocking := blockers(inputs, quantities)).height:
        return blocking
    settlement = settle(inputs, quantities)
    if (unbalanced := imbalances(settlement.lines)).height:
        periods = ", ".join(map(str, unbalanced["period"]))
        raise CannotProceed(f"{day}: periods {periods} do not balance, so nothing was issued")
    return settlement


def _fund_movements(facts: Facts, day: date, position: int) -> tuple[Decimal, Decimal]:
    """From the statement then in force, else the meters then read, else the month's forecast."""
    versions = settle_day(facts, day).versions
    if issued := [each for each in versions if each.position <= position]:
        return issued[-1].fund_collected, issued[-1].fund_paid
    # A first statement that came later has the same figures, if nothing changed before it.
    if versions and all(each > versions[0].position for each in changes(facts, day, position)):
        return versions[0].fund_collected, versions[0].fund_paid
    outcome = _attempt(facts, day, position)
    if isinstance(outcome, pl.DataFrame):
        return forecast_collection(facts.store, day), Decimal(0)
    return outcome.uplift_fund
