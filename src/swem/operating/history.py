"""Time travel: the market as it was at any moment, and the exact case behind any run."""

from pathlib import Path

from openswem.engine.case import Case
from openswem.faults import BadInput
from openswem.market import queries
from openswem.market.events.offers import Offer
from openswem.market.outputs import PricesSet, Scheduled
from openswem.market.periods import Period
from openswem.market.state.market_state import MarketState
from openswem.streams.drivers import read_latest
from openswem.streams.journal.journal_reader import Journal
from swem.operating import Folder
from swem.operating.dates import DayLike, MomentLike, as_moment, as_period


def valid_offers(
    day: DayLike, period: int, data: Folder = "swem-data", *, at: MomentLike | None = None
) -> list[Offer]:
    """The offers and bids for a period as of `at`, in Singapore time unless it has a zone.

    By default, those that its real-time run used, or would use now if it has not run. On Kafka,
    the market worker's table gives those of a period to come.
    """
    wanted = as_period(day, period)
    with read_latest(Path(data)) as journal:
        if journal.kafka and not at and _is_to_come(journal, wanted):
            from openswem.streams.kafka.clients.cluster_queries import (
                offers_in_table,  # slow to import
            )

            if (found := offers_in_table(journal, wanted)) is not None:
                return found
        state = journal.state(at=as_moment(at)) if at else _state_when_run(journal, wanted)
    return queries.valid_offers(state, wanted)


def missing_offers(
    data: Folder = "swem-data", *, at: MomentLike | None = None
) -> list[queries.MissingOffer]:
    """The standing offers and bids that facilities must have but lack (5.1, 5.1A)."""
    with read_latest(Path(data)) as journal:
        return queries.missing_standing_offers(journal.state(at=as_moment(at)))


def export_case(
    day: DayLike, period: int, data: Folder = "swem-data", *, run: str | None = None
) -> Case:
    """The exact case that a run cleared for a period; by default, that of the prices in force."""
    wanted = as_period(day, period)
    with read_latest(Path(data)) as journal:
        schedules = {each.run.id: each for each in journal.find(Scheduled, period=wanted)}
        priced_by = [each.run_id for each in journal.find(PricesSet, period=wanted) if each.run_id]
        chosen = run or (priced_by[-1] if priced_by else None)
        if chosen in schedules:
            return journal.case_of(schedules[chosen])
    if not schedules:
        raise BadInput(f"no run has cleared {wanted}")
    raise BadInput(f"name one of the runs that cleared {wanted}: {', '.join(schedules)}")


def _is_to_come(journal: Journal, period: Period) -> bool:
    with journal.current() as state:
        return state.now is not None and state.now < min(state.run_due(period), period.start)


def _state_when_run(journal: Journal, period: Period) -> MarketState:
    for scheduled in journal.find(Scheduled, period=period):
        if scheduled.run.kind == "real_time":
            return journal.state(scheduled.request_position)
    with journal.current() as state:
        has_begun = state.now is not None and state.now > period.start
    return journal.state(at=period.start if has_begun else None)
