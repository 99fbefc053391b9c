"""Facilities' schedules: released to their owners and to the PSO, and never published (9.2.3)."""

from collections.abc import Container, Iterator, Sequence
from datetime import date
from decimal import Decimal
from functools import cache
from typing import Annotated, Any

from fastapi import Query
from msgspec import Struct

from openswem.market.events.offers import service_name
from openswem.market.outputs import RunKind, Scheduled, ScheduleKind
from openswem.market.periods import Period
from openswem.market.prices import Prices
from swem.console.api.market.prices import FORECAST_KINDS, prices_in_force
from swem.console.api.parameters import FewDays, LoadScenario, Whose
from swem.console.api.period.cleared import PERIOD, ThePeriod
from swem.console.http.callers import OPERATOR, PARTICIPANT, PSO
from swem.console.http.paging import Rows
from swem.console.http.routes import Routes
from swem.console.reading.market import Served, ServedMarket
from swem.console.reading.outputs import latest_schedules
from swem.studies import comparison

routes = Routes("Participants")
Kind = Annotated[
    ScheduleKind | None,
    Query(description="By default, the real-time schedule, or else the latest forecast."),
]


class ScheduleRow(Struct):
    """What one facility is scheduled for in one service, and the price that it gets."""

    trading_date: date
    period: int
    kind: str
    facility: str
    service: str
    mw: float
    price: Decimal | None
    state_of_charge: float | None


@routes.get("/schedules", PARTICIPANT | PSO | OPERATOR)
def schedules(
    served: Served,
    days: FewDays,
    participant: Whose,
    kind: Kind = None,
    scenario: LoadScenario = "normal",
) -> Rows[ScheduleRow]:
    """Each facility's schedule of energy, reserve and regulation, by period

    A real-time schedule comes with the prices now in force, and a forecast with its own.
    """
    by_precedence: list[Sequence[RunKind]] = [[kind]] if kind else [["real_time"], FORECAST_KINDS]
    latest: dict[Period, Scheduled] = {}
    for kinds in by_precedence:
        found = latest_schedules(served.journal, days, kinds, scenario, but=set(latest))
        latest |= {each.period: each for _, each in found}
    in_force = prices_in_force(served.journal, days, by_facility=True)
    facilities_of = cache(served.facilities_of)  # a facility can change hands
    rows: list[ScheduleRow] = []
    for period, each in sorted(latest.items()):
        priced = in_force.get(period) if each.run.kind == "real_time" else None
        own = None if participant is None else facilities_of(participant, period.trading_date)
        rows += _rows(served, each, priced.prices if priced else Prices.of(each.result), own)
    return Rows.of(rows)


@routes.get(f"{PERIOD}/dispatch", PARTICIPANT | PSO | OPERATOR)
def dispatch(cleared: ThePeriod, participant: Whose) -> Rows[ScheduleRow]:
    """Each facility's real-time schedule, which is what was dispatched

    With `version`, the schedule of the run behind those prices. A re-run's was never dispatched.
    """
    served, day = cleared.served, cleared.period.trading_date
    own = None if participant is None else served.facilities_of(participant, day)
    scheduled = cleared.run() if cleared.names_version else cleared.real_time()
    return Rows.of(_rows(served, scheduled, cleared.prices.prices, own))


def _rows(
    served: ServedMarket, scheduled: Scheduled, prices: Prices, facilities: Container[str] | None
) -> Iterator[ScheduleRow]:
    period, result = scheduled.period, scheduled.result
    when = period.trading_date, period.number, scheduled.run.kind
    classes = {f"{name} reserve": name for name in result.reserve}
    groups = _reserve_groups(served, scheduled)
    shown = (
        each
        for each in comparison.schedules(result)
        if facilities is None or each[0][0] in facilities
    )
    for (facility, product), mw in sorted(shown):
        if name := classes.get(product):
            price = prices.reserve_groups.get(groups.get((facility, name)) or "")
            price = prices.reserve.get(name) if price is None else price
            yield ScheduleRow(*when, facility, service_name("reserve", name), mw, price, None)
        else:
            others = {"regulation": prices.regulation, "curtailment": prices.lcp}
            price = others.get(product, prices.mep.get(facility))
            held = result.state_of_charge.get(facility) if product == "energy" else None
            yield ScheduleRow(*when, facility, product, mw, price, held)


def _reserve_groups(
    served: ServedMarket, scheduled: Scheduled
) -> dict[tuple[str, str], str | None]:
    """By facility and class. A forecast keeps no case, so its groups are the standing data's."""
    if case := scheduled.case:
        providers: list[Any] = [*case.generators, *case.loads, *case.storage]
        offers = {each.id: each.reserve for each in providers}
    else:
        with served.market.current() as state:
            standing, day = state.standing, scheduled.period.trading_date
            found = (standing.capability(name, day) for name in standing.capabilities)
            offers = {each.facility: each.reserve for each in found if each}
    return {(name, kind): it.group for name, each in offers.items() for kind, it in each.items()}
