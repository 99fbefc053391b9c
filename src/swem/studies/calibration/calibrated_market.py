"""Builds a one-bus market whose base run reproduces EMC's published prices.

The market can estimate the effect of a trip or a planned outage directly. It can also write a
market folder, in which to simulate other scenarios. docs/calibrated-market.md gives the method and
its accuracy on real events.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from openswem.faults import BadInput
from openswem.market.periods import ALL_PERIODS, PERIODS_PER_DAY, Period
from openswem.warehouse.emc_store import OFFER_STACKS, USEP
from swem.operating.dates import DayLike, as_period
from swem.readers.emc.merging import Sources
from swem.readers.tables import ReadOptions
from swem.reports import Chart, Report, Table
from swem.simulating.starters import write_tables
from swem.studies.calibration import folder_tables, outages
from swem.studies.calibration.folder_tables import scenarios
from swem.studies.calibration.outages import Trip
from swem.studies.calibration.supply import Supply
from swem.studies.price_cap_replay import cap_inputs, follow_cap
from swem.studies.price_grids import LIMITS, RUSEP, WHEN, Floats, read_published

if TYPE_CHECKING:
    import plotly.graph_objects as go

_CALIBRATED = (
    "This market is calibrated: its offers were made to reproduce EMC's prices, so its agreement "
    "with them is no evidence. A scenario depends on an estimated slope, and no offer reacts to it."
)
CAVEAT = (
    f"{_CALIBRATED} For a planned change, read the end of its range nearest to zero; the far end "
    "is the first hour of a change that nobody foresaw. On real events, the central answer was "
    "25 $/MWh for maintenance that added 1, and 9 $/MWh for trips that added 121."
)
SLOPES = {"flat": outages.PLANNED_SLOPE, "steep": outages.SUDDEN_SLOPE}
MIN_DEMAND_MW = 30
_README = f"""# A market calibrated to EMC's prices

{CAVEAT}

`swem simulate` on this folder runs the base and every scenario; `--scenario NAME` picks one.
If it was made from EMC's files, it holds EMC's data and EMC's terms apply to it.

| File | Holds |
|---|---|
| `demand.csv` | The published demand, which is net of solar |
| `units.csv`, `offers.csv` | Each period's supply curve, cut into units that are not real plant |
| `parameters.csv` | The published thresholds of the price cap |
| `scenarios.json` | The questions. Change them, or add your own |
| `sensitivities/` | The same curves for a planned change (`flat`) and a sudden one (`steep`) |
"""


@dataclass(frozen=True)
class CalibratedMarket:
    """Supply curves through EMC's published prices, as `calibrate_market` returns them.

    Attributes
    ----------
    supply
        The fitted curves. Their form is internal, so use `periods` and `slopes` instead.
    thresholds
        Each threshold of the price cap (`mapt`, in $/MWh), and the `trading_date` from which it
        applies.
    notes
        Warnings about the inputs and the fit.
    read
        A description of how each file was interpreted.
    caps
        The temporary price cap in $/MWh, for each period in which it was in force.

    Examples
    --------
    Losing no capacity changes nothing:

    >>> market = swem.calibrate_market("examples/fortnight/usep-synthetic.csv")
    >>> market.planned(mw=0)["change"].item()
    0.0
    """

    supply: Supply
    thresholds: pl.DataFrame
    notes: tuple[str, ...]
    read: tuple[str, ...]
    caps: dict[Period, float] = field(default_factory=dict)

    @property
    def periods(self) -> pl.DataFrame:
        """The `demand_mw` and `rusep` of each period, which the base run reproduces."""
        supply = self.supply
        return supply.days.frame(demand_mw=supply.demand_mw, rusep=supply.rusep).drop_nulls()

    @property
    def set_aside(self) -> pl.DataFrame:
        """The outlying periods, with a `reason`, which are left out of the fit and the means."""
        return self.supply.set_aside

    @property
    def slopes(self) -> pl.DataFrame:
        """The mean RUSEP with `added_mw` more demand, or less supply, in every period.

        `central` follows the fitted curves. `flat` is for a change that the market has had time to
        adjust to, and `steep` is for the first hour of an unforeseen change.
        """
        max_mw = 1_000 * folder_tables.scale_of(self.supply)
        added_mw = np.linspace(-max_mw, max_mw, 21, dtype=np.float64).round(1)
        means = {
            name: self._mean_prices(added_mw, slope).round(2)
            for name, slope in {"central": 1.0, **SLOPES}.items()
        }
        return pl.DataFrame({"added_mw": added_mw, **means})

    def trip(self, day: DayLike, period: int, mw: float) -> pl.DataFrame:
        """Estimate how USEP moves in the 24 hours after a generating unit trips.

        Use `trip_report` to see the warnings that apply to this trip as well.

        Parameters
        ----------
        day
            The trading day of the trip, such as `"2017-03-06"`.
        period
            The period in which the unit trips, from 1 to 48. The files must have its price.
        mw
            The output that is lost, in MW.

        Returns
        -------
        polars.DataFrame
            One row for each `periods_after`, from 1 to 48. `change` is the expected change in USEP
            that the trip causes, in $/MWh. `low`, `median` and `high` are the 10th, 50th and 90th
            percentiles of the change from that period's USEP, including the market's ordinary
            movement. `spike_probability` is the chance of a rise of more than 100 $/MWh.

        Raises
        ------
        BadInput
            If the period has no price, or `mw` is not between 0 and the typical demand.

        Examples
        --------
        >>> market = swem.calibrate_market("examples/fortnight/usep-synthetic.csv")
        >>> market.trip("2024-06-11", 28, mw=300).height
        48
        """
        return self._trip(day, period, mw).changes()

    def trip_report(self, day: DayLike, period: int, mw: float) -> Report:
        """Report a trip beside a planned outage of the same size, with each model's accuracy.

        Parameters
        ----------
        day
            The trading day of the trip.
        period
            The period in which the unit trips, from 1 to 48.
        mw
            The output that is lost, in MW.

        Returns
        -------
        Report
            A summary with any warnings, a chart, and the tables `trip` and `planned`.

        Raises
        ------
        BadInput
            If the period has no price, or `mw` is not between 0 and the typical demand.
        """
        return self._trip(day, period, mw).report(self.planned(mw), self.read)

    def planned(self, mw: float) -> pl.DataFrame:
        """Estimate how the mean price moves with an outage that is known in advance.

        Parameters
        ----------
        mw
            The capacity that is out in every period of the files, in MW.

        Returns
        -------
        polars.DataFrame
            One row, with `mw`, and the `change` in mean RUSEP with its `low` and `high`, in $/MWh.
            `change` is fitted to planned maintenance. The range is a judgement, from no effect to
            the effect of the same MW of extra demand.

        Raises
        ------
        BadInput
            If `mw` is not between 0 and the typical demand.
        """
        mw = self._checked_mw(mw)
        slopes = 0.0, outages.PLANNED_SLOPE, outages.FORESEEN_DEMAND_SLOPE
        base, likely, most = (self._mean_prices(np.array([mw]), each).item() for each in slopes)
        change, high = round(likely - base, 2), round(most - base, 2)
        return pl.DataFrame({"mw": mw, "change": change, "low": 0.0, "high": high})

    def _mean_prices(self, added_mw: Floats, slope: float) -> Floats:
        prices = self.supply.prices_at_slope(added_mw, slope)
        return np.asarray(prices[self.supply.ordinary].mean(axis=0))

    def _checked_mw(self, mw: float) -> float:
        max_mw = self.supply.typical_demand_mw
        if (
            isinstance(mw, bool)
            or not isinstance(mw, Real | Decimal)
            or not 0 <= float(mw) <= max_mw
        ):
            raise BadInput(
                f"mw must be a number from 0 to the typical demand of {max_mw:,.0f} MW, got {mw!r}"
            )
        return float(mw)

    def _trip(self, day: DayLike, period: int, mw: float) -> Trip:
        if period not in ALL_PERIODS:
            raise BadInput(f"period must be a whole number from 1 to 48, got {period!r}")
        when, dates = as_period(day, int(period)), self.supply.days.dates
        if when.trading_date not in dates or np.isnan(
            self.supply.rusep[dates.index(when.trading_date), when.number - 1]
        ):
            raise BadInput(
                f"the files have no price and demand for {when}; they run from {dates[0]} to "
                f"{dates[-1]}"
            )
        return Trip(self.supply, when, self._checked_mw(mw), self.caps.get(when))

    def tables(self) -> dict[str, pl.DataFrame | str]:
        """Build the contents of the market folder, without writing it.

        Returns
        -------
        dict
            The contents of each file, by name. A frame becomes a CSV file, and text is written as
            is.
        """
        thresholds = self.thresholds.select(
            pl.lit("price_cap_threshold").alias("name"),
            pl.col("mapt").cast(pl.String).alias("value"),
            pl.col("trading_date").alias("from"),
        )
        odd = self.set_aside.height
        held = f" Outlying periods, which keep their published price in scenarios: {odd:,}."
        caveat = pl.DataFrame({"name": "caveat", "value": CAVEAT + held * bool(odd)})
        asked = scenarios(self.supply, [float(each) for each in self.thresholds["mapt"]])
        demand = self.periods.select(date="trading_date", period="period", demand_mw="demand_mw")
        others = {
            name: folder_tables.offers_table(self.supply, slope) for name, slope in SLOPES.items()
        }
        return {
            "README.md": _README + _set_aside_section(self.set_aside),
            "units": folder_tables.units_table(self.supply),
            "demand": demand,
            "offers": folder_tables.offers_table(self.supply, 1.0),
            "parameters": pl.concat([caveat, thresholds], how="diagonal"),
            "scenarios.json": json.dumps(asked, indent=2) + "\n",
            **{f"sensitivities/{name}/offers": frame for name, frame in others.items()},
        }

    def write(self, folder: str | Path) -> list[Path]:
        """Write the market as a folder that `swem.simulate` can run.

        Parameters
        ----------
        folder
            A new or empty folder.

        Returns
        -------
        list of pathlib.Path
            The files that were written.

        Raises
        ------
        BadInput
            If the folder is not empty.
        """
        return write_tables(folder, self.tables())

    def report(self) -> Report:
        """Build a report on the calibration.

        Returns
        -------
        Report
            A summary, a chart of the slopes, and the tables `slopes`, `thresholds` and `set_aside`.
        """
        periods, slopes = self.periods, self.slopes
        days = periods["trading_date"]
        span = (
            f"It has {periods.height:,} periods, from {days[0]} to {days[-1]}, with a mean RUSEP "
            f"of {np.nanmean(self.supply.rusep):,.2f} $/MWh."
        )
        title = "Mean RUSEP with more demand, or less supply"
        names = {"central": "Central", "flat": "Flat: planned", "steep": "Steep: sudden"}
        return Report(
            "A market calibrated to EMC's prices",
            [_CALIBRATED, span, outages.SLOPE_RECORD, *self.notes, *self.read],
            [Chart(title, slopes, "added_mw", names, "$/MWh", "MW", dashed=list(SLOPES))],
            [
                Table("slopes", title, slopes),
                Table("thresholds", "Cap thresholds", self.thresholds),
                Table("set_aside", "Periods set aside from the fit", self.set_aside),
            ],
        )

    def plot(self) -> "go.Figure":
        """Plot the mean price against added demand, at each of the three slopes.

        Returns
        -------
        plotly.graph_objects.Figure
            The report's chart.
        """
        return self.report().figure()


def calibrate_market(
    sources: Sources | None = None,
    spelling: ReadOptions | None = None,
    *,
    data: str | Path | None = None,
) -> CalibratedMarket:
    """Fit a supply curve through each period's published price and demand.

    Parameters
    ----------
    sources
        EMC's USEP files and any offer stacks, as paths, folders, zips or frames.
    spelling
        How to read a file whose dates, decimal marks or encoding are ambiguous.
    data
        A data directory whose imported files are used if no `sources` are given.

    Returns
    -------
    CalibratedMarket
        The market, which can estimate a `trip` or a `planned` outage, and `write` a folder.

    Raises
    ------
    BadInput
        If a file cannot be read, over 1% of its prices are outside the price limits, or most of
        its demands are under 30 MW.

    Examples
    --------
    >>> market = swem.calibrate_market("examples/fortnight/usep-synthetic.csv")
    >>> market.periods.height == 14 * 48
    True
    """
    (published, stacks), notes = read_published(sources, data, [USEP, OFFER_STACKS], spelling)
    if faults := list(_input_errors(published)):
        raise BadInput(faults)
    is_possible = RUSEP.is_between(LIMITS.energy_min, LIMITS.energy_max)
    is_usable = is_possible & (pl.col("demand_mw") >= MIN_DEMAND_MW)
    published = published.with_columns(
        pl.when(is_usable).then("demand_mw"), pl.when(is_possible).then(pl.col("usep", "rusep"))
    )
    supply = Supply.calibrate(published, stacks)
    inputs = cap_inputs(published)
    daily = inputs.drop_nulls("mapt").unique("trading_date", keep="first", maintain_order=True)
    mapt = pl.col("mapt")
    thresholds = daily.filter(mapt.ne_missing(mapt.shift())).select(
        "trading_date", mapt.cast(pl.Decimal(18, 2))
    )
    notes += [*supply.notes(), *_notes(supply, published, inputs, thresholds)]
    capped = inputs.filter("emc_active").select(*WHEN, "mapt").drop_nulls()
    caps = {Period(day, period): float(cap) for day, period, cap in capped.iter_rows()}
    return CalibratedMarket(supply, thresholds, tuple(notes), notes.read, caps)


def _set_aside_section(periods: pl.DataFrame) -> str:
    if periods.is_empty():
        return ""
    rows = (
        f"| {day} | {period} | {mw:,.0f} | {price:,.2f} | {reason} |\n"
        for day, period, mw, price, reason in periods.iter_rows()
    )
    return (
        "\n## Periods set aside from the fit\n\nThey are not fitted, and keep their price.\n\n"
        "| Date | Period | Demand, MW | RUSEP, $/MWh | Outlier in |\n|---|--:|--:|--:|---|\n"
    ) + "".join(rows)


def _input_errors(published: pl.DataFrame) -> Iterator[str]:
    rows = published.select(*WHEN, "demand_mw", price=RUSEP)
    lowest, highest = LIMITS.energy_min, LIMITS.energy_max
    impossible = rows.filter(~pl.col("price").is_between(lowest, highest))
    is_rare = impossible.height <= max(1, rows.height // 100) and rows.height >= PERIODS_PER_DAY
    # A few impossible prices are left out with a note, and are not errors.
    for day, period, _, price in () if is_rare else impossible.rows():
        yield (
            f"{day}, period {period}: no offer can give a price of {float(price):g}, which is "
            f"outside {lowest:g} to {highest:g} $/MWh; correct or remove that row"
        )
    small = rows.filter(pl.col("demand_mw") < MIN_DEMAND_MW)
    if small.height > rows["demand_mw"].count() / 2:  # otherwise those periods are just left out
        day, period, mw, _ = small.row(0)
        yield (
            f"{day}, period {period}: the demand, {float(mw):g} MW, is under {MIN_DEMAND_MW} MW, "
            "as in most periods; is it in another unit?"
        )


def _notes(
    supply: Supply, published: pl.DataFrame, inputs: pl.DataFrame, thresholds: pl.DataFrame
) -> Iterator[str]:
    traded = published.select(*WHEN, "demand_mw", rusep=RUSEP).drop_nulls()
    if (lacking := published.join(traded, on=WHEN, how="anti", maintain_order="left")).height:
        yield (
            f"Periods left out, as they have no price within the limits or no demand of at least "
            f"{MIN_DEMAND_MW} MW: {lacking.height:,}. "
            f"The first is {Period(*lacking.select(WHEN).row(0))}."
        )
    if (scale := folder_tables.scale_of(supply)) < 1:
        yield f"Demand is small, so the steps and scenarios are {scale:.0%} of their usual size."
    if thresholds.is_empty():
        yield "The files have no MAPT, so the base has no temporary price cap."
        return
    # The calibrated market schedules every period, even those that had no schedule in EMC's.
    run = traded.join(inputs.drop("rusep"), on=WHEN, maintain_order="left")
    run = run.with_columns(active=pl.Series([active for _, active in follow_cap(run)]))
    if differing := (run["active"] != run["emc_active"]).sum():
        yield (
            f"Periods in which the base's price cap differs from EMC's: {differing:,}. If the "
            "files start in or just before an episode, add the days before."
        )
