"""The routes of the charts of the market, a period, a participant and any span of days.

Each route draws the rows of a data route, and is open to the same roles. A chart therefore shows
nothing that its caller could not also read as rows, except for the trips that it may know of.
"""

from typing import Annotated

import polars as pl
from fastapi import Query

from openswem.warehouse.settlement.charges.catalogue import charge_title
from swem.console.api import analysis, operator, participants, period, prices, statements
from swem.console.api.analysis import Chosen
from swem.console.api.parameters import AnyDays, Days, FewDays, Number, Whose
from swem.console.api.period import PERIOD, ThePeriod
from swem.console.api.statements import latest_charges
from swem.console.figures import period_charts, time_charts
from swem.console.figures.annotations import facility_technologies, known_trips
from swem.console.http.access import EVERYONE, OPERATOR, PARTICIPANT, PSO, Who
from swem.console.http.responses import Figure
from swem.console.http.routing import Routes
from swem.console.lookups.period_rows import clearing_point
from swem.console.lookups.span_totals import SOLAR
from swem.console.reading import mirrors
from swem.console.reading.served_market import Served

routes = Routes("Figures")
MAX_CHARTED_RUNS = 144


@routes.get("/figures/energy-price", EVERYONE)
def energy_price_figure(served: Served, caller: Who, days: Days) -> Figure:
    """The USEP and the RUSEP, and then the forecast

    Periods under the price cap are shaded. Trips are marked for the PSO and the operator, and a
    participant's own trips for that participant.
    """
    cleared = prices.prices(served, days).all()
    forecasts = prices.forecasts_after(served, days, cleared)
    return time_charts.energy_price(cleared, forecasts, known_trips(served, caller))


@routes.get("/figures/demand", EVERYONE)
def demand_figure(served: Served, days: Days) -> Figure:
    """The demand that each period was cleared for, and then the forecast"""
    cleared = prices.prices(served, days).all()
    return time_charts.demand(cleared, prices.forecasts_after(served, days, cleared))


@routes.get("/figures/service-prices", EVERYONE)
def service_prices_figure(served: Served, days: Days) -> Figure:
    """The prices of regulation and of each class of reserve"""
    return time_charts.service_prices(prices.ancillary_prices(served, days).all())


@routes.get("/figures/price-cap", EVERYONE)
def price_cap_figure(served: Served, days: Days) -> Figure:
    """The moving average price against its threshold"""
    return time_charts.price_cap(prices.prices(served, days).all())


@routes.get(f"{PERIOD}/figures/offer-stack", EVERYONE)
def offer_stack_figure(
    cleared: ThePeriod,
    service: Annotated[str, Query(description="The service whose offers to draw.")] = "energy",
) -> Figure:
    """One service's offers, and the point at which it cleared"""
    offers = period.offer_stack(cleared, service).all()
    if not offers:
        return Figure()
    return period_charts.offer_stack(offers, *clearing_point(cleared.run().result, service))


@routes.get(f"{PERIOD}/figures/energy-prices", EVERYONE)
def energy_prices_figure(cleared: ThePeriod) -> Figure:
    """The price at each facility's market node, against the USEP"""
    rows = period.energy_prices(cleared).all()
    return period_charts.energy_prices(rows, float(cleared.prices.prices.usep))


@routes.get(f"{PERIOD}/figures/dispatch", PARTICIPANT | PSO | OPERATOR)
def dispatch_figure(cleared: ThePeriod, participant: Whose) -> Figure:
    """Each facility's schedule, by service"""
    return period_charts.dispatch(participants.dispatch(cleared, participant).all())


@routes.get(f"{PERIOD}/figures/network", OPERATOR | PSO)
def network_figure(cleared: ThePeriod) -> Figure:
    """The network, coloured by price, with its congested lines marked"""
    return period_charts.network(period.nodes(cleared).all(), period.lines(cleared).all())


@routes.get("/figures/schedules", PARTICIPANT | PSO | OPERATOR)
def schedules_figure(
    served: Served, days: FewDays, participant: Whose, kind: participants.Kind = None
) -> Figure:
    """Scheduled energy by facility. Forecasts are pale"""
    rows = participants.schedules(served, days, participant, kind).all()
    return time_charts.scheduled_energy(rows, facility_technologies(served))


@routes.get("/figures/schedule-prices", PARTICIPANT | PSO | OPERATOR)
def schedule_prices_figure(
    served: Served, days: FewDays, participant: Whose, kind: participants.Kind = None
) -> Figure:
    """The energy price that goes with each facility's schedule"""
    rows = participants.schedules(served, days, participant, kind).all()
    return time_charts.facility_prices(rows, facility_technologies(served))


@routes.get("/figures/runway", PARTICIPANT | OPERATOR)
def runway_figure(
    scope: statements.OneStatement,
    caller: Who,
    period: Number,
    highlight: Annotated[
        str | None, Query(description="The participant whose risks to highlight.")
    ] = None,
) -> Figure:
    """The runway that shares out a period's reserve cost"""
    own = caller.whose(highlight)
    accounts = scope.served.accounts_of(own) if own else ()
    return period_charts.runway(statements.runway(scope, caller, period).all(), accounts)


@routes.get("/figures/solve-times", OPERATOR)
def solve_times_figure(served: Served) -> Figure:
    """The solve time of the last three days' real-time runs"""
    return time_charts.solve_times(operator.runs(served, "real_time").fetch(0, MAX_CHARTED_RUNS))


@routes.get("/figures/price-history", EVERYONE)
def price_history_figure(history: Chosen, caller: Who) -> Figure:
    """The USEP: by period for up to five weeks, or else each day's mean and range"""
    served = history.served if history.source == "market" else None
    return time_charts.usep_history(history.prices(), known_trips(served, caller) if served else {})


@routes.get("/figures/demand-history", EVERYONE)
def demand_history_figure(history: Chosen) -> Figure:
    """The demand: by period for up to five weeks, or else each day's mean and range"""
    return time_charts.demand_history(history.prices())


@routes.get("/figures/service-history", EVERYONE)
def service_history_figure(history: Chosen) -> Figure:
    """Reserve and regulation prices: by period for up to five weeks, or else each day's mean"""
    return time_charts.service_price_history(history.service_prices())


@routes.get("/figures/price-duration", EVERYONE)
def price_duration_figure(history: Chosen) -> Figure:
    """The share of the time for which the USEP was above each level"""
    return time_charts.duration(history.prices())


@routes.get("/figures/price-shape", EVERYONE)
def price_shape_figure(history: Chosen) -> Figure:
    """The USEP by time of day"""
    return time_charts.day_shape(history.prices())


@routes.get("/figures/generation", PARTICIPANT | PSO | OPERATOR)
def generation_figure(fleet: analysis.Visible, by: analysis.By = "technology") -> Figure:
    """Scheduled generation, stacked"""
    energy = fleet.energy(by)
    technologies = facility_technologies(fleet.served) if by == "facility" else {}
    if by == "technology":
        technologies = {name: name for name in energy["name"].unique()} | {SOLAR: "Solar"}
    return time_charts.generation(energy, fleet.periods(), technologies)


@routes.get("/figures/state-of-charge", PARTICIPANT | PSO | OPERATOR)
def state_of_charge_figure(fleet: analysis.Visible) -> Figure:
    """Each storage facility's state of charge: by period, or else each day's mean"""
    return time_charts.state_of_charge(fleet.rows(mirrors.STORAGE))


@routes.get("/figures/money", PARTICIPANT | OPERATOR)
def money_figure(scope: statements.Visible, days: AnyDays) -> Figure:
    """Each day's charges, from its latest statement; by month for a long span"""
    charges = latest_charges(scope, days)
    titles = {charge: charge_title(charge) for charge in charges["charge"].unique()}
    name = pl.col("charge").replace(titles)
    return time_charts.money_by_day(charges.with_columns(name=name))


@routes.get("/figures/load", PARTICIPANT | OPERATOR)
def load_figure(scope: statements.Visible, days: AnyDays) -> Figure:
    """The load that was settled: by period for up to five weeks, or else by day"""
    return time_charts.load(scope.of(mirrors.LOAD, days))
