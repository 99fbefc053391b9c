"""What a chart needs from the market besides its own rows: trips, and facilities' technologies."""

from datetime import datetime

from openswem.market.events.pso import UnitStatusChanged
from openswem.market.outputs import FactAccepted
from swem.console.http.access import Caller
from swem.console.reading.served_market import ServedMarket
from swem.operating.period_changes import IS_UNIT_STATUS, find_trips


def known_trips(served: ServedMarket, caller: Caller) -> dict[datetime, list[str]]:
    """Return the tripped facilities that the caller may know of, by the start of the outage.

    The PSO and the operator know of every trip, and a participant of its own facilities' trips.
    """
    if caller.role in ("public", "metering"):
        return {}
    facts = served.listings.newest_first(FactAccepted, lambda _, body: body.fact, IS_UNIT_STATUS)
    notices = [each for each in reversed(facts.all()) if isinstance(each, UnitStatusChanged)]
    trips = {}
    for period, facilities in find_trips(notices).items():
        if caller.role == "participant":
            own = served.facilities_of(caller.participant, period.trading_date)
            facilities = [name for name in facilities if name in own]
        trips[period.start] = facilities
    return trips


def facility_technologies(served: ServedMarket) -> dict[str, str]:
    """Return the technology under which each facility was last registered, if it has one."""
    with served.market.current() as state:
        latest = [history[-1] for history in state.standing.facilities.values()]
    return {
        each.facility: each.generation_type or each.kind
        for each in latest
        if each.generation_type or each.kind in ("storage", "import")
    }
