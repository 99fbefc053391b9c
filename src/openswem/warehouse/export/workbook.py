"""Views as the sheets of a workbook. Text stays text, whatever it looks like."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from openswem.faults import BadInput, CannotProceed
from openswem.warehouse.sql import Connection

SHEET_ROWS = 1_048_575  # under the headings; more go on to `name (2)`
MOST_CELLS = 30_000_000
_AS_IT_IS = {
    "constant_memory": True,
    "use_zip64": True,
    "strings_to_formulas": False,
    "strings_to_urls": False,
    "nan_inf_to_errors": True,
}
_FORMATS = {"DATE": "yyyy-mm-dd", "TIMESTAMP": "yyyy-mm-dd hh:mm:ss"}


def write_workbook(connection: Connection, names: Sequence[str], path: Path) -> None:
    import xlsxwriter
    from xlsxwriter.exceptions import FileCreateError

    shapes = {name: connection.view(name).shape for name in names}
    if (cells := sum(rows * columns for rows, columns in shapes.values())) > MOST_CELLS:
        raise BadInput(
            f"a workbook takes {MOST_CELLS:,} cells, and these views have {cells:,}: choose some "
            "with --view, or write .duckdb or .parquet"
        )
    try:
        with xlsxwriter.Workbook(path, _AS_IT_IS | {"tmpdir": path.parent}) as book:
            for name, (count, _) in shapes.items():
                connection.execute(f"FROM {name}")
                for part in range(max(-(-count // SHEET_ROWS), 1)):
                    _fill(book, f"{name[:26]} ({part + 1})" if part else name[:31], connection)
    except FileCreateError as error:
        raise CannotProceed(f"cannot write the workbook: {error}") from None


def _fill(book: Any, name: str, result: Connection) -> None:
    """Takes the next rows of the connection's result."""
    sheet = book.add_worksheet(name)
    headings = [column[0] for column in result.description]
    kinds = [str(column[1]) for column in result.description]
    styles = [
        book.add_format({"num_format": _FORMATS[k]}) if k in _FORMATS else None for k in kinds
    ]
    for place, heading in enumerate(headings):
        sheet.set_column(place, place, max(len(heading) + 2, 19 if styles[place] else 10))
    sheet.write_row(0, 0, headings, book.add_format({"bold": True}))
    sheet.freeze_panes(1, 0)
    writers = [sheet.write_string if kind in ("VARCHAR", "JSON") else sheet.write for kind in kinds]
    written = 0
    while written < SHEET_ROWS and (rows := result.fetchmany(min(10_000, SHEET_ROWS - written))):
        for row in rows:
            written += 1
            for place, cell in enumerate(row):
                if cell is not None:
                    writers[place](written, place, cell, styles[place])
