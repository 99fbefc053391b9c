"""Commands that settle a market and read its warehouse.

They are `statement`, `settle`, `runway`, `sql` and `export`.
"""

from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from openswem.faults import BadInput
from swem.cli.options import DEFAULT_DATA, DataOption, JsonOption, day_option, with_groups
from swem.cli.output import print_json, print_note, print_table, print_text, progress_bar
from swem.cli.reporting import ReportOutput
from swem.readers.tables import ReadOptions

if TYPE_CHECKING:
    from openswem.warehouse.settlement.documents import Statement, StatementRange
    from swem.studies.statement_check import StatementCheck

app = typer.Typer()
Form = Literal["summary", "csv", "html"]
MAX_DIFFERENCES_SHOWN = 200
MAX_TABLE_ROWS = 2_000


@app.command()
@with_groups
def statement(
    account: Annotated[str, typer.Argument(help="The settlement account.")],
    day: Annotated[
        date | None, day_option("--date", "The trading day, or a range's first.")
    ] = None,
    to_day: Annotated[date | None, day_option("--to-date", "The last day of a range.")] = None,
    version: Annotated[int | None, typer.Option(help="The version. Default: the latest.")] = None,
    form: Annotated[Form, typer.Option("--format", help="What to print.")] = "summary",
    against: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Compare with this file, and list the differences."),
    ] = None,
    tolerance: Annotated[
        float,
        typer.Option(min=0, max=1e12, metavar="DOLLARS", help="Ignore differences up to this."),
    ] = 0,
    reverse_signs: Annotated[
        bool,
        typer.Option("--reverse-signs", help="In the --against file, positive amounts are owed."),
    ] = False,
    html: Annotated[
        Path | None,
        typer.Option(metavar="FILE", dir_okay=False, help="Write the comparison, with a chart."),
    ] = None,
    data: DataOption = DEFAULT_DATA,
    as_json: JsonOption = False,
    *,
    spelling: ReadOptions,
) -> None:
    """Print one account's settlement statement, or check it against a file."""
    from swem.operating import warehouse
    from swem.operating.data_directory import read_caveat

    if form == "html" and (against or to_day):
        raise BadInput("--format html prints one day's statement; --html FILE writes a comparison")
    # A single day's statement has the caveat in its notes.
    if (against or to_day) and (caveat := read_caveat(data)):
        print_note(caveat)
    if against:
        from swem.studies.statement_check import check_statement

        checked = check_statement(
            *(account, against, day, to_day),
            data=data,
            version=version,
            tolerance=tolerance,
            reverse_signs=reverse_signs,
            spelling=spelling,
        )
        _show_check(checked, form, ReportOutput(as_json, html=html, inputs=[against]))
    elif tolerance or reverse_signs or html:
        raise BadInput("--tolerance, --reverse-signs and --html go with --against FILE")
    elif day is None:
        raise BadInput("give the trading day with --date")
    elif to_day:
        _print_range(
            warehouse.statements(account, day, to_day, data, version=version), form, as_json
        )
    else:
        _print_day(warehouse.statement(account, day, data, version=version), form, as_json)


def _print_day(found: "Statement", form: Form, as_json: bool) -> None:
    if as_json:
        frames = {"lines": found.lines.to_dicts(), "changes": found.changes.to_dicts()}
        print_json(vars(found) | {"total": found.total} | frames)
    elif form != "summary":
        print(found.csv() if form == "csv" else found.html(), end="")
    else:
        which = f"{found.kind} statement for {found.trading_date}, version {found.version}"
        if found.notes:
            print_text(f"{found.notes}\n")
        _print_totals(f"{found.holder}: {which}", found)
        print_text(found.reason)
        if found.version > 1:
            moved = found.changes["change"].sum()
            print_text(f"Change since version {found.version - 1}: {moved:z,.2f}")
        print_text(f"--format csv or html gives all {found.lines.height:,} lines.")


def _print_range(found: "StatementRange", form: Form, as_json: bool) -> None:
    if as_json:
        frames = {"days": found.days.to_dicts(), "totals": found.totals().to_dicts()}
        about = {name: value for name, value in vars(found).items() if name != "lines"}
        print_json(about | {"total": found.total} | frames)
    elif form == "csv":
        print(found.csv(), end="")
    else:
        _print_totals(f"{found.account}: {found.first_day} to {found.last_day}", found)
    (print_note if as_json or form == "csv" else print_text)(" ".join(found.remarks()))


def _print_totals(title: str, found: "Statement | StatementRange") -> None:
    rows = [
        (charge, *(None if each is None else float(each) for each in figures), amount)
        for charge, *figures, amount in found.totals().rows()
    ]
    net = "net", None, None, found.total
    print_table(title, ["Charge", "MWh", "Average price", "Amount"], [*rows, net])


def _show_check(checked: "StatementCheck", form: Form, output: ReportOutput) -> None:
    from openswem.warehouse.csv_text import csv_text

    report = checked.report()
    if output.as_json or form == "summary":
        output.show(report, ("differences", "totals"), max_rows=MAX_DIFFERENCES_SHOWN)
        return
    output.save(report)
    for line in report.summary:
        print_note(line)
    print(csv_text(checked.differences), end="")


@app.command()
def settle(
    data: DataOption = DEFAULT_DATA,
    days: Annotated[
        list[date] | None, day_option("--date", "Run this day even if not due. May be repeated.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Load, settle and publish what is due by the market's time. Exits 2 if a day is blocked."""
    from swem.operating import warehouse

    with progress_bar("Settling") as progress:
        statements = warehouse.settle(data, days, progress=progress)
    if as_json:
        print_json(statements.to_dicts())
    elif statements.is_empty():
        print_text("No day has a statement yet.")
    else:
        shown = statements.drop("notes")
        print_table("Latest statements", shown.columns, shown.rows())
    if blocked := warehouse.blocked_days(data, days):
        raise BadInput(blocked)


@app.command()
def runway(
    file: Annotated[Path, typer.Argument(help="Units and their risk groups, as JSON.")],
    as_json: JsonOption = False,
) -> None:
    """Allocate the cost of reserve among units by the modified runway method."""
    from swem.readers.runway_files import runway_shares

    shares = runway_shares(file)
    if as_json:
        print_json(shares)
    else:
        print_table(None, ["Party", "Share"], list(shares.items()), decimals=4)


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
    replace: Annotated[bool, typer.Option("--replace", help="Overwrite an existing file.")] = False,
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
