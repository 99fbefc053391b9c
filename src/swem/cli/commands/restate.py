"""`swem restate`."""

from typing import Annotated

import typer

from openswem.faults import BadInput
from swem.cli.options import DEFAULT_DATA, DataOption, JsonOption
from swem.cli.output import print_json, print_table, print_text, progress_bar

app = typer.Typer()
MOST_ROWS = 100


@app.command()
def restate(
    data: DataOption = DEFAULT_DATA,
    days: Annotated[
        list[str] | None,
        typer.Option("--date", metavar="YYYY-MM-DD", help="Only this trading day. Repeatable."),
    ] = None,
    order: Annotated[
        bool, typer.Option("--order", help="Issue the differences as new versions.")
    ] = False,
    reason: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Why, for --order. The statements show it.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """List what today's rules would give in place of an earlier release's prices and bills."""
    from swem.operating import restating

    if order != (reason is not None):
        raise BadInput("--order and --reason go together")
    with progress_bar("Deciding again") as progress:
        found = restating.restate(data, days or None, reason=reason, progress=progress)
    tables = {
        "prices": ("Prices, in $/MWh", found.prices),
        "money": ("Statements, in dollars", found.money),
        "receipts": ("Events that would get the other verdict", found.receipts),
    }
    if as_json:
        print_json(vars(found) | {name: frame.to_dicts() for name, (_, frame) in tables.items()})
        return
    for title, frame in tables.values():
        if frame.height > MOST_ROWS:
            title += f" (the first {MOST_ROWS} of {frame.height:,}; --json has all)"
        if frame.height:
            print_table(title, frame.columns, frame.head(MOST_ROWS).rows())
    for line in found.blocked:
        print_text(f"Under today's rules, {line}")
    listed = ", ".join(map(str, found.days))
    if not found.days and found.prices.height:
        print_text("Nothing that was traded would differ, so there is nothing to order.")
    elif not found.days:
        print_text("No sealed price or statement would differ under today's rules.")
    elif found.ordered:
        print_text(f"Ordered for {listed}. `swem settle` issues the statements.")
    else:
        print_text(f"Nothing has changed. `--order --reason TEXT` restates {listed}.")
