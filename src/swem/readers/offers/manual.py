"""The market manual's CSV of energy offers, when it comes without a header."""

import csv
import io
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from openswem.faults import BadInput
from swem.readers.files import faults_in
from swem.readers.offers.layout import LAYOUT
from swem.readers.tables import Sheet
from swem.readers.tables.header import MAX_TITLE_ROWS
from swem.readers.tables.text import plain, tidy

_WHAT = ("Participant", "Type", "Unit", "Day or Date", "Period")
_TERMS = (*_WHAT, "Ramp Up", "Ramp Down", "Capacity")
_MOST_PAIRS = 20  # more than the rules allow, so that the market can say so itself
_PAIRS = [f"{part} {n}" for n in range(1, _MOST_PAIRS + 1) for part in ("Price", "Quantity")]


def with_header(sheet: Sheet) -> Sheet:
    """The sheet itself, unless an offer comes before any header. Its lines keep their numbers."""
    for separator in sheet.separators:
        if first := _first_offer(sheet, separator):
            break
    else:
        return sheet
    writer = csv.writer(text := io.StringIO(), delimiter=separator, lineterminator="\n")
    last = 0
    with faults_in(sheet.source):
        for line, cells in sheet.rows(separator):
            writer.writerows([[""]] * (line - last - 1))
            if line == first:
                writer.writerow([*_TERMS, *_PAIRS, "Reference"])
            writer.writerow(_padded([" ".join(cell.splitlines()) for cell in cells]))
            last = line
    return replace(sheet, text=text.getvalue(), first_line=0)


def _first_offer(sheet: Sheet, separator: str) -> int | None:
    with suppress(BadInput):  # which is said when the sheet is read
        for line, cells in islice(sheet.rows(separator), MAX_TITLE_ROWS):
            if len(cells) < len(_TERMS):
                continue
            if len(LAYOUT.match(cells[: len(_TERMS)])) > 2:
                return None
            if plain(tidy(cells[1])) == "ego":
                return line
    return None


def _padded(cells: list[str]) -> list[str]:
    """A last cell that makes no pair is the reference, if it is no number or follows ten pairs."""
    while not cells[-1].strip():
        cells.pop()
    beyond = len(cells) - len(_TERMS)
    is_reference = beyond == 21 or any(map(str.isalpha, cells[-1]))
    if 0 < beyond < len(_PAIRS) and beyond % 2 and is_reference:
        return [*cells[:-1], *[""] * (len(_PAIRS) - beyond + 1), cells[-1]]
    return cells
