"""What a cell can hold, other than a number or a date. A parser raises ValueError to refuse it."""

import re
from collections.abc import Collection, Mapping
from typing import Generic, TypeVar

from openswem.market.periods import PERIODS_PER_DAY
from openswem.market.records import WEEKDAYS, Weekday
from swem.readers.tables.clock import DAY, HALF_HOUR, closing, minute_of, span_of
from swem.readers.tables.text import hint, says_total, without_exponent
from swem.readers.tables.text import plain as plain

T = TypeVar("T")

MAX_CELL_CHARACTERS = 200
MAX_TEXT_CHARACTERS = 32_000
NO_VALUE = frozenset({"", "-", "--", "na", "n/a", "n.a.", "null", "none", "nil"})

# The longest night that period numbers may span. A longer one, such as 30-20, is likely a slip.
MAX_OVERNIGHT_PERIODS = 32

_ERROR = re.compile(r"#(?:n/a|div/0!|name\?|[a-z_]+!|getting_data|#{2,})|err:\d{3}")
_UNSAVED = re.compile(r"#UNSAVED!([A-Z]+\d+)")  # as `workbook_process.py` writes it
_FLOAT_ID = re.compile(r"(\d+)\.0", re.ASCII)
_DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY_SETS = {"all": "mon-sun", "daily": "mon-sun", "weekdays": "mon-fri", "weekends": "sat-sun"}
_PERIOD = re.compile(r"(?:p|period)? ?(\d{1,3})(?:[.,]0*)?", re.ASCII)
_NOT_LIKE_A_NAME = re.compile(r"\s*[-=+@#`]")  # but like a formula or a comment


def refuse_error(cell: str) -> None:
    """A spreadsheet's error is never a blank, and never a name."""
    if unsaved := _UNSAVED.fullmatch(cell):
        raise ValueError(
            f"stands for cell {unsaved[1]}, a formula with no saved value: open the workbook in "
            "Excel or LibreOffice, and save it"
        )
    if _ERROR.fullmatch(cell.lower()):
        raise ValueError("is a spreadsheet's error, and not a value")


def name(cell: str) -> str:
    """As `text`. pandas writes the id 101 as `101.0` in a column that has a blank."""
    return cell.removesuffix(".0") if is_float_id(cell) else text(cell)


def is_float_id(cell: str) -> bool:
    return bool(_FLOAT_ID.fullmatch(cell))


def needs_guard(written: str) -> bool:
    """Whether a name could pass for something else, and so is written behind an apostrophe."""
    return bool(_NOT_LIKE_A_NAME.match(written)) or says_total(written) or is_float_id(written)


def code(cell: str) -> str:
    """One of EMC's abbreviations, which are in capitals."""
    return plain(cell).upper()


def text(cell: str) -> str:
    """As written, but for differences that no one can see. It may be long."""
    if cell.startswith("'") and needs_guard(cell[1:]):
        cell = cell[1:]
    return cell.replace("\u00a0", " ")


class OneOf(Generic[T]):
    def __init__(self, meanings: Mapping[str, T]) -> None:
        self.meanings = meanings

    def __call__(self, cell: str) -> T:
        word, known = name(plain(cell)).replace("_", " "), self.meanings
        if word not in known:
            raise ValueError(f"is not one of: {', '.join(known)}{hint(word, known, 0.75)}")
        return known[word]


def blanks(parse: object) -> Collection[str]:
    """The cells that mean no value to this parser. A facility may well be called NA."""
    if parse in (name, text):
        return ("", "-")
    return NO_VALUE - parse.meanings.keys() if isinstance(parse, OneOf) else NO_VALUE


yes_or_no = OneOf(
    dict.fromkeys(("yes", "y", "true", "1"), True) | dict.fromkeys(("no", "n", "false", "0"), False)
)


def whole(cell: str) -> int:
    if not (match := re.fullmatch(r"([+-]?\d{1,9})(?:[.,]00?)?", plain(cell), re.ASCII)):
        raise ValueError("is not a whole number")
    return int(match[1])


def period(cell: str) -> int:
    """A period's number, or its half hour: `00:00-00:30` is period 1."""
    words = plain(cell)
    if match := _PERIOD.fullmatch(without_exponent(words)):
        if not 1 <= int(match[1]) <= PERIODS_PER_DAY:
            raise ValueError("is not a period from 1 to 48")
        return int(match[1])
    if (span := _periods_between_times(words)) and len(span) == 1:
        return span[0]
    if minute_of(words) is not None:
        raise ValueError("could be a period's start or its end: write 1 to 48, or 00:00-00:30")
    raise ValueError("is not a period from 1 to 48, or a half hour such as 00:00-00:30")


class Overnight(tuple[int, ...]):
    """Periods of which some were written as running past midnight."""

    next_day: tuple[int, ...]


def periods(cell: str) -> tuple[int, ...]:
    """A list such as `1-14; 40`, `07:00-19:00`, `22:00-06:00` or `all`, in order of number."""
    words = re.sub(r" ?(?:-|\bto\b|\.\.) ?", "-", plain(cell))
    words = re.sub(r" (?=[ap]\.?m\b)", "", words)
    if words in ("all", "*"):
        words = f"1-{PERIODS_PER_DAY}"
    numbers: list[int] = []  # above 48 on the next day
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
    """From one period to another, or from one time to an earlier one of the next day."""
    start, end = minute_of(first), minute_of(last)
    if start is not None and end is not None:
        if end >= start or start % HALF_HOUR or closing(end) % HALF_HOUR or start == DAY:
            return range(0)
        return range(start // HALF_HOUR + 1, (closing(end) + DAY) // HALF_HOUR + 1)
    span = range(period(first), period(last) + 1)
    overnight = range(span.start, span.stop + PERIODS_PER_DAY)
    return overnight if len(overnight) <= MAX_OVERNIGHT_PERIODS else span


def _periods_between_times(words: str) -> range | None:
    if not (span := span_of(words)) or span[0] % HALF_HOUR or span[1] % HALF_HOUR:
        return None
    return range(span[0] // HALF_HOUR + 1, span[1] // HALF_HOUR + 1)


def weekdays(cell: str) -> tuple[Weekday, ...]:
    """A list such as `mon-fri`, `Sat; Sun` or `all`."""
    chosen: set[int] = set()
    for part in re.split(r"[,;/ ]+", re.sub(r" ?(?:-|\bto\b) ?", "-", plain(cell))):
        first, dash, last = _DAY_SETS.get(part, part).partition("-")
        start, end = _day(first), _day(last if dash else first)
        chosen.update((start + step) % 7 for step in range((end - start) % 7 + 1))
    return tuple(WEEKDAYS[index] for index in sorted(chosen))


def _day(word: str) -> int:
    for index, name in enumerate(_DAY_NAMES):
        if len(word) >= 3 and name.startswith(word):
            return index
    raise ValueError("is not a list of weekdays, such as mon-fri, sat; sun or all")
