"""What a cell can hold, other than a number or a date. A parser raises ValueError to refuse it."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, TypeVar

from openswem.faults import BadInput
from openswem.market.periods import PERIODS_PER_DAY

T = TypeVar("T")
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]

MAX_CELL_CHARACTERS = 200
NO_VALUE = frozenset({"", "-", "--", "na", "n/a", "n.a.", "#n/a", "null", "none", "nil"})

_PLAIN = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-") | dict.fromkeys(
    map(ord, "\ufeff\u200b\u200e\u200f"), ""
)
_CLOCK = r"(\d{1,2})[:.]?(\d\d)(?::00)?"
_TIME_SPAN = re.compile(rf"{_CLOCK} ?(?:-|to) ?{_CLOCK}", re.ASCII)
_PERIOD = re.compile(r"(?:p|period)? ?(\d{1,3})(?:[.,]0*)?", re.ASCII)


@dataclass(frozen=True)
class Spelling:
    """Settles what a file leaves open. Whatever is None is worked out from the file."""

    date_order: DateOrder | None = None
    decimal_mark: DecimalMark | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise BadInput(f"the date order is dmy, mdy or ymd, not {self.date_order!r}")
        if self.decimal_mark not in (None, "point", "comma"):
            raise BadInput(f"the decimal mark is point or comma, not {self.decimal_mark!r}")


def tidy(cell: str) -> str:
    """Without padding, or the `="..."` that keeps a spreadsheet from converting a value."""
    cell = cell.strip().strip("\ufeff\u200b").strip()
    return cell[2:-1].strip() if cell.startswith('="') and cell.endswith('"') else cell


def plain(cell: str) -> str:
    """In lower case, with ordinary digits, dashes and single spaces. Not for names."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_PLAIN)
    return " ".join(cell.lower().removeprefix("'").split())


def name(cell: str) -> str:
    """As written, but for differences that no one can see."""
    return unicodedata.normalize("NFC", cell).replace("\u00a0", " ")


def code(cell: str) -> str:
    """One of EMC's abbreviations, which are in capitals."""
    return plain(cell).upper()


def one_of(meanings: Mapping[str, T]) -> Callable[[str], T]:
    def parse(cell: str) -> T:
        word = plain(cell).replace("_", " ")
        if word not in meanings:
            raise ValueError(f"is not one of: {', '.join(meanings)}")
        return meanings[word]

    return parse


yes_or_no = one_of(
    dict.fromkeys(("yes", "y", "true", "1"), True) | dict.fromkeys(("no", "n", "false", "0"), False)
)


def period(cell: str) -> int:
    """A period's number, or its half hour: `00:00-00:30` is period 1."""
    text = plain(cell)
    if match := _PERIOD.fullmatch(text):
        if not 1 <= int(match[1]) <= PERIODS_PER_DAY:
            raise ValueError("is not a period from 1 to 48")
        return int(match[1])
    if (span := _periods_between_times(text)) and len(span) == 1:
        return span[0]
    if re.search(r"\d:\d\d", text) and not _TIME_SPAN.search(text):
        raise ValueError("could be a period's start or its end: write 1 to 48, or 00:00-00:30")
    raise ValueError("is not a period from 1 to 48, or a half hour such as 00:00-00:30")


def periods(cell: str) -> tuple[int, ...]:
    """A list such as `1-14; 40`, `07:00-19:00` or `all`."""
    text = re.sub(r" ?(?:-|\bto\b|\.\.) ?", "-", plain(cell))
    if text in ("all", "*"):
        text = f"1-{PERIODS_PER_DAY}"
    numbers: list[int] = []
    for part in re.findall(r"[^,; ]+", re.sub(r"^(\d+)[.,]0+$", r"\1", text)) or [text]:
        first, _, last = part.partition("-")
        try:
            span = _periods_between_times(part) or range(
                period(first), period(last if "-" in part else first) + 1
            )
        except ValueError:
            span = range(0)
        if not span:
            raise ValueError("is not a list of periods from 1 to 48, such as 1-14; 40")
        numbers.extend(span)
    if len(set(numbers)) < len(numbers):
        raise ValueError("names a period twice")
    return tuple(sorted(numbers))


def _periods_between_times(text: str) -> range | None:
    if not (match := _TIME_SPAN.fullmatch(text)):
        return None
    start_hour, start_minute, end_hour, end_minute = map(int, match.groups())
    if start_minute not in (0, 30) or end_minute not in (0, 30, 29, 59):
        return None
    start = start_hour * 2 + start_minute // 30
    end = end_hour * 2 + (end_minute + 1) // 30 or PERIODS_PER_DAY  # a day ends at 00:00
    return range(start + 1, end + 1) if end <= PERIODS_PER_DAY else None
