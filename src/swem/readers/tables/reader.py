"""The entry points of the table reader, and the order of its steps.

For each sheet it finds the header row, extracts the data rows, removes totals, parses the columns,
works out times and units, and reshapes the rows. It ends by writing a one-line summary, so that the
user can see what was read.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal
from functools import partial

from openswem.faults import BadInput
from swem.readers.files import Frame, Source
from swem.readers.tables.amounts import Amounts, trim_digits
from swem.readers.tables.body import Body, check_split_numbers, fill_dates_down, read_body
from swem.readers.tables.cells import MAX_CELL_CHARACTERS, find_decimal_mark, parse_number
from swem.readers.tables.clock import HALF_HOUR
from swem.readers.tables.columns import date_order, parse_column, raw_columns
from swem.readers.tables.dates import parse_date, parse_moment
from swem.readers.tables.header import MAX_COLUMNS, MAX_TITLE_ROWS, Header, find_header
from swem.readers.tables.intervals import Intervals
from swem.readers.tables.layout import Column, Layout
from swem.readers.tables.metadata import (
    check_surrounding_text,
    check_unused,
    misspelling_hints,
    stated_zone,
)
from swem.readers.tables.options import DateOrder, ReadOptions
from swem.readers.tables.reshaping import resample_to_half_hours, split_at_midnight, without_repeats
from swem.readers.tables.sheets import Sheet, open_sheets
from swem.readers.tables.table import Table
from swem.readers.tables.text import clean_cell, count_of, normalise, quote_cell
from swem.readers.tables.totals import without_totals

MAX_KINDS_NAMED = 7
_GARBLED = re.compile(r"[^\x00-\x7f]{2}|\ufffd")

MAX_AMOUNTS = 3


def read_tables(
    source: Source | Frame | Sheet | list[Sheet],
    layouts: Sequence[Layout],
    options: ReadOptions | None = None,
    check: Callable[[Table], None] | None = None,
    may_be_empty: bool = False,
) -> list[Table]:
    """Read each sheet that matches one of the layouts, or raise BadInput with the errors.

    `check` is called on each table that has rows. It may add errors with `Table.refuse`, so that
    all are reported together. A table with no rows is an error unless `may_be_empty` is true.
    """
    sheets = source if isinstance(source, list) else open_sheets(source, options)
    name, tables, notes = sheets[0].source, [], []
    for sheet in sheets:
        table = scan_table(sheet, layouts, options)
        if table.header.cells or sheet.name is None or len(sheets) == 1:
            tables.append(table)
        else:
            why = "it is hidden" if sheet.hidden else "it has no known header"
            notes.append(f"skipped sheet {sheet.name!r}: {why}")
    if not tables:
        raise BadInput(f"{name}: {_no_header_error(layouts)}")
    for table in tables:
        if check and table.lines:
            check(table)
    if faults := [message for table in tables for message in table.named_faults()]:
        raise BadInput(faults)
    if not (filled := [table for table in tables if table.lines or may_be_empty]):
        raise BadInput(f"{name}: there are no rows under the header")
    for table in (each for each in tables if not each.lines and not may_be_empty):
        notes.append(f"skipped sheet {table.sheet.name or table.source!r}: it has no rows")
    filled[0].notes.extend(notes)
    return filled


def scan_table(
    sheet: Sheet, layouts: Sequence[Layout], options: ReadOptions | None = None
) -> Table:
    """Read as much of one sheet as possible.

    Errors are recorded in `Table.faults`, not raised.
    """
    table = Table(sheet, Header(layouts[0]))
    try:
        if header := find_header(sheet, layouts, options):
            table.header = header
            table.notes += [header.note] * bool(header.note)
            _check_header(table)
        else:
            named = f"sheet {sheet.name!r}: " if sheet.name else ""
            table.refuse(0, named + ("it is hidden" if sheet.hidden else _no_header_error(layouts)))
        if not table.faults:
            _read(table)
    except BadInput as error:
        table.faults.extend((0, message) for message in error.faults)
        table.lines, table.columns = [], {}
    return table


def _check_header(table: Table) -> None:
    header = table.header
    if len(header.cells) > MAX_COLUMNS and "".join(header.cells[MAX_COLUMNS:]).strip():
        table.refuse(header.line, f"there are more than {MAX_COLUMNS} columns, which is the limit")
    seen = Counter([header.layout.wide] if header.intervals else [])
    for at, column in header.columns.items():
        if seen[column.name]:
            heading = quote_cell(header.cells[at])
            table.refuse(
                header.line, f"column {heading} gives {column.name} a second time; keep only one"
            )
        seen[column.name] += 1
    if missing := header.missing:
        message = f"the header lacks {', '.join(missing)}, which {header.layout.name} must have"
        table.refuse(header.line, message + misspelling_hints(missing, header))


def _read(table: Table) -> None:
    """Read the rows below a valid header row into the table's typed columns."""
    body = read_body(table)
    number = _number_parser(table, body)
    body = without_totals(table, body, number)
    check_split_numbers(table, body)
    table.written = raw_columns(table.header, body)
    table.lines = table.written.lines
    columns = [column for column in table.layout.columns if column.name in table.written.cells]
    fill_dates_down(table)
    order = table.date_order = table.options.date_order or date_order(table)
    titles = dict.fromkeys(section.title for section in body.sections)
    surrounding_text = normalise(" ".join([*titles, body.footnotes])[:5_000])
    check_surrounding_text(table, surrounding_text)
    for column in columns:
        if parse := _parser(table, column, order, surrounding_text):
            table.columns[column.name] = parse_column(table, column, parse)
    times = Intervals(table, order, surrounding_text) if table.layout.timed else None
    amounts = [column for column in columns if column.kind == "number"]
    Amounts(table, body, number).read(amounts, times.minutes if times else None)
    check_unused(table)
    if table.sheet.guessed_encoding:
        _check_guessed_letters(table)
    if times:
        minutes = _resample(table, times)
    else:
        minutes = set()
        table.keep(without_repeats(table, None))
        split_at_midnight(table)
    for column in amounts:
        if column.name in table.converted() or minutes - {HALF_HOUR}:
            values = table.columns[column.name]
            table.columns[column.name] = [value and trim_digits(value) for value in values]
    table.summary = summarise(table, len(body.rows), minutes, times.understood if times else ())


def _parser(
    table: Table, column: Column, order: DateOrder | None, surrounding_text: str
) -> Callable[[str], object] | None:
    """Return a column's cell parser, or None for amounts and times, which are read separately."""
    if column.kind == "date":
        return partial(parse_date, order=order)
    if column.kind == "moment":
        return partial(
            parse_moment, order=order, zone=stated_zone(table, [column.name], surrounding_text)
        )
    return column.kind if callable(column.kind) else None


def _resample(table: Table, times: Intervals) -> set[int]:
    """Resample a time series to half hours, and return the interval lengths that it had.

    Rows with an invalid time are kept at the end, so that their other cells are still checked.
    """
    timeless = replace(table)
    timeless.keep(
        [r for r, n in enumerate(table.lines) if not times.starts[r] and n in table.invalid_cells]
    )
    kept = without_repeats(table, times.starts)
    if len(kept) < len(table.lines):
        table.keep(kept)
    minutes = [times.minutes[row] for row in kept]
    resample_to_half_hours(table, [times.starts[row] or 0 for row in kept], minutes)
    table.lines = table.lines + timeless.lines
    for name, values in table.columns.items():
        values += timeless.columns.get(name) or [None] * len(timeless.lines)
    return set(minutes)


def _number_parser(table: Table, body: Body) -> Callable[[str], Decimal]:
    cells = (row[at] for row in body.rows for at in table.header.amounts)
    texts = (
        clean_cell(cell)
        for cell in cells
        if 2 < len(cell) <= MAX_CELL_CHARACTERS and not cell.isdigit()
    )
    given = "point" if table.sheet.is_frame else table.options.decimal_mark
    mark = given or find_decimal_mark(texts)
    return partial(parse_number, mark=mark, usual_point=table.header.separator != ";")


def _check_guessed_letters(table: Table) -> None:
    """Check the text of a file whose encoding was guessed to be Windows-1252.

    A single accented letter is probably right, but a run of them suggests another encoding.
    """
    guessed = [
        (line, text)
        for column in table.columns.values()
        for line, text in zip(table.lines, column, strict=True)
        if isinstance(text, str) and not text.isascii()
    ]
    if garbled := next((each for each in guessed if _GARBLED.search(each[1])), None):
        table.refuse(garbled[0], f"{garbled[1]!r} is not UTF-8: give --encoding, such as gbk")
    elif guessed:
        table.notes.append(
            "the file is not UTF-8, so it was read as Windows-1252; give --encoding to choose"
            " another"
        )


def _no_header_error(layouts: Sequence[Layout]) -> str:
    """Return the error for a sheet with no header row, listing each layout's columns."""
    needs = {
        layout.name: ", ".join(
            ["date", "period"] * layout.timed + [c.name for c in layout.columns if c.required]
        )
        for layout in reversed(layouts)
    }
    kinds = [f"{name} ({columns})" for name, columns in reversed(needs.items())]
    named = "; ".join(kinds[:MAX_KINDS_NAMED]) + "; or others" * (len(kinds) > MAX_KINDS_NAMED)
    advice = f"; {layouts[0].advice}" * bool(layouts[0].advice)
    return f"no header in the first {MAX_TITLE_ROWS} rows names the columns of: {named}{advice}"


def summarise(table: Table, rows: int, minutes: Iterable[int], understood: Iterable[str]) -> str:
    """Describe in one line what was read: the rows, days, intervals, units and totals."""
    parts = [f"{count_of(rows, 'row')} of {table.layout.name.removeprefix('a table of ')}"]
    if days := {day for day in table.columns.get("trading_date", ()) if day}:
        parts[0] += f" for {span_of_days(days)}"
    if lengths := sorted(set(minutes) - {HALF_HOUR}):
        parts.append(f"intervals of {' and '.join(map(str, lengths))} minutes")
    parts.extend(understood)
    parts.extend(_amounts(table))
    if table.header.title:
        parts.append(f"under the title {table.header.title[:80]!r}")
    return "; ".join(parts)


def span_of_days(days: set[date]) -> str:
    """Describe a set of days, such as `3 days, 2026-03-02 to 2026-03-04`."""
    first, last = min(days), max(days)
    return str(first) if first == last else f"{len(days):,} days, {first} to {last}"


def _amounts(table: Table) -> list[str]:
    """Describe the first few numeric columns, and any other whose unit was converted."""
    phrases: list[str] = []
    for column in table.layout.columns:
        values = [each for each in table.columns.get(column.name, ()) if each is not None]
        if not column.measure or not values:
            continue
        unit, stated = column.measure.name, table.units[column.name]
        converted = column.name in table.converted()
        if len(phrases) < MAX_AMOUNTS or converted:
            totalled = ("MWh", "$") if table.layout.timed else ("MWh", "$", "MW")
            total = sum(values, Decimal(0))
            figure = (
                f"total {trim_digits(total):,f}"
                if unit in totalled or column.name.endswith("_share")
                else f"mean {total / len(values):,.2f}"
            )
            source = f" (from {' and '.join(stated)})" if converted else ""
            source += " (no unit stated)" * (not stated and unit in ("MW", "MWh"))
            phrases.append(f"{column.name} {figure}{f' {unit}' * (unit != 'share')}{source}")
    return phrases
