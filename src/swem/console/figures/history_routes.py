"""The charts of any span of days."""

import polars as pl

from swem.console.api.analysis import generation
from swem.console.api.analysis.history import Chosen
from swem.console.api.parameters import AnyDays
from swem.console.api.participants import statements
from swem.console.api.participants.totals import latest_charges
from swem.console.figures import history as figures
from swem.console.figures.style import charge_title
from swem.console.http.callers import EVERYONE, OPERATOR, PARTICIPANT, PSO
from swem.console.http.figure import Figure
from swem.console.http.routes import Routes
from swem.console.reading import mirrors

routes = Routes("Figures")


@routes.get("/figures/price-history", EVERYONE)
def price_history_figure(history: Chosen) -> Figure:
    """The USEP: by period for up to five weeks, or else each day's mean and range"""
    return figures.usep(history.prices())


@routes.get("/figures/demand-history", EVERYONE)
def demand_history_figure(history: Chosen) -> Figure:
    """The demand: by period for up to five weeks, or else each day's mean and range"""
    return figures.demand(history.prices())


@routes.get("/figures/service-history", EVERYONE)
def service_history_figure(history: Chosen) -> Figure:
    """Reserve and regulation prices: by period for up to five weeks, or else each day's mean"""
    return figures.service_prices(history.service_prices())


@routes.get("/figures/price-duration", EVERYONE)
def price_duration_figure(history: Chosen) -> Figure:
    """The share of the time for which the USEP was above each level"""
    return figures.duration(history.prices())


@routes.get("/figures/price-shape", EVERYONE)
def price_shape_figure(history: Chosen) -> Figure:
    """The USEP by time of day"""
    return figures.day_shape(history.prices())


@routes.get("/figures/generation", PARTICIPANT | PSO | OPERATOR)
def generation_figure(fleet: generation.Visible, by: generation.By = "technology") -> Figure:
    """Scheduled generation, stacked"""
    return figures.generation(fleet.energy(by), fleet.periods())


@routes.get("/figures/state-of-charge", PARTICIPANT | PSO | OPERATOR)
def state_of_charge_figure(fleet: generation.Visible) -> Figure:
    """Each storage facility's state of charge: by period, or else each day's mean"""
    return figures.state_of_charge(fleet.rows(mirrors.STORAGE))


@routes.get("/figures/money", PARTICIPANT | OPERATOR)
def money_figure(scope: statements.Visible, days: AnyDays) -> Figure:
    """Each day's charges, from its latest statement; by month for a long span"""
    charges = latest_charges(scope, days)
    titles = {charge: charge_title(charge) for charge in charges["charge"].unique()}
    name = pl.col("charge").replace(titles)
    return figures.money_by_day(charges.with_columns(name=name))


@routes.get("/figures/load", PARTICIPANT | OPERATOR)
def load_figure(scope: statements.Visible, days: AnyDays) -> Figure:
    """The load that was settled: by period for up to five weeks, or else by day"""
    return figures.load(scope.of(mirrors.LOAD, days))
