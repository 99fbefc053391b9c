"""Finds the sheet and the cell of a workbook that an error or a warning is about.

The readers word a message as `book.xlsx: sheet 'units' row 3: price: 'x' is not a number`. The
console lists such messages in a table, so this module splits them into their parts, and turns the
row and the column heading into a reference such as D3.
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import islice

from msgspec import Struct
from xlsxwriter.utility import xl_col_to_name

from openswem.faults import BadInput
from swem.readers.tables import Sheet

MAX_HEADER_ROWS = 50
_ROW = re.compile(r"(?: row (\d+))?: ")


class CellMessage(Struct, frozen=True):
    """An error or a warning, with the place in a workbook that it is about, if it names one."""

    text: str
    sheet: str | None = None
    row: int | None = None
    cell: str | None = None


def locate_messages(
    messages: Iterable[str], workbook: str, sheets: Sequence[Sheet]
) -> list[CellMessage]:
    """Split each message about the named workbook into its sheet, row, cell and text.

    The result is in the order of the sheets and their rows, after any message that names no sheet.
    """
    finders = [_CellFinder(sheet) for sheet in sheets]
    located = []
    for message in messages:
        text = message.removeprefix(f"{workbook}: ")
        found = next(filter(None, (each.locate(text) for each in finders)), None)
        located.append(found or CellMessage(text))
    order = {sheet.name: place for place, sheet in enumerate(sheets)}
    return sorted(located, key=lambda each: (order.get(each.sheet, -1), each.row or 0))


class _CellFinder:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet, self._prefix = sheet, f"sheet {sheet.name!r}"
        self._top_rows: list[tuple[int, list[str]]] = []
        with suppress(BadInput):  # The reader has reported a sheet whose rows cannot be read.
            for line, cells in islice(sheet.rows(","), MAX_HEADER_ROWS):
                self._top_rows.append((line, [" ".join(cell.split()) for cell in cells]))

    def locate(self, message: str) -> CellMessage | None:
        """Return the message's parts, or None if it is not about this sheet."""
        place = _ROW.match(message, len(self._prefix))
        if not (place and message.startswith(self._prefix)):
            return None
        text, row = message[place.end() :], int(place[1]) if place[1] else None
        column = self._column(text, row) if row else None
        return CellMessage(text, self._sheet.name, row, column and f"{column}{row}")

    def _column(self, text: str, row: int) -> str | None:
        """Return the letter of the one column whose heading, above the row, starts the text."""
        for line, cells in self._top_rows:
            places = [at for at, cell in enumerate(cells) if cell and text.startswith(f"{cell}: ")]
            if line < row and len(places) == 1 and sum(map(bool, cells)) > 1:
                letter: str = xl_col_to_name(self._sheet.first_column + places[0])
                return letter
        return None
