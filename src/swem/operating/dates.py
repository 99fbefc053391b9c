"""Convert the days, times and periods that the Python API accepts as objects or as text.

Each `as_` function takes the argument's `name`, so that an error message can say which one is
wrong.
"""

from collections.abc import Iterable
from datetime import date, datetime
from itertools import groupby
from typing import overload

from openswem.faults import BadInput
from openswem.market.periods import PERIODS_PER_DAY, SINGAPORE, Period
from swem.readers.tables.dates import find_date_order, parse_date

DayLike = date | str
MomentLike = datetime | date | str


@overload
def as_day(value: DayLike, name: str = ...) -> date: ...
@overload
def as_day(value: None, name: str = ...) -> None: ...
def as_day(value: DayLike | None, name: str = "day") -> date | None:
    """Convert a value to a date.

    Text is parsed like a date in a file. A datetime, such as a pandas timestamp, gives its day in
    Singapore.
    """
    if isinstance(value, datetime):
        return (value.astimezone(SINGAPORE) if value.tzinfo else value).date()
    if value is None or isinstance(value, date):
        return value
    try:
        return parse_date(str(value), find_date_order([str(value)]))
    except ValueError as error:
        cause = "could be read in more than one way" if "ambiguous" in str(error) else error
        raise BadInput(f"{name}: {value!r} {cause}; write it as 2025-07-31") from None


@overload
def as_moment(value: MomentLike, name: str = ...) -> datetime: ...
@overload
def as_moment(value: None, name: str = ...) -> None: ...
def as_moment(value: MomentLike | None, name: str = "at") -> datetime | None:
    """Convert a value to a datetime, in Singapore time unless it has a zone. A date is 00:00."""
    if value is None:
        return None
    try:
        moment = (
            value if isinstance(value, datetime) else datetime.fromisoformat(str(value).strip())
        )
    except ValueError:
        raise BadInput(f"{name}: {value!r} is not a time; write it as 2025-07-31 14:30") from None
    return moment if moment.tzinfo else moment.replace(tzinfo=SINGAPORE)


def as_period(day: DayLike, number: int, name: str = "day") -> Period:
    if not 1 <= number <= PERIODS_PER_DAY:
        raise BadInput(f"there is no period {number}; they run from 1 to {PERIODS_PER_DAY}")
    return Period(as_day(day, name), number)


def group_consecutive(periods: Iterable[Period]) -> list[list[Period]]:
    """Group sorted periods into lists of consecutive periods within one day."""
    runs = groupby(enumerate(periods), lambda each: (each[1].trading_date, each[1].index - each[0]))
    return [[period for _, period in run] for _, run in runs]
