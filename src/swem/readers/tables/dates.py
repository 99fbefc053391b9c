"""Dates in any usual spelling. Day and month are never guessed: the table or the user says."""

import re
from collections import Counter
from collections.abc import Iterable
from datetime import date, timedelta

from swem.readers.tables.spelling import Ambiguous, DateOrder
from swem.readers.tables.text import plain

YEARS = range(1970, 2200)
_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTHS = {
    name[:length]: number for number, name in enumerate(_MONTH_NAMES, 1) for length in (3, 4, 9)
}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
# Singapore's midnight, which some programs label as UTC.
_MIDNIGHT = re.compile(
    r"[ t,]+(?:0?0:00(?::00(?:\.0+)?)?(?: ?(?:z|\+0[08]:?00))?|12:00(?::00)? ?am)$"
)
_PARTS = re.compile(r"([a-z]+|\d+)[-/., ]*([a-z]+|\d+)[-/., ]*(\d+)\.?", re.ASCII)
_NUMERIC = re.compile(r"(\d{1,4}) ?[-/. ] ?(\d{1,2}) ?[-/. ] ?(\d{1,4})\.?", re.ASCII)
_EXCEL_EPOCH = date(1899, 12, 30)


def find_date_order(cells: Iterable[str]) -> DateOrder | None:
    """The order that the all-number dates prove, as 13/07/2023 does."""
    matches = (_NUMERIC.fullmatch(_bare(cell)) for cell in cells)
    triples = [match.groups() for match in matches if match and len(match[1]) <= 2]
    firsts, _, lasts = ({triple[i] for triple in triples} for i in range(3))
    if all(len(last) <= 2 for last in lasts) and len(lasts) > len(firsts):
        return None  # 23/07/01, 23/07/02: the year may well come first
    votes: Counter[DateOrder] = Counter()
    for first, second, _ in triples:
        if (int(first) > 12) != (int(second) > 12) and max(int(first), int(second)) <= 31:
            votes["dmy" if int(first) > 12 else "mdy"] += 1
    return next(iter(votes)) if len(votes) == 1 else None


def parse_date(cell: str, order: DateOrder | None) -> date:
    text = _bare(cell)
    if re.fullmatch(r"[3-7]\d{4}(?:[.,]0+)?", text, re.ASCII):
        return _EXCEL_EPOCH + timedelta(int(text[:5]))
    if re.fullmatch(r"\d{8}(?:\.0)?", text, re.ASCII):
        return _date(text[:4], text[4:6], text[6:8])
    if match := _NUMERIC.fullmatch(text):
        return _numeric_date(match[1], match[2], match[3], order)
    if match := _PARTS.fullmatch(text):
        first, second, third = match.groups()
        if first in _MONTHS and second.isdigit() and not text.endswith(second + third):
            return _date(third, _MONTHS[first], second)
        if second in _MONTHS and first.isdigit():
            year_first = len(first) == 4 or (order == "ymd" and len(third) <= 2)
            year, day = (first, third) if year_first else (third, first)
            return _date(year, _MONTHS[second], day)
    raise ValueError("is not a date")


def _numeric_date(first: str, second: str, third: str, order: DateOrder | None) -> date:
    if len(first) == 4 or order == "ymd":
        return _date(first, second, third)
    if order == "mdy":
        return _date(third, first, second)
    if order is None and (int(first) != int(second) or len(third) <= 2):
        raise Ambiguous(
            "is ambiguous, since the file's dates do not settle the order of day and month: "
            "give --date-order dmy or mdy"
        )
    return _date(third, second, first)


def _bare(cell: str) -> str:
    text = _MIDNIGHT.sub("", _WEEKDAY.sub("", plain(cell)))
    return re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text)


def _date(year: str, month: str | int, day: str) -> date:
    try:
        found = date(int(year) + (2000 if len(year) == 2 else 0), int(month), int(day))
    except (ValueError, OverflowError):
        raise ValueError("is not a date") from None
    if found.year not in YEARS:
        raise ValueError(f"is not a date from {YEARS[0]} to {YEARS[-1]}")
    return found
