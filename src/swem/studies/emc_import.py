"""Loading EMC's downloads into a data directory, where `swem sql` finds them."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from openswem.faults import BadInput
from openswem.warehouse import emc_kinds, emc_store
from openswem.warehouse.database import keep_database
from openswem.warehouse.store import Store
from swem.readers.emc import Sources, list_files, read_each, said_once
from swem.readers.emc.gaps import coverage_of, gaps_in, periods_held
from swem.readers.tables import Spelling
from swem.reports import Chart, Report, Table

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
            added, changes = emc_store.store(Path(data), found.kind, found.frame)
            days = found.frame["trading_date"]
            counts = found.frame.height, added, changes.height
            files.append((found.source, found.kind.name, days[0], days[-1], *counts))
            read.append(f"{found.source}: {found.summary}")
            conflicts.append(changes.select(pl.lit(found.source).alias("file"), pl.all()))
            notes.extend(found.notes_after(changes))
        if progress:
            progress(done, len(listed))
    if files:
        keep_database(Store(Path(data)))
    table = pl.DataFrame(files, schema=_FILES, orient="row")
    kinds = [kind for kind in emc_kinds.KINDS if kind.name in table["kind"] and kind.is_continuous]
    held = periods_held((kind, emc_store.stored(Path(data), kind)) for kind in kinds)
    return EmcImport(
        table,
        pl.concat(conflicts),
        gaps_in(held),
        coverage_of(held),
        tuple(refused),
        tuple(said_once(notes)),
        tuple(read),
    )
