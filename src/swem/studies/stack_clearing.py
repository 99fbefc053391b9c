"""Clears published energy offer stacks on one bus, and compares them with published prices.

This implements `swem stack`. It is plain merit-order arithmetic, and does not use the engine.
"""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from pathlib import Path

import polars as pl

from openswem.faults import BadInput
from openswem.warehouse.emc_store import AMOUNT, OFFER_STACKS, USEP, WEP
from swem.operating.dates import DayLike, as_day
from swem.readers.emc.merging import Sources, read_or_load_imported
from swem.readers.tables import ReadOptions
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
    """The prices that `clear_stack` found. All prices are in $/MWh.

    Attributes
    ----------
    periods
        One row for each period, with `demand_mw`, `offered_mw`, `shortfall_mw`, the stack's
        `price`, `published_usep`, `published_rusep` and the `difference`. That is `price` less
        the published RUSEP, or less USEP where there is no RUSEP.
    steps
        Each step of each stack, with its `price`, `offered_mw`, `cumulative_mw` and `cleared_mw`.
    notes
        Warnings about the inputs.
    read
        A description of how each file was interpreted.

    Examples
    --------
    >>> stacks = "examples/emc/stacks-synthetic.csv"
    >>> cleared = swem.clear_stack(stacks, demand_mw=7000, day="2024-05-13", period=32)
    >>> float(cleared.steps["cleared_mw"].sum())
    7000.0
    """

    periods: pl.DataFrame
    steps: pl.DataFrame
    notes: tuple[str, ...]
    read: tuple[str, ...] = ()

    def report(self) -> Report:
        """Build a report that compares the stacks' prices with the published ones.

        Returns
        -------
        Report
            A summary, charts, and the tables `periods` and `steps`.
        """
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
        """Chart the stack of the period with the highest price."""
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
    spelling: ReadOptions | None = None,
) -> StackClearing:
    """Clear each period's published energy offer stack on one bus.

    This leaves out the network, reserve, regulation, ramp limits and the price cap.

    Parameters
    ----------
    sources
        Offer stack files, and any USEP or WEP files, as paths, folders, zips or frames.
    demand_mw
        The demand in MW for every period. The default is each period's published demand.
    data
        A data directory whose imported data supplies any kind of file that `sources` lack.
    day
        The only trading day to clear. By default, all days are cleared.
    period
        The only period of each day to clear, from 1 to 48.
    spelling
        How to read a file whose dates, decimal marks or encoding are ambiguous.

    Returns
    -------
    StackClearing
        Each period's price, and the MW cleared on each step.

    Raises
    ------
    BadInput
        If a file cannot be read, no stack matches `day` and `period`, or there is no demand.

    Examples
    --------
    Demand beyond the whole stack sets the price at its limit:

    >>> stacks = "examples/emc/stacks-synthetic.csv"
    >>> cleared = swem.clear_stack(stacks, demand_mw=50_000, day="2024-05-13", period=32)
    >>> cleared.periods["price"].item()
    Decimal('4500.00')
    """
    if demand_mw is not None and not 0 < float(demand_mw) <= 1e7:
        raise BadInput(f"the demand must be above 0 and at most 10,000,000 MW, got {demand_mw}")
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
        notes.append(f"Periods that have no published demand, and so are left out: {unknown:,}.")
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
    """Price each period at the offer for the next MW, as the engine does.

    If demand equals the whole stack, the last MW sets the price. If demand exceeds it, the price is
    the upper limit.
    """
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
