"""EMC's published data, as imported: one Parquet file a kind and month, under DATA/emc/.

Files may come in any order and overlap. A value fills a blank and a blank erases nothing. Where
two values differ the later import wins, and the earlier value is kept under emc/replaced/.
"""

import hashlib
import io
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import polars as pl
from filelock import FileLock

from openswem.disk import write_whole
from openswem.faults import CannotProceed
from openswem.warehouse.emc_kinds import KINDS, Kind
from openswem.warehouse.files import check_format
from openswem.warehouse.sql_text import no_rows, path_list

FORMAT = "1"
CHANGES = pl.Schema(dict.fromkeys(("row", "column", "old", "new"), pl.String))


@dataclass(frozen=True)
class Merged:
    frame: pl.DataFrame
    added: int  # rows that were not there
    changes: pl.DataFrame  # values that were there and differed


def merge(kind: Kind, old: pl.DataFrame, new: pl.DataFrame) -> Merged:
    key = list(kind.key)
    both = new.join(old, key, "full", coalesce=True, suffix="_old", nulls_equal=True).sort(key)
    added, withdrawn = both.height - old.height, pl.lit(False)
    if kind.revised_by != key:  # a step that the later stack lacks is no longer offered
        offered = pl.col("offered_mw").is_not_null()
        withdrawn = ~offered & offered.any().over(kind.revised_by)
    changes = [
        both.filter((pl.col(name) != pl.col(f"{name}_old")) | withdrawn).select(
            row=pl.concat_str(key, separator=" ", ignore_nulls=True),
            column=pl.lit(name),
            old=pl.col(f"{name}_old").cast(pl.String),
            new=pl.col(name).cast(pl.String),
        )
        for name in kind.values
    ]
    values = (pl.coalesce(name, f"{name}_old") for name in kind.values)
    return Merged(both.filter(~withdrawn).select(*key, *values), added, pl.concat(changes))


def store(data: Path, kind: Kind, new: pl.DataFrame) -> tuple[int, pl.DataFrame]:
    """Merges rows with distinct keys into the store. Returns the count added, and the changes."""
    root = data / "emc"
    (root / kind.name).mkdir(parents=True, exist_ok=True)
    with FileLock(root / ".lock"):
        check_format(root, FORMAT)
        writes: dict[Path, pl.DataFrame] = {}
        added, changes = 0, CHANGES.to_frame()
        for (month,), rows in new.group_by(pl.col("trading_date").dt.strftime("%Y-%m").alias("_")):
            path = root / kind.name / f"{month}.parquet"
            old = _read(kind, [path] if path.exists() else [])
            merged = merge(kind, old, rows.select(kind.schema.names()))
            added, changes = added + merged.added, pl.concat([changes, merged.changes])
            if not merged.frame.equals(old):
                writes[path] = merged.frame
        changes = changes.sort("row", "column")
        if changes.height:
            digest = hashlib.sha256(changes.write_csv().encode()).hexdigest()[:16]
            writes = {root / "replaced" / f"{kind.name}-{digest}.parquet": changes} | writes
        _write_all(root, writes)
    return added, changes


def stored(data: Path, kind: Kind) -> pl.DataFrame:
    """All imported rows of one kind, in the order of their key."""
    return _read(kind, _files(data, kind))


def emc_views(data: Path) -> dict[str, str]:
    """Each `emc_*` view's query. It has its columns and no rows if nothing was imported."""
    views = {}
    for kind in KINDS:
        query = no_rows(kind.schema)
        if paths := _files(data, kind):  # an older file may lack a column
            options = "hive_partitioning = false, union_by_name = true"
            query += f" UNION ALL BY NAME SELECT * FROM read_parquet({path_list(paths)}, {options})"
        views[f"emc_{kind.name}"] = query
    return views


def _files(data: Path, kind: Kind) -> list[Path]:
    check_format(data / "emc", FORMAT)
    return sorted((data.resolve() / "emc" / kind.name).glob("*.parquet"))


def _read(kind: Kind, paths: list[Path]) -> pl.DataFrame:
    frames = [kind.schema.to_frame()]
    for path in paths:
        try:
            frames.append(pl.read_parquet(path.read_bytes()))
        except pl.exceptions.PolarsError as error:
            raise CannotProceed(
                f"{path} is damaged: delete it and import that month again ({error})"
            ) from None
    return pl.concat(frames, how="diagonal").select(kind.schema.names())


def _write_all(root: Path, frames: Mapping[Path, pl.DataFrame]) -> None:
    contents = {} if (root / "FORMAT").exists() else {root / "FORMAT": f"{FORMAT}\n".encode()}
    for path, frame in frames.items():
        frame.write_parquet(buffer := io.BytesIO())
        contents[path] = buffer.getvalue()
    write_whole(contents)
