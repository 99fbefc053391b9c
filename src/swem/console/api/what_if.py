"""The route that clears one period again with some changes, and compares the two results.

It writes nothing to the journal. The server runs one solve at a time, with a time limit.
"""

from collections.abc import Iterator

from msgspec import Struct

from openswem.engine.clearing import clear
from openswem.engine.result import Result
from openswem.faults import BadInput
from openswem.market.events.changes import Changes
from openswem.streams.participant_schedules import scheduled_quantities
from swem.console.api.period import PERIOD, ThePeriod
from swem.console.http.access import OPERATOR, PARTICIPANT, Refusal
from swem.console.http.request_checks import Body
from swem.console.http.responses import Rows
from swem.console.http.routing import Routes
from swem.readers.files import Upload, read_json
from swem.simulating.changes import changed_case
from swem.studies.rerunning.comparing import pair_values, result_measures
from swem.studies.rerunning.study_periods import History

TIME_LIMIT_S = 20.0
routes = Routes("A period")


class Comparison(Struct):
    measure: str
    facility: str | None
    unit: str
    before: float
    after: float
    change: float


@routes.post(f"{PERIOD}/what-if", OPERATOR | PARTICIPANT, Changes, cost="heavy")
def what_if(cleared: ThePeriod, body: Body) -> Rows[Comparison]:
    """Prices, totals and schedules before and after some changes

    Varying the demand traces out the offer stack, so a participant may ask only once that is
    published. It may change the demand and its own facilities, and sees only its own schedules.
    """
    own = cleared.own_facilities()
    if own is not None:
        cleared.require_published_offers()
    changes = read_json(Upload("changes", body), Changes)
    if own is not None and changes != _allowed_changes(changes, own):
        raise Refusal(403, "a participant may change only the demand and its own facilities")
    if not changes.applies_to(cleared.period.trading_date, cleared.period.number):
        raise BadInput(f"the changes do not apply to {cleared.period}")
    case, before = cleared.solved()
    conditions = History.of(cleared.served.journal).conditions(cleared.run())
    changed = changed_case(case, changes, conditions)
    if not cleared.served.solving.acquire(timeout=2):
        raise Refusal(429, "another solve is running; try again shortly", {"Retry-After": "5"})
    try:
        after = clear(changed, time_limit_s=TIME_LIMIT_S)
    finally:
        cleared.served.solving.release()
    if after.status != "optimal":
        raise Refusal(503, f"the solver did not prove an optimum within {TIME_LIMIT_S:g} s")
    return Rows.of(_comparisons(before, after, own))


def _allowed_changes(changes: Changes, own: set[str]) -> Changes:
    """Return the part of some changes that a participant may make.

    It lists what is allowed, so any kind of change that is added later is refused by default.
    """
    return Changes(
        trading_date=changes.trading_date,
        periods=changes.periods,
        demand_mw=changes.demand_mw,
        demand_factor=changes.demand_factor,
        demand_change_mw=changes.demand_change_mw,
        facilities_out=tuple(name for name in changes.facilities_out if name in own),
        offers={name: change for name, change in changes.offers.items() if name in own},
    )


def _comparisons(before: Result, after: Result, own: set[str] | None) -> Iterator[Comparison]:
    for measure, old, new in pair_values(result_measures(before), result_measures(after)):
        unit = "MW" if measure.endswith("_mw") else "$/MWh"
        # A participant sees no system MW, as a reserve requirement reveals the largest unit's
        # output.
        if own is None or unit != "MW":
            yield Comparison(measure, None, unit, old, new, round(new - old, 3))
    for (facility, product), old, new in pair_values(
        dict(scheduled_quantities(before)), dict(scheduled_quantities(after))
    ):
        if own is None or facility in own:
            yield Comparison(product, facility, "MW", old, new, round(new - old, 3))
