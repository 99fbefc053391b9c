"""The `swem` command. Exit status: 0 done, 2 bad input, 1 anything else."""

import importlib
import io
import os
import pkgutil
import sys
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from openswem.faults import BadInput, CannotProceed
from swem.cli import commands, settings
from swem.cli.output import printable

ConfigOption = Annotated[
    Path | None,
    typer.Option(envvar="SWEM_CONFIG", metavar="FILE", help="Settings. Default: ./swem.toml."),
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


def build_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback()
    def swem(
        context: typer.Context, config: ConfigOption = None, version: VersionOption = False
    ) -> None:
        """OpenSWEM: run, shadow and study Singapore's wholesale electricity market."""
        context.with_resource(settings.applied(config))
        context.default_map = settings.server_defaults()

    for module in pkgutil.iter_modules(commands.__path__, f"{commands.__name__}."):
        app.add_typer(importlib.import_module(module.name).app)
    return app


def main(arguments: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name must not crash an ASCII terminal
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        build_app()(arguments, prog_name="swem")
    except BadInput as error:
        _fail(error, status=2)
    except BrokenPipeError:
        # The reader (`| head`) has left; stop Python from flushing into the closed pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (CannotProceed, OSError) as error:
        _fail(error, status=1)


def _fail(error: Exception, status: int) -> NoReturn:
    for line in str(error).splitlines():
        print(f"swem: {printable(line)}", file=sys.stderr)
    sys.exit(status)
