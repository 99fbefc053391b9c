"""Finds which periods EMC's time series cover, and which are missing."""

from collections.abc import Iterable, Iterator

import polars as pl

from openswem.market.periods import PERIODS_PER_DAY
from openswem.warehouse.emc_store import Kind
from swem.readers.tables.text import count_of

_SERIES = ("reserve_group", "product", "facility_type")
_PRESENT_SCHEMA = {
    "kind": pl.String,
    "series": pl.String,
    "trading_date": pl.Date,
    "period": pl.Int32,
}


def period_index() -> pl.Expr:
    """Return an expression that numbers periods consecutively, across midnight too."""
    return pl.col("trading_date").cast(pl.Int64) * PERIODS_PER_DAY + pl.col("period") - 1


def periods_present(found: Iterable[tuple[Kind, pl.DataFrame]]) -> pl.DataFrame:
    """Return one row for each series and period that has data.

    Each reserve group, product or facility type is a series. A daily row, such as registered
    capacity, covers all 48 periods.
    """
    frames = [pl.Schema(_PRESENT_SCHEMA).to_frame()]
    for kind, frame in found:
        series = next((name for name in _SERIES if name in kind.key), None)
        # Skip rows that have no values.
        present = frame.filter(pl.any_horizontal(pl.col(list(kind.values)).is_not_null()))
        present = present.select(
            n for n in kind.key if n in ("trading_date", "period", series)
        ).unique()
        if "period" not in kind.key:
            whole_day = pl.int_range(1, PERIODS_PER_DAY + 1, dtype=pl.Int32, eager=True)
            present = present.join(whole_day.to_frame("period"), how="cross")
        label = pl.col(series) if series else pl.lit(None, pl.String)
        frames.append(
            present.with_columns(kind=pl.lit(kind.name), series=label).select(*_PRESENT_SCHEMA)
        )
    return pl.concat(frames)


def find_gaps(present: pl.DataFrame) -> pl.DataFrame:
    """Return each run of missing periods, from a series' first day to its last, inclusive."""
    index, series = pl.col("index"), ("kind", "series")
    known = present.select(*series, index=period_index())
    day = index // PERIODS_PER_DAY
    starts = known.group_by(series).agg((day.min() * PERIODS_PER_DAY - 1).alias("index"))
    ends = known.group_by(series).agg(((day.max() + 1) * PERIODS_PER_DAY).alias("index"))
    first, last = index.shift().over(series) + 1, index - 1
    return (
        pl.concat([starts, known, ends])
        .sort(*series, "index")
        .select(
            *series,
            first_date=(first // PERIODS_PER_DAY).cast(pl.Date),
            first_period=first % PERIODS_PER_DAY + 1,
            last_date=(last // PERIODS_PER_DAY).cast(pl.Date),
            last_period=last % PERIODS_PER_DAY + 1,
            periods=last - first + 1,
        )
        .filter(pl.col("periods") > 0)
    )


def gap_notes(kind: Kind, frame: pl.DataFrame) -> Iterator[str]:
    """Yield a note if any periods are missing between the frame's first and last rows."""
    if frame.is_empty() or not kind.is_continuous:
        return
    present = periods_present([(kind, frame)])
    first, last = present.select(period_index().min(), last=period_index().max()).row(0)
    gaps = find_gaps(present).rename({"first_date": "trading_date", "first_period": "period"})
    inner = gaps.filter(period_index().is_between(first, last)).sort("trading_date", "period")
    for day, period in inner.select("trading_date", "period").head(1).iter_rows():
        count = count_of(int(inner["periods"].sum()), "period")
        yield f"the {kind.name} data lacks {count}; the first is {day} period {period}"


def monthly_coverage(present: pl.DataFrame) -> pl.DataFrame:
    """Count the periods that have data, by kind and month."""
    month = pl.col("trading_date").dt.strftime("%Y-%m")
    by_month = present.group_by("kind", month=month).agg(periods=period_index().n_unique())
    return by_month.sort("kind", "month")
