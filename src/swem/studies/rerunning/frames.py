"""The frames that set one course of events beside another."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from swem.reports import Chart, period_start

WHEN: dict[str, Any] = {"trading_date": pl.Date, "period": pl.Int32}
MONEY = pl.Decimal(28, 2)
Row = tuple[object, ...]


def frame(rows: Sequence[Row], **columns: Any) -> pl.DataFrame:
    """Each row starts with its trading date and period."""
    return pl.DataFrame(rows, schema=WHEN | columns, orient="row")


def summarised(paired: pl.DataFrame, before: str, after: str, *by: str) -> pl.DataFrame:
    """The contingency paper's price tables: two averages, and the mean and extreme increases."""
    increase = pl.col(after) - pl.col(before)
    percent = 100 * increase.mean() / pl.col(before).mean().abs()
    return paired.group_by(*by, maintain_order=True).agg(
        pl.col(before).mean().alias(f"{before}_average"),
        pl.col(after).mean().alias(f"{after}_average"),
        average_increase=increase.mean(),
        percent_increase=pl.when(percent.is_finite()).then(percent),
        max_increase=increase.max(),
        min_increase=increase.min(),
    )


def by_period(title: str, periods: pl.DataFrame, series: Mapping[str, str], unit: str) -> Chart:
    if periods["trading_date"].null_count():  # cases, which have no date
        kind: Any = "line" if len(periods) > 12 else "bar"
        return Chart(title, periods, "period", series, unit, "Case", kind)
    return Chart(
        title, periods.with_columns(start=period_start()), "start", series, unit, kind="step"
    )
