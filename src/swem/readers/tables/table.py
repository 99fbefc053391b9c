"""One sheet as it is read: its typed columns, and the faults and notes found on the way."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from swem.readers.tables.cells import tidy
from swem.readers.tables.header import MAX_COLUMNS, Header
from swem.readers.tables.sheets import Sheet

MAX_FAULTS = 1_000
Fault = tuple[int, str]


@dataclass
class Table:
    """One sheet's rows. `columns` has only those that the header names; None is no value."""

    source: str
    sheet: Sheet = field(repr=False)
    header: Header
    lines: list[int] = field(default_factory=list)
    columns: dict[str, list[Any]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # what was passed over or assumed
    faults: list[Fault] = field(default_factory=list)

    def rows(self) -> Iterator[tuple[int, dict[str, Any]]]:
        """Each sound row's line, and its cells that have a value."""
        bad = {line for line, _ in self.faults}
        for line, *values in zip(self.lines, *self.columns.values(), strict=True):
            if line not in bad:
                pairs = zip(self.columns, values, strict=True)
                yield line, {name: value for name, value in pairs if value is not None}

    def refuse(self, line: int, fault: str) -> None:
        if len(self.faults) <= MAX_FAULTS:
            self.faults.append((line, fault))

    def notes_with_ignored_columns(self) -> list[str]:
        """For a table made by hand, where an unknown heading may be a slip."""
        headings = enumerate(map(tidy, self.header.cells[:MAX_COLUMNS]))
        ignored = [
            repr(each[:60]) for at, each in headings if each and at not in self.header.columns
        ]
        return [*self.notes, f"ignored columns: {', '.join(ignored)}"] if ignored else self.notes

    def worded_faults(self) -> list[str]:
        """By line. A cause that only an option can cure is given once, not on every line."""
        worded, advised = [], set()
        for line, fault in sorted(self.faults[:MAX_FAULTS], key=lambda each: each[0]):
            advice = fault.partition(": give --")[2]
            if advice not in advised:
                worded.append(f"{self.sheet.place(line)}: {fault}")
            if advice:
                advised.add(advice)
        if len(self.faults) > MAX_FAULTS and not advised:
            worded.append(f"stopped looking after {MAX_FAULTS:,} faults")
        return worded
