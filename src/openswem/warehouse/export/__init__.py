"""Every view, as a table in a file that other tools open without OpenSWEM."""

import shutil
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from uuid import uuid4
from zipfile import ZipFile

from openswem.disk import put_in_place
from openswem.faults import BadInput
from openswem.warehouse.export.workbook import write_workbook
from openswem.warehouse.sql import ALL_DAYS, Connection, view_names, with_views
from openswem.warehouse.sql_text import quoted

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
        put_in_place(draft, file)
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


def _database(connection: Connection, names: Sequence[str], path: Path) -> None:
    alias = f"export_{uuid4().hex}"
    connection.execute(f"ATTACH {quoted(path)} AS {alias} (STORAGE_VERSION '{OLDEST_READER}')")
    try:
        for name in names:
            connection.execute(f"CREATE TABLE {alias}.{name} AS FROM {name}")
        connection.execute(f"CHECKPOINT {alias}")  # detaching would pass over a failure to write
    finally:
        connection.execute(f"DETACH {alias}")


def _parquet(connection: Connection, names: Sequence[str], path: Path) -> None:
    """A Parquet file holds one table, so several make a folder."""
    if len(names) == 1:
        connection.execute(f"COPY {names[0]} TO {quoted(path)} (FORMAT parquet, COMPRESSION zstd)")
        return
    path.mkdir()
    for name in names:
        _parquet(connection, [name], path / f"{name}.parquet")


def _zip(connection: Connection, names: Sequence[str], path: Path) -> None:
    with ZipFile(path, "w") as archive:
        for name in names:
            _parquet(connection, [name], member := path.with_name("member"))
            archive.write(member, f"{name}.parquet")


_WRITERS: dict[str, Writer] = {
    ".duckdb": _database,
    ".parquet": _parquet,
    ".zip": _zip,
    ".xlsx": write_workbook,
}
