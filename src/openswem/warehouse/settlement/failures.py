"""Standing probabilities of failure: trips for each period of running, over the last year."""

from collections import Counter
from datetime import date, timedelta

import polars as pl

from openswem.market.events.pso import UnitStatusChanged
from openswem.market.events.settlement import TripHistoryDeclared
from openswem.warehouse import tables
from openswem.warehouse.settlement.facts import Facts

HISTORY = timedelta(days=365)


def failure_probabilities(facts: Facts, month: date, position: int) -> pl.DataFrame:
    known, since = facts.as_of(position), month - HISTORY
    outages = {
        (each.facility, each.first)
        for each in known.of(UnitStatusChanged)
        if each.status == "forced_outage" and since <= (each.first - 1).trading_date < month
    }
    trips = Counter(facility for facility, _ in outages)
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


def _running_periods(facts: Facts, since: date, before: date) -> Counter[str]:
    running: Counter[str] = Counter()
    for day in facts.traded_days():
        if since <= day < before:
            running.update(facts.running_periods(day))
    return running
