"""Helpers that wrap bodies in events, ready to send."""

from collections.abc import Iterable
from datetime import datetime
from uuid import uuid4

from openswem.market.events.envelope import Event, EventBody
from openswem.market.events.offers import BidsSubmitted, Offer, OffersSubmitted
from openswem.market.events.operation import ClockTicked


def event(body: EventBody, *, sender: str | None = None, id: str | None = None) -> Event:
    """Wrap a body in an event.

    The sender defaults to the channel's name, and the id to a random one. Give an id of your own to
    make a retry idempotent.
    """
    return Event(id=id or uuid4().hex, sender=sender or body.channel, body=body)


def tick(moment: datetime, *, wall: bool = False, leaves_wall_clock: bool = False) -> Event:
    """Return the event that moves the market's clock to `moment`."""
    body = ClockTicked(now=moment, wall=wall, leaves_wall_clock=leaves_wall_clock)
    return event(body, id=f"tick-{moment.isoformat()}")


def submissions(sender: str, offers: Iterable[Offer], id: str | None = None) -> list[Event]:
    """Return one event for the offers and then one for the bids, keeping the order within each."""
    everything = list(offers)
    events = []
    for body, is_bid in ((OffersSubmitted, False), (BidsSubmitted, True)):
        if chosen := tuple(each for each in everything if (each.product == "bid") == is_bid):
            name = id and f"{id}-{body.channel}"
            events.append(event(body(offers=chosen), sender=sender, id=name))
    return events
