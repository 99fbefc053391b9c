"""Standing data, claims and the market's clock, as they stood at any journal position."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import TypeVar

import msgspec
import polars as pl

from openswem.market.events import Fact
from openswem.market.events.base import Dated
from openswem.market.events.pso import RiskGroupSet
from openswem.market.events.settlement import CompensationAwarded, CompensationClaimed
from openswem.market.events.standing import HolidaysDeclared
from openswem.market.standing import Standing
from openswem.warehouse import tables
from openswem.warehouse.store import Store

F = TypeVar("F")
_DECODER: msgspec.json.Decoder[Fact] = msgspec.json.Decoder(Fact)


@dataclass
class Known:
    standing: Standing = field(default_factory=Standing)
    events: list[Fact] = field(default_factory=list)  # the facts that are not standing data

    def of(self, kind: type[F]) -> list[F]:
        return [fact for fact in self.events if isinstance(fact, kind)]


class Facts:
    """One reading of the store, which stays the same while more is loaded."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.loaded = store.loaded()
        counted = pl.col("position") <= self.loaded.position
        rows = store.read_all(tables.FACTS).filter(counted).sort("position")
        self._positions: list[int] = rows["position"].to_list()
        self._facts = [_DECODER.decode(body) for body in rows["body"]]
        clock = store.read_all(tables.CLOCK).filter(counted).sort("position")
        self._ticks: list[int] = clock["position"].to_list()
        self._times: list[datetime] = clock["now"].to_list()
        self._latest: tuple[int, Known] | None = None
        self._running: dict[date, dict[str, int]] = {}

    def traded_days(self) -> list[date]:
        return [day for day in self.store.days(tables.PRICE_CAP) if day in self.loaded.changed]

    def scheduled_days(self) -> list[date]:
        """The days that have been traded or forecast."""
        days = {*self.store.days(tables.RESULTS), *self.store.days(tables.PRICE_CAP)}
        return sorted(days & self.loaded.changed.keys())

    def running_periods(self, day: date) -> dict[str, int]:
        """By facility. Kept, as the failure probabilities of twelve months each ask for it."""
        if day not in self._running:
            columns = ["kind", "facility", "service", "mw"]
            dispatch = self.store.read(tables.DISPATCH, day, columns=columns)
            generating = dispatch.filter(pl.col("mw") > 0, kind="real_time", service="energy")
            self._running[day] = dict(generating["facility"].value_counts().rows())
        return self._running[day]

    def as_of(self, position: int) -> Known:
        count = bisect_right(self._positions, position)
        if self._latest is None or self._latest[0] != count:
            known = Known()
            for fact in self._facts[:count]:
                if isinstance(fact, Dated):
                    known.standing.record(fact)
                elif isinstance(fact, HolidaysDeclared):
                    known.standing.calendar.declared[fact.year] = fact.holidays
                else:
                    known.events.append(fact)
            self._latest = count, known
        return self._latest[1]

    def positions_about(self, day: date, after: int) -> list[int]:
        """Where a fact arrived that could change the day's settlement."""
        start = bisect_right(self._positions, after)
        later = zip(self._positions[start:], self._facts[start:], strict=True)
        return [position for position, fact in later if self._concerns(fact, day)]

    def time_at(self, position: int) -> datetime | None:
        """To the start of the half hour, or the tick that entered it."""
        count = bisect_right(self._ticks, position)
        return self._times[count - 1] if count else None

    def falls_due(self, due: Callable[[Standing], datetime], after: int) -> int | None:
        """The position at which the clock reached a deadline, as the deadline then stood."""
        while True:
            place = bisect_left(self._times, due(self.as_of(after).standing))
            if place == len(self._ticks):
                return None
            if self._ticks[place] <= after:
                return after
            after = self._ticks[place]

    def _concerns(self, fact: Fact, day: date) -> bool:
        match fact:
            case Dated():
                return fact.effective_from <= day
            case RiskGroupSet():
                return fact.first.trading_date <= day
            case CompensationClaimed():
                return fact.first.trading_date <= day <= fact.last.trading_date
            case CompensationAwarded():
                return any(
                    isinstance(each, CompensationClaimed)
                    and (each.claim, each.first.trading_date) == (fact.claim, day)
                    for each in self._facts
                )
        return False
