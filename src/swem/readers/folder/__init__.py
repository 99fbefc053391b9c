"""A market folder: its tables in, the bodies of ordinary events out. docs/folders.md has it."""

from swem.readers.folder.assembly import read_market

__all__ = ["read_market"]
