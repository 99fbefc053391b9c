"""One account's statements over a range of days."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

import polars as pl

from openswem.faults import BadInput
from openswem.warehouse import tables
from openswem.warehouse.csv_text import csv_text
from openswem.warehouse.settlement.charges.lines import OPERATORS_ACCOUNTS
from openswem.warehouse.settlement.documents import StatementSet, charge_totals
from openswem.warehouse.settlement.facts import Facts


@dataclass(frozen=True)
class StatementRange:
    account: str
    first_day: date
    last_day: date
    days: pl.DataFrame  # each day's statement: version, kind, amount, reason and notes
    lines: pl.DataFrame
    unsettled: list[date]  # days that were traded, and have no statement to count

    @property
    def total(self) -> Decimal:
        return Decimal(self.lines["amount"].sum())

    def totals(self) -> pl.DataFrame:
        return charge_totals(self.lines)

    def csv(self) -> str:
        versions = self.days.select("trading_date", "version", "kind")
        return csv_text(self.lines.join(versions, "trading_date", maintain_order="left"))

    def remarks(self) -> list[str]:
        """What a reader of the totals must know."""
        kinds = self.days["kind"].value_counts(sort=True).rows()
        found = [f"Statements: {', '.join(f'{count} {kind}' for kind, count in kinds)}."]
        if self.unsettled:
            found.append(f"Left out, as not settled: {', '.join(map(str, self.unsettled))}.")
        if scheduled := self.days["metered_as_scheduled"].sum():
            found.append(f"Meters were taken as scheduled on {scheduled} of the days.")
        return found


def statement_range(
    facts: Facts, account: str, first: date, last: date, version: int | None = None
) -> StatementRange:
    """Each day's latest version, unless one is named."""
    if last < first:
        raise BadInput(f"the last day, {last}, is before the first, {first}")
    issued = [day for day in facts.store.days(tables.STATEMENTS) if first <= day <= last]
    if not issued:
        span = str(first) if last == first else f"{first} to {last}"
        raise BadInput(f"{span} has no statement yet: `swem settle` says why")
    sets = (StatementSet(facts, day, version) for day in issued)
    known = {*facts.latest.standing.accounts, *OPERATORS_ACCOUNTS}
    found = [each.of(account, is_known=account in known) for each in sets]
    about = "trading_date", "version", "kind", "reason", "metered_as_scheduled", "notes"
    days = pl.DataFrame(
        [{name: getattr(each, name) for name in about} | {"amount": each.total} for each in found],
        schema_overrides={"notes": pl.String, "amount": tables.MONEY},
    )
    unsettled = [day for day in facts.traded_days() if first <= day <= last and day not in issued]
    lines = pl.concat(each.lines for each in found)
    return StatementRange(account, first, last, days, lines, unsettled)
