"""One thing that needs somebody's attention."""

from collections.abc import Iterable
from datetime import date, datetime
from itertools import groupby
from typing import Any, Literal, get_args

from msgspec import Struct

from openswem.market.periods import Period
from openswem.market.state import MarketState
from swem.operating.dates import stretches

State = Literal["failing", "blocked", "waiting", "ahead", "note"]  # the gravest first
Party = Literal["participant", "pso", "metering", "operator"]


class Task(Struct):
    """Something that is failing, blocked, waiting or due ahead, or is only worth knowing."""

    state: State
    kind: str
    owed_by: Party
    text: str
    due_at: datetime | None = None
    participant: str | None = None
    trading_date: date | None = None
    period: int | None = None
    event: dict[str, Any] | None = None


def gravest_first(tasks: Iterable[Task]) -> list[Task]:
    """Of equally grave ones, the operator's own come first, and then the soonest due."""

    def rank(task: Task) -> tuple[int, bool, float]:
        due = task.due_at.timestamp() if task.due_at else float("inf")
        return get_args(State).index(task.state), task.owed_by != "operator", due

    return sorted(tasks, key=rank)


def coming_periods(state: MarketState, count: int) -> list[Period]:
    """Of the next so many periods, those that will be cleared."""
    first = state.waiting_period
    periods = [first + offset for offset in range(count)] if first else []
    return [each for each in periods if state.is_trading(each) and not state.suspension(each)]


def in_words(periods: Iterable[Period]) -> str:
    """Such as '3 Mar, periods 1–12 and 40; 4 Mar, period 2'."""
    days = []
    for day, runs in groupby(stretches(periods), lambda run: run[0].trading_date):
        ends = [(run[0].number, run[-1].number) for run in runs]
        spans = [str(first) if first == last else f"{first}–{last}" for first, last in ends]
        noun = "period" if ends[0][0] == ends[-1][1] else "periods"
        days.append(f"{day.day} {day:%b}, {noun} {' and '.join(spans)}")
    return "; ".join(days[:3]) + (f"; and {len(days) - 3} more days" if len(days) > 3 else "")
