import importlib
import pkgutil
import shlex
import subprocess
import sys

import pytest
import typer

from swem.cli import build_app, commands
from swem.cli.catalogue import CATALOGUE

LISTED = {name: listed for group in CATALOGUE.values() for name, listed in group.items()}


def test_the_catalogue_has_every_command():
    found = {
        name: module.name
        for module in pkgutil.iter_modules(commands.__path__)
        for name in typer.main.get_group(
            importlib.import_module(f"{commands.__name__}.{module.name}").app
        ).commands
    }
    assert found == {name: listed.module for name, listed in LISTED.items()}


def test_each_command_shows_an_example_that_it_takes():
    for name, command in typer.main.get_command(build_app()).commands.items():
        assert command.epilog.startswith(f"Example: swem {name} ")
        command.make_context(name, shlex.split(LISTED[name].example))


def test_a_flag_is_not_shown_as_taking_a_value(swem_command):
    shown = swem_command("--help").out + swem_command("bill", "--help").out
    assert "--partial" in shown and "<bool>" not in shown


@pytest.mark.parametrize("arguments", [["--help"], ["--version"], ["simulate", "--help"]])
def test_help_imports_no_heavy_library(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "swem", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported and not imported & {"polars", "numpy", "duckdb", "dagster", "pulp"}
