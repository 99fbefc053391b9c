"""Downloads that read well, but may not be what they seem."""

import re
from collections.abc import Callable
from datetime import datetime
from typing import Any

from openswem.market.periods import SINGAPORE, Period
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
_DERIVED = {"timestamp", "rusep_withheld", "no_schedule"}  # the columns that `read_emc` adds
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
    if table.sheet.is_frame:
        _check_derived_columns(table)
    if kind is USEP:
        _note_uncapped_differences(table)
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


def _check_derived_columns(table: Table) -> None:
    """A frame from `read_emc` gives its time twice, and someone may have changed only one."""
    unused = {table.header.cells[at]: cells for at, cells in table.written.unused.items()}
    if unused.keys() <= _DERIVED:
        table.notes[:] = [note for note in table.notes if not note.startswith("ignored columns")]
    stamps = dict(zip(table.written.lines, unused.get("timestamp", ()), strict=False))
    for line, row in table.rows() if stamps and "period" in table.columns else ():
        try:
            moment = datetime.fromisoformat(stamps[line])
        except ValueError:
            continue
        period = Period(row["trading_date"], row["period"])
        if (
            not period.start
            <= moment.replace(tzinfo=moment.tzinfo or SINGAPORE)
            <= (period + 1).start
        ):
            table.refuse(line, f"the timestamp {stamps[line]} is not in {period}: drop one of them")
            return


def _note_uncapped_differences(table: Table) -> None:
    """Without the cap USEP is RUSEP, so one of them was revised or edited."""
    columns = (table.columns.get(name, ()) for name in ("usep", "rusep", "tpc_applied"))
    if lines := [
        line
        for line, usep, rusep, capped in zip(table.lines, *columns, strict=False)
        if capped is False and None not in (usep, rusep) and usep != rusep
    ]:
        table.notes.append(
            f"usep differs from rusep with no price cap in {counted(len(lines), 'row')}; the first "
            f"is {table.sheet.place(lines[0])}. What-ifs and the cap's replay use rusep"
        )


def _note(table: Table, name: str, doubt: str, holds: Callable[[Any], bool]) -> None:
    rows = zip(table.lines, table.columns.get(name, ()), strict=False)
    if lines := [line for line, value in rows if holds(value)]:
        first = table.sheet.place(lines[0])
        table.notes.append(f"{name} {doubt} in {counted(len(lines), 'row')}; the first is {first}")
