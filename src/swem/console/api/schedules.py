"""Facilities' schedules: released to their owners and to the PSO, and never published (9.2.3)."""

from collections.abc import Container, Iterable, Iterator, Sequence
from datetime import date
from functools import cache
from typing import Annotated

from fastapi import Query
from msgspec import Struct

from openswem.market.events.offers import service_name
from openswem.market.outputs import RunKind, Scenario, Scheduled, ScheduleKind
from swem.console.api.cleared import PERIOD, ThePeriod
from swem.console.api.parameters import FewDays, Whose
from swem.console.api.prices import FORECAST_KINDS
from swem.console.callers import OPERATOR, PARTICIPANT, PSO
from swem.console.desk import AtDesk, Desk
from swem.console.http.paging import Rows
from swem.console.http.routes import Routes
from swem.console.outputs import latest_schedules
from swem.studies import comparison

routes = Routes("Participants")


class ScheduleRow(Struct):
    trading_date: date
    period: int
    kind: str
    facility: str
    service: str
    mw: float


@routes.get("/schedules", PARTICIPANT | PSO | OPERATOR)
def schedules(
    desk: AtDesk,
    days: FewDays,
    participant: Whose,
    kind: Annotated[
        ScheduleKind | None,
        Query(description="By default, the real-time schedule, or else the latest forecast."),
    ] = None,
    scenario: Scenario = "normal",
) -> Rows[ScheduleRow]:
    """Each facility's schedule of energy, reserve and regulation, by period"""
    by_precedence: list[Sequence[RunKind]] = [[kind]] if kind else [FORECAST_KINDS, ["real_time"]]
    latest = {
        each.period: each
        for kinds in by_precedence
        for _, each in latest_schedules(desk.journal, days, kinds, scenario)
    }
    return Rows.of(_rows_of(desk, participant, (latest[period] for period in sorted(latest))))


@routes.get(f"{PERIOD}/dispatch", PARTICIPANT | PSO | OPERATOR)
def dispatch(cleared: ThePeriod, participant: Whose) -> Rows[ScheduleRow]:
    """Each facility's schedule in the run behind a period's prices"""
    return Rows.of(_rows_of(cleared.desk, participant, [cleared.run()]))


def _rows_of(
    desk: Desk, participant: str | None, found: Iterable[Scheduled]
) -> Iterator[ScheduleRow]:
    facilities_of = cache(desk.facilities_of)  # a facility can change hands
    for scheduled in found:
        day = scheduled.period.trading_date
        yield from _rows(
            scheduled, None if participant is None else facilities_of(participant, day)
        )


def _rows(scheduled: Scheduled, facilities: Container[str] | None) -> Iterator[ScheduleRow]:
    period, result = scheduled.period, scheduled.result
    services = {f"{name} reserve": service_name("reserve", name) for name in result.reserve}
    for (facility, product), mw in sorted(comparison.schedules(result)):
        if facilities is None or facility in facilities:
            service = services.get(product, product)
            yield ScheduleRow(
                period.trading_date, period.number, scheduled.run.kind, facility, service, mw
            )
