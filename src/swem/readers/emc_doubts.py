"""Final prices that read well, but may not be what they seem."""

import re
from collections.abc import Callable
from decimal import Decimal

from swem.readers.tables import Table
from swem.readers.tables.text import counted, plain

PRICE_LIMIT = 4_500  # $/MWh, either way
# EMC's own title for final prices is `USEP and Demand Forecast`.
_FORECAST = re.compile(
    r"(?<!demand )\bforecast(?:ed)? (?:usep|wep|prices?)\b|\b(?:usep|wep|price) forecasts?\b"
    r"|\bpre-?dispatch\b"
)
_NOT_FINAL = "says that these are forecasts: remove them, or add a column `Last Updated`"


def refuse_forecasts(table: Table) -> None:
    """In a final file's layout, they would replace final prices."""
    if said := _FORECAST.search(plain(table.header.title[:5_000])):
        table.refuse(table.header.line, f"the title's {said[0]!r} {_NOT_FINAL}")
    for cells in table.written.unused.values():
        for cell in dict.fromkeys(cells):
            if plain(cell) in ("forecast", "forecasted"):
                table.refuse(table.written.lines[cells.index(cell)], f"{cell!r} {_NOT_FINAL}")


def note_odd_usep(table: Table) -> None:
    _note(table, "usep", "is not given", lambda usep: usep is None)
    _note(table, "usep", "is past the price limits", lambda x: abs(x or Decimal(0)) > PRICE_LIMIT)
    _note(table, "demand_mw", "is below zero", lambda mw: (mw or 0) < 0)


def _note(table: Table, name: str, doubt: str, holds: Callable[[Decimal | None], bool]) -> None:
    rows = zip(table.lines, table.columns.get(name, ()), strict=False)
    if lines := [line for line, value in rows if holds(value)]:
        first = table.sheet.place(lines[0])
        table.notes.append(f"{name} {doubt} in {counted(len(lines), 'row')}; the first is {first}")
