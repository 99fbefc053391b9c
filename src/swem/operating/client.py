"""A small client for a market, on either driver."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime
from os import PathLike
from pathlib import Path
from typing import Any, Self

import msgspec

from openswem.faults import BadInput, CannotProceed, letter_case_hint
from openswem.market import compose, queries
from openswem.market.admission import fact_faults
from openswem.market.events import Event
from openswem.market.events.offers import Offer
from openswem.market.events.settlement import MetersRead
from openswem.market.outputs import PricesSet, Receipt
from openswem.market.periods import Period, periods_of
from openswem.market.state import MarketState
from openswem.streams.drivers import open_market
from openswem.streams.journal import read_journal
from swem.readers.events import events_from


class Client:
    """Use it in a `with` block. Whatever a method has returned for is safe in the journal.

    `kafka` is HOST:PORT or `local`; a directory that has been on Kafka remembers where.
    An embedded market must exist already, unless `create` is true.
    """

    def __init__(
        self,
        data: str | PathLike[str] = "swem-data",
        kafka: str | None = None,
        *,
        create: bool = False,
    ) -> None:
        if kafka is None and not create:
            read_journal(Path(data)).close()  # a mistyped directory must not start a market
        self._market = open_market(Path(data), kafka)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._market.close()

    def now(self) -> datetime | None:
        """The market's own time; None before its first tick."""
        self._market.refresh()
        with self._market.current() as state:
            return state.now

    def submit(
        self, offers: Iterable[Offer], participant: str | None = None, *, id: str | None = None
    ) -> list[Receipt]:
        """A receipt for each offer or bid, in order. Each is accepted or rejected alone (5.6.1).

        The participant defaults to the facilities' one owner. With an `id`, a repeat has no effect.
        """
        offers = list(offers)
        return _in_order(offers, self._market.send(self._submissions(offers, participant, id)))

    def check(self, offers: Iterable[Offer], participant: str | None = None) -> list[Receipt]:
        """The receipts that `submit` would give now. Nothing is sent."""
        offers = list(offers)
        events = self._submissions(offers, participant)
        with self._market.current() as state:
            receipts = [each for event in events for each in queries.check_submission(state, event)]
        return _in_order(offers, receipts)

    def send(self, events: Iterable[Event | Mapping[str, Any]]) -> list[Receipt]:
        """Sends events of any channel, in order, each as in a file for `swem send`.

        If any is malformed, none is sent. An accepted tick has no receipt; what follows it waits
        for the real-time runs that it starts.
        """
        receipts: list[Receipt] = []
        batch: list[Event] = []
        for event in events_from(events):
            batch.append(event)
            if event.channel == "clock":
                receipts += self._market.send(batch)
                batch.clear()
                while any(request.urgent for request in self._market.pending()):
                    self._market.work(1)
        return receipts + self._market.send(batch)

    def send_meters(self, readings: Sequence[MetersRead], *, check: bool = False) -> None:
        """Sends all of the readings or, if the market would reject any, raises BadInput."""
        self._market.refresh()
        with self._market.current() as state:
            faults = [str(reason) for body in readings for reason in fact_faults(state, body)]
        if faults:
            raise BadInput([*dict.fromkeys(faults), "no reading was sent"])
        receipts = [] if check else self._market.send(map(compose.event, readings))
        if rejected := [str(reason) for receipt in receipts for reason in receipt.reasons]:
            raise CannotProceed(f"the market rejected some readings: {'; '.join(rejected)}")

    def receipts(self, sender: str | None = None) -> list[Receipt]:
        """Every receipt so far, or one sender's, oldest first."""
        self._market.refresh()
        bodies = (output.body for output in self._market.outputs(0, [Receipt]))
        return [r for r in bodies if isinstance(r, Receipt) and sender in (None, r.sender)]

    def prices(self, day: date) -> list[PricesSet]:
        """The prices in force, for each of the day's periods that has any yet."""
        self._market.refresh()
        versions = (self._market.find(PricesSet, period=period) for period in periods_of(day))
        return [each[-1] for each in versions if each]

    def _submissions(
        self, offers: list[Offer], participant: str | None, id: str | None = None
    ) -> list[Event]:
        self._market.refresh()
        with self._market.current() as state:
            sender = participant or _owner(offers, state)
        # Through JSON, so that an offer built with floats or a wrong type is seen as it will be.
        return events_from(map(msgspec.to_builtins, compose.submissions(sender, offers, id)))


def _in_order(offers: list[Offer], receipts: list[Receipt]) -> list[Receipt]:
    """Offers travel in one event, and then bids in another."""
    if whole := [reason for each in receipts if each.item is None for reason in each.reasons]:
        raise BadInput(f"the market rejected the submission: {reason}" for reason in whole)
    sent = sorted(range(len(offers)), key=lambda index: offers[index].product == "bid")
    by_index = dict(zip(sent, receipts, strict=True))
    return [by_index[index] for index in range(len(offers))]


def _owner(offers: list[Offer], state: MarketState) -> str:
    today = Period.containing(state.now).trading_date if state.now else None
    owners = set()
    for offer in offers:
        if history := state.standing.facilities.get(offer.facility):
            day = offer.trading_date or today
            in_force = state.standing.facility(offer.facility, day) if day else None
            owners.add((in_force or history[-1]).participant)
    if offers and not owners:
        raise BadInput(
            f"there is no facility {name}{letter_case_hint(name, state.standing.facilities)}"
            for name in dict.fromkeys(offer.facility for offer in offers)
        )
    if len(owners) != 1:
        found = f"belong to {', '.join(sorted(owners)) or 'nobody'}"
        raise BadInput(f"name the participant who is submitting: the facilities {found}")
    return owners.pop()
