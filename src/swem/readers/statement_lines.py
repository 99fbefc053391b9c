"""Someone else's figures for a statement, as finely or as coarsely as they have them."""

import re
from dataclasses import dataclass

import polars as pl

from swem.readers.files import Frame, Source
from swem.readers.tables import Column, Layout, Spelling, Table, cells, read_tables

KEYS = {"trading_date": pl.Date, "period": pl.Int32, "charge": pl.String, "subject": pl.String}
FIGURE = pl.Decimal(30, 10)
_FIGURES = ("quantity", "price", "amount")
_COUNTED = ("share", "award", "penalty")  # our own quantities that are not energy


def _charge(cell: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", cell.casefold()))


LAYOUT = Layout(
    "statement lines",
    (
        Column("trading_date", "date", ("date", "trading day", "day", "settlement date")),
        Column("period", cells.period, ("trading period", "dispatch period", "settlement period")),
        Column("account", cells.name, ("settlement account", "participant")),
        Column("charge", _charge, ("charge type", "item", "component", "description")),
        Column("subject", cells.name, ("facility", "for", "contract")),
        Column("quantity", "number", ("mwh", "energy", "volume"), unit="MWh", other_units=_COUNTED),
        Column("price", "number", ("rate", "average price", "unit price"), unit="$/MWh"),
        Column("version", cells.normalise),
        Column("kind", cells.normalise),
        Column("amount", "number", ("net amount", "total"), required=True, filled=True, unit="$"),
    ),
    ignored=("run_id", "run", "change", "note", "reason", "statement_notes"),
)


@dataclass(frozen=True)
class TheirLines:
    lines: pl.DataFrame  # those of the layout's columns that the file has
    notes: list[str]


def read_statement_lines(source: Source | Frame, spelling: Spelling | None = None) -> TheirLines:
    found = read_tables(source, [LAYOUT], spelling, _check)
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
    for line, row in table.all_rows():
        for name in ("trading_date", "period", "account", "charge"):
            if name in table.columns and not row.get(name):
                table.refuse(line, f"{table.heading(name)}: it is empty")
    issues: dict[object, tuple[int, object]] = {}
    for line, row in table.rows():
        issue = row.get("version"), row.get("kind") == "preliminary"
        first, other = issues.setdefault(
            (row.get("account"), row.get("trading_date")), (line, issue)
        )
        if other != issue:
            fault = f"is of another version of the statement than {table.sheet.place(first)}"
            table.refuse(line, f"{fault}, and the two would be added: keep one")
