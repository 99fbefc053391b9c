"""Some trading days, period by period: what was cleared, and then what is forecast."""

from collections.abc import Sequence

import polars as pl

from swem.console.api.market.prices import AncillaryPriceRow, ForecastRow, PriceRow
from swem.console.figures.style import BLUE, ORANGE, ROSE, TEAL, by_service, drawn, over_time
from swem.console.http.figure import Figure
from swem.reports import Chart


def energy_price(prices: Sequence[PriceRow], forecasts: Sequence[ForecastRow]) -> Figure:
    cleared = over_time(prices, "usep", "rusep", others=["tpc_active"])
    differs = (cleared["rusep"] != cleared["usep"]).any()
    series = {"rusep": "RUSEP"} if differs else {}
    series |= {"usep": "USEP", "ahead": "USEP forecast"}
    frame = _with_forecast(cleared, forecasts, "usep")
    colours = {"usep": TEAL, "rusep": ORANGE, "ahead": TEAL}
    return _steps(frame, series, "$/MWh", colours, shade="tpc_active")


def demand(prices: Sequence[PriceRow], forecasts: Sequence[ForecastRow]) -> Figure:
    frame = _with_forecast(over_time(prices, "demand_mw"), forecasts, "demand_mw")
    series = {"demand_mw": "Demand", "ahead": "Ahead"}
    return _steps(frame, series, "MW", dict.fromkeys(series, BLUE))


def price_cap(prices: Sequence[PriceRow]) -> Figure:
    frame = over_time(prices, "map", "mapt", others=["tpc_active"])
    series, colours = {"map": "MAP", "mapt": "Threshold"}, {"map": TEAL, "mapt": ROSE}
    return _steps(frame, series, "$/MWh", colours, shade="tpc_active")


def service_prices(rows: Sequence[AncillaryPriceRow]) -> Figure:
    by_class = over_time([row for row in rows if not row.group], "price", others=["service"])
    return services(by_class)


def services(prices: pl.DataFrame) -> Figure:
    """`prices` has a `start`, a `service` and its `price`."""
    if prices.is_empty():
        return Figure()
    return drawn(by_service(prices, "start", "price", "$/MWh", "step"))


def _with_forecast(
    cleared: pl.DataFrame, forecasts: Sequence[ForecastRow], column: str
) -> pl.DataFrame:
    ahead = over_time(forecasts, column).select("start", ahead=column)
    return pl.concat([cleared, ahead.join(cleared, "start", "anti")], how="diagonal")


def _steps(
    frame: pl.DataFrame,
    series: dict[str, str],
    unit: str,
    colours: dict[str, str],
    shade: str | None = None,
) -> Figure:
    dashed = "ahead", "mapt"
    return drawn(
        Chart("", frame, "start", series, unit, "", "step", shade, colours=colours, dashed=dashed)
    )
