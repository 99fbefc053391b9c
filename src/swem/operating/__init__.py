"""One data directory: open, send, run, settle, query, audit and back up."""

from pathlib import Path

DEFAULT_DATA = Path("swem-data")
