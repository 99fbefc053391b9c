"""One reader for every table that users bring: EMC's downloads, offers and meter data."""

from swem.readers.tables.cells import Spelling
from swem.readers.tables.layout import PERIOD, TRADING_DATE, Column, Layout
from swem.readers.tables.reading import read_tables
from swem.readers.tables.sheets import MAX_FILE_BYTES
from swem.readers.tables.table import Table

__all__ = [
    "MAX_FILE_BYTES",
    "PERIOD",
    "TRADING_DATE",
    "Column",
    "Layout",
    "Spelling",
    "Table",
    "read_tables",
]
