"""EMC's downloads as tidy frames, with their gaps, overlaps and revisions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from openswem.faults import BadInput
from openswem.warehouse import emc_store
from openswem.warehouse.database import refresh_database
from openswem.warehouse.emc_store import CHANGES, KINDS, USEP, Kind, read_imported
from openswem.warehouse.store import Store
from swem.readers.emc.gaps import find_gaps, monthly_coverage, periods_present
from swem.readers.emc.merging import (
    NO_SCHEDULE,
    RUSEP_WITHHELD,
    MergedDownloads,
    Sources,
    latest_forecasts,
    list_files,
    merge_notes,
    read_downloads,
    read_each,
)
from swem.readers.tables import Spelling
from swem.readers.tables.text import count_of
from swem.reports import Chart, Report, Table, period_start

if TYPE_CHECKING:
    import plotly.graph_objects as go

ZONE = "Asia/Singapore"
_OVERLAPS = dict.fromkeys(("file", "kind"), pl.String) | dict.fromkeys(
    ("rows_given_before", "values_replaced"), pl.Int64
)
_REVISIONS = pl.Schema([("file", pl.String), ("kind", pl.String), *CHANGES.items()])
# For each chart: its kind of file, its title, its columns and their unit.
_CHARTS: list[tuple[str, str, dict[str, str], str]] = [
    ("usep", "Energy prices", {"usep": "USEP", "rusep": "RUSEP"}, "$/MWh"),
    ("usep", "Demand", {"demand_mw": "Demand", "solar_mw": "Solar"}, "MW"),
    ("wep", "The price that load pays", {"wep": "WEP"}, "$/MWh"),
    ("mfp", "Regulation prices", {"price": "MFP", "reference_price": "Reference"}, "$/MWh"),
]
_SPLIT_CHARTS = [
    ("mrp", "Reserve prices", "reserve_group", "price", "$/MWh"),
    ("generation", "Metered generation, gross", "facility_type", "gross_mwh", "MWh"),
]


@dataclass(frozen=True, repr=False)
class EmcData:
    """A frame for each kind of file, empty if there was none. `timestamp` is a period's start."""

    usep: pl.DataFrame  # final prices only
    wep: pl.DataFrame
    mrp: pl.DataFrame
    mfp: pl.DataFrame
    capacity: pl.DataFrame
    offer_stacks: pl.DataFrame
    generation: pl.DataFrame
    forecasts: pl.DataFrame
    schedules: pl.DataFrame
    reserve_schedules: pl.DataFrame
    mep: pl.DataFrame
    forecast_mep: pl.DataFrame
    intertie_limits: pl.DataFrame
    violation_costs: pl.DataFrame
    market_nodes: pl.DataFrame
    gaps: pl.DataFrame
    overlaps: pl.DataFrame  # files that gave rows which an earlier one had given
    revisions: pl.DataFrame  # values that a later file replaced
    read: tuple[str, ...]  # what was understood of the files
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        held = ", ".join(f"{name}: {count_of(f.height, 'row')}" for name, f in self.frames.items())
        return f"EmcData({held}; {self._findings()})"

    @property
    def frames(self) -> dict[str, pl.DataFrame]:
        """Those that have rows, by kind."""
        return {k.name: frame for k in KINDS if not (frame := getattr(self, k.name)).is_empty()}

    def plot(self) -> "go.Figure":
        return self.report().figure()

    def report(self) -> Report:
        usep, month = pl.col("usep"), pl.col("trading_date").dt.strftime("%Y-%m")
        months = self.usep.group_by(month=month, maintain_order=True).agg(
            periods=usep.count(),
            mean_usep=usep.mean(),
            lowest_usep=usep.min(),
            highest_usep=usep.max(),
            peak_demand_mw=pl.col("demand_mw").max(),
        )
        return Report(
            "EMC's files, tidied",
            [*self.read, f"{self._findings().capitalize()}.", *self.notes],
            list(self._charts()),
            [
                Table("months", "USEP by month", months),
                Table("gaps", "Gaps", self.gaps),
                Table("overlaps", "Overlaps", self.overlaps),
                Table("revisions", "Values replaced by a later file", self.revisions),
                *(Table(name, f"Rows of {name}", frame) for name, frame in self.frames.items()),
            ],
            family="tidy",
        )

    def _findings(self) -> str:
        counts = {"gap": self.gaps, "overlap": self.overlaps, "revised value": self.revisions}
        return ", ".join(count_of(frame.height, name) for name, frame in counts.items())

    def _charts(self) -> Iterator[Chart]:
        frames = {
            n: f.with_columns(start=period_start()) for n, f in self.frames.items() if "period" in f
        }
        for kind, title, columns, unit in _CHARTS:
            if kind in frames and (
                held := {c: n for c, n in columns.items() if frames[kind][c].count()}
            ):
                yield Chart(title, frames[kind], "start", held, unit, kind="step")
        for kind, title, by, column, unit in _SPLIT_CHARTS:
            if kind in frames:
                labelled = frames[kind].with_columns(" " + pl.col(by))  # never the index's name
                wide = labelled.pivot(by, index="start", values=column)
                series = {name: name.strip() for name in wide.columns[1:]}
                yield Chart(title, wide, "start", series, unit, kind="step")
        if "forecasts" in frames:
            latest = latest_forecasts(frames["forecasts"])
            yield Chart(
                "The latest forecast", latest, "start", {"usep": "USEP"}, "$/MWh", kind="step"
            )


def read_emc(
    files: Sources | None = None,
    *,
    data: str | Path | None = None,
    spelling: Spelling | None = None,
) -> EmcData:
    """Reads files, folders, zips and frames. Where they differ, the later in order wins.

    With `data`, a kind that no file gives comes from what that directory has imported.
    """
    found = read_downloads(files, spelling)
    frames = [(kind, found.frames[kind.name]) for kind in KINDS]
    if data is not None:
        frames = [
            (k, read_imported(Path(data), k) if frame.is_empty() else frame) for k, frame in frames
        ]
    if all(frame.is_empty() for _, frame in frames):
        raise BadInput("give some of EMC's files, or import them first")
    return EmcData(
        **{kind.name: _tidy_frame(kind, frame) for kind, frame in frames},
        gaps=find_gaps(periods_present((k, frame) for k, frame in frames if k.is_continuous)),
        overlaps=_overlaps(found),
        revisions=_revisions(found),
        read=tuple(found.summaries(KINDS)),
        notes=tuple(found.notes()),
    )


def _tidy_frame(kind: Kind, frame: pl.DataFrame) -> pl.DataFrame:
    # Through text, since only that gives the float nearest to each decimal.
    frame = frame.with_columns(pl.selectors.decimal().cast(pl.String).cast(pl.Float64))
    if kind is USEP:
        frame = frame.with_columns(rusep_withheld=RUSEP_WITHHELD, no_schedule=NO_SCHEDULE)
    if "period" not in kind.key:
        return frame
    frame = frame.select(period_start().alias("timestamp"), pl.all())
    return frame.with_columns(pl.selectors.datetime().dt.replace_time_zone(ZONE))


def _overlaps(found: MergedDownloads) -> pl.DataFrame:
    rows = [
        (each.source, each.kind.name, found.repeated[at], found.changes[at].height)
        for at, each in enumerate(found.downloads)
        if found.repeated.get(at) or (at in found.changes and found.changes[at].height)
    ]
    return pl.DataFrame(rows, schema=_OVERLAPS, orient="row")


def _revisions(found: MergedDownloads) -> pl.DataFrame:
    frames = [_REVISIONS.to_frame()]
    for at, changes in sorted(found.changes.items()):
        download = found.downloads[at]
        named = changes.with_columns(file=pl.lit(download.source), kind=pl.lit(download.kind.name))
        frames.append(named.select(_REVISIONS.names()))
    return pl.concat(frames)


# MERGED: Loading EMC's downloads into a data directory, where `swem sql` finds them.


MAX_FILES_DESCRIBED = 24  # of more, the table of files says enough
_FILES: dict[str, Any] = {
    "file": pl.String,
    "kind": pl.String,
    "first_date": pl.Date,
    "last_date": pl.Date,
} | dict.fromkeys(("rows", "new_rows", "replaced_values"), pl.Int64)
_CONFLICTS = pl.Schema([("file", pl.String), *emc_store.CHANGES.items()])


@dataclass(frozen=True)
class EmcImport:
    files: pl.DataFrame  # a row for each table that was stored
    conflicts: pl.DataFrame  # stored values that a file replaced
    gaps: pl.DataFrame  # stretches missing from all that is now stored of those kinds
    coverage: pl.DataFrame  # the periods held, by kind and month
    refused: tuple[str, ...]  # the faults of the files of which nothing was stored
    notes: tuple[str, ...]
    read: tuple[str, ...] = ()  # what was understood of each table

    def report(self) -> Report:
        rows, new = self.files["rows"].sum(), self.files["new_rows"].sum()
        read = self.read if len(self.read) <= MAX_FILES_DESCRIBED else ()
        kinds = self.coverage["kind"].unique(maintain_order=True)
        by_month = self.coverage.pivot("kind", index="month", values="periods").sort("month")
        chart = Chart("Periods held", by_month, "month", {each: each for each in kinds}, kind="bar")
        return Report(
            "Import of EMC's files",
            [f"Read {rows:,} rows, of which {new:,} were new.", *read, *self.notes],
            [chart] if len(kinds) else [],
            [
                Table("files", "Files stored", self.files),
                Table("conflicts", "Values replaced", self.conflicts),
                Table("gaps", "Gaps in what is now stored", self.gaps),
                Table("refused", "Refused", pl.DataFrame({"fault": self.refused})),
            ],
        )


def import_emc(
    sources: Sources,
    data: str | Path,
    *,
    spelling: Spelling | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> EmcImport:
    """Stores files, folders and zips. A damaged file is left out whole and listed in `refused`."""
    listed = list_files(sources)
    files, conflicts = [], [_CONFLICTS.to_frame()]
    refused: list[str] = []
    read: list[str] = []
    notes: list[tuple[str, str]] = []
    for done, source in enumerate(listed, 1):
        for found in read_each(source, spelling):
            if isinstance(found, BadInput):
                refused.extend(found.faults)
                continue
            added, changes = emc_store.import_rows(Path(data), found.kind, found.frame)
            days = found.frame["trading_date"]
            counts = found.frame.height, added, changes.height
            files.append((found.source, found.kind.name, days[0], days[-1], *counts))
            read.append(f"{found.source}: {found.summary}")
            conflicts.append(changes.select(pl.lit(found.source).alias("file"), pl.all()))
            notes.extend(found.notes_after(changes))
        if progress:
            progress(done, len(listed))
    if files:
        refresh_database(Store(Path(data)))
    table = pl.DataFrame(files, schema=_FILES, orient="row")
    kinds = [kind for kind in emc_store.KINDS if kind.name in table["kind"] and kind.is_continuous]
    held = periods_present((kind, emc_store.read_imported(Path(data), kind)) for kind in kinds)
    return EmcImport(
        table,
        pl.concat(conflicts),
        find_gaps(held),
        monthly_coverage(held),
        tuple(refused),
        tuple(merge_notes(notes)),
        tuple(read),
    )
