"""Reads any mix of EMC's files, folders, zips and frames into one frame for each kind of data.

Where downloads overlap, the later revises the earlier. The studies read their inputs through this
module, and can fall back on data already imported into a data directory.
"""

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
from swem.readers.tables import ReadOptions, Sheet, frame_sheet, is_frame
from swem.readers.tables.reader import span_of_days
from swem.readers.tables.sheets import is_table_name, unpack_tables
from swem.readers.tables.text import list_names

# A file, folder, zip or frame; a list or mapping of them; or the result of `swem.read_emc`.
Sources: TypeAlias = Source | Frame | Iterable[Source | Frame]
MAX_SUMMARIES = 3  # with more files than this, a kind gets one combined summary

# The two reasons why a row of a USEP file can lack the price cap's figures.
RUSEP_WITHHELD = pl.col("rusep").is_null()
NO_SCHEDULE = (
    pl.col("rusep").is_not_null() & pl.col("mapt").is_null() & pl.col("mapt").is_not_null().any()
)


@dataclass
class MergedDownloads:
    """Downloads merged in the order given, so that a later one revises an earlier one."""

    downloads: list[Download]
    frames: dict[str, pl.DataFrame] = field(default_factory=dict)  # by the kind's name
    # By position in `downloads`: how many of its rows an earlier download also gave.
    repeated: dict[int, int] = field(default_factory=dict)
    # By position in `downloads`: the earlier values that it replaced.
    changes: dict[int, pl.DataFrame] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for kind in KINDS:
            self.frames[kind.name] = self._merged(kind)

    def _merged(self, kind: Kind) -> pl.DataFrame:
        """Merge the downloads of one kind. Only overlapping rows are merged one file at a time."""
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
        """Return the notes of the downloads of these kinds."""
        notes: list[tuple[str, str]] = []
        for at, each in enumerate(self.downloads):
            if each.kind in kinds:
                notes += each.notes_after(self.changes.get(at, CHANGES.to_frame()))
        return merge_notes(notes)

    def summaries(self, kinds: Sequence[Kind]) -> Iterator[str]:
        """Yield a summary line for each file, or for each kind if it has many files."""
        for kind in kinds:
            own, frame = [d for d in self.downloads if d.kind is kind], self.frames[kind.name]
            if len(own) <= MAX_SUMMARIES:
                yield from (f"{each.source}: {each.summary}" for each in own)
            else:
                days = span_of_days(set(frame["trading_date"].unique()))
                yield f"{len(own):,} files: {frame.height:,} rows of {kind.name} for {days}"


def merge_notes(notes: Iterable[tuple[str, str]]) -> list[str]:
    """Format pairs of file and note. A note that many files share is given only once."""
    sources: dict[str, list[str]] = {}
    for source, note in notes:
        sources.setdefault(note, []).append(source)
    return [f"{list_names(files, 1)}: {note}" for note, files in sources.items()]


def read_downloads(sources: Sources | None, options: ReadOptions | None = None) -> MergedDownloads:
    """Read and merge all the sources. Raises BadInput with the errors of every file."""
    found = [each for source in list_files(sources) for each in read_each(source, options)]
    if faults := [
        message for each in found if isinstance(each, BadInput) for message in each.faults
    ]:
        raise BadInput(faults)
    return MergedDownloads([each for each in found if isinstance(each, Download)])


def list_files(sources: Sources | None, frame_name: str = "frame") -> list[Source | Sheet]:
    """Flatten the sources into one list, expanding each folder to the tables and zips under it.

    A frame becomes a sheet, so that it is checked just as a file is. Messages call it `frame_name`,
    with its number. An empty frame in a list is dropped, because `swem.read_emc` returns one for
    each kind that it did not find.
    """
    if sources is None:
        return []
    listed: list[Source | Sheet] = []
    for number, source in enumerate(given := list(_flatten(sources)), 1):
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


def _flatten(sources: Sources) -> Iterator[object]:
    if is_frame(sources) or isinstance(sources, str | bytes):
        yield sources
    elif isinstance(named := getattr(sources, "frames", sources), Mapping):
        yield from _flatten(named.values())
    elif isinstance(sources, Iterable):
        yield from (each for source in sources for each in _flatten(source))
    else:
        yield sources


def read_each(source: Source | Sheet, options: ReadOptions | None) -> Iterator[Download | BadInput]:
    """Yield the downloads in a file, or in each file of a zip.

    A BadInput is yielded, not raised.
    """
    try:
        for file in [source] if isinstance(source, Sheet) else unpack_tables(source):
            try:
                yield from read_emc(file, options)
            except BadInput as error:
                yield error
    except BadInput as error:
        yield error


class Notes(list[str]):
    """Warnings about the files that were read.

    `read` holds the summaries of what they contained.
    """

    read: tuple[str, ...] = ()


def read_or_load_imported(
    sources: Sources | None,
    data: str | Path | None,
    kinds: Sequence[Kind],
    options: ReadOptions | None,
) -> tuple[list[pl.DataFrame], Notes]:
    """Return a frame for each kind, with notes.

    Raises BadInput if the first kind has no data. With no sources, every kind comes from what was
    imported into the data directory `data`. Otherwise the sources must give the first kind, and
    only other kinds that they lack come from `data`. If both USEP and WEP are asked for, WEP files
    fill the periods that have no USEP.
    """
    sources = list_files(sources)
    found = read_downloads(sources, options)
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
    """Yield a note for each kind of file that was given but is not among `kinds`."""
    for kind in (each for each in KINDS if each not in kinds):
        sources = [each.source for each in found.downloads if each.kind is kind]
        what = "forecasts, not final prices" if kind is FORECASTS else f"{kind.name} data"
        if sources:
            yield f"{list_names(sources, 1)}: skipped, because it holds {what}"


def latest_forecasts(forecasts: pl.DataFrame) -> pl.DataFrame:
    """Return each period's latest forecast, among those with a USEP and the normal load."""
    usable = forecasts.filter(pl.col("scenario").fill_null("normal") == "normal").drop_nulls("usep")
    # When our own runs start together, the short-term run is the last to be made.
    ordered = usable.sort("trading_date", "period", "issued", "run")
    return ordered.unique(["trading_date", "period"], keep="last", maintain_order=True)


def read_demand(path: Source, day: date, options: ReadOptions | None = None) -> list[Decimal]:
    """Return the 48 demand forecasts of one day in a USEP file, in MW."""
    name = path.name if isinstance(path, Upload) else path
    (frame,), _ = read_or_load_imported(path, None, [USEP], options)
    rows = frame.filter(pl.col("trading_date") == day)
    if rows.is_empty():
        first, last = frame["trading_date"][0], frame["trading_date"][-1]
        raise BadInput(f"{name}: has no data for {day}; it runs from {first} to {last}")
    demand = dict(rows.select("period", "demand_mw").iter_rows())
    if lacking := [str(each) for each in ALL_PERIODS if (demand.get(each) or 0) <= 0]:
        raise BadInput(
            f"{name}: there is no positive demand on {day} in period {', '.join(lacking)}"
        )
    return [Decimal(f"{demand[period].normalize():f}") for period in ALL_PERIODS]


# the reports that `swem tidy` writes beside its tables
_TIDY_FINDINGS = "months", "gaps", "overlaps", "revisions"


def _is_download(path: Path) -> bool:
    if path.stem in _TIDY_FINDINGS and path.with_name(".swem-tidy.json").exists():
        return False
    packed = path.suffix.lower() == ".zip" and not path.name.startswith(".")
    return path.is_file() and (packed or is_table_name(path.name))
