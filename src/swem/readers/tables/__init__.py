"""The shared reader for the tables that users supply: CSV, workbooks and data frames.

A caller describes the columns that it expects as a `Layout`, and `read_tables` returns a `Table` of
typed columns for each sheet. A column, row or sheet of data that is not used is mentioned in a
note, or reported as an error. Start with `reader`, which calls the other modules in order.
"""

from swem.readers.tables.layout import TRADING_DATE, Column, Layout
from swem.readers.tables.options import ReadOptions, Spelling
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
    "ReadOptions",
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
