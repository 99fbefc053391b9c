"""`swem schema`."""

from typing import Annotated, Literal

import typer

from swem.cli.output import print_json

app = typer.Typer()


@app.command()
def schema(
    record: Annotated[Literal["event", "output", "case"], typer.Argument(help="Which record.")],
) -> None:
    """Print the JSON Schema of an event, an output or a case file."""
    import msgspec

    from openswem.engine.case import Case
    from openswem.market.events.envelope import Event
    from openswem.market.outputs import Output

    print_json(msgspec.json.schema({"event": Event, "output": Output, "case": Case}[record]))
