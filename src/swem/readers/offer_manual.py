"""The market manual's CSV of energy offers, when it comes without a header."""

import csv
import io
from dataclasses import replace
from itertools import islice

from openswem.faults import BadInput
from swem.readers.tables import Sheet
from swem.readers.tables.text import plain, tidy

ENERGY_OFFER = "ego"
_TERMS = (
    "Participant",
    "Type",
    "Unit",
    "Day or Date",
    "Period",
    "Ramp Up",
    "Ramp Down",
    "Capacity",
)
_MOST_PAIRS = 20  # more than the rules allow, so that the market can say so itself
_PAIRS = [f"{part} {n}" for n in range(1, _MOST_PAIRS + 1) for part in ("Price", "Quantity")]


def with_header(sheet: Sheet) -> Sheet:
    """The sheet itself, unless its first row is an offer. Its lines keep their numbers."""
    separator = next((each for each in sheet.separators if _begins_with_offer(sheet, each)), None)
    if separator is None:
        return sheet
    writer = csv.writer(text := io.StringIO(), delimiter=separator, lineterminator="\n")
    writer.writerow([*_TERMS, *_PAIRS, "Reference"])
    last = 0
    try:
        for line, cells in sheet.rows(separator):
            writer.writerows([[""]] * (line - last - 1))
            writer.writerow(_padded([cell.replace("\n", " ") for cell in cells]))
            last = line
    except BadInput as error:
        raise error.within(sheet.source) from None
    return replace(sheet, text=text.getvalue(), first_line=0)


def _begins_with_offer(sheet: Sheet, separator: str) -> bool:
    try:
        rows = [cells for _, cells in islice(sheet.rows(separator), 2)]
    except BadInput:
        return False
    first = next((cells for cells in rows if not cells[0].lower().startswith("sep=")), [])
    return len(first) >= len(_TERMS) and plain(tidy(first[1])) == ENERGY_OFFER


def _padded(cells: list[str]) -> list[str]:
    """A last cell that makes no pair is the reference, if it is no number or follows ten pairs."""
    while cells and not cells[-1].strip():
        cells.pop()
    beyond = len(cells) - len(_TERMS)
    is_text = any(map(str.isalpha, cells[-1]))
    if beyond > 0 and beyond % 2 and (beyond == 21 or is_text):
        return [*cells[:-1], *[""] * (len(_PAIRS) - beyond + 1), cells[-1]]
    return cells
