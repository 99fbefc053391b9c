"""Works out the periods to which a row of `outages`, `contracts` or `requirements` applies.

A row may give dates, times of day, a first and last period, or a list of periods for each day.
"""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta

from openswem.market.periods import ALL_PERIODS, PERIOD_LENGTH, Period, moment_of
from swem.readers.folder.scanning import Row
from swem.readers.tables import REFUSED

_DAY = timedelta(days=1)
WINDOW = ("first_date", "last_date", "start", "end")
_EDGES = ("first_period", "last_period")
_UTC_MIDNIGHT = re.compile(r"(?i)[ t]0?0:00(?::00(?:\.0+)?)? ?(?:z|\+00:?00)$")


def periods_of_row(row: Row, days: list[date]) -> list[Period]:
    """Return the market's periods to which the row applies, in order, and record its errors.

    A row with only a date applies to that day, and a row with no date applies to every day. A
    period counts if any part of it is covered.
    """
    if any(row.get(each) is REFUSED for each in (*WINDOW, *_EDGES, "periods")):
        return []
    first_day, start = _edge(row, "first_date", "start")
    last_day, end = _edge(row, "last_date", "end")
    if "periods" in row and (start or end or any(edge in row for edge in _EDGES)):
        row.refuse_any(_EDGES, "and periods cannot both be given")
        if start or end:
            row.refuse("give either periods or times of day")
        return []
    for edge, given in zip(_EDGES, (start, end), strict=True):
        if given and edge in row:
            row.refuse("and a time of day cannot both be given", edge)
    if first_day is None and len(days) > 1 and any(edge in row for edge in _EDGES):
        row.refuse("give its date; or, for the same hours of every day, periods such as 20-30")
    if "first_period" in row:
        start = (row["first_period"] - 1) * PERIOD_LENGTH
    if "last_period" in row:
        end = row["last_period"] * PERIOD_LENGTH
    if not days:
        return []
    if first_day is None and last_day is None and (start or end is not None):
        return list(_daily(row, days, start or timedelta(), end))
    first = moment_of(first_day or min(days[0], last_day or date.max)) + (start or timedelta())
    last = _end(row, first, last_day, end) if first_day or last_day else moment_of(days[-1]) + _DAY
    if any(each.minute % 30 or each.second for each in (first, last)):
        _note(row, "starts or ends within a period, and counts for the whole of that period")
    numbers = row.get("periods", ALL_PERIODS)
    return [
        period
        for day in days[bisect_left(days, first.date()) : bisect_right(days, last.date())]
        for period in (Period(day, number) for number in numbers)
        if first < period.start + PERIOD_LENGTH and period.start < last
    ]


def _edge(row: Row, day_column: str, time_column: str) -> tuple[date | None, timedelta | None]:
    """Return the day and time at which the row starts or ends, from either column or both."""
    days, times = [], []
    for column in filter(row.__contains__, (day_column, time_column)):
        value = row[column]
        if isinstance(value, timedelta):
            times.append(value)
        elif not isinstance(value, datetime):
            days.append(value)
        else:
            days.append(value.date())
            if not _is_only_a_date(row, column, value):
                times.append(value - moment_of(value.date()))
    if len(set(days)) > 1 or len(set(filter(None, times))) > 1:
        row.refuse(f"disagrees with {row.table.heading(day_column)}", time_column)
    return next(iter(days), None), max(times, default=None)


def _is_only_a_date(row: Row, column: str, value: datetime) -> bool:
    """Return whether a timestamp is a plain date written as midnight, perhaps labelled as UTC."""
    written = row.table.written
    cell = written.cells[column][bisect_left(written.lines, row.line)]
    if column.endswith("date") and _UTC_MIDNIGHT.search(cell.strip()):
        return True
    return value.time() == time() and "last" in row.table.heading(column).lower()


def _end(row: Row, first: datetime, day: date | None, end: timedelta | None) -> datetime:
    """Return when the row ends.

    An end time with no date is the first such time after the start. An end date with no time
    includes that whole day.
    """
    last = moment_of(day or first.date()) + (_DAY if end is None else end)
    if last <= first and day is None and "last_period" not in row:
        last += _DAY
    elif last == first and end == timedelta():
        _note(row, "starts and ends at the same midnight, and is taken to mean that whole day")
        last += _DAY
    elif last <= first and day and day < first.date():
        column = "last_date" if "last_date" in row else "end"
        row.refuse(f"is before its first day, {first.date()}", column)
    elif last <= first:
        ends, starts = Period.containing(last - timedelta(seconds=1)), Period.containing(first)
        row.refuse(f"it ends at {ends}, before it starts at {starts}: give the date of its end")
    elif day is None and end is None and "start" in row:
        _note(row, f"has no end, and so stops at the end of {first.date()}")
    elif day and end == timedelta():
        _note(row, f"ends at 00:00, and so leaves out {day}; a date with no time includes its day")
    return last


def _daily(row: Row, days: list[date], start: timedelta, end: timedelta | None) -> Iterator[Period]:
    """Yield the same hours of every day. They may cross midnight."""
    first, last = start // PERIOD_LENGTH, -(-(end or _DAY) // PERIOD_LENGTH)
    if (end or _DAY) > start:
        numbers = [number for number in ALL_PERIODS if first < number <= last]
    elif "last_period" in row:
        row.refuse("is before the first period; for a night, give periods such as 45-12", _EDGES[1])
        return
    else:
        numbers = [number for number in ALL_PERIODS if number > first or number <= last]
    yield from (Period(day, number) for day in days for number in numbers)


def _note(row: Row, text: str) -> None:
    """Add a note, unless an earlier row has the same one."""
    if not any(each.endswith(text[-30:]) for each in row.table.notes):
        row.table.notes.append(f"{row.table.sheet.place(row.line)} {text}")
