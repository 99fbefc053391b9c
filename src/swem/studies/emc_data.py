"""Turns EMC's downloads into tidy frames, or imports them into a data directory.

`read_emc` returns the frames, with their gaps, overlaps and revisions. `import_emc` stores the same
data where `swem sql` and the other studies can find it. `swem.readers.emc` parses the files.
"""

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
from swem.readers.tables import ReadOptions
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

MAX_FILES_DESCRIBED = 24  # with more files than this, the report has only the table of files
_FILES: dict[str, Any] = {
    "file": pl.String,
    "kind": pl.String,
    "first_date": pl.Date,
    "last_date": pl.Date,
} | dict.fromkeys(("rows", "new_rows", "replaced_values"), pl.Int64)
_CONFLICTS = pl.Schema([("file", pl.String), *emc_store.CHANGES.items()])


@dataclass(frozen=True, repr=False)
class EmcData:
    """EMC's data as `read_emc` returns it, with one Polars frame for each kind of file.

    A frame is empty if no file of its kind was given. Amounts are floats, prices are in $/MWh, and
    `timestamp` is the start of the period. The manual's page on EMC's data lists the columns.

    Attributes
    ----------
    usep
        Final energy prices, with demand and the figures of the temporary price cap.
    wep
        The wholesale electricity price and its components.
    mrp
        Reserve prices, by provider group.
    mfp
        Regulation prices.
    capacity
        The registered capacity of each facility.
    offer_stacks
        The MW offered at each price, by product.
    generation
        Metered generation, by type of facility.
    forecasts
        Forecast prices and demand, for each issue of a forecast.
    schedules
        The totals of real-time schedules, from an OpenSWEM market's publications.
    reserve_schedules
        Reserve prices, requirements and shortfalls, from those publications.
    mep
        Each facility's energy price, from those publications.
    forecast_mep
        Each facility's forecast energy price, from those publications.
    intertie_limits
        Import and export limits, from those publications.
    violation_costs
        Constraint violation penalties, from those publications.
    market_nodes
        Each facility's market network node, from those publications.
    gaps
        The stretches of periods that are missing between the first and last day.
    overlaps
        The files that repeated rows of an earlier file.
    revisions
        The values that a later file replaced.
    read
        A description of how each file was interpreted.
    notes
        Warnings about the files.

    Examples
    --------
    >>> emc = swem.read_emc("examples/fortnight/usep-synthetic.csv")
    >>> list(emc.frames), emc.gaps.height
    (['usep'], 0)
    """

    usep: pl.DataFrame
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
    overlaps: pl.DataFrame
    revisions: pl.DataFrame
    read: tuple[str, ...]
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        held = ", ".join(f"{name}: {count_of(f.height, 'row')}" for name, f in self.frames.items())
        return f"EmcData({held}; {self._findings()})"

    @property
    def frames(self) -> dict[str, pl.DataFrame]:
        """The frames that have rows, by kind of file."""
        return {k.name: frame for k in KINDS if not (frame := getattr(self, k.name)).is_empty()}

    def plot(self) -> "go.Figure":
        """Plot the prices, demand and generation.

        Returns
        -------
        plotly.graph_objects.Figure
            The report's charts.
        """
        return self.report().figure()

    def report(self) -> Report:
        """Build a report on the data.

        Returns
        -------
        Report
            A summary, charts, monthly statistics of USEP, and every frame as a table.
        """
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
                # the space keeps a label from colliding with the index column
                labelled = frames[kind].with_columns(" " + pl.col(by))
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
    spelling: ReadOptions | None = None,
) -> EmcData:
    """Read EMC's downloads into tidy frames.

    Parameters
    ----------
    files
        Paths, folders, zips or frames. Where two give different values, the later one wins.
    data
        A data directory whose imported data supplies any kind that `files` lack.
    spelling
        How to read a file whose dates, decimal marks or encoding are ambiguous.

    Returns
    -------
    EmcData
        One frame for each kind of file, with the gaps, overlaps and revisions.

    Raises
    ------
    BadInput
        If a file cannot be read, or there is no data at all.

    Examples
    --------
    >>> emc = swem.read_emc("examples/fortnight/usep-synthetic.csv")
    >>> emc.usep.height == 14 * 48
    True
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
    # Only a cast through text gives the float that is nearest to each decimal.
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


@dataclass(frozen=True)
class EmcImport:
    """The outcome of `import_emc`.

    Attributes
    ----------
    files
        One row for each table stored, with its `file`, `kind`, `first_date`, `last_date`, `rows`,
        `new_rows` and `replaced_values`.
    conflicts
        The stored values that a file replaced, with `file`, `row`, `column`, `old` and `new`.
    gaps
        The stretches of periods that are missing from everything now stored of those kinds.
    coverage
        The number of `periods` now stored, by `kind` and `month`.
    refused
        The errors in the files that were refused. Nothing from those files was stored.
    notes
        Warnings about the files that were stored.
    read
        A description of how each table was interpreted.

    Examples
    --------
    >>> imported = swem.import_emc("examples/fortnight/usep-synthetic.csv", "emc-data")
    >>> imported.files.select("kind", "rows").rows(), imported.refused
    ([('usep', 672)], ())
    """

    files: pl.DataFrame
    conflicts: pl.DataFrame
    gaps: pl.DataFrame
    coverage: pl.DataFrame
    refused: tuple[str, ...]
    notes: tuple[str, ...]
    read: tuple[str, ...] = ()

    def report(self) -> Report:
        """Build a report on the import.

        Returns
        -------
        Report
            A summary, a chart of the coverage, and the tables `files`, `conflicts`, `gaps` and
            `refused`.
        """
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
    spelling: ReadOptions | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> EmcImport:
    """Store EMC's downloads in a data directory, for SQL and for the other studies.

    A damaged file does not raise an error. Nothing from it is stored, and `refused` lists its
    errors.

    Parameters
    ----------
    sources
        Paths, folders, zips or frames. Where two give different values, the later one wins.
    data
        The data directory, which is created if necessary.
    spelling
        How to read a file whose dates, decimal marks or encoding are ambiguous.
    progress
        A function that is called with the number of files done and their total.

    Returns
    -------
    EmcImport
        What was stored, replaced and refused.

    Raises
    ------
    CannotProceed
        If data that is already stored is damaged, or is in a newer format.

    Examples
    --------
    Importing the same 14 days again adds nothing.

    >>> file = "examples/fortnight/usep-synthetic.csv"
    >>> [swem.import_emc(file, "emc-data").files["new_rows"].item() for _ in range(2)]
    [672, 0]
    """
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
