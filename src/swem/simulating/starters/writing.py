"""Writes a new market folder, for `swem init` and `init_market`.

The folder is one that ships with the package, or the conversion of a MATPOWER case or a PyPSA
network. Either all of its files are written or none is, and nothing is overwritten.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.resources import files
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

from openswem.faults import BadInput
from openswem.warehouse.store import write_atomically

if TYPE_CHECKING:
    import polars as pl

Files = Mapping[str, "str | pl.DataFrame"]  # text by file name, or a data frame by table name
_OTHER_PYPSA_FORMATS = (".nc", ".h5", ".hdf5", ".xlsx", ".zip", ".csv")
_ABOUT = {
    "starter": "Five fictional units on one bus, for two days, with two scenarios.",
    "fleet": "A fictional fleet of coal, gas, solar and a battery, with start costs, for two days.",
    "demo": "OpenSWEM's demo: 50 fictional units on an invented grid of 50 nodes, for one day.",
}


def init_market(
    folder: str | PathLike[str], source: object = None, *, losses: bool = False
) -> list[Path]:
    """Write a new market folder that is ready to simulate.

    Parameters
    ----------
    folder
        The path of a new or empty folder.
    source
        None for a small starter market, `"fleet"` for one with start costs, solar and a battery,
        `"demo"` for the demo, the path of a MATPOWER or case file, a `pypsa.Network`, or the
        folder of a network's CSV export. Anything that a PyPSA network loses in the conversion is
        listed in the new folder's README.md, and logged as a warning.
    losses
        Whether a PyPSA network's lines keep their resistance, and so have losses.

    Returns
    -------
    list of Path
        The files that were written.

    Raises
    ------
    BadInput
        If the folder is not empty, or the source cannot be made into a market.

    Examples
    --------
    >>> sorted(path.name for path in swem.init_market("my-market"))
    ['README.md', 'demand.csv', 'fuels.csv', 'scenarios.json', 'units.csv']
    """
    require_empty(Path(folder))
    starter = build_starter(source, losses=losses)
    written = starter.write(folder)
    if starter.is_approximate:
        logging.getLogger("swem").warning("%s", starter.about)
    return written


@dataclass(frozen=True)
class Starter:
    """The tables of a new market folder, and a description for its README."""

    tables: Files
    about: str  # what the market is, and how it differs from its source
    is_approximate: bool = False  # true if the differences deserve a warning

    def write(self, folder: str | PathLike[str]) -> list[Path]:
        return write_tables(folder, {**self.tables, "README.md": readme_text(self.about)})


def build_starter(source: object, *, losses: bool = False) -> Starter:
    """Build a source's tables without writing them. The arguments are as for `init_market`."""
    source = "" if source is None else source
    is_shipped = isinstance(source, str) and source in ("", "fleet", "demo")
    if not isinstance(source, str | PathLike) or (not is_shipped and Path(source).is_dir()):
        from swem.simulating.starters.from_pypsa import convert

        return Starter(*convert(source, losses=losses))
    if losses:
        raise BadInput("the option losses applies only to a PyPSA network")
    if is_shipped:
        name = str(source or "starter")
        return Starter(shipped_files(name), _ABOUT[name])
    if (path := Path(source)).suffix.lower() in _OTHER_PYPSA_FORMATS:
        raise BadInput(
            f"{path}: a PyPSA network is read from the folder of its CSV export, which"
            ' pypsa.Network(FILE).export_to_csv_folder("FOLDER") writes'
        )
    from swem.simulating.starters.from_case import case_to_tables

    return Starter(*case_to_tables(path, shipped_files("starter")["demand.csv"]))


def shipped_files(name: str) -> dict[str, str]:
    """Return the text of each file in one of the market folders that ship with the package."""
    folder = files(__package__) / "markets" / name
    return {each.name: each.read_text("utf-8") for each in sorted(folder.iterdir(), key=str)}


def readme_text(about: str) -> str:
    text = (files(__package__) / "markets" / "README.md").read_text("utf-8")
    return text.replace("{about}", about)


def require_empty(folder: Path) -> None:
    if folder.is_file() or any(not path.name.startswith(".") for path in folder.glob("*")):
        raise BadInput(f"{folder} is not empty: name a new folder, as nothing is overwritten")


def write_tables(folder: str | PathLike[str], tables: Files) -> list[Path]:
    """Write the tables into a new or empty folder. If any write fails, remove them all."""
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
