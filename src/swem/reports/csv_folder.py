"""A report's tables as CSV files, with none left over from its last run to look current."""

import hashlib
from collections.abc import Mapping
from pathlib import Path

import msgspec
import polars as pl

from openswem.warehouse.csv_text import csv_text


def write_csv_files(folder: Path, frames: Mapping[str, pl.DataFrame], family: str) -> list[Path]:
    """A `family` keeps a hidden list of its files, and deletes only those that are still as it
    wrote them.
    """
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{name}.csv" for name in frames]
    for path, frame in zip(paths, frames.values(), strict=True):
        path.write_bytes(csv_text(frame).encode())
    if family:
        record = folder / f".swem-{family}.json"
        earlier = _digests_in(record)
        for path in set(folder.glob("*.csv")) - set(paths):
            if path.name in earlier and path.is_file() and _digest(path) == earlier[path.name]:
                path.unlink()
        record.write_bytes(msgspec.json.encode({path.name: _digest(path) for path in paths}))
    return paths


def _digests_in(record: Path) -> dict[str, str]:
    try:
        return msgspec.json.decode(record.read_bytes(), type=dict[str, str])
    except (OSError, msgspec.DecodeError):
        return {}


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
