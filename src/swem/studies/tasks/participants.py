"""Whether each participant's next offers are valid (Chapter 6, section 5)."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import cache

from openswem.market import queries
from openswem.market.periods import PERIODS_PER_DAY, Period, weekday_of
from openswem.market.state import MarketState
from swem.reports.words import offer_in_words
from swem.studies.lookups.offers import invalidity, missed_offers
from swem.studies.tasks.task import Task, coming_periods, in_words


def offer_tasks(state: MarketState, participants: Collection[str]) -> Iterator[Task]:
    coming = coming_periods(state, PERIODS_PER_DAY)
    if coming:
        found = *_gaps(state, coming), *_outages(state, coming[0]), *_missed(state)
        yield from (task for task in found if task.participant in participants)
    for participant in participants:
        yield from _invalidated(state, participant)


def _gaps(state: MarketState, coming: list[Period]) -> Iterator[Task]:
    """A gap in a standing offer is failing if a coming run has no variation to fill it."""

    @cache
    def offered(period: Period) -> set[tuple[str, str]]:
        return {(each.facility, each.service) for each in queries.valid_offers(state, period)}

    bare: dict[tuple[str, str, str, str], list[Period]] = defaultdict(list)
    for day in sorted({each.trading_date for each in coming}):
        for gap in queries.missing_standing_offers(state, day):
            bare[gap.participant, gap.facility, gap.service, gap.clause] += [
                each
                for each in coming
                if (each.trading_date, weekday_of(day)) == (day, gap.weekday)
                and each.number in gap.periods
                and not state.system.status(gap.facility, each).endswith("outage")
                and (gap.facility, gap.service) not in offered(each)
            ]
    for (participant, facility, service, clause), periods in bare.items():
        what = offer_in_words(service)
        if periods:
            text = f"{facility} has no valid {what} for {in_words(periods)} ({clause})."
            due_at, when = state.run_due(periods[0]), (periods[0].trading_date, periods[0].number)
            yield Task("failing", "no_offer", "participant", text, due_at, participant, *when)
        else:
            text = f"{facility}'s standing {what} does not cover the whole week ({clause})."
            yield Task("ahead", "standing_offer", "participant", text, None, participant)


def _invalidated(state: MarketState, participant: str) -> Iterator[Task]:
    for offer in queries.offers_held(state, participant):
        if cause := invalidity(state, offer):
            which = f"bid for {offer.trading_date}" if offer.trading_date else "standing bid"
            text = f"{offer.facility}'s {which} was invalidated: {cause}."
            yield Task("waiting", "invalidated_bid", "participant", text, None, participant)


def _outages(state: MarketState, period: Period) -> Iterator[Task]:
    for each in state.standing.facilities_on(period.trading_date):
        if (status := state.system.status(each.facility, period)) != "in_service":
            unused = "offers are" if status.endswith("outage") else "regulation offer is"
            said = status.replace("_", " ")
            text = f"The PSO says of {each.facility}: {said}. Its {unused} not used."
            yield Task("note", "outage", "participant", text, None, each.participant)


def _missed(state: MarketState) -> Iterator[Task]:
    if (period := state.last_traded) is None:
        return
    for offer in missed_offers(state, period):
        if owner := state.standing.facility(offer.facility, period.trading_date):
            what = f"{offer.facility}'s latest {offer_in_words(offer.service)}"
            text = f"{what} missed the real-time run for {in_words([period])} (5.8.3)."
            yield Task("note", "missed_run", "participant", text, None, owner.participant)
