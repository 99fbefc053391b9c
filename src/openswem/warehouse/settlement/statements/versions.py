"""The record of a day's statements, and the writing of a version."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal

import polars as pl

from openswem.market.upgrading.seals import RULES
from openswem.warehouse import tables
from openswem.warehouse.sealed import UnderRules
from openswem.warehouse.settlement.day import Settlement
from openswem.warehouse.settlement.statements.calendar import Due
from openswem.warehouse.store import Part, Store

DRAFT = 0
PARTS = tables.LINES, tables.RATES, tables.RUNWAY, tables.COMPENSATION
SEALED_REASON = "Issued under earlier rules, which recorded no reason."


class Issued(UnderRules):
    kind: str
    position: int
    fund_collected: Decimal
    fund_paid: Decimal


class Progress(UnderRules):
    through: int = 0  # the journal position up to which the day has been looked at
    versions: list[Issued] = []

    @property
    def is_final(self) -> bool:
        return any(version.kind == "final" for version in self.versions)


def progress_of(store: Store, day: date) -> Progress:
    """Where earlier rules issued nothing, they decided nothing, and the day starts afresh."""
    progress = store.note(f"settled-{day}", Progress)
    is_void = progress.is_earlier and not progress.versions
    return Progress(sealed=False, rules=RULES) if is_void else progress


def files_of(
    day: date, version: int, kind: str, when: Due, reason: str, settled: Settlement
) -> Iterator[Part]:
    """The statement's own row goes last, so a reader who finds it finds the rest."""
    frames = settled.lines, settled.rates, settled.runway, settled.compensation
    for table, frame in zip(PARTS, frames, strict=True):
        yield table, day, frame if frame.height else table.empty, version
    row = day, kind, when.at, when.position, reason, settled.metered_as_scheduled, settled.notes
    yield tables.STATEMENTS, day, tables.STATEMENTS.frame([row]), version


def stored(store: Store, day: date, version: int) -> tuple[int, Settlement] | None:
    """A version that today's rules made, and its position."""
    for row in store.read(tables.STATEMENTS, day, version).drop_nulls("reason").rows(named=True):
        lines, rates, runway, owed = (store.read(table, day, version) for table in PARTS)
        remarks = row["metered_as_scheduled"], row["notes"]
        return row["position"], Settlement(lines, rates, runway, owed, *remarks)
    return None


def same_money(one: pl.DataFrame, other: pl.DataFrame) -> bool:
    """Lines of zero and notes explain, and change nothing."""
    first, second = (
        lines.filter(pl.col("quantity").ne_missing(0)).drop("note") for lines in (one, other)
    )
    return first.equals(second)
