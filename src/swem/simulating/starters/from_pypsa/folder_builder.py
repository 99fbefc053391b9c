"""Collects the rows of a market folder during a PyPSA conversion, and writes them as CSV.

It also gives each asset a valid and unique name, maps snapshots to periods, and reads the sizes and
power limits that all kinds of component share.
"""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from datetime import date
from decimal import Decimal
from functools import cached_property
from math import isnan
from typing import TypeVar

import numpy as np
import polars as pl

from openswem.engine.numerics import Floats
from openswem.market.events.offers import MAX_OFFERS_PER_EVENT
from swem.readers.pypsa import Asset, Export
from swem.readers.pypsa.export_files import HALF_HOUR, HOUR
from swem.readers.tables import cells
from swem.readers.tables.clock import consecutive_runs
from swem.readers.tables.text import clean_cell

MAX_NAME_CHARACTERS = 150
# The most rows in one file, for the tables that may be split into several. These are within the
# readers' limits.
MAX_ROWS = {
    "offers": MAX_OFFERS_PER_EVENT,
    **dict.fromkeys(("demand", "availability", "commitment"), 400_000),
}
# The column headings of the name and the value, for the tables with a value per name and period.
_SERIES = {
    "demand": ("node", "demand_mw"),
    "availability": ("facility", "available_mw"),
    "commitment": ("facility", "on"),
}
Row = dict[str, object]
Value = TypeVar("Value", bound=Hashable)


class FolderBuilder:
    """The tables, parameters and notes of the market folder that is being built."""

    def __init__(self, export: Export, *, losses: bool) -> None:
        self.export, self.losses, self.snapshots = export, losses, export.snapshots
        self.rows: dict[str, list[Row]] = defaultdict(list)
        self.series: dict[str, dict[str, Floats]] = defaultdict(dict)
        self.parameters: dict[str, object] = {}
        self.notes: list[str] = []
        self.nodes: dict[Asset, str] = {}  # by bus, for the buses of electricity
        self.fuels: dict[Asset, str] = {}  # by carrier
        self.max_abs_price = 0.0  # the largest absolute price, in $/MWh
        self.has_resistance = False
        self.is_planned = False  # true if there is storage or a committable unit
        # The fixed withdrawal by node and snapshot. Whatever is negative in the end becomes a unit.
        self.load_mw: dict[str, Floats] = defaultdict(lambda: np.zeros(len(export.snapshots)))
        self._taken: dict[str, set[str]] = defaultdict(set)

    def bus(self, asset: Asset, attribute: str = "bus") -> Asset | None:
        return self.export.resolve(asset, attribute, "buses")

    def node(self, asset: Asset, attribute: str = "bus") -> str:
        """Return the node of the asset's bus, or "" for an unknown bus, reported later."""
        bus = self.bus(asset, attribute)
        return self.nodes.get(bus, "") if bus else ""

    def name(self, register: str, asset: Asset) -> str:
        """Give the asset a unique name in a register (a namespace), and note any change of name.

        Lines, transformers and links share one register, and so do generators and storage.
        """
        kind = re.sub(r"(?<=bus)es$|s$", "", asset.component).replace("_", " ")
        name = self.new_name(register, asset.name, kind)
        if name == f"{asset.name} {kind}":
            asset.note(f"The word {kind!r} is added to a name that is taken")
        elif name != asset.name:
            asset.note(f"Renamed {name!r}")
        return name

    def new_name(self, register: str, wanted: str, kind: str) -> str:
        """Take a valid and unused name like `wanted`, adding `kind` and a number if needed."""
        name = clean_cell(" ".join(re.sub(r"[\x00-\x1f\x7f]", " ", wanted).split()))[
            :MAX_NAME_CHARACTERS
        ]
        taken, stem, number = self._taken[register], f"{name} {kind}".strip("'- "), 1
        while name in taken or not _round_trips(name):
            name, number = stem if number == 1 else f"{stem} {number}", number + 1
        taken.add(name)
        return name

    def reserve_names(self, register: str, names: Iterable[str]) -> None:
        self._taken[register].update(names)

    def by_day(self, values: Sequence[Value]) -> Iterator[tuple[date, Value, str]]:
        """Yield each day's distinct values, each with the periods that have it, as text."""
        numbers: dict[tuple[date, Value], list[int]] = defaultdict(list)
        for at, day, number in self._periods:
            numbers[day, values[at]].append(number)
        for (day, value), each in numbers.items():
            runs = (
                f"{run[0]} to {run[-1]}" if run[1:] else str(run[0])
                for run in consecutive_runs(each)
            )
            yield day, value, "; ".join(runs)

    def daily_means(self, values: Floats) -> dict[date, float]:
        by_day: dict[date, list[float]] = defaultdict(list)
        for at, day, _ in self._periods:
            by_day[day].append(values[at])
        return {day: float(np.mean(each)) for day, each in by_day.items()}

    def files(self) -> dict[str, str]:
        """Return each table's CSV text by file name. A long table is split into parts."""
        parameters: list[Row] = [{"name": k, "value": v} for k, v in self.parameters.items()]
        found: dict[str, str] = {}
        for table, rows in {**self.rows, "parameters": parameters}.items():
            if rows:
                found |= _split_into_files(table, _frame(rows))
        for table, series in self.series.items():
            if series:
                found |= _split_into_files(table, self._series_frame(table, series))
        return found

    @cached_property
    def _periods(self) -> list[tuple[int, date, int]]:
        """The snapshot index, day and period number of each half hour."""
        moments = (
            (at, start + part * HALF_HOUR)
            for at, start in enumerate(self.snapshots.starts)
            for part in range(self.snapshots.length // HALF_HOUR)
        )
        return [(at, e.date(), 2 * e.hour + e.minute // 30 + 1) for at, e in moments]

    def _series_frame(self, table: str, series: dict[str, Floats]) -> pl.DataFrame:
        """Build a table with a row for each name and hour, or half hour.

        Times are written as spans, such as `13:00-14:00`, so that their length is unambiguous.
        """
        is_hourly = not self.snapshots.length % HOUR and not self.snapshots.starts[0].minute
        size = 2 if is_hourly else 1
        places, days, numbers = zip(*self._periods[::size], strict=True)
        spans = [f"{_clock(number - 1)}-{_clock(number - 1 + size)}" for number in numbers]
        times = pl.DataFrame({"date": days, "period": spans})
        name, value = _SERIES[table]
        names = pl.Series(name, [_cell(each) for each in series])
        values = np.column_stack(list(series.values()))[list(places)].round(6) + 0.0
        frame = times[np.repeat(np.arange(len(times)), len(names))].with_columns(
            names.gather(np.tile(np.arange(len(names)), len(times))),
            pl.Series(value, values.ravel(), nan_to_null=True),
        )
        return frame.drop_nulls().cast({value: pl.Int8} if table == "commitment" else {})


def _clock(half_hours: int) -> str:
    return f"{half_hours // 2:02}:{half_hours % 2 * 30:02}"


def _round_trips(name: str) -> bool:
    """Return whether a folder's reader would read the name back unchanged."""
    written = _cell(name) or ""
    return cells.normalise(written) not in cells.blanks(cells.name) and cells.name(written) == name


def _cell(value: object) -> str | None:
    if isinstance(value, float):
        plain = f"{Decimal(f'{value + 0.0:.10g}'):f}"
        return None if isnan(value) else plain
    if isinstance(value, str) and cells.needs_apostrophe(value):
        return f"'{value}"
    return None if value in (None, "") else str(value)


def _frame(rows: list[Row]) -> pl.DataFrame:
    headings = dict.fromkeys(heading for row in rows for heading in row)
    columns = {heading: [_cell(row.get(heading)) for row in rows] for heading in headings}
    filled = {heading: each for heading, each in columns.items() if any(each)}
    return pl.DataFrame(filled, schema=dict.fromkeys(filled, pl.String))


def _split_into_files(table: str, frame: pl.DataFrame) -> dict[str, str]:
    if table not in MAX_ROWS or len(frame) <= MAX_ROWS[table]:
        return {f"{table}.csv": frame.write_csv()}
    parts = enumerate(frame.iter_slices(MAX_ROWS[table]), 1)
    return {f"{table}/part-{number:03}.csv": part.write_csv() for number, part in parts}


def nominal_size(asset: Asset, attribute: str) -> float:
    """Return an asset's `p_nom`, `s_nom` or `e_nom`.

    A market has a fixed fleet, so an extendable asset takes its optimal size if that is known.
    """
    size = asset.number(attribute)
    if asset.flag(f"{attribute}_extendable"):
        if asset.export.is_solved:
            size = asset.number(f"{attribute}_opt")
            asset.note(f"Fixed at {attribute}_opt, so prices do not recover capital cost")
        else:
            stated, least = (asset.number(f"{attribute}_{each}") for each in ("set", "min"))
            size = max(size, least) if isnan(stated) else stated
            asset.omit(
                f"Expansion. The network has not been solved, so there is no {attribute}_opt"
            )
    if size < -1e-6:
        asset.refuse(f"{attribute} of {size:g} is negative")
    return max(size, 0.0)


def per_unit_to_mw(size: float, per_unit: Floats) -> Floats:
    """Convert per-unit values to MW. A value of 0 gives 0 MW even if the size is infinite."""
    mw: Floats = np.multiply(size, per_unit, out=np.zeros_like(per_unit), where=per_unit != 0)
    return mw


def power_range_mw(asset: Asset, p_nom: float) -> tuple[Floats, Floats]:
    """Return a generator's or link's minimum and maximum power by snapshot. `p_set` fixes both."""
    low_mw, high_mw = (
        per_unit_to_mw(p_nom, asset.series(each)) for each in ("p_min_pu", "p_max_pu")
    )
    # Before PyPSA 1.0, only a series of `p_set` constrained the optimisation. A static value was
    # used only in power flows.
    if asset.has_series("p_set") or not asset.export.is_before_version_1:
        is_set = ~np.isnan(set_mw := asset.series("p_set"))
        low_mw, high_mw = np.where(is_set, set_mw, low_mw), np.where(is_set, set_mw, high_mw)
    if not asset.flag("committable") and len(at := np.flatnonzero(low_mw > high_mw + 1e-6)):
        asset.refuse(f"p_min_pu is above p_max_pu at {asset.export.snapshots.starts[at[0]]}")
    return low_mw, high_mw


def varies(values: Floats) -> bool:
    return bool((values != values[0]).any())
