import ast
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import swem

ROOT = Path(__file__).parents[1]


def test_every_public_name_exists_and_is_known_to_type_checkers():
    tree = ast.parse(Path(swem.__file__).with_suffix(".pyi").read_text())
    declared = {
        node.asname for node in ast.walk(tree) if isinstance(node, ast.alias) and node.asname
    }
    assert declared == set(swem.__all__)
    assert all(callable(getattr(swem, name)) for name in swem.__all__)


@pytest.mark.parametrize("arguments", [["--help"], ["clear", "examples/three-bus.m"]])
def test_light_commands_import_neither_dagster_nor_faust(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "swem", *arguments]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported and not imported & {"dagster", "faust", "duckdb", "fastapi"}


def test_the_demo_runs_from_the_wheel_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        packed = set(wheel.namelist())
    source = (
        path for path in (ROOT / "src").rglob("*") if path.is_file() and path.suffix != ".pyc"
    )
    assert {path.relative_to(ROOT / "src").as_posix() for path in source} <= packed

    script = "import swem.cli; print(swem.__file__); swem.cli.main(['demo'])"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    said = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment)
    assert said.decode().startswith(str(tmp_path / "site")) and b"Try next:" in said
