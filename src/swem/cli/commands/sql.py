"""`swem sql`."""

from typing import Annotated

import typer

from openswem.faults import BadInput
from swem.cli.options import DEFAULT_DATA, DataOption, JsonOption
from swem.cli.output import print_json, print_note, print_table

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
    from swem.warehouse import sql as frame_of
    from swem.warehouse import sql_rows

    if as_json and as_csv:
        raise BadInput("choose one of --json and --csv")
    if as_csv:
        from openswem.warehouse.csv_text import csv_text

        print(csv_text(frame_of(query, data)), end="")
        return
    columns, rows = sql_rows(query, data)
    if as_json:
        print_json([dict(zip(columns, row, strict=True)) for row in rows])
        return
    print_table(None, columns, rows[:MAX_TABLE_ROWS], decimals=3)
    if len(rows) > MAX_TABLE_ROWS:
        print_note(f"The first {MAX_TABLE_ROWS:,} of {len(rows):,} rows; --csv gives them all.")
