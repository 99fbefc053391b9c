"""A small client for a market, on either driver."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, Self

import msgspec

from openswem.faults import BadInput, CannotProceed, letter_case_hint
from openswem.market import compose, queries
from openswem.market.admission.fact_checks import fact_errors
from openswem.market.events.envelope import Event
from openswem.market.events.offers import Offer
from openswem.market.events.settlement import MetersRead
from openswem.market.outputs import PricesSet, Receipt, RunEnded
from openswem.market.periods import Period, periods_of
from openswem.market.state.market_state import MarketState
from openswem.streams.drivers import as_kafka, open_market
from openswem.streams.journal.journal_reader import read_journal
from openswem.streams.market_driver import MarketDriver
from swem.operating import Folder
from swem.operating.dates import DayLike, as_day
from swem.operating.feedback import arrival_time, failed_runs
from swem.readers.event_files import decode_events

Senders = str | Sequence[str | None] | None  # one for all the offers, or one for each


class Client:
    """Use it in a `with` block. Whatever a method has returned for is safe in the journal.

    `kafka` is HOST:PORT or `local`; a directory that has been on Kafka remembers where.
    An embedded market must exist already, unless `create` is true. `data` may be the URL of a
    `swem serve`, with a `token` for it.
    """

    def __new__(
        cls,
        data: Folder = "swem-data",
        kafka: str | None = None,
        *,
        create: bool = False,
        token: str | None = None,
    ) -> "Client":
        is_url = isinstance(data, str) and data.lower().startswith(("http://", "https://"))
        if cls is Client and is_url:
            from swem.operating.remote import RemoteClient  # which imports this module

            return super().__new__(RemoteClient)
        return super().__new__(cls)

    def __init__(
        self,
        data: Folder = "swem-data",
        kafka: str | None = None,
        *,
        create: bool = False,
        token: str | None = None,
    ) -> None:
        if token is not None:
            raise BadInput(f"a token goes with a URL, such as http://127.0.0.1:8000, not {data}")
        if kafka is None and not create:
            read_journal(Path(data)).close()  # a mistyped directory must not start a market
        self._market = open_market(Path(data), kafka)
        self._sent_after: int | None = None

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
        self, offers: Iterable[Offer], participant: Senders = None, *, id: str | None = None
    ) -> list[Receipt]:
        """A receipt for each offer or bid, in order. Each is accepted or rejected alone (5.6.1).

        `participant` is one name, or a name for each offer; an offer with none is sent as its
        facility's owner. With an `id`, a repeat has no effect.
        """
        places, events = self._submissions(list(offers), participant, id)
        return _in_order(places, self._deliver(events))

    def check(self, offers: Iterable[Offer], participant: Senders = None) -> list[Receipt]:
        """The receipts that `submit` would give now. Nothing is sent."""
        places, events = self._submissions(list(offers), participant)
        return _in_order(places, self._foresee(events))

    def send(self, events: Iterable[Event | Mapping[str, Any]]) -> list[Receipt]:
        """Sends events of any channel, in order, each as in a file for `swem send`.

        If any is malformed, none is sent. An accepted tick has no receipt. What follows an event
        waits for the real-time runs and re-runs that it starts; see `failed_runs`.
        """
        checked = decode_events(events)
        if self._sent_after is None:
            self._market.refresh()
            self._sent_after = self._market.position
        _require_worker(self._market)
        return self._market.feed(checked)

    def failed_runs(self) -> list[RunEnded]:
        """The real-time runs and re-runs that have failed since this client first sent events."""
        return [] if self._sent_after is None else failed_runs(self._market, self._sent_after)

    def send_meters(self, readings: Sequence[MetersRead], *, check: bool = False) -> None:
        """Sends all of the readings or, if the market would reject any, raises BadInput."""
        if faults := self._reading_faults(readings):
            raise BadInput([*dict.fromkeys(faults), "no reading was sent"])
        if not check and (
            faults := rejection_reasons(self._deliver(list(map(compose.event, readings))))
        ):
            raise CannotProceed(f"the market rejected some readings: {'; '.join(faults)}")

    def receipts(self, sender: str | None = None) -> list[Receipt]:
        """Every receipt so far, or one sender's, oldest first."""
        self._market.refresh()
        bodies = (output.body for output in self._market.outputs(0, [Receipt]))
        return [r for r in bodies if isinstance(r, Receipt) and sender in (None, r.sender)]

    def prices(self, day: DayLike) -> list[PricesSet]:
        """The prices in force, for each of the day's periods that has any yet."""
        self._market.refresh()
        periods = periods_of(as_day(day))
        versions = (self._market.find(PricesSet, period=period) for period in periods)
        return [each[-1] for each in versions if each]

    def _deliver(self, events: Sequence[Event]) -> list[Receipt]:
        _require_worker(self._market)
        return self._market.send(events)

    def _foresee(self, submissions: Sequence[Event]) -> list[Receipt]:
        with self._market.current() as state:
            stamp = arrival_time(state)
            return [r for each in submissions for r in queries.check_submission(state, each, stamp)]

    def _reading_faults(self, readings: Sequence[MetersRead]) -> list[str]:
        self._market.refresh()
        with self._market.current() as state:
            return [str(reason) for body in readings for reason in fact_errors(state, body)]

    def _submissions(
        self, offers: list[Offer], participant: Senders, id: str | None = None
    ) -> tuple[list[int], list[Event]]:
        """The events, and where in `offers` each of their offers stood."""
        self._market.refresh()
        with self._market.current() as state:
            senders = _senders(offers, participant, state)
        by_sender: dict[str, list[int]] = defaultdict(list)
        for place, sender in enumerate(senders):
            by_sender[sender].append(place)
        places, events = [], []
        for sender, own in by_sender.items():
            places += sorted(own, key=lambda place: offers[place].product == "bid")  # they go last
            events += compose.submissions(sender, (offers[place] for place in own), id)
        # Through JSON, so that an offer built with floats or a wrong type is seen as it will be.
        return places, decode_events(map(msgspec.to_builtins, events))


def _require_worker(market: MarketDriver) -> None:
    """On Kafka without one, a send would wait for two minutes."""
    if on_kafka := as_kafka(market):
        on_kafka.require_worker()


def rejection_reasons(receipts: list[Receipt]) -> list[str]:
    return list(dict.fromkeys(str(reason) for each in receipts for reason in each.reasons))


def _in_order(places: list[int], receipts: list[Receipt]) -> list[Receipt]:
    if whole := [each for each in receipts if each.item is None]:
        faults = [
            f"the market rejected the submission of {each.sender}: {reason}"
            for each in whole
            for reason in each.reasons
        ]
        raise BadInput(faults + ["the others stand"] * any(each.accepted for each in receipts))
    by_place = dict(zip(places, receipts, strict=True))
    return [by_place[place] for place in sorted(places)]


def _senders(offers: list[Offer], participant: Senders, state: MarketState) -> list[str]:
    is_one = participant is None or isinstance(participant, str)
    named = [participant] * len(offers) if is_one else list(participant or ())
    if len(named) != len(offers):
        raise BadInput(f"there are {len(offers):,} offers, but {len(named):,} participants")
    senders = [
        name if isinstance(name, str) and name else _owner(offer, state)
        for offer, name in zip(offers, named, strict=True)
    ]
    known = set(filter(None, senders))
    if None in senders and len(known) != 1:  # with one sender, the market's receipt will say so
        unknown = (offer.facility for offer, by in zip(offers, senders, strict=True) if not by)
        raise BadInput(
            f"there is no facility {name}{letter_case_hint(name, state.standing.facilities)}"
            for name in dict.fromkeys(unknown)
        )
    return [sender or min(known) for sender in senders]


def _owner(offer: Offer, state: MarketState) -> str | None:
    if not (history := state.standing.facilities.get(offer.facility)):
        return None
    today = Period.containing(state.now).trading_date if state.now else None
    day = as_day(offer.trading_date or offer.effective_from, "trading_date") or today
    in_force = state.standing.facility(offer.facility, day) if day else None
    return (in_force or history[-1]).participant
