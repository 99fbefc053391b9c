"""Receiving offers and bids (5.6), and invalidating bids when their floor rises (5.7.2)."""

from datetime import date

from openswem.market.events import Event
from openswem.market.events.offers import Offer, Submission
from openswem.market.offers.book import OfferBook, is_below_floor
from openswem.market.offers.gate_closure import gate_closure_reports
from openswem.market.offers.validation import offer_faults, open_periods
from openswem.market.outputs import BidInvalidated, GateClosureReported, Reason, Receipt
from openswem.market.records import WEEKDAYS
from openswem.market.state import Step


def receive(step: Step, event: Event, submission: Submission) -> None:
    now = step.current_period
    for item, offer in enumerate(submission.offers):
        receipt, reports = assess(step, event, item, offer)
        step.emit(receipt)
        for report in reports:
            step.emit(report)
        if receipt.accepted:
            book = step.state.offers.setdefault(offer.facility, OfferBook())
            book.accept(offer, open_periods(offer, now))


def assess(
    step: Step, event: Event, item: int, offer: Offer
) -> tuple[Receipt, list[GateClosureReported]]:
    """What the market would say to one offer. Changes nothing."""
    now = step.current_period
    faults = offer_faults(step.state.standing, offer, event.sender, now)
    if (offer.product == "bid") != (event.channel == "bids"):
        faults.append(Reason("bids and offers go in events of their own", "5.5.1.1"))
    reports, notes = [], []
    if not faults:
        reports = list(gate_closure_reports(step, event, offer))
        if len(open_periods(offer, now)) < len(offer.period_numbers):
            notes.append(Reason(f"not used up to {now}, which has begun", "5.8.4"))
        for report in reports:
            notes.append(Reason(f"inside the gate for {report.period}, so reported", "10.4.3"))
    receipt = Receipt(
        event_id=event.id,
        sender=event.sender,
        event_type=event.body.type_name(),
        accepted=not faults,
        reasons=tuple(faults),
        notes=tuple(notes),
        item=item,
        facility=offer.facility,
        service=offer.service,
    )
    return receipt, reports


def invalidate_bids(step: Step) -> None:
    """A standing bid goes on the day that the floor passes it; a variation as soon as known."""
    standing, today = step.state.standing, step.current_period.trading_date
    for name, book in sorted(step.state.offers.items()):
        for day, held in list(book.bids()):
            applies_on = today if day in WEEKDAYS else date.fromisoformat(day)
            floor = standing.bid_floor(applies_on)
            if applies_on >= today and is_below_floor(held.offer, floor):
                book.drop_bid(day, held)
                owner = standing.facility(name, applies_on) or standing.facilities[name][-1]
                step.emit(
                    BidInvalidated(
                        participant=owner.participant,
                        facility=name,
                        day=day,
                        periods=held.periods,
                        floor=floor,
                    )
                )
