"""`swem sql` and `swem export`."""

from decimal import Decimal
from pathlib import Path
from typing import Annotated

import typer

from openswem.faults import BadInput
from swem.cli.options import DEFAULT_DATA, DataOption, JsonOption
from swem.cli.output import print_json, print_note, print_table, print_text

app = typer.Typer()
MAX_TABLE_ROWS = 2_000


@app.command()
def sql(
    query: Annotated[str, typer.Argument(help="One SQL statement. Try: SHOW TABLES")],
    data: DataOption = DEFAULT_DATA,
    as_json: JsonOption = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
) -> None:
    """Query the warehouse."""
    from swem.operating.warehouse import sql_rows

    if as_json and as_csv:
        raise BadInput("choose one of --json and --csv")
    columns, rows = sql_rows(query, data)
    if as_csv:
        print(_csv(columns, rows), end="")
        return
    if as_json:
        print_json([dict(zip(columns, row, strict=True)) for row in rows])
        return
    print_table(None, columns, rows[:MAX_TABLE_ROWS], decimals=3)
    if len(rows) > MAX_TABLE_ROWS:
        print_note(f"The first {MAX_TABLE_ROWS:,} of {len(rows):,} rows; --csv gives them all.")


@app.command()
def export(
    file: Annotated[
        Path,
        typer.Argument(
            help="NAME.duckdb, NAME.xlsx, NAME.parquet (a folder) or NAME.zip (of that)."
        ),
    ],
    views: Annotated[
        list[str] | None,
        typer.Option("--view", metavar="NAME", help="Only this view. May be repeated."),
    ] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Write over the file.")] = False,
    data: DataOption = DEFAULT_DATA,
    as_json: JsonOption = False,
) -> None:
    """Write every view to a file that other tools open without OpenSWEM."""
    from swem.operating import warehouse

    counts = warehouse.export(file, data, views=views or (), replace=replace)
    if as_json:
        print_json(counts)
    else:
        print_text(f"Wrote {file}. Tables: {len(counts)}. Rows: {sum(counts.values()):,}.")


def _csv(columns: list[str], rows: list[tuple[object, ...]]) -> str:
    import polars as pl

    from openswem.warehouse.csv_text import csv_text

    def text(value: object) -> str | None:
        return None if value is None else f"{value:f}" if isinstance(value, Decimal) else str(value)

    cells = [[text(value) for value in row] for row in rows]
    return csv_text(pl.DataFrame(cells, schema=dict.fromkeys(columns, pl.String), orient="row"))
