"""Build the `swem` command from the catalogue, and turn errors into exit statuses.

The exit status is 0 for success, 2 for bad input and 1 for any other failure. Only the module of
the command that is being run is imported, so that the command line starts quickly.
"""

import gc
import io
import os
import sys
from collections.abc import Container
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand, TyperGroup
from typer.main import get_command_name

from openswem.faults import BadInput, CannotProceed
from openswem.threads import GC_THRESHOLD
from swem.cli.catalogue import CATALOGUE, CommandEntry

ConfigOption = Annotated[
    Path | None,
    typer.Option(
        envvar="SWEM_CONFIG", metavar="FILE", help="The settings file. Default: ./swem.toml."
    ),
]


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"OpenSWEM {version('openswem')}")
        raise typer.Exit


VersionOption = Annotated[
    bool,
    typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version."),
]


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


class _Commands(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))

    def list_commands(self, ctx: Any) -> list[str]:
        return [name for group in CATALOGUE.values() for name in group]


def _with_bare_flags(parameters: list[Any]) -> list[Any]:
    """Remove the `<bool>` that Typer's help shows after each flag, as if it took a value."""
    for each in parameters:
        if getattr(each, "is_flag", False):
            each.metavar = ""
    return parameters


def build_app(words: Container[str] | None = None) -> typer.Typer:
    """Build the Typer app. If `words` is given, import only the commands named in it."""
    app = typer.Typer(
        cls=_Commands,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        epilog="New here? swem init my-market && swem simulate my-market",
    )

    @app.callback()
    def swem(
        context: typer.Context, config: ConfigOption = None, version: VersionOption = False
    ) -> None:
        """OpenSWEM: run, shadow and study Singapore's wholesale electricity market."""
        from swem.cli import settings

        context.with_resource(settings.applied(config))
        context.default_map = settings.server_defaults()

    for panel, group in CATALOGUE.items():
        for name, entry in group.items():
            if words is None or name in words:
                _add(app, panel, name, entry)
            else:
                app.command(name, help=entry.summary, rich_help_panel=panel)(lambda: None)
    return app


def _add(app: typer.Typer, panel: str, name: str, entry: CommandEntry) -> None:
    """Import a command's module, and register the command with its summary and example."""
    family: typer.Typer = import_module(f"swem.cli.commands.{entry.module}").app
    shown: dict[str, Any] = {
        "short_help": entry.summary,
        "rich_help_panel": panel,
        "epilog": f"Example: swem {name} {entry.example}",
    }
    for command in family.registered_commands:
        assert command.callback
        if name == (command.name or get_command_name(command.callback.__name__)):
            app.command(name, cls=_Command, help=command.help, **shown)(command.callback)
    for group in family.registered_groups:
        if group.typer_instance and name == group.name:
            app.add_typer(group.typer_instance, name=name, **shown)


def main(arguments: list[str] | None = None) -> None:
    """Run the `swem` command with `arguments`, or else with this process's own."""
    # Tune the garbage collector only in our own process, and not in a program that calls this.
    if arguments is None:
        gc.set_threshold(GC_THRESHOLD)
    # A non-ASCII name must not crash an ASCII terminal.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        build_app(sys.argv[1:] if arguments is None else arguments)(arguments, prog_name="swem")
    except BadInput as error:
        _fail(error, status=2)
    except BrokenPipeError:
        # The reader (`| head`) has left; stop Python from flushing into the closed pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (CannotProceed, OSError) as error:
        _fail(error, status=1)


def _fail(error: Exception, status: int) -> NoReturn:
    from swem.cli.output import printable

    for line in str(error).splitlines():
        print(f"swem: {printable(line)}", file=sys.stderr)
    sys.exit(status)
