"""Compares an account's settlement statements with figures from another system.

Our lines are summed to the level of detail of the user's file, and each line that differs is listed
with how it differs, such as in price or quantity. This implements `swem statement --against`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from openswem.engine.explain.words import dollars
from openswem.faults import BadInput, letter_case_hint
from swem.operating import DEFAULT_DATA
from swem.operating.dates import DayLike, as_day
from swem.operating.warehouse import statements
from swem.readers.files import Frame, Source
from swem.readers.statement_lines import FIGURE, KEYS, read_statement_lines
from swem.readers.tables import ReadOptions
from swem.readers.tables.text import count_of
from swem.reports import Chart, Report, Table

if TYPE_CHECKING:
    import plotly.graph_objects as go

_OURS, _THEIRS, _DIFFERENCE = pl.col("ours"), pl.col("theirs"), pl.col("difference")


@dataclass(frozen=True)
class StatementCheck:
    """The comparison that `check_statement` returns. Amounts are in dollars.

    Attributes
    ----------
    account
        The account that was checked.
    lines
        One row for each line, at the file's level of detail. It has `ours`, `theirs`, their
        `difference` (theirs less ours), and `why` they differ, which is null if they agree.
    notes
        Hints on the likely cause of differences, and remarks on the statements and the file.

    Examples
    --------
    A file that claims one dollar more than the statement's total:

    >>> total = swem.statement("DURIAN", "2025-07-02", data="swem-data").total
    >>> theirs = pl.DataFrame({"date": ["2025-07-02"], "amount": [total + 1]})
    >>> check = swem.check_statement("DURIAN", theirs, data="swem-data")
    >>> check.differences.select("difference", "why").rows()
    [(Decimal('1.00'), 'the amount differs')]
    """

    account: str
    lines: pl.DataFrame
    notes: tuple[str, ...]

    @property
    def differences(self) -> pl.DataFrame:
        """The rows of `lines` that differ by more than the tolerance."""
        return self.lines.drop_nulls("why")

    @property
    def totals(self) -> pl.DataFrame:
        """The sums of `ours`, `theirs` and `difference`, by `charge` if the file has that."""
        charge = pl.col("charge") if "charge" in self.lines else pl.lit("all").alias("charge")
        sums = pl.col("ours", "theirs", "difference").sum()
        return self.lines.group_by(charge).agg(sums).sort("charge")

    def report(self) -> Report:
        """Build a report on the comparison.

        Returns
        -------
        Report
            A summary, a chart, and the tables `differences` and `totals`.
        """
        ours, theirs = self.lines.select(pl.sum("ours", "theirs")).row(0)
        verdict = (
            f"{self.differences.height:,} of {count_of(self.lines.height, 'line')} differ."
            f" The file's net amount is {dollars(theirs)}, and ours is {dollars(ours)}."
        )
        series = {"difference": "Theirs less ours"}
        return Report(
            f"{self.account}: the statement against a file",
            [verdict, *self.notes],
            [Chart("Difference by charge", self.totals, "charge", series, "$", kind="bar")],
            [
                Table("differences", "Lines that differ", self.differences),
                Table("totals", "Totals", self.totals),
            ],
        )

    def plot(self) -> "go.Figure":
        """Plot the difference in each charge.

        Returns
        -------
        plotly.graph_objects.Figure
            The report's chart.
        """
        return self.report().figure()


def check_statement(
    account: str,
    against: Source | Frame,
    day: DayLike | None = None,
    to_day: DayLike | None = None,
    *,
    data: str | Path = DEFAULT_DATA,
    version: int | None = None,
    tolerance: Decimal | float = 0,
    reverse_signs: bool = False,
    spelling: ReadOptions | None = None,
) -> StatementCheck:
    """Compare an account's settlement statements with another system's figures.

    Parameters
    ----------
    account
        The account's id.
    against
        A file or frame with an `amount` column. It may also have `date`, `period`, `account`,
        `charge`, `subject`, `quantity` and `price`. Our lines are summed to its level of detail.
    day
        The first trading day to compare. By default, the days in the file are compared.
    to_day
        The last trading day. The default is `day`.
    data
        The market's data directory.
    version
        The version of the statements to compare with. The default is each day's latest.
    tolerance
        The largest difference in a line to ignore, in dollars.
    reverse_signs
        Whether a positive amount in the file is owed by the account, and not paid to it.
    spelling
        How to read a file whose dates, decimal marks or encoding are ambiguous.

    Returns
    -------
    StatementCheck
        Both amounts for every line, and how each one differs.

    Raises
    ------
    BadInput
        If the file cannot be read or has nothing for that account and those days, or if the days
        have no statement.

    Examples
    --------
    A statement agrees with its own lines:

    >>> own = swem.statement("DURIAN", "2025-07-02", data="swem-data").by_charge()
    >>> swem.check_statement("DURIAN", own, "2025-07-02", data="swem-data").differences.height
    0
    """
    first, last = as_day(day), as_day(to_day, "to_day")
    if not tolerance >= 0:
        raise BadInput(f"tolerance must be at least 0, got {tolerance}")
    read = read_statement_lines(against, spelling)
    theirs, notes = _account_lines(read.lines, account), list(read.notes)
    dates = sorted(set(theirs["trading_date"])) if "trading_date" in theirs else []
    if first is None and not dates:
        raise BadInput("the file has no dates: say which day it is for, with --date")
    first, last = first or dates[0], last or first or dates[-1]
    if dates:
        theirs = theirs.filter(pl.col("trading_date").is_between(first, last))
        if theirs.is_empty():
            raise BadInput(f"the file is for {dates[0]} to {dates[-1]}, not {first} to {last}")
    if passed := read.lines.height - theirs.height:
        notes.append(f"Ignored {count_of(passed, 'row')} of other accounts or days.")
    ours = statements(account, first, last, data, version=version)
    lines = ours.lines if day or to_day else ours.lines.filter(pl.col("trading_date").is_in(dates))
    if reverse_signs:
        theirs = theirs.with_columns(-pl.col("amount"))
    compared = _compare_lines(lines, theirs, Decimal(str(tolerance)))
    return StatementCheck(account, compared, (*_hints(compared), *ours.remarks(), *notes))


def _account_lines(lines: pl.DataFrame, account: str) -> pl.DataFrame:
    if "account" not in lines:
        return lines
    if account not in (named := set(lines["account"])):
        raise BadInput(f"the file has no line for {account}{letter_case_hint(account, named)}")
    return lines.filter(account=account)


def _compare_lines(ours: pl.DataFrame, theirs: pl.DataFrame, tolerance: Decimal) -> pl.DataFrame:
    keys = [name for name in KEYS if name in theirs]
    shown = [name for name in ("quantity", "price") if name in theirs]

    def summed(lines: pl.DataFrame, side: str, owner: str) -> pl.DataFrame:
        """Sum the lines by the file's keys. Only a single line keeps its quantity and price."""
        alone = (
            pl.when(pl.len() == 1).then(pl.col(n).first()).alias(f"{owner}_{n}") for n in shown
        )
        keyed = lines.with_columns(pl.col("^subject$").fill_null(""), account=pl.lit(""))
        return keyed.group_by("account", *keys).agg(pl.col("amount").sum().alias(side), *alone)

    both = summed(ours, "ours", "our").join(
        summed(theirs, "theirs", "their"), ["account", *keys], "full", coalesce=True
    )
    why = (
        pl.when(_DIFFERENCE.abs() <= pl.lit(tolerance, FIGURE))
        .then(None)
        .when(_OURS.is_null())
        .then(pl.lit("only in the file"))
        .when(_THEIRS.is_null())
        .then(pl.lit("not in the file"))
    )
    for name in shown:
        differs = pl.col(f"our_{name}").abs().cast(FIGURE) != pl.col(f"their_{name}").abs()
        why = why.when(differs).then(pl.lit(f"the {name} differs"))
    # Their amounts are rounded to the cent, as ours are.
    cents = pl.col("ours", "theirs").round(2, "half_away_from_zero").cast(pl.Decimal(28, 2))
    return (
        both.with_columns(cents)
        .with_columns(difference=_THEIRS.fill_null(0) - _OURS.fill_null(0))
        .select(
            *keys,
            *("ours", "theirs", "difference"),
            why.otherwise(pl.lit("the amount differs")).alias("why"),
            *(pl.col(f"{owner}_{n}").cast(pl.Float64) for n in shown for owner in ("our", "their")),
        )
        .sort(keys or "ours")
    )


def _hints(compared: pl.DataFrame) -> Iterator[str]:
    shared = compared.filter(_OURS != 0, _THEIRS != 0)
    if shared.height and shared.select(((_OURS > 0) != (_THEIRS > 0)).mean()).item() > 0.5:
        yield (
            "Most signs are opposite. Here a positive amount is paid to the account: if the file"
            " has it the other way, give --reverse-signs."
        )
    if "charge" in compared:
        ours = sorted(set(compared.drop_nulls("ours")["charge"]))
        if unknown := sorted(set(compared["charge"]) - set(ours)):
            yield f"We have no {', '.join(unknown[:10])}. Our charges are {', '.join(ours)}."
