"""Reads a folder's tables one by one, and keeps every fault until all have been read."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from swem.readers.files import Upload
from swem.readers.folder.layouts import TABLES, Field, Register
from swem.readers.folder.model import Findings
from swem.readers.folder.pypsa_mistakes import pypsa_warning
from swem.readers.folder.sources import Tables
from swem.readers.tables import Layout, ReadOptions, Sheet, Table, scan_table
from swem.readers.tables.text import quote_cell

_FIGURE = re.compile(r"\W{0,3}\d")


@dataclass(frozen=True)
class Row:
    table: Table
    line: int
    cells: dict[str, Any]  # those that have a value

    @property
    def place(self) -> str:
        return self.table.where(self.line)

    @property
    def is_sound(self) -> bool:
        return self.line not in self.table.invalid_cells

    def __getitem__(self, column: str) -> Any:
        return self.cells[column]

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def get(self, column: str, default: Any = None) -> Any:
        return self.cells.get(column, default)

    def real(self, column: str, default: Any = None) -> Any:
        """As a float, for what the engine takes."""
        return float(self.cells[column]) if column in self.cells else default

    def refuse(self, fault: str, column: str | None = None) -> None:
        if column:
            self.table.refuse_cell(self.line, column, fault)
        else:
            self.table.refuse(self.line, fault)

    def refuse_any(self, columns: Collection[str], fault: str) -> None:
        for column in filter(self.__contains__, columns):
            self.refuse(fault, column)


class Scanner:
    def __init__(self, tables: Tables, options: ReadOptions | None) -> None:
        self.tables, self.options, self.findings = tables, options, Findings()
        # The names that the tables read so far define. None: that table cannot be read.
        self.known: dict[Register, list[str] | None] = {}
        self._scanned: list[Table] = []

    def scan(self, sheet: Sheet, *layouts: Layout) -> Table:
        """Reads one sheet, and checks each column against its declaration."""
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
        """The parts of one of the folder's tables."""
        for part in self.tables.get(name, ()):
            if isinstance(part, Upload):
                self.findings.faults.append(f"{part.name}: the {name} must be a table, such as CSV")
            else:
                yield part

    def table(self, name: str, *layouts: Layout) -> Table | None:
        """Reads one of the folder's tables, by default as it is declared. None if it has none."""
        for sheet in self.sheets(name):
            return self.scan(sheet, *(layouts or TABLES[name].layouts))
        return None

    def close(self) -> Findings:
        """Call once, when nothing more will be refused."""
        found = self.findings
        found.faults[:0] = [fault for table in self._scanned for fault in table.named_faults()]
        found.notes[:0] = [note for table in self._scanned for note in table.named_notes()]
        found.warnings[:0] = [
            f"{t.where(t.header.line)}: {doubt}"
            for t in self._scanned
            if (doubt := self._unused(t)) and not t.faults
        ]
        found.warnings[:0] = filter(None, map(pypsa_warning, self._scanned))
        found.understood[:0] = [f"{t.source}: {t.summary}" for t in self._scanned if t.summary]
        return found

    def refuse_unused(self, table: Table) -> None:
        if doubt := self._unused(table):
            table.refuse(table.header.line, f"{doubt}; --ignore-column passes one over")

    def _unused(self, table: Table) -> str | None:
        """A limit or a rate under a heading that is not known would change the results unseen."""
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
            f"the figures under {', '.join(headings[:8])} are not used; it may also have {others}"
        )


def _is_index(at: int, heading: str, cells: Sequence[str]) -> bool:
    """pandas numbers the rows in a first column with no heading, unless it is told not to."""
    return at == 0 and heading.strip() in ("", "Unnamed: 0") and all(map(str.isdigit, cells))


def rows(table: Table | None) -> Iterator[Row]:
    """Those with no fault so far."""
    if table:
        yield from (Row(table, line, cells) for line, cells in table.rows())


def all_rows(table: Table | None) -> Iterator[Row]:
    """For checking. A cell at fault is REFUSED: it is there, and fails every comparison."""
    if table:
        yield from (Row(table, line, cells) for line, cells in table.all_rows())


def names(table: Table | None, column: str) -> list[str]:
    """From faulty rows too, so that one slip is not reported again wherever its name is used."""
    return [each for each in dict.fromkeys(table.columns.get(column, ())) if each] if table else []


def is_unread(table: Table | None) -> bool:
    """Its header was refused, so the names in it are not known."""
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
            fault = f"is not a share from 0 to 1: write {value / 100} or {value}%"
        elif value != low:
            fault = "is negative" if value < 0 == low else f"is outside {low:,.0f} to {high:,.0f}"
        elif column.above_zero:
            fault = "must be above 0"
        else:
            continue
        table.refuse_cell(line, column.name, fault)
