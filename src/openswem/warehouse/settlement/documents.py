"""Presents one account's settlement statements, for one day or for a range of days.

`Statement` and `StatementRange` are the public records, which can be written as CSV. A day's
statement can also be written as a printable HTML page. `write_statements` saves both forms under
DATA/statements.
"""

from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from functools import cache
from pathlib import Path

import msgspec
import polars as pl
from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from openswem.faults import BadInput, letter_case_hint
from openswem.market.state.standing_data import in_force
from openswem.warehouse import tables
from openswem.warehouse.csv_text import csv_text
from openswem.warehouse.settlement.charges.catalogue import charge_title
from openswem.warehouse.settlement.charges.lines import OPERATORS_ACCOUNTS, rate_per_mwh
from openswem.warehouse.settlement.facts import Facts
from openswem.warehouse.settlement.issuing import DRAFT, SEALED_REASON, progress_of
from openswem.warehouse.store import file_name_for, write_in_order

_KEY = ["period", "charge", "subject"]


@dataclass(frozen=True)
class Statement:
    """One version of one account's settlement statement for one trading day.

    A positive amount is paid to the account. All money is in dollars.

    Attributes
    ----------
    account
        The account's id.
    holder
        The name of the participant that holds the account.
    trading_date
        The trading day.
    version
        The version number. The draft is 0, and the preliminary statement is 1.
    kind
        `draft`, `preliminary`, `revised`, `final` or `resettlement`.
    issued_at
        When this version was issued, by the market's clock, in Singapore time.
    position
        The last journal entry that this version takes into account.
    lines
        One row for each line, with `trading_date`, `period`, `account`, `charge`, `subject`,
        `quantity`, `unit`, `price`, `amount`, `run_id` and `note`.
    changes
        The amounts that differ from the previous version, with `account`, `period`, `charge`,
        `subject`, `amount`, `amount_before` and `change`.
    reason
        Why this version was issued.
    metered_as_scheduled
        Whether any of the day's readings, of any account, were estimated. The `note` of each
        line says which.
    notes
        Notes that apply to the whole day, or None.

    Examples
    --------
    >>> statement = swem.statement("DURIAN", "2025-07-02", data="swem-data")
    >>> statement.account, str(statement.trading_date)
    ('DURIAN', '2025-07-02')
    >>> statement.total == statement.by_charge()["amount"].sum()
    True
    """

    account: str
    holder: str
    trading_date: date
    version: int
    kind: str
    issued_at: datetime
    position: int
    lines: pl.DataFrame
    changes: pl.DataFrame
    reason: str = ""
    metered_as_scheduled: bool = False
    notes: str | None = None

    @property
    def total(self) -> Decimal:
        """The net amount in dollars, which is positive if it is paid to the account."""
        return Decimal(self.lines["amount"].sum())

    def by_charge(self) -> pl.DataFrame:
        """Sum the amounts of each charge.

        Returns
        -------
        polars.DataFrame
            The columns `charge` and `amount`.
        """
        return self.lines.group_by("charge").agg(pl.col("amount").sum()).sort("charge")

    def totals(self) -> pl.DataFrame:
        """Sum the energy and amount of each charge.

        Returns
        -------
        polars.DataFrame
            The columns `charge`, `mwh`, `average_price` in $/MWh, and `amount`. The energy and
            price are null for a charge that is not priced by the MWh.
        """
        return charge_totals(self.lines)

    def changes_by_charge(self) -> pl.DataFrame:
        """Sum each charge's changes since the previous version.

        Returns
        -------
        polars.DataFrame
            The columns `charge` and `change`, for the charges that have a changed line.
        """
        return self.changes.group_by("charge").agg(pl.col("change").sum()).sort("charge")

    def csv(self) -> str:
        """Format the statement as CSV.

        Returns
        -------
        str
            One row for each line. `change` is the difference from the previous version, and a
            line that this version no longer has is shown with an amount of 0.
        """
        moved = self.changes.select(*_KEY, "change")
        rows = self.lines.join(moved, _KEY, "full", coalesce=True, maintain_order="left_right")
        return csv_text(
            rows.select(
                pl.lit(self.trading_date).alias("trading_date"),
                pl.lit(self.account).alias("account"),
                pl.lit(self.version).alias("version"),
                pl.lit(self.kind).alias("kind"),
                pl.col(*_KEY, "quantity", "unit", "price"),
                pl.col("amount").fill_null(0),
                "run_id",
                change=pl.when(pl.struct(_KEY).is_first_distinct()).then("change"),
                note="note",
                reason=pl.lit(self.reason),
                statement_notes=pl.lit(self.notes, pl.String),
            )
        )

    def html(self) -> str:
        """Format the statement as a printable page.

        Returns
        -------
        str
            A self-contained HTML document.
        """
        return _template().render(statement=self)


def charge_totals(lines: pl.DataFrame) -> pl.DataFrame:
    """Return each charge's amount, with its MWh and average price if it is priced by the MWh."""
    mwh = pl.when((pl.col("unit") == "MWh").fill_null(False).all()).then(pl.col("quantity").sum())
    sums = lines.group_by("charge").agg(pl.col("amount").sum(), mwh=mwh).sort("charge")
    price = pl.when(pl.col("mwh") != 0).then(rate_per_mwh(pl.col("amount"), pl.col("mwh")))
    return sums.select("charge", "mwh", average_price=price, amount="amount")


class StatementSet:
    """One version of a day's statements, for all accounts."""

    def __init__(self, facts: Facts, day: date, version: int | None = None) -> None:
        store = facts.store
        versions = [
            int(path.name.split(".")[1]) for path in store.files(tables.STATEMENTS, day, day)
        ]
        if not versions:
            raise BadInput(f"{day} has no statement yet: `swem settle` says why")
        if version is not None and version not in versions:
            raise BadInput(
                f"{day} has no version {version}; it has {', '.join(map(str, versions))}"
            )
        self.day, self.version = day, versions[-1] if version is None else version
        self._heading = store.read(tables.STATEMENTS, day, self.version).row(0, named=True)
        self._heading["reason"] = self._heading["reason"] or SEALED_REASON
        self._heading["metered_as_scheduled"] = bool(self._heading["metered_as_scheduled"])
        self._standing = facts.as_of(self._heading["position"]).standing
        lines = store.read(tables.LINES, day, self.version)
        before = store.read(tables.LINES, day, self.version - 1) if self.version > 1 else lines
        self._lines, self._changes = lines, _changes(before, lines)
        self.accounts: list[str] = sorted({*lines["account"].unique(), *self._changes["account"]})

    def of(self, account: str, *, is_known: bool = False) -> Statement:
        """Return one account's statement.

        With `is_known`, an account that did not exist yet gets an empty statement, and not an
        error.
        """
        owner = self._standing.accounts.get(account)
        if not (owner or is_known or account in self.accounts):
            raise BadInput(
                f"there is no account {account}{letter_case_hint(account, self.accounts)}"
            )
        history = self._standing.participants[owner] if owner else []
        holder = in_force(history, self.day) or next(iter(history), None)
        return Statement(
            account=account,
            holder=holder.name if holder else "The market operator",
            version=self.version,
            lines=self._lines.filter(pl.col("account") == account),
            changes=self._changes.filter(pl.col("account") == account),
            **self._heading,
        )


class WrittenNote(msgspec.Struct):
    versions: int = 0


def has_unwritten(facts: Facts, day: date) -> bool:
    """Return whether the day is not blocked, and has statements whose files are not written."""
    written = facts.store.note(f"written-{day}", WrittenNote)
    is_blocked = facts.store.read(tables.BLOCKERS, day).height > 0
    return written.versions < len(progress_of(facts.store, day).versions) and not is_blocked


def write_statements(facts: Facts, day: date) -> list[Path]:
    """Write each issued statement that is not yet in DATA/statements, and return the HTML paths."""
    root, written = facts.store.data / "statements", []
    root.mkdir(mode=0o700, exist_ok=True)
    versions = progress_of(facts.store, day).versions
    for version, issued in enumerate(versions, DRAFT + 1):
        statements = StatementSet(facts, day, version)
        files: dict[Path, bytes] = {}
        for account in statements.accounts:
            stem = root / file_name_for(account) / f"{day}-v{version}-{issued.kind}"
            if not stem.with_suffix(".html").exists():
                statement = statements.of(account)
                # The byte-order mark lets Excel read names that are not ASCII.
                files[stem.with_suffix(".csv")] = statement.csv().encode("utf-8-sig")
                files[stem.with_suffix(".html")] = statement.html().encode()
                written.append(stem.with_suffix(".html"))
        write_in_order(files)
    facts.store.write_note(f"written-{day}", WrittenNote(len(versions)))
    return written


def _changes(before: pl.DataFrame, after: pl.DataFrame) -> pl.DataFrame:
    key = ["account", *_KEY]
    old, new = (each.group_by(key).agg(pl.col("amount").sum()) for each in (before, after))
    both = new.join(old, key, "full", coalesce=True, suffix="_before")
    change = pl.col("amount").fill_null(0) - pl.col("amount_before").fill_null(0)
    return both.with_columns(change=change).filter(pl.col("change") != 0).sort(key)


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("openswem.warehouse"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["money"] = lambda amount: "" if amount is None else f"{amount:z,.2f}"
    environment.filters["figure"] = lambda value: (
        "" if value is None else f"{value.normalize():z,f}"
    )
    environment.filters["words"] = charge_title
    return environment.get_template("statement.html")


@dataclass(frozen=True)
class StatementRange:
    """One account's settlement statements over a range of trading days.

    Attributes
    ----------
    account
        The account's id.
    first_day
        The first day of the range.
    last_day
        The last day of the range.
    days
        One row for each day's statement, with `trading_date`, `version`, `kind`, `reason`,
        `metered_as_scheduled`, `notes` and its net `amount` in dollars.
    lines
        The lines of all those statements, with the columns of `Statement.lines`.
    unsettled
        The days in the range that were traded but have no statement, and so are left out.

    Examples
    --------
    The demo trades only one day of the month.

    >>> july = swem.statements("DURIAN", "2025-07-01", "2025-07-31", data="swem-data")
    >>> july.days.height, july.unsettled
    (1, [])
    >>> july.total == july.days["amount"].sum()
    True
    """

    account: str
    first_day: date
    last_day: date
    days: pl.DataFrame
    lines: pl.DataFrame
    unsettled: list[date]

    @property
    def total(self) -> Decimal:
        """The net amount in dollars, which is positive if it is paid to the account."""
        return Decimal(self.lines["amount"].sum())

    def totals(self) -> pl.DataFrame:
        """Sum the energy and amount of each charge over all the days.

        Returns
        -------
        polars.DataFrame
            The same columns as `Statement.totals`.
        """
        return charge_totals(self.lines)

    def csv(self) -> str:
        """Format the lines as CSV.

        Returns
        -------
        str
            One row for each line, with the `version` and `kind` of its statement.
        """
        versions = self.days.select("trading_date", "version", "kind")
        return csv_text(self.lines.join(versions, "trading_date", maintain_order="left"))

    def remarks(self) -> list[str]:
        """List what a reader of the totals needs to know.

        Returns
        -------
        list of str
            Sentences on the kinds of statement, any unsettled days, and any estimated readings.
        """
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
    """Read an account's statements from `first` to `last`, by default in their latest version."""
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
