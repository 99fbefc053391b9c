"""EMC's downloads as tidy frames, with their gaps, overlaps and revisions."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from openswem.faults import BadInput
from openswem.warehouse.emc_kinds import KINDS, USEP, Kind
from openswem.warehouse.emc_store import CHANGES, stored
from swem.readers.emc import (
    NO_SCHEDULE,
    RUSEP_WITHHELD,
    Gathered,
    Sources,
    gather,
    latest_forecasts,
)
from swem.readers.emc.gaps import gaps_in, periods_held
from swem.readers.tables import Spelling
from swem.readers.tables.text import counted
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
        held = ", ".join(f"{name}: {counted(f.height, 'row')}" for name, f in self.frames.items())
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
        return ", ".join(counted(frame.height, name) for name, frame in counts.items())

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
    found = gather(files, spelling)
    frames = [(kind, found.frames[kind.name]) for kind in KINDS]
    if data is not None:
        frames = [(k, stored(Path(data), k) if frame.is_empty() else frame) for k, frame in frames]
    if all(frame.is_empty() for _, frame in frames):
        raise BadInput("give some of EMC's files, or import them first")
    return EmcData(
        **{kind.name: _tidied(kind, frame) for kind, frame in frames},
        gaps=gaps_in(periods_held((k, frame) for k, frame in frames if k.is_continuous)),
        overlaps=_overlaps(found),
        revisions=_revisions(found),
        read=tuple(found.summaries(KINDS)),
        notes=tuple(found.notes()),
    )


def _tidied(kind: Kind, frame: pl.DataFrame) -> pl.DataFrame:
    # Through text, since only that gives the float nearest to each decimal.
    frame = frame.with_columns(pl.selectors.decimal().cast(pl.String).cast(pl.Float64))
    if kind is USEP:
        frame = frame.with_columns(rusep_withheld=RUSEP_WITHHELD, no_schedule=NO_SCHEDULE)
    if "period" not in kind.key:
        return frame
    frame = frame.select(period_start().alias("timestamp"), pl.all())
    return frame.with_columns(pl.selectors.datetime().dt.replace_time_zone(ZONE))


def _overlaps(found: Gathered) -> pl.DataFrame:
    rows = [
        (each.source, each.kind.name, found.repeated[at], found.changes[at].height)
        for at, each in enumerate(found.downloads)
        if found.repeated.get(at) or (at in found.changes and found.changes[at].height)
    ]
    return pl.DataFrame(rows, schema=_OVERLAPS, orient="row")


def _revisions(found: Gathered) -> pl.DataFrame:
    frames = [_REVISIONS.to_frame()]
    for at, changes in sorted(found.changes.items()):
        download = found.downloads[at]
        named = changes.with_columns(file=pl.lit(download.source), kind=pl.lit(download.kind.name))
        frames.append(named.select(_REVISIONS.names()))
    return pl.concat(frames)
