"""Compares the runs of a simulation: its scenarios, sensitivities and Monte Carlo samples.

The comparison covers prices, shortages, price cap episodes, each account's money and the fleet's
results. It is stored as Parquet files in the data directory, from which the console reads it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from openswem.faults import CannotProceed
from openswem.warehouse.store import write_atomically
from swem.operating import Folder
from swem.operating.data_directory import read_caveat
from swem.reports import Chart, Report, Table, period_start
from swem.reports.plotting import COLOURS
from swem.reports.words import hours_in_words, join_names
from swem.simulating.checking import Variant
from swem.simulating.results.summary import results_at_level
from swem.simulating.running.data_directory import SCENARIOS
from swem.simulating.running.market_run import Outcome, parquet_bytes
from swem.simulating.scenarios.scenario_files import BASE

if TYPE_CHECKING:
    import plotly.graph_objects as go

MAX_PLOTTED = 12
RUN = ("scenario", "sensitivity", "draw")
# Selects each scenario's central run, which has no sensitivity and is not a sample.
_CENTRAL = pl.col("sensitivity").is_null() & pl.col("draw").is_null()
_COMPARED = ("mean_usep", "shortage_hours", "cap_episodes", "capped_hours", "paid_by_load")
_FLEET_MEASURES = ("total_cost", "co2_t", "curtailed_mwh", "congestion_rent")
_FLEET_CHANGES = ("energy_mwh", "revenue", "cost", "profit", "co2_t")
_MEASURE_LABELS = {
    "mean_usep": "Mean USEP, $/MWh",
    "shortage_hours": "Hours of shortage",
    "cap_episodes": "Cap episodes",
    "paid_by_load": "Paid by load, $",
    "total_cost": "Total cost, $",
    "co2_t": "Emissions, t of CO2",
}


@dataclass(frozen=True)
class Comparison:
    """The results of a simulation's scenarios, side by side with its base case.

    A run is a scenario by itself, under one sensitivity, or in one Monte Carlo sample. The columns
    `scenario`, `sensitivity` and `draw` (the sample's number) identify it. Each change is measured
    from the base case under the same sensitivity, or in the same sample.

    Attributes
    ----------
    prices
        The USEP, demand, shortfall and amount paid by load, for each run and period.
    amounts
        The dollars paid to each account in each run.
    caveat
        A statement to show with the results. It may be empty.
    fleet
        The `fleet_results` view of each run, or None if an earlier release made the comparison.

    Examples
    --------
    Doubling PINE's price raises the USEP from $50 to $100 in two of the three periods.

    >>> scenarios = {"dear": {"offers": {"PINE-1": {"price_factor": 2}}}}
    >>> comparison = swem.simulate("examples/markets/two-units", scenarios=scenarios).comparison
    >>> comparison.summary.select("scenario", "mean_usep").rows()
    [('base', 40.0), ('dear', 73.33)]
    """

    prices: pl.DataFrame
    amounts: pl.DataFrame
    caveat: str = ""
    fleet: pl.DataFrame | None = None

    @classmethod
    def of(
        cls, variants: Sequence[Variant], outcomes: Sequence[Outcome], caveat: str
    ) -> "Comparison":
        """Build a comparison from finished runs. `simulate` calls this for you.

        Parameters
        ----------
        variants
            The runs, with the base case first.
        outcomes
            The outcome of each run, in the same order.
        caveat
            A statement to show with the results.

        Returns
        -------
        Comparison
            The runs side by side.
        """

        def stacked(frames: list[pl.DataFrame]) -> pl.DataFrame:
            return pl.concat(
                frame.select(
                    pl.lit(each.scenario, pl.String).alias("scenario"),
                    pl.lit(each.sensitivity, pl.String).alias("sensitivity"),
                    pl.lit(each.draw, pl.Int32).alias("draw"),
                    pl.all(),
                )
                for each, frame in zip(variants, frames, strict=True)
                if frame.height or each is variants[0]
            )

        prices, amounts = [each.periods for each in outcomes], [each.money for each in outcomes]
        return cls(stacked(prices), stacked(amounts), caveat, stacked([e.fleet for e in outcomes]))

    def save(self, data: Path) -> None:
        """Store the comparison as Parquet files in a data directory.

        Parameters
        ----------
        data
            The path of the data directory.
        """
        prices, amounts, fleet = _files(data)
        if self.fleet is not None:
            write_atomically(fleet, parquet_bytes(self.fleet))
        write_atomically(amounts, parquet_bytes(self.amounts))
        write_atomically(prices, parquet_bytes(self.prices))

    @cached_property
    def runs(self) -> pl.DataFrame:
        """Each run's price statistics, shortage, cap episodes and totals, with their changes."""
        usep, capped = pl.col("usep"), pl.col("tpc_active")
        runs = self.prices.group_by(RUN, maintain_order=True).agg(
            mean_usep=usep.mean().round(2),
            p5_usep=usep.quantile(0.05),
            median_usep=usep.median().round(2),
            p95_usep=usep.quantile(0.95),
            max_usep=usep.max(),
            shortage_hours=(pl.col("shortfall_mw") > 0.001).sum() / 2,
            unserved_mwh=(pl.col("shortfall_mw").sum() / 2).round(3),
            cap_episodes=(capped & ~capped.shift(1, fill_value=False)).sum().cast(pl.Int64),
            capped_hours=capped.sum() / 2,
            paid_by_load=pl.col("paid_by_load").sum(),
            congestion_rent=pl.sum("congestion_rent") if self.fleet is not None else None,
        )
        totals = {
            "total_cost": pl.col("cost"),
            **{n: pl.col(n) for n in ("co2_t", "curtailed_mwh")},
        }
        if self.fleet is None:
            runs = runs.with_columns(**dict.fromkeys(_FLEET_MEASURES, pl.lit(None, pl.Float64)))
        else:
            system = self.fleet.filter(level="system").select(*RUN, **totals)
            runs = runs.join(system, on=RUN, how="left", nulls_equal=True, maintain_order="left")
        compared = (*_COMPARED, *_FLEET_MEASURES)
        base = runs.filter(pl.col("scenario") == BASE).select(*RUN[1:], *compared)
        paired = runs.join(base, on=RUN[1:], how="left", nulls_equal=True, maintain_order="left")
        changes = {f"{n}_change": pl.col(n) - pl.col(f"{n}_right") for n in compared}
        paired = paired.select(*runs.columns, **changes)
        return paired.with_columns(
            pl.col("mean_usep_change").round(2),
            pl.col("co2_t_change", "curtailed_mwh_change").round(3),
        )

    @cached_property
    def summary(self) -> pl.DataFrame:
        """The row of `runs` for each scenario, without sensitivities or Monte Carlo samples."""
        return self.runs.filter(_CENTRAL).drop(RUN[1:])

    @cached_property
    def ranges(self) -> pl.DataFrame:
        """Each scenario's `change` by measure, with its `low` and `high` over sensitivities."""
        changes = self._measures("_change").filter(pl.col("draw").is_null())
        return changes.group_by("scenario", "measure", maintain_order=True).agg(
            change=pl.col("value").filter(_CENTRAL).first(),
            low=pl.col("value").min(),
            high=pl.col("value").max(),
        )

    @cached_property
    def draws(self) -> pl.DataFrame:
        """Each measure's `mean`, `p10`, `p90` and `worst` over a scenario's Monte Carlo samples."""
        value = pl.col("value")
        drawn = self._measures("").filter(pl.col("draw").is_not_null())
        return drawn.group_by("scenario", "measure", maintain_order=True).agg(
            draws=pl.len(),
            mean=value.mean().round(2),
            p10=value.quantile(0.1, "linear").round(2),
            p90=value.quantile(0.9, "linear").round(2),
            worst=value.max(),
        )

    @cached_property
    def money(self) -> pl.DataFrame:
        """The dollars paid to each account in each run, and the change from the base case.

        An account that does not exist in a run has an amount of 0.
        """
        amounts = self.amounts
        every = self.runs.select(RUN).join(
            amounts.select("account").unique().sort("account"), how="cross"
        )
        found = every.join(
            amounts, on=[*RUN, "account"], how="left", nulls_equal=True, maintain_order="left"
        )
        found = found.with_columns(pl.col("amount").fill_null(0))
        in_base = pl.col("amount").filter(pl.col("scenario") == BASE).first()
        return found.with_columns(change=pl.col("amount") - in_base.over(*RUN[1:], "account"))

    @cached_property
    def facility_results(self) -> pl.DataFrame:
        """Each facility's revenue, cost, profit and emissions in each run, and their changes."""
        return self._fleet_results("facility", "facility")

    @cached_property
    def owner_results(self) -> pl.DataFrame:
        """Each owner's revenue, cost, profit and emissions in each run, and their changes."""
        return self._fleet_results("owner", "participant")

    @cached_property
    def technology_results(self) -> pl.DataFrame:
        """Each technology's revenue, cost, profit and emissions in each run, and their changes."""
        return self._fleet_results("technology", "technology")

    def _fleet_results(self, level: str, key: str) -> pl.DataFrame:
        """Return one level's results with their changes. What the base lacks is compared with 0."""
        if self.fleet is None:
            raise CannotProceed("an earlier release made this comparison: simulate it again")
        found, same = results_at_level(self.fleet, level), (*RUN[1:], key)
        in_base = pl.col("scenario") == BASE
        changes = {}
        for name in _FLEET_CHANGES:
            value, usual = pl.col(name), pl.col(name).filter(in_base)
            is_known = ~usual.has_nulls().over(same)
            own = value.sum().over("scenario", *same)  # a facility that was sold has two rows
            change = pl.when(is_known & value.is_not_null()).then(own - usual.sum().over(same))
            changes[f"{name}_change"] = change.round(3) if found[name].dtype.is_float() else change
        return found.with_columns(**changes)

    @cached_property
    def _measured(self) -> tuple[str, ...]:
        """The measures to compare, without fleet measures that are 0 or unknown in every run."""
        return (
            *_COMPARED,
            *(name for name in _FLEET_MEASURES if self.runs[name].cast(pl.Float64).abs().sum()),
        )

    def plot(self) -> "go.Figure":
        """Plot the scenarios' prices and their changes from the base case.

        Returns
        -------
        plotly.graph_objects.Figure
            An interactive figure.
        """
        return self.report().figure()

    def report(self) -> Report:
        """Build a report of the comparison.

        Returns
        -------
        Report
            The sentences, charts and tables, which can be saved as HTML or CSV.
        """
        summary = [self.caveat] * bool(self.caveat) + list(self.sentences())
        return Report("Scenarios side by side", summary, list(self.charts()), self.tables())

    def sentences(self) -> Iterator[str]:
        """Describe how each scenario differs from the base case.

        Yields
        ------
        str
            A line for each scenario, and a last one that names any sensitivities.
        """
        ranges = {(row[0], row[1]): row[2:] for row in self.ranges.rows()}
        for row in self.summary.filter(pl.col("scenario") != BASE).to_dicts():
            name = row["scenario"]
            usep, paid = (ranges[name, measure] for measure in ("mean_usep", "paid_by_load"))
            hours = row["shortage_hours"]
            short = f" Energy is short for {hours_in_words(hours)}." if hours else ""
            if not hours and row["shortage_hours_change"]:
                short = " It ends the shortage of energy."
            fleet = ""
            if (name, "total_cost") in ranges:
                cost = _format_change(ranges[name, "total_cost"], 0, "dollars")
                fleet = f" The total cost changes by {cost}"
                emitted = ranges.get((name, "co2_t"))
                fleet += f", and CO2 by {_format_change(emitted, 0, 't')}." if emitted else "."
            yield (
                f"In the scenario {name}, the mean USEP changes by"
                f" {_format_change(usep, 2, '$/MWh')}, and the amount paid by load by"
                f" {_format_change(paid, 0, 'dollars')}.{fleet}{short}"
            )
        if self._has("sensitivity"):
            names = ", ".join(self.runs["sensitivity"].drop_nulls().unique(maintain_order=True))
            yield f"The ranges in brackets cover these sensitivities: {names}."

    def tables(self) -> list[Table]:
        """Return the tables of the report.

        Returns
        -------
        list of Table
            The scenarios, each account's money and every run. The ranges, the Monte Carlo samples
            and the owners' results are included where they exist.
        """
        central = self.money.filter(_CENTRAL).drop(RUN[1:])
        shown = (
            "scenario",
            "mean_usep",
            "median_usep",
            "p95_usep",
            "max_usep",
            *self._measured[1:],
        )
        tables = [Table("scenarios", "Scenarios", self.summary.select(shown))]
        if self._has("sensitivity"):
            ranges = self.ranges.filter(pl.col("scenario") != BASE)
            tables.append(Table("ranges", "Changes from the base, over the sensitivities", ranges))
        if self._has("draw"):
            tables.append(Table("draws", "Over the Monte Carlo samples", self.draws))
        tables.append(Table("scenario_money", "Dollars paid to each account", central))
        if "total_cost" in self._measured:
            owners = self.owner_results.filter(_CENTRAL).drop(RUN[1:])
            tables.append(Table("scenario_owners", "Each owner's results", owners))
        return [*tables, Table("runs", "Every run", self.runs)]

    def charts(self) -> Iterator[Chart]:
        """Build the charts of the report.

        Yields
        ------
        Chart
            The prices over time, their duration curves, and the changes in the main measures, in
            each account's money and in each owner's profit.
        """
        names = self.summary["scenario"].to_list()[:MAX_PLOTTED]
        series = {f"_{number}": name for number, name in enumerate(names)}

        def by_scenario(frame: pl.DataFrame, keys: list[str], value: str) -> pl.DataFrame:
            chosen = frame.filter(_CENTRAL, pl.col("scenario").is_in(names))
            keyed = chosen.with_columns(pl.col("scenario").replace(names, list(series)))
            wide = keyed.pivot("scenario", index=keys, values=value)
            return wide.with_columns(
                pl.lit(None, pl.Float64).alias(c) for c in series if c not in wide
            )

        useps = by_scenario(self.prices, ["trading_date", "period"], "usep")
        useps = useps.with_columns(start=period_start())
        chart = partial(Chart, colours=dict(zip(series, cycle(COLOURS))))
        yield chart("USEP by scenario", useps, "start", series, "$/MWh", kind="step")
        yield chart("Price duration by scenario", useps, "period", series, "$/MWh", kind="duration")
        for measure, words in (
            (m, _MEASURE_LABELS[m]) for m in self._measured if m in _MEASURE_LABELS
        ):
            if self._has("draw"):
                drawn = self.runs.filter(pl.col("draw").is_not_null())
                yield Chart(
                    f"{words}, over the samples", drawn, "scenario", {measure: words}, kind="box"
                )
            changes = self.ranges.filter(pl.col("measure") == measure, pl.col("scenario") != BASE)
            if changes["low"].abs().sum() or changes["high"].abs().sum():
                band = ("low", "high") if self._has("sensitivity") else None
                title = f"{words}: change from the base"
                unknown = join_names(
                    changes.filter(pl.col("change").is_null())["scenario"].to_list()
                )
                note = unknown and f"This is not known for {unknown}, as some units have no costs."
                bars = {"change": words}
                yield Chart(title, changes, "scenario", bars, kind="bar", band=band, note=note)
        if len(names) > 1:
            accounts = self.money.filter(~pl.col("account").str.starts_with("@"))
            changed = by_scenario(accounts, ["account"], "change")
            others = dict(list(series.items())[1:])
            title = "Paid to each account: change from the base"
            note = "These are receipts less payments. A generator's own costs are not deducted."
            yield chart(title, changed, "account", others, "$", kind="bar", note=note)
            if "total_cost" in self._measured:
                changed = by_scenario(self.owner_results, ["participant"], "profit_change")
                title = "Each owner's profit: change from the base"
                note = "An owner has no bar if any of its units has no costs."
                yield chart(title, changed, "participant", others, "$", kind="bar", note=note)

    def _has(self, column: str) -> bool:
        return bool(self.runs[column].count())

    def _measures(self, ending: str) -> pl.DataFrame:
        values = {name: pl.col(name + ending).cast(pl.Float64) for name in self._measured}
        long = self.runs.select(*RUN, **values).unpivot(index=RUN, variable_name="measure")
        order = pl.col("scenario").cast(pl.Enum(self.summary["scenario"]))
        return long.sort(order, maintain_order=True)


def load_comparison(data: Folder) -> Comparison | None:
    """Read the comparison that the last simulation stored in a data directory, if there is one."""
    prices, amounts, fleet = (
        pl.read_parquet(path.read_bytes()) if path.exists() else None for path in _files(data)
    )
    if prices is None or amounts is None:
        return None
    return Comparison(prices, amounts, read_caveat(data), fleet)


def delete_comparison(data: Path) -> None:
    for path in _files(data):
        path.unlink(missing_ok=True)


def _files(data: Folder) -> list[Path]:
    return [Path(data, SCENARIOS, f"{name}.parquet") for name in ("prices", "amounts", "fleet")]


def _format_change(figures: Sequence[float | None], decimals: int, unit: str) -> str:
    """Format a change, followed by its range over the sensitivities if it has one."""
    change, low, high = figures
    if change is None:
        return "an unknown amount"
    form = f"+z,.{decimals}f"
    return f"{change:{form}} {unit}" + (f" ({low:{form}} to {high:{form}})" if low != high else "")
