"""Settles each traded day, and fixes each month's MEUC and failure probabilities.

`settle_all` and `settle_day` are the entry points of settlement. The results depend only on the
journal, because each statement uses the inputs as they were at its own position. They are therefore
the same whether this runs every minute or once a year.
"""

from calendar import monthrange
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date, timedelta
from decimal import ROUND_HALF_UP, Decimal
from functools import partial

import polars as pl

from openswem.faults import CannotProceed
from openswem.market.events.pso import UnitStatusChanged
from openswem.market.events.settlement import MonthlyUpliftPlanned, TripHistoryDeclared
from openswem.market.periods import Period
from openswem.market.prices import to_cents
from openswem.warehouse import tables
from openswem.warehouse.settlement.blockers import NOT_TRADED, find_blockers
from openswem.warehouse.settlement.day import find_imbalances, settle
from openswem.warehouse.settlement.facts import Facts, KnownFacts
from openswem.warehouse.settlement.inputs import (
    DayInputs,
    MonthTerms,
    day_inputs,
    open_periods,
    untraded_periods,
)
from openswem.warehouse.settlement.issuing import (
    Issuer,
    Outcome,
    Progress,
    input_changes,
    progress_of,
)
from openswem.warehouse.settlement.quantities import measure_quantities
from openswem.warehouse.store import Store

HISTORY = timedelta(days=365)


def has_work(facts: Facts, day: date) -> bool:
    return _issuer(facts, day).has_work()


def settle_day(facts: Facts, day: date) -> Progress:
    """Issue the day's statements that are due. Before the first is due, keep a draft up to date."""
    if not (issuer := _issuer(facts, day)).has_work():
        return issuer.progress
    with facts.store.lock(f"day-{day}"):
        if progress_of(facts.store, day) != issuer.progress:  # another process got there first
            issuer = _issuer(facts, day)
        return issuer.catch_up()


def settle_all(facts: Facts, progress: Callable[[int, int], None] | None = None) -> None:
    """Settle every traded day in order. `progress` is called with the days done and their total."""
    days = facts.traded_days()
    for done, day in enumerate(days, 1):
        settle_day(facts, day)
        if progress:
            progress(done, len(days))
    flag_skipped_days(facts)


def flag_skipped_days(facts: Facts) -> None:
    """Record blockers for each day that has readings, but that the market never traded."""
    store, traded = facts.store, facts.traded_days()
    for day in set(store.days(tables.METERS)).difference(traded):
        if traded and day < traded[-1]:
            known = facts.latest
            reasons = untraded_periods(known, day, [], open_periods(known, day))
            rows = [(day, n, "market", NOT_TRADED) for n, why in reasons.items() if not why]
            if rows != store.read(tables.BLOCKERS, day).rows():
                store.write(tables.BLOCKERS, day, tables.BLOCKERS.frame(rows))


def inputs_at(facts: Facts, day: date, position: int) -> DayInputs:
    return day_inputs(facts, day, position, month_terms(facts, day.replace(day=1)))


def month_terms(facts: Facts, month: date) -> MonthTerms:
    """Return the month's terms, fixed from what was known just before its first prices."""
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
    quantities = measure_quantities(inputs)
    if (blocking := find_blockers(inputs, quantities)).height:
        return blocking
    settlement = settle(inputs, quantities)
    if (unbalanced := find_imbalances(settlement.lines)).height:
        periods = ", ".join(map(str, unbalanced["period"]))
        raise CannotProceed(f"{day}: periods {periods} do not balance, so nothing was issued")
    return settlement


def _fund_movements(facts: Facts, day: date, position: int) -> tuple[Decimal, Decimal]:
    """Return the dollars that the uplift fund collected and paid on a day, as known at `position`.

    They come from the statement then in force, or else from the readings then received, or else
    from the month's forecast.
    """
    versions = settle_day(facts, day).versions
    if issued := [each for each in versions if each.position <= position]:
        return issued[-1].fund_collected, issued[-1].fund_paid
    # A first statement that came later has the same figures, if nothing changed before it.
    if versions and all(
        each > versions[0].position for each in input_changes(facts, day, position)
    ):
        return versions[0].fund_collected, versions[0].fund_paid
    outcome = _attempt(facts, day, position)
    if isinstance(outcome, pl.DataFrame):
        return forecast_collection(facts.store, day), Decimal(0)
    return outcome.uplift_fund


def failure_probabilities(facts: Facts, month: date, position: int) -> pl.DataFrame:
    """Return each unit's standing probability of failure for the month.

    That is its trips divided by its running periods, over the year before the month and including
    any history that was declared. It is at least `minimum_failure_probability`, and at most 1.
    """
    known, since = facts.as_of(position), month - HISTORY
    trips = Counter(name for name, at in _trips(known) if since <= at.trading_date < month)
    running = _running_periods(facts, since, month)
    for history in {each.facility: each for each in known.of(TripHistoryDeclared)}.values():
        if history.until >= since:
            trips[history.facility] += history.trips
            running[history.facility] += history.running_periods
    least = float(known.standing.parameters(month).settlement.minimum_failure_probability)
    return tables.FAILURE_PROBABILITIES.frame(
        [
            (month, name, trips[name], periods, min(max(trips[name] / periods, least), 1.0))
            for name, periods in sorted(running.items())
        ]
    )


def _trips(known: KnownFacts) -> Iterator[tuple[str, Period]]:
    """Yield the facility and period of each trip, according to the latest notices.

    A trip is an unbroken outage that began as a forced outage. It counts in the period before the
    outage's first.
    """
    notices = known.of(UnitStatusChanged)
    edges = {(each.facility, each.first) for each in notices}
    edges |= {(each.facility, each.last + 1) for each in notices if each.last}
    for name, period in edges:
        was, now = known.system.status(name, period - 1), known.system.status(name, period)
        if now == "forced_outage" and not was.endswith("_outage"):
            yield name, period - 1


def _running_periods(facts: Facts, since: date, before: date) -> Counter[str]:
    running: Counter[str] = Counter()
    for day in facts.traded_days():
        if since <= day < before:
            running.update(facts.running_periods(day))
    return running


def monthly_uplift(
    facts: Facts, month: date, position: int, movements: list[tuple[Decimal, Decimal]]
) -> pl.DataFrame:
    """Return the month's MEUC, which recovers its other payments and the uplift fund's deficit.

    `movements` holds the dollars that the fund collected and paid on each earlier day. The MEUC is
    zero if no `monthly_uplift_planned` event gives the month's forecast withdrawal.
    """
    collected, paid = (sum((day[side] for day in movements), Decimal(0)) for side in (0, 1))
    earlier = facts.store.read_all(tables.UPLIFT).filter(pl.col("trading_date") < month)
    counted = Decimal(earlier["compensation"].sum())
    compensation = paid - counted
    under_recovery = Decimal(earlier["other_payments"].sum()) + counted - collected
    plans = [each for each in facts.as_of(position).of(MonthlyUpliftPlanned) if each.month == month]
    meuc, forecast_mwh, other = Decimal(0), None, Decimal(0)
    if plans:
        forecast_mwh, other = plans[-1].forecast_withdrawal_mwh, plans[-1].other_payments
        meuc = (other + compensation + under_recovery) / forecast_mwh
    meuc = meuc.quantize(Decimal("0.000001"), ROUND_HALF_UP)
    row = month, position, meuc, forecast_mwh, other, compensation, under_recovery
    return tables.UPLIFT.frame([row])


def forecast_collection(store: Store, day: date) -> Decimal:
    """Return the dollars that MEUC was forecast to collect on a day."""
    terms = store.read(tables.UPLIFT, day.replace(day=1)).row(0, named=True)
    monthly = terms["meuc"] * (terms["forecast_withdrawal_mwh"] or 0)
    return to_cents(monthly / monthrange(day.year, day.month)[1])
