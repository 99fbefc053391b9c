"""The interface that both drivers offer: send events, clear the runs that they start, and read.

`MarketDriver` implements everything that does not depend on where the journal is kept, including
the detection of repeated events. There are four ways to send, which differ in what they wait for:
`send` waits for no run, `feed` waits for runs that set prices, `play` waits for every run, and
`drive` asks a function for each next batch to play.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

from openswem.market.admission.idempotency import uses_id
from openswem.market.events.envelope import Event
from openswem.market.events.operation import ClockTicked, MarketOpened, PriceRevisionOrdered
from openswem.market.events.pso import LineFlowsReported
from openswem.market.outputs import ClearingRequest, Output, Receipt
from openswem.market.records import Tagged
from openswem.market.state.market_state import MarketState
from openswem.streams.journal.entries import Message, fingerprint
from openswem.streams.journal.journal_reader import Journal
from openswem.streams.journal.recorder import Recorder
from openswem.streams.journal.working_state import FoldedEntry

SEND_TIMEOUT_S = 120.0
REJECTED = "the market rejected its answer"  # The reason that is recorded for such a failed run.
NextEvents = Callable[[MarketState], Sequence[Event]]


class Projection(Protocol):
    """A view that is built from a market's outputs, and receives each one once and in order."""

    position: int  # The last entry whose outputs it has received.
    types: tuple[type[Tagged], ...]  # The types of output that it needs.

    def take(self, output: Output) -> None: ...


def update_projection(
    journal: Journal,
    projection: Projection | None,
    state: MarketState,
    unstored: Sequence[FoldedEntry] = (),
) -> None:
    """Bring a projection up to date with a state, whose latest entries may not be stored yet."""
    if projection is None:
        return
    stored = state.position - len(unstored)
    if projection.position < stored:
        for output in journal.outputs(projection.position, projection.types, until=stored):
            projection.take(output)
    for folded in unstored[max(projection.position - stored, 0) :]:
        for output in folded.outputs:
            if isinstance(output.body, projection.types):
                projection.take(output)
    projection.position = state.position


class OutgoingEvent(NamedTuple):
    """A message to send, and the sender under which an earlier copy of it may be stored.

    `sender` is None if the authenticated principal differs from the sender that the event names.
    Otherwise the event counts as the same one, whether or not a principal was recorded with it.
    """

    message: Message
    sender: str | None

    @classmethod
    def of(cls, event: Event, principal: str | None = None) -> "OutgoingEvent":
        is_authentic = principal in (None, event.sender)
        return cls(Message.of(event, principal), event.sender if is_authentic else None)


def sets_prices(request: ClearingRequest) -> bool:
    return not request.run.is_forecast


class MarketDriver(Recorder, ABC):
    """A market that is open for sending events. `EmbeddedMarket` and `KafkaMarket` implement it."""

    trouble = ""  # Why the journal is unreachable during an outage. Empty when all is well.

    def send(
        self,
        events: Iterable[Event],
        *,
        principal: str | None = None,
        timeout_s: float = SEND_TIMEOUT_S,
    ) -> list[Receipt]:
        """Journal the events in order, and return their receipts once they are durable.

        Sending is idempotent: a repeated event is not journalled again, and gets its original
        receipts. The exceptions are rejected ticks and all clearing results, which are
        journalled each time.

        `principal` is the sender that the caller has authenticated, if any. With an infinite
        `timeout_s`, the call waits through any outage and logs that it is waiting.
        """
        return self._send([OutgoingEvent.of(event, principal) for event in events], timeout_s)

    def send_bytes(self, message: Message, *, timeout_s: float = SEND_TIMEOUT_S) -> list[Receipt]:
        """Send raw bytes, which need not be a valid event, in the same way as `send`."""
        return self._send([OutgoingEvent(message, None)], timeout_s)

    def feed(self, events: Sequence[Event]) -> list[Receipt]:
        """Send events, and wait for each real-time run or re-run that they start.

        An event that was rejected as a whole is checked again, unless nothing else has been sent
        since these same events.
        """
        self.refresh()
        retry = not self._ends_with(events)
        receipts: list[Receipt] = []
        for step in _split_at_runs(events):
            if isinstance(step[-1].body, ClockTicked):
                self.drain(sets_prices)
            receipts += self._send(list(map(OutgoingEvent.of, step)), SEND_TIMEOUT_S, retry)
            if _may_start_a_run(step[-1]):
                self.drain(sets_prices)
        return receipts

    def play(self, events: Iterable[Event]) -> list[Receipt]:
        """Send events, and clear every run that an event starts before sending the next event.

        After an interruption, a call with the same events resumes where it stopped. `events` is
        read lazily, so it can report progress, but it must not use this market.
        """
        self.drain()
        receipts: list[Receipt] = []
        for step in _split_at_runs(events):
            receipts += self.send(step, timeout_s=math.inf)
            self.drain()
        return receipts

    def drive(self, next_events: NextEvents, projection: Projection | None = None) -> None:
        """Play each batch that `next_events` returns, until it returns an empty one.

        `next_events` receives the state after its earlier batches, with every run cleared, and must
        not change or keep that state. `projection` is brought up to the same state first. If
        `next_events` raises, its earlier batches stay in the journal.
        """
        self.drain()
        while True:
            with self.current() as state:
                update_projection(self, projection, state)
                events = next_events(state)
            if not events:
                return
            self.play(events)

    def drain(self, which: Callable[[ClearingRequest], bool] = lambda _: True) -> None:
        """Wait until no pending request matches `which`, which by default matches them all."""
        self.seal_if_needed()
        while any(map(which, self.pending())):
            self.work(1)

    @abstractmethod
    def seal_if_needed(self) -> None:
        """Seal a journal that an earlier release wrote, and restart its unfinished runs."""

    @abstractmethod
    def work(self, timeout_s: float) -> None:
        """Get pending requests cleared. Return at the first answer, or after the time-out."""

    @abstractmethod
    def refresh(self) -> None:
        """Bring the data directory up to date with the journal, wherever that is kept."""

    @abstractmethod
    def _deliver(self, messages: Sequence[Message], timeout_s: float) -> None:
        """Return when the messages are in the journal, in order, and in the data directory."""

    def _send(
        self, sent: Sequence[OutgoingEvent], timeout_s: float, retry: bool = False
    ) -> list[Receipt]:
        self._deliver([each.message for each in sent if self._is_new(each, retry)], timeout_s)
        return [receipt for each in sent for receipt in self._receipts(each) or ()]

    def _is_new(self, outgoing: OutgoingEvent, retry: bool = False) -> bool:
        """Decide whether to journal an event. With `retry`, a rejected one is journalled again."""
        receipts, channel = self._receipts(outgoing), outgoing.message.channel
        if receipts is None or channel == "results":
            return True
        was_rejected = bool(receipts) and not uses_id(receipts[0])
        return was_rejected and (retry or channel == "clock")  # A rejected tick may be due by now.

    def _ends_with(self, events: Sequence[Event]) -> bool:
        """Check whether the last event that anyone sent is one of these."""
        last = self.database.value(
            "SELECT fingerprint FROM entries WHERE channel NOT IN ('results', 'seal') "
            "ORDER BY position DESC LIMIT 1"
        )
        return any(fingerprint(Message.of(each).entry(0)) == last for each in reversed(events))

    def _receipts(self, outgoing: OutgoingEvent) -> list[Receipt] | None:
        """Return the receipts from when an event took effect, or else from its latest rejection.

        Returns None if the event was never sent.
        """
        message, sender = outgoing
        positions = self.database.rows(
            "SELECT position FROM entries "
            "WHERE fingerprint = ? AND (principal IS ? OR principal IS ?) ORDER BY position",
            fingerprint(message.entry(0)),
            *((None, sender) if sender else (message.principal,) * 2),
        )
        receipts = None
        for (position,) in positions:
            outputs = self.outputs(position - 1, [Receipt], until=position)
            receipts = [each.body for each in outputs if isinstance(each.body, Receipt)]
            if receipts and uses_id(receipts[0]):
                break
        return receipts


def _split_at_runs(events: Iterable[Event]) -> Iterator[list[Event]]:
    """Split events into batches, each of which ends after an event that may start a run."""
    step: list[Event] = []
    for event in events:
        step.append(event)
        if _may_start_a_run(event):
            yield step
            step = []
    if step:
        yield step


def _may_start_a_run(event: Event) -> bool:
    starting = ClockTicked | MarketOpened | PriceRevisionOrdered | LineFlowsReported
    return isinstance(event.body, starting)
