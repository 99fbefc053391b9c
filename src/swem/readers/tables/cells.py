"""Parsers for single cells: names, choices, periods, weekdays and numbers.

A `Column` names one of these functions as its `kind`. A parser raises ValueError for an invalid
cell, with a message such as "is not a number", which the reader puts after the cell's text. Dates
and times are parsed in `dates`.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal
from functools import lru_cache
from typing import Generic, TypeVar

from openswem.market.periods import PERIODS_PER_DAY
from openswem.market.records import WEEKDAYS, Weekday
from swem.readers.tables.clock import DAY, HALF_HOUR, exclusive_end, parse_minute, parse_time_range
from swem.readers.tables.options import Ambiguous, DecimalMark
from swem.readers.tables.text import did_you_mean, is_total_label, without_exponent
from swem.readers.tables.text import normalise as normalise

T = TypeVar("T")

MAX_CELL_CHARACTERS = 200
MAX_TEXT_CHARACTERS = 32_000
NO_VALUE = frozenset({"", "-", "--", "na", "n/a", "n.a.", "null", "none", "nil"})

# The longest overnight range of period numbers. A longer one, such as 30-20, is likely a mistake.
MAX_OVERNIGHT_PERIODS = 32

_ERROR = re.compile(r"#(?:n/a|div/0!|name\?|[a-z_]+!|getting_data|#{2,})|err:\d{3}")
_UNSAVED = re.compile(r"#UNSAVED!([A-Z]+\d+)")  # as `workbook_process.py` writes it
_FLOAT_ID = re.compile(r"(\d+)\.0", re.ASCII)
_DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY_SETS = {"all": "mon-sun", "daily": "mon-sun", "weekdays": "mon-fri", "weekends": "sat-sun"}
_PERIOD = re.compile(r"(?:p|period)? ?(\d{1,3})(?:[.,]0*)?", re.ASCII)
_NOT_LIKE_A_NAME = re.compile(r"\s*[-=+@#`]")  # looks like a formula or a comment

MAX_MAGNITUDE = Decimal(10) ** 12
SIGNIFICANT_DIGITS = 15  # a spreadsheet keeps no more; further digits are rounding noise

_ENOUGH_VOTES = 200
_PLAIN_NUMBER = re.compile(r"-?\d{1,9}(?:\.\d{1,6})?", re.ASCII)
# Numbers of the same shape fit the same decimal marks, so the answer can be cached by shape.
_SHAPES = str.maketrans("23456789", "1" * 8)
_CURRENCY = re.compile(r"(?:s?\$|sgd) ?| ?(?:s?\$|sgd)$")
_SEPARATORS_BY_MARK: dict[DecimalMark, tuple[str, str]] = {"point": (".", ","), "comma": (",", ".")}


def check_spreadsheet_error(cell: str) -> None:
    """Raise ValueError for a spreadsheet error, which must not be read as a blank or name."""
    if unsaved := _UNSAVED.fullmatch(cell):
        raise ValueError(
            f"comes from cell {unsaved[1]}, a formula with no saved value: open the workbook in"
            " Excel or LibreOffice, and save it"
        )
    if _ERROR.fullmatch(cell.lower()):
        raise ValueError("is a spreadsheet's error, not a value; correct the cell")


def name(cell: str) -> str:
    """Parse a name or id.

    `101.0` becomes `101`, because pandas writes whole numbers that way in a column that has a
    blank.
    """
    return cell.removesuffix(".0") if is_float_id(cell) else text(cell)


def is_float_id(cell: str) -> bool:
    return bool(_FLOAT_ID.fullmatch(cell))


def needs_apostrophe(written: str) -> bool:
    """Return whether a name needs a leading apostrophe in CSV.

    Without one, the name could be mistaken for a formula, a comment, a total or a number.
    """
    return bool(_NOT_LIKE_A_NAME.match(written)) or is_total_label(written) or is_float_id(written)


def code(cell: str) -> str:
    """Parse one of EMC's abbreviations, in upper case."""
    return normalise(cell).upper()


def text(cell: str) -> str:
    """Parse free text, removing only a protective apostrophe and non-breaking spaces."""
    if cell.startswith("'") and needs_apostrophe(cell[1:]):
        cell = cell[1:]
    return cell.replace("\u00a0", " ")


class OneOf(Generic[T]):
    """A parser for a cell that must be one of the keys of `meanings`, in any letter case."""

    def __init__(self, meanings: Mapping[str, T]) -> None:
        self.meanings = meanings

    def __call__(self, cell: str) -> T:
        word, known = name(normalise(cell)).replace("_", " "), self.meanings
        if word not in known:
            raise ValueError(f"is not one of: {', '.join(known)}{did_you_mean(word, known, 0.75)}")
        return known[word]


def blanks(parse: object) -> Collection[str]:
    """Return the cell texts that mean "no value" to a parser.

    For names, `NA` is a real value.
    """
    if parse in (name, text):
        return ("", "-")
    return NO_VALUE - parse.meanings.keys() if isinstance(parse, OneOf) else NO_VALUE


yes_or_no = OneOf(
    dict.fromkeys(("yes", "y", "true", "1"), True) | dict.fromkeys(("no", "n", "false", "0"), False)
)


def whole_number(cell: str) -> int:
    """Parse a whole number."""
    if not (match := re.fullmatch(r"([+-]?\d{1,9})(?:[.,]00?)?", normalise(cell), re.ASCII)):
        raise ValueError("is not a whole number")
    return int(match[1])


def period(cell: str) -> int:
    """Parse one period, given by its number or its half hour: `00:00-00:30` is period 1."""
    words = normalise(cell)
    if match := _PERIOD.fullmatch(without_exponent(words)):
        if not 1 <= int(match[1]) <= PERIODS_PER_DAY:
            raise ValueError("is not a period from 1 to 48")
        return int(match[1])
    if (span := _periods_between_times(words)) and len(span) == 1:
        return span[0]
    if parse_minute(words) is not None:
        raise ValueError(
            "could be a period's start or its end: write a number from 1 to 48, or a range such"
            " as 00:00-00:30"
        )
    raise ValueError("is not a period from 1 to 48, or a half hour such as 00:00-00:30")


class Overnight(tuple[int, ...]):
    """Period numbers from a range that crosses midnight.

    `next_day` lists those after midnight.
    """

    next_day: tuple[int, ...]


def periods(cell: str) -> tuple[int, ...]:
    """Parse a list such as `1-14; 40`, `22:00-06:00` or `all` into sorted period numbers."""
    words = re.sub(r" ?(?:-|\bto\b|\.\.) ?", "-", normalise(cell))
    words = re.sub(r" (?=[ap]\.?m\b)", "", words)
    if words in ("all", "*"):
        words = f"1-{PERIODS_PER_DAY}"
    numbers: list[int] = []  # a number above 48 is on the next day
    for part in re.findall(r"[^,; ]+", re.sub(r"^(\d+)[.,]0+$", r"\1", words)) or [words]:
        first, _, last = part.partition("-")
        try:
            span = _periods_between_times(part) or _span(first, last if "-" in part else first)
        except ValueError:
            span = range(0)
        if not span:
            raise ValueError(
                "is not a list of periods from 1 to 48, such as 1-14; 40 or 19:00-24:00"
            )
        numbers.extend(span)
    next_day = tuple(sorted(n - PERIODS_PER_DAY for n in numbers if n > PERIODS_PER_DAY))
    named = sorted([*(n for n in numbers if n <= PERIODS_PER_DAY), *next_day])
    if len(set(named)) < len(named):
        raise ValueError("names a period twice")
    if not next_day:
        return tuple(named)
    found = Overnight(named)
    found.next_day = next_day
    return found


def _span(first: str, last: str) -> range:
    """Return the periods between two period numbers, or between two times across midnight."""
    start, end = parse_minute(first), parse_minute(last)
    if start is not None and end is not None:
        if end >= start or start % HALF_HOUR or exclusive_end(end) % HALF_HOUR or start == DAY:
            return range(0)
        return range(start // HALF_HOUR + 1, (exclusive_end(end) + DAY) // HALF_HOUR + 1)
    span = range(period(first), period(last) + 1)
    overnight = range(span.start, span.stop + PERIODS_PER_DAY)
    return overnight if len(overnight) <= MAX_OVERNIGHT_PERIODS else span


def _periods_between_times(words: str) -> range | None:
    if not (span := parse_time_range(words)) or span[0] % HALF_HOUR or span[1] % HALF_HOUR:
        return None
    return range(span[0] // HALF_HOUR + 1, span[1] // HALF_HOUR + 1)


def weekdays(cell: str) -> tuple[Weekday, ...]:
    """Parse a list of weekdays such as `mon-fri`, `Sat; Sun` or `all`."""
    chosen: set[int] = set()
    for part in re.split(r"[,;/ ]+", re.sub(r" ?(?:-|\bto\b) ?", "-", normalise(cell))):
        first, dash, last = _DAY_SETS.get(part, part).partition("-")
        start, end = _day(first), _day(last if dash else first)
        chosen.update((start + step) % 7 for step in range((end - start) % 7 + 1))
    return tuple(WEEKDAYS[index] for index in sorted(chosen))


def _day(word: str) -> int:
    for index, name in enumerate(_DAY_NAMES):
        if len(word) >= 3 and name.startswith(word):
            return index
    raise ValueError("is not a list of weekdays, such as mon-fri, sat; sun or all")


_FORMS = {
    name: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}([{group} '\u2019])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:e[+-]?\d{{1,2}})?",
        re.ASCII,
    )
    for name, (mark, group) in _SEPARATORS_BY_MARK.items()
}
_TO_PLAIN = {
    name: str.maketrans(mark, ".", f"{group} '\u2019")
    for name, (mark, group) in _SEPARATORS_BY_MARK.items()
}


def find_decimal_mark(cells: Iterable[str]) -> DecimalMark | None:
    """Return the decimal mark that most of the unambiguous cells use, or None.

    `1,5` shows a decimal comma, whereas `1,234` shows nothing. One mark applies to a whole table.
    """
    votes: Counter[DecimalMark] = Counter()
    for cell in cells:
        if mark := _decimal_mark_of(cell.translate(_SHAPES)):
            votes[mark] += 1
            if votes[mark] == _ENOUGH_VOTES:
                break
    if not votes:
        return None
    return "comma" if votes["comma"] > votes["point"] else "point"


@lru_cache(1_024)
def _decimal_mark_of(shape: str) -> DecimalMark | None:
    """Return the decimal mark of a number if only one mark fits it, and otherwise None.

    `shape` has its digits 2 to 9 replaced by 1.
    """
    marks = _marks_that_fit(_strip_number(shape))
    return marks[0] if len(marks) == 1 else None


def parse_number(cell: str, mark: DecimalMark | None, usual_point: bool = True) -> Decimal:
    """Parse a number that uses the given decimal mark.

    If `mark` is None, `1,234` raises `Ambiguous`. So does `1.234` if `usual_point` is false, as it
    is for a file separated by semicolons.
    """
    if mark == "point" and _PLAIN_NUMBER.fullmatch(cell):
        return Decimal(cell)
    text = _strip_number(cell)
    fitting = _marks_that_fit(text)
    if not fitting:
        raise ValueError("is not a number")
    if mark is None and ("," in text or ("." in text and not usual_point)):
        raise Ambiguous(
            "could hold a decimal mark or a thousands separator: give --decimal-mark point or comma"
        )
    if mark and mark not in fitting:
        raise ValueError(f"has a decimal {fitting[0]}, where a decimal {mark} is expected")
    number = Decimal(text.translate(_TO_PLAIN[mark or "point"]))
    if abs(number) >= MAX_MAGNITUDE or -number.adjusted() > 30:
        raise ValueError("is out of range: it is too large, or too close to zero")
    if len(number.as_tuple().digits) > SIGNIFICANT_DIGITS:
        number = Decimal(f"{float(number):.{SIGNIFICANT_DIGITS}g}")
    return number


def _strip_number(cell: str) -> str:
    """Strip a currency sign, and rewrite the accounting negatives `(5)` and `5-` as `-5`."""
    text = _CURRENCY.sub("", normalise(cell), count=1)
    if text.startswith("(") and text.endswith(")"):
        return f"-{text[1:-1].strip()}"
    return f"-{text[:-1]}" if text.endswith("-") else text


def _marks_that_fit(text: str) -> list[DecimalMark]:
    return [mark for mark, form in _FORMS.items() if form.fullmatch(text)]
