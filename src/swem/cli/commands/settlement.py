"""`swem settle`, `swem statement`, `swem runway` and `swem dagster`."""

from datetime import date
from pathlib import Path
from typing import Annotated, Literal

import typer

from openswem.faults import BadInput
from swem.cli.options import DEFAULT_DATA, DataOption, DayOption, JsonOption, day_option
from swem.cli.output import print_json, print_table, print_text, progress_bar

app = typer.Typer()


@app.command()
def settle(
    data: DataOption = DEFAULT_DATA,
    days: Annotated[
        list[date] | None, day_option("--date", "Run this day, due or not. May be repeated.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Load, settle and publish what is due by the market's time. Exits 2 if a day is blocked."""
    from swem.operating import warehouse

    with progress_bar("Settling") as progress:
        statements = warehouse.settle(data, days, progress=progress)
    if as_json:
        print_json(statements.to_dicts())
    else:
        print_table("Latest statements", statements.columns, statements.rows())
    if blocked := warehouse.blocked_days(data, days):
        raise BadInput(blocked)


@app.command()
def statement(
    account: Annotated[str, typer.Argument(help="The settlement account.")],
    day: DayOption,
    version: Annotated[int | None, typer.Option(help="By default, the latest.")] = None,
    form: Annotated[
        Literal["summary", "csv", "html"], typer.Option("--format", help="What to print.")
    ] = "summary",
    data: DataOption = DEFAULT_DATA,
    as_json: JsonOption = False,
) -> None:
    """Print one account's settlement statement."""
    from swem.operating import warehouse

    found = warehouse.statement(account, day, data, version=version)
    if as_json:
        frames = {"lines": found.lines.to_dicts(), "changes": found.changes.to_dicts()}
        print_json(vars(found) | {"total": found.total} | frames)
    elif form != "summary":
        print(found.csv() if form == "csv" else found.html(), end="")
    else:
        title = f"{found.holder}: {found.kind} statement for {day}, version {found.version}"
        print_table(title, ["Charge", "Amount"], [*found.by_charge().rows(), ("net", found.total)])
        print_text(" ".join(filter(None, (found.reason, found.notes))))
        if found.version > 1:
            moved = found.changes["change"].sum()
            print_text(f"Change since version {found.version - 1}: {moved:z,.2f}")
        print_text(f"--format csv or html gives all {found.lines.height:,} lines.")


@app.command()
def runway(
    file: Annotated[Path, typer.Argument(help="Units and their risk groups, as JSON.")],
    as_json: JsonOption = False,
) -> None:
    """Share out the cost of reserve by the modified runway."""
    from swem.readers.runway import runway_shares

    shares = runway_shares(file)
    if as_json:
        print_json(shares)
    else:
        print_table(None, ["Party", "Share"], list(shares.items()), decimals=4)


@app.command()
def dagster(
    data: DataOption = DEFAULT_DATA,
    host: Annotated[
        str, typer.Option(help="The UI has no sign-in: keep it private.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65_535)] = 3000,
) -> None:
    """Open Dagster's UI, with the schedules and the sensor running."""
    from openswem.pipelines.home import serve_ui
    from swem.operating.warehouse import loaded_store

    loaded_store(data)
    raise typer.Exit(1 if serve_ui(data, host, port) else 0)
