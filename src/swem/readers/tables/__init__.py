"""One reader for every table that users bring. Each part of a file is used, noted or refused."""

from swem.readers.tables.archives import MAX_FILE_BYTES
from swem.readers.tables.layout import TRADING_DATE, Column, Layout
from swem.readers.tables.reading import read_tables, scan_table
from swem.readers.tables.sheets import Sheet, frame_sheet, is_frame, open_sheets
from swem.readers.tables.spelling import Spelling
from swem.readers.tables.table import REFUSED, Table
from swem.readers.tables.text import nearest

__all__ = [
    "MAX_FILE_BYTES",
    "REFUSED",
    "TRADING_DATE",
    "Column",
    "Layout",
    "Sheet",
    "Spelling",
    "Table",
    "frame_sheet",
    "is_frame",
    "nearest",
    "open_sheets",
    "read_tables",
    "scan_table",
]
