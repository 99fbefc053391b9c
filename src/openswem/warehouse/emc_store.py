"""Defines the kinds of data that EMC publishes, and stores what users import of them.

Each kind has one Parquet file for each month, under DATA/emc/. Downloads may overlap and come in
any order. A value replaces a null, but a null never replaces a value. Where two values differ, the
later import wins and the earlier value is kept under emc/replaced/. A period's offer stack is
replaced whole, so a step that the later stack lacks is removed.
"""

import hashlib
import io
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl
from filelock import FileLock

from openswem.disk import write_files_atomically
from openswem.faults import CannotProceed
from openswem.warehouse.sql_text import no_rows, path_list
from openswem.warehouse.store import check_format

PLACES = 4
AMOUNT = pl.Decimal(18, PLACES)
FINE_AMOUNT = pl.Decimal(18, 6)
RESERVE_CLASSES = ("primary", "contingency")

FORMAT = "1"
CHANGES = pl.Schema(dict.fromkeys(("row", "column", "old", "new"), pl.String))


@dataclass(frozen=True)
class Kind:
    """One kind of published file, with the types of its key columns and its value columns."""

    name: str
    key: Mapping[str, Any]
    values: Mapping[str, Any]

    @property
    def schema(self) -> pl.Schema:
        return pl.Schema({**self.key, **self.values})

    @property
    def revised_by(self) -> list[str]:
        """The columns that identify what a later download replaces: a row or an offer stack."""
        return [name for name in self.key if name != "price"]

    @property
    def is_continuous(self) -> bool:
        """Whether a missing period counts as a gap.

        It does not for the kinds that are keyed by run, such as forecasts, which start at any hour.
        """
        return "run" not in self.key


def _amounts(*names: str) -> dict[str, Any]:
    return dict.fromkeys(names, AMOUNT)


_PERIOD = {"trading_date": pl.Date, "period": pl.Int32}
USEP = Kind(
    "usep",
    _PERIOD,
    _amounts("usep", "lcp", "demand_mw", "solar_mw", "tcl_mw", "rusep", "map", "mapt")
    | {"tpc_applied": pl.Boolean},
)
WEP = Kind(
    "wep",
    _PERIOD,
    _amounts("wep", "usep", "afp", "heur", "hlcu", "meuc")
    | _amounts("emc_fees", "emc_price_cap_fees", "emc_price_adj_fees", "pso_fees"),
)
MRP = Kind("mrp", _PERIOD | {"reserve_group": pl.String}, _amounts("price", "reference_price"))
MFP = Kind("mfp", _PERIOD, _amounts("price", "reference_price"))
CAPACITY = Kind(
    "capacity",
    {"trading_date": pl.Date, "facility": pl.String},
    dict.fromkeys(("participant", "registration", "generation_type", "frequency_status"), pl.String)
    | dict.fromkeys(("commissioning", "embedded"), pl.Boolean)
    | _amounts("generation_mw", "min_stable_load_mw", "curtailment_mw", "regulation_mw")
    | _amounts("primary_reserve_mw", "secondary_reserve_mw", "contingency_reserve_mw")
    | {"last_changed": pl.Date},
)
OFFER_STACKS = Kind(
    "offer_stacks", _PERIOD | {"product": pl.String, "price": AMOUNT}, _amounts("offered_mw")
)
GENERATION = Kind(
    "generation",
    _PERIOD | {"facility_type": pl.String},
    dict.fromkeys(("gross_mwh", "net_mwh"), FINE_AMOUNT),
)
_RUN = _PERIOD | {"issued": pl.Datetime("us"), "run": pl.String}
_SERVICES = ("regulation", *RESERVE_CLASSES)
_TOTALS = (
    dict.fromkeys(("kind", "scenario"), pl.String)
    | _amounts("usep", "lcp", "rusep", "map", "mapt", "cusep", "eheur")
    | {"tpc_applied": pl.Boolean}
    | _amounts(*(f"{each}{part}_price" for each in _SERVICES for part in ("", "_reference")))
    | dict.fromkeys(("demand_mw", "solar_mw", "tcl_mw", "losses_mw"), FINE_AMOUNT)
    | dict.fromkeys(("regulation_requirement_mw", "regulation_shortfall_mw"), FINE_AMOUNT)
    | {"energy_shortfall_mw": FINE_AMOUNT}
)
FORECASTS = Kind("forecasts", _RUN, _TOTALS)
# The kinds below occur only in OpenSWEM's own publications. A schedule's prices may have been
# revised since it was published.
SCHEDULES = Kind("schedules", _RUN, _TOTALS)
RESERVE_SCHEDULES = Kind(
    "reserve_schedules",
    _PERIOD | dict.fromkeys(("run", "reserve_class", "reserve_group"), pl.String),
    _amounts("price") | dict.fromkeys(("requirement_mw", "shortfall_mw"), FINE_AMOUNT),
)
MEP = Kind("mep", _PERIOD | {"facility": pl.String}, _amounts("mep"))
FORECAST_MEP = Kind("forecast_mep", _PERIOD | {"run": pl.String, "facility": pl.String}, MEP.values)
_DAY = {"trading_date": pl.Date}
INTERTIE_LIMITS = Kind("intertie_limits", _DAY, _amounts("import_limit_mw", "export_limit_mw"))
VIOLATION_COSTS = Kind(
    "violation_costs",
    _DAY | {"constraint": pl.String, "tranche": pl.Int32},
    _amounts("cost_per_mwh"),
)
MARKET_NODES = Kind(
    "market_nodes",
    _DAY | {"facility": pl.String},
    dict.fromkeys(("market_node", "meter"), pl.String),
)
KINDS = (
    *(USEP, WEP, MRP, MFP, CAPACITY, OFFER_STACKS, GENERATION, FORECASTS),
    *(SCHEDULES, RESERVE_SCHEDULES, MEP, FORECAST_MEP),
    *(INTERTIE_LIMITS, VIOLATION_COSTS, MARKET_NODES),
)


@dataclass(frozen=True)
class MergeResult:
    frame: pl.DataFrame
    added: int  # the number of new rows
    changes: pl.DataFrame  # the old values that were replaced


def merge(kind: Kind, old: pl.DataFrame, new: pl.DataFrame) -> MergeResult:
    """Merge new rows into old ones. Both frames must have distinct keys."""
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
    return MergeResult(both.filter(~withdrawn).select(*key, *values), added, pl.concat(changes))


def import_rows(data: Path, kind: Kind, new: pl.DataFrame) -> tuple[int, pl.DataFrame]:
    """Merge rows with distinct keys into the store.

    Returns the number of new rows, and a frame of the values that were replaced.
    """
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


def read_imported(data: Path, kind: Kind) -> pl.DataFrame:
    """Return all imported rows of one kind, sorted by their key."""
    return _read(kind, _files(data, kind))


def emc_views(data: Path) -> dict[str, str]:
    """Return the query of each `emc_*` view. A kind that was never imported has no rows."""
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
    write_files_atomically(contents)
