"""Fits the calibrated market's constants on real events, and scores them on years left out.

Usage: python -m benchmarks.real_events FOLDER

FOLDER is the reference data, with `emc/` and `emc-events/`. It prints every figure that
docs/calibrated-market.md and docs/battery.md give for real events, in about two minutes.
"""

import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl
from scipy.optimize import brentq, minimize

import swem
from openswem.market.periods import Period
from swem.studies.battery.asset import SERVICES
from swem.studies.calibration import outages
from swem.studies.calibration.outages import PEAK_PERIODS_AFTER, PERIODS_AFTER, Trip, TripModel
from swem.studies.calibration.supply import Supply
from swem.studies.price_grids import Floats, compress_price

YEARS = 2015, 2016, 2017
OUTAGE_MW = 600


@dataclass(frozen=True)
class RealTrip:
    trip: Trip
    prices: Floats  # in the 48 periods after it

    @property
    def year(self) -> int:
        return self.trip.period.trading_date.year

    @property
    def changes(self) -> Floats:
        return self.prices - self.trip.state.price


def real_trips(supply: Supply, events: Path) -> list[RealTrip]:
    """Units that tripped in the same period count as one trip."""
    listed = pl.read_csv(events / "trips.csv", try_parse_dates=True)
    found = []
    for day, number, mw in listed.group_by("date", "period").agg(pl.sum("mw")).sort("*").rows():
        index = supply.days.dates.index(day) * 48 + number - 1
        after = supply.rusep.ravel()[index + PERIODS_AFTER]
        found.append(RealTrip(Trip(supply, Period(day, number), mw), after))
    return found


def fit(trips: list[RealTrip]) -> TripModel:
    """Minimises the CRPS of log prices: first an hour after the trip, then at other times."""
    rises = np.array([compress_price(e.prices) - compress_price(e.trip.state.price) for e in trips])
    drifts = np.array([each.trip.state.drift for each in trips])

    def score(model: TripModel, periods_after: list[int]) -> float:
        rows = np.array(periods_after) - 1
        caused = np.array([model.rises(e.trip.state, e.trip.mw)[rows, 2::5] for e in trips])
        outcomes = caused[..., None] + drifts[:, rows, None]
        errors = rises[:, rows, None] - np.sort(outcomes.reshape(len(trips), len(rows), -1))
        levels = (np.arange(errors.shape[-1]) + 0.5) / errors.shape[-1]
        return float(np.maximum(levels * errors, (levels - 1) * errors).mean())

    def fitted(model: TripModel, periods_after: list[int], **starts: float) -> TripModel:
        def changed(values: Floats) -> TripModel:
            return replace(model, **dict(zip(starts, values.tolist(), strict=True)))

        best = minimize(
            lambda values: score(changed(values), periods_after),
            list(starts.values()),
            method="Nelder-Mead",
            tol=1e-2,
        )
        return changed(best.x)

    model = TripModel(lasting_rise=0.02)
    model = fitted(model, [PEAK_PERIODS_AFTER], log_odds=-2.0, spread=1.0)
    model = fitted(model, [1], first_period_share=0.5)
    return fitted(model, [4, 6, 8, 12, 16, 24, 32, 48], half_life_periods=5.0, lasting_rise=0.02)


def scored(trips: list[RealTrip], model: TripModel) -> pl.DataFrame:
    return pl.concat(
        each.trip.changes(model).with_columns(year=each.year, real=pl.Series(each.changes))
        for each in trips
    )


def scores(rows: pl.DataFrame, by: str) -> pl.DataFrame:
    real = pl.col("real")
    return rows.group_by(by, maintain_order=True).agg(
        trips=pl.len(),
        real_mean=real.mean(),
        model_mean=pl.mean("change"),
        real_median=real.median(),
        model_median=pl.median("median"),
        below=(real < pl.col("low")).mean(),
        inside=real.is_between("low", "high").mean(),
        above=(real > pl.col("high")).mean(),
        real_spikes=(real > 100).mean(),
        model_spikes=pl.mean("spike_probability"),
    )


def report_trips(supply: Supply, events: Path) -> None:
    trips = real_trips(supply, events)
    print("Fitted on all years:", fit(trips), "\nIn use:", TripModel())
    held_out = pl.concat(
        scored([t for t in trips if t.year == year], fit([t for t in trips if t.year != year]))
        for year in YEARS
    )
    hour = held_out.filter(periods_after=PEAK_PERIODS_AFTER)
    print("An hour later, each year fitted on the other two:", scores(hour, "year"))
    print("The worst misses:", hour.sort(pl.col("high") - pl.col("real")).head(3))
    some = pl.col("periods_after").is_in([1, 2, 4, 8, 12, 24, 48])
    print("All years, each held out:", scores(held_out.filter(some), "periods_after"))
    in_use = scored(trips, TripModel()).filter(some)
    print("The constants in use:", scores(in_use, "periods_after"))
    print("Highest weekly median:", max(np.nanmedian(t.trip.state.recent_prices) for t in trips))

    def excess(factor: float, chosen: list[RealTrip]) -> float:
        total = 0.0
        for each in chosen:
            curve = supply.fitted[supply.days.dates.index(each.trip.period.trading_date)]
            moved = curve.changes(
                np.array([each.trip.state.price]), np.array(each.trip.mw * factor)
            )
            total += moved.item() - each.changes[PEAK_PERIODS_AFTER - 1]
        return total

    for years in [YEARS, *([year] for year in YEARS)]:
        factor = brentq(excess, 0, 20, args=([t for t in trips if t.year in years],))
        print(f"The multiple of the fitted slope that gives the mean in {years}: {factor:.1f}")


def report_other_years(reference: Path) -> None:
    """With no list of trips, all rises within an hour bound how many trips can have caused."""
    for pattern in "USEP_*-2021.csv", "USEP_from_*2022.zip", "USEP_*-2023.csv":
        supply = swem.calibrate_market(sorted((reference / "emc").glob(pattern))).supply
        days = enumerate(supply.days.dates[7:], 7)
        trips = [Trip(supply, Period(day, row * 7 % 48 + 1), 270) for row, day in days]
        prices = [TripModel().prices(t.state, t.mw)[0][1] - t.state.price for t in trips]
        rises = supply.rusep.ravel()[2:] - supply.rusep.ravel()[:-2]
        print(
            f"{pattern}: mean RUSEP {np.nanmean(supply.rusep):.0f}; 270 MW adds "
            f"{np.mean(prices):.0f} (median {np.median(prices):.0f}). Rises above $1,000 a year: "
            f"{25 * np.mean(np.greater(prices, 1000)):.1f} from 25 trips, "
            f"{np.mean(rises > 1000) * 17_520:.0f} in all"
        )


def drop_errors(reference: Path, factor: float = 1.0) -> Floats:
    """The curve of the period before each drop in demand, less the price that the drop had."""
    supply = swem.calibrate_market(reference / "emc/USEP_Jun-2023.csv").supply
    drops = pl.read_csv(reference / "emc-events/demand-drops-june-2023.csv", try_parse_dates=True)
    return np.array(
        [
            supply.prices(np.array([-mw * factor]))[day.day - 1, period - 2, 0] - usep
            for day, period, mw, _, usep in drops.rows()
        ]
    )


def regress(
    values: Floats, columns: list[Floats], groups: list[Floats], months: Floats, log: bool = False
) -> tuple[Floats, Floats]:
    """Coefficients with a fixed effect for each group, and standard errors clustered by month.

    With `log` it is a Poisson regression, which fits the logarithm of the mean.
    """
    codes = [np.unique(each, return_inverse=True)[1] for each in groups]
    mean = (values + values.mean()) / 2
    for _ in range(25 if log else 1):
        weights = mean if log else np.ones(len(values))
        target = np.log(mean) + values / mean - 1 if log else values
        centred = np.array([target, *columns], dtype=float)
        for code in codes * 10:
            for row in centred:
                row -= (np.bincount(code, row * weights) / np.bincount(code, weights))[code]
        inputs = centred[1:].T
        inverse = np.linalg.inv(inputs.T @ (inputs * weights[:, None]))
        slopes = inverse @ inputs.T @ (centred[0] * weights)
        residuals = centred[0] - inputs @ slopes
        mean = np.exp(target - residuals) if log else mean
    sums = np.array([(residuals * weights * (months == m)) @ inputs for m in np.unique(months)])
    return slopes, np.sqrt(np.diag(inverse @ sums.T @ sums @ inverse))


def report_planned(supply: Supply, events: Path) -> None:
    """Each day's mean price on combined-cycle maintenance and demand, within months."""
    maintenance_mw = pl.read_csv(events / "maintenance.csv")["ccgt_mw"].to_numpy()
    months = np.array([day.year * 12 + day.month - 1 for day in supply.days.dates])
    prices, columns = supply.rusep.mean(axis=1), [maintenance_mw, supply.demand_mw.mean(axis=1)]

    def modelled(factor: float) -> float:
        after = supply.prices(np.array([OUTAGE_MW * factor]))[..., 0]
        return float((after - supply.rusep)[supply.ordinary].mean())

    slopes, errors = regress(prices, columns, [months], months)
    for name, slope, error in zip(("maintenance", "demand"), slopes, errors, strict=True):
        factor = brentq(lambda f, rise: modelled(f) - rise, -1, 5, args=(slope * OUTAGE_MW,))
        print(
            f"{OUTAGE_MW} MW of {name}: {slope * OUTAGE_MW:.1f} ± {1.96 * error * OUTAGE_MW:.1f} "
            f"$/MWh, or {factor:.2f} times the fitted slope"
        )
    for factor in outages.PLANNED_SLOPE, outages.FORESEEN_DEMAND_SLOPE, 1, outages.SUDDEN_SLOPE:
        print(f"At {factor} times the slope, the model gives {modelled(factor):.1f}")


def report_reserve(supply: Supply, events: Path) -> None:
    """Each price on its requirement, USEP and demand, within days and times of day."""
    table = pl.read_csv(events / "reserve.csv", try_parse_dates=True, infer_schema_length=None)
    days, periods = np.divmod(np.arange(table.height), 48)
    months = (table["date"].dt.year() * 12 + table["date"].dt.month() - 1).to_numpy()
    for name in (service.removesuffix("_reserve") for service in SERVICES):
        mw, prices = (table[f"{name}_{end}"].to_numpy() for end in ("requirement_mw", "price"))
        columns = [mw, compress_price(supply.rusep.ravel()), supply.demand_mw.ravel()]
        for years in [YEARS, *([year] for year in YEARS)]:
            rows = np.isin(months // 12, years)
            chosen = [each[rows] for each in columns], [days[rows], periods[rows]], months[rows]
            slopes, errors = regress(prices[rows], *chosen, log=True)
            linear = regress(prices[rows], *chosen)[0][0] / prices[rows].mean()
            print(
                f"{name}, {years}: {slopes[0]:.2%} ± {1.96 * errors[0]:.2%} for each MW; "
                f"by least squares, {linear:.2%} of the mean price"
            )


def main(reference: Path) -> None:
    pl.Config(tbl_cols=12, tbl_width_chars=160, float_precision=2, tbl_hide_column_data_types=True)
    events = reference / "emc-events"
    supply = swem.calibrate_market(events / "USEP_2015-2017.csv").supply
    report_trips(supply, events)
    report_other_years(reference)
    for factor in outages.PLANNED_SLOPE, 1, outages.SUDDEN_SLOPE:
        errors = drop_errors(reference, factor)
        print(f"Drops at {factor} times the slope: mean absolute error {abs(errors).mean():.0f}")
        print(f"  too high in {np.sum(errors > 0.005)} of {len(errors)}")
    report_planned(supply, events)
    report_reserve(supply, events)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
