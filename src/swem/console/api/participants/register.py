"""Who is registered."""

from msgspec import Struct

from swem.console.api.parameters import Whose
from swem.console.http.callers import OPERATOR, PARTICIPANT
from swem.console.http.paging import Rows
from swem.console.http.routes import Routes
from swem.console.reading.market import Served

routes = Routes("Participants")


class ParticipantRow(Struct):
    participant: str
    name: str
    role: str
    accounts: list[str]
    facilities: list[str]
    registered: bool


@routes.get("/participants", PARTICIPANT | OPERATOR)
def participants(served: Served, participant: Whose) -> Rows[ParticipantRow]:
    """Registered participants, with their settlement accounts and today's facilities"""
    with served.market.current() as state:
        latest = [history[-1] for _, history in sorted(state.standing.participants.items())]
    today = served.today()
    return Rows.of(
        ParticipantRow(
            each.participant,
            each.name,
            each.role,
            served.accounts_of(each.participant),
            sorted(served.facilities_of(each.participant, today)),
            each.registered,
        )
        for each in latest
        if participant in (None, each.participant)
    )
