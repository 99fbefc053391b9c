"""From a file to typed columns, or to a refusal that names every bad line."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain

from openswem.faults import BadInput
from swem.readers.files import LEGACY_ENCODING, Source, encoding_of, load
from swem.readers.tables import cells
from swem.readers.tables.body import data_rows
from swem.readers.tables.cells import MAX_CELL_CHARACTERS, NO_VALUE, Spelling, plain, tidy
from swem.readers.tables.dates import find_date_order, parse_date
from swem.readers.tables.header import MAX_TITLE_ROWS, find_header
from swem.readers.tables.layout import Column, Layout, heading_faults
from swem.readers.tables.numbers import find_decimal_mark, parse_number
from swem.readers.tables.sheets import MAX_FILE_BYTES, sheets_of
from swem.readers.tables.table import Table

MAX_CELLS = 20_000_000
_GARBLED = re.compile(r"[^\x00-\x7f]{2}|\ufffd")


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
        if not spelling.encoding:
            _check_guessed_letters(table, upload.data)
        if check and table.lines:
            check(table)
    if faults := [fault for table in tables for fault in table.worded_faults()]:
        raise BadInput(faults).within(upload.name)
    if not any(table.lines for table in tables):
        raise BadInput(f"{upload.name}: there are no rows under the header")
    notes = [f"passed over sheet {s.name!r}: no known header" for s, header in found if not header]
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
    for line, row in data_rows(table):
        if len(table.lines) * len(texts) >= MAX_CELLS:
            raise BadInput(f"more than {MAX_CELLS:,} cells, the limit: split the file")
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
        raise ValueError("stands where a value is needed")
    return None


def _check_guessed_letters(table: Table, data: bytes) -> None:
    """A lone accent is likely Western. A run of such letters is another code page, misread."""
    sheet = table.sheet
    if sheet.name is not None or sheet.text.isascii() or encoding_of(data) != LEGACY_ENCODING:
        return
    guessed = [
        (line, text)
        for column in table.columns.values()
        for line, text in zip(table.lines, column, strict=True)
        if isinstance(text, str) and not text.isascii()
    ]
    if garbled := next((each for each in guessed if _GARBLED.search(each[1])), None):
        table.refuse(garbled[0], f"{garbled[1]!r} is not UTF-8: give --encoding, such as gbk")
    elif guessed:
        table.notes.append("not UTF-8, so read as Windows-1252; --encoding chooses another")


def _no_header(layouts: Sequence[Layout]) -> str:
    needs = {
        layout.name: ", ".join(column.name for column in layout.columns if column.required)
        for layout in reversed(layouts)
    }
    kinds = "; ".join(f"{name} ({columns})" for name, columns in reversed(needs.items()))
    return f"no header in the first {MAX_TITLE_ROWS} rows names the columns of: {kinds}"
