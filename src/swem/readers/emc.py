"""EMC's downloads as Polars frames. The kind of file is recognised from its content."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import ROUND_HALF_UP, Decimal
from pathlib import Path
from typing import Any

import polars as pl

from openswem.faults import BadInput
from openswem.market.periods import ALL_PERIODS
from openswem.warehouse.emc_store import AMOUNT, PLACES, USEP, Kind, merge, stored
from swem.readers.emc_layouts import LAYOUTS
from swem.readers.files import Source, Upload, load
from swem.readers.tables import MAX_FILE_BYTES, Spelling, Table, read_tables
from swem.readers.tables.archives import is_table_name, is_workbook, is_zip, members

Sources = Source | Iterable[Source]
_LAST_PLACE = Decimal(1).scaleb(-PLACES)


@dataclass(frozen=True)
class Download:
    """One table from EMC: its rows in the order of their key, each key once."""

    source: str
    kind: Kind
    frame: pl.DataFrame
    notes: tuple[str, ...]

    def notes_after(self, changes: pl.DataFrame) -> list[str]:
        """Its notes, and one on the earlier values that it has replaced."""
        notes = list(self.notes)
        for row, column, old, new in changes.head(1).iter_rows():
            count = f"{changes.height:,} earlier value{'s' * (changes.height > 1)}"
            notes.append(f"replaces {count}; the first is {column} at {row}: {old} to {new}")
        return [f"{self.source}: {note}" for note in notes]


def read_emc(source: Source, spelling: Spelling | None = None) -> list[Download]:
    """One CSV file or workbook. A workbook gives a download for each sheet."""
    downloads = []

    def check(table: Table) -> None:
        kind = LAYOUTS[table.header.layout]
        _check_label(table)
        _check_quantities(table)
        frame = _without_repeats(table, kind, _frame(table, kind))
        downloads.append((table, kind, frame))

    read_tables(source, list(LAYOUTS), spelling, check)
    return [Download(t.source, kind, frame, tuple(t.notes)) for t, kind, frame in downloads]


def list_files(sources: Sources) -> list[Source]:
    """The sources, with each folder replaced by the tables and zips at any depth within it."""
    listed: list[Source] = []
    for source in [sources] if isinstance(sources, str | Path | Upload) else sources:
        if isinstance(source, Upload) or not Path(source).is_dir():
            listed.append(source)
        elif inside := [path for path in sorted(Path(source).rglob("*")) if _is_download(path)]:
            listed.extend(inside)
        else:
            raise BadInput(f"{source}: the folder holds no CSV, Excel or zip file")
    return listed


def read_each(source: Source, spelling: Spelling | None) -> Iterator[Download | BadInput]:
    """A file's tables, or those of each file in a zip. A refusal is yielded, not raised."""
    try:
        upload = load(source, MAX_FILE_BYTES)
    except BadInput as error:
        yield error
        return
    try:
        packed = is_zip(upload.data) and not is_workbook(upload.data)
        for file in members(upload, MAX_FILE_BYTES) if packed else [upload]:
            try:
                yield from read_emc(file, spelling)
            except BadInput as error:
                yield error
    except BadInput as error:
        yield error.within(upload.name)


def read_kinds(
    sources: Sources, kinds: Sequence[Kind], spelling: Spelling | None = None
) -> tuple[list[pl.DataFrame], list[str]]:
    """A frame for each kind, and notes on how they were read. The first kind must be there."""
    frames = {kind.name: kind.schema.to_frame() for kind in kinds}
    notes: list[str] = []
    faults: list[str] = []
    for source in list_files(sources):
        for found in read_each(source, spelling):
            if isinstance(found, BadInput):
                faults.extend(found.faults)
            elif found.kind not in kinds:
                notes.append(f"{found.source}: passed over, as it holds {found.kind.name} data")
            else:
                merged = merge(found.kind, frames[found.kind.name], found.frame)
                frames[found.kind.name] = merged.frame
                notes.extend(found.notes_after(merged.changes))
    if faults:
        raise BadInput(faults)
    if frames[kinds[0].name].is_empty():
        raise BadInput([*notes, f"the files hold no {kinds[0].name} data"])
    return list(frames.values()), notes


def read_or_recall(
    sources: Sources | None,
    data: str | Path | None,
    kinds: Sequence[Kind],
    spelling: Spelling | None,
) -> tuple[list[pl.DataFrame], list[str]]:
    """As `read_kinds`, but a kind that no file gives comes from what `data` has imported."""
    frames, notes = [kind.schema.to_frame() for kind in kinds], list[str]()
    if sources:
        frames, notes = read_kinds(sources, kinds, spelling)
    for index, kind in enumerate(kinds):
        if frames[index].is_empty() and data is not None:
            frames[index] = stored(Path(data), kind)
    if frames[0].is_empty():
        raise BadInput(f"give a file of EMC's {kinds[0].name} data, or import one first")
    return frames, notes


def read_demand(path: Source, day: date, spelling: Spelling | None = None) -> list[Decimal]:
    """The 48 demand forecasts of one day in a USEP file, in MW."""
    name = path.name if isinstance(path, Upload) else path
    (frame,), _ = read_kinds(path, [USEP], spelling)
    rows = frame.filter(pl.col("trading_date") == day)
    if rows.is_empty():
        first, last = frame["trading_date"][0], frame["trading_date"][-1]
        raise BadInput(f"{name}: has nothing for {day}; it runs from {first} to {last}")
    demand = dict(rows.select("period", "demand_mw").iter_rows())
    if lacking := [str(each) for each in ALL_PERIODS if (demand.get(each) or 0) <= 0]:
        raise BadInput(f"{name}: no positive demand on {day} in period {', '.join(lacking)}")
    return [Decimal(f"{demand[period].normalize():f}") for period in ALL_PERIODS]


def _is_download(path: Path) -> bool:
    packed = path.suffix.lower() == ".zip" and not path.name.startswith(".")
    return path.is_file() and (packed or is_table_name(path.name))


def _check_label(table: Table) -> None:
    layout = table.header.layout
    for line, label in zip(table.lines, table.columns.get("information_type", ()), strict=False):
        if label not in (None, layout.label.upper()):
            table.refuse(line, f"the type is {label!r}, but the columns are those of {layout.name}")


def _check_quantities(table: Table) -> None:
    for line, mw in zip(table.lines, table.columns.get("offered_mw", ()), strict=False):
        if mw is not None and mw < 0:
            table.refuse(line, f"the capacity offered, {mw} MW, is negative")


def _frame(table: Table, kind: Kind) -> pl.DataFrame:
    columns = dict(table.columns)
    if "product" in kind.key:
        named = _product_in(table.header.title.lower())
        stated = columns.get("product", [None] * len(table.lines))
        columns["product"] = [each or named for each in stated]
    frame = pl.DataFrame({"line": table.lines})
    return frame.with_columns(
        (_series(columns[name], dtype) if name in columns else pl.lit(None, dtype)).alias(name)
        for name, dtype in kind.schema.items()
    )


def _product_in(title: str) -> str:
    """`Delayed Offer Stacks_PrimaryReserve` is primary reserve. With no title, it is energy."""
    if match := re.search(r"stacks?[_ :-]{1,3}([\w~]{0,70}?)[_ ]?(reserve|regulation)", title):
        return f"{match[1]} {match[2]}".strip()
    return "energy"


def _series(values: list[Any], dtype: pl.DataType) -> pl.Series:
    if dtype != AMOUNT:
        return pl.Series(values, dtype=dtype)
    text = {v: str(v.quantize(_LAST_PLACE, ROUND_HALF_UP)) for v in set(values) if v is not None}
    return pl.Series(list(map(text.get, values)), dtype=pl.String).cast(AMOUNT)


def _without_repeats(table: Table, kind: Kind, frame: pl.DataFrame) -> pl.DataFrame:
    key, names = list(kind.key), kind.schema.names()
    sound = frame.filter(~pl.col("line").is_in([line for line, _ in table.faults]))
    distinct = sound.unique(names, keep="first", maintain_order=True)
    if repeats := sound.height - distinct.height:
        table.notes.append(f"rows that repeat another exactly were read once: {repeats:,}")
    firsts = distinct.select("line", first=pl.col("line").min().over(key))
    for line, first in firsts.filter(pl.col("line") != pl.col("first")).iter_rows():
        earlier = table.sheet.place(first)
        table.refuse(line, f"has the same {', '.join(key)} as {earlier}, but other values")
    return distinct.select(names).sort(key)
