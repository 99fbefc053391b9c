"""One reader for every table that users bring. Each part of a file is used, noted or refused."""

from swem.readers.tables.layout import TRADING_DATE, Column, Layout
from swem.readers.tables.options import Spelling
from swem.readers.tables.reader import read_tables, scan_table
from swem.readers.tables.sheets import MAX_FILE_BYTES, Sheet, frame_sheet, is_frame, open_sheets
from swem.readers.tables.table import REFUSED, Table
from swem.readers.tables.text import nearest_name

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
    "nearest_name",
    "open_sheets",
    "read_tables",
    "scan_table",
]
