"""What the figures share. The colours read on a light page and on a dark one."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import polars as pl
from msgspec import Struct

from swem.console.http.responses import Figure
from swem.reports import Chart, period_start
from swem.reports.charts import Kind
from swem.reports.words import service_in_words

TEAL, ORANGE, BLUE, VIOLET, ROSE = "#12998c", "#e67a26", "#4381e0", "#956fe0", "#dd4b7d"
SLATE, RED = "#8d9bad", "#e0402f"
_SERIES = TEAL, BLUE, ORANGE, VIOLET, ROSE, "#c9a400", "#5aa83c", "#3fb6dc", "#a8704a", SLATE
_SERVICES = {
    "energy": TEAL,
    "reserve:contingency": BLUE,
    "reserve:primary": VIOLET,
    "regulation": ORANGE,
    "curtailment": ROSE,
}


def draw(chart: Chart, **layout: Any) -> Figure:
    spec = chart.options()
    data = [t for t in spec["data"] if "y" not in t or any(y is not None for y in t["y"])]
    return Figure(data, spec["layout"] | {"showlegend": len(data) > 1} | layout)


def by_name(rows: pl.DataFrame, by: str, value: str, unit: str, kind: Kind) -> Chart:
    """A series over time for each name in the column `by`."""
    frame, series = _side_by_side(rows, "start", by, value)
    colours = dict(zip(series, cycle(_SERIES)))
    return Chart("", frame, "start", series, unit, kind=kind, colours=colours)


def by_service(rows: pl.DataFrame, x: str, value: str, unit: str, kind: Kind) -> Chart:
    """A series for each service, in its own colour. EMC's files have a service for each group."""
    frame, names = _side_by_side(rows, x, "service", value)
    spare = cycle(_SERIES[::-1])
    colours = {column: _SERVICES.get(name) or next(spare) for column, name in names.items()}
    words = {column: service_in_words(name) for column, name in names.items()}
    series = {column: name[:1].upper() + name[1:] for column, name in words.items()}
    return Chart("", frame, x, series, unit, kind=kind, colours=colours)


def charge_title(charge: str) -> str:
    is_acronym = charge in ("heur", "hlcu", "meuc")
    return charge.upper() if is_acronym else charge.replace("_", " ").capitalize()


def over_time(rows: Sequence[Struct], *numbers: str, others: Sequence[str] = ()) -> pl.DataFrame:
    """Some fields of rows that each have a trading date and a period, with its `start`."""
    columns = {name: [getattr(row, name) for row in rows] for name in (*numbers, *others)}
    for name in numbers:
        columns[name] = [None if each is None else float(each) for each in columns[name]]
    when = {name: [getattr(row, name) for row in rows] for name in ("trading_date", "period")}
    kinds = {"trading_date": pl.Date, "period": pl.Int32} | dict.fromkeys(numbers, pl.Float64)
    return pl.DataFrame(when | columns, schema_overrides=kinds).with_columns(start=period_start())


def _side_by_side(
    frame: pl.DataFrame, x: str, by: str, value: str
) -> tuple[pl.DataFrame, dict[str, str]]:
    """A column for each name in `by`, and those names by column: a name could be any column's."""
    names = frame[by].unique(maintain_order=True).to_list()
    columns = {name: f"series {place}" for place, name in enumerate(names)}
    keyed = frame.with_columns(pl.col(by).cast(pl.String).replace_strict(columns, default=None))
    wide = keyed.pivot(by, index=x, values=value, aggregate_function="first")
    return wide, {column: name for name, column in columns.items()}
