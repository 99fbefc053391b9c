"""Market folders to start from: a small one, the demo, or a MATPOWER network."""

from collections.abc import Mapping
from importlib.resources import files
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

from openswem.faults import BadInput
from openswem.warehouse.files import write_atomically

if TYPE_CHECKING:
    import polars as pl

Files = Mapping[str, "str | pl.DataFrame"]  # by name: a file's text, or a table with no suffix
_ABOUT = {
    "starter": "Five fictional units on one bus, for two days, with two scenarios.",
    "demo": "OpenSWEM's demo: 50 fictional units on an invented grid of 50 nodes, for one day.",
}


def init_market(
    folder: str | PathLike[str], source: str | PathLike[str] | None = None
) -> list[Path]:
    """Writes a market folder that runs as it is, and returns its files.

    `source` is None for a small market, `demo`, or a MATPOWER or case file.
    """
    require_empty(Path(folder))
    if source is None or source == "demo":
        name = "demo" if source else "starter"
        return write_tables(folder, shipped(name) | {"README.md": read_me(_ABOUT[name])})
    from swem.simulating.starters.from_case import tables_of

    tables, about = tables_of(Path(source), shipped("starter")["demand.csv"])
    return write_tables(folder, {**tables, "README.md": read_me(about)})


def shipped(name: str) -> dict[str, str]:
    folder = files(__package__) / "markets" / name
    return {each.name: each.read_text("utf-8") for each in sorted(folder.iterdir(), key=str)}


def read_me(about: str) -> str:
    text = (files(__package__) / "markets" / "README.md").read_text("utf-8")
    return text.replace("{about}", about)


def require_empty(folder: Path) -> None:
    if folder.is_file() or any(not path.name.startswith(".") for path in folder.glob("*")):
        raise BadInput(f"{folder} is not empty: name a new folder, as nothing is overwritten")


def write_tables(folder: str | PathLike[str], tables: Files) -> list[Path]:
    """Writes all of them into a new or empty folder, or none."""
    from openswem.warehouse.csv_text import csv_text

    require_empty(Path(folder))
    contents = {}
    for name, table in tables.items():
        if ".." in PurePosixPath(name).parts or name.startswith("/"):
            raise ValueError(f"{name!r} is not inside the folder")
        if isinstance(table, str):
            contents[Path(folder, name)] = table.encode()
        else:
            contents[Path(folder, f"{name}.csv")] = csv_text(table).encode()
    try:
        for path, content in contents.items():
            write_atomically(path, content)
    except BaseException:
        for path in contents:
            if path.is_file():
                path.unlink()
        raise
    return list(contents)
