"""Singapore's business days: Monday to Friday, less public holidays."""

from datetime import date, timedelta
from functools import cache

import msgspec


@cache
def public_holidays(year: int) -> tuple[date, ...]:
    import holidays  # slow to load, and a market that declares its holidays never needs it

    return tuple(sorted(holidays.country_holidays("SG", years=year)))


class BusinessCalendar(msgspec.Struct):
    """Holidays declared in the journal win, so a library upgrade cannot change a replay."""

    declared: dict[int, tuple[date, ...]] = {}

    def is_business_day(self, day: date) -> bool:
        known = self.declared.get(day.year)
        return day.weekday() < 5 and day not in (
            public_holidays(day.year) if known is None else known
        )

    def after(self, day: date, business_days: int) -> date:
        for _ in range(business_days):
            day += timedelta(days=1)
            while not self.is_business_day(day):
                day += timedelta(days=1)
        return day
