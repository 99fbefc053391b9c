"""When a day's statements fall due, and the journal positions at which its inputs changed."""

from datetime import date, datetime, time
from typing import NamedTuple

import polars as pl

from openswem.market.periods import PERIODS_PER_DAY
from openswem.market.state.standing import Standing
from openswem.warehouse import tables
from openswem.warehouse.settlement.causes import DAY_TABLES, RERUN_ENDED, STORED_ENERGY
from openswem.warehouse.settlement.coverage import open_periods
from openswem.warehouse.settlement.earlier_days import EarlierDays
from openswem.warehouse.settlement.facts import Facts


class Due(NamedTuple):
    position: int
    at: datetime  # the deadline itself, even if one tick took the clock far past it


def traded_at(facts: Facts, day: date) -> int | None:
    """The position at which the day's last period was traded; None while more are to come."""
    rows = facts.rows(tables.PRICE_CAP, day)
    if rows.is_empty():
        return None
    position: int = rows["position"][-1]
    number = rows["period"][-1]
    if number == PERIODS_PER_DAY or day < facts.traded_days()[-1]:
        return position
    return position if number >= max(open_periods(facts.as_of(position), day), default=0) else None


def preliminary_due(facts: Facts, day: date, traded: int) -> Due | None:
    def deadline(standing: Standing) -> datetime:
        wait = standing.parameters(day).settlement.preliminary_business_days
        return _statement_time(standing, day, day, wait)

    found = facts.falls_due(deadline, traded)
    return found and Due(found[0], max(found[1], facts.time_at(traded)))


def final_due(facts: Facts, day: date, preliminary: Due) -> Due | None:
    """The usual business days after the preliminary statement, however late that was issued."""

    def deadline(standing: Standing) -> datetime:
        rule = standing.parameters(day).settlement
        between = rule.final_business_days - rule.preliminary_business_days
        return max(
            _statement_time(standing, day, day, rule.final_business_days),
            _statement_time(standing, day, preliminary.at.date(), between),
        )

    found = facts.falls_due(deadline, preliminary.position)
    return found and Due(*found)


def earlier_final_due(facts: Facts, day: date, preliminary: Due) -> Due | None:
    """By the first release's rules, which kept no days after a late preliminary statement."""

    def deadline(standing: Standing) -> datetime:
        wait = standing.parameters(day).settlement.final_business_days
        return _statement_time(standing, day, day, wait)

    found = facts.falls_due(deadline, preliminary.position)
    return found and Due(found[0], max(found[1], preliminary.at))


def changes(facts: Facts, day: date, after: int) -> dict[int, str]:
    """The later positions at which the day's inputs changed, in order, and how."""
    found = dict.fromkeys(EarlierDays(facts, day, after).storage_changes(), STORED_ENERGY)
    found |= {cause.position: cause.words for cause in facts.causes_about(day, after)}
    if facts.loaded.changed.get(day, 0) > after:
        ended = facts.rows(tables.RUNS, day).filter(pl.col("status") != "running", kind="rerun")
        found |= dict.fromkeys(ended["position"], RERUN_ENDED)
        for table, words in DAY_TABLES.items():
            found |= dict.fromkeys(facts.rows(table, day)["position"].unique(), words)
    return {position: found[position] for position in sorted(found) if position > after}


def periods_being_rerun(facts: Facts, day: date, position: int) -> list[int]:
    runs = facts.rows(tables.RUNS, day, position)
    if "rerun" not in runs["kind"].to_list():
        return []
    latest = runs.filter(kind="rerun").unique("run_id", keep="last")
    return sorted(set(latest.filter(status="running")["first_period"]))


def _statement_time(standing: Standing, day: date, since: date, business_days: int) -> datetime:
    hour = standing.parameters(day).settlement.statement_hour
    return datetime.combine(standing.calendar.after(since, business_days), time(hour))
