"""Back-casts USEP from published demand, and measures the error against two persistence forecasts.

The persistence forecasts are the same period's USEP yesterday and last week. Each day is priced on
the curves that `price_curves` fits to the preceding days, or on its real offer stacks where those
are given. docs/backcast.md describes the method.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from openswem.faults import BadInput
from openswem.market.periods import PERIODS_PER_DAY
from openswem.warehouse.emc_store import FORECASTS, OFFER_STACKS, USEP
from swem.readers.demand_forecast import read_demand_forecast
from swem.readers.emc.gaps import period_index
from swem.readers.emc.merging import Sources, latest_forecasts
from swem.readers.files import Frame, Source
from swem.readers.tables import ReadOptions
from swem.readers.tables.text import count_of
from swem.reports import Chart, Report, Table, period_start
from swem.studies.price_curves import WINDOW_DAYS, History
from swem.studies.price_grids import RUSEP, WHEN, Days, Floats, energy_stacks, read_published

if TYPE_CHECKING:
    import plotly.graph_objects as go

TAIL = 0.1  # the share of prices meant to fall on each side of the interval
CAVEAT = (
    "This model does not predict spikes: it gives the usual price at each demand. Each period's "
    "published demand is an input, so a forecast made a day ahead would do worse."
)
_BASELINES = {"yesterday": "the same period yesterday", "last_week": "the same period last week"}
_METHODS = {"curve": "the fitted curve", "stack": "the real offer stacks"}

_TAIL_STEP = 0.1  # how far one day's errors in coverage move the interval's quantiles
_TAIL_RANGE = 0.001, 0.45
_PLAUSIBLE_DEMAND = 2.0  # a forecast this far outside the observed range is in the wrong unit


@dataclass(frozen=True)
class Backcast:
    """The modelled prices that `backcast` returns, with their errors.

    Attributes
    ----------
    periods
        One row for each modelled period, with `trading_date`, `period` and `demand_mw`. The
        prices, in $/MWh, are the published `usep`, the fitted `curve` with its 80% interval from
        `low` to `high`, the price on the real offer `stack`, and the USEP of the same period
        `yesterday` and `last_week`. `modelled` is `stack` where there is one, and otherwise
        `curve`.
    notes
        Warnings about the inputs, and the periods that were left out.
    read
        A description of how each file was interpreted.

    Examples
    --------
    The first of the 14 days has no earlier prices, so 13 days are modelled.

    >>> found = swem.backcast("examples/fortnight/usep-synthetic.csv")
    >>> found.periods.height == 13 * 48
    True
    """

    periods: pl.DataFrame
    notes: tuple[str, ...]
    read: tuple[str, ...]

    @cached_property
    def errors(self) -> pl.DataFrame:
        """The mean absolute errors in $/MWh, for each `method` by `month` and over `all`.

        `error` is the model's, and `yesterday` and `last_week` are those of the persistence
        forecasts. `vs_yesterday` and `vs_last_week` are the ratios, and `coverage` is the share of
        prices within the interval.
        """
        known = self.periods.drop_nulls("usep")
        return pl.concat(
            known.drop_nulls(method)
            .with_columns(method=pl.lit(method), month=month)
            .group_by("method", "month", maintain_order=True)
            .agg(**_scores(method))
            for method in _METHODS
            for month in (pl.col("trading_date").dt.strftime("%Y-%m"), pl.lit("all"))
        )

    @property
    def predicted(self) -> pl.DataFrame:
        """The modelled prices of the periods that have a demand but no published price."""
        ahead = self.periods.filter(pl.col("usep").is_null())
        return ahead.select("trading_date", "period", "demand_mw", "modelled", "low", "high")

    def report(self) -> Report:
        """Build the back-cast's report.

        Returns
        -------
        Report
            A summary, charts, and the tables `errors`, `predicted` and `periods`.
        """
        tables = [
            Table("errors", "Mean absolute error, $/MWh", self.errors),
            Table("predicted", "Predicted", self.predicted),
            Table("periods", "Periods", self.periods),
        ]
        summary = [CAVEAT, *self._summary(), *self.notes, *self.read]
        return Report("Back-cast of USEP", summary, list(self._charts()), tables)

    def plot(self) -> "go.Figure":
        """Plot the modelled and published prices, and the errors.

        Returns
        -------
        plotly.graph_objects.Figure
            The report's charts.
        """
        return self.report().figure()

    def _summary(self) -> Iterator[str]:
        for row in self.errors.filter(month="all").iter_rows(named=True):
            shares = [
                f"{row[f'vs_{name}']:.3f} times the error of using the price in {words}"
                for name, words in _BASELINES.items()
                if row[f"vs_{name}"] is not None
            ]
            yield (
                f"On {_METHODS[row['method']]}, the mean absolute error over {row['periods']:,} "
                f"periods is {row['error']:,.2f} $/MWh{', which is ' * bool(shares)}"
                f"{', and '.join(shares)}."
            )
            if row["coverage"] is not None:
                yield f"The {1 - 2 * TAIL:.0%} interval contains {row['coverage']:.1%} of prices."
        if self.periods["stack"].count():
            yield "A real stack is published after its day, so its error is not a forecast error."
        for (day,), ahead in self.predicted.group_by("trading_date", maintain_order=True):
            mean = ahead["modelled"].to_numpy().mean()
            yield f"Predicted for {day}: a mean of {mean:,.2f} $/MWh in {ahead.height} periods."

    def _charts(self) -> Iterator[Chart]:
        yield Chart(
            "USEP and the model",
            self.periods.with_columns(start=period_start()),
            "start",
            {"modelled": "Modelled", "usep": "USEP"},
            "$/MWh",
            kind="step",
            band=("low", "high"),
            band_label=f"The curve's {1 - 2 * TAIL:.0%} interval",
            log_y=self.periods.select(
                pl.min_horizontal("usep", "low", "modelled").min() > 0
            ).item(),
        )
        names = {"error": "Model", "yesterday": "Yesterday", "last_week": "Last week"}
        months = self.errors.filter(pl.col("month") != "all")
        for (method,), rows in months.group_by("method", maintain_order=True):
            title = f"Mean absolute error on {_METHODS[method]}"
            yield Chart(title, rows, "month", names, "$/MWh", kind="bar")
        last_day = self.periods["trading_date"][-1]
        yield Chart(
            f"Price against demand on {last_day}",
            self.periods.filter(trading_date=last_day).sort("demand_mw"),
            "demand_mw",
            {"modelled": "Modelled", "usep": "USEP"},
            "$/MWh",
            "MW",
            kind="scatter",
        )


def _scores(method: str) -> dict[str, pl.Expr]:
    """Return the error measures. Each baseline is compared only over the periods that it covers."""
    error = (pl.col(method) - pl.col("usep")).abs()
    scores = {"periods": pl.len(), "error": error.mean()}
    for name in _BASELINES:
        baseline = (pl.col(name) - pl.col("usep")).abs()
        share = error.filter(baseline.is_not_null()).sum() / baseline.sum()
        scores |= {name: baseline.mean(), f"vs_{name}": pl.when(baseline.sum() > 0).then(share)}
    covered = pl.col("usep").is_between("low", "high").mean()
    return scores | {"coverage": covered if method == "curve" else pl.lit(None, pl.Float64)}


def backcast(
    sources: Sources | None = None,
    *,
    demand: Source | Frame | None = None,
    data: str | Path | None = None,
    spelling: ReadOptions | None = None,
) -> Backcast:
    """Model each day's USEP from its demand, using curves fitted to the preceding days.

    Parameters
    ----------
    sources
        EMC's USEP files, as paths, folders, zips or frames. Offer stacks and forecast downloads
        may be among them.
    demand
        A table of dates, periods and MW whose prices are also to be predicted, up to 14 days
        after the last price. By default, the demand in any forecast download is used.
    data
        A data directory whose imported files are used if no `sources` are given.
    spelling
        How to read a file whose dates, decimal marks or encoding are ambiguous.

    Returns
    -------
    Backcast
        The modelled prices, their errors, and any predictions.

    Raises
    ------
    BadInput
        If a file cannot be read, no day has earlier prices to fit to, or `demand` is for the
        wrong days or in the wrong unit.

    Examples
    --------
    >>> found = swem.backcast(
    ...     "examples/fortnight/usep-synthetic.csv", demand="examples/demand-forecast.csv"
    ... )
    >>> found.predicted.columns
    ['trading_date', 'period', 'demand_mw', 'modelled', 'low', 'high']
    """
    kinds = [USEP, OFFER_STACKS, FORECASTS]
    (published, stacks, forecasts), notes = read_published(sources, data, kinds, spelling)
    published = published.with_columns(pl.col("demand_mw").cast(pl.Float64))
    if not published.filter(pl.col("usep").is_not_null())["demand_mw"].count():
        raise BadInput("the files have no period with both a USEP and a demand")
    if demand is not None:
        forecast, read = read_demand_forecast(demand, spelling)
        published, used = _with_forecast(published, forecast)
        notes += [*read, *used]
        notes.read += read.read
    elif forecasts.height:
        ahead = _upcoming_demand(published, latest_forecasts(forecasts))
        published = published.update(ahead, on=WHEN, how="full").sort(WHEN)
        notes.append(
            "Of the forecast files, only the demand is used, in the periods just after the last "
            f"price: {ahead.height:,}."
        )
    days = Days.of(published)
    prices, demand_mw = (days.grid(published, name) for name in ("usep", "demand_mw"))
    history = History(days.ordinals, prices, demand_mw)
    low, fitted, high = _prices_from_curves(history)
    stacked = _prices_from_stacks(days, history, published, stacks)
    periods = days.frame(
        usep=prices,
        modelled=np.where(np.isnan(stacked), fitted, stacked),
        demand_mw=demand_mw,
        curve=fitted,
        low=low,
        high=high,
        stack=stacked,
        yesterday=_days_before(history, 1),
        last_week=_days_before(history, 7),
    )
    if not periods["modelled"].count():
        raise BadInput(
            f"no day has prices in the {WINDOW_DAYS} days before it to fit a curve on: "
            "add earlier days, or give a later day's demand with --demand"
        )
    notes += _omission_notes(periods)
    return Backcast(periods.drop_nulls("modelled"), tuple(notes), notes.read)


def _with_forecast(
    published: pl.DataFrame, forecast: pl.DataFrame
) -> tuple[pl.DataFrame, list[str]]:
    priced = published.drop_nulls(["usep", "demand_mw"])
    ahead = forecast.join(priced, on=WHEN, how="anti").sort(WHEN)
    first, last = priced["trading_date"][0], priced["trading_date"][-1]
    if ahead.is_empty():
        raise BadInput(
            f"every period of the demand forecast already has a price; the prices end on {last}"
        )
    earliest, latest = ahead["trading_date"][0], ahead["trading_date"][-1]
    if earliest <= first or (latest - last).days > WINDOW_DAYS:
        raise BadInput(
            f"the demand forecast runs from {earliest} to {latest}, but prices from {first} to "
            f"{last} can predict only from their second day to {WINDOW_DAYS} days after their last"
        )
    seen, given = priced["demand_mw"].to_numpy(), ahead["demand_mw"].to_numpy()
    if given.min() < seen.min() / _PLAUSIBLE_DEMAND or given.max() > seen.max() * _PLAUSIBLE_DEMAND:
        raise BadInput(
            f"the demand forecast is {given.min():,g} to {given.max():,g} MW, but the published "
            f"demand is {seen.min():,g} to {seen.max():,g} MW: is it in another unit?"
        )
    notes = []
    if unused := forecast.height - ahead.height:
        notes.append(f"The forecast is ignored in {count_of(unused, 'period')} with a price.")
    return published.update(ahead, on=WHEN, how="full").sort(WHEN), notes


def _upcoming_demand(published: pl.DataFrame, forecasts: pl.DataFrame) -> pl.DataFrame:
    last = published.drop_nulls("usep").select(period_index().max()).item()
    near = (period_index() - last).is_between(1, WINDOW_DAYS * PERIODS_PER_DAY)
    demand_mw = pl.col("demand_mw").cast(pl.Float64)
    return forecasts.filter(near, demand_mw > 0).select(*WHEN, demand_mw)


def _prices_from_curves(history: History) -> Floats:
    """Return the low end of the interval, the median and the high end, each by day and period.

    If prices fell beyond one end of the interval too often, that end moves out for the next day. If
    they did so too rarely, it moves in. This is adaptive conformal inference.
    """
    modelled = np.full((3, *history.prices.shape), np.nan)
    tails = np.array([TAIL, TAIL])
    for row, ordinal in enumerate(history.ordinals):
        if curves := history.curves_for(ordinal):
            levels = tails[0], 0.5, 1 - tails[1]
            modelled[:, row] = curves.prices(history.demand_mw[row], levels).round(2)
            (low, _, high), actual = modelled[:, row], history.prices[row]
            if known := np.count_nonzero(~np.isnan(actual + low)):
                spare = TAIL * known - np.array([np.sum(actual < low), np.sum(actual > high)])
                tails = (tails + _TAIL_STEP * spare / PERIODS_PER_DAY).clip(*_TAIL_RANGE)
    return modelled


def _prices_from_stacks(
    days: Days, history: History, published: pl.DataFrame, stacks: pl.DataFrame
) -> Floats:
    """Return the price on each real offer stack, by day and period, with NaN where there is none.

    Each stack is cleared at the demand plus a margin for losses and reserve, which is the median
    extra MW that earlier days needed to reach their RUSEP. The temporary price cap applies where it
    was in force.
    """
    found = energy_stacks(stacks, days)
    ruseps, demand_mw = days.grid(published, RUSEP), history.demand_mw
    needed_mw, prices = np.full((2, *demand_mw.shape), np.nan)
    for at, stack in found.items():
        if not np.isnan(ruseps[at] + demand_mw[at]):
            needed_mw[at] = stack.mw_at(ruseps[at], demand_mw[at]) - demand_mw[at]
    added_mw = {}
    for row in {row for row, _ in found}:
        earlier = needed_mw[history.window(history.ordinals[row])]
        added_mw[row] = 0.0 if np.isnan(earlier).all() else np.nanmedian(earlier)
    for at, stack in found.items():
        if not np.isnan(demand_mw[at]):
            prices[at] = stack.price_at(demand_mw[at] + added_mw[at[0]])
    caps = days.grid(published, pl.when("tpc_applied").then("mapt"))
    return np.where(caps < prices, caps, prices)


def _days_before(history: History, count: int) -> Floats:
    rows = np.searchsorted(history.ordinals, history.ordinals - count)
    there = history.ordinals[rows] == history.ordinals - count
    return np.where(there[:, None], history.prices[rows], np.nan)


def _omission_notes(periods: pl.DataFrame) -> Iterator[str]:
    unmodelled = periods.filter(pl.col("modelled").is_null())
    if unfitted := unmodelled.drop_nulls("demand_mw")["trading_date"].unique().sort().to_list():
        named = ", ".join(map(str, unfitted[:5])) + " and more" * (len(unfitted) > 5)
        yield f"Not modelled, as the preceding {WINDOW_DAYS} days have no prices: {named}."
    if lacking := unmodelled.drop_nulls("usep")["demand_mw"].null_count():
        yield f"Periods that have no published demand, and so are not modelled: {lacking:,}."
