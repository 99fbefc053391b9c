"""One sheet as it is read: its typed columns, and the faults and notes found on the way."""

from bisect import bisect_left
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from swem.readers.tables.header import Header
from swem.readers.tables.layout import Layout
from swem.readers.tables.options import DateOrder, Spelling
from swem.readers.tables.sheets import Sheet
from swem.readers.tables.text import Hints, clean_cell, quote_cell

MAX_FAULTS = 1_000
Fault = tuple[int, str]


class _Refused:
    """A cell at fault. Like NaN it fails every comparison, and so causes no second fault."""

    def __eq__(self, other: object) -> bool:
        return False

    __ne__ = __lt__ = __le__ = __gt__ = __ge__ = __eq__
    __hash__ = object.__hash__


REFUSED: Any = _Refused()


@dataclass
class Written:
    """The rows of data as the file has them, with a row a day already made a row an interval."""

    lines: list[int] = field(default_factory=list)
    cells: dict[str, Sequence[str]] = field(default_factory=dict)  # by the column's name
    headings: dict[str, str] = field(default_factory=dict)
    unused: dict[int, Sequence[str]] = field(default_factory=dict)  # by place in the header


@dataclass
class Table:
    """One sheet's rows. `columns` has only those that the header names; None is no value."""

    sheet: Sheet = field(repr=False)
    header: Header
    lines: list[int] = field(default_factory=list)
    columns: dict[str, list[Any]] = field(default_factory=dict)
    units: dict[str, list[str]] = field(default_factory=dict)  # those stated for each amount
    notes: list[str] = field(default_factory=list)  # what was passed over or assumed
    faults: list[Fault] = field(default_factory=list)
    faulty: dict[int, set[str]] = field(default_factory=dict)  # by line: the columns at fault
    in_part: dict[int, list[str]] = field(default_factory=dict)  # by row: amounts left out
    date_order: DateOrder | None = None  # that its dates were read in
    summary: str = ""  # what was understood, in one line
    remarks: list[Fault] = field(default_factory=list)  # words among or under the rows
    written: Written = field(default_factory=Written, repr=False)

    @property
    def source(self) -> str:
        return self.sheet.source

    @property
    def layout(self) -> Layout:
        return self.header.layout

    @property
    def spelling(self) -> Spelling:
        return self.header.spelling

    def rows(self) -> Iterator[tuple[int, dict[str, Any]]]:
        """Each sound row's line, and its cells that have a value."""
        bad = set(self.faulty)
        return ((line, row) for line, row in self.all_rows() if line not in bad)

    def all_rows(self) -> Iterator[tuple[int, dict[str, Any]]]:
        """With the faulty rows, so that their other faults are found. A bad cell is REFUSED."""
        refused = {line: dict.fromkeys(names, REFUSED) for line, names in self.faulty.items()}
        for line, *values in zip(self.lines, *self.columns.values(), strict=True):
            if len(self.faults) > MAX_FAULTS:  # and so which rows are sound is no longer known
                return
            pairs = zip(self.columns, values, strict=True)
            row = {name: value for name, value in pairs if value is not None}
            yield line, row | refused[line] if line in refused else row

    def keep(self, rows: Sequence[int]) -> None:
        """Only these rows, by their places in the columns. A row may be named several times."""
        self.lines = [self.lines[row] for row in rows]
        self.columns = {name: [each[row] for row in rows] for name, each in self.columns.items()}

    def converted(self) -> dict[str, list[str]]:
        """The units that were stated, for each amount that had another than its own."""
        own = {each.name: each.measure.name for each in self.layout.columns if each.measure}
        return {name: units for name, units in self.units.items() if set(units) - {own[name]}}

    def where(self, line: int) -> str:
        return f"{self.source}: {self.sheet.place(line)}"

    def place_of(self, row: int) -> str:
        return self.sheet.place(self.lines[row])

    def heading(self, column: str) -> str:
        return clean_cell(self.written.headings.get(column, column))[:60]

    def refuse(self, line: int, fault: str, *columns: str) -> None:
        """Line 0 is the whole table."""
        if len(self.faults) <= MAX_FAULTS and (line, fault) not in self.faults[-1:]:
            self.faults.append((line, fault))
            self.faulty.setdefault(line, set()).update(columns)

    def refuse_cell(self, line: int, column: str, fault: str) -> None:
        """`fault` follows the heading and the cell, as in `price: 'x' is not a number`."""
        lines, cells = self.written.lines, self.written.cells.get(column, ())
        start, end = bisect_left(lines, line), bisect_left(lines, line + 1)
        held = set(cells[start:end])
        cell = quote_cell(held.pop()) if len(held) == 1 else "a cell"
        self.refuse(line, f"{self.heading(column)}: {cell} {fault}", column)

    def check_names(self, column: str, known: Collection[str], what: str) -> None:
        """Refuses each name that is not `what`, such as `a node`, and gives the nearest."""
        hints = Hints(known)
        for line, name in zip(self.lines, self.columns.get(column, ()), strict=False):
            if name is not None and name not in known:
                self.refuse_cell(line, column, f"is not {what}{hints[name]}")

    def named_notes(self) -> list[str]:
        sheet = f"sheet {self.sheet.name!r}: " if self.sheet.name else ""
        return [f"{self.source}: {sheet}{note}" for note in self.notes]

    def named_faults(self) -> list[str]:
        """By line. A cause that only an option can cure is given once, not on every line."""
        worded, advised = [], set()
        for line, fault in sorted(dict.fromkeys(self.faults[:MAX_FAULTS]), key=lambda f: f[0]):
            advice = fault.partition(": give --")[2]
            if advice not in advised:
                worded.append(f"{self.where(line) if line else self.source}: {fault}")
            if advice:
                advised.add(advice)
        if len(self.faults) > MAX_FAULTS and not advised:
            worded.append(f"{self.source}: stopped looking after {MAX_FAULTS:,} faults")
        return worded
