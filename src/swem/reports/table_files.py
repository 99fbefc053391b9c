"""Packs a report's tables into one file to download: a zip of CSV files, or a workbook."""

import io
from collections.abc import Sequence
from datetime import date, datetime
from decimal import Decimal
from zipfile import ZIP_DEFLATED, ZipFile

from xlsxwriter import Workbook

from openswem.warehouse.csv_text import csv_text
from swem.reports.report import Table

MAX_SHEET_CELLS = 500_000  # A larger table is slow to write and to open, and is left to the zip.
_MAX_SHEET_NAME = 31  # Excel's limit


def tables_as_zip(tables: Sequence[Table], notes: Sequence[str] = ()) -> bytes:
    """Return a zip with a CSV file for each table, and the notes as README.txt."""
    with ZipFile(content := io.BytesIO(), "w", ZIP_DEFLATED, compresslevel=3) as archive:
        contents = [f"{each.name}.csv: {each.title}" for each in tables]
        archive.writestr("README.txt", "\n".join([*notes, "", *contents, ""]))
        for each in tables:
            archive.writestr(f"{each.name}.csv", csv_text(each.frame))
    return content.getvalue()


def tables_as_workbook(tables: Sequence[Table], notes: Sequence[str] = ()) -> bytes:
    """Return an .xlsx workbook with a sheet for each table. Its first sheet lists the others."""
    options = {"in_memory": True, "nan_inf_to_errors": True, "remove_timezone": True}
    options |= {"strings_to_formulas": False, "strings_to_urls": False}
    with Workbook(content := io.BytesIO(), options) as book:
        bold = book.add_format({"bold": True})
        formats: dict[type, object] = {
            date: book.add_format({"num_format": "yyyy-mm-dd"}),
            datetime: book.add_format({"num_format": "yyyy-mm-dd hh:mm"}),
        }
        index = book.add_worksheet("Read me")
        index.set_column(0, 0, 24)
        for line, note in enumerate(notes):
            index.write_string(line, 0, note)
        for line, table in enumerate(tables, len(notes) + 1):
            frame, name = table.frame, table.name[:_MAX_SHEET_NAME]
            is_left_out = frame.height * frame.width > MAX_SHEET_CELLS
            about = table.title + " (too large for a sheet: download the CSV files)" * is_left_out
            index.write_string(line, 0, name, bold)
            index.write_string(line, 1, about)
            if is_left_out:
                continue
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            for place, heading in enumerate(frame.columns):
                sheet.write_string(0, place, heading, bold)
                sheet.set_column(place, place, max(len(heading) + 2, 16))
            for row, values in enumerate(frame.iter_rows(), 1):
                for place, value in enumerate(values):
                    if isinstance(value, int | float | Decimal | date):
                        sheet.write(row, place, value, formats.get(type(value)))
                    elif value is not None:
                        sheet.write_string(row, place, str(value))
    return content.getvalue()
