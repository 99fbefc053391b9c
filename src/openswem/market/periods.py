"""The market's calendar: its dispatch periods and Singapore's business days.

A day has 48 half-hour periods in Singapore time, and period 1 starts at 00:00. Business days are
Monday to Friday, less public holidays.
"""

from datetime import date, datetime, time, timedelta, timezone
from functools import cache

import msgspec

from openswem.market.records import WEEKDAYS, PeriodNumber, Record, Weekday

SINGAPORE = timezone(timedelta(hours=8))
PERIODS_PER_DAY = 48
DaySpan = tuple[date, date]  # the first day and the last
PERIOD_LENGTH = timedelta(minutes=30)
ALL_PERIODS = tuple(range(1, PERIODS_PER_DAY + 1))


class Period(Record, frozen=True, order=True, kw_only=False):
    """One half-hour dispatch period. Adding a whole number gives a later period.

    Attributes
    ----------
    trading_date
        The trading day.
    number
        From 1, which starts at 00:00 in Singapore, to 48.

    Examples
    --------
    >>> from datetime import date
    >>> print(swem.Period(date(2026, 3, 2), 48) + 1)
    2026-03-03 period 1
    """

    trading_date: date
    number: PeriodNumber

    @classmethod
    def at(cls, index: int) -> "Period":
        """Find the period that has an index.

        Parameters
        ----------
        index
            A value of the property `index`.

        Returns
        -------
        Period
            The period with that index.
        """
        day, offset = divmod(index, PERIODS_PER_DAY)
        return cls(date.fromordinal(day), offset + 1)

    @classmethod
    def containing(cls, moment: datetime) -> "Period":
        """Find the period that contains a moment.

        Parameters
        ----------
        moment
            A time, with its time zone.

        Returns
        -------
        Period
            The period in which that time falls.
        """
        local = moment.astimezone(SINGAPORE)
        return cls(local.date(), local.hour * 2 + local.minute // 30 + 1)

    @property
    def index(self) -> int:
        """A number that rises by 1 from each period to the next, across midnight too."""
        return self.trading_date.toordinal() * PERIODS_PER_DAY + self.number - 1

    @property
    def start(self) -> datetime:
        """The time at which the period starts, in Singapore's time zone."""
        return moment_of(self.trading_date) + (self.number - 1) * PERIOD_LENGTH

    def __add__(self, periods: int) -> "Period":
        return Period.at(self.index + periods)

    def __sub__(self, periods: int) -> "Period":
        return Period.at(self.index - periods)

    def __str__(self) -> str:
        return f"{self.trading_date} period {self.number}"


def moment_of(day: date, hour: int = 0) -> datetime:
    """Return the time at which an hour of the day starts in Singapore."""
    return datetime.combine(day, time(hour), SINGAPORE)


def weekday_of(day: date) -> Weekday:
    return WEEKDAYS[day.weekday()]


def periods_of(day: date) -> list[Period]:
    return [Period(day, number) for number in ALL_PERIODS]


@cache
def public_holidays(year: int) -> tuple[date, ...]:
    import holidays  # slow to import, and not needed if the holidays are declared

    return tuple(sorted(holidays.country_holidays("SG", years=year)))


class BusinessCalendar(msgspec.Struct):
    """Singapore's business days.

    Holidays that the journal declares take precedence over those of the `holidays` library, so that
    upgrading the library cannot change a replay.
    """

    declared: dict[int, tuple[date, ...]] = {}

    def is_business_day(self, day: date) -> bool:
        known = self.declared.get(day.year)
        return day.weekday() < 5 and day not in (
            public_holidays(day.year) if known is None else known
        )

    def after(self, day: date, business_days: int) -> date:
        """Return the date that is this many business days after `day`."""
        for _ in range(business_days):
            day += timedelta(days=1)
            while not self.is_business_day(day):
                day += timedelta(days=1)
        return day
