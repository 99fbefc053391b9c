"""The colours and the chart builders that the console's figures share.

Technologies have the same colours and stacking order as in reports. The other colours are chosen to
be legible in both the light theme and the dark one.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import polars as pl
from msgspec import Struct

from swem.console.http.responses import Figure
from swem.reports import Chart, period_start
from swem.reports.charts import Kind
from swem.reports.technologies import baseload_first, technology_colour
from swem.reports.words import service_in_words

TEAL, ORANGE, BLUE, VIOLET, ROSE = "#12998c", "#e67a26", "#4381e0", "#956fe0", "#dd4b7d"
SLATE, RED = "#8d9bad", "#e0402f"
CAP_LABEL = "Price cap in effect"
# How far each further series of one technology is mixed with white or, if negative, with black.
_TINTS = 0, 0.4, -0.3, 0.65, -0.5, 0.2
_SERIES = TEAL, BLUE, ORANGE, VIOLET, ROSE, "#c9a400", "#5aa83c", "#3fb6dc", "#a8704a", SLATE
_SERVICES = {
    "energy": TEAL,
    "reserve:contingency": BLUE,
    "reserve:primary": VIOLET,
    "regulation": ORANGE,
    "curtailment": ROSE,
}


def draw(chart: Chart, **layout: Any) -> Figure:
    """Turn a chart into a route's answer, without its empty series and with `layout` applied."""
    spec = chart.options()
    data = [
        trace
        for trace in spec["data"]
        if trace.get("name") == CAP_LABEL or any(y is not None for y in trace.get("y", [0]))
    ]
    # the page would mistake a fixed range for the reader's zoom
    spec["layout"]["xaxis"].pop("range", None)
    return Figure(data, spec["layout"] | {"showlegend": len(data) > 1} | layout)


def by_name(rows: pl.DataFrame, by: str, value: str, unit: str, kind: Kind) -> Chart:
    """Build a chart over time, with a series for each name in the column `by`."""
    frame, series = _pivot(rows, "start", by, value)
    colours = dict(zip(series, cycle(_SERIES)))
    return Chart("", frame, "start", series, unit, kind=kind, colours=colours)


def by_technology(
    rows: pl.DataFrame, by: str, value: str, unit: str, kind: Kind, technologies: Mapping[str, str]
) -> Chart:
    """Build a chart like `by_name`, in the technologies' fixed colours and from baseload up.

    `technologies` gives the technology of each name that has one. Further names of one technology
    get tints of its colour, and names without one come last, in colours of their own.
    """
    frame, names = _pivot(rows, "start", by, value)
    order = baseload_first(set(technologies.values()))
    known = [column for column in names if names[column] in technologies]
    known.sort(key=lambda column: (order.index(technologies[names[column]]), names[column]))
    colours, seen = {}, Counter[str]()
    for column in known:
        colour = technology_colour(technologies[names[column]])
        colours[column] = _tint(colour, _TINTS[seen[colour] % len(_TINTS)])
        seen[colour] += 1
    others = [column for column in names if column not in colours]
    colours |= dict(zip(others, cycle(_SERIES[::-1] if known else _SERIES)))
    series = {column: names[column] for column in colours}
    return Chart("", frame, "start", series, unit, kind=kind, colours=colours)


def by_service(rows: pl.DataFrame, x: str, value: str, unit: str, kind: Kind) -> Chart:
    """Build a chart with a series for each service, in that service's colour.

    EMC's files have a service for each reserve provider group, and those take the spare colours.
    """
    frame, names = _pivot(rows, x, "service", value)
    spare = cycle(_SERIES[::-1])
    colours = {column: _SERVICES.get(name) or next(spare) for column, name in names.items()}
    words = {column: service_in_words(name) for column, name in names.items()}
    series = {column: name[:1].upper() + name[1:] for column, name in words.items()}
    return Chart("", frame, x, series, unit, kind=kind, colours=colours)


def over_time(rows: Sequence[Struct], *numbers: str, others: Sequence[str] = ()) -> pl.DataFrame:
    """Build a frame from rows that each have a trading date and a period.

    It has each period's `start`, the fields named in `numbers` as floats, and those in `others`.
    """
    columns = {name: [getattr(row, name) for row in rows] for name in (*numbers, *others)}
    for name in numbers:
        columns[name] = [None if each is None else float(each) for each in columns[name]]
    when = {name: [getattr(row, name) for row in rows] for name in ("trading_date", "period")}
    kinds = {"trading_date": pl.Date, "period": pl.Int32} | dict.fromkeys(numbers, pl.Float64)
    return pl.DataFrame(when | columns, schema_overrides=kinds).with_columns(start=period_start())


def _tint(colour: str, share: float) -> str:
    target = 255 if share > 0 else 0
    channels = (round(each + (target - each) * abs(share)) for each in bytes.fromhex(colour[1:]))
    return f"#{bytes(channels).hex()}"


def _pivot(frame: pl.DataFrame, x: str, by: str, value: str) -> tuple[pl.DataFrame, dict[str, str]]:
    """Return a frame with a column for each name in `by`, and the name of each such column.

    The columns are numbered, because a user's name could clash with that of another column.
    """
    names = frame[by].unique(maintain_order=True).to_list()
    columns = {name: f"series {place}" for place, name in enumerate(names)}
    keyed = frame.with_columns(pl.col(by).cast(pl.String).replace_strict(columns, default=None))
    wide = keyed.pivot(by, index=x, values=value, aggregate_function="first")
    return wide, {column: name for name, column in columns.items()}
