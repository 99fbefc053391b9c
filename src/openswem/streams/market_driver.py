"""What both drivers offer: send events, clear what they set off, and read the journal."""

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
REJECTED = "the market rejected its answer"  # why a run failed
NextEvents = Callable[[MarketState], Sequence[Event]]


class Projection(Protocol):
    """Follows a market's outputs from its first entry on, each once and in order."""

    position: int  # of the last entry that it has been shown
    types: tuple[type[Tagged], ...]  # the outputs that it wants

    def take(self, output: Output) -> None: ...


def update_projection(
    journal: Journal,
    projection: Projection | None,
    state: MarketState,
    unstored: Sequence[FoldedEntry] = (),
) -> None:
    """Brings the watcher up to the state, whose last entries may not be stored yet."""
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
    """An event whose `sender` is not in doubt is the same event whoever vouched for it."""

    message: Message
    sender: str | None

    @classmethod
    def of(cls, event: Event, principal: str | None = None) -> "OutgoingEvent":
        is_authentic = principal in (None, event.sender)
        return cls(Message.of(event, principal), event.sender if is_authentic else None)


def sets_prices(request: ClearingRequest) -> bool:
    return not request.run.is_forecast


class MarketDriver(Recorder, ABC):
    trouble = ""  # why it cannot reach its journal, while it waits for that to pass

    def send(
        self,
        events: Iterable[Event],
        *,
        principal: str | None = None,
        timeout_s: float = SEND_TIMEOUT_S,
    ) -> list[Receipt]:
        """Journals the events in order and returns their receipts, once they are durable.

        An event sent before is not journalled again, and gets the receipts that it got then.
        `principal` is the sender that the caller has authenticated, if any. With an infinite
        `timeout_s` it outlasts any outage, and logs that it is waiting.
        """
        return self._send([OutgoingEvent.of(event, principal) for event in events], timeout_s)

    def send_bytes(self, message: Message, *, timeout_s: float = SEND_TIMEOUT_S) -> list[Receipt]:
        """The same for bytes that may be no event at all."""
        return self._send([OutgoingEvent(message, None)], timeout_s)

    def feed(self, events: Sequence[Event]) -> list[Receipt]:
        """As `send`, but no event overtakes a real-time run or a re-run, and none is left waiting.

        An event that was rejected whole is judged again, unless nothing has happened since these
        same events were last sent.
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
        """As `send`, but every run that an event starts is cleared before the next event.

        Cut short, it goes on from where it was when given the same events. `events` is read
        lazily, so it can report progress, but it must not use this market.
        """
        self.drain()
        receipts: list[Receipt] = []
        for step in _split_at_runs(events):
            receipts += self.send(step, timeout_s=math.inf)
            self.drain()
        return receipts

    def drive(self, next_events: NextEvents, projection: Projection | None = None) -> None:
        """Plays batch after batch from `next_events`, until it gives an empty one.

        It is shown the state after all that it has sent, with every run cleared, and `watcher` has
        by then been shown the outputs that led there. It must not change or keep that state. If it
        raises, all that it had sent stays in the journal.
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
        """Returns once no such request is pending."""
        self.seal_if_needed()
        while any(map(which, self.pending())):
            self.work(1)

    @abstractmethod
    def seal_if_needed(self) -> None:
        """Seals what an earlier release left, and starts its unfinished runs again."""

    @abstractmethod
    def work(self, timeout_s: float) -> None:
        """Has pending requests cleared. Returns at the first answer, or after the time."""

    @abstractmethod
    def refresh(self) -> None:
        """Brings the data directory up to date with the journal, wherever that is kept."""

    @abstractmethod
    def _deliver(self, messages: Sequence[Message], timeout_s: float) -> None:
        """Returns once the messages are in the journal, in order, and in the data directory."""

    def _send(
        self, sent: Sequence[OutgoingEvent], timeout_s: float, retry: bool = False
    ) -> list[Receipt]:
        self._deliver([each.message for each in sent if self._is_new(each, retry)], timeout_s)
        return [receipt for each in sent for receipt in self._receipts(each) or ()]

    def _is_new(self, outgoing: OutgoingEvent, retry: bool = False) -> bool:
        receipts, channel = self._receipts(outgoing), outgoing.message.channel
        if receipts is None or channel == "results":
            return True
        was_rejected = bool(receipts) and not uses_id(receipts[0])
        return was_rejected and (retry or channel == "clock")  # a refused tick may be due by now

    def _ends_with(self, events: Sequence[Event]) -> bool:
        """Whether the last that anybody sent was one of these."""
        last = self.database.value(
            "SELECT fingerprint FROM entries WHERE channel NOT IN ('results', 'seal') "
            "ORDER BY position DESC LIMIT 1"
        )
        return any(fingerprint(Message.of(each).entry(0)) == last for each in reversed(events))

    def _receipts(self, outgoing: OutgoingEvent) -> list[Receipt] | None:
        """Those of the time that it took effect, else the latest. None if it was never sent."""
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
