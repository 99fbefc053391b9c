"""Rows whose periods cross midnight, as `22:00-06:00` does."""

from datetime import date, timedelta

from openswem.market.records import WEEKDAYS
from swem.readers.tables import cells
from swem.readers.tables.table import Table


def split_at_midnight(table: Table) -> None:
    """Makes such a row two: its evening, and the next day's morning.

    A row that holds on every day needs no splitting.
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
    table.notes.append(f"periods after midnight are those of the next day, as on {place}")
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
    """Of a date, or of each of some weekdays."""
    if isinstance(value, tuple):
        return tuple(day for at, day in enumerate(WEEKDAYS) if WEEKDAYS[at - 1] in value)
    return value + timedelta(days=1) if isinstance(value, date) else value
