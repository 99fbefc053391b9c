"""Checks a warehouse by rebuilding it from the journal and comparing the two.

This is the warehouse's part of `swem audit`.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from openswem.faults import CannotProceed
from openswem.market.outputs import Output
from openswem.warehouse import tables
from openswem.warehouse.loading import Source, load
from openswem.warehouse.sealed import SealedJournal, read_seal_note, restore_sealed, sealed_contents
from openswem.warehouse.settlement.facts import Facts
from openswem.warehouse.settlement.issuing import DRAFT, PARTS, progress_of
from openswem.warehouse.settlement.settling import settle_all
from openswem.warehouse.store import Store


@dataclass(frozen=True)
class _JournalPrefix:
    """A view of a journal that ends at `position`."""

    whole: Source
    position: int

    def outputs(self, after: int, *, until: int) -> Iterable[Output]:
        return self.whole.outputs(after, until=until)


def find_differences(data: Path, journal: Source) -> list[str]:
    """Describe each stored table or statement that differs from what the journal gives.

    A warehouse that is merely behind the journal has no differences. Statements issued under
    earlier rules are compared with their seal, and are not settled again.
    """
    try:
        stored = Store(data)
        position = stored.loaded().position
        if position > journal.position:
            return [f"{stored.root} holds entries past the journal's end"]
        differences = list(_seal_differences(stored, journal))
        with TemporaryDirectory() as folder:
            fresh = Store(Path(folder))
            restore_sealed(fresh, journal)
            load(fresh, _JournalPrefix(journal, position))
            if stored.loaded().layout == fresh.loaded().layout:  # otherwise it will be reloaded
                differences += _table_differences(stored, fresh, position)
            if _awaits_seal(stored, journal):
                return differences + list(_unbalanced_statements(stored))
            settle_all(Facts(fresh))
            return differences + list(_statement_differences(stored, fresh, position))
    except CannotProceed as error:
        return [str(error)]


def describe_unverified(data: Path, journal: Source) -> list[str]:
    """Describe the statements that `find_differences` could not recompute."""
    store = Store(data)
    if _awaits_seal(store, journal):
        count = sum(len(progress_of(store, day).versions) for day in store.days(tables.STATEMENTS))
        checked = "each of their periods sums to zero"
    else:
        count, checked = sum(read_seal_note(store).versions.values()), "they agree with their seal"
    notes = [f"Statements issued under earlier rules ({count:,}) were not recomputed: {checked}."]
    return notes * bool(count) + [
        f"The statements of {day} were not checked: the market was sealed from another directory."
        for day in read_seal_note(store).outside
    ]


def _awaits_seal(store: Store, journal: Source) -> bool:
    return isinstance(journal, SealedJournal) and (
        journal.is_unsealed or journal.seal_position() > read_seal_note(store).position
    )


def _seal_differences(stored: Store, journal: Source) -> Iterator[str]:
    note = read_seal_note(stored)
    for name, content in (
        sealed_contents(journal).items() if isinstance(journal, SealedJournal) else ()
    ):
        path = stored.root / name
        if path.suffix != ".parquet" or any(str(day) in name for day in note.outside):
            continue
        if path.read_bytes() != content if path.exists() else note.position:
            yield f"{path} is not as it was sealed: delete {stored.root}, and run `swem settle`"


def _unbalanced_statements(stored: Store) -> Iterator[str]:
    for day in stored.days(tables.STATEMENTS):
        for version in range(DRAFT + 1, len(progress_of(stored, day).versions) + 1):
            lines = stored.read(tables.LINES, day, version)
            if lines.group_by("period").agg(pl.sum("amount"))["amount"].abs().max() != 0:
                yield f"{stored.path(tables.LINES, day, version)} is missing, or does not balance"


def _table_differences(stored: Store, fresh: Store, position: int) -> Iterator[str]:
    for table in tables.ALL:
        if "position" in table.schema and table not in (tables.STATEMENTS, tables.UPLIFT):
            for day in sorted({*stored.days(table), *fresh.days(table)}):
                rows = stored.read(table, day).filter(pl.col("position") <= position)
                if not rows.equals(fresh.read(table, day)):
                    yield f"{stored.path(table, day)} differs from the journal"


def _statement_differences(stored: Store, fresh: Store, position: int) -> Iterator[str]:
    for day in sorted(set(stored.days(tables.PRICE_CAP)) - set(read_seal_note(stored).outside)):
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
