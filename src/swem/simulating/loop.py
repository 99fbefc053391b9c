"""The one loop that trades a folder's market, whichever clock drives it.

At each moment of the clock it asks each source in turn for what is due: the standing data, the
PSO's feed, and the built-in bidder. Before the clock moves on, it asks the bidders that answer
period by period for the periods whose gates are about to close. Events have stable ids, so after an
interruption everybody is asked again and the journal drops the repeats.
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

GetState = Callable[[], MarketState]  # the market as it now stands, to read and not to keep


class Source(Protocol):
    def events(self, look: GetState) -> Iterator[Sequence[Event]]:
        """What is due now. The market has taken in each batch before the next is asked for."""
        ...


class GateBidder(Protocol):
    def offers(self, look: GetState, period: Period) -> Iterator[Sequence[Event]]:
        """What it sends for one period, at the last moment before that period's gate closes."""
        ...


@dataclass(frozen=True, slots=True)
class TimedEvent:
    """An event whose time is fixed beforehand."""

    at: datetime
    event: Event
    places: tuple[str, ...] = ()  # the rows behind it: one, or one for each of its offers

    def place(self, item: int | None) -> str:
        return self.places[min(item or 0, len(self.places) - 1)] if self.places else "the clock"


class TimetabledSource:
    """A source whose events do not depend on what happens in the market."""

    def __init__(self, in_order: Sequence[TimedEvent]) -> None:
        self._timed, self._sent = in_order, 0
        self._times = [each.at for each in in_order]

    def events(self, look: GetState) -> Iterator[Sequence[Event]]:
        now = look().now
        if now and (end := bisect_right(self._times, now, self._sent)) > self._sent:
            start, self._sent = self._sent, end
            yield [each.event for each in self._timed[start:end]]


def gate_closure(state: MarketState, period: Period) -> datetime:
    """An offer for the period must arrive before this (10.4.1), and before its run (5.8.3)."""
    parameters = state.standing.parameters(period.trading_date)
    minutes = max(parameters.gate_closure_min, parameters.timetable.real_time_lead_min)
    return period.start - timedelta(minutes=minutes)


def first_open_period(state: MarketState) -> Period:
    """The first period whose gate is still open. It may lie outside the market's days."""
    now = state.arrival(arrival_time(state))
    assert now, "the market's clock has started"
    period = Period.containing(now) + 1
    while gate_closure(state, period) <= now:
        period += 1
    return period


class Clients:
    """Everybody who sends events to the market, in the order in which they are asked."""

    def __init__(self, sources: Sequence[Source], bidders: Sequence[GateBidder] = ()) -> None:
        self._sources, self._bidders = sources, bidders
        self._next: Period | None = None  # the first period for which not all have been asked
        self._asked = 0  # how many bidders have answered for that period

    def due(self, look: GetState) -> Iterator[Sequence[Event]]:
        """What is due at the market's present time."""
        for source in self._sources:
            yield from filter(None, source.events(look))

    def before(self, look: GetState, moment: datetime) -> Iterator[Sequence[Event]]:
        """The bidders' offers for the periods whose gates will have closed by `moment`."""
        while self._bidders and (period := self._closing(look(), moment)):
            for bidder in self._bidders[self._asked :] if look().is_trading(period) else ():
                yield from filter(None, bidder.offers(look, period))
                self._asked += 1
            self._next, self._asked = period + 1, 0

    def _closing(self, state: MarketState, moment: datetime) -> Period | None:
        if state.now is None or (waiting := state.waiting_period) is None:
            return None
        first = waiting
        if state.last_traded or state.wall_clock:
            first = max(first, first_open_period(state))
        if self._next is None or self._next < first:
            self._next, self._asked = first, 0
        return self._next if gate_closure(state, self._next) <= moment else None


class Loop:
    """Give `next_events` to `Market.drive`."""

    def __init__(self, clients: Clients, clock: Callable[[GetState], Iterable[datetime]]) -> None:
        """`clock` gives the moments to stop at. Those that the market has passed are skipped."""
        self._clients, self._clock = clients, clock
        self._state = MarketState()
        self._batches = self._run(lambda: self._state)

    def next_events(self, state: MarketState) -> Sequence[Event]:
        """The next batch to send, or none once the clock has run out."""
        self._state = state
        return next(self._batches, ())

    def _run(self, look: GetState) -> Iterator[Sequence[Event]]:
        if look().now:
            yield from self._clients.due(look)  # an interruption may have left this half done
        for moment in self._clock(look):
            if (now := look().now) is None or moment > now:
                yield from self._clients.before(look, moment)
                yield [compose.tick(moment)]
                yield from self._clients.due(look)
