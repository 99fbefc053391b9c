"""Exports the warehouse's views as tables, in a file that other tools can open.

The file's suffix selects the format: a DuckDB database, Parquet, a zip of Parquet files, or an
Excel workbook. This implements `swem export`.
"""

import shutil
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from uuid import uuid4
from zipfile import ZipFile

from openswem.disk import replace_atomically
from openswem.faults import BadInput, CannotProceed
from openswem.warehouse.sql import ALL_DAYS, Connection, view_names, with_views
from openswem.warehouse.sql_text import quoted

SHEET_ROWS = 1_048_575  # Excel's limit, less the header row
MAX_CELLS = 30_000_000
_WORKBOOK_OPTIONS = {
    "constant_memory": True,
    "use_zip64": True,
    "strings_to_formulas": False,
    "strings_to_urls": False,
    "nan_inf_to_errors": True,
}
_FORMATS = {"DATE": "yyyy-mm-dd", "TIMESTAMP": "yyyy-mm-dd hh:mm:ss"}

OLDEST_READER = "v1.0.0"  # the oldest DuckDB that can open our database files
Counts = dict[str, int]
Writer = Callable[[Connection, Sequence[str], Path], None]


def export(data: Path, file: Path, views: Sequence[str] = (), *, replace: bool = False) -> Counts:
    """Write the named views, or all views, to `file`, and return each one's number of rows.

    The file appears atomically, and only its owner can read it.
    """
    known = view_names(data)
    errors = [_no_such_view(name, known) for name in views if name not in known]
    if (write := _WRITERS.get(file.suffix.lower())) is None:
        errors.append(f"{file}: the name must end with one of {', '.join(_WRITERS)}")
    elif file.exists() and not replace:
        errors.append(f"{file} exists: name a new file, or give --replace")
    elif file.is_dir() and any(each.suffix != ".parquet" for each in file.iterdir()):
        errors.append(f"{file} is a folder that holds other files: name a new one")
    if not file.parent.is_dir():
        errors.append(f"there is no folder {file.parent}")
    if errors or write is None:
        raise BadInput(errors)
    names = list(dict.fromkeys(views)) or known
    with TemporaryDirectory(prefix=".export-", dir=file.parent) as folder:
        draft = Path(folder).resolve() / "draft"
        counts = with_views(data, " ".join(names), ALL_DAYS, partial(_write, write, names, draft))
        draft.chmod(0o700 if draft.is_dir() else 0o600)  # it holds every participant's offers
        if file.is_dir() or (draft.is_dir() and file.exists()):
            file.replace(Path(folder) / "replaced")
        replace_atomically(draft, file)
    return counts


def _no_such_view(name: str, known: list[str]) -> str:
    near = get_close_matches(name.casefold(), known, 1)
    return f"there is no view {name}" + (f" (did you mean {near[0]}?)" if near else "")


def _write(write: Writer, names: Sequence[str], draft: Path, connection: Connection) -> Counts:
    if draft.is_dir():  # left by an attempt that a concurrent writer disturbed
        shutil.rmtree(draft)
    draft.unlink(missing_ok=True)
    write(connection, names, draft)
    return {name: connection.sql(f"SELECT count(*) FROM {name}").fetchall()[0][0] for name in names}


def _write_duckdb(connection: Connection, names: Sequence[str], path: Path) -> None:
    alias = f"export_{uuid4().hex}"
    connection.execute(f"ATTACH {quoted(path)} AS {alias} (STORAGE_VERSION '{OLDEST_READER}')")
    try:
        for name in names:
            connection.execute(f"CREATE TABLE {alias}.{name} AS FROM {name}")
        connection.execute(f"CHECKPOINT {alias}")  # DETACH would hide a failure to write
    finally:
        connection.execute(f"DETACH {alias}")


def _write_parquet(connection: Connection, names: Sequence[str], path: Path) -> None:
    """Write one view as a Parquet file, or several views as a folder of such files."""
    if len(names) == 1:
        connection.execute(f"COPY {names[0]} TO {quoted(path)} (FORMAT parquet, COMPRESSION zstd)")
        return
    path.mkdir()
    for name in names:
        _write_parquet(connection, [name], path / f"{name}.parquet")


def _write_zip(connection: Connection, names: Sequence[str], path: Path) -> None:
    with ZipFile(path, "w") as archive:
        for name in names:
            _write_parquet(connection, [name], member := path.with_name("member"))
            archive.write(member, f"{name}.parquet")


def write_workbook(connection: Connection, names: Sequence[str], path: Path) -> None:
    """Write each view as a sheet, continued on further sheets if it has too many rows.

    Text is always written as text, even if it looks like a formula or a link.
    """
    import xlsxwriter
    from xlsxwriter.exceptions import FileCreateError

    shapes = {name: connection.view(name).shape for name in names}
    if (cells := sum(rows * columns for rows, columns in shapes.values())) > MAX_CELLS:
        raise BadInput(
            f"a workbook can hold {MAX_CELLS:,} cells, but these views have {cells:,}: choose some "
            "with --view, or write .duckdb or .parquet"
        )
    try:
        with xlsxwriter.Workbook(path, _WORKBOOK_OPTIONS | {"tmpdir": path.parent}) as book:
            for name, (count, _) in shapes.items():
                connection.execute(f"FROM {name}")
                for part in range(max(-(-count // SHEET_ROWS), 1)):
                    _write_sheet(
                        book, f"{name[:26]} ({part + 1})" if part else name[:31], connection
                    )
    except FileCreateError as error:
        raise CannotProceed(f"cannot write the workbook: {error}") from None


def _write_sheet(book: Any, name: str, result: Connection) -> None:
    """Write the next rows of the connection's current result to a new sheet."""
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


_WRITERS: dict[str, Writer] = {
    ".duckdb": _write_duckdb,
    ".parquet": _write_parquet,
    ".zip": _write_zip,
    ".xlsx": write_workbook,
}
