"""Look up a market's past: its offers at any moment, and the exact case behind any run.

These functions rebuild the market's state by replaying the journal, so they do not need the
warehouse.
"""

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
    """Return the offers and bids that are valid for a period.

    By default, these are the ones that the period's real-time run used, or would use now if it has
    not run yet. On Kafka, a future period's offers are read from the market worker's table, if it
    is available.

    Parameters
    ----------
    day
        The trading day, as a date or as text.
    period
        The period's number, from 1 to 48.
    data
        The market's data directory.
    at
        Return the offers as of this market time instead. Without a zone, it is Singapore time.

    Returns
    -------
    list of Offer
        The valid offer or bid for each facility and service that has one.

    Raises
    ------
    BadInput
        If the directory holds no market, or the day, period or time is invalid.

    Examples
    --------
    >>> _ = swem.simulate("examples/markets/two-units", "small")
    >>> offers = swem.valid_offers("2026-03-02", 2, "small")
    >>> [(offer.facility, offer.pairs[0].price) for offer in offers]
    [('PINE-1', Decimal('50')), ('TEAK-1', Decimal('20'))]
    """
    wanted = as_period(day, period)
    with read_latest(Path(data)) as journal:
        if journal.kafka and not at and _is_to_come(journal, wanted):
            from openswem.streams.kafka.clients.cluster_queries import (
                offers_in_table,
            )

            if (found := offers_in_table(journal, wanted)) is not None:
                return found
        state = journal.state(at=as_moment(at)) if at else _state_when_run(journal, wanted)
    return queries.valid_offers(state, wanted)


def missing_offers(
    data: Folder = "swem-data", *, at: MomentLike | None = None
) -> list[queries.MissingOffer]:
    """List the standing offers and bids that facilities must have but lack (5.1, 5.1A).

    Parameters
    ----------
    data
        The market's data directory.
    at
        Check as of this market time, instead of now. Without a zone, it is Singapore time.

    Returns
    -------
    list of MissingOffer
        The periods without a standing offer, for each facility, service and day of the week.

    Raises
    ------
    BadInput
        If the directory holds no market, or the time is invalid.

    Examples
    --------
    >>> _ = swem.simulate("examples/markets/two-units", "small")
    >>> swem.missing_offers("small")
    []
    """
    with read_latest(Path(data)) as journal:
        return queries.missing_standing_offers(journal.state(at=as_moment(at)))


def export_case(
    day: DayLike, period: int, data: Folder = "swem-data", *, run: str | None = None
) -> Case:
    """Return the exact case that a run cleared for a period.

    Parameters
    ----------
    day
        The trading day, as a date or as text.
    period
        The period's number, from 1 to 48.
    data
        The market's data directory.
    run
        The id of a run, as in the `runs` view. The default is the run behind the prices in force.

    Returns
    -------
    Case
        The engine's whole input, which `swem.clear` and `swem.explain` accept.

    Raises
    ------
    BadInput
        If no run cleared the period, or `run` did not. The message lists the runs that did.

    Examples
    --------
    >>> _ = swem.simulate("examples/markets/two-units", "small")
    >>> case = swem.export_case("2026-03-02", 2, "small")
    >>> case.load_mw, swem.clear(case).usep
    ({'SYSTEM': 150.0}, 50.0)
    """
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
    """Return the market's state when a period's real-time run was requested.

    If there was no such run, return the state at the period's start or, if that is still to come,
    the current state.
    """
    for scheduled in journal.find(Scheduled, period=period):
        if scheduled.run.kind == "real_time":
            return journal.state(scheduled.request_position)
    with journal.current() as state:
        has_begun = state.now is not None and state.now > period.start
    return journal.state(at=period.start if has_begun else None)
