"""Receives offers and bids (5.6): gives each a receipt, and stores those that are accepted.

It also tells a bid's owner when the bid floor rises above the bid, or falls back (5.7.2). A bid
counts on any day on which it meets the floor, so a corrected floor reinstates it.
"""

from collections.abc import Iterator
from datetime import date, datetime

from openswem.market.events.envelope import Event
from openswem.market.events.offers import Offer, Submission
from openswem.market.offers.gate_closure import gate_closure_reports
from openswem.market.offers.offer_checks import (
    first_day_of,
    offer_errors,
    open_periods,
    timing_errors,
)
from openswem.market.outputs import (
    BidInvalidated,
    BidReinstated,
    GateClosureReported,
    Reason,
    Receipt,
)
from openswem.market.periods import Period
from openswem.market.records import WEEKDAYS
from openswem.market.state.fleet_state import Change
from openswem.market.state.market_state import MarketState, Step
from openswem.market.state.offer_book import AcceptedOffer, OfferBook, bits_of, is_below_floor
from openswem.market.state.standing_data import StandingData


def receive_submission(step: Step, event: Event, submission: Submission) -> None:
    """Emit a receipt and any gate closure reports for each offer, and store it if it is valid."""
    for item, offer in enumerate(submission.offers):
        receipt, reports = assess_offer(step, event, item, offer)
        step.emit(receipt)
        for report in reports:
            step.emit(report)
        if receipt.accepted:
            record_offer(step.state, offer, event.sender, step.arrival)


def record_offer(state: MarketState, offer: Offer, sender: str, received_at: datetime) -> None:
    """Store an accepted offer in its facility's offer book."""
    now = Period.containing(received_at)
    first_day = first_day_of(state.standing, offer, sender, now.trading_date)
    held = AcceptedOffer(bits_of(open_periods(offer, now)), offer, sender, received_at, first_day)
    state.offers.setdefault(offer.facility, OfferBook()).accept(held)
    if offer.strategy is None and (numbers := offer.period_numbers):
        first = Period(first_day, min(numbers)).index
        last = Period(first_day, max(numbers)).index if offer.trading_date else None
        state.fleet.record_change(Change(first, last, is_minor=first == last))


def assess_offer(
    step: Step, event: Event, item: int, offer: Offer
) -> tuple[Receipt, list[GateClosureReported]]:
    """Return the receipt and the gate closure reports for one offer, without changing the state."""
    standing, now = step.state.standing, Period.containing(step.arrival)
    first_day = first_day_of(standing, offer, event.sender, now.trading_date)
    errors = [*timing_errors(offer, now), *offer_errors(standing, offer, event.sender, first_day)]
    if (offer.product == "bid") != (event.channel == "bids"):
        errors.append(Reason("bids and offers must be sent in separate events", "5.5.1.1"))
    reports: list[GateClosureReported] = []
    notes: list[Reason] = []
    if not errors:
        if offer.kind == "standing":
            notes += _start_date_notes(step.state, offer, event.sender, first_day, now.trading_date)
        if first_day <= (now + 1).trading_date:
            notes += _lateness_notes(step, offer, now, Period(first_day, 1))
        reports = list(gate_closure_reports(step, event, offer, first_day))
        for report in reports:
            notes.append(
                Reason(
                    f"it came after gate closure for {report.period}, so it is reported", "10.4.3"
                )
            )
    receipt = Receipt(
        event_id=event.id,
        sender=event.sender,
        event_type=event.body.type_name(),
        accepted=not errors,
        reasons=tuple(errors),
        notes=tuple(notes),
        item=item,
        facility=offer.facility,
        service=offer.service,
    )
    return receipt, reports


def _start_date_notes(
    state: MarketState, offer: Offer, sender: str, first_day: date, today: date
) -> Iterator[Reason]:
    """Note that a standing offer starts after today, or that an accepted one will replace it."""
    if first_day > today:
        why = ", the first day on which the facility's standing data allows it"
        yield Reason(f"it applies from {first_day}{'' if offer.effective_from else why}", "5.1.7")
    book = state.offers.get(offer.facility)
    if book and (day := book.next_start(offer, sender, first_day)):
        yield Reason(f"a standing offer that was accepted earlier takes over on {day}", "5.1.7")


def _lateness_notes(step: Step, offer: Offer, now: Period, first: Period) -> Iterator[Reason]:
    """Note the periods for which the offer came too late."""
    if len(open_periods(offer, now)) < len(offer.period_numbers):
        yield Reason(f"it is not used up to {now}, which has begun", "5.8.4")
    state, coming = step.state, now + 1
    is_for_it = first <= coming and offer.names(coming) and state.is_trading(coming)
    if is_for_it and step.arrival >= state.run_due(coming):
        yield Reason(f"it missed the real-time run for {coming}, which was already due", "5.8.3")


def review_bids(step: Step, earlier: StandingData, earlier_day: date) -> None:
    """Notify the owners of bids that have fallen below the bid floor, or that meet it again.

    The previous floor comes from `earlier`, the standing data as it was on `earlier_day`. A
    standing bid is compared with today's floor, and a variation with the floor of its own day.
    """
    standing, today = step.state.standing, step.state.today
    for name, book in sorted(step.state.offers.items()):
        for key in sorted(book.services.get("bid", ())):
            day = today if key in WEEKDAYS else date.fromisoformat(key)
            listing = standing.listings(day).get(name)
            if day < today or listing is None:
                continue
            judged_on = earlier_day if key in WEEKDAYS else day
            floor, earlier_floor = standing.bid_floor(day), earlier.bid_floor(judged_on)
            for held in book.in_force("bid", key, listing, day):
                stood = held.first_day <= judged_on
                was_below = stood and is_below_floor(held.offer, earlier_floor)
                if is_below_floor(held.offer, floor) != was_below:
                    notice = BidReinstated if was_below else BidInvalidated
                    step.emit(
                        notice(
                            participant=held.participant,
                            facility=name,
                            day=key,
                            periods=held.periods,
                            floor=floor,
                        )
                    )
