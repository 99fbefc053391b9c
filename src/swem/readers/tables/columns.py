"""Turns rows of text into typed columns.

Most cells repeat, so each distinct text in a column is parsed only once.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from swem.readers.tables import cells
from swem.readers.tables.body import Body
from swem.readers.tables.cells import MAX_CELL_CHARACTERS, MAX_TEXT_CHARACTERS
from swem.readers.tables.dates import date_part, find_date_order
from swem.readers.tables.header import Header
from swem.readers.tables.layout import TIME_COLUMNS, Column
from swem.readers.tables.options import Ambiguous, DateOrder
from swem.readers.tables.table import RawColumns, Table
from swem.readers.tables.text import clean_cell, normalise, quote_cell

_PATTERNS: dict[DateOrder, str] = {"dmy": r"dd?\Wmm?\Wyy", "mdy": r"mm?\Wdd?\Wyy"}


def raw_columns(header: Header, body: Body) -> RawColumns:
    """Transpose the body into columns of text. A wide row becomes one row for each interval."""
    by_place: list[Sequence[str]] = list(zip(*body.rows, strict=True))
    each = len(header.intervals) or 1

    def repeated(values: Sequence[Any]) -> Any:
        return [value for value in values for _ in range(each)] if each > 1 else values

    written = RawColumns(repeated(body.lines))
    for at, column in header.columns.items():
        written.cells[column.name] = repeated(by_place[at]) if by_place else ()
        written.headings[column.name] = header.cells[at]
    for at, texts in enumerate(by_place):
        if at not in header.matches and at not in header.intervals:
            written.unused[at] = repeated(texts)
    if header.intervals:
        written.cells[header.across] = list(header.intervals.values()) * len(body.rows)
        amounts = [row[at] for row in body.rows for at in header.intervals]
        written.cells[header.layout.wide] = amounts
    return written


def date_order(table: Table) -> DateOrder | None:
    """Return the order of day and month in the table's dates, or None if it is unknown.

    The order is taken from the dates themselves if they show it, or else from a heading such as
    `Date (dd/mm/yyyy)`, or else from related files.
    """
    layout, written = table.layout, table.written.cells
    columns = (*layout.columns, *(TIME_COLUMNS if layout.timed else ()))
    dated = [c for c in columns if c.kind in ("date", "moment", "when") and c.name in written]
    texts = {text for column in dated for text in written[column.name]}
    # One timestamp of each day is enough.
    samples = {text.partition(":")[0][:-2] if ":" in text else text: text for text in texts}
    short = (clean_cell(text) for text in samples.values() if len(text) <= MAX_CELL_CHARACTERS)
    if proved := find_date_order(set(map(date_part, short))):
        return proved
    headings = normalise(" ".join(table.heading(column.name) for column in dated))
    stated = [order for order, pattern in _PATTERNS.items() if re.search(pattern, headings)]
    return stated[0] if len(stated) == 1 else table.sheet.usual_date_order


def parse_column(table: Table, column: Column, parse: Callable[[str], object]) -> list[Any]:
    """Parse one column and record its errors. Empty and invalid cells become None."""
    texts = table.written.cells[column.name]
    values: dict[str, object] = {}
    faults: dict[str, str] = {}
    blanks = cells.blanks(column.otherwise or parse)
    is_text = cells.text in (parse, column.otherwise)
    max_length = MAX_TEXT_CHARACTERS if is_text else MAX_CELL_CHARACTERS
    if column.otherwise:
        parse = partial(_either, parse, column.otherwise)
    distinct = dict.fromkeys(texts)
    has_values = column.gapless and any(
        normalise(clean_cell(text)) not in blanks for text in distinct
    )
    for text in distinct:
        try:
            if len(text) > max_length and len(clean_cell(text)) > max_length:
                raise ValueError(f"is longer than {max_length:,} characters")
            if text[-1:].isdigit() and text[0].isdigit():
                values[text] = parse(text)
            elif normalise(cell := clean_cell(text)) not in blanks:
                cells.check_spreadsheet_error(cell)
                values[text] = parse(cell)
            elif column.filled:
                raise ValueError("gives no value, but this column needs one in every row")
            elif column.gapless and has_values:
                raise ValueError(
                    "is a gap in the series, and is not read as zero: write 0 or the value"
                )
        except ValueError as error:
            faults[text] = str(error)
    _note_float_ids(table, column, distinct)
    blank = f"{quote_cell(table.heading(column.name))} is blank throughout, and was not used"
    table.notes += [blank] * (column.gapless and bool(texts) and not has_values)
    if faults:
        for row, text in enumerate(texts):
            if text in faults:
                refuse_row(table, row, column.name, faults[text])
    return list(map(values.get, texts))


def _note_float_ids(table: Table, column: Column, texts: Iterable[str]) -> None:
    if column.kind is cells.name and (first := next(filter(cells.is_float_id, texts), None)):
        heading = quote_cell(table.heading(column.name))
        table.notes.append(f"ids such as {first} under {heading} were read as whole numbers")


def _either(
    parse: Callable[[str], object], otherwise: Callable[[str], object], text: str
) -> object:
    if len(text) > MAX_CELL_CHARACTERS:
        return otherwise(text)
    try:
        return parse(text)
    except Ambiguous:
        raise
    except ValueError as error:
        try:
            return otherwise(text)
        except ValueError as second:
            raise ValueError(f"{error}, and {second}") from None


def refuse_row(table: Table, row: int, column: str, message: str) -> None:
    """Record an error in one cell, by the row's position in `table.written`.

    Unlike `Table.refuse_cell`, this can name one interval's cell in a wide table.
    """
    written, header = table.written, table.header
    line, heading = written.lines[row], table.heading(column)
    cell = quote_cell(written.cells[column][row])
    if header.intervals and column == header.across:
        table.refuse(header.line, f"column {cell} {message}")
    elif header.intervals and column == header.layout.wide:
        table.refuse(
            line,
            f"column {quote_cell(written.cells[header.across][row])}: {cell} {message}",
            column,
        )
    else:
        table.refuse(line, f"{heading}: {cell} {message}", column)
