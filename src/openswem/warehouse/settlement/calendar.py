"""When a day's statements fall due, and the journal positions at which one may be issued."""

from dataclasses import dataclass
from datetime import date, datetime, time
from typing import Literal

import polars as pl

from openswem.market.periods import PERIODS_PER_DAY
from openswem.market.standing import Standing
from openswem.warehouse import tables
from openswem.warehouse.settlement.facts import Facts
from openswem.warehouse.settlement.inputs import DAY_TABLES


def statement_due(standing: Standing, day: date, kind: Literal["preliminary", "final"]) -> datetime:
    settlement = standing.parameters(day).settlement
    wait = (
        settlement.final_business_days if kind == "final" else settlement.preliminary_business_days
    )
    return datetime.combine(standing.calendar.after(day, wait), time(settlement.statement_hour))


@dataclass(frozen=True)
class Deadlines:
    """Journal positions; None until the clock gets there."""

    traded: int | None
    preliminary: int | None = None
    final: int | None = None


def deadlines(facts: Facts, day: date) -> Deadlines:
    last = facts.store.read(tables.PRICE_CAP, day).filter(
        pl.col("position") <= facts.loaded.position, period=PERIODS_PER_DAY
    )
    if last.is_empty():
        return Deadlines(None)
    traded = last["position"].item()
    preliminary = facts.falls_due(lambda known: statement_due(known, day, "preliminary"), traded)
    if preliminary is None:
        return Deadlines(traded)
    final = facts.falls_due(lambda known: statement_due(known, day, "final"), preliminary)
    return Deadlines(traded, preliminary, final)


def changes(facts: Facts, day: date, after: int) -> set[int]:
    """The later positions at which the day's inputs changed."""
    found = set(facts.positions_about(day, after))
    if facts.loaded.changed.get(day, 0) > after:
        for table in DAY_TABLES:
            found.update(facts.store.read(table, day, columns=["position"])["position"].unique())
    return {position for position in found if after < position <= facts.loaded.position}
