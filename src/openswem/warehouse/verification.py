"""Compares a warehouse with a fresh one built from the journal."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from openswem.faults import CannotProceed
from openswem.market.outputs import Output
from openswem.warehouse import tables
from openswem.warehouse.loading import Source, load
from openswem.warehouse.settlement.facts import Facts
from openswem.warehouse.settlement.statements import DRAFT, PARTS, progress_of, settle_all
from openswem.warehouse.store import Store


@dataclass(frozen=True)
class _Beginning:
    """A journal as far as it had been loaded."""

    whole: Source
    position: int

    def outputs(self, after: int, *, until: int) -> Iterable[Output]:
        return self.whole.outputs(after, until=until)


def differences(data: Path, journal: Source) -> list[str]:
    """Each stored table or statement that the journal does not give again. Lagging is no fault."""
    try:
        stored = Store(data)
        position = stored.loaded().position
        if position > journal.position:
            return [f"{stored.root} holds entries past the journal's end"]
        with TemporaryDirectory() as folder:
            fresh = Store(Path(folder))
            load(fresh, _Beginning(journal, position))
            settle_all(Facts(fresh))
            return [*_loaded(stored, fresh, position), *_settled(stored, fresh, position)]
    except CannotProceed as error:
        return [str(error)]


def _loaded(stored: Store, fresh: Store, position: int) -> Iterator[str]:
    for table in tables.ALL:
        if "position" in table.schema and table not in (tables.STATEMENTS, tables.UPLIFT):
            for day in sorted({*stored.days(table), *fresh.days(table)}):
                rows = stored.read(table, day).filter(pl.col("position") <= position)
                if not rows.equals(fresh.read(table, day)):
                    yield f"{stored.path(table, day)} differs from the journal"


def _settled(stored: Store, fresh: Store, position: int) -> Iterator[str]:
    for day in stored.days(tables.PRICE_CAP):
        progress = progress_of(stored, day)
        through = min(progress.through, position)
        issued, expected = (
            [each for each in versions if each.position <= through]
            for versions in (progress.versions, progress_of(fresh, day).versions)
        )
        if issued != expected:
            yield f"the statements of {day} are not those that the journal gives"
        for version in range(DRAFT + 1, len(issued) + 1):
            for table in (tables.STATEMENTS, *PARTS):
                if not stored.read(table, day, version).equals(fresh.read(table, day, version)):
                    yield f"{stored.path(table, day, version)} differs from a fresh settlement"
