"""The command `swem serve`, which serves the console and the HTTP API."""

import signal
from contextlib import suppress
from typing import Annotated

import typer

from swem.cli.options import DEFAULT_DATA, DataOption, KafkaOption
from swem.cli.output import print_note
from swem.console.tokens import DEFAULT_PORT, TokenStore, sign_in_link

LINK_DAYS = 30

app = typer.Typer()


@app.command()
def serve(
    data: DataOption = DEFAULT_DATA,
    port: Annotated[
        int, typer.Option(min=0, max=65_535, help="The port to listen on. 0 picks a free one.")
    ] = DEFAULT_PORT,
    host: Annotated[
        str, typer.Option(help="The address to listen on. Beyond this machine, put TLS in front.")
    ] = "127.0.0.1",
    allow_host: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="A host name to answer to, such as a proxy's. Repeatable."
        ),
    ] = None,
    kafka: KafkaOption = None,
) -> None:
    """Serve the console and the HTTP API of a live or finished market.

    In an empty directory, it prints a link at which a market can be built from a workbook.
    """
    from swem.console import server

    def announce(address: str) -> None:
        # SIGTERM then closes the market as Ctrl+C does.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        print_note(f"Serving {data} at {address} (Ctrl+C stops it).")
        if server.is_for_building(data):
            _, secret = TokenStore(data).issue("operator", label="swem serve", days=LINK_DAYS)
            print_note("To build a market, sign in as its operator. Keep this link to yourself:")
            print_note(sign_in_link(secret, address))
        else:
            print_note("Anyone can see what is published. `swem token create` lets you sign in.")

    with suppress(KeyboardInterrupt):
        server.serve(
            data, host, port, kafka=kafka, allowed_hosts=allow_host or (), on_ready=announce
        )
