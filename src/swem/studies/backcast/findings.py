"""A back-cast's errors, beside those of two baselines."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import polars as pl

from swem.reports import Chart, Report, Table, period_start

if TYPE_CHECKING:
    import plotly.graph_objects as go

TAIL = 0.1  # the share of prices meant to fall on each side of the interval
CAVEAT = (
    "This foresees no spike: it gives the usual price at each demand. Each period's published "
    "demand is an input, so a forecast made a day ahead would do worse."
)
_BASELINES = {"yesterday": "the same period yesterday", "last_week": "the same period last week"}
_METHODS = {"curve": "the fitted curve", "stack": "the real offer stacks"}


@dataclass(frozen=True)
class Backcast:
    periods: pl.DataFrame  # `modelled` is `stack` where there is one, and otherwise `curve`
    notes: tuple[str, ...]
    read: tuple[str, ...]  # what was understood of the files

    @cached_property
    def errors(self) -> pl.DataFrame:
        """Mean absolute errors in $/MWh, for each method by month and then over all months."""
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
        """The periods that have a demand and no price yet."""
        ahead = self.periods.filter(pl.col("usep").is_null())
        return ahead.select("trading_date", "period", "demand_mw", "modelled", "low", "high")

    def report(self) -> Report:
        tables = [
            Table("errors", "Mean absolute error, $/MWh", self.errors),
            Table("predicted", "Predicted", self.predicted),
            Table("periods", "Periods", self.periods),
        ]
        summary = [CAVEAT, *self._summary(), *self.notes, *self.read]
        return Report("Back-cast of USEP", summary, list(self._charts()), tables)

    def plot(self) -> "go.Figure":
        return self.report().figure()

    def _summary(self) -> Iterator[str]:
        for row in self.errors.filter(month="all").iter_rows(named=True):
            shares = [
                f"{row[f'vs_{name}']:.3f} of that of {words}"
                for name, words in _BASELINES.items()
                if row[f"vs_{name}"] is not None
            ]
            yield (
                f"On {_METHODS[row['method']]}, the mean absolute error over {row['periods']:,} "
                f"periods is {row['error']:,.2f} $/MWh{': ' * bool(shares)}{', and '.join(shares)}."
            )
            if row["coverage"] is not None:
                yield f"The {1 - 2 * TAIL:.0%} interval holds {row['coverage']:.1%} of the prices."
        if self.periods["stack"].count():
            yield "A real stack is published after its day, so its error is not a forecast's."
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
    """A baseline is compared only over the periods that it has."""
    error = (pl.col(method) - pl.col("usep")).abs()
    scores = {"periods": pl.len(), "error": error.mean()}
    for name in _BASELINES:
        baseline = (pl.col(name) - pl.col("usep")).abs()
        share = error.filter(baseline.is_not_null()).sum() / baseline.sum()
        scores |= {name: baseline.mean(), f"vs_{name}": pl.when(baseline.sum() > 0).then(share)}
    covered = pl.col("usep").is_between("low", "high").mean()
    return scores | {"coverage": covered if method == "curve" else pl.lit(None, pl.Float64)}
