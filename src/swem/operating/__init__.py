"""One data directory: open, send, run, settle, query, audit and back up."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path

DEFAULT_DATA = Path("swem-data")
Folder = str | PathLike[str]
Progress = Callable[[int, int], None]  # told the steps done, and the steps in all
