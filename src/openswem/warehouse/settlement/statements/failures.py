"""Standing probabilities of failure: trips for each period of running, over the last year."""

from collections import Counter
from collections.abc import Iterator
from datetime import date, timedelta

import polars as pl

from openswem.market.events.pso import UnitStatusChanged
from openswem.market.events.settlement import TripHistoryDeclared
from openswem.market.periods import Period
from openswem.warehouse import tables
from openswem.warehouse.settlement.facts import Facts, Known

HISTORY = timedelta(days=365)


def failure_probabilities(facts: Facts, month: date, position: int) -> pl.DataFrame:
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


def _trips(known: Known) -> Iterator[tuple[str, Period]]:
    """Each unbroken outage that began as a forced one, as the notices finally stand."""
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
