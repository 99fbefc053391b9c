"""The routes of participants: who is registered, their offers and notices, and their schedules.

A participant sees only its own, and the operator sees everyone's. Schedules are also released to
the PSO, and are never published (9.2.3).
"""

from collections.abc import Iterator, Sequence
from datetime import date, datetime
from decimal import Decimal
from functools import cache
from typing import Annotated

from fastapi import Query, Response
from msgspec import Struct

from openswem.faults import BadInput
from openswem.market import queries
from openswem.market.events.offers import Offer, Pair
from openswem.market.outputs import (
    BidInvalidated,
    BidReinstated,
    CapabilityDecided,
    Output,
    RunKind,
    Scheduled,
    ScheduleKind,
)
from openswem.market.periods import Period
from openswem.market.prices import Prices
from openswem.market.queries import MissingOffer
from openswem.market.state.market_state import MarketState
from openswem.streams.participant_schedules import (
    ReserveGroups,
    ScheduleRow,
    reserve_groups,
    schedule_rows,
)
from swem.console.api.parameters import Day, FewDays, LoadScenario, Number, Whose
from swem.console.api.period import PERIOD, ThePeriod
from swem.console.api.prices import FORECAST_KINDS, prices_in_force
from swem.console.http.access import OPERATOR, PARTICIPANT, PSO
from swem.console.http.responses import Rows, attachment
from swem.console.http.routing import Routes
from swem.console.lookups.market_state import day_as_variations, missed_offers, why_invalid
from swem.console.reading.journal_queries import latest_schedules
from swem.console.reading.served_market import Served, ServedMarket
from swem.readers.tables.text import count_of
from swem.readers.writing import offers_csv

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


class OfferRow(Struct):
    """One price and quantity of an offer or a bid, with that offer's terms."""

    facility: str
    service: str
    kind: str
    price: Decimal
    mw: Decimal
    capacity_mw: Decimal | None
    total_load_mw: Decimal | None
    ramp_up_mw_per_min: Decimal | None
    ramp_down_mw_per_min: Decimal | None
    proportion: Decimal | None
    missed_run: bool


class HeldOffer(Struct):
    """An accepted offer or bid, with the periods for which no later offer has replaced it."""

    participant: str
    facility: str
    service: str
    kind: str
    trading_date: date | None
    effective_from: date | None
    weekdays: tuple[str, ...] | None
    periods: tuple[int, ...] | None
    pairs: tuple[Pair, ...]
    invalid_because: str | None


class NoticeRow(Struct):
    """A notice that the market gave to one participant alone."""

    issued_at: datetime | None
    participant: str
    facility: str
    kind: str
    text: str


@routes.get("/offers", PARTICIPANT | OPERATOR)
def offers(
    served: Served,
    participant: Whose,
    trading_date: Annotated[Day, Query(description="The period's trading date.")],
    period: Number,
    with_missed: Annotated[
        bool, Query(description="Also list offers that arrived too late for the period's run.")
    ] = False,
) -> Rows[OfferRow]:
    """The offers and bids that are valid for a period (5.8), with a row for each pair

    These are the offers that the period's real-time run used, or would use now.
    """
    at = Period(trading_date, period)

    def rows_in(state: MarketState) -> list[OfferRow]:
        owners = {f.facility: f.participant for f in state.standing.facilities_on(trading_date)}
        found = [(offer, False) for offer in queries.valid_offers(state, at)]
        found += [(offer, True) for offer in missed_offers(state, at) if with_missed]
        shown = (each for each in found if participant in (None, owners[each[0].facility]))
        return [row for each in shown for row in _offer_rows(*each)]

    with served.market.current() as state:
        if state.now is None or state.now <= at.start:
            return Rows.of(rows_in(state))
    return Rows.of(rows_in(served.journal.state(at=at.start)))


@routes.get("/offer-book", PARTICIPANT | OPERATOR)
def offer_book(served: Served, participant: Whose) -> Rows[HeldOffer]:
    """Every standing offer and every variation for a coming period, with the variations first"""
    with served.market.current() as state:
        held = [
            _held_offer(state, owner, offer)
            for owner in ([participant] if participant else state.standing.participants)
            for offer in queries.offers_held(state, owner)
        ]
    return Rows.of(sorted(held, key=lambda each: each.trading_date or date.max))


@routes.get("/offer-file", PARTICIPANT | OPERATOR)
def offer_file(
    served: Served,
    participant: Whose,
    trading_date: Annotated[
        Day | None, Query(description="Give this day's offers, as variations for its open periods.")
    ] = None,
) -> Response:
    """A participant's offers as a CSV file, to edit and submit again"""
    if participant is None:
        raise BadInput("participant: must name the participant whose offers to download")
    with served.market.current() as state:
        if trading_date:
            found = day_as_variations(state, participant, trading_date)
        else:
            found = queries.offers_held(state, participant)
    # The byte-order mark lets Excel read names that are not ASCII.
    content = offers_csv(found).encode("utf-8-sig")
    return attachment(content, f"offers-{trading_date or 'held'}.csv", "text/csv")


@routes.get("/missing-offers", PARTICIPANT | OPERATOR)
def missing_offers(served: Served, participant: Whose) -> Rows[MissingOffer]:
    """Standing offers and bids that the rules require, and that are missing (5.1, 5.1A)"""
    with served.market.current() as state:
        missing = queries.missing_standing_offers(state)
    return Rows.of(each for each in missing if participant in (None, each.participant))


@routes.get("/notices", PARTICIPANT | OPERATOR)
def notices(served: Served, participant: Whose) -> Rows[NoticeRow]:
    """Bids invalidated or reinstated (5.7.2), and decisions on capability, the latest first"""
    kinds = BidInvalidated, BidReinstated, CapabilityDecided
    outputs = [output for kind in kinds for output in served.journal.outputs(0, [kind])]
    outputs.sort(key=lambda each: (each.position, each.index), reverse=True)
    rows = (row for output in outputs for row in _notice_rows(output))
    return Rows.of(row for row in rows if participant in (None, row.participant))


def _notice_rows(output: Output) -> Iterator[NoticeRow]:
    match body := output.body:
        case BidInvalidated() | BidReinstated():
            outcome = (
                "is below" if isinstance(body, BidInvalidated) else "is valid again, as it meets"
            )
            count = count_of(len(body.periods), "period")
            floor = f"the floor of ${body.floor:,.2f}"
            text = f"The bid for {count} of {body.day.title()} {outcome} {floor}."
        case CapabilityDecided():
            outcome = "approved" if body.approved else f"rejected: {body.reason}"
            text = f"The capability from {body.effective_from} was {outcome}."
        case _:
            return
    yield NoticeRow(output.at, body.participant, body.facility, body.type_name(), text)


def _held_offer(state: MarketState, participant: str, offer: Offer) -> HeldOffer:
    when = offer.trading_date, offer.effective_from, offer.weekdays, offer.periods
    reason = why_invalid(state, offer)
    return HeldOffer(
        participant, offer.facility, offer.service, offer.kind, *when, offer.pairs, reason
    )


def _offer_rows(offer: Offer, missed_run: bool) -> Iterator[OfferRow]:
    ramps = offer.ramp_up_mw_per_min, offer.ramp_down_mw_per_min
    terms = offer.capacity_mw, offer.total_load_mw, *ramps, offer.proportion, missed_run
    for pair in offer.pairs:
        yield OfferRow(offer.facility, offer.service, offer.kind, pair.price, pair.mw, *terms)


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

    A real-time schedule comes with the prices now in force, and a forecast with its own prices.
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

    With `version`, this gives the schedule of the run that set those prices. A re-run's schedule
    was never dispatched.
    """
    served, day = cleared.served, cleared.period.trading_date
    own = None if participant is None else served.facilities_of(participant, day)
    scheduled = cleared.run() if cleared.is_version_given else cleared.real_time()
    groups = _reserve_groups(served, scheduled)
    return Rows.of(schedule_rows(scheduled, cleared.prices.prices, groups, own))


def _reserve_groups(served: ServedMarket, scheduled: Scheduled) -> ReserveGroups:
    with served.market.current() as state:
        return reserve_groups(scheduled, state.standing)
