"""Finding a sheet's header, and with it the separator and the kind of table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from openswem.faults import BadInput
from swem.readers.tables.cells import plain, tidy
from swem.readers.tables.layout import Column, Layout, heading_key
from swem.readers.tables.sheets import Row, Sheet

MAX_TITLE_ROWS = 50
MAX_COLUMNS = 500


@dataclass(frozen=True)
class Header:
    """A row that names some of a layout's columns."""

    layout: Layout
    separator: str
    line: int
    cells: list[str]
    columns: dict[int, Column]
    labelled: bool  # the next row carries the layout's label
    title: str  # all that stands above it, in lower case

    @property
    def missing(self) -> list[str]:
        return self.layout.missing(self.columns)

    @property
    def fit(self) -> tuple[bool, bool, int, int]:
        return self.labelled, not self.missing, len(self.columns), -len(self.missing)


def find_header(sheet: Sheet, layouts: Sequence[Layout]) -> Header | None:
    """The row that best fits any layout, though it may lack columns. None if none comes near."""
    candidates: list[Header] = []
    refusal = None
    for separator in sheet.separators:
        rows: list[Row] = []
        try:
            for row in islice(sheet.rows(separator), MAX_TITLE_ROWS + 2):
                rows.append(row)
        except BadInput as error:  # perhaps only the wrong separator
            refusal = refusal or error
        candidates.extend(_candidates(rows, separator, layouts))
    if refusal and not candidates:
        raise refusal
    return max(candidates, key=lambda header: header.fit, default=None)


def _candidates(rows: list[Row], separator: str, layouts: Sequence[Layout]) -> Iterator[Header]:
    for index, (line, cells) in enumerate(rows):
        keys = [heading_key(cell) for cell in cells[:MAX_COLUMNS]]
        for layout in layouts:
            if len(columns := layout.match(keys)) < 2:
                continue
            below = [cell for _, row in rows[index + 1 : index + 2] for cell in row[:MAX_COLUMNS]]
            labelled = bool(layout.label) and layout.label in map(plain, map(tidy, below))
            title = plain(" ".join(cell for _, row in rows[:index] for cell in row[:MAX_COLUMNS]))
            yield Header(layout, separator, line, cells, columns, labelled, title)
