"""Writes a market that ships with OpenSWEM as one workbook, for people to edit in a spreadsheet.

The console's Build page offers it as a template. Its first sheet describes every table and column,
from the same declarations that the reader uses, and each column heading has a comment.
"""

import csv
import io
import json
import re
from collections.abc import Iterator
from datetime import date
from typing import Any, Literal

from xlsxwriter import Workbook

from swem.readers.folder.layouts import TABLES, Field, FolderTable
from swem.simulating.starters.writing import shipped_files

Example = Literal["starter", "demo"]
Rows = list[list[str]]

_INTRODUCTION = (
    "This workbook describes a market, with a sheet for each table. It runs as it is.",
    "Replace its rows with your own, and upload it on the Build page. Only units and demand are"
    " needed: delete any other sheet that you do not want.",
    "To add another table, add a sheet with that table's name, and put the headings that you need"
    " in its first row. A column that is not marked as needed may be left out.",
    "Prices are in $/MWh. A day has 48 half-hour periods, and period 1 starts at midnight. Letter"
    " case matters in names. This sheet is not read.",
)
_TIME_COLUMNS = {"date": "The trading day.", "period": "The half hour, from 1 to 48."}
_OFFER_COLUMNS = {
    "facility": "Whose offer it is.",
    "date, periods": "When it applies. By default it applies to every period of every day.",
    "price_1, mw_1": "The first step. There may be up to ten.",
}
# These tables have readers of their own, and so no declared columns.
_UNDECLARED_COLUMNS = {
    "offers": _OFFER_COLUMNS,
    "bids": _OFFER_COLUMNS,
    "readings": _TIME_COLUMNS | {"facility or account": "What was metered.", "mwh": "The energy."},
}
_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_LATER_STEP = re.compile(r".*_([2-9]|10)")


def template_workbook(example: Example = "starter") -> bytes:
    """Return an .xlsx workbook that holds the small starter market or the demo."""
    tables = dict(_tables(example))
    with Workbook(content := io.BytesIO(), {"in_memory": True}) as book:
        _write_guide(book)
        for name in (each for each in TABLES if each in tables):
            _write_table(book, name, tables[name])
    return content.getvalue()


def _tables(example: Example) -> Iterator[tuple[str, Rows]]:
    for file_name, text in shipped_files(example).items():
        name, _, suffix = file_name.partition(".")
        if suffix == "csv":
            yield name, list(csv.reader(io.StringIO(text)))
        elif name == "scenarios":
            rows = [
                [scenario, change, json.dumps(value)]
                for scenario, changes in json.loads(text).items()
                for change, value in changes.items()
            ]
            yield name, [["scenario", "change", "value"], *rows]


def _write_table(book: Any, name: str, rows: Rows) -> None:
    sheet = book.add_worksheet(name)
    bold = book.add_format({"bold": True, "bg_color": "#e0f3f0", "bottom": 1})
    day = book.add_format({"num_format": "yyyy-mm-dd"})
    meanings = {column: about for column, _, _, about in _columns(TABLES[name])}
    for place, heading in enumerate(rows[0]):
        sheet.write_string(0, place, heading, bold)
        widest = max(len(row[place]) for row in rows if place < len(row))
        sheet.set_column(place, place, min(widest + 3, 60))
        if about := meanings.get(heading):
            sheet.write_comment(0, place, about, {"x_scale": 1.8})
    for line, row in enumerate(rows[1:], 1):
        for place, cell in enumerate(row):
            if _NUMBER.fullmatch(cell):
                sheet.write_number(line, place, float(cell))
            elif _DATE.fullmatch(cell):
                sheet.write_datetime(line, place, date.fromisoformat(cell), day)
            elif cell:
                sheet.write_string(line, place, cell)
    sheet.freeze_panes(1, 0)


def _write_guide(book: Any) -> None:
    sheet = book.add_worksheet("Read me")
    title = book.add_format({"bold": True, "font_size": 14})
    band = book.add_format({"bold": True, "bg_color": "#e0f3f0"})
    for place, width in enumerate((16, 24, 9, 9, 110)):
        sheet.set_column(place, place, width)
    sheet.write_string(0, 0, "An OpenSWEM market", title)
    sheet.write_column(1, 0, _INTRODUCTION)
    line = len(_INTRODUCTION) + 2
    sheet.write_row(line, 0, ("Sheet", "Column", "Needed", "Unit", "Meaning"), title)
    for table in TABLES.values():
        sheet.write_row(line := line + 1, 0, (table.name, "", "", "", _plain(table.about)), band)
        for cells in _columns(table):
            sheet.write_row(line := line + 1, 1, cells)


def _columns(table: FolderTable) -> Iterator[tuple[str, str, str, str]]:
    """Yield each column's name, whether it is needed, its unit and its meaning."""
    if not table.layouts:
        for name, about in _UNDECLARED_COLUMNS.get(table.name, {}).items():
            yield name, "", "", about
        return
    layout = table.layouts[0]
    for name, about in _TIME_COLUMNS.items() if layout.timed else ():
        yield name, "yes", "", about
    for column in layout.columns:
        if isinstance(column, Field) and not _LATER_STEP.fullmatch(column.name):
            is_needed = all(
                any(other.name == column.name and other.required for other in each.columns)
                for each in table.layouts
            )
            yield column.name, "yes" if is_needed else "", column.unit or "", _plain(column.about)


def _plain(text: str) -> str:
    return text.replace("`", "")
