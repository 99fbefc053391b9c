"""`Table`, the result of reading one sheet.

It holds the typed columns, with the errors and notes found while reading them. Callers add their
own errors with `refuse` and `refuse_cell`, so that the user sees all of them together.
"""

from bisect import bisect_left
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from swem.readers.tables.header import Header
from swem.readers.tables.layout import Layout
from swem.readers.tables.options import DateOrder, ReadOptions
from swem.readers.tables.sheets import Sheet
from swem.readers.tables.text import Hints, clean_cell, quote_cell

MAX_FAULTS = 1_000
LineMessage = tuple[int, str]  # a line number and a message


class _Refused:
    """The value of an invalid cell.

    Every comparison with it is false, so it causes no more errors.
    """

    def __eq__(self, other: object) -> bool:
        return False

    __ne__ = __lt__ = __le__ = __gt__ = __ge__ = __eq__
    __hash__ = object.__hash__


REFUSED: Any = _Refused()


@dataclass
class RawColumns:
    """The data rows as text, by column.

    A wide table already has one row for each interval here.
    """

    lines: list[int] = field(default_factory=list)
    cells: dict[str, Sequence[str]] = field(default_factory=dict)  # by column name
    headings: dict[str, str] = field(default_factory=dict)
    unused: dict[int, Sequence[str]] = field(default_factory=dict)  # by position in the header row


@dataclass
class Table:
    """The typed rows of one sheet.

    `columns` has only the columns that the header row names, and None marks an empty cell. `lines`
    gives the line number of each row.
    """

    sheet: Sheet = field(repr=False)
    header: Header
    lines: list[int] = field(default_factory=list)
    columns: dict[str, list[Any]] = field(default_factory=dict)
    # by column: the units that the file states
    units: dict[str, list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # what was skipped or assumed
    faults: list[LineMessage] = field(default_factory=list)
    invalid_cells: dict[int, set[str]] = field(
        default_factory=dict
    )  # by line: the columns with errors
    # by row: the columns left blank because they cover only part of the half hour
    partly_covered: dict[int, list[str]] = field(default_factory=dict)
    date_order: DateOrder | None = None  # the order in which its dates were read
    summary: str = ""  # a one-line description of what was read
    remarks: list[LineMessage] = field(default_factory=list)  # comments and footnotes
    written: RawColumns = field(default_factory=RawColumns, repr=False)

    @property
    def source(self) -> str:
        return self.sheet.source

    @property
    def layout(self) -> Layout:
        return self.header.layout

    @property
    def options(self) -> ReadOptions:
        return self.header.options

    def rows(self) -> Iterator[tuple[int, dict[str, Any]]]:
        """Yield the line number and the non-empty cells of each row that has no error."""
        bad = set(self.invalid_cells)
        return ((line, row) for line, row in self.all_rows() if line not in bad)

    def all_rows(self) -> Iterator[tuple[int, dict[str, Any]]]:
        """Yield the rows, including those with errors, so that they are checked too.

        An invalid cell is `REFUSED`. No more rows are yielded once there are over `MAX_FAULTS`
        errors.
        """
        refused = {
            line: dict.fromkeys(names, REFUSED) for line, names in self.invalid_cells.items()
        }
        for line, *values in zip(self.lines, *self.columns.values(), strict=True):
            # Past this limit errors are no longer recorded, so no row can be trusted.
            if len(self.faults) > MAX_FAULTS:
                return
            pairs = zip(self.columns, values, strict=True)
            row = {name: value for name, value in pairs if value is not None}
            yield line, row | refused[line] if line in refused else row

    def keep(self, rows: Sequence[int]) -> None:
        """Keep only the rows at these positions. A repeated position duplicates its row."""
        self.lines = [self.lines[row] for row in rows]
        self.columns = {name: [each[row] for row in rows] for name, each in self.columns.items()}

    def converted(self) -> dict[str, list[str]]:
        """Return the units that the file stated, for each column that needed conversion."""
        own = {each.name: each.measure.name for each in self.layout.columns if each.measure}
        return {name: units for name, units in self.units.items() if set(units) - {own[name]}}

    def where(self, line: int) -> str:
        """Describe a line with its file, such as `units.csv: line 4`."""
        return f"{self.source}: {self.sheet.place(line)}"

    def place_of(self, row: int) -> str:
        """Describe the line of the row at a position, such as `line 4`."""
        return self.sheet.place(self.lines[row])

    def heading(self, column: str) -> str:
        """Return a column's heading as the file has it."""
        return clean_cell(self.written.headings.get(column, column))[:60]

    def refuse(self, line: int, message: str, *columns: str) -> None:
        """Record an error on a line, and mark `columns` as invalid there.

        Line 0 is the whole table.
        """
        if len(self.faults) <= MAX_FAULTS and (line, message) not in self.faults[-1:]:
            self.faults.append((line, message))
            self.invalid_cells.setdefault(line, set()).update(columns)

    def refuse_cell(self, line: int, column: str, message: str) -> None:
        """Record an error in one cell, worded as in `price: 'x' is not a number`."""
        lines, cells = self.written.lines, self.written.cells.get(column, ())
        start, end = bisect_left(lines, line), bisect_left(lines, line + 1)
        present = set(cells[start:end])
        cell = quote_cell(present.pop()) if len(present) == 1 else "a cell"
        self.refuse(line, f"{self.heading(column)}: {cell} {message}", column)

    def check_names(self, column: str, known: Collection[str], what: str) -> None:
        """Record an error for each name that is not in `known`. `what` is, say, `a node`."""
        hints = Hints(known)
        for line, name in zip(self.lines, self.columns.get(column, ()), strict=False):
            if name is not None and name not in known:
                self.refuse_cell(line, column, f"is not {what}{hints[name]}")

    def named_notes(self) -> list[str]:
        """Return the notes, each prefixed with the file and sheet."""
        sheet = f"sheet {self.sheet.name!r}: " if self.sheet.name else ""
        return [f"{self.source}: {sheet}{note}" for note in self.notes]

    def named_faults(self) -> list[str]:
        """Return the error messages in line order, each prefixed with the file and line.

        Errors that the same option would fix are reported only once.
        """
        worded, advised = [], set()
        for line, message in sorted(dict.fromkeys(self.faults[:MAX_FAULTS]), key=lambda f: f[0]):
            advice = message.partition(": give --")[2]
            if advice not in advised:
                worded.append(f"{self.where(line) if line else self.source}: {message}")
            if advice:
                advised.add(advice)
        if len(self.faults) > MAX_FAULTS and not advised:
            worded.append(f"{self.source}: stopped looking after {MAX_FAULTS:,} errors")
        return worded
