"""From a file to typed columns, or to a refusal that names every bad line."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Any

from openswem.faults import BadInput
from swem.readers.files import LEGACY_ENCODING, Source, encoding_of, load
from swem.readers.tables import cells
from swem.readers.tables.cells import MAX_CELL_CHARACTERS, NO_VALUE, Spelling, plain, tidy
from swem.readers.tables.dates import find_date_order, parse_date
from swem.readers.tables.header import MAX_COLUMNS, MAX_TITLE_ROWS, Header, find_header
from swem.readers.tables.layout import Column, Layout, heading_faults, heading_key
from swem.readers.tables.numbers import find_decimal_mark, parse_number
from swem.readers.tables.sheets import MAX_FILE_BYTES, Row, Sheet, sheets_of

MAX_FAULTS = 1_000
_TOTALS = re.compile(r"(?:grand |sub)?(?:totals?|sum|average|mean):?")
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


def read_tables(
    source: Source,
    layouts: Sequence[Layout],
    spelling: Spelling | None = None,
    check: Callable[[Table], None] | None = None,
    max_bytes: int = MAX_FILE_BYTES,
) -> list[Table]:
    """Reads each sheet that has one of the layouts.

    `check` may add faults of its own with `Table.refuse`, so that all are reported together.
    """
    upload, spelling = load(source, max_bytes), spelling or Spelling()
    try:
        found = [(s, find_header(s, layouts)) for s in sheets_of(upload.data, spelling.encoding)]
        tables = [_read(Table(upload.name, s, header), spelling) for s, header in found if header]
    except BadInput as error:
        raise error.within(upload.name) from None
    if not tables:
        raise BadInput(f"{upload.name}: {_no_header(layouts)}")
    for table in tables:
        if check and table.lines:
            check(table)
    if faults := [fault for table in tables for fault in _worded_faults(table)]:
        raise BadInput(faults).within(upload.name)
    if not any(table.lines for table in tables):
        raise BadInput(f"{upload.name}: there are no rows under the header")
    notes = [f"passed over sheet {s.name!r}: no known header" for s, header in found if not header]
    if _has_guessed_letters(tables[0], upload.data, spelling):
        notes.append("not UTF-8, so names were read as Windows-1252; --encoding chooses another")
    tables = [table for table in tables if table.lines]
    tables[0].notes.extend(notes)
    return tables


def _read(table: Table, spelling: Spelling) -> Table:
    header = table.header
    for fault in heading_faults(header.cells, header.columns):
        table.refuse(header.line, fault)
    if header.missing:
        names = ", ".join(header.missing)
        table.refuse(header.line, f"the header lacks {names}, which {header.layout.name} must have")
    if table.faults:
        return table

    # Most cells repeat, so each spelling is kept, and later parsed, once.
    texts: dict[int, list[str]] = {index: [] for index in header.columns}
    spellings: dict[int, dict[str, str]] = {index: {} for index in header.columns}
    for line, row in _body(table):
        table.lines.append(line)
        for index, kept in texts.items():
            kept.append(spellings[index].setdefault(row[index], row[index]))

    def cells_of(kind: str) -> Iterator[str]:
        chosen = (spellings[i] for i, column in header.columns.items() if column.kind == kind)
        return (tidy(text) for text in chain(*chosen) if len(text) <= MAX_CELL_CHARACTERS)

    parsers: dict[object, Callable[[str], object]] = {
        "date": partial(parse_date, order=spelling.date_order or find_date_order(cells_of("date"))),
        "number": partial(
            parse_number,
            mark=spelling.decimal_mark or find_decimal_mark(cells_of("number")),
            usual_point=header.separator != ";",
        ),
    }
    for index, column in header.columns.items():
        parse = column.kind if callable(column.kind) else parsers[column.kind]
        _parse_column(table, index, texts.pop(index), parse)
    return table


def _body(table: Table) -> Iterator[Row]:
    """The rows under the header that are data, each as wide as the header."""
    header = table.header
    width = max(index for index, cell in enumerate(header.cells, 1) if cell.strip())
    needed = max(header.columns) + 1
    first = min(header.columns)
    keys = [heading_key(cell) for cell in header.cells[:needed]]
    remarks: list[Row] = []  # harmless under the table or over a repeated header; else damage
    try:
        for line, row in table.sheet.rows(header.separator):
            if line <= header.line:
                continue
            if len(table.faults) + len(remarks) > MAX_FAULTS:
                table.refuse(line, "too many rows above this one are not rows of the table")
                break
            if _is_remark(row, header):
                remarks.append((line, row))
            elif _repeats_header(row, header, first, keys):
                remarks.clear()
            else:
                _refuse_remarks(table, remarks)
                if len(row) > width and "".join(row[width:]).strip():
                    table.refuse(line, f"has {len(row)} cells, and the header only {width}")
                elif len(row) < needed and not header.layout.ragged:
                    table.refuse(line, f"has only {len(row)} of the header's {width} cells")
                else:
                    yield line, row + [""] * (needed - len(row))
    except BadInput as error:
        raise BadInput([*_worded_faults(table), *error.faults]) from None
    for line, row in remarks:
        table.notes.append(f"passed over {table.sheet.place(line)}: {_words(row)!r}")


def _repeats_header(row: list[str], header: Header, first: int, keys: list[str]) -> bool:
    """As where two downloads were joined end to end."""
    if len(row) < len(keys) or not row[first].endswith(header.cells[first].strip()[-3:]):
        return False
    return [heading_key(cell.strip('\ufeff"')) for cell in row[: len(keys)]] == keys


def _is_remark(row: list[str], header: Header) -> bool:
    """A comment, a footnote or a row of totals."""
    lead = row[0].strip() or next(cell for cell in row if cell.strip()).strip()
    if lead.startswith("#") and lead[1:2] in ("", " ", "#"):
        return True
    if lead[0].isdigit():
        return False
    if _TOTALS.fullmatch(lead.lower()):  # unless the row is whole: it may be a company's name
        needed = (index for index, column in header.columns.items() if column.filled)
        return any(index >= len(row) or not row[index].strip() for index in needed)
    return " " in lead and sum(bool(cell.strip()) for cell in row) == 1


def _refuse_remarks(table: Table, remarks: list[Row]) -> None:
    for line, row in remarks:
        if not _words(row).startswith("#"):
            table.refuse(line, f"{_words(row)!r} is not a row of the table")
    remarks.clear()


def _words(row: list[str]) -> str:
    return " ".join(" ".join(row).split())[:60]


def _parse_column(
    table: Table, index: int, texts: list[str], parse: Callable[[str], object]
) -> None:
    column, heading = table.header.columns[index], tidy(table.header.cells[index])[:60]
    values: dict[str, object] = {}
    faults: dict[str, str] = {}
    for text in dict.fromkeys(texts):
        try:
            values[text] = _parse_cell(tidy(text), column, parse)
        except ValueError as error:
            faults[text] = f"{heading}: {tidy(text)[:60]!r} {error}"
    table.columns[column.name] = list(map(values.get, texts))
    if faults:
        for line, text in zip(table.lines, texts, strict=True):
            if text in faults:
                table.refuse(line, faults[text])


def _parse_cell(text: str, column: Column, parse: Callable[[str], object]) -> object:
    if len(text) > MAX_CELL_CHARACTERS:
        raise ValueError(f"is longer than {MAX_CELL_CHARACTERS} characters")
    # A facility may well be called NA.
    if plain(text) not in (("", "-") if parse is cells.name else NO_VALUE):
        return parse(text)
    if column.filled:
        raise ValueError("is no value, and one is needed")
    return None


def _worded_faults(table: Table) -> list[str]:
    """By line. A cause that only an option can cure is given once, not on every line."""
    worded, advised = [], set()
    for line, fault in sorted(table.faults[:MAX_FAULTS], key=lambda each: each[0]):
        advice = fault.partition(": give --")[2]
        if advice not in advised:
            worded.append(f"{table.sheet.place(line)}: {fault}")
        if advice:
            advised.add(advice)
    if len(table.faults) > MAX_FAULTS and not advised:
        worded.append(f"stopped looking after {MAX_FAULTS:,} faults")
    return worded


def _has_guessed_letters(table: Table, data: bytes, spelling: Spelling) -> bool:
    if spelling.encoding or table.sheet.name is not None or table.sheet.text.isascii():
        return False
    texts = (each for column in table.columns.values() for each in column if isinstance(each, str))
    return encoding_of(data) == LEGACY_ENCODING and not all(map(str.isascii, texts))


def _no_header(layouts: Sequence[Layout]) -> str:
    needs = {
        layout.name: ", ".join(column.name for column in layout.columns if column.required)
        for layout in reversed(layouts)
    }
    kinds = "; ".join(f"{name} ({columns})" for name, columns in reversed(needs.items()))
    return f"no header in the first {MAX_TITLE_ROWS} rows names the columns of: {kinds}"
