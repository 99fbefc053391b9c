"""Participants, and the offers that they have in force."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Annotated

from fastapi import Query
from msgspec import Struct

from openswem.market import queries
from openswem.market.events.offers import Offer
from openswem.market.periods import Period
from openswem.market.queries import MissingOffer
from swem.console.api.parameters import Day, Whose
from swem.console.callers import OPERATOR, PARTICIPANT
from swem.console.desk import AtDesk
from swem.console.http.paging import Rows
from swem.console.http.routes import Routes

routes = Routes("Participants")


class ParticipantRow(Struct):
    participant: str
    name: str
    role: str
    accounts: list[str]
    facilities: list[str]


class OfferRow(Struct):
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


@routes.get("/participants", PARTICIPANT | OPERATOR)
def participants(desk: AtDesk, participant: Whose) -> Rows[ParticipantRow]:
    """Registered participants, with their settlement accounts and today's facilities"""
    with desk.market.current() as state:
        latest = [history[-1] for _, history in sorted(state.standing.participants.items())]
    today = desk.today()
    return Rows.of(
        ParticipantRow(
            each.participant,
            each.name,
            each.role,
            desk.accounts_of(each.participant),
            sorted(desk.facilities_of(each.participant, today)),
        )
        for each in latest
        if participant in (None, each.participant)
    )


@routes.get("/offers", PARTICIPANT | OPERATOR)
def offers(
    desk: AtDesk,
    participant: Whose,
    trading_date: Annotated[Day, Query(description="The period's trading date.")],
    period: Annotated[int, Query(ge=1, le=48, description="The period's number.")],
) -> Rows[OfferRow]:
    """The offers and bids valid for a period (5.8.2), a row for each price and quantity

    For a period that has begun, they are those that were valid at its start.
    """
    at = Period(trading_date, period)
    with desk.market.current() as state:
        begun = state.now is not None and at.start < state.now
        valid = queries.valid_offers(state, at)
    if begun:
        valid = queries.valid_offers(desk.journal.state(at=at.start), at)
    own = desk.facilities_of(participant, trading_date)
    shown = (offer for offer in valid if participant is None or offer.facility in own)
    return Rows.of(row for offer in shown for row in _offer_rows(offer))


@routes.get("/missing-offers", PARTICIPANT | OPERATOR)
def missing_offers(desk: AtDesk, participant: Whose) -> Rows[MissingOffer]:
    """Standing offers and bids that the rules require, and that are not in (5.1, 5.1A)"""
    with desk.market.current() as state:
        missing = queries.missing_standing_offers(state)
    return Rows.of(each for each in missing if participant in (None, each.participant))


def _offer_rows(offer: Offer) -> Iterator[OfferRow]:
    for pair in offer.pairs:
        yield OfferRow(
            offer.facility,
            offer.service,
            offer.kind,
            pair.price,
            pair.mw,
            offer.capacity_mw,
            offer.total_load_mw,
            offer.ramp_up_mw_per_min,
            offer.ramp_down_mw_per_min,
            offer.proportion,
        )
