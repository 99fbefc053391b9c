"""Reads one of EMC's downloads into Polars frames.

The kind of data is recognised from the content. The file is then checked for signs that it holds
something else, such as forecasts in the layout of final prices. Offer stacks have a fast path,
because a year has two million steps.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from decimal import ROUND_HALF_UP, Decimal
from typing import Any

import polars as pl

from openswem.faults import BadInput
from openswem.market.periods import PERIOD_LENGTH, SINGAPORE, Period
from openswem.warehouse.emc_store import (
    AMOUNT,
    FORECASTS,
    KINDS,
    MFP,
    MRP,
    OFFER_STACKS,
    PLACES,
    USEP,
    WEP,
    Kind,
)
from swem.readers.emc.layouts import LAYOUTS
from swem.readers.files import Source
from swem.readers.tables import ReadOptions, Sheet, Table, open_sheets, read_tables
from swem.readers.tables.header import find_header
from swem.readers.tables.reader import scan_table, summarise
from swem.readers.tables.table import MAX_FAULTS
from swem.readers.tables.text import count_of, normalise

_RUN_START = re.compile(r"(\d{4}-\d\d-\d\d)-(\d\d)")

PRICE_LIMIT = 4_500  # $/MWh, positive or negative
# "Demand forecast" is excluded, because EMC's title for final prices is `USEP and Demand Forecast`.
_FORECAST = re.compile(
    r"(?<!demand )\bforecast(?:ed)? (?:usep|wep|prices?)\b|\b(?:usep|wep|price) forecasts?\b"
    r"|\bpre-?dispatch\b"
)
_STACK_TITLE = re.compile(r"stacks?[_ :-]{1,3}([\w~]{0,70}?)[_ ]?(reserve|regulation)")
_DERIVED = {"timestamp", "rusep_withheld", "no_schedule"}  # the columns that `swem.read_emc` adds
_NOT_FINAL = "says that these are forecasts: remove them, or add a column `Last Updated`"

# An offer stack exactly as EMC writes it, for `read_plain_stack`.
_STACK_LAYOUTS = [layout for layout, kind in LAYOUTS.items() if kind is OFFER_STACKS]
_STACK_HEADINGS = (
    "date",
    "period",
    "lowest to highest offer price ($/mwh)",
    "total offer capacity at specified offer price (mw)",
)
_NUMBER = rf"\d{{1,6}}+(?:\.\d{{1,{PLACES}}}+)?+"
_STEP_CELLS = (r"\d[\w /-]{5,18}+", r"\d\d?+", f"-?{_NUMBER}", _NUMBER)
_WHEN = ("trading_date", "period")
_AMOUNTS = ("price", "offered_mw")
_STEP_SCHEMA = dict.fromkeys(("day", "number", *_AMOUNTS), pl.String)


@dataclass(frozen=True)
class Download:
    """One table from EMC, with its rows sorted by key and each key present once."""

    source: str
    kind: Kind
    frame: pl.DataFrame
    notes: tuple[str, ...]
    summary: str = ""  # a one-line description of what was read

    def notes_after(self, changes: pl.DataFrame) -> list[tuple[str, str]]:
        """Return each note with the file's name, adding one for any earlier values it replaced."""
        notes = list(self.notes)
        for row, column, old, new in changes.head(1).iter_rows():
            count = count_of(changes.height, "earlier value")
            notes.append(f"replaces {count}; the first is {column} at {row}: {old} to {new}")
        return [(self.source, note) for note in notes]


def read_emc(source: Source | Sheet, options: ReadOptions | None = None) -> list[Download]:
    """Read one CSV file or workbook, and return a download for each sheet of EMC's data."""
    read: list[tuple[Table, pl.DataFrame]] = []

    def check(table: Table) -> None:
        kind = LAYOUTS[table.layout]
        _check_download(table, kind)
        if not table.faults:
            read.append((table, _frame(table, kind)))

    sheets = open_sheets(source, options)
    if len(sheets) == 1 and (stack := read_plain_stack(sheets[0], options)):
        table, steps = stack
        product = pl.lit(product_from_title(table.header.title))
        steps = steps.with_columns(product=product).select(OFFER_STACKS.schema.names())
        return [Download(table.source, OFFER_STACKS, steps, tuple(table.notes), table.summary)]
    read_tables(sheets, list(LAYOUTS), options, check)
    for kind in KINDS if read[1:] else ():
        _check_sheets_agree(kind, read)
    return [
        Download(t.source, LAYOUTS[t.layout], frame.drop("line"), tuple(t.notes), t.summary)
        for t, frame in read
    ]


def is_price_file(sheet: Sheet) -> bool:
    """Return whether the sheet has EMC's final or forecast prices, and not only demand."""
    try:
        header = find_header(sheet, list(LAYOUTS))
    except BadInput:
        return False
    return header is not None and not header.missing and LAYOUTS[header.layout] in (USEP, FORECASTS)


def _check_sheets_agree(kind: Kind, read: list[tuple[Table, pl.DataFrame]]) -> None:
    """Raise BadInput if two sheets of one file give different values for the same key.

    A later download revises an earlier one, but the sheets of a file have no such order.
    """
    own = [
        frame.with_columns(sheet=at)
        for at, (t, frame) in enumerate(read)
        if LAYOUTS[t.layout] is kind
    ]
    if len(own) < 2:
        return
    key = list(kind.key)
    differs = pl.any_horizontal(
        pl.col(name) != pl.col(name).drop_nulls().first().over(key) for name in kind.values
    )
    firsts = (pl.col(name).first().over(key).alias(f"first_{name}") for name in ("sheet", "line"))
    clashes = pl.concat(own).with_columns(firsts).filter(differs).head(MAX_FAULTS)
    faults = [
        f"{read[sheet][0].where(line)}: has the same {', '.join(key)} as"
        f" {read[other][0].sheet.place(first)}, but other values"
        for sheet, line, other, first in clashes.select("sheet", "line", "^first_.*$").iter_rows()
    ]
    if faults:
        raise BadInput(faults)


def _frame(table: Table, kind: Kind) -> pl.DataFrame:
    """Convert a table to a frame with the kind's schema and a column of line numbers."""
    columns, blank = dict(table.columns), [None] * len(table.lines)
    if kind is OFFER_STACKS:
        named = product_from_title(table.header.title)
        columns["product"] = [each or named for each in columns.get("product", blank)]
    if "issued" in kind.key:
        pairs = list(zip(columns.get("issued", blank), columns.get("run", blank), strict=True))
        columns["issued"] = list(map({pair: _issued(*pair) for pair in set(pairs)}.get, pairs))
    series = {n: _series(table, n, columns.get(n, blank), t) for n, t in kind.schema.items()}
    frame = pl.DataFrame({"line": table.lines, **series})
    # Rounding, or a blank product, can give two distinct rows the same key.
    twins = frame.filter(pl.struct(*kind.key).is_duplicated()) if kind is OFFER_STACKS else None
    if twins is not None and twins.height:
        first, second = twins.sort(*kind.key, "line")["line"].head(2)
        table.refuse(second, f"has the same {', '.join(kind.key)} as {table.sheet.place(first)}")
    return frame.sort(list(kind.key))


def _issued(updated: datetime | date | None, run: str | None) -> datetime | None:
    """Return when a forecast was issued.

    A run that OpenSWEM published counts as issued when its first period starts.
    """
    if isinstance(updated, datetime):
        return updated.replace(tzinfo=None)
    if updated:
        return datetime.combine(updated, time())
    if match := _RUN_START.search(run or ""):
        with suppress(ValueError, OverflowError):
            return datetime.fromisoformat(match[1]) + (int(match[2]) - 1) * PERIOD_LENGTH
    return None


def _series(table: Table, name: str, values: list[Any], dtype: pl.DataType) -> pl.Series:
    if not isinstance(dtype, pl.Decimal):
        return pl.Series(values, dtype=dtype)
    # Equal cells share one Decimal object, and deduplicating by id is much faster than by value.
    distinct = {id(value): value for value in values if value is not None}
    last_place = Decimal(1).scaleb(-dtype.scale)
    rounded = {key: value.quantize(last_place, ROUND_HALF_UP) for key, value in distinct.items()}
    if rounded != distinct:
        table.notes.append(f"{name} was rounded to {dtype.scale} decimal places")
    text = dict(zip(rounded, map(str, rounded.values()), strict=True))
    return pl.Series(list(map(text.get, map(id, values))), dtype=pl.String).cast(dtype)


def _check_download(table: Table, kind: Kind) -> None:
    """Record the errors and notes that are specific to a kind of EMC data."""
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
        _note(
            table, "usep", "is outside the price limits", lambda usep: abs(usep or 0) > PRICE_LIMIT
        )
        _note(table, "demand_mw", "is below zero", lambda mw: (mw or 0) < 0)


def product_from_title(title: str) -> str:
    """Return the product that an offer stack's title names, or "energy" if it names none.

    For example, `Delayed Offer Stacks_PrimaryReserve` is primary reserve.
    """
    match = _STACK_TITLE.search(title.lower())
    return f"{match[1]} {match[2]}".strip() if match else "energy"


def _check_stack(table: Table) -> None:
    for line, mw in zip(table.lines, table.columns["offered_mw"], strict=True):
        if mw is not None and mw < 0:
            table.refuse(line, f"the capacity offered, {mw} MW, is negative")
    for line, words in table.remarks:
        if "stack" in words.lower() and product_from_title(words) != product_from_title(
            table.header.title
        ):
            table.refuse(line, "begins the stack of another product: give it a file of its own")


def _refuse_forecasts(table: Table) -> None:
    """Report forecasts in the layout of final prices, because they would replace final prices."""
    if phrase := _FORECAST.search(normalise(table.header.title[:5_000])):
        table.refuse(table.header.line, f"the title's {phrase[0]!r} {_NOT_FINAL}")
    for cells in table.written.unused.values():
        for cell in dict.fromkeys(cells):
            if normalise(cell) in ("forecast", "forecasted"):
                table.refuse(table.written.lines[cells.index(cell)], f"{cell!r} {_NOT_FINAL}")


def _check_derived_columns(table: Table) -> None:
    """Check that a frame's timestamps agree with its dates and periods.

    A frame from `swem.read_emc` has both, and the user may have changed only one.
    """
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
            table.refuse(
                line,
                f"the timestamp {stamps[line]} is not in {period}: correct it, or drop the"
                " timestamp column",
            )
            return


def _note_uncapped_differences(table: Table) -> None:
    """Note rows where USEP differs from RUSEP with no price cap, which suggests an edit."""
    columns = (table.columns.get(name, ()) for name in ("usep", "rusep", "tpc_applied"))
    if lines := [
        line
        for line, usep, rusep, capped in zip(table.lines, *columns, strict=False)
        if capped is False and None not in (usep, rusep) and usep != rusep
    ]:
        table.notes.append(
            f"usep differs from rusep with no price cap in {count_of(len(lines), 'row')}; the"
            f" first is {table.sheet.place(lines[0])}. What-ifs and the cap's replay use rusep"
        )


def _note(table: Table, name: str, problem: str, condition: Callable[[Any], bool]) -> None:
    """Add one note for all the rows whose value in a column meets the condition."""
    rows = zip(table.lines, table.columns.get(name, ()), strict=False)
    if lines := [line for line, value in rows if condition(value)]:
        first = table.sheet.place(lines[0])
        table.notes.append(
            f"{name} {problem} in {count_of(len(lines), 'row')}; the first is {first}"
        )


def _row_pattern(cells: tuple[str, ...]) -> str:
    return ",".join(f'(?:{cell}|"{cell}")' for cell in cells) + r"(?:\r?\n|\Z)"


_HEAD = re.compile(
    r"(?:[^\r\n]{0,200}\r?\n){0,5}?" + _row_pattern(tuple(map(re.escape, _STACK_HEADINGS))), re.I
)
_STEPS = re.compile(rf"(?:{_row_pattern(_STEP_CELLS)})++[\r\n]*", re.ASCII)


def read_plain_stack(
    sheet: Sheet, options: ReadOptions | None
) -> tuple[Table, pl.DataFrame] | None:
    """Read an offer stack quickly if it is exactly as EMC writes it, and otherwise return None.

    Returns the table (for its title, notes and summary) and a frame of steps without the product.
    The general table reader still interprets the title, the header row and each period's first
    step, so both routes agree on what they mean. A file with anything unusual, or any error, is
    left to the general reader.
    """
    head = _HEAD.match(sheet.text)
    if not head or not _STEPS.fullmatch(sheet.text, head.end()):
        return None
    if options and options.decimal_mark == "comma":
        return None
    body = sheet.text[head.end() :].rstrip().encode()
    steps = pl.read_csv(body, has_header=False, schema=_STEP_SCHEMA)
    firsts = steps.unique(["day", "number"], keep="first", maintain_order=True)
    sample = replace(sheet, text=head[0] + firsts.write_csv(include_header=False))
    table = scan_table(sample, _STACK_LAYOUTS, options)
    if table.faults or table.lines != table.written.lines or len(table.lines) != firsts.height:
        return None
    whens = firsts.select(
        "day", "number", *(pl.Series(n, table.columns[n], OFFER_STACKS.schema[n]) for n in _WHEN)
    )
    steps = steps.join(whens, on=["day", "number"])
    steps = steps.select(*_WHEN, pl.col(_AMOUNTS).cast(AMOUNT)).sort(*_WHEN, "price")
    repeats = pl.all_horizontal(pl.col(n) == pl.col(n).shift() for n in (*_WHEN, "price"))
    if steps.select(repeats.any()).item():
        return None
    for name in _AMOUNTS:  # the summary needs only their mean
        table.columns[name] = [Decimal(steps[name].sum()) / steps.height]
    table.summary = summarise(table, steps.height, (), ())
    return table, steps
