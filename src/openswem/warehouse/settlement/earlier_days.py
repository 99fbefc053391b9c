"""What a day's stand-in readings take from the days before it."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

from openswem.market.events.settlement import MeteredAsScheduled
from openswem.warehouse import tables
from openswem.warehouse.settlement.facts import Facts

LOOK_BACK = timedelta(days=35)  # as long as the market itself remembers a period
_STORAGE_INPUTS = tables.STORAGE, tables.INSTRUCTIONS, tables.METERS


@dataclass(frozen=True)
class EarlierDays:
    """The traded days before `day`, as they stood at a journal position. Read only on demand."""

    facts: Facts
    day: date
    position: int

    @cached_property
    def days(self) -> list[date]:
        first = self.day - LOOK_BACK
        return [each for each in self.facts.traded_days() if first <= each < self.day]

    @cached_property
    def last_total_load_mw(self) -> dict[str, float]:
        """By load facility: the total in its latest real-time schedule."""
        totals: dict[str, float] = {}
        for day in self.days:
            totals |= self.facts.last_total_load_mw(day)
        return totals

    def has_left_schedule(self) -> bool:
        return any(map(self.facts.left_schedule_at, self.days))

    def storage_days(self) -> list[date]:
        """Those through which a battery's stored energy must be followed to reach the day.

        They start one before the first that left its real-time schedules, which gives the start.
        """
        left = (at for at, each in enumerate(self.days) if self.facts.left_schedule_at(each))
        return self.days[max(next(left, len(self.days)) - 1, 0) :]

    def storage_changes(self) -> set[int]:
        """The positions at which they changed what a battery could hold as the day starts."""
        orders = self.facts.latest.of(MeteredAsScheduled)
        if not (orders and self.facts.batteries):
            return set()
        found: set[int] = set()
        since = None
        for day in self.days:
            since = min(filter(None, (since, self.facts.left_schedule_at(day))), default=None)
            if since and self.facts.loaded.changed[day] > self.position:
                for table in _STORAGE_INPUTS:
                    name = "subject" if table is tables.METERS else "facility"
                    rows = self.facts.rows(table, day)
                    positions = rows.filter(rows[name].is_in(self.facts.batteries))["position"]
                    found.update(positions.filter(positions >= since).unique())
        return found
