"""Parses dates and timestamps in their common formats.

The order of day and month is not guessed. It comes from the user's option, the table's own dates, a
heading or a related table (see `columns.date_order`). `parse_when` reads any cell that locates a
row in time, such as a period number, a time, a time range or a timestamp.
"""

import re
from collections import Counter
from collections.abc import Iterable
from datetime import date, datetime, time, timedelta, tzinfo
from functools import lru_cache
from typing import NamedTuple

from openswem.market.periods import SINGAPORE
from swem.readers.tables.clock import DAY, find_zone, parse_minute, parse_time_range
from swem.readers.tables.options import Ambiguous, DateOrder
from swem.readers.tables.text import normalise, without_exponent

YEARS = range(1970, 2200)
_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTHS = {
    name[:length]: number for number, name in enumerate(_MONTH_NAMES, 1) for length in (3, 4, 9)
}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
# A midnight after a date is dropped. It is Singapore's midnight, even if labelled as UTC.
_MIDNIGHT = re.compile(
    r"[ t,]+(?:0?0:00(?::00(?:\.0+)?)?(?: ?(?:z|\+0[08]:?00))?|12:00(?::00)? ?am)$"
)
_PARTS = re.compile(r"([a-z]+|\d+)[-/., ]*([a-z]+|\d+)[-/., ]*(\d+)\.?", re.ASCII)
_NUMERIC_DATE = re.compile(r"(\d{1,4}) ?[-/. ] ?(\d{1,2}) ?[-/. ] ?(\d{1,4})\.?", re.ASCII)
_EXCEL_EPOCH = date(1899, 12, 30)

_NUMBER = re.compile(r"(?:p|period|hh|h|he|hour|q|interval)?[ _]?(\d{1,3})(?:[.,]0*)?", re.ASCII)
_STAMP = re.compile(
    r"([^:]{5,40}?)(?<![-~])(?<!to)(?:,? |(?<=\d)t)(\d{1,2}(?::\d\d|\.\d\d$| ?[ap]\.?m).*)",
    re.ASCII,
)
_ZONE = re.compile(r"(.*?[\dm.]) ?\(?((?:z|[a-z]{3,4}|(?:utc|gmt)? ?[+-][\d:]{1,5}))\)?", re.ASCII)
_COMPACT = re.compile(r"^(\d{8})[t ]?(\d\d)(\d\d)(?:00)?(?!\d)", re.ASCII)
_SERIAL = re.compile(r"([3-7]\d{4})[.,](\d+)", re.ASCII)
_SECONDS = re.compile(r"(?<=\d:\d\d):([0-5]\d)(?:\.\d+)?", re.ASCII)
# The dates that spreadsheets attach to a bare time of day.
_NO_DAY = ("1899-12-30", "1899-12-31", "1900-01-01")


def find_date_order(cells: Iterable[str]) -> DateOrder | None:
    """Return the order that the numeric dates prove, as `13/07/2023` proves "dmy", or None."""
    matches = (_NUMERIC_DATE.fullmatch(_strip_date(cell)) for cell in cells)
    triples = [match.groups() for match in matches if match and len(match[1]) <= 2]
    firsts, _, lasts = ({triple[i] for triple in triples} for i in range(3))
    if all(len(last) <= 2 for last in lasts) and len(lasts) > len(firsts):
        return None  # in 23/07/01, 23/07/02 the year may come first
    votes: Counter[DateOrder] = Counter()
    for first, second, _ in triples:
        if (int(first) > 12) != (int(second) > 12) and max(int(first), int(second)) <= 31:
            votes["dmy" if int(first) > 12 else "mdy"] += 1
    return next(iter(votes)) if len(votes) == 1 else None


def parse_date(cell: str, order: DateOrder | None) -> date:
    """Parse a date, including an Excel serial number.

    Raises ValueError if the cell is not a date, and `Ambiguous` if it needs an `order` and has
    none.
    """
    text = _strip_date(cell)
    if re.fullmatch(r"[3-7]\d{4}(?:[.,]0+)?", text, re.ASCII):
        return _EXCEL_EPOCH + timedelta(int(text[:5]))
    if re.fullmatch(r"\d{8}(?:\.0)?", text, re.ASCII):
        return _date(text[:4], text[4:6], text[6:8])
    if match := _NUMERIC_DATE.fullmatch(text):
        return _numeric_date(match[1], match[2], match[3], order)
    if match := _PARTS.fullmatch(text):
        first, second, third = match.groups()
        if first in _MONTHS and second.isdigit() and not text.endswith(second + third):
            return _date(third, _MONTHS[first], second)
        if second in _MONTHS and first.isdigit():
            year_first = len(first) == 4 or (order == "ymd" and len(third) <= 2)
            year, day = (first, third) if year_first else (third, first)
            return _date(year, _MONTHS[second], day)
    raise ValueError("is not a date such as 2026-03-02")


def _numeric_date(first: str, second: str, third: str, order: DateOrder | None) -> date:
    if len(first) == 4 or order == "ymd":
        return _date(first, second, third)
    if order == "mdy":
        return _date(third, first, second)
    if order is None and (int(first) != int(second) or len(third) <= 2):
        raise Ambiguous(
            "is ambiguous, because no date in the file shows whether the day or the month comes"
            " first: give --date-order dmy or mdy"
        )
    return _date(third, second, first)


def _strip_date(cell: str) -> str:
    """Normalise a date, and strip its weekday, midnight and ordinal suffix."""
    text = _MIDNIGHT.sub("", _WEEKDAY.sub("", normalise(cell)))
    return re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text)


def _date(year: str, month: str | int, day: str) -> date:
    try:
        found = date(int(year) + (2000 if len(year) == 2 else 0), int(month), int(day))
    except (ValueError, OverflowError):
        raise ValueError("is not a date that exists") from None
    if found.year not in YEARS:
        raise ValueError(f"is not a date from {YEARS[0]} to {YEARS[-1]}")
    return found


class When(NamedTuple):
    """The parts of a time that one cell gives. Any part may be missing."""

    day: date | None = None
    number: int | None = None  # the interval's number within its day
    minute: int | None = None  # minutes after midnight
    until: int | None = None  # the end of a time range, in minutes after midnight
    zone: tzinfo | None = None


def date_part(cell: str) -> str:
    """Return the date part of a timestamp, or the whole cell if it is not a timestamp."""
    match = _STAMP.fullmatch(normalise(cell))
    return match[1] if match else cell


def parse_when(cell: str, order: DateOrder | None) -> When:
    """Parse an interval number, a time, a time range, a date, or a date with a time or range."""
    text = normalise(cell)
    if text[:8].isdigit():
        text = _COMPACT.sub(r"\1 \2:\3", text)
    if match := _STAMP.fullmatch(text):
        day, clock = match[1], match[2]
        if len(clock) > 15:  # the end of the range may have its own date
            clock = _without_end_date(clock, day, order)
        if found := _time(clock):
            if day in _NO_DAY:
                return found._replace(minute=DAY) if found.minute == 0 and "1900" in day else found
            return When(_day(day, order), *found[1:])
    elif match := _NUMBER.fullmatch(without_exponent(text)):
        return When(number=int(match[1]))
    elif match := _SERIAL.fullmatch(text):
        minutes = float(f"0.{match[2]}") * DAY
        if abs(minutes - round(minutes)) < 0.1:
            return When(_day(match[1], order), minute=round(minutes))
    if found := _time(text):
        return found
    try:
        return When(_day(text, order))
    except Ambiguous:
        raise
    except ValueError:
        message = "is not a period from 1 to 48, a time, or a time range such as 00:00-00:30"
        raise ValueError(message) from None


def parse_moment(cell: str, order: DateOrder | None, zone: tzinfo | None) -> datetime | date:
    """Parse a timestamp into Singapore time, or return a date if the cell has no time.

    `zone` applies if the cell names no time zone.
    """
    seconds = _SECONDS.search(cell)
    try:
        when = parse_when(_SECONDS.sub(":00", cell, count=1), order)
    except Ambiguous:
        raise
    except ValueError:
        when = When()
    if when.day is None or when.until is not None:
        raise ValueError("is not a date, or a date and a time")
    if when.minute is None:
        return when.day
    since = timedelta(minutes=when.minute, seconds=int(seconds[1]) if seconds else 0)
    midnight = datetime.combine(when.day, time(), when.zone or zone or SINGAPORE)
    return (midnight + since).astimezone(SINGAPORE)


def parse_time_of_day(cell: str) -> timedelta:
    """Parse a time with no date into the time since midnight. A bare number is not a time."""
    when = parse_when(cell, None) if ":" in cell or "m" in cell.lower() else None
    if when is None or when.minute is None or when.day or when.until or when.zone:
        raise ValueError("is not a time of day in Singapore, such as 08:30")
    return timedelta(minutes=when.minute)


def _without_end_date(clock: str, day: str, order: DateOrder | None) -> str:
    """Drop the end's date from a time range that ends on the same day or at the next midnight."""
    start, dash, end = clock.partition(" - ")
    if not (match := _STAMP.fullmatch(end)):
        return clock
    days = (_day(match[1], order) - _day(day, order)).days
    return start + dash + match[2] if days == (parse_minute(match[2]) == 0) else clock


_day = lru_cache(4_096)(parse_date)


@lru_cache(4_096)
def _time(text: str) -> When | None:
    if (minute := parse_minute(text)) is not None:
        return When(minute=minute)
    # `04:30:00-05:00` is a time with a UTC offset, whereas `04:30-05:00` is a range.
    if text.count(":") != 3 and (span := parse_time_range(text)):
        return When(minute=span[0], until=span[1])
    if (match := _ZONE.fullmatch(text)) and (zone := find_zone(match[2])):
        found = _time(match[1])
        return found._replace(zone=zone) if found and not found.zone else None
    return None
