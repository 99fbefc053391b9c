"""Operate on one data directory: send events, run its clock, settle, query, explain and audit.

This layer joins the journal, the drivers and the warehouse into the functions that `swem` exports
and that the commands call.
"""

from collections.abc import Callable
from os import PathLike
from pathlib import Path

DEFAULT_DATA = Path("swem-data")
Folder = str | PathLike[str]
Progress = Callable[[int, int], None]  # Called with the number of steps done, and the total.
