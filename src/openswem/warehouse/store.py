"""DATA/warehouse: Parquet files that any number of processes read while others write."""

import io
from datetime import date, datetime
from pathlib import Path
from typing import TypeVar

import msgspec
import polars as pl
from filelock import FileLock

from openswem.faults import CannotProceed
from openswem.warehouse.files import write_atomically
from openswem.warehouse.tables import Table

FORMAT = "1"
Note = TypeVar("Note", bound=msgspec.Struct)


class Loaded(msgspec.Struct):
    """How far the journal has been loaded. Rows past `position` do not count yet."""

    position: int = 0
    now: datetime | None = None  # the market's time, in Singapore
    changed: dict[date, int] = {}  # the last position that said something about each day


class Store:
    def __init__(self, data: Path) -> None:
        self.data = data.resolve()
        self.root = self.data / "warehouse"
        marker = self.root / "FORMAT"
        if marker.exists() and (found := marker.read_text(errors="replace").strip()) != FORMAT:
            raise CannotProceed(
                f"{self.root} is in format {found[:20]!r}, and this release reads {FORMAT}: "
                "upgrade OpenSWEM"
            )

    def lock(self, name: object) -> FileLock:
        """Each thing has one writer at a time. Readers take no lock."""
        if not (self.root / "FORMAT").exists():
            write_atomically(self.root / "FORMAT", f"{FORMAT}\n".encode(), private=True)
        (self.root / "locks").mkdir(exist_ok=True)
        return FileLock(self.root / "locks" / str(name))

    def loaded(self) -> Loaded:
        return self.note("loaded", Loaded)

    def note(self, name: str, kind: type[Note]) -> Note:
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

    def files(self, table: Table, day: date | None = None) -> list[Path]:
        """In order of day, then of version."""
        return sorted((self.root / table.name).glob(f"{day or ''}*.parquet"))

    def days(self, table: Table) -> list[date]:
        return sorted({date.fromisoformat(path.name[:10]) for path in self.files(table)})

    def read(
        self, table: Table, day: date, version: int | None = None, columns: list[str] | None = None
    ) -> pl.DataFrame:
        return self._read(table, self.path(table, day, version), columns)

    def read_all(self, table: Table) -> pl.DataFrame:
        """For the small tables only."""
        frames = [self._read(table, path) for path in self.files(table)]
        return pl.concat([table.schema.to_frame(), *frames])

    def write(
        self, table: Table, day: date, frame: pl.DataFrame, version: int | None = None
    ) -> None:
        frame.select(table.schema.names()).cast(table.schema).write_parquet(
            buffer := io.BytesIO(), compression_level=1
        )
        write_atomically(self.path(table, day, version), buffer.getvalue())

    def damaged(self, path: Path, error: Exception) -> CannotProceed:
        return CannotProceed(
            f"{path} is damaged ({str(error).splitlines()[0]}): delete {self.root} and run "
            "`swem settle`, which rebuilds it from the journal"
        )

    def _read(self, table: Table, path: Path, columns: list[str] | None = None) -> pl.DataFrame:
        try:
            return pl.read_parquet(path.read_bytes(), columns=columns)
        except FileNotFoundError:
            return table.schema.to_frame().select(columns or pl.all())
        except pl.exceptions.PolarsError as error:
            raise self.damaged(path, error) from None
