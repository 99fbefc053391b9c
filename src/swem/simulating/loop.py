"""The trading loop, which simulated, stepped and live markets all share.

At each tick of the clock, the loop asks each source for the events that are due. The sources are
the folder's feed and the cost bidder. Before the clock advances, it asks the gate bidders (users'
bidders, a game's players and the strategic bidder) for their offers in the periods whose gates are
about to close. Events have stable ids, so after an interruption every source is asked again and the
journal drops the duplicates.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Protocol

from openswem.market import compose
from openswem.market.events.envelope import Event
from openswem.market.periods import Period
from openswem.market.state.market_state import MarketState
from swem.operating.feedback import arrival_time

GetState = Callable[[], MarketState]  # returns the current state, which must not be changed or kept


class Source(Protocol):
    """Anything that sends events to the market as its clock advances."""

    def events(self, get_state: GetState) -> Iterator[Sequence[Event]]:
        """Yield the events that are due now.

        Each batch is applied to the market's state before the next is requested.
        """
        ...


class GateBidder(Protocol):
    """A bidder that makes its offers one period at a time."""

    def offers(self, get_state: GetState, period: Period) -> Iterator[Sequence[Event]]:
        """Yield the events to send for one period, just before that period's gate closes."""
        ...


@dataclass(frozen=True, slots=True)
class TimedEvent:
    """An event with the market time at which it is to be sent."""

    at: datetime
    event: Event
    # the file and row from which the event, or each of its offers, was read
    places: tuple[str, ...] = ()

    def place(self, item: int | None) -> str:
        """Return the file and row from which the event, or its offer number `item`, was read."""
        return self.places[min(item or 0, len(self.places) - 1)] if self.places else "the clock"


class TimetabledSource:
    """A source whose events do not depend on what happens in the market."""

    def __init__(self, in_order: Sequence[TimedEvent]) -> None:
        self._timed, self._sent = in_order, 0
        self._times = [each.at for each in in_order]

    def events(self, get_state: GetState) -> Iterator[Sequence[Event]]:
        now = get_state().now
        if now and (end := bisect_right(self._times, now, self._sent)) > self._sent:
            start, self._sent = self._sent, end
            yield [each.event for each in self._timed[start:end]]


def gate_closure(state: MarketState, period: Period) -> datetime:
    """Return a period's offer deadline: gate closure (10.4.1), or its run if earlier (5.8.3)."""
    parameters = state.standing.parameters(period.trading_date)
    minutes = max(parameters.gate_closure_min, parameters.timetable.real_time_lead_min)
    return period.start - timedelta(minutes=minutes)


def first_open_period(state: MarketState) -> Period:
    """Return the first period whose gate is still open. It may lie outside the market's days."""
    now = state.arrival(arrival_time(state))
    assert now, "the market's clock has started"
    period = Period.containing(now) + 1
    while gate_closure(state, period) <= now:
        period += 1
    return period


class Clients:
    """All the sources and gate bidders of a market, in the order in which they are asked."""

    def __init__(self, sources: Sequence[Source], bidders: Sequence[GateBidder] = ()) -> None:
        self._sources, self._bidders = sources, bidders
        self._next: Period | None = None  # the first period for which a bidder has yet to be asked
        self._asked = 0  # how many bidders have answered for that period

    def due_events(self, get_state: GetState) -> Iterator[Sequence[Event]]:
        """Yield the events that are due at the market's current time."""
        for source in self._sources:
            yield from filter(None, source.events(get_state))

    def offers_before(self, get_state: GetState, moment: datetime) -> Iterator[Sequence[Event]]:
        """Yield the bidders' offers for the periods whose gates will have closed by `moment`."""
        while self._bidders and (period := self._closing(get_state(), moment)):
            for bidder in self._bidders[self._asked :] if get_state().is_trading(period) else ():
                yield from filter(None, bidder.offers(get_state, period))
                self._asked += 1
            self._next, self._asked = period + 1, 0

    def _closing(self, state: MarketState, moment: datetime) -> Period | None:
        """Return the next period to ask the bidders about, if its gate closes by `moment`."""
        if state.now is None or (waiting := state.waiting_period) is None:
            return None
        first = waiting  # the next period to run
        if state.last_traded or state.wall_clock:
            first = max(first, first_open_period(state))
        if self._next is None or self._next < first:
            self._next, self._asked = first, 0
        return self._next if gate_closure(state, self._next) <= moment else None


class Loop:
    """Interleaves the clock's ticks with the clients' events. Pass `next_events` to `Market.drive`.

    `clock` yields the times at which to stop. Times that the market has already passed are skipped.
    """

    def __init__(self, clients: Clients, clock: Callable[[GetState], Iterable[datetime]]) -> None:
        self._clients, self._clock = clients, clock
        self._state = MarketState()
        self._batches = self._run(lambda: self._state)

    def next_events(self, state: MarketState) -> Sequence[Event]:
        """Return the next batch of events to send, which is empty once the clock has run out."""
        self._state = state
        return next(self._batches, ())

    def _run(self, get_state: GetState) -> Iterator[Sequence[Event]]:
        if get_state().now:
            yield from self._clients.due_events(
                get_state
            )  # an interruption may have left this half done
        for moment in self._clock(get_state):
            if (now := get_state().now) is None or moment > now:
                yield from self._clients.offers_before(get_state, moment)
                yield [compose.tick(moment)]
                yield from self._clients.due_events(get_state)
