"""The periods that EMC's series hold, and those that they lack."""

from collections.abc import Iterable, Iterator

import polars as pl

from openswem.market.periods import PERIODS_PER_DAY
from openswem.warehouse.emc_store import Kind
from swem.readers.tables.text import count_of

_SERIES = ("reserve_group", "product", "facility_type")
_HELD = {"kind": pl.String, "series": pl.String, "trading_date": pl.Date, "period": pl.Int32}


def period_index() -> pl.Expr:
    """Consecutive periods have consecutive indices, across midnight too."""
    return pl.col("trading_date").cast(pl.Int64) * PERIODS_PER_DAY + pl.col("period") - 1


def periods_present(found: Iterable[tuple[Kind, pl.DataFrame]]) -> pl.DataFrame:
    """Each series' periods. A reserve group is a series, and a day of capacity has all 48."""
    frames = [pl.Schema(_HELD).to_frame()]
    for kind, frame in found:
        series = next((name for name in _SERIES if name in kind.key), None)
        # A row of dashes holds nothing.
        held = frame.filter(pl.any_horizontal(pl.col(list(kind.values)).is_not_null()))
        held = held.select(n for n in kind.key if n in ("trading_date", "period", series)).unique()
        if "period" not in kind.key:
            whole_day = pl.int_range(1, PERIODS_PER_DAY + 1, dtype=pl.Int32, eager=True)
            held = held.join(whole_day.to_frame("period"), how="cross")
        label = pl.col(series) if series else pl.lit(None, pl.String)
        frames.append(held.with_columns(kind=pl.lit(kind.name), series=label).select(*_HELD))
    return pl.concat(frames)


def find_gaps(held: pl.DataFrame) -> pl.DataFrame:
    """From the first period of a series' first day to the last period of its last."""
    index, series = pl.col("index"), ("kind", "series")
    known = held.select(*series, index=period_index())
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
    """On the gaps between its first row and its last."""
    if frame.is_empty() or not kind.is_continuous:
        return
    held = periods_present([(kind, frame)])
    first, last = held.select(period_index().min(), last=period_index().max()).row(0)
    gaps = find_gaps(held).rename({"first_date": "trading_date", "first_period": "period"})
    inner = gaps.filter(period_index().is_between(first, last)).sort("trading_date", "period")
    for day, period in inner.select("trading_date", "period").head(1).iter_rows():
        count = count_of(int(inner["periods"].sum()), "period")
        yield f"the {kind.name} data lacks {count}; the first is {day} period {period}"


def monthly_coverage(held: pl.DataFrame) -> pl.DataFrame:
    month = pl.col("trading_date").dt.strftime("%Y-%m")
    by_month = held.group_by("kind", month=month).agg(periods=period_index().n_unique())
    return by_month.sort("kind", "month")
