"""One of EMC's downloads as Polars frames. The kind of file is recognised from its content."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time
from decimal import ROUND_HALF_UP, Decimal
from typing import Any

import polars as pl

from openswem.faults import BadInput
from openswem.market.periods import PERIOD_LENGTH
from openswem.warehouse.emc_kinds import FORECASTS, KINDS, OFFER_STACKS, USEP, Kind
from swem.readers.emc.doubts import check_download, product_in
from swem.readers.emc.layouts import LAYOUTS
from swem.readers.emc.stacks import read_plain_stack
from swem.readers.files import Source
from swem.readers.tables import Sheet, Spelling, Table, open_sheets, read_tables
from swem.readers.tables.header import find_header
from swem.readers.tables.table import MAX_FAULTS
from swem.readers.tables.text import counted

_RUN_START = re.compile(r"(\d{4}-\d\d-\d\d)-(\d\d)")


@dataclass(frozen=True)
class Download:
    """One table from EMC: its rows in the order of their key, each key once."""

    source: str
    kind: Kind
    frame: pl.DataFrame
    notes: tuple[str, ...]
    summary: str = ""  # what was understood, in one line

    def notes_after(self, changes: pl.DataFrame) -> list[tuple[str, str]]:
        """Its name with each note, and with one on the earlier values that it has replaced."""
        notes = list(self.notes)
        for row, column, old, new in changes.head(1).iter_rows():
            count = counted(changes.height, "earlier value")
            notes.append(f"replaces {count}; the first is {column} at {row}: {old} to {new}")
        return [(self.source, note) for note in notes]


def read_emc(source: Source | Sheet, spelling: Spelling | None = None) -> list[Download]:
    """One CSV file or workbook. A workbook gives a download for each sheet."""
    read: list[tuple[Table, pl.DataFrame]] = []

    def check(table: Table) -> None:
        kind = LAYOUTS[table.layout]
        check_download(table, kind)
        if not table.faults:
            read.append((table, _frame(table, kind)))

    sheets = open_sheets(source, spelling)
    if len(sheets) == 1 and (stack := read_plain_stack(sheets[0], spelling)):
        table, steps = stack
        product = pl.lit(product_in(table.header.title))
        steps = steps.with_columns(product=product).select(OFFER_STACKS.schema.names())
        return [Download(table.source, OFFER_STACKS, steps, tuple(table.notes), table.summary)]
    read_tables(sheets, list(LAYOUTS), spelling, check)
    for kind in KINDS if read[1:] else ():
        _check_sheets_agree(kind, read)
    return [
        Download(t.source, LAYOUTS[t.layout], frame.drop("line"), tuple(t.notes), t.summary)
        for t, frame in read
    ]


def is_price_file(sheet: Sheet) -> bool:
    """Whether it has EMC's prices, final or forecast, and not just a demand."""
    try:
        header = find_header(sheet, list(LAYOUTS))
    except BadInput:
        return False
    return header is not None and not header.missing and LAYOUTS[header.layout] in (USEP, FORECASTS)


def _check_sheets_agree(kind: Kind, read: list[tuple[Table, pl.DataFrame]]) -> None:
    """A later download revises an earlier one, but the sheets of one file have no order."""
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
        f"{read[sheet][0].where(line)}: has the same {', '.join(key)} as "
        f"{read[other][0].sheet.place(first)}, but other values"
        for sheet, line, other, first in clashes.select("sheet", "line", "^first_.*$").iter_rows()
    ]
    if faults:
        raise BadInput(faults)


def _frame(table: Table, kind: Kind) -> pl.DataFrame:
    columns, blank = dict(table.columns), [None] * len(table.lines)
    if kind is OFFER_STACKS:
        named = product_in(table.header.title)
        columns["product"] = [each or named for each in columns.get("product", blank)]
    if "issued" in kind.key:
        pairs = list(zip(columns.get("issued", blank), columns.get("run", blank), strict=True))
        columns["issued"] = list(map({pair: _issued(*pair) for pair in set(pairs)}.get, pairs))
    series = {n: _series(table, n, columns.get(n, blank), t) for n, t in kind.schema.items()}
    frame = pl.DataFrame({"line": table.lines, **series})
    # Rows that the table told apart can meet here: by rounding, or by a product left blank.
    twins = frame.filter(pl.struct(*kind.key).is_duplicated()) if kind is OFFER_STACKS else None
    if twins is not None and twins.height:
        first, second = twins.sort(*kind.key, "line")["line"].head(2)
        table.refuse(second, f"has the same {', '.join(kind.key)} as {table.sheet.place(first)}")
    return frame.sort(list(kind.key))


def _issued(updated: datetime | date | None, run: str | None) -> datetime | None:
    """Our own runs have no such time, and count as issued when their first period starts."""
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
    # Equal cells share one Decimal, and telling those apart by id is far quicker than by value.
    distinct = {id(value): value for value in values if value is not None}
    last_place = Decimal(1).scaleb(-dtype.scale)
    rounded = {key: value.quantize(last_place, ROUND_HALF_UP) for key, value in distinct.items()}
    if rounded != distinct:
        table.notes.append(f"{name} was rounded to {dtype.scale} decimal places")
    text = dict(zip(rounded, map(str, rounded.values()), strict=True))
    return pl.Series(list(map(text.get, map(id, values))), dtype=pl.String).cast(dtype)
