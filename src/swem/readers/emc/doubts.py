"""Downloads that read well, but may not be what they seem."""

import re
from collections.abc import Callable
from typing import Any

from openswem.warehouse.emc_kinds import MFP, MRP, OFFER_STACKS, USEP, WEP, Kind
from swem.readers.tables import Table
from swem.readers.tables.text import counted, plain

PRICE_LIMIT = 4_500  # $/MWh, either way
# EMC's own title for final prices is `USEP and Demand Forecast`.
_FORECAST = re.compile(
    r"(?<!demand )\bforecast(?:ed)? (?:usep|wep|prices?)\b|\b(?:usep|wep|price) forecasts?\b"
    r"|\bpre-?dispatch\b"
)
_STACK_TITLE = re.compile(r"stacks?[_ :-]{1,3}([\w~]{0,70}?)[_ ]?(reserve|regulation)")
_NOT_FINAL = "says that these are forecasts: remove them, or add a column `Last Updated`"


def check_download(table: Table, kind: Kind) -> None:
    layout = table.layout
    for line, label in zip(table.lines, table.columns.get("information_type", ()), strict=False):
        if label not in (None, layout.label.upper()):
            table.refuse(line, f"the type is {label!r}, but the columns are those of {layout.name}")
    if kind is OFFER_STACKS:
        _check_stack(table)
    if kind in (USEP, WEP, MRP, MFP):
        _refuse_forecasts(table)
    if kind is USEP:
        _note(table, "usep", "is not given", lambda usep: usep is None)
        _note(table, "usep", "is past the price limits", lambda usep: abs(usep or 0) > PRICE_LIMIT)
        _note(table, "demand_mw", "is below zero", lambda mw: (mw or 0) < 0)


def product_in(title: str) -> str:
    """`Delayed Offer Stacks_PrimaryReserve` is primary reserve. With no title, it is energy."""
    match = _STACK_TITLE.search(title.lower())
    return f"{match[1]} {match[2]}".strip() if match else "energy"


def _check_stack(table: Table) -> None:
    for line, mw in zip(table.lines, table.columns["offered_mw"], strict=True):
        if mw is not None and mw < 0:
            table.refuse(line, f"the capacity offered, {mw} MW, is negative")
    for line, words in table.remarks:
        if "stack" in words.lower() and product_in(words) != product_in(table.header.title):
            table.refuse(line, "begins the stack of another product: give it a file of its own")


def _refuse_forecasts(table: Table) -> None:
    """In a final file's layout, they would replace final prices."""
    if said := _FORECAST.search(plain(table.header.title[:5_000])):
        table.refuse(table.header.line, f"the title's {said[0]!r} {_NOT_FINAL}")
    for cells in table.written.unused.values():
        for cell in dict.fromkeys(cells):
            if plain(cell) in ("forecast", "forecasted"):
                table.refuse(table.written.lines[cells.index(cell)], f"{cell!r} {_NOT_FINAL}")


def _note(table: Table, name: str, doubt: str, holds: Callable[[Any], bool]) -> None:
    rows = zip(table.lines, table.columns.get(name, ()), strict=False)
    if lines := [line for line, value in rows if holds(value)]:
        first = table.sheet.place(lines[0])
        table.notes.append(f"{name} {doubt} in {counted(len(lines), 'row')}; the first is {first}")
