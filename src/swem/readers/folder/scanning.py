"""Reads a folder's tables one at a time, and collects their errors to report them together.

`Scanner` checks each column against its declaration in `layouts`. The modules that convert the
tables then work through `Row`s, and add their own errors to the same list.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from swem.readers.files import Upload
from swem.readers.folder.fields import Field, NameKind
from swem.readers.folder.layouts import TABLES
from swem.readers.folder.model import Findings
from swem.readers.folder.pypsa_mistakes import pypsa_warning
from swem.readers.folder.sources import Tables
from swem.readers.tables import Layout, ReadOptions, Sheet, Table, scan_table
from swem.readers.tables.text import quote_cell

_FIGURE = re.compile(r"\W{0,3}\d")


@dataclass(frozen=True)
class Row:
    """One row of a table. `column in row` is true only if that cell has a value."""

    table: Table
    line: int
    cells: dict[str, Any]  # only the cells that have a value

    @property
    def place(self) -> str:
        """The row's file and line, such as `units.csv: line 4`."""
        return self.table.where(self.line)

    @property
    def is_valid(self) -> bool:
        """Whether the row has no error so far."""
        return self.line not in self.table.invalid_cells

    def __getitem__(self, column: str) -> Any:
        return self.cells[column]

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def get(self, column: str, default: Any = None) -> Any:
        return self.cells.get(column, default)

    def real(self, column: str, default: Any = None) -> Any:
        """Return a cell as a float, which is what the engine takes."""
        return float(self.cells[column]) if column in self.cells else default

    def refuse(self, message: str, column: str | None = None) -> None:
        """Record an error on this row. With `column`, the message follows that cell's text."""
        if column:
            self.table.refuse_cell(self.line, column, message)
        else:
            self.table.refuse(self.line, message)

    def refuse_any(self, columns: Collection[str], message: str) -> None:
        """Record the error for each of the columns in which this row has a value."""
        for column in filter(self.__contains__, columns):
            self.refuse(message, column)


class Scanner:
    """Reads the tables of one market, and collects their errors, warnings and notes."""

    def __init__(self, tables: Tables, options: ReadOptions | None) -> None:
        self.tables, self.options, self.findings = tables, options, Findings()
        # The names defined by the tables read so far. None means that the table could not be read.
        self.known: dict[NameKind, list[str] | None] = {}
        self._scanned: list[Table] = []

    def scan(self, sheet: Sheet, *layouts: Layout) -> Table:
        """Read one sheet, and check each column's range and names against its declaration."""
        table = scan_table(sheet, layouts, self.options)
        for column in table.layout.columns:
            if isinstance(column, Field) and column.name in table.columns:
                if column.kind == "number" and not column.otherwise:
                    _check_range(table, column)
                if column.refers_to and (known := self.known.get(column.refers_to)) is not None:
                    table.check_names(column.name, set(known), f"a {column.refers_to}")
        self._scanned.append(table)
        return table

    def sheets(self, name: str) -> Iterator[Sheet]:
        """Yield the sheets that make up one of the folder's tables."""
        for part in self.tables.get(name, ()):
            if isinstance(part, Upload):
                self.findings.faults.append(f"{part.name}: the {name} must be a table, such as CSV")
            else:
                yield part

    def table(self, name: str, *layouts: Layout) -> Table | None:
        """Read one table, by default with its declared layouts.

        Return None if the folder lacks it.
        """
        for sheet in self.sheets(name):
            return self.scan(sheet, *(layouts or TABLES[name].layouts))
        return None

    def close(self) -> Findings:
        """Return the findings of all the tables.

        Call this once, after the last error is recorded.
        """
        found = self.findings
        found.faults[:0] = [message for table in self._scanned for message in table.named_faults()]
        found.notes[:0] = [note for table in self._scanned for note in table.named_notes()]
        found.warnings[:0] = [
            f"{t.where(t.header.line)}: {warning}"
            for t in self._scanned
            if (warning := self._unused(t)) and not t.faults
        ]
        found.warnings[:0] = filter(None, map(pypsa_warning, self._scanned))
        found.understood[:0] = [f"{t.source}: {t.summary}" for t in self._scanned if t.summary]
        return found

    def refuse_unused(self, table: Table) -> None:
        """Make an unused column of numbers an error in this table, instead of a warning."""
        if warning := self._unused(table):
            table.refuse(
                table.header.line,
                f"{warning}; rename the column, or ignore it with --ignore-column",
            )

    def _unused(self, table: Table) -> str | None:
        """Describe the unused columns that hold numbers, or return None if there are none.

        A limit or a rate under an unknown heading would otherwise be dropped unnoticed.
        """
        header = table.header
        headings = [
            quote_cell(header.cells[at])
            for at, cells in table.written.unused.items()
            if any(map(_FIGURE.match, cells)) and not header.is_ignored(header.cells[at])
            if not _is_index(at, header.cells[at], cells)
        ]
        if not headings:
            return None
        absent = (each.name for each in table.layout.columns if each.name not in table.columns)
        others = ", ".join(name for name in absent if not name[-1].isdigit()) or "none"
        return (
            f"the figures under {', '.join(headings[:8])} are not used; it may also have these"
            f" columns: {others}"
        )


def _is_index(at: int, heading: str, cells: Sequence[str]) -> bool:
    """Return whether a column is the unnamed row index that pandas writes by default."""
    return at == 0 and heading.strip() in ("", "Unnamed: 0") and all(map(str.isdigit, cells))


def rows(table: Table | None) -> Iterator[Row]:
    """Yield the rows that have no error so far."""
    if table:
        yield from (Row(table, line, cells) for line, cells in table.rows())


def all_rows(table: Table | None) -> Iterator[Row]:
    """Yield every row, for checking.

    An invalid cell is `REFUSED`, which fails every comparison.
    """
    if table:
        yield from (Row(table, line, cells) for line, cells in table.all_rows())


def names(table: Table | None, column: str) -> list[str]:
    """Return the distinct names in a column.

    Rows with errors are included, so that one mistake is not reported again wherever its name is
    used.
    """
    return [each for each in dict.fromkeys(table.columns.get(column, ())) if each] if table else []


def is_unread(table: Table | None) -> bool:
    """Return whether a table could not be read at all, so that the names in it are unknown."""
    return table is not None and bool(table.faults) and not table.lines


def _check_range(table: Table, column: Field) -> None:
    low, high, values = column.low, column.high, table.columns[column.name]
    given = set(values) - {None}
    if not given or (low < min(given) and max(given) <= high):
        return
    for line, value in zip(table.lines, values, strict=True):
        if value is None or low < value <= high:
            continue
        if high == 1 < value <= 100:
            message = f"is not a share from 0 to 1: write {value / 100} or {value}%"
        elif value != low:
            message = "is negative" if value < 0 == low else f"is outside {low:,.0f} to {high:,.0f}"
        elif column.above_zero:
            message = "must be above 0"
        else:
            continue
        table.refuse_cell(line, column.name, message)
