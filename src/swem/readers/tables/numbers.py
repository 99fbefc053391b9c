"""Numbers with either decimal mark. The mark is settled once for a whole table."""

import re
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache

from swem.readers.tables.spelling import Ambiguous, DecimalMark
from swem.readers.tables.text import plain

LARGEST = Decimal(10) ** 12
SIGNIFICANT_DIGITS = 15  # all that a spreadsheet keeps; digits past them are a float's noise

_ENOUGH_VOTES = 200
_USUAL = re.compile(r"-?\d{1,9}(?:\.\d{1,6})?", re.ASCII)
_SHAPES = str.maketrans("23456789", "1" * 8)
_CURRENCY = re.compile(r"(?:s?\$|sgd) ?| ?(?:s?\$|sgd)$")
_MARKS: dict[DecimalMark, tuple[str, str]] = {"point": (".", ","), "comma": (",", ".")}
_FORMS = {
    name: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}([{group} '\u2019])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:e[+-]?\d{{1,2}})?",
        re.ASCII,
    )
    for name, (mark, group) in _MARKS.items()
}
_TO_PLAIN = {
    name: str.maketrans(mark, ".", f"{group} '\u2019") for name, (mark, group) in _MARKS.items()
}


def find_decimal_mark(cells: Iterable[str]) -> DecimalMark | None:
    """The mark that most of the telling cells use. `1,234` tells nothing; `1,5` does."""
    votes: Counter[DecimalMark] = Counter()
    for cell in cells:
        if mark := _mark_told(cell.translate(_SHAPES)):
            votes[mark] += 1
            if votes[mark] == _ENOUGH_VOTES:
                break
    if not votes:
        return None
    return "comma" if votes["comma"] > votes["point"] else "point"


@lru_cache(1_024)
def _mark_told(shape: str) -> DecimalMark | None:
    marks = _marks_that_fit(_bare(shape))
    return marks[0] if len(marks) == 1 else None


def parse_number(cell: str, mark: DecimalMark | None, usual_point: bool = True) -> Decimal:
    """With no known `mark`, `1,234` is refused, and so is `1.234` unless points are usual."""
    if mark == "point" and _USUAL.fullmatch(cell):
        return Decimal(cell)
    text = _bare(cell)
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
    if abs(number) >= LARGEST or -number.adjusted() > 30:
        raise ValueError("is out of range")
    if len(number.as_tuple().digits) > SIGNIFICANT_DIGITS:
        number = Decimal(f"{float(number):.{SIGNIFICANT_DIGITS}g}")
    return number


def _bare(cell: str) -> str:
    """Without a currency sign, and with an accountant's minus put in front."""
    text = _CURRENCY.sub("", plain(cell), count=1)
    if text.startswith("(") and text.endswith(")"):
        return f"-{text[1:-1].strip()}"
    return f"-{text[:-1]}" if text.endswith("-") else text


def _marks_that_fit(text: str) -> list[DecimalMark]:
    return [mark for mark, form in _FORMS.items() if form.fullmatch(text)]
