"""Sets someone else's figures beside an account's statements, and lists the lines that differ."""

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
from swem.readers.tables import Spelling
from swem.readers.tables.text import count_of
from swem.reports import Chart, Report, Table

if TYPE_CHECKING:
    import plotly.graph_objects as go

_OURS, _THEIRS, _DIFFERENCE = pl.col("ours"), pl.col("theirs"), pl.col("difference")


@dataclass(frozen=True)
class StatementCheck:
    account: str
    # By the keys that the file has: `ours`, `theirs`, `difference` (theirs less ours) and `why`.
    lines: pl.DataFrame
    notes: tuple[str, ...]

    @property
    def differences(self) -> pl.DataFrame:
        return self.lines.drop_nulls("why")

    @property
    def totals(self) -> pl.DataFrame:
        """By charge, if the file has charges."""
        charge = pl.col("charge") if "charge" in self.lines else pl.lit("all").alias("charge")
        sums = pl.col("ours", "theirs", "difference").sum()
        return self.lines.group_by(charge).agg(sums).sort("charge")

    def report(self) -> Report:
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
    spelling: Spelling | None = None,
) -> StatementCheck:
    """Our lines are summed to the file's detail. With no `day`, the days are the file's.

    `reverse_signs` is for a file in which a positive amount is owed by the account.
    """
    first, last = as_day(day), as_day(to_day, "to_day")
    if not tolerance >= 0:
        raise BadInput(f"tolerance: {tolerance} is not 0 or more")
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
        notes.append(f"Passed over {count_of(passed, 'row')} of other accounts or days.")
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
        """A quantity or a price means something only on a line that stands alone."""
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
    # Their amounts are taken to the cent, as ours are.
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
