"""The charts of the market, a period and a participant. Each shows another route's rows."""

from typing import Annotated

from fastapi import Query

from swem.console.api.market import prices
from swem.console.api.operator import runs
from swem.console.api.parameters import Days, FewDays, Number, Whose
from swem.console.api.participants import schedules, statements
from swem.console.api.period import network, offer_stack, summary
from swem.console.api.period.cleared import PERIOD, ThePeriod
from swem.console.figures import facilities, market
from swem.console.figures import network as of_network
from swem.console.figures import period as of_period
from swem.console.http.callers import EVERYONE, OPERATOR, PARTICIPANT, PSO
from swem.console.http.figure import Figure
from swem.console.http.guard import Who
from swem.console.http.routes import Routes
from swem.console.reading.market import Served
from swem.studies.lookups.offer_stack import clearing_point

routes = Routes("Figures")
CHARTED_RUNS = 144


@routes.get("/figures/energy-price", EVERYONE)
def energy_price_figure(served: Served, days: Days) -> Figure:
    """The USEP and the RUSEP, then the forecast. Periods under the price cap are shaded"""
    cleared = prices.prices(served, days).all()
    return market.energy_price(cleared, prices.forecasts_after(served, days, cleared))


@routes.get("/figures/demand", EVERYONE)
def demand_figure(served: Served, days: Days) -> Figure:
    """The demand that each period was cleared for, then the forecast"""
    cleared = prices.prices(served, days).all()
    return market.demand(cleared, prices.forecasts_after(served, days, cleared))


@routes.get("/figures/service-prices", EVERYONE)
def service_prices_figure(served: Served, days: Days) -> Figure:
    """The prices of regulation and of each class of reserve"""
    return market.service_prices(prices.ancillary_prices(served, days).all())


@routes.get("/figures/price-cap", EVERYONE)
def price_cap_figure(served: Served, days: Days) -> Figure:
    """The moving average price against its threshold"""
    return market.price_cap(prices.prices(served, days).all())


@routes.get(f"{PERIOD}/figures/offer-stack", EVERYONE)
def offer_stack_figure(
    cleared: ThePeriod,
    service: Annotated[str, Query(description="As for the offer stack's rows.")] = "energy",
) -> Figure:
    """One service's offers, and the point at which it cleared"""
    offers = offer_stack.offer_stack(cleared, service).all()
    if not offers:
        return Figure()
    return of_period.offer_stack(offers, *clearing_point(cleared.run().result, service))


@routes.get(f"{PERIOD}/figures/energy-prices", EVERYONE)
def energy_prices_figure(cleared: ThePeriod) -> Figure:
    """The price at each facility's market node, against the USEP"""
    rows = summary.energy_prices(cleared).all()
    return of_period.energy_prices(rows, float(cleared.prices.prices.usep))


@routes.get(f"{PERIOD}/figures/dispatch", PARTICIPANT | PSO | OPERATOR)
def dispatch_figure(cleared: ThePeriod, participant: Whose) -> Figure:
    """Each facility's schedule, by service"""
    return of_period.dispatch(schedules.dispatch(cleared, participant).all())


@routes.get(f"{PERIOD}/figures/network", OPERATOR | PSO)
def network_figure(cleared: ThePeriod) -> Figure:
    """The network, coloured by price, with its congested lines marked"""
    return of_network.network(network.nodes(cleared).all(), network.lines(cleared).all())


@routes.get("/figures/schedules", PARTICIPANT | PSO | OPERATOR)
def schedules_figure(
    served: Served, days: FewDays, participant: Whose, kind: schedules.Kind = None
) -> Figure:
    """Scheduled energy by facility. Forecasts are pale"""
    return facilities.scheduled_energy(schedules.schedules(served, days, participant, kind).all())


@routes.get("/figures/schedule-prices", PARTICIPANT | PSO | OPERATOR)
def schedule_prices_figure(
    served: Served, days: FewDays, participant: Whose, kind: schedules.Kind = None
) -> Figure:
    """The energy price that goes with each facility's schedule"""
    return facilities.facility_prices(schedules.schedules(served, days, participant, kind).all())


@routes.get("/figures/runway", PARTICIPANT | OPERATOR)
def runway_figure(
    scope: statements.OneStatement,
    caller: Who,
    period: Number,
    highlight: Annotated[str | None, Query(description="The participant to pick out.")] = None,
) -> Figure:
    """The runway that shares out a period's reserve cost"""
    own = caller.whose(highlight)
    accounts = scope.served.accounts_of(own) if own else ()
    return of_period.runway(statements.runway(scope, caller, period).all(), accounts)


@routes.get("/figures/solve-times", OPERATOR)
def solve_times_figure(served: Served) -> Figure:
    """The solve time of the last three days' real-time runs"""
    return facilities.solve_times(runs.runs(served, "real_time").fetch(0, CHARTED_RUNS))
