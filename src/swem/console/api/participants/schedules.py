"""Facilities' schedules: released to their owners and to the PSO, and never published (9.2.3)."""

from collections.abc import Sequence
from functools import cache
from typing import Annotated

from fastapi import Query

from openswem.market.outputs import RunKind, Scheduled, ScheduleKind
from openswem.market.periods import Period
from openswem.market.prices import Prices
from openswem.streams.releases import Groups, ScheduleRow, reserve_groups, schedule_rows
from swem.console.api.market.prices import FORECAST_KINDS, prices_in_force
from swem.console.api.parameters import FewDays, LoadScenario, Whose
from swem.console.api.period.cleared import PERIOD, ThePeriod
from swem.console.http.callers import OPERATOR, PARTICIPANT, PSO
from swem.console.http.paging import Rows
from swem.console.http.routes import Routes
from swem.console.reading.market import Served, ServedMarket
from swem.console.reading.outputs import latest_schedules

routes = Routes("Participants")
Kind = Annotated[
    ScheduleKind | None,
    Query(description="By default, the real-time schedule, or else the latest forecast."),
]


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
        prices = priced.prices if priced else Prices.of(each.result)
        rows += schedule_rows(each, prices, _reserve_groups(served, each), own)
    return Rows.of(rows)


@routes.get(f"{PERIOD}/dispatch", PARTICIPANT | PSO | OPERATOR)
def dispatch(cleared: ThePeriod, participant: Whose) -> Rows[ScheduleRow]:
    """Each facility's real-time schedule, which is what was dispatched

    With `version`, the schedule of the run behind those prices. A re-run's was never dispatched.
    """
    served, day = cleared.served, cleared.period.trading_date
    own = None if participant is None else served.facilities_of(participant, day)
    scheduled = cleared.run() if cleared.names_version else cleared.real_time()
    groups = _reserve_groups(served, scheduled)
    return Rows.of(schedule_rows(scheduled, cleared.prices.prices, groups, own))


def _reserve_groups(served: ServedMarket, scheduled: Scheduled) -> Groups:
    with served.market.current() as state:
        return reserve_groups(scheduled, state.standing)
