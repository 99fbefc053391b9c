"""A one-bus market whose base run gives back EMC's prices, for asking what else might have been."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from openswem.faults import BadInput
from openswem.warehouse.emc_kinds import OFFER_STACKS, USEP
from swem.readers.emc import Sources
from swem.readers.tables import Spelling
from swem.reports import Chart, Report, Table
from swem.simulating.starters import write_tables
from swem.studies.calibration import offers
from swem.studies.calibration.scenarios import scenarios
from swem.studies.calibration.supply import Supply
from swem.studies.published import LIMITS, RUSEP, WHEN, read_published
from swem.studies.tpc import cap_inputs, follow_cap

if TYPE_CHECKING:
    import plotly.graph_objects as go

CAVEAT = (
    "This market is calibrated: its offers were made to give back EMC's prices, so its agreement "
    "with them is no evidence. A scenario rests on an estimated slope, and no offer reacts to it."
)
SLOPES = {"flat": 1 / 3, "steep": 3.0}  # the real stacks that we have seen are about that steep
LEAST_DEMAND_MW = 30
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
| `sensitivities/` | The same curves, a third and three times as steep. Delete it to run faster |
"""


@dataclass(frozen=True)
class CalibratedMarket:
    supply: Supply
    thresholds: pl.DataFrame  # each MAPT, and the day that it holds from
    notes: tuple[str, ...]
    read: tuple[str, ...]  # what was understood of the files

    @property
    def periods(self) -> pl.DataFrame:
        """The demand and RUSEP that the base run gives back."""
        supply = self.supply
        return supply.days.frame(demand_mw=supply.demand_mw, rusep=supply.rusep).drop_nulls()

    @property
    def slopes(self) -> pl.DataFrame:
        """The mean RUSEP with that much more demand, or less supply, in every period."""
        most_mw = 1_000 * offers.scale_of(self.supply)
        added_mw = np.linspace(-most_mw, most_mw, 21, dtype=np.float64).round(1)
        means = {
            name: np.nanmean(self.supply.prices(added_mw * slope), axis=(0, 1)).round(2)
            for name, slope in {"central": 1.0, **SLOPES}.items()
        }
        return pl.DataFrame({"added_mw": added_mw, **means})

    def tables(self) -> dict[str, pl.DataFrame | str]:
        """The market folder, by each file's name; a frame is a CSV file."""
        thresholds = self.thresholds.select(
            pl.lit("price_cap_threshold").alias("name"),
            pl.col("mapt").cast(pl.String).alias("value"),
            pl.col("trading_date").alias("from"),
        )
        caveat = pl.DataFrame({"name": "caveat", "value": CAVEAT})
        asked = scenarios(self.supply, [float(each) for each in self.thresholds["mapt"]])
        demand = self.periods.select(date="trading_date", period="period", demand_mw="demand_mw")
        others = {name: offers.offers(self.supply, slope) for name, slope in SLOPES.items()}
        return {
            "README.md": _README,
            "units": offers.units(self.supply),
            "demand": demand,
            "offers": offers.offers(self.supply, 1.0),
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
        names = {name: name.capitalize() for name in ("central", *SLOPES)}
        return Report(
            "A market calibrated to EMC's prices",
            [CAVEAT, span, *self.notes, *self.read],
            [Chart(title, slopes, "added_mw", names, "$/MWh", "MW", dashed=list(SLOPES))],
            [
                Table("slopes", title, slopes),
                Table("thresholds", "Cap thresholds", self.thresholds),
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
    """From USEP files, and any offer stacks among them; given none, from what `data` imported."""
    (published, stacks), notes = read_published(sources, data, [USEP, OFFER_STACKS], spelling)
    if faults := list(_faults(published)):
        raise BadInput(faults)
    supply = Supply.calibrate(published, stacks)
    inputs = cap_inputs(published)
    daily = inputs.drop_nulls("mapt").unique("trading_date", keep="first", maintain_order=True)
    mapt = pl.col("mapt")
    thresholds = daily.filter(mapt.ne_missing(mapt.shift())).select(
        "trading_date", mapt.cast(pl.Decimal(18, 2))
    )
    notes += [*supply.notes(), *_notes(supply, published, inputs, thresholds)]
    return CalibratedMarket(supply, thresholds, tuple(notes), notes.read)


def _faults(published: pl.DataFrame) -> Iterator[str]:
    rows = published.select(*WHEN, "demand_mw", price=RUSEP)
    lowest, highest = LIMITS.energy_min, LIMITS.energy_max
    for day, period, _, price in rows.filter(~pl.col("price").is_between(lowest, highest)).rows():
        yield (
            f"{day}, period {period}: no offer can give a price of {float(price):g}, which is "
            f"outside {lowest:g} to {highest:g} $/MWh"
        )
    for day, period, mw, _ in rows.filter(pl.col("demand_mw") < LEAST_DEMAND_MW).rows():
        yield f"{day}, period {period}: the demand, {float(mw):g} MW, is under {LEAST_DEMAND_MW} MW"


def _notes(
    supply: Supply, published: pl.DataFrame, inputs: pl.DataFrame, thresholds: pl.DataFrame
) -> Iterator[str]:
    traded = published.select(*WHEN, "demand_mw", rusep=RUSEP).drop_nulls()
    if lacking := published.height - traded.height:
        yield f"Periods left out for want of a price or a demand: {lacking:,}."
    if (scale := offers.scale_of(supply)) < 1:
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
