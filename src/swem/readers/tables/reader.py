"""From a file to typed columns, or to a refusal that names every bad line."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal
from functools import partial

from openswem.faults import BadInput
from swem.readers.files import Frame, Source
from swem.readers.tables.amounts import Amounts, trimmed
from swem.readers.tables.body import Body, check_spills, fill_dates_down, read_body
from swem.readers.tables.cells import MAX_CELL_CHARACTERS, find_decimal_mark, parse_number
from swem.readers.tables.clock import HALF_HOUR
from swem.readers.tables.columns import as_written, date_order, parse_column
from swem.readers.tables.dates import parse_date, parse_moment
from swem.readers.tables.header import MAX_COLUMNS, MAX_TITLE_ROWS, Header, find_header
from swem.readers.tables.intervals import Intervals
from swem.readers.tables.layout import Column, Layout
from swem.readers.tables.metadata import check_caveats, check_unused, slips_for, stated_zone
from swem.readers.tables.options import DateOrder, Spelling
from swem.readers.tables.reshaping import into_half_hours, split_at_midnight, without_repeats
from swem.readers.tables.sheets import Sheet, open_sheets
from swem.readers.tables.table import Table
from swem.readers.tables.text import clean_cell, count_of, normalise, quote_cell
from swem.readers.tables.totals import without_totals

MAX_KINDS_NAMED = 7
_GARBLED = re.compile(r"[^\x00-\x7f]{2}|\ufffd")


def read_tables(
    source: Source | Frame | Sheet | list[Sheet],
    layouts: Sequence[Layout],
    spelling: Spelling | None = None,
    check: Callable[[Table], None] | None = None,
    may_be_empty: bool = False,
) -> list[Table]:
    """Reads each sheet that has one of the layouts.

    `check` may add faults of its own with `Table.refuse`, so that all are reported together.
    """
    sheets = source if isinstance(source, list) else open_sheets(source, spelling)
    name, tables, notes = sheets[0].source, [], []
    for sheet in sheets:
        table = scan_table(sheet, layouts, spelling)
        if table.header.cells or sheet.name is None or len(sheets) == 1:
            tables.append(table)
        else:
            why = "it is hidden" if sheet.hidden else "no known header"
            notes.append(f"passed over sheet {sheet.name!r}: {why}")
    if not tables:
        raise BadInput(f"{name}: {_no_header(layouts)}")
    for table in tables:
        if check and table.lines:
            check(table)
    if faults := [fault for table in tables for fault in table.named_faults()]:
        raise BadInput(faults)
    if not (filled := [table for table in tables if table.lines or may_be_empty]):
        raise BadInput(f"{name}: there are no rows under the header")
    for table in (each for each in tables if not each.lines and not may_be_empty):
        notes.append(f"passed over sheet {table.sheet.name or table.source!r}: no rows")
    filled[0].notes.extend(notes)
    return filled


def scan_table(sheet: Sheet, layouts: Sequence[Layout], spelling: Spelling | None = None) -> Table:
    """One sheet, as far as it can be read. What is wrong with it is in the table's faults."""
    table = Table(sheet, Header(layouts[0]))
    try:
        if header := find_header(sheet, layouts, spelling):
            table.header = header
            table.notes += [header.note] * bool(header.note)
            _check_header(table)
        else:
            named = f"sheet {sheet.name!r}: " if sheet.name else ""
            table.refuse(0, named + ("it is hidden" if sheet.hidden else _no_header(layouts)))
        if not table.faults:
            _read(table)
    except BadInput as error:
        table.faults.extend((0, fault) for fault in error.faults)
        table.lines, table.columns = [], {}
    return table


def _check_header(table: Table) -> None:
    header = table.header
    if len(header.cells) > MAX_COLUMNS and "".join(header.cells[MAX_COLUMNS:]).strip():
        table.refuse(header.line, f"more than {MAX_COLUMNS} columns, the limit")
    seen = Counter([header.layout.wide] if header.intervals else [])
    for at, column in header.columns.items():
        if seen[column.name]:
            heading = quote_cell(header.cells[at])
            table.refuse(header.line, f"column {heading} gives {column.name} a second time")
        seen[column.name] += 1
    if missing := header.missing:
        fault = f"the header lacks {', '.join(missing)}, which {header.layout.name} must have"
        table.refuse(header.line, fault + slips_for(missing, header))


def _read(table: Table) -> None:
    body = read_body(table)
    number = _number_parser(table, body)
    body = without_totals(table, body, number)
    check_spills(table, body)
    table.written = as_written(table.header, body)
    table.lines = table.written.lines
    columns = [column for column in table.layout.columns if column.name in table.written.cells]
    fill_dates_down(table)
    order = table.date_order = table.spelling.date_order or date_order(table)
    titles = dict.fromkeys(section.title for section in body.sections)
    around = normalise(" ".join([*titles, body.footnotes])[:5_000])
    check_caveats(table, around)
    for column in columns:
        if parse := _parser(table, column, order, around):
            table.columns[column.name] = parse_column(table, column, parse)
    times = Intervals(table, order, around) if table.layout.timed else None
    amounts = [column for column in columns if column.kind == "number"]
    Amounts(table, body, number).read(amounts, times.minutes if times else None)
    check_unused(table)
    if table.sheet.guessed_encoding:
        _check_guessed_letters(table)
    if times:
        minutes = _by_half_hour(table, times)
    else:
        minutes = set()
        table.keep(without_repeats(table, None))
        split_at_midnight(table)
    for column in amounts:
        if column.name in table.converted() or minutes - {HALF_HOUR}:
            values = table.columns[column.name]
            table.columns[column.name] = [value and trimmed(value) for value in values]
    table.summary = summarise(table, len(body.rows), minutes, times.understood if times else ())


def _parser(
    table: Table, column: Column, order: DateOrder | None, around: str
) -> Callable[[str], object] | None:
    """None for amounts and intervals, which take more than their own cell to read."""
    if column.kind == "date":
        return partial(parse_date, order=order)
    if column.kind == "moment":
        return partial(parse_moment, order=order, zone=stated_zone(table, [column.name], around))
    return column.kind if callable(column.kind) else None


def _by_half_hour(table: Table, times: Intervals) -> set[int]:
    """Gives the lengths that the rows had. Those whose time is at fault stay, to be checked."""
    timeless = replace(table)
    timeless.keep(
        [r for r, n in enumerate(table.lines) if not times.starts[r] and n in table.faulty]
    )
    kept = without_repeats(table, times.starts)
    if len(kept) < len(table.lines):
        table.keep(kept)
    minutes = [times.minutes[row] for row in kept]
    into_half_hours(table, [times.starts[row] or 0 for row in kept], minutes)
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
    given = "point" if table.sheet.is_frame else table.spelling.decimal_mark
    mark = given or find_decimal_mark(texts)
    return partial(parse_number, mark=mark, usual_point=table.header.separator != ";")


def _check_guessed_letters(table: Table) -> None:
    """A lone accent is likely Western. A run of such letters is another code page, misread."""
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
        layout.name: ", ".join(
            ["date", "period"] * layout.timed + [c.name for c in layout.columns if c.required]
        )
        for layout in reversed(layouts)
    }
    kinds = [f"{name} ({columns})" for name, columns in reversed(needs.items())]
    named = "; ".join(kinds[:MAX_KINDS_NAMED]) + "; or others" * (len(kinds) > MAX_KINDS_NAMED)
    advice = f"; {layouts[0].advice}" * bool(layouts[0].advice)
    return f"no header in the first {MAX_TITLE_ROWS} rows names the columns of: {named}{advice}"


# MERGED: What was understood of a table, in one line: its rows, days, unit and total.


MAX_AMOUNTS = 3


def summarise(table: Table, rows: int, minutes: Iterable[int], understood: Iterable[str]) -> str:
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
    first, last = min(days), max(days)
    return str(first) if first == last else f"{len(days):,} days, {first} to {last}"


def _amounts(table: Table) -> list[str]:
    """The first amounts, and any other that was converted."""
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
                f"total {trimmed(total):,f}"
                if unit in totalled or column.name.endswith("_share")
                else f"mean {total / len(values):,.2f}"
            )
            source = f" (from {' and '.join(stated)})" if converted else ""
            source += " (no unit stated)" * (not stated and unit in ("MW", "MWh"))
            phrases.append(f"{column.name} {figure}{f' {unit}' * (unit != 'share')}{source}")
    return phrases
