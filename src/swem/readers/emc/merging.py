"""Any mix of EMC's downloads, folders and zips, as one frame for each kind."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import polars as pl

from openswem.faults import BadInput
from openswem.market.periods import ALL_PERIODS
from openswem.warehouse.emc_store import (
    CHANGES,
    FORECASTS,
    KINDS,
    USEP,
    WEP,
    Kind,
    merge,
    read_imported,
)
from swem.readers.emc.downloads import Download as Download
from swem.readers.emc.downloads import is_price_file as is_price_file
from swem.readers.emc.downloads import read_emc as read_emc
from swem.readers.emc.gaps import gap_notes
from swem.readers.files import Frame, Source, Upload
from swem.readers.tables import Sheet, Spelling, frame_sheet, is_frame
from swem.readers.tables.reader import span_of_days
from swem.readers.tables.sheets import is_table_name, unpacked
from swem.readers.tables.text import list_names

# Files, folders, zips and frames, alone or in a list or a mapping; or all that `read_emc` gave.
Sources: TypeAlias = Source | Frame | Iterable[Source | Frame]
MAX_SUMMARIES = 3  # past this many files, a kind is summed up in one line

# The two ways in which a row of a USEP file lacks the price cap's figures.
RUSEP_WITHHELD = pl.col("rusep").is_null()
NO_SCHEDULE = (
    pl.col("rusep").is_not_null() & pl.col("mapt").is_null() & pl.col("mapt").is_not_null().any()
)


@dataclass
class MergedDownloads:
    """Downloads in the order given, in which a later one revises an earlier one."""

    downloads: list[Download]
    frames: dict[str, pl.DataFrame] = field(default_factory=dict)  # by the kind's name
    repeated: dict[int, int] = field(default_factory=dict)  # by download: rows given before
    changes: dict[int, pl.DataFrame] = field(default_factory=dict)  # likewise: values replaced

    def __post_init__(self) -> None:
        for kind in KINDS:
            self.frames[kind.name] = self._merged(kind)

    def _merged(self, kind: Kind) -> pl.DataFrame:
        """Only the rows that several downloads give need merging one download at a time."""
        frame = kind.schema.to_frame()
        own = [(at, each.frame) for at, each in enumerate(self.downloads) if each.kind is kind]
        if len(own) < 2:
            return own[0][1] if own else frame
        rows = pl.concat(each.with_columns(download=at) for at, each in own)
        shared = pl.col("download").n_unique().over(kind.revised_by) > 1
        for (at,), later in rows.filter(shared).group_by("download", maintain_order=True):
            merged = merge(kind, frame, later.drop("download"))
            frame, self.changes[at] = merged.frame, merged.changes
            self.repeated[at] = later.height - merged.added
        return pl.concat([frame, rows.filter(~shared).drop("download")]).sort(list(kind.key))

    def notes(self, kinds: Sequence[Kind] = KINDS) -> list[str]:
        notes: list[tuple[str, str]] = []
        for at, each in enumerate(self.downloads):
            if each.kind in kinds:
                notes += each.notes_after(self.changes.get(at, CHANGES.to_frame()))
        return merge_notes(notes)

    def summaries(self, kinds: Sequence[Kind]) -> Iterator[str]:
        for kind in kinds:
            own, frame = [d for d in self.downloads if d.kind is kind], self.frames[kind.name]
            if len(own) <= MAX_SUMMARIES:
                yield from (f"{each.source}: {each.summary}" for each in own)
            else:
                days = span_of_days(set(frame["trading_date"].unique()))
                yield f"{len(own):,} files: {frame.height:,} rows of {kind.name} for {days}"


def merge_notes(notes: Iterable[tuple[str, str]]) -> list[str]:
    """Each note with its file. One that a year of daily files all have is given once."""
    sources: dict[str, list[str]] = {}
    for source, note in notes:
        sources.setdefault(note, []).append(source)
    return [f"{list_names(files, 1)}: {note}" for note, files in sources.items()]


def read_downloads(sources: Sources | None, spelling: Spelling | None = None) -> MergedDownloads:
    """BadInput names the faults of all the files."""
    found = [each for source in list_files(sources) for each in read_each(source, spelling)]
    if faults := [fault for each in found if isinstance(each, BadInput) for fault in each.faults]:
        raise BadInput(faults)
    return MergedDownloads([each for each in found if isinstance(each, Download)])


def list_files(sources: Sources | None, frame_name: str = "frame") -> list[Source | Sheet]:
    """The sources as one list, in which a folder is the tables and zips at any depth within it.

    Every study takes its tables through here. A frame becomes a sheet, which is read and checked
    just as a file is; messages call it `frame_name` and its number. In a list, a frame without
    rows is left out, as `read_emc` gives one for each kind of file that it did not find.
    """
    if sources is None:
        return []
    listed: list[Source | Sheet] = []
    for number, source in enumerate(given := list(_flattened(sources)), 1):
        if isinstance(source, Upload | Sheet):
            listed.append(source)
        elif is_frame(source):
            if len(given) == 1 or getattr(source, "shape", [1])[0]:
                name = f"the {frame_name}" if len(given) == 1 else f"{frame_name} {number}"
                listed.append(frame_sheet(source, name))
        elif not isinstance(source, str | PathLike):
            raise BadInput(f"expected a path or a frame, got {type(source).__name__}")
        elif not Path(source).is_dir():
            listed.append(source if isinstance(source, str) else Path(source))
        elif inside := [path for path in sorted(Path(source).rglob("*")) if _is_download(path)]:
            listed.extend(inside)
        else:
            raise BadInput(f"{source}: the folder holds no CSV, Excel or zip file")
    if given and not listed:
        raise BadInput("none of the frames has any rows")
    return listed


def _flattened(sources: Sources) -> Iterator[object]:
    if is_frame(sources) or isinstance(sources, str | bytes):
        yield sources
    elif isinstance(named := getattr(sources, "frames", sources), Mapping):
        yield from _flattened(named.values())
    elif isinstance(sources, Iterable):
        yield from (each for source in sources for each in _flattened(source))
    else:
        yield sources


def read_each(source: Source | Sheet, spelling: Spelling | None) -> Iterator[Download | BadInput]:
    """A file's tables, or those of each file in a zip. A refusal is yielded, not raised."""
    try:
        for file in [source] if isinstance(source, Sheet) else unpacked(source):
            try:
                yield from read_emc(file, spelling)
            except BadInput as error:
                yield error
    except BadInput as error:
        yield error


class Notes(list[str]):
    """Doubts about the files. Apart from them, `read` says what was understood."""

    read: tuple[str, ...] = ()


def read_or_load_imported(
    sources: Sources | None,
    data: str | Path | None,
    kinds: Sequence[Kind],
    spelling: Spelling | None,
) -> tuple[list[pl.DataFrame], Notes]:
    """A frame for each kind, and notes on how they were read. The first kind must be there.

    Any other that no file gives comes from what `data` has imported, as all do with no files.
    If both are asked for, WEP's files give the USEP of the periods that USEP's lack.
    """
    sources = list_files(sources)
    found = read_downloads(sources, spelling)
    frames = {kind.name: found.frames[kind.name] for kind in kinds}
    notes = Notes([*found.notes(kinds), *unused_file_notes(found, kinds)])
    notes += [note for kind in kinds for note in gap_notes(kind, frames[kind.name])]
    notes.read = tuple(found.summaries(kinds))
    for kind in kinds[bool(sources) :]:
        if data is not None and frames[kind.name].is_empty():
            frames[kind.name] = read_imported(Path(data), kind)
    if USEP in kinds and WEP in kinds:
        frames[USEP.name] = _with_usep_of(frames[WEP.name], frames[USEP.name])
    if frames[first := kinds[0].name].is_empty():
        lack = f"give a file of EMC's {first} data, or import one first"
        cause = f"the files hold no {first} data"
        if kinds[0] is USEP and found.frames[WEP.name].height:
            cause += "; a WEP file has the price but not the demand, so give the USEP file"
        raise BadInput([*notes, cause] if sources else lack)
    return list(frames.values()), notes


def _with_usep_of(wep: pl.DataFrame, published: pl.DataFrame) -> pl.DataFrame:
    when = list(USEP.key)
    lacking = wep.select(*when, "usep").join(published.drop_nulls("usep"), when, "anti")
    return published.update(lacking.drop_nulls(), when, "full").sort(when)


def unused_file_notes(found: MergedDownloads, kinds: Sequence[Kind]) -> Iterator[str]:
    for kind in (each for each in KINDS if each not in kinds):
        sources = [each.source for each in found.downloads if each.kind is kind]
        what = "forecasts, not final prices" if kind is FORECASTS else f"{kind.name} data"
        if sources:
            yield f"{list_names(sources, 1)}: passed over, as it holds {what}"


def latest_forecasts(forecasts: pl.DataFrame) -> pl.DataFrame:
    """A row a period: the last that was issued with a USEP, at the normal load."""
    usable = forecasts.filter(pl.col("scenario").fill_null("normal") == "normal").drop_nulls("usep")
    # Of our own runs that start together, the short-term one is made last.
    ordered = usable.sort("trading_date", "period", "issued", "run")
    return ordered.unique(["trading_date", "period"], keep="last", maintain_order=True)


def read_demand(path: Source, day: date, spelling: Spelling | None = None) -> list[Decimal]:
    """The 48 demand forecasts of one day in a USEP file, in MW."""
    name = path.name if isinstance(path, Upload) else path
    (frame,), _ = read_or_load_imported(path, None, [USEP], spelling)
    rows = frame.filter(pl.col("trading_date") == day)
    if rows.is_empty():
        first, last = frame["trading_date"][0], frame["trading_date"][-1]
        raise BadInput(f"{name}: has nothing for {day}; it runs from {first} to {last}")
    demand = dict(rows.select("period", "demand_mw").iter_rows())
    if lacking := [str(each) for each in ALL_PERIODS if (demand.get(each) or 0) <= 0]:
        raise BadInput(f"{name}: no positive demand on {day} in period {', '.join(lacking)}")
    return [Decimal(f"{demand[period].normalize():f}") for period in ALL_PERIODS]


_TIDY_FINDINGS = "months", "gaps", "overlaps", "revisions"  # what `swem tidy` adds to its tables


def _is_download(path: Path) -> bool:
    if path.stem in _TIDY_FINDINGS and path.with_name(".swem-tidy.json").exists():
        return False
    packed = path.suffix.lower() == ".zip" and not path.name.startswith(".")
    return path.is_file() and (packed or is_table_name(path.name))
