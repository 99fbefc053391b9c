"""A published offer stack cleared on one bus, beside the price that the market published."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from pathlib import Path

import polars as pl

from openswem.faults import BadInput
from openswem.warehouse.emc_store import AMOUNT, OFFER_STACKS, USEP, WEP
from swem.operating.dates import DayLike, as_day
from swem.readers.emc.merging import Sources, read_or_load_imported
from swem.readers.tables import Spelling
from swem.reports import Chart, Report, Table, period_start
from swem.reports.charts import Kind
from swem.studies.price_grids import LIMITS, WHEN

CAVEAT = (
    "This clears energy alone on one bus. It leaves out the network and its losses, reserve, "
    "regulation, ramp limits and the price cap, so it is not the market's price. It is compared "
    "with RUSEP, the price before the cap, where there is one, and otherwise with USEP."
)
_PRICE = pl.Decimal(18, 2)
_PUBLISHED = pl.coalesce("published_rusep", "published_usep")


@dataclass(frozen=True)
class StackClearing:
    periods: pl.DataFrame  # the stack's price and the published one
    steps: pl.DataFrame  # each step of each stack, and how much of it clears
    notes: tuple[str, ...]
    read: tuple[str, ...] = ()  # what was understood of the files

    def report(self) -> Report:
        differences = self.periods["difference"].drop_nulls().cast(pl.Float64)
        comparison = "No published price was given for these periods: add their USEP file."
        if len(differences):
            comparison = (
                f"The stack's price less the published one averages "
                f"{differences.sum() / len(differences):z,.2f} $/MWh over {len(differences):,} "
                f"periods, or {differences.abs().sum() / len(differences):,.2f} in absolute terms."
            )
        prices = {"price": "Stack on one bus", "published": "Published RUSEP, or USEP"}
        plotted = self.periods.with_columns(start=period_start(), published=_PUBLISHED)
        kind: Kind = "step" if plotted.height > 12 else "scatter"
        chart = Chart("Prices", plotted, "start", prices, "$/MWh", kind=kind)
        return Report(
            "Offer stacks cleared on one bus",
            [CAVEAT, comparison, *self.notes, *self.read],
            [chart, self._supply_curve()],
            [Table("periods", "Periods", self.periods), Table("steps", "Steps", self.steps)],
        )

    def _supply_curve(self) -> Chart:
        """That of the dearest period."""
        dearest = self.periods.sort("price", descending=True, maintain_order=True).head(1)
        day, period, demand, price = dearest.select(*WHEN, "demand_mw", "price").row(0)
        points = []
        steps = self.steps.filter(trading_date=day, period=period)
        for offer, mw, top in steps.select("price", "offered_mw", "cumulative_mw").iter_rows():
            cuts = sorted({top - mw, min(max(demand, top - mw), top), top})
            points += [(float(x), float(offer), float(price), x <= demand) for x in cuts]
        curve = pl.DataFrame(points, schema=["mw", "offer", "price", "cleared"], orient="row")
        title = f"The stack on {day}, period {period} (shaded: cleared)"
        series = {"offer": "Offers", "price": "Clearing price"}
        return Chart(title, curve, "mw", series, "$/MWh", "MW", shade="cleared")


def clear_stack(
    sources: Sources | None = None,
    *,
    demand_mw: float | Decimal | None = None,
    data: str | Path | None = None,
    day: DayLike | None = None,
    period: int | None = None,
    spelling: Spelling | None = None,
) -> StackClearing:
    """Clears each period's energy stack at `demand_mw` or, without it, at the published demand.

    `sources` are offer stack files and USEP or WEP files. A kind that they lack comes from `data`.
    """
    if demand_mw is not None and not 0 < float(demand_mw) <= 1e7:
        raise BadInput(f"the demand is above 0 and up to 10,000,000 MW, not {demand_mw}")
    kinds = [OFFER_STACKS, USEP, WEP]
    (stacks, published, _), notes = read_or_load_imported(sources, data, kinds, spelling)
    stacks = _select_stacks(stacks, as_day(day), period)
    demand = pl.col("demand_mw") if demand_mw is None else pl.lit(str(demand_mw)).cast(AMOUNT)
    periods = (
        stacks.select(WHEN)
        .unique()
        .join(published, on=WHEN, how="left")
        .select(
            *WHEN,
            demand.alias("demand_mw"),
            pl.col("usep", "rusep").cast(_PRICE).name.prefix("published_"),
        )
    )
    if (unknown := periods["demand_mw"].null_count()) == periods.height:
        raise BadInput("no demand for these periods: give --demand MW, or add their USEP file")
    if unknown:
        notes.append(f"Periods left out for want of a published demand: {unknown:,}.")
    steps = _steps(stacks, periods.drop_nulls("demand_mw"))
    shown = steps.select(
        *WHEN, pl.col("price").cast(_PRICE), "offered_mw", "cumulative_mw", "cleared_mw"
    )
    return StackClearing(_prices(steps), shown, tuple(notes), notes.read)


def _select_stacks(stacks: pl.DataFrame, day: date | None, period: int | None) -> pl.DataFrame:
    wanted = {"product": "energy", "trading_date": day, "period": period}
    chosen = stacks.filter(pl.col(name) == v for name, v in wanted.items() if v is not None)
    if chosen.is_empty():
        first, last = stacks["trading_date"][0], stacks["trading_date"][-1]
        raise BadInput(f"no energy stack for that date and period; they run from {first} to {last}")
    return chosen


def _steps(stacks: pl.DataFrame, periods: pl.DataFrame) -> pl.DataFrame:
    offered = pl.col("offered_mw")
    unmet = pl.col("demand_mw") - (pl.col("cumulative_mw") - offered)
    return (
        stacks.join(periods, on=WHEN)
        .sort(*WHEN, "price")
        .with_columns(cumulative_mw=offered.cum_sum().over(WHEN))
        .with_columns(cleared_mw=pl.max_horizontal(pl.min_horizontal(unmet, offered), 0))
    )


def _prices(steps: pl.DataFrame) -> pl.DataFrame:
    """As in the engine: the next MW sets the price, or the last if the stack is exactly full."""
    lowest, highest = (pl.lit(x).cast(AMOUNT) for x in (LIMITS.energy_min, LIMITS.energy_max))
    reached, demand = pl.col("cumulative_mw"), pl.col("demand_mw")
    sets_price = (reached > demand) | ((reached == demand) & (reached == reached.max()))
    next_mw = pl.col("price").filter(sets_price, pl.col("offered_mw") > 0).min()
    price = pl.max_horizontal(pl.min_horizontal("price", highest), lowest).cast(_PRICE)
    return (
        steps.group_by(WHEN, maintain_order=True)
        .agg(pl.first("demand_mw", "^published_.*$"), pl.sum("offered_mw"), price=next_mw)
        .select(
            *WHEN,
            "demand_mw",
            "offered_mw",
            shortfall_mw=pl.max_horizontal(pl.col("demand_mw") - pl.col("offered_mw"), 0),
            price=price,
            published_usep="published_usep",
            difference=price - _PUBLISHED,
            published_rusep="published_rusep",
        )
    )
