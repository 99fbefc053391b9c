"""Loading EMC's downloads into a data directory, where `swem sql` finds them."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from openswem.faults import BadInput
from openswem.market.periods import PERIODS_PER_DAY
from openswem.warehouse import emc_store
from openswem.warehouse.emc_store import Kind
from swem.readers.emc import Sources, list_files, read_each
from swem.readers.tables import Spelling
from swem.reports import Chart, Report, Table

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

    def report(self) -> Report:
        rows, new = self.files["rows"].sum(), self.files["new_rows"].sum()
        kinds = self.coverage["kind"].unique(maintain_order=True)
        by_month = self.coverage.pivot("kind", index="month", values="periods").sort("month")
        chart = Chart("Periods held", by_month, "month", {each: each for each in kinds}, kind="bar")
        return Report(
            "Import of EMC's files",
            [f"Read {rows:,} rows, of which {new:,} were new.", *self.notes],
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
    notes: list[str] = []
    for done, source in enumerate(listed, 1):
        for found in read_each(source, spelling):
            if isinstance(found, BadInput):
                refused.extend(found.faults)
                continue
            added, changes = emc_store.store(Path(data), found.kind, found.frame)
            days = found.frame["trading_date"]
            counts = found.frame.height, added, changes.height
            files.append((found.source, found.kind.name, days[0], days[-1], *counts))
            conflicts.append(changes.select(pl.lit(found.source).alias("file"), pl.all()))
            notes.extend(found.notes_after(changes))
        if progress:
            progress(done, len(listed))
    table = pl.DataFrame(files, schema=_FILES, orient="row")
    held = _periods_held(Path(data), [k for k in emc_store.KINDS if k.name in table["kind"]])
    return EmcImport(
        table, pl.concat(conflicts), _gaps(held), _coverage(held), tuple(refused), tuple(notes)
    )


def period_index() -> pl.Expr:
    """Consecutive periods have consecutive indices, across midnight too."""
    return pl.col("trading_date").cast(pl.Int64) * PERIODS_PER_DAY + pl.col("period") - 1


def _periods_held(data: Path, kinds: list[Kind]) -> pl.DataFrame:
    """Each series' periods. A reserve group is a series, and a day of capacity has all 48."""
    schema = {"kind": pl.String, "series": pl.String, "trading_date": pl.Date, "period": pl.Int32}
    frames = [pl.Schema(schema).to_frame()]
    for kind in kinds:
        series = next((name for name in ("reserve_group", "product") if name in kind.key), None)
        names = [name for name in kind.key if name in ("trading_date", "period", series)]
        held = emc_store.stored(data, kind, names).unique()
        if "period" not in kind.key:
            whole_day = pl.int_range(1, PERIODS_PER_DAY + 1, dtype=pl.Int32, eager=True)
            held = held.join(whole_day.to_frame("period"), how="cross")
        label = pl.col(series) if series else pl.lit(None, pl.String)
        frames.append(held.with_columns(kind=pl.lit(kind.name), series=label).select(*schema))
    return pl.concat(frames)


def _gaps(held: pl.DataFrame) -> pl.DataFrame:
    """From the first period of a series' first day to the last period of its last."""
    index, series = pl.col("index"), ("kind", "series")
    known = held.select(*series, index=period_index())
    day = index // PERIODS_PER_DAY
    starts = known.group_by(series).agg((day.min() * PERIODS_PER_DAY - 1).alias("index"))
    ends = known.group_by(series).agg(((day.max() + 1) * PERIODS_PER_DAY).alias("index"))
    first, last = index.shift().over(series) + 1, index - 1
    return (
        pl.concat([starts, known, ends])
        .sort(*series, "index")
        .select(
            *series,
            first_date=(first // PERIODS_PER_DAY).cast(pl.Date),
            first_period=first % PERIODS_PER_DAY + 1,
            last_date=(last // PERIODS_PER_DAY).cast(pl.Date),
            last_period=last % PERIODS_PER_DAY + 1,
            periods=last - first + 1,
        )
        .filter(pl.col("periods") > 0)
    )


def _coverage(held: pl.DataFrame) -> pl.DataFrame:
    month = pl.col("trading_date").dt.strftime("%Y-%m")
    by_month = held.group_by("kind", month=month).agg(periods=period_index().n_unique())
    return by_month.sort("kind", "month")
