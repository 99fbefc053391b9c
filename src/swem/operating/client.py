"""`swem.Client`: send offers and other events to a market, and read its receipts and prices.

The client passes its work to a connection. `_LocalConnection`, below, opens a data directory, whose
market may be embedded or on Kafka. `remote.HttpConnection` talks to a `swem serve`.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime
from pathlib import Path
from typing import Any, Protocol, Self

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
from swem.operating import Folder
from swem.operating.dates import DayLike, as_day
from swem.operating.feedback import arrival_time, failed_runs
from swem.readers.event_files import decode_events

Senders = str | Sequence[str | None] | None  # One participant for all the offers, or one for each.


class Client:
    """A connection to a market, through its data directory or over HTTP.

    Use the client in a `with` block, or call `close`. When a method that sends returns, its events
    are safely in the journal. With a data directory, the client can read everything and send as
    anyone. With a URL, it can do what its token's role allows.

    Parameters
    ----------
    data
        The market's data directory, or the URL of a `swem serve`.
    kafka
        The broker, as `HOST:PORT` or `local`. A data directory remembers its broker, so this is
        needed only once. After a URL, the second argument is taken as the token.
    create
        Whether to create an embedded market if the directory has none.
    token
        With a URL, an access token from `swem token create`. Without a token, the client can read
        only what is published.

    Raises
    ------
    BadInput
        If the directory holds no market, the token is refused, or the arguments do not go together.
    CannotProceed
        If the journal cannot be opened, or no market answers at the URL.

    Examples
    --------
    The first period's 90 MW of load is met by a unit that offers at $20/MWh.

    >>> import json
    >>> from pathlib import Path
    >>> lines = Path("examples/small-market.jsonl").read_text().splitlines()
    >>> with swem.Client("small", create=True) as client:
    ...     receipts = client.send(json.loads(line) for line in lines)
    ...     _ = client.send([{"type": "clock_ticked", "now": "2025-03-02T23:55:00+08:00"}])
    ...     [first] = client.prices("2025-03-03")
    >>> all(receipt.accepted for receipt in receipts), first.prices.usep
    (True, Decimal('20.00'))
    """

    def __init__(
        self,
        data: Folder = "swem-data",
        kafka: str | None = None,
        *,
        create: bool = False,
        token: str | None = None,
    ) -> None:
        self._connection: _Connection
        if isinstance(data, str) and data.lower().startswith(("http://", "https://")):
            from swem.operating.remote import HttpConnection  # HTTPX is slow to import.

            if create or (kafka and not kafka.strip().startswith("swem_")):
                raise BadInput("a URL takes a token, and neither a Kafka address nor `create`")
            self._connection = HttpConnection(data, token or kafka or "")
        elif token is not None:
            raise BadInput(f"a token goes with a URL, such as http://127.0.0.1:8000, not {data}")
        else:
            self._connection = _LocalConnection(Path(data), kafka, create)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection, and stop any broker, worker or solver that it started."""
        self._connection.close()

    def now(self) -> datetime | None:
        """Return the market's own time.

        Returns
        -------
        datetime or None
            The time of the latest clock tick, or None before the first tick.
        """
        return self._connection.now()

    def submit(
        self, offers: Iterable[Offer], participant: Senders = None, *, id: str | None = None
    ) -> list[Receipt]:
        """Submit offers and bids, each of which is accepted or rejected separately (5.6.1).

        Parameters
        ----------
        offers
            The offers and bids.
        participant
            The sender: one name for all the offers, or a name for each. An offer without a name
            is sent as its facility's owner or, over HTTP, as the token's participant.
        id
            An id that makes a retry safe. Sending the same offers with it again has no effect.

        Returns
        -------
        list of Receipt
            A receipt for each offer or bid, in the order of `offers`.

        Raises
        ------
        BadInput
            If an offer is malformed, its sender cannot be determined, or the market rejects a
            participant's submission as a whole.
        """
        indexes, events = self._connection.build_submissions(list(offers), participant, id)
        return _in_order(indexes, self._connection.deliver(events))

    def check(self, offers: Iterable[Offer], participant: Senders = None) -> list[Receipt]:
        """Return the receipts that `submit` would give now, without sending anything.

        Parameters
        ----------
        offers
            The offers and bids.
        participant
            The sender, as for `submit`.

        Returns
        -------
        list of Receipt
            A receipt for each offer or bid, in the order of `offers`.

        Raises
        ------
        BadInput
            In the same cases as `submit`.
        """
        indexes, events = self._connection.build_submissions(list(offers), participant, None)
        return _in_order(indexes, self._connection.preview(events))

    def send(self, events: Iterable[Event | Mapping[str, Any]]) -> list[Receipt]:
        """Send events of any channel, in order.

        Each event waits for the real-time runs and re-runs that earlier ones started, and
        `failed_runs` lists any that fail. Over HTTP, no role may send a clock tick, and the call
        does not wait for a re-run.

        Parameters
        ----------
        events
            Dictionaries in the form that `swem send` reads from a file.

        Returns
        -------
        list of Receipt
            The events' receipts, in order. An accepted clock tick has none.

        Raises
        ------
        BadInput
            If any event is malformed, or the token's role may not send it. Nothing is then sent.
        """
        return self._connection.send(decode_events(events))

    def failed_runs(self) -> list[RunEnded]:
        """List the real-time runs and re-runs that have failed since this client's first `send`.

        Over HTTP, the list is empty unless the token's role is `pso` or `operator`.

        Returns
        -------
        list of RunEnded
            Each failed run with its reason, oldest first.
        """
        return self._connection.failed_runs()

    def send_meters(self, readings: Sequence[MetersRead], *, check: bool = False) -> None:
        """Send all of the meter readings, or none of them if the market would reject any.

        Parameters
        ----------
        readings
            The readings, as in `swem.read_meters(path).readings`.
        check
            If true, only check the readings, and send nothing.

        Raises
        ------
        BadInput
            If the market would reject any reading. Nothing is then sent.
        CannotProceed
            If the market changed after the check, and then rejected some readings.
        """
        if errors := self._connection.reading_errors(readings):
            raise BadInput([*dict.fromkeys(errors), "no reading was sent"])
        if check:
            return
        receipts = self._connection.deliver(list(map(compose.event, readings)))
        if errors := rejection_reasons(receipts):
            raise CannotProceed(f"the market rejected some readings: {'; '.join(errors)}")

    def receipts(self, sender: str | None = None) -> list[Receipt]:
        """List the receipts that the market has issued so far.

        Parameters
        ----------
        sender
            Return only this sender's receipts.

        Returns
        -------
        list of Receipt
            The receipts, oldest first.
        """
        return self._connection.receipts(sender)

    def prices(self, day: DayLike) -> list[PricesSet]:
        """Return the prices in force for a trading day.

        Parameters
        ----------
        day
            The trading day, as a date or as text.

        Returns
        -------
        list of PricesSet
            The latest version of the prices of each period that has been priced, in period order.
        """
        return self._connection.prices(as_day(day))


def rejection_reasons(receipts: list[Receipt]) -> list[str]:
    """Return the distinct reasons that the receipts give for rejections."""
    return list(dict.fromkeys(str(reason) for each in receipts for reason in each.reasons))


def _in_order(indexes: list[int], receipts: list[Receipt]) -> list[Receipt]:
    """Put receipts back in the caller's order. `indexes` gives each receipt's offer."""
    if rejected_whole := [each for each in receipts if each.item is None]:
        errors = [
            f"the market rejected the submission of {each.sender}: {reason}"
            for each in rejected_whole
            for reason in each.reasons
        ]
        if any(each.accepted for each in receipts):
            errors.append("the accepted offers of the other submissions remain valid")
        raise BadInput(errors)
    by_index = dict(zip(indexes, receipts, strict=True))
    return [by_index[index] for index in sorted(indexes)]


class _Connection(Protocol):
    """What a client needs from a market. A method that `Client` also has means the same here."""

    def close(self) -> None: ...
    def now(self) -> datetime | None: ...
    def send(self, events: Sequence[Event]) -> list[Receipt]: ...
    def failed_runs(self) -> list[RunEnded]: ...
    def receipts(self, sender: str | None) -> list[Receipt]: ...
    def prices(self, day: date) -> list[PricesSet]: ...

    def deliver(self, events: Sequence[Event]) -> list[Receipt]:
        """Send events that start no run, and return their receipts."""

    def preview(self, submissions: Sequence[Event]) -> list[Receipt]:
        """Return the receipts that `deliver` would, without sending anything."""

    def reading_errors(self, readings: Sequence[MetersRead]) -> list[str]:
        """Return the reasons for which the market would reject the readings."""

    def build_submissions(
        self, offers: list[Offer], participant: Senders, id: str | None
    ) -> tuple[list[int], list[Event]]:
        """Return the offers' indexes in the order of sending, and the events that carry them."""


class _LocalConnection:
    """The connection to a data directory, whose market may be embedded or on Kafka."""

    def __init__(self, data: Path, kafka: str | None, create: bool) -> None:
        if kafka is None and not create:
            read_journal(data).close()  # A mistyped directory must not create a market.
        self._market = open_market(data, kafka)
        self._sent_after: int | None = None  # The journal position before the first `send`.

    def close(self) -> None:
        self._market.close()

    def now(self) -> datetime | None:
        self._market.refresh()
        with self._market.current() as state:
            return state.now

    def send(self, events: Sequence[Event]) -> list[Receipt]:
        if self._sent_after is None:
            self._market.refresh()
            self._sent_after = self._market.position
        self._require_worker()
        return self._market.feed(events)

    def failed_runs(self) -> list[RunEnded]:
        return [] if self._sent_after is None else failed_runs(self._market, self._sent_after)

    def receipts(self, sender: str | None) -> list[Receipt]:
        self._market.refresh()
        bodies = (output.body for output in self._market.outputs(0, [Receipt]))
        return [r for r in bodies if isinstance(r, Receipt) and sender in (None, r.sender)]

    def prices(self, day: date) -> list[PricesSet]:
        self._market.refresh()
        versions = (self._market.find(PricesSet, period=period) for period in periods_of(day))
        return [each[-1] for each in versions if each]

    def deliver(self, events: Sequence[Event]) -> list[Receipt]:
        self._require_worker()
        return self._market.send(events)

    def preview(self, submissions: Sequence[Event]) -> list[Receipt]:
        with self._market.current() as state:
            stamp = arrival_time(state)
            return [r for each in submissions for r in queries.check_submission(state, each, stamp)]

    def reading_errors(self, readings: Sequence[MetersRead]) -> list[str]:
        self._market.refresh()
        with self._market.current() as state:
            return [str(reason) for body in readings for reason in fact_errors(state, body)]

    def build_submissions(
        self, offers: list[Offer], participant: Senders, id: str | None
    ) -> tuple[list[int], list[Event]]:
        self._market.refresh()
        with self._market.current() as state:
            senders = _senders(offers, participant, state)
        by_sender: dict[str, list[int]] = defaultdict(list)
        for index, sender in enumerate(senders):
            by_sender[sender].append(index)
        indexes, events = [], []
        for sender, own in by_sender.items():
            indexes += sorted(own, key=lambda i: offers[i].product == "bid")  # Bids are sent last.
            events += compose.submissions(sender, (offers[index] for index in own), id)
        # Decoding them checks an offer that was built with floats or with a wrong type.
        return indexes, decode_events(map(msgspec.to_builtins, events))

    def _require_worker(self) -> None:
        """Raise at once on Kafka if no market worker is running, rather than wait two minutes."""
        if on_kafka := as_kafka(self._market):
            on_kafka.require_worker()


def _senders(offers: list[Offer], participant: Senders, state: MarketState) -> list[str]:
    """Return each offer's sender: the participant named for it, or else its facility's owner."""
    is_one = participant is None or isinstance(participant, str)
    named = [participant] * len(offers) if is_one else list(participant or ())
    if len(named) != len(offers):
        raise BadInput(f"there are {len(offers):,} offers, but {len(named):,} participants")
    senders = [
        name if isinstance(name, str) and name else _owner(offer, state)
        for offer, name in zip(offers, named, strict=True)
    ]
    known = set(filter(None, senders))
    # If there is only one sender, the market's receipt reports the unknown facility instead.
    if None in senders and len(known) != 1:
        unknown = (offer.facility for offer, by in zip(offers, senders, strict=True) if not by)
        raise BadInput(
            f"there is no facility {name}{letter_case_hint(name, state.standing.facilities)}"
            for name in dict.fromkeys(unknown)
        )
    return [sender or min(known) for sender in senders]


def _owner(offer: Offer, state: MarketState) -> str | None:
    """Return the owner of an offer's facility on the offer's day, or else its latest owner."""
    if not (history := state.standing.facilities.get(offer.facility)):
        return None
    today = Period.containing(state.now).trading_date if state.now else None
    day = as_day(offer.trading_date or offer.effective_from, "trading_date") or today
    in_force = state.standing.facility(offer.facility, day) if day else None
    return (in_force or history[-1]).participant
