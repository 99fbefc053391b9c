"""A one-bus market whose base run gives back EMC's prices, for asking what else might have been."""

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
from swem.readers.tables import Spelling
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
    "This market is calibrated: its offers were made to give back EMC's prices, so its agreement "
    "with them is no evidence. A scenario rests on an estimated slope, and no offer reacts to it."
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
    """Supply curves through EMC's published prices. `calibrate_market` makes one."""

    supply: Supply
    thresholds: pl.DataFrame  # each MAPT, and the day that it holds from
    notes: tuple[str, ...]
    read: tuple[str, ...]  # what was understood of the files
    caps: dict[Period, float] = field(default_factory=dict)  # where the temporary price cap held

    @property
    def periods(self) -> pl.DataFrame:
        """The demand and RUSEP that the base run gives back."""
        supply = self.supply
        return supply.days.frame(demand_mw=supply.demand_mw, rusep=supply.rusep).drop_nulls()

    @property
    def set_aside(self) -> pl.DataFrame:
        """The outlying periods, each with its `reason`. They shape no curve and enter no mean."""
        return self.supply.set_aside

    @property
    def slopes(self) -> pl.DataFrame:
        """The mean RUSEP with `added_mw` more demand, or less supply, in every period.

        `central` follows the fitted curves. `flat` is for a change that the market has had time
        to meet, and `steep` for the first hour of one that nobody foresaw.
        """
        most_mw = 1_000 * folder_tables.scale_of(self.supply)
        added_mw = np.linspace(-most_mw, most_mw, 21, dtype=np.float64).round(1)
        means = {
            name: self._mean_prices(added_mw, slope).round(2)
            for name, slope in {"central": 1.0, **SLOPES}.items()
        }
        return pl.DataFrame({"added_mw": added_mw, **means})

    def trip(self, day: DayLike, period: int, mw: float) -> pl.DataFrame:
        """Estimates how USEP moves in the 24 hours after a generating unit trips.

        Args:
            day: The trading day of the trip, such as `"2017-03-06"`.
            period: The period in which the unit trips, from 1 to 48. The files must have its price.
            mw: The output that is lost, in MW.

        Returns:
            A row for each `periods_after`, from 1 to 48. `change` is the expected change in USEP
            that the trip causes, in $/MWh. `low`, `median` and `high` are the 10th, 50th and 90th
            percentiles of the change from that period's USEP, with the market's ordinary movement
            added. `spike_probability` is the chance of a rise of more than 100 $/MWh.
            `trip_report` also gives the doubts that apply to this trip.

        Raises:
            BadInput: If the period has no price, or `mw` is not between 0 and the demand.

        Example:
            >>> market = calibrate_market("examples/fortnight/usep-synthetic.csv")
            >>> market.trip("2024-06-11", 28, mw=300).height
            48
        """
        return self._trip(day, period, mw).changes()

    def trip_report(self, day: DayLike, period: int, mw: float) -> Report:
        """Reports `trip` beside `planned`, with the record of both on real events.

        Args:
            day: The trading day of the trip.
            period: The period in which the unit trips, from 1 to 48.
            mw: The output that is lost, in MW.
        """
        return self._trip(day, period, mw).report(self.planned(mw), self.read)

    def planned(self, mw: float) -> pl.DataFrame:
        """Estimates how the mean price moves with an outage that the market has had time to meet.

        Args:
            mw: The capacity that is out in every period of the files, in MW.

        Returns:
            One row: `mw`, and the `change` in mean RUSEP with its `low` and `high`, in $/MWh.
            `change` is fitted to planned maintenance. The range is a judgement, from no effect to
            that of as much more demand.

        Raises:
            BadInput: If `mw` is not between 0 and the typical demand.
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
        most_mw = self.supply.typical_demand_mw
        if (
            isinstance(mw, bool)
            or not isinstance(mw, Real | Decimal)
            or not 0 <= float(mw) <= most_mw
        ):
            raise BadInput(
                f"mw must be a number from 0 to the typical demand of {most_mw:,.0f} MW, got {mw!r}"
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
        """The market folder, by each file's name; a frame is a CSV file."""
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
        """Writes the market into a new or empty folder, for `swem.simulate`."""
        return write_tables(folder, self.tables())

    def report(self) -> Report:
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
        return self.report().figure()


def calibrate_market(
    sources: Sources | None = None,
    spelling: Spelling | None = None,
    *,
    data: str | Path | None = None,
) -> CalibratedMarket:
    """Fits a supply curve through each period's published price and demand.

    Args:
        sources: EMC's USEP files, and any offer stacks: paths, folders, zips or frames.
        spelling: How to read a file whose dates, decimal marks or encoding are ambiguous.
        data: A data directory whose imported files are used if no `sources` are given.

    Returns:
        The market, which can answer `trip` and `planned`, and `write` a folder to simulate.

    Raises:
        BadInput: If a file cannot be read, or no offer could have given one of its prices.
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
        "\n## Periods set aside from the fit\n\nThey shape no curve, and keep their price.\n\n"
        "| Date | Period | Demand, MW | RUSEP, $/MWh | Outlier in |\n|---|--:|--:|--:|---|\n"
    ) + "".join(rows)


def _input_errors(published: pl.DataFrame) -> Iterator[str]:
    rows = published.select(*WHEN, "demand_mw", price=RUSEP)
    lowest, highest = LIMITS.energy_min, LIMITS.energy_max
    impossible = rows.filter(~pl.col("price").is_between(lowest, highest))
    is_rare = impossible.height <= max(1, rows.height // 100) and rows.height >= PERIODS_PER_DAY
    for day, period, _, price in () if is_rare else impossible.rows():  # a few are only left out
        yield (
            f"{day}, period {period}: no offer can give a price of {float(price):g}, which is "
            f"outside {lowest:g} to {highest:g} $/MWh; correct or remove that row"
        )
    small = rows.filter(pl.col("demand_mw") < MIN_DEMAND_MW)
    if small.height > rows["demand_mw"].count() / 2:  # a few such periods are only left out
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
    # The market schedules every period, those in which EMC's had no schedule too.
    run = traded.join(inputs.drop("rusep"), on=WHEN, maintain_order="left")
    run = run.with_columns(active=pl.Series([active for _, active in follow_cap(run)]))
    if differing := (run["active"] != run["emc_active"]).sum():
        yield (
            f"Periods in which the base's price cap differs from EMC's: {differing:,}. If the "
            "files start in or just before an episode, add the days before."
        )
