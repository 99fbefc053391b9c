"""The routes of the prices that are in force (9.2.4) and of forecast prices (7.7.3).

Everyone may read them. They are read from the journal, so they never wait for the warehouse.
"""

from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Annotated, Literal

from fastapi import Query
from msgspec import Struct

from openswem.market.events.offers import service_name
from openswem.market.outputs import PriceCapAssessed, PricesSet, PriceStatusSet
from openswem.market.periods import DaySpan, Period
from openswem.streams.journal.journal_reader import Journal
from swem.console.api.parameters import Days, DaysAhead, LoadScenario
from swem.console.http.access import EVERYONE
from swem.console.http.responses import Rows
from swem.console.http.routing import Routes
from swem.console.reading.journal_queries import latest_schedules, outputs_for_days
from swem.console.reading.served_market import Served, ServedMarket

PriceStatus = Literal["open", "provisional", "final"]
ForecastKind = Literal["short_term", "pre_dispatch", "outlook"]
FORECAST_KINDS: tuple[ForecastKind, ...] = ("short_term", "pre_dispatch", "outlook")
routes = Routes("The market")


class PriceRow(Struct):
    trading_date: date
    period: int
    usep: Decimal
    rusep: Decimal
    cusep: Decimal | None
    lcp: Decimal | None
    regulation: Decimal
    demand_mw: float | None
    solar_mw: float | None
    tpc_active: bool
    map: Decimal | None
    mapt: Decimal | None
    version: int
    basis: str
    status: PriceStatus
    status_reason: str


class AncillaryPriceRow(Struct):
    trading_date: date
    period: int
    service: str
    group: str | None
    price: Decimal


class ForecastRow(Struct):
    trading_date: date
    period: int
    kind: str
    run: str
    cleared_at: datetime | None
    usep: float
    regulation: float
    reserve: dict[str, float]
    demand_mw: float
    solar_mw: float
    losses_mw: float
    curtailed_mw: float
    energy_shortfall_mw: float


@routes.get("/prices", EVERYONE)
def prices(
    served: Served,
    days: Days,
    status: Annotated[
        PriceStatus | None, Query(description="Only prices with this status.")
    ] = None,
    revised: Annotated[bool, Query(description="Only prices that were revised.")] = False,
) -> Rows[PriceRow]:
    """The prices in force, the demand forecast and the price cap, with a row for each period

    A period is `open` until its prices are made final or provisional (9.3.2A).
    """
    caps = {each.period: each for each in outputs_for_days(served.journal, PriceCapAssessed, days)}
    statuses = {
        each.period: each for each in outputs_for_days(served.journal, PriceStatusSet, days)
    }
    rows = (
        _price_row(each, caps.get(period), statuses.get(period))
        for period, each in prices_in_force(served.journal, days).items()
        if each.version > 1 or not revised
    )
    return Rows.of(row for row in rows if status in (None, row.status))


@routes.get("/ancillary-prices", EVERYONE)
def ancillary_prices(served: Served, days: Days) -> Rows[AncillaryPriceRow]:
    """Regulation prices, and reserve prices by class and by provider group"""
    in_force = prices_in_force(served.journal, days).values()
    return Rows.of(row for each in in_force for row in _ancillary_rows(each))


@routes.get("/forecasts", EVERYONE)
def forecasts(
    served: Served,
    days: DaysAhead,
    kind: Annotated[
        ForecastKind | None,
        Query(description="The kind of run. By default, the latest of any kind."),
    ] = None,
    scenario: LoadScenario = "normal",
) -> Rows[ForecastRow]:
    """Each period's latest forecast, from a run that has ended"""
    found = latest_schedules(served.journal, days, [kind] if kind else FORECAST_KINDS, scenario)
    return Rows.of(
        ForecastRow(
            trading_date=each.period.trading_date,
            period=each.period.number,
            kind=each.run.kind,
            run=each.run.id,
            cleared_at=output.at,
            usep=each.result.usep,
            regulation=each.result.regulation.price,
            reserve={name: reserve.price for name, reserve in each.result.reserve.items()},
            demand_mw=each.demand_mw,
            solar_mw=each.solar_mw,
            losses_mw=each.result.losses_mw,
            curtailed_mw=each.result.total_curtailed_mw,
            energy_shortfall_mw=each.result.energy_shortfall_mw,
        )
        for output, each in found
    )


def forecasts_after(
    served: ServedMarket, days: DaySpan, cleared: Sequence[PriceRow]
) -> Sequence[ForecastRow]:
    """Return up to eight days of forecasts, from the day of the first period without prices."""
    first = days[0]
    if cleared:
        first = (Period(cleared[-1].trading_date, cleared[-1].period) + 1).trading_date
    return forecasts(served, (first, min(days[1], first + timedelta(days=7)))).all()


def prices_in_force(
    journal: Journal, days: DaySpan, by_facility: bool = False
) -> dict[Period, PricesSet]:
    """Return the latest version of each period's prices. MEPs are included if `by_facility`."""
    return {each.period: each for each in outputs_for_days(journal, PricesSet, days, by_facility)}


def _price_row(
    priced: PricesSet, cap: PriceCapAssessed | None, status: PriceStatusSet | None
) -> PriceRow:
    return PriceRow(
        trading_date=priced.period.trading_date,
        period=priced.period.number,
        usep=priced.prices.usep,
        rusep=priced.prices.rusep,
        cusep=priced.prices.cusep,
        lcp=priced.prices.lcp,
        regulation=priced.prices.regulation,
        demand_mw=priced.demand_mw,
        solar_mw=priced.solar_mw,
        tpc_active=priced.tpc_active,
        map=cap.moving_average if cap else None,
        mapt=cap.threshold if cap else None,
        version=priced.version,
        basis=priced.basis,
        status=status.status if status else "open",
        status_reason=status.reason if status else "",
    )


def _ancillary_rows(priced: PricesSet) -> Iterator[AncillaryPriceRow]:
    when, prices = (priced.period.trading_date, priced.period.number), priced.prices
    for name, price in prices.reserve.items():
        yield AncillaryPriceRow(*when, service_name("reserve", name), None, price)
    for group, price in prices.reserve_groups.items():
        yield AncillaryPriceRow(*when, "reserve", group, price)
    yield AncillaryPriceRow(*when, "regulation", None, prices.regulation)
