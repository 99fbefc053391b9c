"""Reads a demand forecast, which is a time series in MW.

A backcast uses it to forecast prices from the user's own demand.
"""

import polars as pl

from swem.readers.emc.merging import Notes
from swem.readers.files import Frame, Source
from swem.readers.tables import Column, Layout, ReadOptions, Table, read_tables
from swem.readers.tables.layout import WEEKLY_DEMANDS

_ALIASES = (
    "demand forecast",
    "forecast demand",
    "forecast",
    "load",
    "load forecast",
    *WEEKLY_DEMANDS,
)
_DEMAND = Column("demand_mw", "number", _ALIASES, required=True, filled=True, unit="MW")
_LAYOUT = Layout("a demand forecast", (_DEMAND,), key=(), timed=True, wide="demand_mw")
_SCHEMA = pl.Schema({"trading_date": pl.Date(), "period": pl.Int32(), "demand_mw": pl.Float64()})


def read_demand_forecast(
    source: Source | Frame, options: ReadOptions | None = None
) -> tuple[pl.DataFrame, Notes]:
    """Return the forecast as `trading_date`, `period` and `demand_mw`, with notes on reading it."""
    found: dict[tuple[object, object], float] = {}

    def check(table: Table) -> None:
        for line, row in table.all_rows():
            if row["demand_mw"] <= 0:
                table.refuse_cell(line, "demand_mw", "is not above 0")
        for line, row in table.rows():
            day, period, mw = row["trading_date"], row["period"], float(row["demand_mw"])
            if found.setdefault((day, period), mw) != mw:
                table.refuse(
                    line, f"another sheet gives a different demand for {day}, period {period}"
                )

    tables = read_tables(source, [_LAYOUT], options, check)
    frame = pl.DataFrame([(*when, mw) for when, mw in found.items()], _SCHEMA, orient="row")
    notes = Notes(note for table in tables for note in table.named_notes())
    notes.read = tuple(f"{table.source}: {table.summary}" for table in tables)
    return frame, notes
