"""Views as the sheets of a workbook. Text stays text, whatever it looks like."""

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

SHEET_ROWS = 1_048_575  # under the headings; more go on to `name (2)`
MAX_CELLS = 30_000_000
_WORKBOOK_OPTIONS = {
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
    if (cells := sum(rows * columns for rows, columns in shapes.values())) > MAX_CELLS:
        raise BadInput(
            f"a workbook takes {MAX_CELLS:,} cells, and these views have {cells:,}: choose some "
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


# MERGED: Every view, as a table in a file that other tools open without OpenSWEM.


OLDEST_READER = "v1.0.0"  # of DuckDB
Counts = dict[str, int]
Writer = Callable[[Connection, Sequence[str], Path], None]


def export(data: Path, file: Path, views: Sequence[str] = (), *, replace: bool = False) -> Counts:
    """Returns each table's number of rows. The file appears whole, for its owner only."""
    known = view_names(data)
    faults = [_no_such_view(name, known) for name in views if name not in known]
    if (write := _WRITERS.get(file.suffix.lower())) is None:
        faults.append(f"{file}: end its name with one of {', '.join(_WRITERS)}")
    elif file.exists() and not replace:
        faults.append(f"{file} exists: name a new file, or give --replace")
    elif file.is_dir() and any(each.suffix != ".parquet" for each in file.iterdir()):
        faults.append(f"{file} is a folder that holds other files: name a new one")
    if not file.parent.is_dir():
        faults.append(f"there is no folder {file.parent}")
    if faults or write is None:
        raise BadInput(faults)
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
    if draft.is_dir():  # from a try that a writer disturbed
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
        connection.execute(f"CHECKPOINT {alias}")  # detaching would pass over a failure to write
    finally:
        connection.execute(f"DETACH {alias}")


def _write_parquet(connection: Connection, names: Sequence[str], path: Path) -> None:
    """A Parquet file holds one table, so several make a folder."""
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


_WRITERS: dict[str, Writer] = {
    ".duckdb": _write_duckdb,
    ".parquet": _write_parquet,
    ".zip": _write_zip,
    ".xlsx": write_workbook,
}
