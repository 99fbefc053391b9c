"""Reshapes a table's typed rows into the rows that callers expect.

`without_repeats` drops exact duplicates and reports rows that conflict. `resample_to_half_hours`
sums or splits energy and money, and averages other amounts. `split_at_midnight` divides a row whose
periods cross into the next day.
"""

from collections import defaultdict
from collections.abc import Hashable
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

from openswem.faults import BadInput
from openswem.market.records import WEEKDAYS
from swem.readers.tables import cells
from swem.readers.tables.body import MAX_INTERVALS
from swem.readers.tables.clock import DAY, HALF_HOUR
from swem.readers.tables.layout import Column
from swem.readers.tables.table import Table
from swem.readers.tables.text import count_of, normalise, quote_cell

TWO_METERS_ADVICE = "if they are from two meters, name each in a column `meter`"


_ALL_MINUTES = (1 << HALF_HOUR) - 1


def without_repeats(table: Table, starts: list[int | None] | None) -> list[int]:
    """Return the positions of the rows to keep.

    An exact duplicate is read once. Rows that share a key but differ are an error. `starts` gives
    the interval starts of a time series, and is None for other tables.
    """
    layout, written, columns = table.layout, table.written, table.columns
    rows = [row for row in range(len(table.lines)) if starts is None or starts[row] is not None]
    names = [name for name in layout.key or () if name in columns]
    parts = [columns[name] for name in names] + ([starts] if starts is not None else [])
    if layout.key is None or not parts:
        return rows
    keys: list[Hashable] = list(zip(*parts, strict=True))
    if len(set(keys)) == len(keys):
        return rows
    keyless = {line for line, refused in table.invalid_cells.items() if refused.intersection(names)}
    may_be_two_meters = layout.additive and "meter" not in columns
    firsts: dict[Hashable, int] = {}
    kept, repeats = [], {}
    for row in rows:
        line = table.lines[row]
        first = row if line in keyless else firsts.setdefault(keys[row], row)
        differing = ["other values" for each in columns.values() if each[row] != each[first]]
        differing += [
            f"another {quote_cell(table.header.cells[at])}"
            for at, cells in written.unused.items()
            if normalise(cells[row]) != normalise(cells[first])
        ]
        if first == row:
            kept.append(row)
        elif differing:
            same = [*(["trading_date", "period"] if starts else []), *names]
            message = (
                f"has the same {', '.join(same)} as {table.place_of(first)}, but {differing[0]}"
            )
            table.refuse(line, f"{message}; {TWO_METERS_ADVICE}" if may_be_two_meters else message)
        else:
            repeats[row] = first
    if repeats:
        lines = {table.lines[row] for row in repeats}
        table.notes.append(
            f"ignored {count_of(len(lines), 'exact duplicate')} of earlier rows; the first is"
            f" {table.sheet.place(min(lines))}"
        )
    if repeats and may_be_two_meters:
        _refuse_doubled_series(table, names, kept, repeats)
    return kept


def _refuse_doubled_series(
    table: Table, names: list[str], kept: list[int], repeats: dict[int, int]
) -> None:
    """Report a series in which every reading appears twice, because it could be two meters.

    If some readings appear only once, there is one meter, and the repeats are copies.
    """
    columns = table.columns
    amounts = [columns[c.name] for c in table.layout.columns if c.unit and c.name in columns]

    def series(row: int) -> tuple[object, ...]:
        return tuple(columns[name][row] for name in names)

    settled = set(map(series, set(kept) - set(repeats.values())))
    for row, first in repeats.items():
        if series(row) not in settled and any(each[row] for each in amounts):
            settled.add(series(row))
            message = f"repeats {table.place_of(first)}, and each of these readings appears twice"
            table.refuse(table.lines[row], f"{message}: remove the copies or, {TWO_METERS_ADVICE}")


def resample_to_half_hours(table: Table, starts: list[int], minutes: list[int]) -> None:
    """Resample the rows to half hours, and add the columns `trading_date` and `period`."""
    lengths = set(minutes)
    columns = [column for column in table.layout.columns if column.name in table.columns]
    if max(lengths, default=0) > HALF_HOUR:
        starts, minutes = _split(table, columns, starts, minutes)
    if lengths - {HALF_HOUR} and table.layout.key is not None:
        starts = _combine(table, columns, starts, minutes)
    elif min(lengths, default=HALF_HOUR) < HALF_HOUR:
        line = table.lines[minutes.index(min(lengths))]
        message = f"covers {min(lengths)} minutes, but {table.layout.name} needs whole half hours"
        table.refuse(line, message)
    days = {day: date.fromordinal(day) for day in {start // DAY for start in starts}}
    table.columns = {
        "trading_date": [days[start // DAY] for start in starts],
        "period": [start % DAY // HALF_HOUR + 1 for start in starts],
        **table.columns,
    }


def _split(
    table: Table, columns: list[Column], starts: list[int], minutes: list[int]
) -> tuple[list[int], list[int]]:
    """Split rows longer than a half hour, and return the new starts and lengths."""
    parts = [max(length // HALF_HOUR, 1) for length in minutes]
    if sum(parts) > MAX_INTERVALS:
        raise BadInput(
            f"the table covers more than {MAX_INTERVALS:,} half hours, which is the limit: split"
            " the file"
        )
    for column in (each for each in columns if each.is_summed):
        pairs = zip(table.columns[column.name], parts, strict=True)
        table.columns[column.name] = [value and value / count for value, count in pairs]
    table.keep([row for row, count in enumerate(parts) for _ in range(count)])
    table.notes.append(f"rows of {max(minutes)} minutes were spread evenly over their half hours")
    pieces = [(row, part) for row, count in enumerate(parts) for part in range(count)]
    return (
        [starts[row] + part * HALF_HOUR for row, part in pieces],
        [min(minutes[row], HALF_HOUR) for row, _ in pieces],
    )


def _combine(
    table: Table, columns: list[Column], starts: list[int], minutes: list[int]
) -> list[int]:
    """Combine the rows that share a half hour and a key, and return the new starts."""
    keys = [table.columns[name] for name in table.layout.key or () if name in table.columns]
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for row, key in enumerate(zip((start // HALF_HOUR for start in starts), *keys, strict=True)):
        groups[key].append(row)
    whole = [_covers_half_hour(table, rows, starts, minutes) for rows in groups.values()]
    joined: dict[str, list[Any]] = {}
    for column in columns:
        values, joined[column.name] = table.columns[column.name], []
        is_amount = column.kind == "number" and column.name not in (table.layout.key or ())
        for at, (rows, filled) in enumerate(zip(groups.values(), whole, strict=True)):
            present = [values[row] for row in rows if values[row] is not None]
            value = None
            if not is_amount:
                value = _one_value(table, column, rows)
            elif filled and len(present) == len(rows):
                value = sum(present) if column.is_summed else _mean(values, rows, minutes)
            elif present and (column.filled or column.gapless):
                message = "covers only part of a half hour, and no other row covers the rest"
                table.refuse(table.lines[rows[0]], message)
            elif present:
                table.partly_covered.setdefault(at, []).append(column.name)
            joined[column.name].append(value)
    firsts = [rows[0] for rows in groups.values()]
    table.lines, table.columns = [table.lines[row] for row in firsts], joined
    if table.partly_covered:
        table.notes.append(
            f"left out {count_of(len(table.partly_covered), 'half hour')} that the rows cover only"
            f" in part; the first begins on {table.place_of(min(table.partly_covered))}"
        )
    return [starts[row] - starts[row] % HALF_HOUR for row in firsts]


def _covers_half_hour(table: Table, rows: list[int], starts: list[int], minutes: list[int]) -> bool:
    """Return whether the rows cover every minute of their half hour, and report any overlap."""
    covered = 0
    for row in rows:
        own = ((1 << minutes[row]) - 1) << starts[row] % HALF_HOUR
        if covered & own:
            earlier = table.place_of(rows[0])
            table.refuse(
                table.lines[row], f"overlaps another row in the same half hour as {earlier}"
            )
        covered |= own
    return covered == _ALL_MINUTES


def _mean(values: list[Decimal], rows: list[int], minutes: list[int]) -> Decimal:
    return sum((values[row] * minutes[row] for row in rows), Decimal(0)) / HALF_HOUR


def _one_value(table: Table, column: Column, rows: list[int]) -> object:
    values = table.columns[column.name]
    for row in rows[1:]:
        if values[row] != values[rows[0]]:
            message = f"differs from {table.place_of(rows[0])}, which is in the same half hour"
            table.refuse_cell(table.lines[row], column.name, message)
    return values[rows[0]]


def split_at_midnight(table: Table) -> None:
    """Split each row whose periods cross midnight into its evening and the next day's morning.

    A row that applies to every day needs no splitting.
    """
    columns = [each for each in table.layout.columns if each.name in table.columns]
    name = next((each.name for each in columns if each.kind is cells.periods), None)
    if name is None:
        return
    days = [each.name for each in columns if each.kind in ("date", "moment", cells.weekdays)]
    overnight = {
        row
        for row, periods in enumerate(table.columns[name])
        if isinstance(periods, cells.Overnight)
        and any(_next_day(table.columns[each][row]) != table.columns[each][row] for each in days)
    }
    if not overnight:
        return
    place = table.place_of(min(overnight))
    table.notes.append(f"periods after midnight were assigned to the next day, as on {place}")
    rows = [row for row in range(len(table.lines)) for _ in range(1 + (row in overnight))]
    table.keep(rows)
    for at, row in enumerate(rows):
        if row in overnight:
            periods = table.columns[name][at]
            if at and rows[at - 1] == row:
                table.columns[name][at] = periods.next_day
                for each in days:
                    table.columns[each][at] = _next_day(table.columns[each][at])
            else:
                table.columns[name][at] = tuple(n for n in periods if n not in periods.next_day)


def _next_day(value: object) -> object:
    """Move a date, or each of a tuple of weekdays, on by one day."""
    if isinstance(value, tuple):
        return tuple(day for at, day in enumerate(WEEKDAYS) if WEEKDAYS[at - 1] in value)
    return value + timedelta(days=1) if isinstance(value, date) else value
