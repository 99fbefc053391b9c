"""`swem settle`, `swem runway` and `swem dagster`."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from openswem.faults import BadInput
from swem.cli.options import DEFAULT_DATA, DataOption, JsonOption, day_option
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
    """Share out the cost of reserve by the modified runway."""
    from swem.readers.runway_files import runway_shares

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
    port: Annotated[int, typer.Option(min=1, max=65_535, help="The port to listen on.")] = 3000,
) -> None:
    """Run Dagster's daemon and web server, with the schedules and the sensor on."""
    from openswem.pipelines.deployment import become_supervisor
    from openswem.pipelines.run_history import open_instance
    from swem.operating.warehouse import load_warehouse

    load_warehouse(data)
    open_instance(data).dispose()
    become_supervisor(data, host, port)
