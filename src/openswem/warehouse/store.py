"""Reads and writes the files under DATA/warehouse.

Each table has a folder with one Parquet file for each day, or for each version of a day's
statement, and small JSON notes record how far each job has got. Files are replaced atomically, so
any number of processes can read while others write.
"""

import hashlib
import io
import os
import re
from collections.abc import Callable, Iterable, Mapping
from datetime import date, datetime
from functools import lru_cache, partial
from pathlib import Path
from typing import TypeVar

import msgspec
import polars as pl
from filelock import FileLock

from openswem.disk import write_files_atomically
from openswem.faults import CannotProceed
from openswem.warehouse.tables import IN_MEMORY, Table

_SAFE_NAME = re.compile(r"[A-Z0-9][A-Z0-9_-]{0,63}")
_DEVICES = re.compile(r"CON|PRN|AUX|NUL|(COM|LPT)\d")

FORMAT = "1"
Part = tuple[Table, date, pl.DataFrame, int | None]  # one file's table, day, rows and version
Note = TypeVar("Note", bound=msgspec.Struct)


def write_atomically(path: Path, content: bytes, *, private: bool = False) -> None:
    write_in_order({path: content}, private=private)


def write_in_order(contents: Mapping[Path, bytes], *, private: bool = False) -> None:
    """Write each file atomically, in the order given.

    With `private`, only the owner can read it.
    """
    try:
        write_files_atomically(contents, private=private)
    except OSError as error:
        raise CannotProceed(f"cannot write {error.filename}: {error.strerror}") from None


def file_name_for(name: str) -> str:
    """Return a name that is safe on any file system, and unique even if case is ignored."""
    if _SAFE_NAME.fullmatch(name) and not _DEVICES.fullmatch(name):
        return name
    readable = re.sub(r"[^A-Za-z0-9_-]+", "_", name)[:48].strip("_-") or "account"
    return f"{readable}~{hashlib.sha256(name.encode()).hexdigest()[:12]}"


def check_format(root: Path, readable: str) -> None:
    """Raise CannotProceed if the folder's FORMAT file names a format that this release cannot read.

    A folder has no FORMAT file until something has been written to it.
    """
    marker = root / "FORMAT"
    if marker.exists() and (found := marker.read_text(errors="replace").strip()) != readable:
        raise CannotProceed(
            f"{root} is in format {found[:20]!r}, and this release reads {readable}: "
            "upgrade OpenSWEM"
        )


class LoadCheckpoint(msgspec.Struct):
    """How far the journal has been loaded. Readers must ignore any rows beyond `position`."""

    position: int = 0
    now: datetime | None = None  # the market's time, in Singapore
    changed: dict[date, int] = {}  # the position of the latest output about each day
    layout: int = 1  # the value of `loading.LAYOUT` when the journal was loaded


class Store:
    """The warehouse folder of one data directory."""

    def __init__(self, data: Path) -> None:
        self.data = data.resolve()
        self.root = self.data / "warehouse"
        check_format(self.root, FORMAT)

    def lock(self, name: object) -> FileLock:
        """Return the named lock, which allows one writer at a time. Readers need no lock."""
        if not (self.root / "FORMAT").exists():
            write_atomically(self.root / "FORMAT", f"{FORMAT}\n".encode(), private=True)
        (self.root / "locks").mkdir(exist_ok=True)
        return FileLock(self.root / "locks" / str(name))

    def loaded(self) -> LoadCheckpoint:
        return self.note("loaded", LoadCheckpoint)

    def note(self, name: str, kind: type[Note]) -> Note:
        """Return the named JSON note, or a note with default values if it has not been written."""
        path = self.root / "progress" / f"{name}.json"
        try:
            return msgspec.json.decode(path.read_bytes(), type=kind)
        except FileNotFoundError:
            return kind()
        except msgspec.DecodeError as error:
            raise self.damaged(path, error) from None

    def write_note(self, name: str, note: msgspec.Struct) -> None:
        write_atomically(self.root / "progress" / f"{name}.json", msgspec.json.encode(note))

    def path(self, table: Table, day: date, version: int | None = None) -> Path:
        suffix = "" if version is None else f".{version:04}"
        return self.root / table.name / f"{day}{suffix}.parquet"

    def files(self, table: Table, first: date = date.min, last: date = date.max) -> list[Path]:
        """Return a table's files from `first` to `last`, sorted by day and then by version."""
        folder, earliest, latest = self.root / table.name, str(first), str(last)
        try:
            names = os.listdir(folder)  # noqa: PTH208 - a Path for each of years of files is slow
        except FileNotFoundError:
            return []
        wanted = (name for name in names if earliest <= name[:10] <= latest)
        return [folder / name for name in sorted(wanted) if name.endswith(".parquet")]

    def days(self, table: Table) -> list[date]:
        return sorted({date.fromisoformat(path.name[:10]) for path in self.files(table)})

    def read(
        self, table: Table, day: date, version: int | None = None, columns: list[str] | None = None
    ) -> pl.DataFrame:
        """Return one day's rows of a table, or an empty frame if there is no such file."""
        decode = partial(_decode, columns=None if table.added else columns)
        frame = self._read(self.path(table, day, version), decode)
        if frame is None:
            frame = table.empty
        elif table.added and frame.width < len(table.schema):
            frame = pl.concat([table.empty, frame], how="diagonal")
        return frame.select(columns) if columns and frame.columns != columns else frame

    def read_small(self, table: Table, day: date) -> pl.DataFrame:
        """Return one day's rows, reusing the decoded frame if the file is unchanged."""
        frame = self._read(path := self.path(table, day), _decoder_for(path))
        return table.empty if frame is None else frame

    def read_all(self, table: Table) -> pl.DataFrame:
        """Return the rows of every day. Use this only for small tables."""
        return pl.concat([table.empty, *(self.read_small(table, day) for day in self.days(table))])

    def write(
        self, table: Table, day: date, frame: pl.DataFrame, version: int | None = None
    ) -> None:
        self.write_all([(table, day, frame, version)])

    def write_all(self, parts: Iterable[Part]) -> None:
        """Write the files in the order given. A frame that is given twice is encoded only once."""
        listed = list(parts)
        frames = {id(frame): (table, frame) for table, _, frame, _ in listed}
        encoded = {key: _encode(*each) for key, each in frames.items()}
        write_in_order(
            {
                self.path(table, day, number): encoded[id(rows)]
                for table, day, rows, number in listed
            }
        )

    def damaged(self, path: Path, error: Exception) -> CannotProceed:
        return CannotProceed(
            f"{path} is damaged ({str(error).splitlines()[0]}): delete {self.root} and run "
            "`swem settle`, which rebuilds it from the journal"
        )

    def _read(self, path: Path, decode: Callable[[bytes], pl.DataFrame]) -> pl.DataFrame | None:
        try:
            return decode(path.read_bytes())
        except FileNotFoundError:
            return None
        except pl.exceptions.PolarsError as error:
            raise self.damaged(path, error) from None


def _decode(content: bytes, columns: list[str] | None = None) -> pl.DataFrame:
    return pl.scan_parquet(content).select(columns or pl.all()).collect(engine=IN_MEMORY)


def _encode(table: Table, frame: pl.DataFrame) -> bytes:
    if frame.dtypes != table.empty.dtypes or frame.columns != table.empty.columns:
        frame = frame.select(table.schema.names()).cast(table.schema)
    frame.write_parquet(buffer := io.BytesIO(), compression_level=1)
    return buffer.getvalue()


@lru_cache(maxsize=8_192)  # enough for ten years of the facts and clock tables
def _decoder_for(path: Path) -> Callable[[bytes], pl.DataFrame]:
    """Return a decoder that caches only the file's latest content, as it may change often."""
    return lru_cache(maxsize=1)(_decode)
