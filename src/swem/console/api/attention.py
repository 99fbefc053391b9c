"""The routes that list what needs the caller's attention: its tasks, and what blocks settlement.

`lookups.tasks` finds the tasks. This module decides which of them each role is shown.
"""

from collections.abc import Iterator
from datetime import date, timedelta

from msgspec import Struct
from msgspec.structs import replace

from openswem.market.outputs import PriceStatusSet, Receipt, RunEnded
from openswem.market.periods import Period
from openswem.streams.journal.working_state import wall_time
from openswem.warehouse.sql import ALL_DAYS
from swem.console.api.parameters import AnyDays, Whose
from swem.console.api.sending import FROM_PARTICIPANTS
from swem.console.http.access import METERING, OPERATOR, SIGNED_IN, Refusal, Who
from swem.console.http.responses import Rows
from swem.console.http.routing import Routes
from swem.console.lookups import tasks as operation
from swem.console.lookups.tasks import Task, offer_tasks, pso_tasks, sort_by_urgency
from swem.console.reading import mirrors
from swem.console.reading.journal_queries import oldest_first
from swem.console.reading.served_market import Served, ServedMarket

routes = Routes("Attention")
RECENT = timedelta(hours=24)  # how long a failed run or a rejected offer stays listed


class BlockerRow(Struct):
    """A problem that keeps one period of a day from being settled."""

    trading_date: date
    period: int
    subject: str
    problem: str


@routes.get("/tasks", SIGNED_IN)
def tasks(served: Served, caller: Who, participant: Whose) -> Rows[Task]:
    """What is failing, blocked or due, the most urgent first

    Each role sees what it has to send to the market. The operator sees its own tasks and the other
    roles', except participants' notes.
    """
    if caller.role in ("pso", "metering") and participant is not None:
        raise Refusal(403, "only a participant and the operator may see that participant's tasks")
    if participant is not None:
        return Rows.of(sort_by_urgency(_participant_tasks(served, [participant])))
    found: list[Task] = []
    if caller.role in ("metering", "operator"):
        blockers = served.mirror(mirrors.BLOCKERS, ALL_DAYS)
        with served.market.current() as state:
            owed = operation.statement_tasks(state, blockers)
            found += (each for each in owed if caller.role in ("operator", each.owed_by))
    if caller.role in ("pso", "operator"):
        with served.market.current() as state:
            found += pso_tasks(state)
    if caller.role == "operator":
        found += _operator_tasks(served)
    return Rows.of(sort_by_urgency(found))


@routes.get("/statement-blockers", METERING | OPERATOR)
def statement_blockers(served: Served, days: AnyDays) -> Rows[BlockerRow]:
    """What keeps each day from being settled

    That is a missing or implausible reading, a period without prices, or one that was never traded.
    """
    blockers = served.mirror(mirrors.BLOCKERS, days)
    return Rows.of_frame(BlockerRow, blockers.sort("trading_date", "subject", "period", "problem"))


def _participant_tasks(served: ServedMarket, participants: list[str]) -> Iterator[Task]:
    with served.market.current() as state:
        found = list(offer_tasks(state, participants))
    recent = f"position > ? AND {FROM_PARTICIPANTS}", [_recent_position(served)]
    receipts = oldest_first(served.journal, Receipt, *recent)
    yield from found
    yield from operation.rejection_tasks(each for each in receipts if each.sender in participants)


def _operator_tasks(served: ServedMarket) -> Iterator[Task]:
    def reason_for(period: Period) -> str:
        statuses = served.journal.find(PriceStatusSet, period=period)
        return statuses[-1].reason if statuses else "it is being revised"

    if not served.healthy:
        text = "This server cannot follow the journal, so its pages are stale. Its log says why."
        yield Task("failing", "server", "operator", text)
    with served.market.current() as state:
        found = list(operation.operator_tasks(state, wall_time(), reason_for))
        everyone = list(state.standing.participants)
    yield from found
    recent = oldest_first(served.journal, RunEnded, "position > ?", [_recent_position(served)])
    yield from operation.run_tasks(recent)
    failed = sum(each.failed for each in served.tally.totals.values())
    if (earlier := failed - sum(each.status != "complete" for each in recent)) > 0:
        yield Task(
            "note", "earlier_runs", "operator", f"Runs that failed before today: {earlier:,}."
        )
    facts = served.warehouse()
    yield from operation.claim_tasks(facts.as_of(facts.loaded.position))
    for task in _participant_tasks(served, everyone):
        if task.state != "note":  # a missing offer does not stop the market
            yield replace(task, state="waiting") if task.state == "failing" else task


def _recent_position(served: ServedMarket) -> int:
    """Return the journal's position 24 hours ago, by the market's clock."""
    with served.market.current() as state:
        now = state.now
    return served.journal.position_at(now - RECENT) if now else 0
