"""What was understood of a table, in one line: its rows, days, unit and total."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal

from swem.readers.tables.amounts import trimmed
from swem.readers.tables.clock import HALF_HOUR
from swem.readers.tables.table import Table
from swem.readers.tables.text import counted

MAX_AMOUNTS = 3


def summarise(table: Table, rows: int, minutes: Iterable[int], understood: Iterable[str]) -> str:
    parts = [f"{counted(rows, 'row')} of {table.layout.name.removeprefix('a table of ')}"]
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
