"""`swem serve`: the console and the HTTP API."""

import signal
from contextlib import suppress
from typing import Annotated

import typer

from swem.cli.options import DEFAULT_DATA, DataOption, KafkaOption
from swem.cli.output import print_note
from swem.console.tokens import DEFAULT_PORT

app = typer.Typer()


@app.command()
def serve(
    data: DataOption = DEFAULT_DATA,
    port: Annotated[
        int, typer.Option(min=0, max=65_535, help="0 picks a free one.")
    ] = DEFAULT_PORT,
    host: Annotated[
        str, typer.Option(help="The address to listen on. Beyond this machine, put TLS in front.")
    ] = "127.0.0.1",
    allow_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A name to answer to, such as a proxy's. Repeatable."),
    ] = None,
    kafka: KafkaOption = None,
) -> None:
    """Serve the console and the HTTP API of a live or finished market."""
    from swem.console import server

    def announce(address: str) -> None:
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the market is closed
        print_note(f"Serving {data} at {address} (Ctrl+C stops it).")
        print_note("Anyone sees what is published; `swem token create` gives a way to sign in.")

    with suppress(KeyboardInterrupt):
        server.serve(
            data, host, port, kafka=kafka, allowed_hosts=allow_host or (), on_ready=announce
        )
