"""The charts of a game, and their routes.

The operator and the players share the charts of price and demand. The charts of dispatch and profit
are of the caller's own company.
"""

from datetime import timedelta

import polars as pl

from openswem.market.periods import DaySpan
from swem.console.api import prices
from swem.console.api.game import TheGame, scores_of
from swem.console.figures import time_charts
from swem.console.figures.annotations import facility_technologies, known_trips
from swem.console.figures.style import TEAL, by_technology, draw
from swem.console.http.access import OPERATOR, PARTICIPANT, Who
from swem.console.http.responses import Figure
from swem.console.http.routing import Routes
from swem.console.reading.journal_queries import latest_priced
from swem.console.reading.served_market import Served, ServedMarket
from swem.reports import Chart, period_start

routes = Routes("Figures")


@routes.get("/figures/game/price", PARTICIPANT | OPERATOR)
def game_price_figure(_: TheGame, served: Served, caller: Who) -> Figure:
    """The USEP of the game's last two days"""
    traded = prices.prices(served, _recent_days(served)).all()
    return time_charts.energy_price(traded, [], known_trips(served, caller))


@routes.get("/figures/game/demand", PARTICIPANT | OPERATOR)
def game_demand_figure(game: TheGame, served: Served) -> Figure:
    """The demand of the game's last two days, and then the load forecast"""
    traded = prices.prices(served, _recent_days(served)).all()
    return time_charts.demand(traded, game.demand_ahead())


@routes.get("/figures/game/dispatch", PARTICIPANT)
def game_dispatch_figure(_: TheGame, served: Served, caller: Who) -> Figure:
    """The output of the caller's facilities in the game's last two days"""
    is_recent = pl.col("trading_date").is_between(*_recent_days(served))
    own = scores_of(served).of_company(caller.sender).filter(is_recent)
    if own.is_empty():
        return Figure()
    own, technologies = own.with_columns(start=period_start()), facility_technologies(served)
    chart = by_technology(own, "facility", "mw", "MW", "stacked_bar", technologies)
    return draw(chart, bargap=0.1, showlegend=True)


@routes.get("/figures/game/profit", PARTICIPANT)
def game_profit_figure(_: TheGame, served: Served, caller: Who) -> Figure:
    """The caller's running profit or, if it has no costs on record, its running revenue"""
    results = scores_of(served).by_period(caller.sender)
    if results.is_empty():
        return Figure()
    measure = "profit" if results["profit"].count() else "revenue"
    frame = results.select(start=period_start(), total=pl.col(f"running_{measure}").cast(float))
    label = f"{measure.capitalize()} so far"
    chart = Chart(
        "", frame, "start", {"total": label}, f"{label}, $", kind="step", colours={"total": TEAL}
    )
    figure = draw(chart)
    figure.layout["yaxis"]["rangemode"] = "tozero"
    return figure


def _recent_days(served: ServedMarket) -> DaySpan:
    latest = latest_priced(served.journal)
    last = latest.trading_date if latest else served.today()
    return last - timedelta(days=1), last
