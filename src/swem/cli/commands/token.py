"""The command `swem token`, which manages access tokens for the console and the HTTP API."""

from typing import Annotated

import msgspec
import typer

from openswem.faults import BadInput
from swem.cli.options import DEFAULT_DATA, DataOption, JsonOption
from swem.cli.output import print_json, print_note, print_table, print_text
from swem.console.tokens import Role, TokenStore, sign_in_link

app = typer.Typer()
token = typer.Typer(no_args_is_help=True, help="Issue, list and revoke tokens for `swem serve`.")
app.add_typer(token, name="token")


@token.command()
def create(
    role: Annotated[Role, typer.Option(help="The role, which decides what the token may do.")],
    participant: Annotated[
        str | None, typer.Option(metavar="ID", help="The participant, for a token of that role.")
    ] = None,
    label: Annotated[str, typer.Option(help="A note of who or what uses it.")] = "",
    days: Annotated[
        int | None, typer.Option(help="The days until it expires. Default: never.")
    ] = None,
    data: DataOption = DEFAULT_DATA,
    as_json: JsonOption = False,
) -> None:
    """Issue a token and print it. It cannot be shown again."""
    if not data.is_dir():
        raise BadInput(f"{data}: no such data directory")
    issued, secret = TokenStore(data).issue(role, participant, label, days)
    if as_json:
        print_json({**msgspec.structs.asdict(issued), "token": secret})
    else:
        print_text(secret)
        print_note(f"Token {issued.id} will not be shown again. With `swem serve` running, open")
        print_note(sign_in_link(secret))


@token.command("list")
def list_tokens(data: DataOption = DEFAULT_DATA, as_json: JsonOption = False) -> None:
    """List the tokens issued, without their secrets."""
    tokens = TokenStore(data).all()
    if as_json:
        print_json([{**msgspec.structs.asdict(each), "status": each.status} for each in tokens])
    else:
        columns = "id", "role", "participant", "label", "status", "created_at", "expires_at"
        print_table(None, columns, ([getattr(each, name) for name in columns] for each in tokens))


@token.command()
def revoke(
    token_id: Annotated[
        str, typer.Argument(metavar="ID", help="The id that `swem token list` shows.")
    ],
    data: DataOption = DEFAULT_DATA,
) -> None:
    """Revoke a token. A running server refuses it from its next request."""
    TokenStore(data).revoke(token_id)
    print_text(f"Revoked {token_id}.")
