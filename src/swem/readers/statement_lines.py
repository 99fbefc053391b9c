"""Reads the figures of a settlement statement from another source, to compare with ours.

Only `amount` is required, so the figures may be as detailed or as aggregated as the user has them.
"""

import re
from dataclasses import dataclass

import polars as pl

from swem.readers.files import Frame, Source
from swem.readers.tables import Column, Layout, ReadOptions, Table, cells, read_tables

KEYS = {"trading_date": pl.Date, "period": pl.Int32, "charge": pl.String, "subject": pl.String}
FIGURE = pl.Decimal(30, 10)
_FIGURES = ("quantity", "price", "amount")
# the units, other than MWh, of quantities on our own statements
_OTHER_UNITS = ("share", "award", "penalty")


def _charge(cell: str) -> str:
    """Normalise a charge's name to lower case, with underscores between its words."""
    return "_".join(re.findall(r"[^\W_]+", cell.casefold()))


LAYOUT = Layout(
    "statement lines",
    (
        Column("trading_date", "date", ("date", "trading day", "day", "settlement date")),
        Column("period", cells.period, ("trading period", "dispatch period", "settlement period")),
        Column("account", cells.name, ("settlement account", "participant")),
        Column("charge", _charge, ("charge type", "item", "component", "description")),
        Column("subject", cells.name, ("facility", "for", "contract")),
        Column(
            "quantity", "number", ("mwh", "energy", "volume"), unit="MWh", other_units=_OTHER_UNITS
        ),
        Column("price", "number", ("rate", "average price", "unit price"), unit="$/MWh"),
        Column("version", cells.normalise),
        Column("kind", cells.normalise),
        Column("amount", "number", ("net amount", "total"), required=True, filled=True, unit="$"),
    ),
    ignored=("run_id", "run", "change", "note", "reason", "statement_notes"),
)


@dataclass(frozen=True)
class TheirLines:
    """The statement lines of another source, with notes on how they were read."""

    lines: pl.DataFrame  # only the columns that every sheet has
    notes: list[str]


def read_statement_lines(source: Source | Frame, options: ReadOptions | None = None) -> TheirLines:
    """Read a file or frame of statement lines. Raises BadInput with the errors found."""
    found = read_tables(source, [LAYOUT], options, _check)
    schema = KEYS | {"account": pl.String} | dict.fromkeys(_FIGURES, FIGURE)
    shared = [name for name in schema if all(name in table.columns for table in found)]
    lines = pl.DataFrame(
        {name: [cell for table in found for cell in table.columns[name]] for name in shared},
        schema={name: schema[name] for name in shared},
    )
    notes = [note for table in found for note in (table.summary, *table.named_notes()) if note]
    if summed := lines.height - lines.with_columns(all=0).drop(_FIGURES, strict=False).n_unique():
        notes.append(f"Rows added to an earlier one for the same line: {summed:,}.")
    return TheirLines(lines, notes)


def _check(table: Table) -> None:
    """Report empty key cells, and rows from different versions of one statement."""
    for line, row in table.all_rows():
        for name in ("trading_date", "period", "account", "charge"):
            if name in table.columns and not row.get(name):
                table.refuse(
                    line,
                    f"{table.heading(name)}: the cell is empty, but this column needs a value in"
                    " every row",
                )
    issues: dict[object, tuple[int, object]] = {}
    for line, row in table.rows():
        issue = row.get("version"), row.get("kind") == "preliminary"
        first, other = issues.setdefault(
            (row.get("account"), row.get("trading_date")), (line, issue)
        )
        if other != issue:
            message = f"is of another version of the statement than {table.sheet.place(first)}"
            table.refuse(
                line, f"{message}, so the two would be added together: keep only one version"
            )
