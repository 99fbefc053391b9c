"""Reads a market folder's tables into the bodies of ordinary market events.

`layouts` declares the tables, `sources` finds the files, and `assembly` reads them in order through
a `Scanner`. The other modules each convert a few related tables. docs/folders.md describes the
tables for users.
"""

from swem.readers.folder.assembly import read_market

__all__ = ["read_market"]
