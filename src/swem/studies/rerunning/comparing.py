"""Compares two results of a period: their figures by name, and frames and charts of both."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

import polars as pl

from openswem.engine.case import Case
from openswem.engine.checker.terms import Stack
from openswem.engine.parameters import PERIOD_HOURS
from openswem.engine.result import Result
from swem.reports import Chart, period_start

K = TypeVar("K")
PERIOD_COLUMNS: dict[str, Any] = {"trading_date": pl.Date, "period": pl.Int32}
MONEY = pl.Decimal(28, 2)
Row = tuple[object, ...]


def result_measures(result: Result) -> dict[str, float]:
    """Return a period's prices and system totals. The names of the totals end in `_mw`."""
    found = {"usep": result.usep, "rusep": result.rusep}
    for name, reserve in result.reserve.items():
        found[f"{name}_reserve_price"] = reserve.price
        found[f"{name}_requirement_mw"] = reserve.requirement_mw
        found[f"{name}_shortfall_mw"] = reserve.shortfall_mw
    return found | {
        "regulation_price": result.regulation.price,
        "demand_mw": result.demand_mw,
        "curtailed_mw": result.total_curtailed_mw,
        "losses_mw": result.losses_mw,
        "energy_shortfall_mw": result.energy_shortfall_mw,
    }


def pair_values(
    before: Mapping[K, float], after: Mapping[K, float]
) -> Iterator[tuple[K, float, float]]:
    """Yield each key with its value before and after. A missing value counts as zero."""
    return ((key, before.get(key, 0.0), after.get(key, 0.0)) for key in {**before, **after})


def production_cost(case: Case, result: Result) -> float:
    """Return the period's cost in dollars: offers cleared, plus load curtailed at its bids."""
    forgone = 0.0
    for load in case.loads:
        if load.id in result.purchase_mw:
            bid = Stack.bid(load.bid)
            forgone += bid.cost(result.purchase_mw[load.id]) - bid.cost(bid.end_mw)
    return PERIOD_HOURS * (result.offer_cost + forgone)


def period_frame(rows: Sequence[Row], **columns: Any) -> pl.DataFrame:
    """Build a frame from rows that hold a trading date, a period, and then `columns`."""
    return pl.DataFrame(rows, schema=PERIOD_COLUMNS | columns, orient="row")


def summarise_increases(paired: pl.DataFrame, before: str, after: str, *by: str) -> pl.DataFrame:
    """Return both averages, and the mean, percentage, largest and smallest increases.

    The multi-unit contingency paper tabulates its results in this way.
    """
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


def chart_by_period(
    title: str, periods: pl.DataFrame, series: Mapping[str, str], unit: str
) -> Chart:
    """Chart some series over time or, for case files, by the number of the case."""
    if periods["trading_date"].null_count():  # cases, which have no date
        kind: Any = "line" if len(periods) > 12 else "bar"
        return Chart(title, periods, "period", series, unit, "Case", kind)
    return Chart(
        title, periods.with_columns(start=period_start()), "start", series, unit, kind="step"
    )
