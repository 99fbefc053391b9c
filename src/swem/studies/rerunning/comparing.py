"""The figures of one result, by name, so that two results can be compared."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

import polars as pl

from openswem.engine.case import Case
from openswem.engine.checker.terms import Stack
from openswem.engine.parameters import PERIOD_HOURS
from openswem.engine.result import Result
from swem.reports import Chart, period_start

K = TypeVar("K")


def result_measures(result: Result) -> dict[str, float]:
    """A period's prices and system totals. A name that ends in `_mw` is not a price."""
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
    """What only one side has counts as zero on the other."""
    return ((key, before.get(key, 0.0), after.get(key, 0.0)) for key in {**before, **after})


def production_cost(case: Case, result: Result) -> float:
    """$ for the period: the offers cleared, and the worth of any load bid that was not bought."""
    forgone = 0.0
    for load in case.loads:
        if load.id in result.purchase_mw:
            bid = Stack.bid(load.bid)
            forgone += bid.cost(result.purchase_mw[load.id]) - bid.cost(bid.end_mw)
    return PERIOD_HOURS * (result.offer_cost + forgone)


# MERGED: The frames that set one course of events beside another.


PERIOD_COLUMNS: dict[str, Any] = {"trading_date": pl.Date, "period": pl.Int32}
MONEY = pl.Decimal(28, 2)
Row = tuple[object, ...]


def period_frame(rows: Sequence[Row], **columns: Any) -> pl.DataFrame:
    """Each row starts with its trading date and period."""
    return pl.DataFrame(rows, schema=PERIOD_COLUMNS | columns, orient="row")


def summarise_increases(paired: pl.DataFrame, before: str, after: str, *by: str) -> pl.DataFrame:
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


def chart_by_period(
    title: str, periods: pl.DataFrame, series: Mapping[str, str], unit: str
) -> Chart:
    if periods["trading_date"].null_count():  # cases, which have no date
        kind: Any = "line" if len(periods) > 12 else "bar"
        return Chart(title, periods, "period", series, unit, "Case", kind)
    return Chart(
        title, periods.with_columns(start=period_start()), "start", series, unit, kind="step"
    )
